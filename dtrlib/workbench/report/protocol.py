"""The protocol's page: how it gets its design, and the tables that only it shows."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from dtrlib.display import code
from dtrlib.display.tables import Table, table
from dtrlib.display.words import Words, capital, number
from dtrlib.workbench.report.chapter import settle
from dtrlib.workbench.site import display, keeper
from dtrlib.workbench.site.book import CONFIG, Book, packaged_book
from dtrlib.workbench.studies.design import Design, open_design
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import load_params

PAGE = Path("chapters/protocol.qmd")


def open_protocol(params: str, overrides: Mapping[str, Any] | None = None, **parameters: Any) -> Design:
    """Like a chapter's `begin`, but nothing is estimated."""
    file, settings = settle(params, overrides, parameters)
    ticket = os.environ.get(keeper.TICKET)
    design: Design | None = keeper.get(ticket, key(load_params(file, settings))) if ticket else None
    if ticket and design is None:
        display.notice("This page shows another plan", "Its parameters were edited. The downloads follow the params.")
    return design or open_design(file, settings)


def key(params: Params) -> str:
    """Under which the keeper holds a design."""
    return f"design {params.model_dump_json()}"


def write_book(study_book: Book, target: Path) -> None:
    """A book of the one page. A study folder that has none takes the packaged one."""
    book = study_book if (study_book.root / PAGE).is_file() else Book.read(packaged_book())
    book.copy(target)
    (target / PAGE).replace(target / "index.qmd")
    contents = {name: value for name, value in book.config["book"].items() if name != "appendices"}
    config = book.config | {"book": contents | {"chapters": ["index.qmd"]}}
    (target / CONFIG).write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")


def flow_table(flow: pd.DataFrame, words: Words) -> Table:
    """From a source's `flow`. Unlike the flow diagram, it stops at time zero."""
    steps = ["In the data", *(f"Excluded: {step}" for step in flow["step"].iloc[1:]), "Eligible"]
    kinds = {"": words.individuals[1], "_trials": words.people} if words.individuals else {"": words.people}
    columns = {"Step": steps}
    for suffix, title in kinds.items():
        first, last = map(words.count, flow[f"remaining{suffix}"].iloc[[0, -1]])
        columns[capital(title)] = [first, *words.parts(flow[f"excluded{suffix}"].iloc[1:]), last]
    return table(columns)


def balance_table(differences: Mapping[str, pd.DataFrame], words: Words) -> Table:
    """From each regime's `imbalance`."""
    sizes = {name: each.abs() for name, each in differences.items() if len(each)}
    columns = {
        "Rule": map(words.regime, sizes),
        "Least balanced after weighting": [code.term(each["after"].idxmax(), words) for each in sizes.values()],
        "Largest before": [number(each["before"].max(), 3) for each in sizes.values()],
        "Largest after": [number(each["after"].max(), 3) for each in sizes.values()],
    }
    return table(columns, text_columns=2, note="In standard deviations, averaged over time.")
