"""Reads a params file, with the files that it extends, `--set` applied and its paths resolved."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.tables.schema import Data, require_keys
from dtrlib.workbench.studies.code_lists import read_code_lists
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.yaml_file import parse_value, read_yaml

_PATH_KEYS = (("data", "path"), ("records", "root"), ("records", "code_lists"), ("manuscript", "protocol"))


def load_params(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Params:
    """Paths in the file are relative to it. Paths in `overrides`, whose keys are dotted, are to the working folder."""
    path = Path(path)
    content: dict[str, Any] = {}
    for file, layer in reversed(read_layers(path).items()):
        _resolve_paths(layer, file.parent)
        content = _combine(content, layer)
    for key, value in (overrides or {}).items():
        if key == "extends":
            raise InputError("`extends` cannot be set from outside. Write it in the params file.")
        if key == "cv.folds" and isinstance(content.get("cv"), dict):
            content["cv"].pop("fold_column", None)
        _assign(content, key, value)
    _resolve_paths(content, Path.cwd())
    if isinstance(records := content.get("records"), dict) and isinstance(records.get("code_lists"), Path):
        # The params hold the lists themselves, so that a protocol shows any change to them.
        records["code_lists"] = read_code_lists(records["code_lists"])
    # A section left empty, or set to null, has its defaults.
    given = {key: value for key, value in content.items() if value is not None or key not in Params.model_fields}
    try:
        return Params.model_validate(given)
    except ValidationError as error:
        raise InputError(*_explain(error, path.name), *_absent_roles(given)) from None


def read_layers(path: Path) -> dict[Path, dict[str, Any]]:
    """The keys of a params file, then those of the file that it extends, and so on."""
    layers: dict[Path, dict[str, Any]] = {}
    while True:
        layers[path] = read_yaml(path)
        if (name := layers[path].pop("extends", None)) is None:
            return layers
        if not isinstance(name, str):
            raise InputError(f"{path.name}, extends must name one params file, but was {name!r:.60}.")
        base = _absolute(name, path.parent)
        if not base.is_file():
            raise InputError(f"{path.name}, extends: there is no file {base}. Name it relative to {path.name}.")
        if any(base.samefile(file) for file in layers):
            raise InputError(f"{path.name}, extends: {name} leads back to {path.name}. Remove one `extends`.")
        path = base


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes KEY=VALUE, such as cv.folds=10, but was given '{assignment}'.")
        overrides[key.strip()] = parse_value(value)
    return overrides


def relocate(overrides: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The same overrides for a program that runs in `folder`."""

    def moved(key: tuple[str, ...], value: Any) -> Any:
        if isinstance(value, dict):
            return {name: moved((*key, name), each) for name, each in value.items()}
        return relative_path(_absolute(value, Path.cwd()), folder) if key in _PATH_KEYS and value else value

    return {key: moved(tuple(key.split(".")), value) for key, value in overrides.items()}


def portable(params: Params, folder: Path, *, defaults: bool = True) -> dict[str, Any]:
    """The params as plain data, with paths relative to `folder`, so that they say nothing of this machine."""
    content = params.model_dump(mode="json", by_alias=True, exclude_unset=not defaults)
    for section, key in _PATH_KEYS:
        if isinstance((content.get(section) or {}).get(key), str):
            content[section][key] = relative_path(Path(content[section][key]), folder)
    return content


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another Windows drive.
        return path.resolve().as_posix()


def _absolute(path: object, folder: Path) -> Path:
    # Path.expanduser would fail on a name that merely starts with a tilde.
    return (folder / os.path.expanduser(str(path).replace("\\", "/"))).resolve()  # noqa: PTH111


def _resolve_paths(content: dict[str, Any], folder: Path) -> None:
    for section, key in _PATH_KEYS:
        if isinstance(content.get(section), dict) and isinstance(content[section].get(key), str | Path):
            content[section] = content[section] | {key: _absolute(content[section][key], folder)}


def _combine(base: dict[str, Any], changes: dict[str, Any], within: tuple[str, ...] = ()) -> dict[str, Any]:
    """The base with the changes laid over it. `null` removes a key."""
    order, new = list(base), list[str]()
    for key in changes:  # A variable may use only those above it, so a new key stays above the one that follows it.
        if key in base:
            place = order.index(key)
            order[place:place], new = new, []
        else:
            new.append(key)
    combined = {key: base.get(key) for key in [*order, *new]}
    for key, value in changes.items():
        if value is None and key in base:
            del combined[key]
        elif isinstance(value, dict) and isinstance(base.get(key), dict) and not _stands_alone(value, within):
            combined[key] = _combine(base[key], value, (*within, key))
        else:
            combined[key] = value
    return combined


def _stands_alone(value: dict[str, Any], within: tuple[str, ...]) -> bool:
    """One file's filter or one variable's window must not cling to the definition that replaces it."""
    return within == ("records", "variables") or (within in (("records",), ("records", "sources")) and "file" in value)


def _assign(content: Any, dotted: str, value: Any) -> None:
    *parents, last = dotted.split(".")

    def place(step: str) -> str | int:
        if isinstance(content, dict):
            return step
        if isinstance(content, list) and step.isdecimal() and int(step) < len(content):
            return int(step)
        raise InputError(f"Cannot set {dotted}: there is no '{step}' to set there. A list's items count from 0.")

    for step in map(place, parents):
        if isinstance(content, dict) and content.get(step) is None:
            content[step] = {}
        content = content[step]
    content[place(last)] = value


def _absent_roles(content: dict[str, Any]) -> tuple[str, ...]:
    """What reading the table would go on to refuse, so that all the blanks of a draft are listed together."""
    try:
        if not content.keys() & {"records", "simulation"}:
            require_keys(Data.model_validate(content.get("data")))
    except ValidationError:
        return ()
    except InputError as error:
        return error.problems
    return ()


def _explain(error: ValidationError, source: str) -> Iterator[str]:
    seen: set[str] = set()
    for problem in error.errors():
        # Pydantic tries each type that a key may have, and adds that type's name to the location.
        steps = [str(step) for step in problem["loc"] if step not in ("int", "float", "str", "bool")]
        key = ".".join(step for step in steps if "[" not in step)
        if key in seen or (problem["type"] == "too_short" and any(other.startswith(f"{key}.") for other in seen)):
            continue
        seen.add(key)
        where = f"{source}, {key}" if key else source
        match problem["type"]:
            case "missing":
                yield f"{where} is missing. Add it."
            case "value_error":
                yield f"{where}: {problem['ctx']['error']}"
            case _ if problem["input"] is None:
                yield f"{where} is empty. Give it a value."
            case "model_type" | "dict_type":
                yield f"{where} must be keys and values, but was {problem['input']!r:.60}."
            case "tuple_type" | "too_short":
                yield f"{where} must be a list with at least one item, but was {problem['input']!r:.60}."
            case "int_type" if isinstance(problem["input"], str) and problem["input"].isdecimal():
                yield f"{where} must be a number, but was the text {problem['input']!r:.60}. Remove the quotes."
            case _:
                yield f"{where}: {problem['msg'].replace('Input should', 'must')}, but was {problem['input']!r:.60}."
