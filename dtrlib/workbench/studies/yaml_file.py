"""Reads YAML the way its writer meant it.

PyYAML follows YAML 1.1, in which the column `no` is false, `010` is 8, `12:30` is 750 and `1e-3` is text.
Here a plain word is text unless it is true, false, null or a decimal number.
"""

import re
import unicodedata
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar

import yaml

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.files.encoding import decode

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
MAX_DEPTH = 30

_TAG = "tag:yaml.org,2002:"
_PLAIN_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"(?i:true|false)",
    "int": r"[-+]?[0-9]{1,100}",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}
_WINDOWS_PATH = re.compile(r"[A-Za-z]:\\.*|.*\\.*\.[A-Za-z][A-Za-z0-9]{1,7}")


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        None: [(_TAG + tag, re.compile(rf"(?:{pattern})\Z")) for tag, pattern in _PLAIN_SCALARS.items()]
    }

    def scan_flow_scalar(self, style: str) -> yaml.ScalarToken:
        """Keep the backslashes of "data\\new.csv", which would otherwise hold a line break."""
        quoted = self.buffer[self.pointer + 1 :].partition('"')[0]
        if style != '"' or "\\\\" in quoted[1:] or not _WINDOWS_PATH.fullmatch(quoted):
            return super().scan_flow_scalar(style)
        start = self.get_mark()
        self.forward(len(quoted) + 2)
        return yaml.ScalarToken(quoted, False, start, self.get_mark(), style)


_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def read_yaml(path: str | Path) -> dict[str, Any]:
    """Read a file of keys and values."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path.name} has over {MAX_BYTES:,} bytes, too many for a params file. Is it the data?")
    text, _ = decode(raw, path.name, remedy="Save the file as UTF-8.")
    content = _parse(text, path.name)
    if content is None:
        raise InputError(f"{path.name} is empty. `dtr init` writes a params file to start from.")
    if not isinstance(content, dict):
        raise InputError(f"{path.name} is not a params file: it must hold keys and values, such as `horizon: 30`.")
    return content


def parse_words(text: str, source: str) -> Any:
    """Read YAML in which every value is text, so that the code 250.10 keeps its 0."""
    return _parse(text, source, as_text=True)


def parse_value(text: str) -> Any:
    """Read one value, as given after `--set KEY=`."""
    return text if text == "," else _parse(text, f"The value '{text}'")


def _parse(text: str, source: str, *, as_text: bool = False) -> Any:
    # No-break spaces come with text copied from a web page.
    text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _check(root)
        return (yaml.BaseLoader("") if as_text else loader).construct_document(root)
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, source, text)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{source}, line {line}: a control character is not allowed. Delete it.") from None
    except RecursionError:
        raise InputError(f"{source} is nested more than {MAX_DEPTH} deep.") from None


def _check(root: yaml.Node) -> None:
    """Refuse repeated keys, tags, and aliases that expand without bound, before anything is built."""
    pending, values = [(root, 0)], 1
    while pending:
        node, depth = pending.pop()
        children = []
        if isinstance(node, yaml.MappingNode):
            _check_keys(node)
            children = [child for pair in node.value for child in pair]
        elif isinstance(node, yaml.SequenceNode):
            _check_commas(node)
            children = node.value
        values += len(children)
        if values > MAX_VALUES or depth > MAX_DEPTH:
            raise _fault(node, f"with aliases expanded, the limits are {MAX_VALUES:,} values, nested {MAX_DEPTH} deep")
        if not _is_plain_data(node):
            raise _fault(node, "a word that starts with ! is a YAML tag, which is not allowed. Put it in quotes")
        pending += [(child, depth + 1) for child in children]


def _is_plain_data(node: yaml.Node) -> bool:
    kind = node.tag.removeprefix(_TAG)
    if not isinstance(node, yaml.ScalarNode):
        return kind in ("map", "seq")
    return kind == "str" or (kind in _PLAIN_SCALARS and re.fullmatch(_PLAIN_SCALARS[kind], node.value) is not None)


def _check_keys(mapping: yaml.MappingNode) -> None:
    lines: dict[str, int] = {}
    for key, _ in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _fault(key, "a key must be a word. Put text that starts with { or [ in quotes")
        if key.value in lines:
            raise _fault(key, f"the key '{key.value}' is already set on line {lines[key.value]}. Keep one")
        lines[key.value] = key.start_mark.line + 1
        if key.tag.removeprefix(_TAG) in ("null", "bool", "int", "float"):
            key.tag = _TAG + "str"  # A key is a name, even when it is a column called 2020.


def _check_commas(sequence: yaml.SequenceNode) -> None:
    """Refuse [7,1, 7,2], which YAML reads as four numbers. [7,8,9] is spaced evenly, and means what it says."""
    pairs = list(pairwise(sequence.value))
    tight = [(left, right) for left, right in pairs if right.start_mark.index - left.end_mark.index == 1]
    for left, right in tight if len(tight) < len(pairs) else ():
        if left.tag == right.tag == _TAG + "int":
            problem = f"{left.value},{right.value} may be one number or two. Write a decimal point, or add a space"
            raise _fault(left, problem)


def _fault(node: yaml.Node, problem: str) -> yaml.MarkedYAMLError:
    return yaml.constructor.ConstructorError(problem=problem, problem_mark=node.start_mark)


def _explain(error: yaml.MarkedYAMLError, source: str, text: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    message = f"{source}, line {line + 1}: {error.problem}"
    if isinstance(error, yaml.constructor.ConstructorError):
        return f"{message}."
    if error.context_mark and error.context_mark.line != line:
        message += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    content = text.split("\n")[line] if line <= text.count("\n") else ""
    if "\t" in content:
        return f"{message}. YAML takes spaces, not tabs."
    if content.startswith("```"):
        return f"{message}. Delete the lines of the code fence (```)."
    if "\\" in content:
        return f"{message}. Put text that has a backslash in single quotes."
    return f"{message}. Check the indentation and the brackets, and put quotes around text that holds : {{ [ or #."
