-- Gives Pandoc the part of Quarto that docs/chapters.md describes. word.py writes the document that it reads.

local paper = dofile(pandoc.path.join({ pandoc.path.directory(PANDOC_SCRIPT_FILE), "paper.lua" }))
local stringify = pandoc.utils.stringify

local KINDS = { fig = "Figure", tbl = "Table", eq = "Equation" }
local SPACE = "\u{a0}"
local NEW_PAGE = '<w:p><w:pPr><w:keepNext/><w:pageBreakBefore/></w:pPr></w:p>'
local MOST_ROWS_KEPT_TOGETHER = 20

local names, sections, counts, numbered = {}, { 0 }, {}, false

-- With `article`, headings have no numbers, and figures and tables are counted throughout, after any `prefix`.
local article, prefix = false, ""

local function refuse(problem)
  io.stderr:write(problem .. "\n")
  os.exit(2)
end

local function styled(style, blocks)
  return pandoc.Div(blocks, { ["custom-style"] = style })
end

local function anchor(file)
  return "page-" .. pandoc.path.split_extension(pandoc.path.filename(file))
end

-- Each chapter is read apart, so that its footnotes, its title and its paths are its own.

local function is_for_word(element)
  local function is_word(format)
    return format == "docx" or format == "word"
  end
  local when, unless = element.attributes["when-format"], element.attributes["unless-format"]
  local applies = (not when or is_word(when)) and not (unless and is_word(unless))
  local has = element.classes
  return not (has:includes("hidden") or has:includes(applies and "content-hidden" or "content-visible"))
end

local function unless_hidden(element)
  return not is_for_word(element) and {} or nil
end

local function text_of(path)
  local file <close> = assert(io.open(path, "rb"))
  return file:read("a")
end

local function chapter(source)
  local file = source.attributes.file
  local page = pandoc.read(text_of(source.text), "markdown-auto_identifiers")
  local function from_book(path)
    return path:match("^/(.*)") or path:match("^%.%./(.*)") or pandoc.path.join({ pandoc.path.directory(file), path })
  end
  local blocks = page.blocks:walk({ Div = unless_hidden, Span = unless_hidden }):walk({
    RawBlock = function(raw)
      return raw.format == "dtr-output" and paper.read(text_of(raw.text)) or nil
    end,
  }):walk({
    RawBlock = function(raw)
      if raw.format == "dtr-refused" then
        refuse(file .. ": " .. raw.text)
      elseif raw.format == "html" and (raw.text:find("<table") or raw.text:find("<svg") or raw.text:find("<img")) then
        refuse(file .. ": Word cannot hold a table or a picture written in HTML. Write it in Markdown.")
      end
    end,
    Image = function(image)
      if image.src:match("^%a+://") then
        refuse(file .. ": the picture " .. image.src .. " is not in the book. Save it beside the chapter.")
      end
      local is_held = image.src:match("^data:") or pandoc.mediabag.lookup(image.src)
      image.src = is_held and image.src or from_book(image.src)
      return image
    end,
    Link = function(link)
      local path, label = link.target:match("^([^#:]*)#?([^:]*)$")
      if path and path:match("%.qmd$") then
        link.target = "#" .. (label ~= "" and label or anchor(path))
      elseif path and path ~= "" then
        link.target = from_book(path)
      end
      return link
    end,
    Header = function(header)
      header.level = page.meta.title and math.max(2, header.level) or header.level
      return header
    end,
  })
  if page.meta.title then
    blocks:insert(1, pandoc.Header(1, pandoc.Inlines(page.meta.title)))
  end
  for _, block in ipairs(blocks) do
    if block.t == "Header" then
      block.content:insert(1, pandoc.Span({}, { id = anchor(file) }))
      break
    end
  end
  return blocks
end

-- Callouts and tabs.

local function bold(inlines)
  return styled("Run-in Heading", { pandoc.Para(inlines) })
end

local function box(div)
  local kind = div.classes:find_if(function(class)
    return class:match("^callout%-")
  end)
  if not kind and not div.classes:includes("panel-tabset") then
    return nil
  end
  local blocks = div.content
  local titled = blocks[1] and blocks[1].t == "Header"
  if kind and (div.attributes.title or not titled) then
    local title = div.attributes.title or kind:sub(9, 9):upper() .. kind:sub(10)
    blocks:insert(1, pandoc.Header(2, pandoc.utils.blocks_to_inlines(pandoc.read(title).blocks)))
  end
  blocks = blocks:walk({
    Header = function(header)
      names[header.identifier] = stringify(header)
      local title = pandoc.Span(header.content, { id = header.identifier })
      return kind and styled("Callout Title", { pandoc.Para(title) }) or bold({ title })
    end,
  })
  return kind and styled("Callout", blocks) or blocks
end

-- Numbers, as outline.py gives them to the site.

local contents = pandoc.Blocks({})

local function heading(header)
  if article then
    names[header.identifier] = "“" .. stringify(header) .. "”"
    return nil
  end
  local wanted = not header.classes:includes("unnumbered")
  if header.level == 1 then
    numbered, counts = wanted, {}
  end
  names[header.identifier] = stringify(header)
  if wanted and numbered then
    local parts = {}
    for level = 1, header.level do
      parts[level] = (sections[level] or 0) + (level == header.level and 1 or 0)
    end
    sections = parts
    names[header.identifier] = (header.level == 1 and "Chapter" or "Section") .. SPACE .. table.concat(parts, ".")
    header.content:insert(1, pandoc.Str(table.concat(parts, ".") .. "\u{2002}"))
  end
  if header.level == 1 then
    header.identifier = header.identifier ~= "" and header.identifier or "chapter-" .. #contents
    contents:insert(pandoc.Para(pandoc.Link(stringify(header), "#" .. header.identifier)))
    return { pandoc.RawBlock("openxml", NEW_PAGE), header }
  end
  return header
