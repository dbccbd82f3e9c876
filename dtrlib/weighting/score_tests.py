"""The events that a model expects in groups of the steps at risk, and the score test for adding those groups to it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints, ratio
from dtrlib.base.packed import blocks
from dtrlib.base.parallel import side_by_side
from dtrlib.cohorts.cohort import Cohort
from dtrlib.models.chances import PooledLogistic
from dtrlib.weighting.propensity import Propensity

GROUPS = 5
_SAMPLE = 50_000


class Sorting(NamedTuple):
    by: str
    kind: str
    values: Callable[[Ints], Any] | None
    """On some runs. None stands for the fitted chance."""


class AtRisk(NamedTuple):
    """Some of the runs in which a model's event could happen."""

    run: Ints
    observation: Ints
    chance: Floats
    happened: Floats
    expected: Floats

    def by(self, sorting: Sorting) -> Any:
        return sorting.values(self.run) if sorting.values else self.chance


class Tally(NamedTuple):
    """All but `imbalance` have a row for each group that anyone is in."""

    seen: Floats
    expected: Floats
    variance: Floats
    overlap: Floats
    """The covariance of the group's events with the model's score."""
    ends: Floats
    imbalance: float


@dataclass(frozen=True, eq=False)
class Expectations:
    cohort: Cohort
    propensity: Propensity

    @property
    def kinds(self) -> list[Ints]:
        """Each run's observation; for a loss, in its steps and just after them."""
        return [each for each in (self.propensity.during, self.propensity.after) if each is not None]

    @cached_property
    def sample(self) -> AtRisk:
        """Evenly spaced among them all."""
        counts = [np.count_nonzero(kind[runs] >= 0) for kind, runs in self._blocks]
        apart, before = sum(counts) // _SAMPLE + 1, np.cumsum(counts) - counts
        some = (
            self._on(kind, runs.start + np.flatnonzero(kind[runs] >= 0)[-earlier % apart :: apart])
            for (kind, runs), earlier in zip(self._blocks, before, strict=True)
        )
        return AtRisk(*map(np.concatenate, zip(*some, strict=True)))

    def cuts(self, values: Floats) -> Floats:
        """From the values of `sample`, the bounds of ranges that expect about as many events each."""
        expected = pd.Series(self.sample.expected).groupby(values).sum()
        fifth = np.floor(GROUPS * ratio(expected.cumsum() - expected / 2, expected.sum())).clip(max=GROUPS - 1)
        return expected.index[1:][np.diff(fifth) > 0].to_numpy(dtype=float)

    def tallies(self, sortings: list[Sorting]) -> tuple[list[Tally], float]:
        """By the levels of each sorting, or by its ranges. Missing values are a group too.

        With them comes the design effect: how many times over the sequential trials count one event.
        """
        cohort, groupings = self.cohort, [_Grouping.of(self, each) for each in sortings]
        parts, by_trial, tallies = [], np.zeros(cohort.n_people), []
        for person, residual, sums in side_by_side(
            partial(self._sums, groupings), self._blocks, len(self.kinds[0]), light=True
        ):
            np.add.at(by_trial, person, residual)
            parts.append(sums)
        for each in zip(*parts, strict=True):
            by_group, moments, lowest, highest = map(np.array, zip(*each, strict=True))
            table, ends = by_group.sum(axis=0), np.column_stack([lowest.min(axis=0), highest.max(axis=0)])
            present = table[:, 0] > 0
            seen, expected, variance = table[present, 1:4].T
            imbalance = _imbalance(moments.sum(axis=0))
            tallies.append(Tally(seen, expected, variance, table[present, 4:], ends[present], imbalance))
        by_person = np.bincount(cohort.individual, by_trial)
        return tallies, max(1.0, float(ratio(by_person @ by_person, by_trial @ by_trial)))

    def test(self, tally: Tally, design_effect: float) -> float:
        from scipy.special import chdtrc

        covariance, excess = np.diag(tally.variance), tally.seen - tally.expected
        if isinstance(model := self.propensity.model, PooledLogistic):
            covariance -= tally.overlap @ model.covariance @ tally.overlap.T
        freedom = np.count_nonzero(np.linalg.eigvalsh(covariance) > 1e-6 * tally.variance.sum())
        # One more in each variance keeps a group that expects next to nothing from failing by a single event.
        statistic = excess @ np.linalg.solve(covariance + np.eye(len(excess)), excess)
        return float(chdtrc(max(freedom, 1), statistic / design_effect))

    @property
    def _blocks(self) -> list[tuple[Ints, slice]]:
        return [(each, runs) for each in self.kinds for runs in blocks(len(each))]

    def _in_block(self, block: tuple[Ints, slice]) -> AtRisk:
        kind, runs = block
        return self._on(kind, runs.start + np.flatnonzero(kind[runs] >= 0))

    def _on(self, kind: Ints, run: Ints) -> AtRisk:
        panel, propensity, observation = self.cohort.panel, self.propensity, kind[run].astype(np.intp)
        assert propensity.model
        trials, chance = panel.runs.length[run].astype(float), propensity.fitted[observation]
        trials = trials if propensity.name == "loss" else np.minimum(trials, panel.open_steps(run))
        return AtRisk(
            run, observation, chance, trials * propensity.model.observations.happened[observation], trials * chance
        )

    def _sums(self, groupings: list["_Grouping"], block: tuple[Ints, slice]) -> tuple[Ints, Floats, list[Any]]:
        part, model = self._in_block(block), self.propensity.model
        variance = part.expected * (1 - part.chance)
        overlap = model.design.at(part.observation) * variance if isinstance(model, PooledLogistic) else ()
        amounts = np.column_stack([np.ones_like(variance), part.happened, part.expected, variance, *overlap])
        person = self.cohort.panel.person[self.cohort.panel.runs.row[part.run]]
        return person, part.happened - part.expected, [each.sums(part, amounts) for each in groupings]


