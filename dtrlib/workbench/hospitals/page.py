"""One HTML file of findings, tables and charts, with no script and nothing to load. All its text stays text."""

from base64 import b64encode
from collections.abc import Iterable, Mapping
from html import escape

import vl_convert

from dtrlib.display.charts import Chart
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table

Part = str | Finding | Table | Chart

_STYLE = """
body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem; font: 1rem/1.55 system-ui, sans-serif; color: #222; }
h1, h2 { font-weight: 600; line-height: 1.2; }
h2 { margin-top: 2.25rem; }
p, h1, li { overflow-wrap: break-word; }
img { display: block; max-width: 100%; margin: auto; }
a { color: #0072b2; }
.caution { padding: 0.5rem 0.75rem; border-left: 4px solid #e69f00; background: #fff8e8; }
@media print { img, tr { break-inside: avoid; } div { overflow: visible !important; } }
"""


def page(title: str, sections: Mapping[str, Iterable[Part]], downloads: Mapping[str, str]) -> str:
    """`sections` are by their headings. `downloads` describes each file beside the page."""
    lines = ['<!doctype html>\n<html lang="en">\n<meta charset="utf-8">']
    lines += ['<meta name="viewport" content="width=device-width, initial-scale=1">']
    lines += [f"<title>{escape(title)}</title>", f"<style>{_STYLE}</style>", f"<main>\n<h1>{escape(title)}</h1>"]
    for heading, parts in sections.items():
        lines += [f"<h2>{escape(heading)}</h2>", *map(_html, parts)]
    links = (f'<li><a href="{escape(file)}">{escape(file)}</a>: {escape(it)}.</li>' for file, it in downloads.items())
    return "\n".join([*filter(None, lines), "<h2>Downloads</h2>\n<ul>", *links, "</ul>\n</main>\n</html>\n"])


def _html(part: Part) -> str:
    if isinstance(part, str):
        return _paragraph("", part)
    if isinstance(part, Finding):
        cautions = (_paragraph(f"{title}.", text, ' class="caution"') for title, text in part.cautions)
        return "\n".join([*(_paragraph(*each) for each in part.paragraphs), *cautions])
    if isinstance(part, Table):
        return part.to_great_table().as_raw_html()
    spec = part.to_dict()
    picture = b64encode(vl_convert.vegalite_to_svg(spec).encode()).decode()
    return f'<img src="data:image/svg+xml;base64,{picture}" alt="{escape(spec["description"])}">'


def _paragraph(bold: str, text: str, attributes: str = "") -> str:
    return f"<p{attributes}>{bold and f'<strong>{escape(bold)}</strong> '}{escape(text)}</p>"
