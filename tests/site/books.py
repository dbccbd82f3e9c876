"""Small books to build."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from dtrlib.workbench.site.book import packaged_book
from dtrlib.workbench.site.build import build_site

HOSTILE = r"""<b>pH</b> $5 @x *a* |_b_| `c` {{< meta title >}} "d" it's -- \(e\) $f$ &amp; [g](h) ~i~ 1..."""

SET_UP = """
```{python}
#| tags: [parameters]
label = "default"
extra = False
```

```{python}
#| include: false
from dtrlib._released.dialect.quarto import follow
from dtrlib.workbench.site.display import enable

enable()
follow(get_ipython())
print("set-up output")
```
"""

INDEX = f"""# Summary {{.unnumbered}}
{SET_UP}
Value: `{{python}} label`. Bare: "`{{python}} label`".
Kinds: `{{python}} __import__("numpy").float64(0.5)`, (`{{python}} ""`) and $x = `{{python}} f"{{0.25}}"`$.

```{{python}}
#| include: false
import os, pathlib

if "QUARTO_PROJECT_ROOT" in os.environ:
    pathlib.Path(".quarto/dtr-downloads").mkdir(exist_ok=True)
    pathlib.Path(".quarto/dtr-downloads/curves.csv").touch()
```

See @sec-evidence, @sec-last, @fig-bars, @tbl-wide and @eq-risk for more [@one; @two], as @two says.[^note]
Download [curves.csv](/downloads/curves.csv), or read [on](chapters/01-evidence.qmd).

[^note]: A footnote on zebras.
"""

EVIDENCE = f"""# Evidence {{#sec-evidence}}
{SET_UP}
## Heading `{{python}} label`

Code such as `@fig-none -- [@a]` stays, and so does $a@b--c$. It costs $5 or $10. [Curves](/downloads/curves.csv).

$$
\\begin{{aligned}} F(t) &= \\sum_{{k \\le t}} S(k - 1) h(k) + a + b + c + d + e + f + g + h \\end{{aligned}}
$$ {{#eq-risk}}

::: {{.callout-warning title="Take care"}}
A callout with $x^2$.
:::

::: {{.when test="`{{python}} extra`"}}
## Optional

```{{python}}
#| label: fig-optional
#| fig-cap: 'Optional `{{python}} missing`.'
1 / 0
```

Nor is `{{python}} missing` evaluated.

::: {{.when test="`{{python}} missing`"}}
Inner.
:::
:::

::: {{.when test="`{{python}} not extra`"}}
```{{python}}
shown = "alternative"
```

The `{{python}} shown` is kept.
:::

::: {{.panel-tabset}}
## First tab

Shown at first [see @one, p. 759].

## Second tab

```{{python}}
#| eval: false
never_run()
```
:::

Read on[ and click]{{.content-visible when-format="html"}}.

## Last {{#sec-last}}

```{{python}}
#| echo: false
from dtrlib.display.finding import Finding

display(Finding.of("Found.", label), Finding())
Finding.of("", "Found too.") + Finding.caution(f"Mind {{label}}", "It is thin.") + Finding.caution("And", "So on.")
```

```{{python}}
#| label: fig-lacking
#| fig-cap: Optional figure.
#| code-fold: true
if extra:
    display("folded away")
```

```{{python}}
#| label: fig-unseen
#| fig-cap: Optional, without code.
#| echo: false
pass
```

```{{python}}
#| label: tbl-lacking
#| tbl-cap: Optional table.
if extra:
    display("never")
```

```{{python}}
#| label: fig-bars
#| fig-cap: 'Caption `{{python}} label`'
#| fig-width: 8
import altair as alt
import pandas as pd

data = pd.DataFrame({{"name": [label, "</script>"], "size": [1, 2]}})
least = alt.param(value=0, bind=alt.binding_range(min=0, max=2, step=1, name="Least "))
pick = alt.selection_point(fields=["name"])
alt.Chart(data, width=600, description=label).mark_bar().encode(
    x="size", y="name", tooltip=["name"], opacity=alt.when(pick).then(alt.value(1)).otherwise(alt.value(0.2))
).add_params(least, pick).transform_filter(alt.datum.size >= least)
```

```{{python}}
#| label: tbl-wide
#| tbl-cap: 'Wide `{{python}} label`'
#| echo: false
from great_tables import GT

GT(pd.DataFrame({{f"column_{{i}}": [label] for i in range(12)}}))
```

| Rule | Unbreakable |
|------|------------:|
| `{{python}} label` | {"0123456789" * 8} |
"""

REFERENCES = "# References {.unnumbered}\n\n::: {#refs}\n:::\n"

BIBLIOGRAPHY = """
@book{one, author = {Ann Archer}, title = {First}, publisher = {Press}, year = {2001}}
@book{two, author = {Bo Baker}, title = {Second}, publisher = {Press}, year = {2002}}
"""

EVERYTHING = {"index.qmd": INDEX, "chapters/01-evidence.qmd": EVIDENCE, "chapters/02-references.qmd": REFERENCES}

QUARTO, PLAIN_QUARTO = (pytest.param(route, marks=pytest.mark.quarto) for route in ("quarto", "plain quarto"))


def activated():
    """The environment of someone who has activated this Python's."""
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def quarto_render(book, *options, fails=False):
    """What Quarto said."""
    done = subprocess.run(["quarto", "render", *options], cwd=book, env=activated(), capture_output=True, text=True)
    assert bool(done.returncode) == fails, done.stderr
    return done.stderr


def write_book(folder, chapters):
    """A book with these chapters and the packaged book's settings."""
    (folder / "chapters").mkdir(parents=True, exist_ok=True)
    config = yaml.safe_load((packaged_book() / "_quarto.yml").read_text(encoding="utf-8"))
    config["book"]["chapters"] = list(chapters)
    (folder / "_quarto.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
    shutil.copy(packaged_book() / "_quarto_hooks.py", folder)
    for name, source in {**chapters, "references.bib": BIBLIOGRAPHY}.items():
        (folder / name).write_text(source, encoding="utf-8")
    return folder


def build(book, out, **changes):
    settings = {
        "title": HOSTILE,
        "parameters": lambda folder, written: {"label": HOSTILE},
        "fingerprint": "first",
        "write_downloads": lambda folder: (folder / "curves.csv").write_text("time\n1\n"),
        "environment": {},
        "renderer": "sphinx",
    }
    build_site(book, out, **settings | changes)
    return out
