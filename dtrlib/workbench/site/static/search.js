// One search for both renderers. Theirs split "7.05" and "E-value" into parts, and lose the hit on file://.
(() => {
  "use strict";

  const here = document.currentScript.src;
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const AROUND = 70; // Letters of context.

  // These words in a row, from the start of a word, with any space or dash between them.
  function pattern(words) {
    const parts = words.split(/[\s–−-]+/).filter(Boolean);
    const plain = parts.map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&").replace(/['’]/g, "['’]"));
    return new RegExp(`(?<![\\p{L}\\p{N}])${plain.join("[\\s–−-]+") || "(?!)"}`, "giu");
  }

  // Where the phrase stands in a text; failing that, each of its words, if all are there.
  function find(query, text) {
    const all = (words) => [...text.matchAll(pattern(words))];
    const phrase = all(query);
    if (phrase.length) return { exact: true, hits: phrase };
    const words = query.trim().split(/\s+/).map(all);
    const hits = words.every((each) => each.length) ? words.flat() : [];
    return { exact: false, hits: hits.sort((one, other) => one.index - other.index) };
  }

  function results(query) {
    const rank = ({ exact, heading, hits }) => 1e6 * exact + 1e3 * pattern(query).test(heading) + hits.length;
    return window.dtrSections
      .map((section) => ({ ...section, ...find(query, section.text) }))
      .filter(({ hits }) => hits.length)
      .sort((one, other) => rank(other) - rank(one))
      .map(({ page, id, chapter, heading, text, hits: [hit] }) => {
        const address = new URL(`../${page.split("/").map(encodeURIComponent).join("/")}`, here);
        address.search = new URLSearchParams({ find: query, in: id });
        const end = hit.index + hit[0].length;
        const link = element("a", { href: address });
        link.append(
          element("strong", { textContent: [...new Set([chapter, heading])].filter(Boolean).join(" › ") }),
          hit.index > AROUND ? text.slice(hit.index - AROUND, hit.index).replace(/^\S*/, "…") : text.slice(0, hit.index),
          element("mark", { textContent: hit[0] }),
          text.length > end + AROUND ? text.slice(end, end + AROUND).replace(/\S*$/, "…") : text.slice(end),
        );
        return link;
      });
  }

  function mark(query, section) {
    const nodes = [];
    for (const walker = document.createTreeWalker(section, NodeFilter.SHOW_TEXT); walker.nextNode(); ) {
      const parent = walker.currentNode.parentElement;
      const inner = parent.closest("section[id]");
      const own = inner === section || !section.contains(inner);
      if (own && !parent.closest("script, style, nav, .math, .dtr-chart, .dtr-downloads")) nodes.push(walker.currentNode);
    }
    const { hits } = find(query, nodes.map((node) => node.data).join(""));
    let start = 0;
    for (const node of nodes) {
      const length = node.length;
      // From the last, so that the places of the others hold.
      for (const hit of [...hits].reverse()) {
        const [from, to] = [Math.max(hit.index - start, 0), Math.min(hit.index + hit[0].length - start, node.length)];
        if (from >= to) continue;
        const range = new Range();
        range.setStart(node, from);
        range.setEnd(node, to);
        range.surroundContents(element("mark", { className: "dtr-hit" }));
      }
      start += length;
    }
  }

  function reveal(hit) {
    for (let node = hit; node; node = node.parentElement) {
      if (node.matches("details")) node.open = true;
      if (node.matches(".collapse")) node.classList.add("show");
      if (node.matches("[role=tabpanel]")) document.getElementById(node.getAttribute("aria-labelledby"))?.click();
    }
    hit.scrollIntoView({ block: "center", behavior: "instant" });
  }

  const dialog = element("dialog", { className: "dtr-search", ariaLabel: "Search" });
  const field = element("input", { type: "search", placeholder: "Search the report", ariaLabel: "Search the report" });
  const list = element("div", { ariaLive: "polite" });
  dialog.append(field, element("button", { textContent: "Close", onclick: () => dialog.close() }), list);
  dialog.addEventListener("click", (event) => event.target === dialog && dialog.close());
  field.addEventListener("keydown", (event) => event.key === "Enter" && list.querySelector("a")?.click());
  field.oninput = () => {
    const links = window.dtrSections && field.value.trim() ? results(field.value) : null;
    list.replaceChildren(...(links?.length === 0 ? [element("p", { textContent: "Nothing found." })] : links ?? []));
  };

  function open() {
    if (!window.dtrSections) {
      document.head.append(element("script", { src: new URL("search-index.js", here), onload: field.oninput }));
    }
    dialog.showModal();
    field.select();
  }

  // Ahead of the renderers' own shortcuts.
  addEventListener("keydown", (event) => {
    const typing = event.target.matches("input, select, textarea");
    if (event.ctrlKey || event.metaKey ? event.key === "k" : event.key === "/" && !typing) {
      event.preventDefault();
      event.stopImmediatePropagation();
      open();
    }
  }, true);

  document.body.append(dialog);
  const bars = ".quarto-secondary-nav > div, #quarto-sidebar .sidebar-header, .header-article__inner";
  for (const bar of document.querySelectorAll(bars)) {
    bar.append(element("button", { className: "dtr-search-button", textContent: "Search", onclick: open }));
  }

  const asked = new URLSearchParams(location.search);
  if (asked.has("find")) {
    field.value = asked.get("find");
    const section = document.getElementById(asked.get("in")) ?? document.querySelector("main:not(:has(article)), main article");
    mark(field.value, section);
    // Mathematics moves the text as it is typeset.
    const arrive = () => Promise.resolve(window.MathJax.startup.promise).then(() => reveal(section.querySelector(".dtr-hit") ?? section));
    if (document.readyState === "complete") arrive();
    else addEventListener("load", arrive);
  }
})();
