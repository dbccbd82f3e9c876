"""Drafts a params file from the columns of a table, and says which parts are guesses."""

import json
import keyword
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from dtrlib.base.errors import InputError, noting_warnings
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.validation import ENDINGS
from dtrlib.workbench.command.guess import LAYOUT, Guess, guess_roles, looks_like_a_time, sounds_like
from dtrlib.workbench.command.guess_time import guess_horizon, guess_period
from dtrlib.workbench.data.files.read import read_table
from dtrlib.workbench.data.tables.load import find_imputations, load_table
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.timeline.past_the_stay import FLAG
from dtrlib.workbench.studies.params_file import relative_path
from dtrlib.workbench.studies.yaml_file import parse_value

_MOST_LEVELS = 12
_STARTS_PER_COVARIATE = 10
_MEANINGS = {
    "id": "identifies a person",
    "time": "counts each person's periods, from 0 or from 1",
    "treatment": "is 1 once treatment has started",
    "event": "is 1 in the period of the event whose risk is to be lowered",
    "competing": "is 1 at an event that rules out that event, such as discharge",
    "lost": "is 1 where follow-up ends with the outcome unseen",
}
_MEANINGS_IN_ONE_ROW = {
    "treatment": "is 1 for those who were treated",
    "event": "is 1 if follow-up ended in the event whose risk is to be lowered",
    "competing": "is 1 if it ended in something that rules out that event, such as discharge",
}
_TIMES = {
    "start": "says when a row begins",
    "stop": "says when it ends",
    "started_at": "says when follow-up started",
    "treated_at": "says when treatment started, and is empty for the untreated",
    "ended_at": "says when follow-up ended",
}
NEVER_OR_AT_ONCE = [
    "regimes:",
    "  - name: never",
    "    start_when: false",
    "  - name: at once",
    "    start_when: true",
]


def draft_params(data_file: Path, params_file: Path) -> str:
    """The text of a commented params file, to be saved as `params_file`, for the table in `data_file`."""
    try:
        table = read_table(data_file)
    except InputError as error:
        # No params file exists yet in which to set the key that the message asks for.
        if not (keys := dict.fromkeys(re.findall(r"\bdata\.(encoding|decimal|sheet)\b", str(error)))):
            raise
        return _draft_unread(data_file, params_file, error.problems[0], list(keys))
    lines = _describe_file(data_file, params_file)
    if imputation := find_imputations(table):
        lines += comment("GUESS, from its name: this column numbers multiple imputations.", 2)
        lines.append(f"  imputation: {scalar(imputation)}")
        table = table[table[imputation] == table[imputation].max()].drop(columns=imputation)
        table = table.drop(columns=[".id", "_mi_id", "_mi_miss"], errors="ignore")
    guesses = guess_roles(table)
    roles = {role: guess.column for role, guess in guesses.items() if guess.column}
    period = None if "time" in guesses else guess_period(table, roles) if roles.keys() & {"start", "ended_at"} else 1
    horizon, incomplete = guess_horizon(table, roles, period)

    if "time" in guesses and guesses["time"].reason != LAYOUT:
        advice = (
            "TO DO: no column counts each person's rows in turn. For intervals, give data.start_stop in place of "
            "`time`. For one row a person, give data.one_row, with the times of treatment and of the end of follow-up."
        )
        lines += comment(advice, 2)
    lines += _describe_roles(table, guesses, period)
    if incomplete:
        advice = (
            f"TO DO: follow-up ends before the horizon with no event for {incomplete:,} people. If they were lost to "
            "follow-up, remove the # from the next line and from loss_model."
        )
        lines += [*comment(advice, 2), "  # incomplete: lost"]
    lines += ["", "# GUESS: the number of periods for which to follow people.", f"horizon: {horizon}", ""]

    doubtful = {name for guess in guesses.values() for name in guess.columns} | {FLAG}
    doubtful |= {"period"} - set(table.columns)  # Cutting adds it.
    try:
        with noting_warnings():
            cohort = _build_cohort(table, roles, period, horizon)
    except InputError:
        covariates = [name for name in table.columns if name not in doubtful]
        lines += _describe_blank_analysis(covariates)
    else:
        lines += _describe_analysis(cohort, doubtful, roles, incomplete=incomplete > 0)
    lines += ["", "# The doubly robust estimator picks the best rule. For the paper's own analysis, set it to aj."]
    lines += ["dr: {times: []}  # only the horizon", "cv:", "  estimator: dr"]
    for name in [name for name in table.columns if sounds_like("fold", name)][:1]:
        lines += ["  # GUESS: this column assigns people to folds. Without it, folds are drawn at random."]
        lines += [f"  fold_column: {scalar(name)}"]
    return "\n".join(lines) + "\n"


