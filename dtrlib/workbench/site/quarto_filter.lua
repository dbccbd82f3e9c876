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

-- hooks.py and quarto_kernel.py wrote these.
local function read(path)
  local file = io.open(quarto.project.directory .. "/.quarto/" .. path)
  local text = file and file:read("a")
  return file and file:close() and text
end

local function caption_with_values(float)
  local caption = read("dtr-captions/" .. float.identifier .. ".md")
  if caption and pandoc.utils.stringify(float.caption_long or ""):find("{python}", 1, true) then
    float.caption_long = pandoc.Plain(pandoc.utils.blocks_to_inlines(pandoc.read(caption).blocks))
  end
  return float
end

local function notices(name, where)
  return pandoc.read(read("dtr-notices/" .. name .. ".md") or "").blocks:map(function(div)
    return quarto.Callout({ type = "warning", title = div.attributes.title .. where, content = div.content })
  end)
end

-- In Word the book is one document, which the notices of all its chapters head.
local function with_notices(document)
  local name = pandoc.path.split_extension(pandoc.path.filename(quarto.doc.input_file))
  local found = notices(name, "")
  local any, files = pcall(pandoc.system.list_directory, quarto.project.directory .. "/.quarto/dtr-notices")
  for _, file in ipairs(any and FORMAT == "docx" and files or {}) do
    local other = pandoc.path.split_extension(file)
    found:extend(other ~= name and notices(other, " (" .. other .. ")") or {})
  end
  for place, callout in ipairs(found) do
    document.blocks:insert(place, callout)
  end
  return document
end

local function refuse(problem)
  io.stderr:write("Error: " .. problem .. "\n")
  os.exit(2)
end

local function served()
  if FORMAT ~= "docx" and not FORMAT:match("^html") then
    refuse("The report's figures and tables cannot be kept in " .. FORMAT .. ". Render --to html or --to docx.")
  end
end

local paper = require("paper")

local function printed(raw)
  if raw.format == "dtr-output" then
    local done, html = pcall(pandoc.pipe, read("dtr-python"), { "-m", "dtrlib.workbench.site.paper" }, raw.text)
    return done and paper.read(html) or refuse("An output cannot be kept in Word.")
  end
end

local function without_code(code)
  return code.classes:includes("cell-code") and {} or nil
end

-- A cell that shows nothing for this study keeps its code, but gets no number.
local function unless_empty(float)
  local content = pandoc.Div(quarto.utils.as_blocks(float.content or {}))
  local shown = false
  content:walk({
    Div = function(div)
      shown = shown or div.classes:includes("cell-output")
    end,
  })
  if float.classes:includes("cell") and not shown and float.type ~= "Listing" then
    return pandoc.Div(content.content, { class = "cell" })
  end
end

-- Jupyter has no callouts, so a finding gives each caution as a quotation that opens in bold.
local function caution(quote)
  local text = #quote.content == 1 and quote.content[1].t == "Para" and quote.content[1].content
  if text and text[1].t == "Strong" then
    local title = pandoc.utils.stringify(text:remove(1)):gsub("%.$", "")
    return quarto.Callout({ type = "warning", title = pandoc.Inlines(title), content = { pandoc.Para(text) } })
  end
end

local function finding(div)
  if div.classes:includes("cell-output-markdown") and div.identifier == "" then
    return div.content:walk({ BlockQuote = caution })
  end
end

-- Word would keep the icon's path, which names the folder that Quarto is installed in.
local function without_icon(callout)
  callout.icon = false
  return callout
end

return {
  { Meta = served },
  { Pandoc = with_notices },
  { Div = conditional_part },
  { Div = without_parameters },
  { FloatRefTarget = unless_empty },
  { FloatRefTarget = caption_with_values },
  { Div = finding },
  { Callout = FORMAT == "docx" and without_icon or nil },
  { RawBlock = printed },
  { CodeBlock = FORMAT == "docx" and without_code or nil },
  { Table = FORMAT == "docx" and paper.fit or nil },
}
