"""`dtr check`: is the input usable, and what is in it?"""

import numpy as np
import pandas as pd

from dtrlib.base.errors import TooFewError, noting_warnings
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.panel import NEVER
from dtrlib.estimators.diagnostics import CALLS, diagnose
from dtrlib.expansion.adherence import Adherence
from dtrlib.expansion.regimes import Regime
from dtrlib.weighting.propensity import fit_treatment_model
from dtrlib.workbench.data.durations import as_duration, seconds
from dtrlib.workbench.data.files.codes import describe_values
from dtrlib.workbench.studies.inputs import Source, learner, make_weights, require_rule_sources
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.preflight import validate

_MOST_ROWS = 40


def check(params: Params) -> str:
    """Describe the cohort and the regimes' support, or raise one error with every problem that can be found."""
    with noting_warnings() as noted:
        source, cohort, regimes = validate(params)
        try:
            # By itself first, because among the problems of the weights "too few" loses its type.
            models = params.weights
            fit_treatment_model(cohort, models.treatment_model, learner(models.treatment_learner), params.seed)
        except TooFewError as error:
            noted.append(f"{error} `dtr run` will refuse them.")
            support, verdict = _unweighted_support(cohort, regimes), "The input is sound, but too small to analyse."
        else:
            require_rule_sources(params, source, cohort)
            support = diagnose(make_weights(params, cohort, regimes)).summary()
            calls = [name for names in CALLS.values() for name in names[:2] if name in support]
            support = support[["regime", "compatible", *calls, "events", "effective_size", "reason"]]
            verdict = "The input is usable."

    counts = cohort.summary()
    if "individuals" in counts:
        counts = pd.concat([counts[["individuals"]], counts.drop("individuals")])
        counts = counts.rename({"individuals": "people", "people": "person-trials"})
    counts = counts.rename(lambda name: name.replace("_", " ")).map("{:,}".format)
    sections = {} if source.flow is None else {"Entry": _show(source.flow)}
    if source.prepared:
        sections["Bad records"] = _show(source.prepared.dropped)
        sections["Records"] = _show(pd.DataFrame(source.prepared.survey), most=None)
    rows, made = cohort.to_frame(), ["period"] if "length" in cohort.roles else []
    sections |= {
        "Cohort": counts.to_string(),
        "Step": _step(params, cohort.steps_per_period),
        "Values in rows at risk": _values(
            rows.drop(columns=[*cohort.roles.values(), *made, *{*cohort.names} - {*cohort.columns}], errors="ignore")
        ),
        "Missing values in rows at risk": _missing_values(cohort, rows),
    }
    sections["Support (due: the rule said to start; started: and they did)"] = _show(
        support.rename(columns={"reason": "thin support"})
    )
    for title, lines in (("Notes", _notes(source, cohort)), ("Warnings", noted)):
        if lines:
            sections[title] = "\n".join(f"- {line}" for line in lines)
    return "\n\n".join([*(f"{title}\n{text}" for title, text in sections.items()), verdict])


def _step(params: Params, steps: int) -> str:
    within = f"{steps:,} steps to a period" if steps > 1 else "1 step to a period"
    if params.records:
        return f"{as_duration(seconds(params.records.period) // steps)} ({within} of {params.records.period})"
    if params.data.clock_key:
        period, unit = params.data.clock.length, " days" * isinstance(params.data.clock.period, str)
        return f"{period / steps:g}{unit} ({within} of {period:g}{unit})"
    return f"A row of the table ({within})"


def _notes(source: Source, cohort: Cohort) -> list[str]:
    notes = list(source.notes)
    if cohort.first_time:
        notes.append(f"The table counts time from {cohort.first_time:g}. In rules and formulas, `time` counts from 0.")
    return notes


def _values(covariates: pd.DataFrame) -> str:
    def count(column: pd.Series) -> pd.Series:
        return column.astype(float if pd.api.types.is_numeric_dtype(column) else object).value_counts()

    described = [{"column": name, **describe_values(count(column))} for name, column in covariates.items()]
    return _show(pd.DataFrame(described), most=None)


def _unweighted_support(cohort: Cohort, regimes: list[Regime]) -> pd.DataFrame:
    rows = [
        (regime.name, np.sum(each.deviates == NEVER), len(each.due), cohort.panel.treated[each.due].sum())
        for regime, each in zip(regimes, Adherence.of_each(cohort, regimes)[:-1], strict=True)
    ]
    return pd.DataFrame(rows, columns=["regime", "compatible", "due", "started"])


def _missing_values(cohort: Cohort, rows: pd.DataFrame) -> str:
    left = rows.isna().sum()
    table = cohort.filled.set_index("column").join(left[left > 0].rename("still_missing"), how="outer")
    table = table.astype(float).fillna({"missing": table["still_missing"]}).fillna(0).astype(int)
    return _show(table.rename_axis("column").reset_index())


def _show(table: pd.DataFrame, most: int | None = _MOST_ROWS) -> str:
    return "none" if table.empty else table.to_string(index=False, max_rows=most, float_format="%.0f")