@dataclass(frozen=True)
class _Grouping:
    sorting: Sorting
    size: int
    cuts: Floats
    centre: float
    """Near the middle of the values, so that their squares lose no precision."""

    @classmethod
    def of(cls, fit: Expectations, sorting: Sorting) -> "_Grouping":
        if isinstance(values := fit.sample.by(sorting), pd.Categorical):
            return cls(sorting, len(values.categories) + 1, np.empty(0), 0)
        known = values[np.isfinite(values)]
        return cls(sorting, GROUPS + 1, fit.cuts(values), float(np.median(known)) if len(known) else 0)

    def sums(self, part: AtRisk, amounts: Floats) -> tuple[Floats, ...]:
        """The amounts by group; the moments of the values; and for calibration each group's lowest and highest."""
        from scipy.sparse import csc_array

        values, moments = part.by(self.sorting), np.zeros((2, 3))
        ends = np.full((2, self.size), [[np.inf], [-np.inf]])
        if isinstance(values, pd.Categorical):
            group = values.codes + 1
        else:
            group, centred = np.zeros(len(values), np.int8), values - self.centre
            for cut in self.cuts:
                group += (values >= cut).view(np.int8)
            weights = part.happened, part.expected
            if not (known := np.isfinite(values)).all():
                group[np.isnan(values)] = GROUPS
                centred, weights = centred[known], (part.happened[known], part.expected[known])
            moments = np.array([(each.sum(), each @ centred, (each * centred) @ centred) for each in weights])
            if self.sorting.kind == "calibration":
                np.minimum.at(ends[0], group.astype(np.intp), values)
                np.maximum.at(ends[1], group.astype(np.intp), values)
        layout = group.astype(np.int32), np.arange(len(group) + 1, dtype=np.int32)
        return csc_array((np.ones(len(group)), *layout), (self.size, len(group))) @ amounts, moments, *ends


def _imbalance(moments: Floats) -> float:
    """From the total, sum and sum of squares of the values where events happened, and where they were expected."""
    (_, seen, _), (_, expected, square) = ratio(moments, moments[:, :1])
    spread = np.sqrt(max(square - expected**2, 0))
    return float(ratio((seen - expected) * (moments[0, 0] > 0), spread, empty=np.nan))