end

local function number(label)
  local kind = label:match("^(%a+)%-")
  if not KINDS[kind] then
    return nil
  end
  counts[kind] = (counts[kind] or 0) + 1
  local text = (numbered and sections[1] .. "." or prefix) .. counts[kind]
  names[label] = KINDS[kind] .. SPACE .. text
  return text
end

local function float(label, caption, body, is_table)
  if number(label) then
    local name = pandoc.Span(pandoc.Strong(names[label] .. (#caption > 0 and ":" or "")), { id = label })
    caption = pandoc.Inlines({ name, pandoc.Space() }) .. caption
  end
  body = pandoc.Blocks(body):map(function(block)
    local is_picture = (block.t == "Plain" or block.t == "Para") and block.content[1] and block.content[1].t == "Image"
    return is_picture and styled(#caption > 0 and "Captioned Figure" or "Figure", { pandoc.Para(block.content) }) or block
  end)
  if #caption > 0 then
    body:insert(is_table and 1 or #body + 1, styled(is_table and "Table Caption" or "Image Caption", { pandoc.Para(caption) }))
  end
  return pandoc.Div(body)
end

local function cell(div)
  if div.classes:includes("dtr-cell") then
    local caption = pandoc.utils.blocks_to_inlines(div.content:remove(1).content)
    return float(div.identifier, caption, div.content, div.classes:includes("table"))
  end
end

local function captioned_table(table_)
  local caption, label = pandoc.utils.blocks_to_inlines(table_.caption.long), table_.identifier
  if #caption == 0 then
    return nil
  end
  local written = stringify(caption[#caption]):match("^{#(tbl%-[%w_-]+)}$") -- Pandoc before 3.8 leaves it as text.
  if written then
    caption:remove()
  end
  table_.caption, table_.identifier = { long = {} }, ""
  return float(written or label, caption, { table_ }, true)
end

local function figure(figure_)
  return float(figure_.identifier, pandoc.utils.blocks_to_inlines(figure_.caption.long), figure_.content, false)
end

local function equations(inlines)
  for place, inline in ipairs(inlines) do
    local label = inline.t == "Math" and inlines[place + 2] and stringify(inlines[place + 2]):match("^{#(eq%-[%w_-]+)}$")
    if label then
      inlines[place] = pandoc.Math("DisplayMath", inline.text .. "\\text{" .. SPACE:rep(8) .. "(" .. number(label) .. ")}")
      inlines[place] = pandoc.Span(inlines[place], { id = label })
      inlines:remove(place + 1)
      inlines:remove(place + 1)
    end
  end
  return inlines
end

local function cross_reference(cite)
  local links = pandoc.Inlines({})
  for _, citation in ipairs(cite.citations) do
    local kind = citation.id:match("^(%a+)%-")
    if not (KINDS[kind] or kind == "sec") then
      return nil
    end
    local name = names[citation.id] or refuse("@" .. citation.id .. " refers to nothing that Word shows.")
    links:extend(#links > 0 and { pandoc.Str(","), pandoc.Space() } or {})
    links:extend(#citation.prefix > 0 and citation.prefix .. { pandoc.Space() } or {})
    links:extend({ pandoc.Link(name, "#" .. citation.id) } .. citation.suffix)
  end
  return links
end

-- Looks.

local function in_table_styles(table_)
  local rows = pandoc.List(table_.head.rows):clone()
  for _, body in ipairs(table_.bodies) do
    rows:extend(body.body)
  end
  local is_short = #rows <= MOST_ROWS_KEPT_TOGETHER and #stringify(table_) < 2000
  for place, row in ipairs(rows) do
    local kept = place < #rows and (is_short or place == 1 or #row.cells == 1)
    for _, each in ipairs(row.cells) do
      local text = (#each.contents > 0 and each.contents or pandoc.Blocks({ pandoc.Plain(SPACE) })):walk({
        Plain = function(plain)
          return pandoc.Para(plain.content)
        end,
      })
      each.contents = { styled(kept and "Table Text Kept" or "Table Text", text) }
    end
  end
  return table_
end

local function gaps(inlines)
  local marked, gap = pandoc.Inlines({}), nil
  for place, inline in ipairs(inlines) do
    if not gap and inline.text == "[For" and stringify(inlines[place + 4] or "") == "authors" then
      gap = pandoc.Inlines({})
    end
    (gap or marked):insert(inline)
    if gap and (place == #inlines or (inline.text or ""):find("]", 1, true)) then
      marked:insert(pandoc.Span(gap, { class = "mark" }))
      gap = nil
    end
  end
  return marked
end

function Pandoc(book)
  article, prefix = book.meta.article, stringify(book.meta.prefix or "")
  local blocks = book.blocks
    :walk({ CodeBlock = chapter })
    :walk({ Div = box })
    :walk({ traverse = "topdown", Header = heading, Div = cell, Table = captioned_table, Figure = figure, Inlines = equations })
    :walk({ Cite = cross_reference, Table = paper.fit })
    :walk({ Table = in_table_styles, Inlines = gaps })
  book.blocks = pandoc.Blocks(#contents > 1 and { styled("Contents", contents) } or {}) .. blocks
  return book
end
