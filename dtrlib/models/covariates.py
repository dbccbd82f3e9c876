"""A formula's design matrix on the runs of a cohort."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.matrices import Matrix, extremes
from dtrlib.base.packed import blocks
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.history import History
from dtrlib.cohorts.levels import without_rare_levels
from dtrlib.models.formulas import Formula


@dataclass(frozen=True, eq=False)
class Covariates:
    """Neighbouring runs of one period that the formula cannot tell apart are one observation: a row of the matrix."""

    matrix: Matrix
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
        def looked_back(name: str) -> Any:
            call, history = formula.history[name], History.of_runs(panel)
            past = call.evaluate(cohort.run_values, {"time": history.time}, history)
            cohort.require_so_far(call.watched, pd.isna(past) & runs, model)
            return past if np.ndim(past) else np.full(len(row), past)

        def values(name: str, some: Any = slice(None)) -> Any:
            return looked_back(name)[some] if name in formula.history else cohort.run_values(name, some)

        begins = (panel.runs.offset == 0) | ~np.roll(runs, 1)
        if apart is not None:
            begins |= apart | np.roll(apart, 1)
        for each in map(values, formula.inputs if panel.steps > 1 else ()):
            codes = each.codes if isinstance(each, pd.Categorical) else each
            begins |= codes != np.roll(codes, 1)
        begins &= runs
        first, observation = np.flatnonzero(begins).astype(row.dtype), np.cumsum(begins, dtype=row.dtype) - 1
        time, person = (panel.runs.of_rows(each)[begins] for each in (panel.time, panel.person))
        matrix, names = formula.matrix(len(first), lambda name, rows: values(name, first[rows]), {"time": time})
        names = without_rare_levels(names, matrix, person, cohort.style.fewest_named)

        for place in np.flatnonzero(~np.isfinite(extremes(matrix)).all(axis=0)):
            finite = np.concatenate([np.isfinite(matrix[rows][:, place]) for rows in blocks(len(matrix))])
            column = next((column for column in formula.columns if column in names[place]), cohort.roles["time"])
            problem = f"the term '{names[place]}' is not a finite number at {{value}}. Change the term."
            cohort.refuse(column, runs & ~finite[observation], problem)
        return cls(matrix, names, formula.columns, observation, first)

    def total(self, steps: Ints) -> Ints:
        """The sum over each observation of a count of steps that is 0 on the runs that were not asked for."""
        return np.add.reduceat(steps, self.first, dtype=steps.dtype)
