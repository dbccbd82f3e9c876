-- What both ways to Word share: a cell's output as Pandoc's own blocks, and tables that fit the page.

local paper = {}

local LINE, PADDING = 100, 3 -- In characters of a table's font.

-- Word would be given the whole of a data: address as the picture's name.
local function named(address, suffix)
  local kind, content = pandoc.mediabag.fetch(address)
  local name = pandoc.utils.sha1(content) .. "." .. suffix
  pandoc.mediabag.insert(name, kind, content)
  return name
end

function paper.read(html)
  return pandoc.read((html:gsub("(data:image/(%a+);base64,[%w+/=]+)", named)), "html").blocks
end

local function measure(table_)
  local least, most = {}, {}
  for column = 1, #table_.colspecs do
    least[column], most[column] = 1, 1
  end
  local function note(rows, may_wrap)
    for _, row in ipairs(rows) do
      for column, cell in ipairs(#row.cells == #least and row.cells or {}) do
        local text = pandoc.utils.stringify(cell.contents)
        for word in text:gmatch("[^ ]+") do
          least[column] = math.max(least[column], math.min(pandoc.text.len(word) + 1, 24))
        end
        most[column] = math.max(most[column], pandoc.text.len(text) / (may_wrap and 2 or 1))
      end
    end
  end
  note(table_.head.rows, true)
  for _, body in ipairs(table_.bodies) do
    note(body.body, false)
  end
  return least, most
end

-- Short cells stay on one line, and the long ones share what is left, with more for whole paragraphs.
function paper.fit(table_)
  local least, most = measure(table_)
  local widths, total = {}, 0
  for longest = LINE, 1, -1 do
    total = 0
    for column = 1, #least do
      local room = longest * math.sqrt(math.max(1, most[column] / LINE))
      widths[column] = math.max(least[column], math.min(most[column], room)) + PADDING
      total = total + widths[column]
    end
    if total <= LINE then
      break
    end
  end
  for column, spec in ipairs(table_.colspecs) do
    table_.colspecs[column] = { spec[1], widths[column] / total }
  end
  return table_
end

return paper
