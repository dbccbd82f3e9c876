"""The results of a study."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dtrlib import outputs
from dtrlib.cohort import Cohort
from dtrlib.crossval import CrossValidation
from dtrlib.curves import Curves
from dtrlib.diagnostics import Diagnostics
from dtrlib.disclosure import Disclosure
from dtrlib.errors import InputError
from dtrlib.estimators.direct import TreatedProportion
from dtrlib.inputs import Source
from dtrlib.params import Params
from dtrlib.resampling import Bootstrap
from dtrlib.selection import Selection
from dtrlib.weights import Weights


@dataclass(frozen=True, eq=False)
class Strata:
    """Results within groups of people. A stratum too small to describe takes part only in `cv`."""

    sizes: dict[str, int]
    curves: dict[str, dict[str, Curves]]
    """By stratum, then by estimator."""
    thin: dict[str, dict[str, str]]
    """By stratum, the regimes with thin support there."""
    cv: CrossValidation
    """Of a choice for each stratum."""
    common_cv: CrossValidation
    """Of one choice for all, by the same estimator."""


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Every result of one params file. A part that the study does not use is None. Made by `open_study`."""

    path: Path
    overrides: dict[str, Any]
    """With paths relative to the params file."""
    params: Params
    source: Source
    weights: Weights
    diagnostics: Diagnostics
    curves: dict[str, Curves]
    """By estimator."""
    treated: TreatedProportion
    cv: CrossValidation
    selection: Selection | None
    """None when no regime can be followed to the horizon."""
    strata: Strata | None
    fixed_competing: Curves | None
    bootstrap: Bootstrap | None
    disclosure: Disclosure
    featured: list[str]
    """The regimes that are drawn and examined one by one: all of a short list, a spread of a long one."""
    details: dict[str, pd.DataFrame]
    """Tables by name: contrasts, coefficients, balance, bands, and where they apply truncation, robustness, truth."""
    warnings: tuple[str, ...] = ()

    @property
    def cohort(self) -> Cohort:
        return self.weights.cohort

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `dtr run` writes, by name."""
        return {name: self.table(name) for name in self._tables}

    def table(self, name: str) -> pd.DataFrame:
        """One of `tables`, such as 'curves'."""
        if not self.has(name):
            raise InputError(f"This study has no table '{name}'. It has {', '.join(self._tables)}.")
        return self._tables[name].copy()

    def has(self, table: str) -> bool:
        return table in self._tables

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return outputs.tables(self)

    def __repr__(self) -> str:
        return f"Study({self.params.title!r}, {self.cohort!r})\n{self.curves['aj']!r}"
