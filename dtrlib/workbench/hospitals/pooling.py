"""The results of one study in several hospitals, from their exports alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import InputError
from dtrlib.base.parallel import single_threaded
from dtrlib.base.results import OBSERVED, Result, risk_interval
from dtrlib.estimators.estimate import Estimate
from dtrlib.inference import sites
from dtrlib.inference.choosing import Interval, choose, contrast
from dtrlib.workbench.hospitals.schema import Export, Question

Key = tuple[str, str, int]
"""An estimator, an outcome and a time."""

DESCRIPTIONS = {
    "primary": "The headline contrast: the risk difference and risk ratio at the horizon",
    "curves": "The pooled risk of each outcome by regime, estimator and time",
    "contrasts": "Pooled risk differences and ratios",
    "best": "The best regime's risk and difference from usual care, allowing for its choice",
    "selection": "Intervals that hold for all regimes at once, and the regimes that cannot be told from the best",
    "cv": "The regime that the other sites choose, and its risk there and in the site that was left out",
    "treated": "The share who have started treatment by the horizon",
    "sites": "Each site's risks, and their differences from usual care",
    "forest": "The headline difference in each site",
    "spread": "How much that differs between sites, and a prediction interval for a new one",
    "flags": "Each site's flags",
    "settings": "Each site's columns, eligibility and models",
    "characteristics": "Each site's people at time zero",
}


@dataclass(frozen=True, eq=False, repr=False)
class Pooling(Result):
    """Each site's estimates, and the tables that they give together."""

    exports: dict[str, Export]
    """By site."""
    seed: int = 0
    doubts: tuple[str, ...] = ()
    """Of whether the sites mean the same."""

    _inner = "choose doubts estimates exports question sizes"

    @property
    def question(self) -> Question:
        return next(iter(self.exports.values())).question

    @property
    def level(self) -> float:
        return max(each.confidence_level for each in self.exports.values())

    @property
    def lead(self) -> str:
        """The estimator that chooses: the doubly robust one if it leads at every site."""
        return "dr" if {each.lead for each in self.exports.values()} == {"dr"} else "aj"

    @property
    def sizes(self) -> Floats:
        return np.array([each.people for each in self.exports.values()], dtype=float)

    @cached_property
    def estimates(self) -> dict[Key, list[Estimate]]:
        """Each site's, of the regimes that all sites have an estimate for there."""
        names = (*self.question.regimes, OBSERVED)
        found: dict[Key, list[Estimate]] = {}
        each = [
            {(it.estimator, it.outcome, it.time): site.estimate(it) for it in site.risks}
            for site in self.exports.values()
        ]
        for key in (key for key in each[0] if all(key in site for site in each)):
            total = np.sum([site[key].among(names).values for site in each], axis=0)
            known = [names[index] for index in np.flatnonzero(np.isfinite(total))]
            found[key] = [site[key].among(known) for site in each]
        return found

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What `pool` warned of."""
        return (*self.doubts, *_cautions(self))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `dtr pool` writes, by name."""
        return {name: table.copy() for name, table in self._tables.items()}

    def to_frame(self) -> pd.DataFrame:
        return self._tables["curves"].copy()

    def summary(self) -> pd.DataFrame:
        return self._tables["primary"].copy()

    @property
    def _at_horizon(self) -> list[Estimate]:
        return self.estimates[self.lead, "event", self.question.horizon]

    @property
    def _sign(self) -> int:
        return 1 if self.question.outcome.best == "lowest" else -1

    def choose(self, reference: str) -> tuple[str, Interval, Interval, pd.DataFrame]:
        """The best regime, its risk, its difference from the reference, and the intervals of all."""
        names, allowed = [*(name for name in self._at_horizon[0].names[:-1] if name != reference), reference], []
        if len(names) < 2:
            raise InputError(f"No regime that every site can estimate is left to set against '{reference}'.")
        for site, own in zip(self.exports.values(), self._at_horizon, strict=True):
            extra = pd.DataFrame(site.allowances[self.lead], site.names).loc[names]
            heavy, own = extra["heavy_weights"].to_numpy(), own.among(names)
            allowed.append(
                replace(own, covariance=own.covariance + np.diag(extra["no_events"]), shortfall=heavy + heavy[-1])
            )
        pooled = sites.pool(allowed, self.sizes)
        with single_threaded():
            return choose(pooled, sign=self._sign, level=self.level, simultaneous=self.lead == "dr", seed=self.seed)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        primary = {"reference": OBSERVED} | (self.question.primary or {})
        for name in {*primary.values()} - {*self._at_horizon[0].names}:
            raise InputError(f"Some site has no estimate for '{name}' of the primary contrast. Pool without that site.")
        (best, risk, difference, every), reference = self.choose(OBSERVED), primary["reference"]
        regime, gap = primary.get("regime"), None
        if not regime:
            regime, _, gap, _ = (best, risk, difference, every) if reference == OBSERVED else self.choose(reference)
        pair = [each.among([regime, reference]) for each in self._at_horizon]
        forest = pd.DataFrame([{name: it.item() for name, it in each.differences(self.level).items()} for each in pair])
        keys = {"regime": regime, "reference": reference, "estimator": self.lead}
        folds = sites.leave_one_out(self._at_horizon, self.sizes, self._sign).astype({"people": int})
        people = {"site": list(self.exports), "people": self.sizes.astype(int)}
        made = {
            "primary": _keyed(keys, contrast(sites.pool(pair, self.sizes), self.level, gap)),
            "curves": pd.concat(
                risk_table(key, sites.pool(each, self.sizes), self.level) for key, each in self.estimates.items()
            ),
            "contrasts": pd.concat(self._contrasts(list(dict.fromkeys([OBSERVED, reference])))),
            "best": _keyed({"regime": best, "measure": ["risk", "difference"]}, pd.DataFrame([risk, difference])),
            "selection": every,
            "cv": _keyed({"repeat": 1, "fold": list(self.exports)}, folds),
            "treated": self._treated(),
            "sites": pd.concat(self._sites()),
            "forest": _keyed(people | keys, forest),
            "spread": pd.DataFrame(
                [keys | sites.spread(forest["estimate"].to_numpy(), forest["se"].to_numpy(), self.level)]
            ),
            "flags": pd.DataFrame(self._flags(), columns=["site", "regime", "flag"]),
            "settings": self._by_site("settings", "setting"),
            "characteristics": self._by_site("characteristics", "characteristic"),
        }
        thin = {name for site in self.exports.values() for name in site.thin_support}
        for name in ("primary", "curves", "contrasts", "best", "selection", "cv", "treated"):
            made[name] = made[name].assign(thin_support=made[name]["regime"].isin(thin))
        made["primary"]["thin_support"] |= reference in thin
        return {name: made[name].reset_index(drop=True) for name in DESCRIPTIONS}

    def _contrasts(self, references: list[str]) -> Iterator[pd.DataFrame]:
        for (estimator, outcome, time), each in self.estimates.items():
            pooled = sites.pool(each, self.sizes)
            for reference in (name for name in references if name in pooled.names):
                others = [name for name in pooled.names if name != reference]
                pairs = pooled.among([*others, reference])
                for measure, columns in (("difference", pairs.differences), ("ratio", pairs.ratios)):
                    keys = {"regime": others, "reference": reference, "estimator": estimator, "outcome": outcome}
                    yield pd.DataFrame(keys | {"time": time, "measure": measure} | columns(self.level))

    def _sites(self) -> Iterator[pd.DataFrame]:
        for name, site in self.exports.items():
            for risks in site.risks:
                own = site.estimate(risks)
                gaps = {
                    f"difference_{key}".removesuffix("_estimate"): np.append(it, 0)
                    for key, it in own.differences(self.level).items()
                }
                rows = risk_table((risks.estimator, risks.outcome, risks.time), own, self.level).assign(**gaps)
                rows = rows.assign(thin_support=rows["regime"].isin(site.thin_support)).dropna(subset="estimate")
                yield _keyed({"site": name, "people": site.people}, rows)

    def _treated(self) -> pd.DataFrame:
        names = list(self._at_horizon[0].names)
        each = [pd.DataFrame(it.treated, it.names, dtype=float).loc[names] for it in self.exports.values()]
        mean = sum(share * rows for share, rows in zip(self.sizes / self.sizes.sum(), each, strict=True))
        return _keyed(
            {"regime": names, "time": self.question.horizon - 1},
            pd.DataFrame(mean).rename(columns={"started": "estimate"}),
        )

    def _flags(self) -> Iterator[tuple[str, str, str]]:
        for name, site in self.exports.items():
            yield from ((name, "", flag) for flag in site.flags)
            yield from ((name, regime, f"Thin support: {why}.") for regime, why in site.thin_support.items())

    def _by_site(self, part: str, title: str) -> pd.DataFrame:
        rows = [(name, *row) for name, site in self.exports.items() for row in getattr(site, part).items()]
        return pd.DataFrame(rows, columns=["site", title, "value"])


