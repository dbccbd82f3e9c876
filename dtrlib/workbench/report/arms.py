"""The arms of the emulated trial: who stays in each, for how long, and what is missing of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, ratio
from dtrlib.base.results import OBSERVED
from dtrlib.cohorts.panel import COMPETING, EVENT
from dtrlib.display import code, table_one
from dtrlib.display.finding import Finding
from dtrlib.display.frames import WITHHELD
from dtrlib.display.tables import Table
from dtrlib.display.words import FLAG, MISSING, Words, capital, listing, percent
from dtrlib.estimators.diagnostics import diagnose
from dtrlib.weighting.weights import Weights

_MOST_LEVELS = 8


@dataclass(frozen=True, eq=False)
class Arms:
    """Everyone has a copy in each arm: one for each of `regimes`, and one for usual care."""

    weights: Weights
    regimes: Sequence[str]
    words: Words

    @property
    def names(self) -> list[str]:
        return [OBSERVED, *self.regimes]

    @cached_property
    def _withheld(self) -> set[str]:
        return diagnose(self.weights).withheld.intersection(self.regimes) if self.words.min_count > 1 else set()

    def _without_withheld(self, rows: list[list[str]]) -> list[list[str]]:
        """Of a table whose last columns are the regimes'."""
        hidden = {index - len(self.regimes) for index, name in enumerate(self.regimes) if name in self._withheld}
        return [["hidden" if at in hidden else cell for at, cell in enumerate(row, -len(row))] for row in rows]

    @property
    def _deciding(self) -> Bools:
        panel = self.weights.cohort.panel
        return panel.can_switch[panel.runs.opening]

    def incomplete(self, columns: Sequence[str]) -> list[str]:
        """Those of these columns that ever lack a value when a decision is taken."""
        return [name for name in columns if self._gaps(name)[self._deciding].any()]

    def describe_missing(self, columns: Sequence[str]) -> Finding:
        if gaps := self.incomplete(columns):
            return Finding.of("", f"Values are lacking at some decisions for {listing(map(self.words.inline, gaps))}.")
        lacks = "differs between the imputations" if self.weights.cohort.imputations else "lacks a value"
        return Finding.of(
            "", f"In the table that was analysed, no variable of a rule or of a model {lacks} when a decision is taken."
        )

    def follow_up(self, regime: str) -> pd.DataFrame:
        """For each person's copy, the `periods` for which it carries weight, and its `ending`."""
        panel, adherence = self.weights.cohort.panel, self.weights.adherence[self.weights.index(regime)]
        last, departure = panel.last_row, adherence.deviates.astype(np.intp)
        step = np.where(panel.start == departure, panel.start_offset, panel.decisions - 1)
        if panel.spells:
            ends = adherence.chance == 0
            step[panel.person[adherence.rows[ends]]] = (adherence.chance_by_step[ends] == 0).argmax(axis=1)
        departed, lost = departure <= panel.time[last], panel.lost[last]
        steps = np.where(departed, departure * panel.steps + step, panel.last_step[last] + 1 - lost)
        endings = [departed, lost, panel.outcome[last] == EVENT, panel.outcome[last] == COMPETING]
        ending = np.select(endings, ["departed", "lost", "event", "competing"], "horizon")
        return pd.DataFrame({"periods": steps / panel.steps, "ending": ending})

    def follow_up_table(self) -> Table:
        words, cohort = self.words, self.weights.cohort
        titles = {"event": capital(words.event)}
        titles |= {"competing": capital(words.competing)} if "competing" in cohort.roles else {}
        titles |= {"horizon": "Reached the end", "departed": "Left the rule"}
        titles |= {"lost": "Lost"} if cohort.panel.lost.any() else {}
        rows = []
        for name in self.names:
            copies = self.follow_up(name)
            counts = [int((copies["ending"] == ending).sum()) for ending in titles]
            cells = [self._quartiles(words.elapsed(copies["periods"])), *self._endings(counts)]
            rows.append([words.regime(name), *(["hidden"] * len(cells) if name in self._withheld else cells)])
        note = (
            f"Each row divides all {cohort.n_people:,} {words.people}. Follow-up is the median (quartiles). "
            "The counts are unweighted, so their shares are not risks."
        )
        return self._table(["Rule", f"Follow-up, {words.clock.units}", *titles.values()], rows, note)

    def baseline_table(self, columns: Sequence[str], categories: Sequence[str] = ()) -> Table:
        """These columns at time zero, in those who are never censored from each arm. `categories` hold codes."""
        words, cohort = self.words, self.weights.cohort
        everyone = np.ones(cohort.n_people)
        final = [self.weights.of(self.weights.index(name))[cohort.panel.last_row] for name in self.regimes]
        sizes = [words.count(cohort.n_people), *(self._size(weight > 0) for weight in final)]
        rows = [["Unweighted", capital(words.people), *sizes]]
        for group, arms in (("Unweighted", [1.0 * (weight > 0) for weight in final]), ("Weighted", final)):
            for name in columns:
                rows += [[group, *row] for row in self._describe(name, name in categories, [everyone, *arms])]
        note = f"Means, or shares, of the measured values. Every arm starts with all the {words.people}."
        titles = ["Weights", "At time zero", "All", *map(words.regime, self.regimes)]
        return self._table(titles, self._without_withheld(rows), note, grouped=True)

    def missing_table(self, columns: Sequence[str]) -> Table:
        """How often each column had no value, at time zero and at the decisions taken within each arm."""
        cohort, panel = self.weights.cohort, self.weights.cohort.panel
        groups = [panel.time == 0]
        for name in self.names:
            within = panel.time <= self.weights.adherence[self.weights.index(name)].deviates.take(panel.person)
            groups.append(within & self._deciding)
        absent = ((self.words.column(name), self._gaps(name)) for name in columns)
        rows = [[label, *(self._share(gaps & among, among) for among in groups)] for label, gaps in absent]
        note = (
            f"Under a rule, the share of the {self.words.periods} in which its copies could still {self.words.switch}."
        )
        if cohort.imputations:
            note += " A value counts as missing if the imputations differ in it, which undercounts one with few levels."
        return self._table(
            ["Variable", "At time zero", *map(self.words.regime, self.names)], self._without_withheld(rows), note
        )

    def _gaps(self, column: str) -> Bools:
        """The rows without a value of their own. An imputed one is known by its differing between imputations."""
        cohort = self.weights.cohort
        gaps, ours = cohort.absent(column), np.asarray(cohort.values(column))
        gaps[: cohort.n_people] |= cohort.filled_earlier.get(column, False)
        starts, stops = np.array([(rows.start, rows.stop) for rows in cohort.panel.periods]).T
        for other, place in zip(cohort.imputations, cohort.places, strict=True):
            row = starts[other.panel.time] + place[other.panel.person]
            shared = row < stops[other.panel.time]
            gaps[row[shared]] |= ours[row[shared]] != np.asarray(other.values(column))[shared]
        return gaps

    def _describe(self, column: str, coded: bool, arms: Sequence[Floats]) -> list[tuple[str, ...]]:
        """A row for a number, or for each level. A level that few people have may itself identify them."""
        cohort, label = self.weights.cohort, self.words.column(column)
        values = cohort.measured(column)
        if not coded and values.dtype != "category" and (values.nunique() > 4 or values.dropna().isin((0, 1)).all()):
            return [(label, *(self._mean(values.to_numpy(float), weight) for weight in arms))]
        counts = values.value_counts()
        levels = sorted(counts[counts >= self.words.fewest_described].index[:_MOST_LEVELS])
        groups = [*(values == level for level in levels), ~values.isin(levels)]
        flags = [np.where(values.isna(), np.nan, group) for group in groups]
        labels = [f"{label}: {code.value(level)}" for level in levels]
        return list(zip(labels, *(self._shares(flags, weight)[:-1] for weight in arms), strict=True))

    def _shares(self, levels: Sequence[Floats], weight: Floats) -> list[str]:
        """They add up to the whole, so a lone hidden one takes the next rarest with it."""
        shown = [self._mean(level, weight) for level in levels]
        others = [index for index, text in enumerate(shown) if text != "hidden" and np.nansum(levels[index] * weight)]
        if others and shown.count("hidden") == 1:
            shown[min(others, key=lambda index: np.nansum(levels[index]))] = "hidden"
        return shown

    def _mean(self, values: Floats, weight: Floats) -> str:
        known, fewest = np.isfinite(values), self.words.fewest_described
        inside, outside = values[known & (weight > 0)], values[known & (weight == 0)]
        # Those left out of an arm could be described by subtraction from the whole.
        if len(inside) < fewest or 0 < len(outside) < fewest:
            return MISSING
        mean = float(np.average(values[known], weights=weight[known]))
        if not np.isin(values[known], (0, 1)).all():
            return table_one.writer(pd.Series(values), finer=1)(mean)
        counts = (int(np.sum(group == level)) for group in (inside, outside) for level in (0, 1))
        return "hidden" if any(map(self._is_small, counts)) else percent(mean)

    def _size(self, people: Bools) -> str:
        return self.words.parts([int(people.sum()), int((~people).sum())])[0]

    def _share(self, rows: Bools, among: Bools) -> str:
        person = self.weights.cohort.panel.person
        if any(self._is_small(len(np.unique(person[each]))) for each in (rows, among & ~rows)):
            return "hidden"
        share = float(ratio(rows.sum(), among.sum(), empty=np.nan))
        return "<0.1%" if 0 < share < 0.0005 else percent(share)

    def _endings(self, counts: list[int]) -> list[str]:
        """The table of support gives the events and a subtotal, so one small count hides all the others."""
        shown = self.words.shares(counts)
        if not any(map(self._is_small, counts)):
            return shown
        return [shown[0], *("hidden" if text[0] in "123456789" else text for text in shown[1:])]

    def _quartiles(self, values: pd.Series) -> str:
        if len(values) < 2 * self.words.fewest_described:
            return MISSING
        low, middle, high = (f"{round(value, 2):,g}" for value in values.quantile([0.25, 0.5, 0.75]))
        return f"{middle} ({low} to {high})"

    def _is_small(self, count: int) -> bool:
        return 0 < count < self.words.min_count

    def _table(self, titles: list[str], rows: list[list[str]], note: str, *, grouped: bool = False) -> Table:
        notes = [note, WITHHELD] if self._withheld else [note]
        if len(self.regimes) < len(self.weights.regimes):
            notes.append(f"Shown: {len(self.regimes)} of the {len(self.weights.regimes):,} rules.")
        if self.weights.cohort.imputations:
            notes.append("The arms are those of the first imputation.")
        if self.words.thin.keys() & set(self.names):
            notes.append(f"{FLAG} Thin support.")
        return Table(titles, rows, notes, 1 + grouped, grouped)
