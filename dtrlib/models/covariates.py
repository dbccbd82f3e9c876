"""A formula's design matrix on the runs of a cohort."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.history import History
from dtrlib.cohorts.levels import without_rare_levels
from dtrlib.models.formulas import Formula


@dataclass(frozen=True, eq=False)
class Covariates:
    """Neighbouring runs of one period that the formula cannot tell apart are one observation: a row of the matrix."""

    matrix: Floats
    names: list[str]
    """Of the matrix's columns."""
    columns: tuple[str, ...]
    """The cohort's columns that the formula uses."""
    observation: Ints
    """Each run's row of the matrix. It means nothing for a run that was not asked for."""
    first: Ints
    """Each observation's first run."""

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        text: str,
        runs: Bools,
        model: str,
        *,
        after_treatment: bool = False,
        apart: Bools | None = None,
    ) -> Self:
        """`model` is what messages call it. Runs marked `apart` are observations by themselves."""
        panel, row = cohort.panel, cohort.panel.runs.row
        formula = Formula(text, cohort.names, ["time"])
        indicators = [cohort.indicators[column] for column in formula.columns if column in cohort.indicators]
        if indicators:
            formula = Formula(" + ".join([text, *(f"`{name}`" for name in indicators)]), cohort.names, ["time"])
        cohort.require(formula.columns, runs, model, after_treatment=after_treatment)

        @cache
        def values(name: str) -> Any:
            if name not in formula.history:
                return cohort.run_values(name)
            call, history = formula.history[name], History.of_runs(panel)
            past = call.evaluate(cohort.run_values, {"time": history.time}, history)
            cohort.require_so_far(call.watched, pd.isna(past) & runs, model)
            return past if np.ndim(past) else np.full(len(row), past)

        begins = (panel.runs.offset == 0) | ~np.roll(runs, 1)
        if apart is not None:
            begins |= apart | np.roll(apart, 1)
        for each in map(values, formula.inputs if panel.steps > 1 else ()):
            codes = each.codes if isinstance(each, pd.Categorical) else each
            begins |= codes != np.roll(codes, 1)
        begins &= runs
        first = np.flatnonzero(begins)
        time = panel.time[row[first]].astype(float)
        matrix, names = formula.matrix(len(first), lambda name: values(name)[first], {"time": time})
        names = without_rare_levels(names, matrix, panel.person[row[first]], cohort.style.fewest_named)

        observation = np.cumsum(begins) - 1
        for name, finite in zip(names, np.isfinite(matrix).T, strict=True):
            if not finite.all():
                column = next((column for column in formula.columns if column in name), cohort.roles["time"])
                problem = f"the term '{name}' is not a finite number at {{value}}. Change the term."
                cohort.refuse(column, runs & ~finite[observation], problem)
        return cls(matrix, names, formula.columns, observation, first)

    def total(self, values: Any) -> Floats:
        """The sum over each observation of a value that is 0 on the runs that were not asked for."""
        return np.add.reduceat(values, self.first, dtype=float)
