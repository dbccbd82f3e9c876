"""The IPython magics with which a chapter's notebook writes its own sentences and skips what does not apply."""

import ast
import warnings
from collections.abc import Callable
from typing import Any

from IPython.core.magic import no_var_expand

from dtrlib._released.dialect.values import fill

LEFT_OUT = {"dtr": "left out"}
"""The metadata of the one empty output of a cell whose condition fails."""


def load_ipython_extension(shell: Any) -> None:
    magics = _Magics(shell)
    unexpanded: Callable[[Any], Any] = no_var_expand
    for name in ("prose", "when", "unevaluated"):
        method = getattr(magics, name)
        shell.register_magic_function(unexpanded(lambda line, cell, run=method: run(line, cell)), "cell", name)
    # The usual form begins with a path of this machine.
    warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\n"


class _Magics:
    def __init__(self, shell: Any) -> None:
        self._shell = shell
        self._answers: dict[str, tuple[int, bool]] = {}

    def prose(self, _: str, markdown: str) -> None:
        """Show Markdown, with each `{python} expression` filled in."""
        filled = fill(markdown.rstrip(), lambda expression, _: self._text_of(expression))
        self._shell.display_pub.publish({"text/markdown": filled})

    def when(self, test: str, code: str) -> Any:
        """Run the cell only if the test holds. Consecutive cells under one test share its first answer."""
        count = self._shell.execution_count
        last, holds = self._answers.get(test, (None, False))
        if last not in (count, count - 1):
            holds = self._holds(test)
        self._answers[test] = count, holds
        if holds:
            return self._run(code)
        self._shell.display_pub.publish({"text/plain": ""}, LEFT_OUT)
        return None

    def unevaluated(self, _: str, code: str) -> None:
        """Code that is there to be read."""

    def _holds(self, test: str) -> bool:
        answer = self._text_of(test)
        if answer not in ("True", "False"):  # A plain `quarto render` sees only this text.
            raise TypeError(f"The test must give True or False. Write bool() around `{{python}} {test}`.")
        return answer == "True"

    def _text_of(self, expression: str) -> str:
        try:
            return str(self._shell.ev(f"({expression})"))
        except Exception as error:
            error.add_note(f"in `{{python}} {expression}`")
            raise

    def _run(self, code: str) -> Any:
        """As IPython would, but an error reaches the caller, so that it stops papermill."""
        source = self._shell.transform_cell(code)
        name, tree, last = self._shell.compile.cache(source), ast.parse(source), None
        if tree.body and isinstance(tree.body[-1], ast.Expr) and not source.rstrip().endswith(";"):
            last = ast.Expression(tree.body[-1].value)
            del tree.body[-1]
        exec(compile(tree, name, "exec"), self._shell.user_ns)
        return eval(compile(last, name, "eval"), self._shell.user_ns) if last else None
