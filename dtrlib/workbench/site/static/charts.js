// Brings the charts of a page to life, lays them out for its width, and keeps their downloads to what they show.
(() => {
  "use strict";

  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const SMALLEST = 0.85; // A chart that would shrink below this is laid out again instead.
  const DPI = 300;
  // The PNG chunk that says 300 dots an inch, which a canvas leaves out. It follows the header.
  const DENSITY = Uint8Array.from(atob("AAAACXBIWXMAAC4jAAAuIwF4pT92"), (letter) => letter.charCodeAt(0));
  const HEADER = 33;

  async function enliven(chart) {
    const picture = chart.querySelector("img");
    const spec = { ...JSON.parse(chart.querySelector("script").textContent), description: picture.alt };
    const controls = (spec.params ?? []).filter((param) => param.bind?.input && !param.select);
    await picture.decode();
    let [shown, drawn, room, queue] = [picture, null, null, Promise.resolve()];

    async function draw() {
      const wanted = chart.clientWidth && chart.clientWidth < SMALLEST * picture.naturalWidth ? chart.clientWidth : 0;
      if (wanted === room) return;
      const live = element("div");
      let next = await embed(live, wanted ? narrowed(spec, wanted - 70) : spec);
      // Only a drawing tells how much the labels take.
      const excess = live.querySelector("svg").getAttribute("width") - wanted;
      if (wanted && excess > 0) {
        next.finalize();
        next = await embed(live, narrowed(spec, Math.max(120, wanted - 70 - excess)));
      }
      for (const control of controls) {
        next.view.addSignalListener(control.name, (_, value) => {
          control.value = value;
          followControls(chart, spec);
        });
      }
      drawn?.finalize();
      shown.replaceWith(live);
      [shown, drawn, room] = [live, next, wanted];
      chart.classList.add("dtr-live");
    }
    new ResizeObserver(() => (queue = queue.then(draw))).observe(chart);
  }

  const embed = (node, spec) => vegaEmbed(node, spec, { renderer: "svg", actions: false, tooltip: { formatTooltip } });

  // Panels go one below the other. A chart whose marks are placed in pixels stays as it is.
  function narrowed(spec, width) {
    let inPixels = false;
    const visit = (part) => {
      if (part.hconcat) [part.vconcat, part.hconcat] = [part.hconcat, undefined];
      if (part.concat || part.facet || part.repeat) part.columns = 1;
      if (typeof part.width === "number") part.width = width;
      for (const param of part.params ?? []) if (param.name === "narrow" && param.value === false) param.value = true;
      inPixels ||= part.encoding?.x?.scale === null;
      for (const { legend } of Object.values(part.encoding ?? {})) {
        if (legend?.columns) legend.columns = Math.max(1, Math.floor((legend.columns * width) / 520));
      }
      [part.layer, part.vconcat, part.concat, part.spec].flat().filter(Boolean).forEach(visit);
    };
    const copy = structuredClone(spec);
    visit(copy);
    return inPixels ? spec : JSON.parse(JSON.stringify(copy));
  }

  // The files beside the page show the controls as they first stood.
  function followControls(chart, spec) {
    for (const link of chart.nextElementSibling?.querySelectorAll(".dtr-downloads a") ?? []) {
      link.onclick = async (event) => {
        event.preventDefault();
        const { view, finalize } = await embed(element("div"), spec);
        const content = await { SVG: svg, PNG: png, CSV: csv }[link.textContent](view, spec);
        const href = content ? URL.createObjectURL(new Blob(content)) : link.href;
        finalize();
        element("a", { href, download: link.download }).click();
      };
    }
  }

  const svg = async (view) => [await view.toSVG()];

  async function png(view) {
    const canvas = await view.toCanvas(DPI / 96);
    const image = await new Promise((done) => canvas.toBlob(done));
    return [image.slice(0, HEADER), DENSITY, image.slice(HEADER)];
  }

  // The rows of the rule in the chart's heading, and of usual care, which comes last.
  function csv(view, { usermeta }) {
    if (!usermeta?.one_rule) return null;
    const [columns] = usermeta.rows;
    const [rules] = Object.values(columns);
    const kept = [view.container().querySelector(".role-mark text").__data__.datum.series, rules.at(-1)];
    const rows = rules.flatMap((rule, row) => (kept.includes(rule) ? [Object.values(columns).map((it) => it[row])] : []));
    const cell = (it) => (typeof it === "string" ? `"${it.replace(/^(?= *[=+\-@\t\r])/, "'").replaceAll('"', '""')}"` : it);
    return ["\ufeff", ...[Object.keys(columns), ...rows].map((row) => `${row.map(cell).join(",")}\n`)];
  }

  // Vega's own tooltip takes a field called "image" for an address to load.
  function formatTooltip(value, escape) {
    if (value === null || typeof value !== "object") return escape(value);
    const row = ([key, text]) => `<tr><td class="key">${escape(key)}</td><td class="value">${escape(text)}</td></tr>`;
    return `<table>${Object.entries(value).map(row).join("")}</table>`;
  }

  document.querySelectorAll(".dtr-chart").forEach(enliven);
})();
