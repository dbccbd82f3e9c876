"""The Sequential Organ Failure Assessment (Vincent et al. 1996): 0 to 4 points for each of six organs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from dtrlib.base.arrays import Floats, Ints
from dtrlib.workbench.data.durations import HOUR
from dtrlib.workbench.data.records.kdigo import hourly_urine
from dtrlib.workbench.data.records.moments import NEVER, Series, as_decimal, moment, stay_of
from dtrlib.workbench.data.records.spans import Lasting
from dtrlib.workbench.data.records.variable_schema import GCS_PARTS

FIO2_HOLDS = 4 * HOUR
GCS_HOLDS = 6 * HOUR
# In mcg/kg/min, the rates above which an infusion gives each number of points.
DRUGS: dict[str, dict[int, float]] = {
    "dobutamine": {2: 0},
    "dopamine": {2: 0, 3: 5, 4: 15},
    "epinephrine": {3: 0, 4: 0.1},
    "norepinephrine": {3: 0, 4: 0.1},
}

Sources = Mapping[str, Series]


@dataclass(frozen=True)
class Points:
    """What an organ scores at each measurement, and under each infusion until its next record."""

    measured: tuple[Series, ...]
    infused: tuple[Series, ...] = ()

    @property
    def moments(self) -> Ints:
        return np.concatenate([it.moments for it in (*self.measured, *self.infused)])

    def worst(self, after: Ints, until: Ints) -> Floats:
        """The most points in each window; NaN if nothing is known."""
        within = [it.reduce(np.maximum, after, until) for it in (*self.measured, *self.infused)]
        return np.fmax.reduce(within + [_latest(it, after) for it in self.infused])


def score(organ: str, sources: Sources) -> Points:
    match organ:
        case "respiration":
            ratio = pf_ratios(sources["pao2"], sources["fio2"])
            most = np.where(_latest(sources["ventilation"].running(0), ratio.moments) > 0, 4, 2)
            points = _count(ratio, np.less, 400, 300, 200, 100)
            return Points((Series(points.moments, np.minimum(points.values, most)),))
        case "coagulation":
            return Points((_count(sources["platelets"], np.less, 150, 100, 50, 20),))
        case "liver":
            return Points((_count(sources["bilirubin"], np.greater_equal, 1.2, 2, 6, 12),))
        case "cardiovascular":
            infused = tuple(_infusion(sources[drug], above) for drug, above in DRUGS.items())
            return Points((_count(sources["map"], np.less, 70),), infused)
        case "cns":
            return Points((_count(sources["gcs"] if "gcs" in sources else _gcs(sources), np.less, 15, 13, 10, 6),))
        case _:
            flow = hourly_urine(sources["urine"], 24)
            daily = Series(flow.moments, as_decimal(24 * flow.values)).select(~np.isnan(flow.values))
            by_creatinine = _count(sources["creatinine"], np.greater_equal, 1.2, 2, 3.5, 5)
            return Points((by_creatinine, _count(daily, np.less, 500, 500, 500, 200)))


def pf_ratios(pao2: Series, fio2: Series) -> Series:
    """Each PaO2 over the latest FiO2, a fraction, of the 4 hours up to it. Without one it has no ratio."""
    fraction = fio2.last(pao2.moments - FIO2_HOLDS - 1, pao2.moments)
    known = fraction > 0
    return Series(pao2.moments[known], as_decimal(pao2.values[known] / fraction[known]))


def _count(records: Series, passes: Callable[..., np.ndarray], *limits: float) -> Series:
    """A point for each limit that a record passes."""
    return Series(records.moments, passes(records.values[:, None], limits).sum(axis=1, dtype=float))


def _infusion(rates: Series, above: dict[int, float]) -> Series:
    """The points of the highest rate that is running."""
    if not isinstance(rates, Lasting):
        points = np.max([points * (rates.values > rate) for points, rate in above.items()], axis=0)
        return Series(rates.moments, points.astype(float))
    levels = {points: rates.running(rate) for points, rate in above.items()}
    now = np.unique(np.concatenate([it.moments for it in levels.values()]))
    return Series(now, np.max([points * (_latest(it, now) > 0) for points, it in levels.items()], axis=0).astype(float))


def _gcs(sources: Sources) -> Series:
    """The sum at each assessment. A verbal score of 0 marks the intubated, who cannot be assessed."""
    now = np.unique(np.concatenate([sources[name].moments for name in GCS_PARTS]))
    parts = {
        name: np.nan_to_num(sources[name].last(now - GCS_HOLDS, now), nan=normal) for name, normal in GCS_PARTS.items()
    }
    return Series(now, np.sum(list(parts.values()), axis=0)).select(parts["gcs_verbal"] > 0)


def _latest(records: Series, now: Ints) -> Floats:
    return records.last(moment(stay_of(now), -NEVER), now)