def _describe_file(data_file: Path, params_file: Path) -> list[str]:
    return [
        *comment(f"Drafted from {data_file.name}. Check each GUESS, settle each TO DO, then run `dtr check` on it."),
        f"title: {scalar(f'When to start treatment ({data_file.stem})')}",
        "",
        "data:",
        f"  path: {scalar(relative_path(data_file, params_file.resolve().parent))}",
    ]


def _draft_unread(data_file: Path, params_file: Path, problem: str, keys: list[str]) -> str:
    """A draft with every role blank, for a file that cannot be read until these keys are set."""
    lines = [
        *_describe_file(data_file, params_file),
        *comment(f"TO DO: {problem}", 2),
        *(f"  {key}:" for key in keys),
        *_describe_roles(pd.DataFrame(), {"event": Guess()}, None),
        "",
        "# TO DO: the number of periods for which to follow people.",
        "horizon:",
        "",
        *_describe_blank_analysis([]),
    ]
    return "\n".join(lines) + "\n"


def _build_cohort(table: pd.DataFrame, roles: dict[str, str], period: float | None, horizon: int) -> Cohort:
    keys: dict[str, Any] = {role: name for role, name in roles.items() if role in _MEANINGS}
    if period:
        times = {role: name for role, name in roles.items() if role not in _MEANINGS}
        keys["start_stop" if "start" in roles else "one_row"] = times | {"period": period}
    try:
        data = Data.model_validate({**keys, "path": table.attrs["source"], "incomplete": "lost"})
    except ValidationError:
        raise InputError("A time is still to be named.") from None
    loaded = load_table(data, horizon, table=table)
    found: dict[str, Any] = loaded.roles
    return Cohort(loaded.table, **found, horizon=horizon, incomplete="lost", steps_per_period=loaded.steps)


def _describe_roles(table: pd.DataFrame, guesses: dict[str, Guess], period: float | None) -> list[str]:
    lines, one_row = [], "ended_at" in guesses
    optional = {"competing", "lost", *(("id", "treatment") if one_row else ())}
    for role, meaning in (_MEANINGS | (_MEANINGS_IN_ONE_ROW if one_row else {})).items():
        guess = guesses.get(role, Guess())
        if role == "time" and period:
            rows, key = ("each row is a person", "one_row") if one_row else ("the rows are intervals", "start_stop")
            lines += [
                *comment(f"GUESS: {rows}, and follow-up will be cut into periods of this length.", 2),
                f"  {key}:",
            ]
            lines.append(f"    period: {period:.10g}")
            for time in filter(guesses.__contains__, _TIMES):
                lines += describe_role(time, _TIMES[time], guesses[time], 4)
        elif guess.columns or role not in optional:
            lines += describe_role(role, meaning, guess, 2, optional=role in optional)
    if not guesses["event"].column:
        for name in table.columns:
            if sounds_like("outcome", name) and 2 <= table[name].nunique() <= _MOST_LEVELS:
                codes = ", ".join(sorted(map(str, table[name].dropna().unique())))
                lines += comment(f"Or remove `event`, and say what the codes of {name} mean: {codes}.", 2)
                lines.append(f"  # outcome: {{column: {scalar(name)}, event: [], competing: [], no_event: []}}")
    return lines


def describe_role(role: str, meaning: str, guess: Guess, indent: int, *, optional: bool = False) -> list[str]:
    key = f"{' ' * indent}{role}:"
    if guess.column:
        return [
            *comment(f"GUESS, from {guess.reason}: this column {meaning}.", indent),
            f"{key} {scalar(guess.column)}",
        ]
    options = f" It may be {' or '.join(guess.columns)}." if guess.columns else ""
    return [*comment(f"TO DO: name the column that {meaning}{', if there is one' * optional}.{options}", indent), key]


def _describe_blank_analysis(covariates: list[str]) -> list[str]:
    listing = f" The columns are {', '.join(covariates)}." if covariates else ""
    return [
        "# TO DO: add the rules to compare, such as `start_when: ph < x` with `grid: {x: [7.1, 7.2]}`.",
        *NEVER_OR_AT_ONCE,
        "",
        "weights:",
        *comment(f"TO DO: add what drives both treatment and outcome.{listing}", 2),
        "  treatment_model:",
    ]


