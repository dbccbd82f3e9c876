"""A chapter fed to IPython as Quarto feeds it. test_pages.py does the same with Quarto itself."""

import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from dtrlib._released.dialect.quarto import follow
from dtrlib.workbench.site import quarto_kernel

CHAPTER = """# Title

```{python}
ran = []
```

::: {.when test="`{python} len(ran) > 0`"}
`{python} ran[0]` and `{python} 1 + 1`

```{python}
#| label: fig-off
#| fig-cap: '`{python} ran[0]`'
ran.append("$")
```
:::

`{python} 1 + 1`

```{python}
#| label: fig-on
#| fig-cap: 'Costs `{python} ran[0]`'
ran.append("$")
```
"""


@pytest.fixture
def shell(tmp_path, monkeypatch):
    (tmp_path / "index.qmd").write_text(CHAPTER)
    monkeypatch.setenv("QUARTO_DOCUMENT_FILE", "index.qmd")
    for name in ("QUARTO_DOCUMENT_PATH", "QUARTO_PROJECT_ROOT", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    shell = InteractiveShell(config=Config({"HistoryManager": {"enabled": False}}))
    follow(shell)
    shell.run_cell("ran = []")
    yield shell
    shell.cleanup()


def value(shell, expression):
    return shell.user_expressions({"0": expression})["0"]["data"]["text/markdown"]


def test_only_the_cell_that_is_kept_runs_and_gets_a_caption(shell, tmp_path):
    shell.run_cell('ran.append("$")')
    assert shell.ev("ran") == []
    shell.run_cell('ran.append("$")')
    assert shell.ev("ran") == ["$"]
    captions = {file.name: file.read_text() for file in (tmp_path / quarto_kernel.CAPTIONS_FOLDER).iterdir()}
    assert captions == {"fig-on.md": "Costs &#36;"}


def test_a_value_is_evaluated_unless_its_part_is_left_out(shell):
    assert [value(shell, expression) for expression in ("ran[0]", "'@a'", "''")] == ["False", "&#64;a", "[]{}"]
    shell.run_cell('ran.append("$")')
    assert value(shell, "1 + 1") == "2"


def test_a_failing_value_is_named(shell):
    answer = shell.user_expressions({"0": "missing"})["0"]
    assert (answer["status"], answer["ename"]) == ("error", "NameError")
    assert "`{python} missing`" in answer["evalue"]
