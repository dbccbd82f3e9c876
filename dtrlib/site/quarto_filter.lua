-- Teaches Quarto the parts of docs/chapters.md that it does not know.

local function conditional_part(div)
  if not div.classes:includes("when") then
    return nil
  end
  local test = div.attributes.test or ""
  if test == "True" or test == "np.True_" then
    return div.content
  elseif test == "False" or test == "np.False_" then
    return {}
  end
  assert(false, "The test of a conditional part must give True or False, but gave: " .. test)
end

local function without_parameters(div)
  if div.classes:includes("cell") and (div.attributes.tags or ""):find('parameters"', 1, true) then
    return {}
  end
end

-- quarto_kernel.py wrote these.
local function caption_with_values(float)
  local file = io.open(quarto.project.directory .. "/.quarto/dtr-captions/" .. float.identifier .. ".md")
  if file and pandoc.utils.stringify(float.caption_long or ""):find("{python}", 1, true) then
    float.caption_long = pandoc.Plain(pandoc.utils.blocks_to_inlines(pandoc.read(file:read("a")).blocks))
  end
  if file then
    file:close()
  end
  return float
end

local function with_notices(document)
  local name = pandoc.path.split_extension(pandoc.path.filename(quarto.doc.input_file))
  local file = io.open(quarto.project.directory .. "/.quarto/dtr-notices/" .. name .. ".md")
  if not file then
    return nil
  end
  for place, div in ipairs(pandoc.read(file:read("a")).blocks) do
    local callout = quarto.Callout({ type = "warning", title = div.attributes.title, content = div.content })
    document.blocks:insert(place, callout)
  end
  file:close()
  return document
end

return { { Pandoc = with_notices }, { Div = conditional_part }, { Div = without_parameters }, { FloatRefTarget = caption_with_values } }
