"""A formula's design matrix on the spells of a cohort."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.levels import without_rare_levels
from dtrlib.expansion.history import History
from dtrlib.models.formulas import Formula


@dataclass(frozen=True, eq=False)
class Covariates:
    """Neighbouring spells of one period that the formula cannot tell apart are a run, and share a row of the matrix."""

    matrix: Floats
    names: list[str]
    """Of the matrix's columns."""
    columns: tuple[str, ...]
    """The cohort's columns that the formula uses."""
    run: Ints
    """Each spell's row of the matrix. It means nothing for a spell that was not asked for."""
    first: Ints
    """Each run's first spell."""

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        text: str,
        spells: Bools,
        model: str,
        *,
        after_treatment: bool = False,
        apart: Bools | None = None,
    ) -> Self:
        """`model` is what messages call it. Spells marked `apart` are runs by themselves."""
        panel, row = cohort.panel, cohort.panel.spells.row
        formula = Formula(text, cohort.columns, ["time"])
        indicators = [cohort.indicators[column] for column in formula.columns if column in cohort.indicators]
        if indicators:
            formula = Formula(" + ".join([text, *(f"`{name}`" for name in indicators)]), cohort.columns, ["time"])
        cohort.require(formula.columns, spells, model, after_treatment=after_treatment)

        @cache
        def values(name: str) -> Any:
            if name not in formula.history:
                return cohort.spell_values(name)
            history = History(panel.time, panel.row_before)
            past = formula.history[name].evaluate(cohort.values, {"time": panel.time}, history)
            return past[row] if np.ndim(past) else np.full(len(row), past)

        begins = (panel.spells.offset == 0) | ~np.roll(spells, 1)
        if apart is not None:
            begins |= apart | np.roll(apart, 1)
        for each in map(values, formula.inputs if panel.steps > 1 else ()):
            codes = each.codes if isinstance(each, pd.Categorical) else each
            begins |= codes != np.roll(codes, 1)
        begins &= spells
        first = np.flatnonzero(begins)
        time = panel.time[row[first]].astype(float)
        matrix, names = formula.matrix(len(first), lambda name: values(name)[first], {"time": time})
        names = without_rare_levels(names, matrix, panel.person[row[first]], cohort.style.fewest_named)

        run = np.cumsum(begins) - 1
        for name, finite in zip(names, np.isfinite(matrix).T, strict=True):
            if not finite.all():
                column = next((column for column in formula.columns if column in name), cohort.roles["time"])
                problem = f"the term '{name}' is not a finite number at {{value}}. Change the term."
                cohort.refuse(column, spells & ~finite[run], problem)
        return cls(matrix, names, formula.columns, run, first)

    def total(self, values: Any) -> Floats:
        """The sum over each run of a value that is 0 on the spells that were not asked for."""
        return np.add.reduceat(values, self.first, dtype=float)
