// Sets a page up: its mathematics, tabs and wide tables, and the scripts for its search and its charts.
(() => {
  "use strict";

  // Left to itself MathJax would also typeset a label or a table cell that holds \( or $$.
  window.MathJax = { startup: { elements: [".math"] }, options: { enableMenu: false } };

  const here = document.currentScript.src;
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const load = (name, onload) => document.head.append(element("script", { src: new URL(name, here), onload }));
  const PAPER = 660; // Pixels between the margins of A4.

  // Without this script the tabs stand one below the other, each under its title.
  function makeTabs(set, place) {
    const tabs = [...set.querySelectorAll(":scope > .dtr-tab")];
    const buttons = tabs.map((tab, index) => {
      const title = tab.firstElementChild;
      title.remove();
      const id = `dtr-tab-${place}-${index}`;
      tab.role = "tabpanel";
      tab.setAttribute("aria-labelledby", id);
      return element("button", { id, textContent: title.textContent, role: "tab", onclick: () => show(tab) });
    });
    const show = (chosen) => tabs.forEach((tab, index) => {
      tab.hidden = tab !== chosen;
      buttons[index].ariaSelected = String(tab === chosen);
    });
    set.prepend(element("div", { role: "tablist" }));
    set.firstElementChild.append(...buttons);
    show(tabs[0]);
  }

  // A table that is too wide says that it scrolls, and shrinks on paper.
  function watch(table) {
    let frame = table;
    while (frame && getComputedStyle(frame).overflowX !== "auto") frame = frame.parentElement;
    if (!frame) return;
    new ResizeObserver(() => requestAnimationFrame(() => {
      frame.classList.toggle("dtr-scrolls", frame.scrollWidth > frame.clientWidth + 1);
      table.classList.add("dtr-narrowest");
      table.style.setProperty("--dtr-on-paper", Math.min(1, PAPER / table.scrollWidth));
      table.classList.remove("dtr-narrowest");
    })).observe(frame);
  }

  addEventListener("DOMContentLoaded", () => {
    document.querySelectorAll(".dtr-tabs").forEach(makeTabs);
    document.querySelectorAll("main table").forEach(watch);
    document.querySelector("#quarto-search")?.remove(); // Before Quarto's own script looks for it.
    load("search.js");
    if (document.querySelector(".dtr-chart")) load("vega.js", () => load("charts.js"));
  }, true);
})();
