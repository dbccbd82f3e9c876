"""`dtr check`: is the input usable, and what is in it?"""

import pandas as pd

from dtrlib.base.errors import TooFewError, noting_warnings
from dtrlib.cohorts.cohort import Cohort
from dtrlib.estimators.diagnostics import diagnose
from dtrlib.expansion.adherence import Adherence
from dtrlib.expansion.regimes import Regime
from dtrlib.studies.inputs import learner, make_weights
from dtrlib.studies.params import Params
from dtrlib.studies.preflight import validate
from dtrlib.weighting.propensity import fit_treatment_model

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
            support = diagnose(make_weights(params, cohort, regimes)).summary()
            support = support[["regime", "compatible", "due", "started", "events", "effective_size", "reason"]]
            verdict = "The input is usable."

    counts = cohort.summary().rename(lambda name: name.replace("_", " ")).map("{:,}".format)
    sections = {"Cohort": counts.to_string(), "Missing values in rows at risk": _missing_values(cohort)}
    if source.prepared:
        sections = {"Entry": _show(source.prepared.flow), "Bad records": _show(source.prepared.dropped)} | sections
    sections["Support (due: the rule said to start; started: and they did)"] = _show(
        support.rename(columns={"reason": "thin support"})
    )
    notes = [
        *source.notes,
        *["The table counts periods from 1. In rules and formulas, `time` counts from 0."] * (cohort.first_time == 1),
    ]
    for title, lines in (("Notes", notes), ("Warnings", noted)):
        if lines:
            sections[title] = "\n".join(f"- {line}" for line in lines)
    return "\n\n".join([*(f"{title}\n{text}" for title, text in sections.items()), verdict])


def _unweighted_support(cohort: Cohort, regimes: list[Regime]) -> pd.DataFrame:
    adherence, panel = Adherence.of(cohort, regimes), cohort.panel
    rows = []
    for index, regime in enumerate(regimes):
        due = adherence.due(index)
        rows.append(
            (regime.name, adherence.compatible(index)[panel.last_row].sum(), due.sum(), panel.treated[due].sum())
        )
    return pd.DataFrame(rows, columns=["regime", "compatible", "due", "started"])


def _missing_values(cohort: Cohort) -> str:
    left = cohort.to_frame().isna().sum()
    table = cohort.filled.set_index("column").join(left[left > 0].rename("still_missing"), how="outer")
    table = table.astype(float).fillna({"missing": table["still_missing"]}).fillna(0).astype(int)
    return _show(table.rename_axis("column").reset_index())


def _show(table: pd.DataFrame) -> str:
    return "none" if table.empty else table.to_string(index=False, max_rows=_MOST_ROWS, float_format="%.0f")
