"""Reads a file of named lists of codes. Every code is text, as it is written."""

import csv
import io
from pathlib import Path
from typing import Any

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.files.encoding import decode
from dtrlib.workbench.studies.yaml_file import parse_words


def read_code_lists(path: Path) -> dict[str, Any]:
    if path.suffix.lower() not in (".yml", ".yaml", ".csv") or not path.is_file():
        raise InputError(f"records.code_lists: {path} is no YAML or CSV file. Name one, relative to the params file.")
    text, _ = decode(path.read_bytes(), path.name, remedy="Save the file as UTF-8.")
    lists = _from_csv(text, path.name) if path.suffix.lower() == ".csv" else parse_words(text, path.name)
    if not lists or not isinstance(lists, dict):
        raise InputError(f"{path.name} holds no code lists. Give each a name and its codes, as in diabetes and E11*.")
    if empty := [name for name, codes in lists.items() if not codes]:
        raise InputError(f"{path.name}: the list '{empty[0]}' is empty. Give it codes, or remove it.")
    return lists


def _from_csv(text: str, file: str) -> dict[str, list[str]]:
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=text.partition("\n")[0].count))
    header = [cell.strip().lower() for cell in next(rows, [])]
    if not {"name", "code"} <= set(header):
        raise InputError(f"{file} needs the columns name and code, with a row for each code. It has {header}.")
    lists: dict[str, list[str]] = {}
    for row in rows:
        if not "".join(row).strip():
            continue
        cells = dict(zip(header, map(str.strip, row), strict=False))
        if blank := [column for column in ("name", "code") if not cells.get(column)]:
            raise InputError(f"{file}, row {rows.line_num}: column {blank[0]} is empty. Fill it in, or remove the row.")
        if "".join(row[len(header) :]).strip() or "," in cells["code"]:
            raise InputError(f"{file}, row {rows.line_num}: column code takes one code. Give each its own row.")
        lists.setdefault(cells["name"], []).append(cells["code"])
    return lists
