"""What a chapter needs to show charts."""

import json
from base64 import b64encode
from html import escape
from typing import Any

from dtrlib.site import quarto_kernel


def enable() -> None:
    """Show Altair charts without a network, and have a plain `quarto render` run the chapter as `dtr report` does."""
    import altair as alt
    from IPython.core.getipython import get_ipython

    alt.renderers.register("dtr", _chart)
    alt.renderers.enable("dtr")
    quarto_kernel.follow(get_ipython())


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
    return {"text/html": html, "text/plain": description}
