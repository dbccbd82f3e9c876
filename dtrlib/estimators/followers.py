"""The people behind each regime's person-trials, and the groups of followers that are too few to describe."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.cohorts.panel import EVENT
from dtrlib.display.frames import PEOPLE, few_repeat, fewest_people
from dtrlib.estimators.neighbours import too_close
from dtrlib.weighting.weights import Weights


class People(NamedTuple):
    """Whose person-trials follow one regime. People are numbered as in `Cohort.individual`."""

    periods: Ints
    """For each person, the most for which a trial of theirs follows it."""
    never_censored: Bools
    with_event: Ints
    event_time: Ints
    """These two have an entry for each event."""


def people_behind(weights: Weights, weight: Floats) -> People:
    panel, individual = weights.cohort.panel, weights.cohort.individual
    followed = np.zeros(panel.n_people, dtype=np.int16)
    for rows in panel.periods:
        followed[: rows.stop - rows.start] += weight[rows] > 0
    longest, final = np.zeros(individual.max() + 1, dtype=np.int16), weight[panel.last_row] > 0
    np.maximum.at(longest, individual, followed)
    event = final & (panel.outcome[panel.last_row] == EVENT)
    return People(longest, _among(individual[final], len(longest)), individual[event], followed[event] - 1)


def _among(people: Ints, everyone: int) -> Bools:
    return np.bincount(people, minlength=everyone) > 0


def add_people(weights: Weights, behind: list[People], by_time: pd.DataFrame, by_regime: pd.DataFrame) -> None:
    """Beside the counts of person-trials, those of people. Under `min_count`, one that is not to be shown is empty."""
    cohort, everyone = weights.cohort, len(behind[0].periods)
    least, most, present = cohort.style.min_count, cohort.most_trials, weights.multiplicity > 0
    started = cohort.panel.treated[cohort.panel.last_row]
    # The baseline table counts these three.
    known = [_among(cohort.individual[it], everyone) for it in (present, present & started, present & ~started)]

    def count(rows: pd.DataFrame, followers: list[Bools], events: list[Bools], described: list[Bools]) -> Floats:
        """Of shape (regime, 2). Followers are judged first, so that a protocol hides none for an outcome."""
        groups = np.roll([followers, events], 1, axis=1).reshape(-1, everyone)  # Usual care comes first.
        people = np.count_nonzero(groups, axis=1).astype(float)
        if least > 1:
            rows = rows.iloc[np.roll(np.arange(len(rows)), 1)]
            trials = rows[list(PEOPLE)].to_numpy().ravel("F")
            hidden = np.tile(rows["withheld"], 2) | ((trials > 0) & (trials < least))
            hidden |= few_repeat(trials, people, least, most)
            shown = np.vstack([described, groups & ~hidden[:, None]])
            close = too_close(shown, np.empty((len(shown), 0)), fewest_people(least, most), described=len(described))
            people[hidden | close[len(described) :]] = np.nan
        return np.roll(people.reshape(2, -1), -1, axis=1).T

    periods = [
        count(
            rows,
            [it.periods > time for it in behind],
            [_among(it.with_event[it.event_time == time], everyone) for it in behind],
            known[:1],
        )
        for time, (_, rows) in enumerate(by_time.groupby("time"))
    ]
    in_all = count(
        by_regime, [it.never_censored for it in behind], [_among(it.with_event, everyone) for it in behind], known
    )
    for table, counts in ((by_time, np.stack(periods, axis=1).reshape(-1, 2)), (by_regime, in_all)):
        for (beside, name), values in zip(PEOPLE.items(), counts.T, strict=True):
            table.insert(list(table).index(beside) + 1, name, pd.Series(values).astype("Int64" if least > 1 else int))


def withheld_groups(weights: Weights, due: pd.DataFrame) -> tuple[Bools, Bools]:
    """By regime and period, and by regime: whether to describe the followers would give a few people away."""
    panel, fewest, count = weights.cohort.panel, weights.cohort.style.min_count, len(weights.names)
    order, present = np.roll(np.arange(count), 1), weights.multiplicity > 0  # Usual care comes first.
    calls = due.to_numpy(float).reshape(count, panel.horizon, due.shape[1])[order]
    periods = np.empty((count, len(present)), dtype=np.min_scalar_type(panel.horizon))
    for place, regime in enumerate(order):
        periods[place] = np.bincount(panel.person[weights.of(int(regime)) > 0], minlength=len(present))
    by_time = [
        too_close(periods[:, panel.person[rows]] > time, calls[:, time], fewest, described=1)
        for time, rows in enumerate(panel.periods)
    ]
    # The baseline table describes everyone, those who started and those who did not.
    started = weights.cohort.follow_up()["started"].to_numpy(bool)
    described = present & np.array([present, started, ~started])
    final = np.vstack([described, periods > panel.time[panel.last_row]])
    totals = np.vstack([np.full((len(described), due.shape[1]), np.nan), calls.sum(axis=1)])
    overall = too_close(final, totals, fewest, described=len(described))[len(described) :]
    # Many spells may be those of a few people.
    for (place, regime), switch in product(enumerate(order), {"stop", "restart"} & weights.propensities.keys()):
        rows, came, _ = weights.adherence[regime].calls(switch)
        for people in (panel.person[rows], panel.person[rows[came]]):
            overall[place] |= len(np.unique(people[present[people]])) < fewest <= present[people].sum()
    return np.roll(np.transpose(by_time), -1, axis=0).ravel(), np.roll(overall, -1)
