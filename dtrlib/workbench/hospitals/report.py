"""What the pooled report says."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import ValidationError

from dtrlib.base.errors import InputError
from dtrlib.base.results import OBSERVED
from dtrlib.display import charts, findings
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table, table
from dtrlib.display.words import (
    ESTIMATORS,
    FLAG,
    MISSING,
    Words,
    capital,
    listing,
    number,
    only_if,
    percent,
    usual_per,
    with_interval,
)
from dtrlib.workbench.hospitals.page import Part, page
from dtrlib.workbench.hospitals.pooling import DESCRIPTIONS, Pooling
from dtrlib.workbench.studies.params import Labels


class Report:
    """In the words of the first site's labels."""

    def __init__(self, pooled: Pooling) -> None:
        self._pooled, self._sites, self._tables = pooled, pooled.exports, pooled.tables()
        self._gap = self._tables["primary"].iloc[0]
        self._pair = [self._gap["regime"], self._gap["reference"]]
        self._named = "regime" in (pooled.question.primary or {})
        self._risks = self._at_horizon("event")
        self._words = _words(pooled, self._risks.loc[OBSERVED, "estimate"])

    def write(self, folder: Path) -> None:
        """Write index.html, which links to the tables beside it."""
        title = f"{next(iter(self._sites.values())).title}{only_if(self._words.simulated, ' (simulated data)')}"
        sections = {
            f"The answer from {len(self._sites)} sites": self._answer(),
            "Pooled risks": self._pooled_risks(),
            "Site by site": self._forest(),
            "Do the sites agree?": self._spread(),
            "Does the choice hold somewhere else?": self._left_out(),
            "Each site’s flags": self._flags(),
            "How the sites’ settings differ": self._settings(),
            "Who was studied": self._people(),
        }
        downloads = {f"{name}.csv": text for name, text in DESCRIPTIONS.items()}
        downloads["manifest.json"] = "Each site's size, version and protocol hash"
        (folder / "index.html").write_text(page(title, sections, downloads), encoding="utf-8", newline="\n")

    def headline(self) -> Finding:
        words, gap, (regime, reference) = self._words, self._gap, self._pair
        subject = "best rule" if reference == OBSERVED else "best of the other rules"
        own, other = (words.amount(self._risks.loc[name, "estimate"]) for name in self._pair)
        ratio = self._tables["primary"].iloc[1][["estimate", "lower", "upper"]]
        return Finding.of(
            f"The {'rule named in advance' if self._named else subject} is {words.quoted(regime)}. The data "
            f"{findings.verdict(regime, gap, words, reference)}.",
            f"In {self._pooled.sizes.sum():,.0f} {words.people}, the {words.risk} of {words.event} within "
            f"{words.horizon} is {own} under it and {other} under {words.quoted(reference)}.",
            f"The difference is {self._difference(gap)}.",
            not self._named and "That interval allows for the choice of the rule, which flatters the estimate.",
            self._named and f"The ratio is {with_interval(number, *ratio)}.",
        ) + Finding.caution(
            "Simulated data",
            words.simulated and "Every record was invented by a computer program. This is not clinical evidence.",
        )

    def _answer(self) -> Iterator[Part]:
        words, lead, gap = self._words, self._pooled.lead, self._gap
        yield self.headline()
        yield Finding.joined(Finding.caution("Warning", message) for message in self._pooled.warnings)
        flagged = [name for name, site in self._sites.items() if site.flags]
        yield Finding.caution("Read the flags", flagged and f"There are some from {listing(flagged)}, listed below.")
        yield Finding.of("What was compared.", *(self._says(name) for name in self._pair))
        if self._named or self._pair[1] != OBSERVED:
            best = self._tables["best"].iloc[1]
            yield Finding.of(
                "Secondary: the best rule.",
                f"It is {words.quoted(best['regime'])}. Allowing for its choice, its difference from usual care is "
                f"{self._difference(best)}.",
            )
        yield Finding.of(
            "What it rests on.",
            f"The estimator is {'doubly robust' if lead == 'dr' else ESTIMATORS[lead]}. Pooling narrows the intervals, "
            "but does not remove a bias that the sites share, such as a reason for treating that none records.",
            lead == "aj"
            and gap["lower"] * gap["upper"] > 0
            and "These intervals rest on the weights alone. The doubly robust method is safer: set “cv.estimator” to "
            "“dr” at every site.",
        )
        yield from dict.fromkeys(site.credit for site in self._sites.values() if site.credit)

    def _pooled_risks(self) -> Iterator[Part]:
        words, every = self._words, self._tables["selection"].set_index("regime")
        yield (
            "Each site fitted its own models and sent only its estimates and their covariance. Sites count by their "
            "size, so a pooled risk is that of all their people together. Weighting by precision would favour a site "
            "that had few events by chance."
        )
        ranked = every["risk"].sort_values(ascending=not words.wanted, kind="stable").index
        names = list(dict.fromkeys([*self._pair, OBSERVED, *ranked]))
        every = every.reindex(names)
        every.loc[OBSERVED, ["risk", "lower", "upper"]] = self._risks.loc[
            OBSERVED, ["estimate", "lower", "upper"]
        ].array
        gaps = every[["difference", "difference_lower", "difference_upper"]].to_numpy()
        columns = {
            "Rule": list(map(words.regime, names)),
            words.risk_axis(): [
                with_interval(words.amount, *it) for it in every[["risk", "lower", "upper"]].to_numpy()
            ],
            "Minus usual care": [with_interval(words.gap, *row) for row in gaps],
            "Could be the best": list(every["contender"].map({True: "Yes", False: "No"}).fillna(MISSING)),
            "Treated": list(map(percent, self._tables["treated"].set_index("regime")["estimate"][names])),
        }
        if len(competing := self._at_horizon("competing")):
            columns[words.risk_axis("competing")] = list(map(percent, competing["estimate"].reindex(names)))
        note = (
            f"Within {words.horizon}. Differences are {words.in_gap_unit}. The rules’ {words.level} intervals hold for "
            "all of them at once, and so may differ from the headline’s. That of usual care is a plain one."
        )
        yield table(columns, note=note, rest="selection.csv")

    def _forest(self) -> Iterator[Part]:
        words, rows = self._words, self._tables["forest"]
        compared = f"{words.quoted(self._pair[0])} against {words.quoted(self._pair[1])}"
        yield (
            f"Each line is one site’s estimate of {compared}, with a plain {words.level} interval, and the last is the "
            f"headline. A value {'above' if words.wanted else 'below'} zero favours "
            f"{words.quoted(self._pair[0])}. Small sites scatter widely by chance, so ask whether the lines "
            "overlap, and not whether each excludes zero."
        )
        labels = [
            f"{name} ({site.people:,}){only_if({*self._pair} & {*site.thin_support}, f' {FLAG}')}"
            for name, site in self._sites.items()
        ]
        everyone = f"All sites ({rows['people'].sum():,}){only_if({*self._pair} & {*words.thin}, f' {FLAG}')}"
        pooled = self._tables["primary"][:1].assign(series=everyone, colour=charts.INK)
        drawn = pd.concat([rows.assign(series=labels, colour=words.colour(self._pair[0])), pooled])
        drawn[["estimate", "lower", "upper"]] *= words.per
        chart = charts.forest(drawn, f"{capital(words.risk)} difference, {words.gap_unit}", reference=0, style=".1f")
        yield charts.finish(chart, words, f"{capital(compared)}, in each site.", self._pair)

    def _spread(self) -> Iterator[Part]:
        words, spread = self._words, self._tables["spread"].iloc[0]
        yield (
            "The headline is an average over these sites, and a rule may do more in one than in another. A "
            "random-effects model (Paule and Mandel) estimates how far the true differences vary beyond chance, and "
            "its prediction interval is where that of a new, similar site may lie. With few sites it is very wide"
            f"{only_if(not self._named, ', and it does not allow for the choice of the rule')}."
        )
        if pd.isna(spread["tau"]):
            yield Finding.of("The spread cannot be estimated.", "At some site the difference has no standard error.")
            return
        p_value = "< 0.001" if spread["p_value"] < 0.001 else f"= {spread['p_value']:.3f}"
        lower, upper = spread[["prediction_lower", "prediction_upper"]]
        yield Finding.of(
            "A prediction interval needs three sites."
            if pd.isna(lower)
            else f"The {words.level} prediction interval for a new site is {words.gap(lower)} to {words.gap(upper)} "
            f"{words.gap_unit}{only_if({*self._pair} & {*words.thin}, ', on thin support')}.",
            f"The standard deviation between sites is {words.gap(spread['tau']).lstrip('+')} {words.gap_unit} "
            f"(I² = {spread['i_squared']:.0%}; Cochran’s test of no spread, p {p_value}).",
        )

    def _left_out(self) -> Iterator[Part]:
        words, folds = self._words, self._tables["cv"]
        yield (
            "The best of many rules looks better in the data that chose it than it is. So each site is left out in "
            "turn: the others choose a rule, and it is measured in the site that had no say. The average, by size, is "
            "what to expect of choosing in some hospitals and following the rule in another."
        )
        test, usual = np.average(folds[["test", "usual_care"]], axis=0, weights=folds["people"])
        yield Finding.of(
            f"In the sites left out, the {words.risk} is {words.amount(test)} under the chosen rules and "
            f"{words.amount(usual)} under usual care{only_if(folds['thin_support'].any(), ', on thin support')}.",
            "These figures have no interval, and prove no gain.",
        )
        columns = {
            "Site left out": folds["fold"],
            "The others choose": folds["regime"].map(words.regime),
            "In the others": folds["train"].map(words.amount),
            "In this site": folds["test"].map(words.amount),
            "Its usual care": folds["usual_care"].map(words.amount),
            "Difference": (folds["test"] - folds["usual_care"]).map(words.gap),
        }
        yield table(columns, text_columns=2, note=f"Differences are {words.in_gap_unit}.")

    def _flags(self) -> Iterator[Part]:
        yield (
            "Each site checked its own models, and the support for each rule. A fault at one site passes into the "
            "pooled result in proportion to its size. That site’s own report has the details."
        )
        rows = []
        for name, site in self._sites.items():
            thin = sorted(site.thin_support, key=lambda regime: regime not in self._pair)
            said = [*site.flags, *[f"Thin support for {listing((f'“{it}”' for it in thin), 5)}."] * bool(thin)]
            rows.append([name, " ".join(said) or "None."])
        yield Table(["Site", "Flags"], rows, [], 2, grouped=False)

    def _settings(self) -> Iterator[Part]:
        yield (
            "The sites share the rules, the horizon, the period and the outcome, or they would not have been pooled. "
            "Their columns, eligibility and models may differ. Only those who know the data can say whether two names "
            "mean the same thing."
        )
        rows = [
            [str(setting), str(value), ", ".join(sites.index)]
            for setting, values in self._by_site("settings", "Not set").iterrows()
            if values.nunique() > 1
            for value, sites in values.groupby(values, sort=False)
        ]
        yield Table(["Setting", "Value", "Sites"], rows, [], 3, grouped=True) if rows else "Here none of them differs."

    def _people(self) -> Iterator[Part]:
        yield (
            "These are each site’s people at time zero, as the site described them, with small counts hidden. Sites "
            "need not be alike, because rules are compared within each. The pooled answer is for this mix of people."
        )
        cells = self._by_site("characteristics", MISSING)
        rows = [[str(name), *values] for name, values in cells.iterrows()]
        notes = ["Median (quartiles), or number (share)."]
        notes += [f"{MISSING} The site sent no such row."] * (MISSING in cells.to_numpy())
        yield Table(["Characteristic", *self._sites], rows, notes, 1, grouped=False)

    def _by_site(self, part: str, absent: str) -> pd.DataFrame:
        each = {name: getattr(site, part) for name, site in self._sites.items()}
        keys = list(dict.fromkeys(key for values in each.values() for key in values))
        return pd.DataFrame({name: [it.get(key, absent) for key in keys] for name, it in each.items()}, index=keys)

    def _at_horizon(self, outcome: str) -> pd.DataFrame:
        rows, pooled = self._tables["curves"], self._pooled
        kept = (rows[["estimator", "outcome", "time"]] == [pooled.lead, outcome, pooled.question.horizon]).all(axis=1)
        return rows[kept].set_index("regime")

    def _difference(self, row: pd.Series) -> str:
        words = self._words
        limits = f"{words.gap(row['lower'])} to {words.gap(row['upper'])}"
        return f"{words.gap(row['estimate'])} {words.gap_unit} ({words.level} interval {limits})"

    def _says(self, name: str) -> str:
        if name == OBSERVED:
            return "Usual care is what each site did."
        keys = dict(self._pooled.question.regimes[name])
        thresholds = [f"{key} = {value}" for key, value in keys.pop("thresholds", {}).items()]
        return f"“{name}” is {'; '.join([*(f'{key}: {value}' for key, value in keys.items()), *thresholds])}."


def _words(pooled: Pooling, usual_risk: float) -> Words:
    (name, site), question = next(iter(pooled.exports.items())), pooled.question
    try:
        labels = Labels.model_validate(site.labels).model_dump(exclude_none=True)
    except ValidationError:
        raise InputError(f"The export of {name} is damaged at labels. Ask the site for it again.") from None
    named = {"event": question.outcome.event, "competing": question.outcome.competing, "period": question.period.label}
    labels = {"per": usual_per(usual_risk)} | {key: word for key, word in named.items() if word} | labels
    roles = {role: site.settings.get(f"column of the {role}", "") for role in ("treatment", "event", "competing")}
    words = Words.of(
        roles | {"id": "", "time": ""},
        question.horizon,
        labels,
        pooled.level,
        days=question.period.days,
        featured=[pooled.summary()["regime"][0]],
        thin={regime: why for each in pooled.exports.values() for regime, why in each.thin_support.items()},
        simulated=site.simulated,
        wanted=question.outcome.best == "highest",
    )
    return replace(words, person=f"{words.person}-trial", people=f"{words.person}-trials") if question.trials else words
