"""Rewrites the tables of params.md from the schema. A test checks that they are current."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from dtrlib.workbench.studies.params import Params

PAGE = Path(__file__).with_name("params.md")
MARK = "<!-- docs/params.py writes all that follows. -->"


def leaves(annotation, steps=""):
    """Each type inside an annotation, with the steps of a dotted key that lead to it."""
    origin, inside = get_origin(annotation), get_args(annotation)
    if not inside or origin is Literal:
        yield annotation, steps
    elif origin is dict:
        yield from leaves(inside[1], f"{steps}.NAME")
    else:
        for each in inside:
            yield from leaves(each, f"{steps}.0" if origin is tuple else steps)


def rows(section, prefix=""):
    for name, field in section.model_fields.items():
        key, types = prefix + (field.alias or name), list(leaves(field.annotation))
        choices = [f"`{choice}`" for kind, _ in types if get_origin(kind) is Literal for choice in get_args(kind)]
        default = "required" if field.is_required() else ""
        if not default and not field.default_factory and field.default not in (None, (), {}, []):
            default = f"`{json.dumps(field.default).replace(chr(34), '')}`"
        unsaid = any(choice not in field.description for choice in choices) and len(choices) > 1
        yield key, default, field.description + (f" From {', '.join(choices)}." if unsaid else "")
        for kind, steps in types:
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from rows(kind, f"{key}{steps}.")


def current_page():
    groups = {"The study": [], "A table": [], "Records": []}
    for key, default, meaning in rows(Params):
        group = {"data": "A table", "records": "Records"}.get(key.split(".")[0], "The study")
        groups[group].append(f"| `{key}` | {default} | {meaning} |\n")
    tables = (
        f"\n## {title}\n\n| key | default | meaning |\n|---|---|---|\n{''.join(lines)}"
        for title, lines in groups.items()
    )
    return f"{PAGE.read_text(encoding='utf-8').partition(MARK)[0]}{MARK}\n{''.join(tables)}"


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