def _cautions(pooled: Pooling) -> Iterator[str]:
    tables, exports = pooled.tables(), pooled.exports.values()
    if left_out := [name for name in pooled.question.regimes if name not in {*tables["selection"]["regime"]}]:
        yield f"Regimes not pooled, since some site cannot estimate them: {len(left_out)}, such as '{left_out[0]}'."
    if len({(it.estimator, it.outcome, it.time) for site in exports for it in site.risks}) > len(pooled.estimates):
        yield "Some sites give estimators, outcomes or times that others do not. Those are only in sites.csv."
    if len({site.lead for site in exports}) > 1:
        yield "The doubly robust estimator does not lead at every site, so Aalen-Johansen's gives the headline."
    for name in tables["primary"].loc[0, ["regime", "reference"]]:
        if thin := [site for site, export in pooled.exports.items() if name in export.thin_support]:
            yield f"'{name}' has thin support at {', '.join(thin)}."


def risk_table(key: Key, estimate: Estimate, level: float) -> pd.DataFrame:
    lower, upper = risk_interval(estimate.values, estimate.se, estimate.multiple(level))
    keys = {"regime": estimate.names, **dict(zip(("estimator", "outcome", "time"), key, strict=True))}
    return pd.DataFrame(keys | {"estimate": estimate.values, "se": estimate.se, "lower": lower, "upper": upper})


def _keyed(keys: dict[str, Any], rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with these columns before their own."""
    return rows.assign(**keys)[[*keys, *rows.columns]]
