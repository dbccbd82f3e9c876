"""`dtr init`: a study folder of one's own, and bringing its chapters up to date."""

import ast
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from importlib.resources import files
from itertools import count
from pathlib import Path

from dtrlib.base.errors import InputError
from dtrlib.base.publish import check_folder, write_together
from dtrlib.workbench.site.book import CONFIG, MANUSCRIPT, PARAMS_LINE, Book, packaged_book, read_text
from dtrlib.workbench.studies.params_file import read_layers

LEDGER = ".dtr-book.json"
"""The digest of each file as dtr gave it, by which an edited one is known."""

_STUDIES = {
    None: "aki.yml",
    "mimic-iv": "mimic_aki.yml",
    "eicu": "eicu_transfusion.yml",
    "clif": "clif_aki.yml",
    "meds": "meds_aki.yml",
    "registry": "registry.yml",
}
_USUAL = 'params = "params/study.yml"'
_ENTRY = re.compile(r"(?ms)^@\w+\{(?P<key>[^,\s]+),.*?^\}\n")


def create_study(folder: Path, data: Path | None, like: str | None = None) -> Path:
    """Write the chapters and a params file, which is returned.

    It is drafted from `data`, or is the study on the database `like`, or else the simulated study.
    """
    if data and like:
        raise InputError("--data drafts a study from a table, and --like copies one on a database. Give one of them.")
    check_folder(folder)
    params = folder / "params" / "study.yml"
    shipped, *bases = read_layers(packaged_book() / "params" / _STUDIES[like])
    extended = {f"params/{base.name}": read_text(base) for base in bases}
    if like == "registry":
        from dtrlib.workbench.data.simulated.registry import simulate_registry

        extended |= {
            f"data/registry/{name}": it.to_csv(index=False, lineterminator="\n")
            for name, it in simulate_registry().items()
        }
        extended["params/registry_codes.csv"] = read_text(shipped.with_name("registry_codes.csv"))
    for file in (params, *(folder / name for name in extended)):
        if file.exists():
            raise InputError(f"{file} exists already. Choose a new folder, or bring this one up to date with --update.")
    if data is None:
        text = read_text(shipped).replace(f"params/{shipped.name}", "params/study.yml")
    else:
        from dtrlib.workbench.command.draft import draft_params
        from dtrlib.workbench.command.draft_records import draft_records

        text = (draft_records if data.is_dir() else draft_params)(data, params)
    book = _packaged(_USUAL)  # A plain `quarto render` takes the params that the chapters name.
    if taken := [name for name in book if (folder / name).exists()]:
        raise InputError(f"{folder} already holds {', '.join(taken)}. Choose a new folder.")
    texts = book | extended | {LEDGER: _ledger(book), "params/study.yml": text}
    write_together(folder, {folder / name: content for name, content in texts.items()})
    return params


def update_study(folder: Path) -> Iterator[str]:
    """Bring in this release's chapters, and say what is done. Nothing that the user wrote is lost."""
    if not (folder / CONFIG).is_file():
        raise InputError(f"{folder} is not a study folder: it has no {CONFIG}. Leave out --update to make one.")
    check_folder(folder)
    listed = [str(chapter) for chapter in Book.read(folder).chapters]
    book, given = _packaged(_params_line(read_text(folder / "index.qmd")) or _USUAL), _given(folder)
    # All are read before any is written, so that one that cannot be read leaves the folder as it was.
    present = {name: read_text(folder / name) for name in book if (folder / name).exists()}
    texts: dict[Path, str] = {}

    for name, new in book.items():
        file, own = folder / name, present.get(name)
        if own and file.suffix == ".qmd" and (line := _params_line(own)):
            new = _with_params(new, line)
        if own is None:
            if name not in given:
                texts[file] = new
                yield f"Added {name}."
        elif _digest(own) == _digest(new) or _digest(book[name]) == given.get(name):
            continue
        elif _digest(own) == given.get(name):
            texts[file] = new
            yield f"Updated {name}."
        elif name == CONFIG:
            order = [str(chapter) for chapter in Book.read(packaged_book()).chapters]
            added = [it for it in order if it not in (*given, *listed)]
            texts[beside := _beside(file, "new")] = new
            texts[file] = longer = _with_chapters(own, order, added)
            advice = f"Add {', '.join(added)} to it" if added and longer == own else "It lists any new chapters"
            yield f"Kept your {name}. {advice}. This release's is {beside.name}."
        elif file.suffix == ".bib":
            lacking = [entry[0] for entry in _ENTRY.finditer(new) if f"{{{entry['key']}," not in own]
            texts[file] = "\n".join([own, *lacking])
            yield f"Kept your {name}, and added the entries that it lacked."
        else:
            texts[beside := _beside(file, "edited")] = own
            texts[file] = new
            yield f"Updated {name}. Yours is kept as {beside.name}: copy your changes over."
    write_together(folder, texts | {folder / LEDGER: _ledger(book)})


def _packaged(params: str) -> dict[str, str]:
    """The text of each file of the packaged book, with this line for the params in each chapter."""
    book = Book.read(packaged_book())
    texts = {file.as_posix(): read_text(book.root / file) for file in sorted({*book.files(), *MANUSCRIPT.values()})}
    return {name: _with_params(text, params) for name, text in texts.items()}


def _with_params(chapter: str, line: str) -> str:
    return PARAMS_LINE.sub(lambda _: line, chapter, count=1)


def _params_line(chapter: str) -> str | None:
    """However it is quoted or commented. One that needs other code is left to the edited copy."""
    for line in re.findall(r"(?m)^params *=.*$", chapter)[:1]:
        with suppress(SyntaxError, ValueError):
            ast.literal_eval(line.partition("=")[2].strip())
            return str(line)
    return None


def _given(folder: Path) -> dict[str, str]:
    """The first release wrote no ledger, but always the same files."""
    ledger = folder / LEDGER
    source = ledger if ledger.exists() else files("dtrlib") / "_released" / "book.json"
    try:
        return dict(json.loads(source.read_bytes()))
    except (ValueError, TypeError):
        raise InputError(f"{ledger} is damaged. Remove it; any file that differs then counts as edited.") from None


def _ledger(book: dict[str, str]) -> str:
    return json.dumps({name: _digest(text) for name, text in book.items()}, indent=2) + "\n"


def _digest(text: str) -> str:
    return sha256(PARAMS_LINE.sub("", text).encode()).hexdigest()[:16]


def _with_chapters(config: str, order: list[str], added: list[str]) -> str:
    """Each goes after the nearest chapter that precedes it in `order`. By the text, which keeps the user's comments."""
    for name in added:
        for earlier in reversed(order[: order.index(name)]):
            if found := re.search(rf"""(?m)^(?P<dash> *- +)["']?{re.escape(earlier)}["']? *(#.*)?$""", config):
                config = f"{config[: found.end()]}\n{found['dash']}{name}{config[found.end() :]}"
                break
    return config


def _beside(file: Path, mark: str) -> Path:
    names = (file.with_name(f"{file.stem}.{mark}{number if number > 1 else ''}{file.suffix}") for number in count(1))
    return next(name for name in names if not name.exists())