def _describe_analysis(cohort: Cohort, doubtful: set[str], roles: dict[str, str], *, incomplete: bool) -> list[str]:
    lost, one_row = "lost" in roles, "ended_at" in roles
    names = [name for name in cohort.columns if name not in {*doubtful, *cohort.roles.values()}]
    objections = {name: _objection(cohort, name, everywhere=lost or incomplete) for name in names}
    # Beside the times of treatment and of the end, another time is that of something after entry.
    objections |= {name: "it is a time, and may look ahead" for name in names if one_row and looks_like_a_time(name)}
    usable = [name for name in names if not objections[name]]
    room = max(5, int(cohort.summary()["starts"]) // _STARTS_PER_COVARIATE)
    ranked = sorted(usable, key=lambda name: -abs(_contrast(cohort, name)))
    objections |= dict.fromkeys(ranked[room:], "too few starts for more terms")
    terms = ["time"] * (cohort.horizon > 1) + [term(name) for name in usable if not objections[name]] or ["1"]

    lines = [*_describe_regimes(cohort, ranked[:room]), "", "weights:"]
    lines += comment(
        "GUESS: the usable columns. Keep what drives both treatment and outcome, and only what is known when a period "
        "starts. The data cannot tell which those are.",
        2,
    )
    lines += [line for name, why in objections.items() if why for line in comment(f"Left out: {name} ({why}).", 2)]
    lines.append(f"  treatment_model: {scalar(' + '.join(terms))}")
    if lost or incomplete:
        lines.append("  # GUESS: the same, for loss to follow-up.")
        formula = " + ".join([*terms, term(cohort.roles["treatment"])])
        lines.append(f"  {'' if lost else '# '}loss_model: {scalar(formula)}")
    return lines


def _objection(cohort: Cohort, name: str, *, everywhere: bool) -> str | None:
    """Why a column should stay out of the drafted models, which need it on the deciding rows or `everywhere`."""
    if sounds_like("fold", name) or sounds_like("id", name):
        return "it looks like a label"
    if any(sounds_like(role, name) for role in ("future", "outcome", *ENDINGS)) or cohort.foretells(name):
        return "it may look ahead"
    rows = cohort.panel.deciding | everywhere
    values = pd.Series(cohort.values(name))[rows]
    if values.isna().any():
        return "missing values or text among numbers; see data.missing"
    if values.nunique() < 2:
        return "it never varies"
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "too many levels" if values.nunique() > _MOST_LEVELS else None
    follow_up = np.bincount(cohort.panel.person)[cohort.panel.person]
    for other, objection in ((cohort.panel.time, "it repeats time"), (follow_up, "it may look ahead")):
        if np.ptp(other[rows]) and abs(np.corrcoef(values.rank(), pd.Series(other[rows]).rank())[0, 1]) > 0.98:
            return objection
    return None


def _contrast(cohort: Cohort, name: str) -> float:
    """How a column correlates with starting treatment. For levels, which have no direction, the strongest one's."""
    deciding = cohort.panel.deciding
    values, starts = cohort.values(name)[deciding], cohort.panel.treated[deciding]
    columns = pd.get_dummies(values).to_numpy(float).T if isinstance(values, pd.Categorical) else [values]
    varying = [column for column in columns if np.ptp(column) and starts.any() and not starts.all()]
    return max((float(np.corrcoef(column, starts)[0, 1]) for column in varying), key=abs, default=0.0)


def _describe_regimes(cohort: Cohort, ranked: list[str]) -> list[str]:
    starts = cohort.panel.deciding & cohort.panel.treated
    for name in ranked if starts.any() else ():
        values = cohort.values(name)
        if isinstance(values, pd.Categorical) or np.array_equal(values, values[cohort.panel.person], equal_nan=True):
            continue
        quartiles = np.quantile(values[starts], [0.25, 0.5, 0.75])
        thresholds = list(dict.fromkeys(f"{float(f'{value:.3g}'):.10g}" for value in quartiles))
        if len(np.unique(values[cohort.panel.deciding])) > 2 and len(thresholds) > 1:
            sign, key = ">" if _contrast(cohort, name) > 0 else "<", "y" if name.lower() == "x" else "x"
            label = re.sub("[{}]", "", name) + f" {sign} {{{key}}}"
            return [
                *comment(
                    f"GUESS, only an example: of the numbers that change over time, {name} goes most with starting "
                    "treatment, and these are its quartiles at the starts. Write the rules that you want to compare."
                ),
                "regimes:",
                f"  - name: {scalar(label)}",
                f"    start_when: {scalar(f'{term(name)} {sign} {key}')}",
                f"    grid: {{{key}: [{', '.join(thresholds)}]}}",
            ]
    lines = ["# GUESS, only an example. Write the rules that you want to compare.", *NEVER_OR_AT_ONCE]
    if starts.any() and (grace := int(np.median(cohort.panel.time[starts]))):
        lines[-2:] = [f"  - name: within {grace + 1} periods", lines[-1], f"    grace: {grace}", "    timing: uniform"]
    return lines


def term(name: str) -> str:
    reserved = keyword.iskeyword(name.lower()) or name.lower() in ("time", "regime", "true", "false")
    return name if name.isidentifier() and not reserved else f"`{name}`"


def scalar(text: str) -> str:
    """`text` as YAML, in quotes unless it reads back the same without."""
    bare = re.fullmatch(r"[\w./][\w .+<>/()-]*", text) and parse_value(text) == text
    return text if bare else json.dumps(text, ensure_ascii=False)


def comment(text: str, indent: int = 0) -> list[str]:
    prefix = " " * indent + "# "
    return textwrap.wrap("".join(filter(str.isprintable, text)), 110, initial_indent=prefix, subsequent_indent=prefix)
