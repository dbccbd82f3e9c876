"""What a running chapter asks of its kernel: charts that need no network, checked parameters, and notices."""

import json
import os
from base64 import b64encode
from html import escape
from typing import Any

from IPython.core.getipython import get_ipython
from IPython.utils.dir2 import get_real_method

from dtrlib.base.markdown import literal
from dtrlib.base.progress import QUIET
from dtrlib.workbench.site import parameters, quarto_kernel
from dtrlib.workbench.site.cells import NOTICE
from dtrlib.workbench.site.myst_cells import fenced


def enable() -> set[str]:
    """Set the kernel up, and return the names of the parameters that papermill or Quarto was given."""
    import altair as alt

    alt.renderers.register("dtr", _chart)
    alt.renderers.enable("dtr")
    shell: Any = get_ipython()
    if not shell:
        return set()
    if quarto_kernel.is_running():
        os.environ[QUIET] = "1"  # Quarto would take a progress bar for a part of the figure.
        shell.display_formatter.formatters["text/markdown"].for_type(object, _as_markdown)
    return parameters.injected(shell.history_manager.input_hist_raw, quarto_kernel.parameters_of_the_book())


def notice(title: str, text: str) -> None:
    """Put a warning at the head of the page, even from a hidden cell."""
    callout = f'::: {{.callout-warning title="{title}"}}\n{literal(text)}\n:::'
    if quarto_kernel.is_running():
        quarto_kernel.leave_notice(callout)
    elif shell := get_ipython():
        shell.display_pub.publish({"text/markdown": f"> **{title}.** {literal(text)}"}, {NOTICE: callout})


def _chart(spec: dict[str, Any], **_: object) -> dict[str, str]:
    """A picture of the chart, which the site's script brings to life."""
    import vl_convert

    description = spec.get("description", "Chart")
    # An <img>, because JupyterLab strips inline SVG from a notebook that it has not run itself.
    picture = b64encode(vl_convert.vegalite_to_svg(spec).encode()).decode()
    data = json.dumps(spec, separators=(",", ":")).replace("<", "\\u003c").replace("`", "\\u0060")
    html = (
        f'<div class="dtr-chart"><img src="data:image/svg+xml;base64,{picture}" alt="{escape(description)}">'
        f'<script type="application/json">{data}</script></div>'
    )
    printed = {"text/markdown": fenced("{=dtr-output}", html)} if quarto_kernel.is_running() else {}
    return {"text/html": html, "text/plain": description} | printed


def _as_markdown(shown: object) -> Any:
    """Outside a website Quarto drops HTML but keeps Markdown, in which quarto_filter.lua then finds it."""
    own, html, picture = (get_real_method(shown, f"_repr_{kind}_") for kind in ("markdown", "html", "png"))
    if own and (markdown := own()) is not None:
        return markdown
    text = html() if html and not picture else None
    return fenced("{=dtr-output}", text) if isinstance(text, str) else None
