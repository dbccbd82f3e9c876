// Brings the charts of a page to life, and keeps MathJax to what the chapters marked as mathematics.
(() => {
  "use strict";

  // Left to itself MathJax would also typeset a label or a table cell that holds \( or $$.
  window.MathJax = { startup: { elements: [".math"] }, options: { enableMenu: false } };

  const vegaAddress = new URL("vega.js", document.currentScript.src);
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

  async function enliven(chart) {
    const picture = chart.querySelector("img");
    const spec = JSON.parse(chart.querySelector("script").textContent);
    spec.description = picture.alt;
    const live = element("div");
    picture.after(live);
    try {
      await vegaEmbed(live, spec, { renderer: "svg", actions: false, tooltip: { formatTooltip } });
    } catch (error) {
      live.remove(); // The picture stays.
      throw error;
    }
    picture.remove();
    chart.classList.add("dtr-live");
  }

  // Vega's own tooltip takes a field called "image" for an address to load.
  function formatTooltip(value, escape) {
    if (value === null || typeof value !== "object") return escape(value);
    const row = ([key, text]) => `<tr><td class="key">${escape(key)}</td><td class="value">${escape(text)}</td></tr>`;
    return `<table>${Object.entries(value).map(row).join("")}</table>`;
  }

  // Without this script the tabs stand one below the other, each under its title.
  function makeTabs(set) {
    const tabs = [...set.querySelectorAll(":scope > .dtr-tab")];
    const buttons = tabs.map((tab) => {
      const title = tab.firstElementChild;
      title.remove();
      return element("button", { textContent: title.textContent, role: "tab", onclick: () => show(tab) });
    });
    const show = (chosen) => tabs.forEach((tab, index) => {
      tab.hidden = tab !== chosen;
      buttons[index].ariaSelected = String(tab === chosen);
    });
    set.prepend(element("div", { role: "tablist" }));
    set.firstElementChild.append(...buttons);
    show(tabs[0]);
  }

  addEventListener("DOMContentLoaded", () => {
    document.querySelectorAll(".dtr-tabs").forEach(makeTabs);
    const charts = document.querySelectorAll(".dtr-chart");
    if (charts.length) {
      document.head.append(element("script", { src: vegaAddress, onload: () => charts.forEach(enliven) }));
    }
  });
})();
