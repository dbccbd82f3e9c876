import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.base import machine
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.timeline import steps
from dtrlib.workbench.data.timeline.episodes import Episodes
from dtrlib.workbench.data.timeline.rounding import choose_steps, in_steps, reach_boundaries
from dtrlib.workbench.data.timeline.steps import Course, require_room
from dtrlib.workbench.data.timeline.switches import Switches

NEVER = np.inf
SURVIVORS = [(NEVER, 99, False)] * 300


def course(*people, horizon=5):
    """Each of `people` as (start, last, ends, lost), given as (treated, end, outcome)."""
    treated, end, outcome = np.array([*people, *SURVIVORS], dtype=float).T
    found = Course.of(treated, np.full(len(end), np.inf), end, end, outcome == 1, horizon, "the.step")
    episodes = Episodes.of_starts(np.where(treated <= end, treated, np.inf))
    on = Switches.of(episodes, episodes.edges, episodes.edges < 0, found.last, values_first=True).on
    start = map(dict(zip(on.person, on.start, strict=True)).get, range(len(end)))
    return list(zip(start, found.last, found.ends, found.lost, strict=True))[: len(people)]


@pytest.mark.parametrize(
    ("person", "expected"),
    [
        ((NEVER, 2, True), (None, 1, True, False)),
        ((NEVER, 2.5, True), (None, 2, True, False)),
        ((NEVER, 0, True), (None, 0, True, False)),
        ((NEVER, 5, True), (None, 4, True, False)),
        ((NEVER, 5.5, True), (None, 4, False, False)),
        ((NEVER, 2, False), (None, 1, False, False)),
        ((NEVER, 2.5, False), (None, 2, False, True)),
        ((NEVER, 0, False), (None, 0, False, True)),
        ((NEVER, 5, False), (None, 4, False, False)),
        ((2, 2, True), (2, 2, True, False)),
        ((2, 2, False), (2, 2, False, True)),
        ((2.5, 2.5, True), (2, 2, True, False)),
        ((2.7, 2.5, True), (None, 2, True, False)),
        ((0, 0, True), (0, 0, True, False)),
        ((5, 9, True), (None, 4, False, False)),
    ],
)
def test_where_a_start_and_an_end_fall(person, expected):
    assert course(person) == [expected]


def test_a_tie_on_a_boundary_moves_everyones_outcomes_of_that_time_and_no_others():
    people = course((2, 2, True), (NEVER, 2, True), (1, 2, True), (NEVER, 1, True), (NEVER, 4, True))
    assert [last for _, last, _, _ in people] == [2, 2, 2, 0, 3]


def test_someone_last_seen_at_a_tie_is_at_risk_of_its_outcomes_but_of_no_later_ones():
    assert course((2, 2, True), (NEVER, 2, False))[1] == (None, 2, False, False)
    assert course((2, 2, True), (NEVER, 2, False), (NEVER, 2.5, True))[1] == (None, 1, False, False)


def test_a_tie_at_the_horizon_keeps_the_outcome_and_warns():
    with pytest.warns(AnalysisWarning, match="exactly at the horizon"):
        assert course((5, 5, True)) == [(None, 4, True, False)]


def test_a_step_that_nobody_is_seen_through_has_no_hazard_of_one():
    end, outcome = np.array([4.2, *[4.5] * 9]), np.arange(10) == 0
    with pytest.warns(AnalysisWarning, match="Nobody is followed to the horizon"):
        found = Course.of(np.full(10, NEVER), np.full(10, np.inf), end, end, outcome, 5, "the.step")
    assert not found.ends.any()


def test_losses_inside_steps_that_move_the_risk_are_warned_of():
    with pytest.warns(AnalysisWarning, match=r"Give a shorter the\.step"):
        course(*[(NEVER, 1.1, True)] * 50, *[(NEVER, 1.9, False)] * 200)


def test_a_refusal_for_memory_names_what_would_fit(monkeypatch):
    for module in (steps, machine):
        monkeypatch.setattr(module, "available_memory", lambda: 2 * 10**9)
    require_room(10**6, 16, str)
    with pytest.raises(InputError, match=r"2\.0 GB is free\. 16$"):
        require_room(10**6, 48, str)
    with pytest.raises(InputError, match=r"free\. 1, with trials: 7\.$"):
        require_room(np.full(24, 250_000.0), 480, str)
    with pytest.raises(InputError, match="Use longer periods"):  # Nobody is in the trials that would fit.
        require_room(np.array([0, 0, 1e8]), 1, str)


MONTHS = np.arange(1, 121)


@pytest.mark.parametrize(
    ("times", "period"),
    [
        ((MONTHS / 12).round(6), 0.083333),
        ((MONTHS / 12).round(6), 1 / 12),
        ((MONTHS / 12).round(2), 0.083333),
        (MONTHS / 12, 0.0833),
        ((MONTHS / 12).astype(np.float32).astype(float), 0.0833333),
        ((MONTHS * 30.4375).round(), 30.4375),
        (np.floor(MONTHS * 30.4375), 30.4375),
        (MONTHS * 30.4375, 30.44),
        ((MONTHS / 365.25).round(6), 0.002738),
        (MONTHS * 0.1, 0.1),
    ],
)
def test_rounded_boundaries_are_boundaries(times, period):
    assert choose_steps([times], period, 120) == 1
    np.testing.assert_array_equal(in_steps([times], period, 1)[0], MONTHS)


@pytest.mark.parametrize("decimals", [2, 4, 6])
def test_hours_given_in_days_are_whole_steps(decimals):
    hours = np.arange(200)
    assert choose_steps([(hours / 24).round(decimals)], 1, 9) == 24
    np.testing.assert_array_equal(in_steps([(hours / 24).round(decimals)], 1, 24)[0], hours)


def test_days_that_only_happen_to_be_near_a_boundary_stay_where_they_are():
    days = np.arange(365.0)
    np.testing.assert_allclose(in_steps([days], 30.4375, 1)[0], days / 30.4375, atol=1e-9)


@pytest.mark.parametrize(
    ("unit", "period", "expected"), [(1, 1, 1), (1, 7, 7), (1, 30, 30), (7, 28, 4), (1, 30.4375, 24), (0.001, 1, 25)]
)
def test_the_default_is_about_24_and_no_finer_than_the_times(unit, period, expected):
    assert choose_steps([np.arange(500.0) * unit], period, 500) == expected


@pytest.mark.parametrize(
    ("day", "count", "reaches"), [(365, 5, True), (364, 5, True), (360, 9, True), (365, 4, False), (350, 9, False)]
)
def test_shared_follow_up_reaches_a_boundary_that_is_near(day, count, reaches):
    end = np.array([*[day] * count, 800]) / 30.4375
    assert (reach_boundaries(end, end > 0, 1, 12)[0] == 12) == reaches


def test_in_a_large_cohort_every_day_is_shared_and_none_is_moved():
    end = np.arange(1.0, 400).repeat(20)
    np.testing.assert_array_equal(reach_boundaries(end, end > 0, 30, 12), end)


def test_a_flag_on_every_last_row_without_an_event_does_not_make_the_risk_one():
    # Of ten people, two die in each period. The flag is on the last row of the others.
    rows = [(i, k, i % 2, int(i // 2 == k), int(k == 1 and i > 3)) for i in range(10) for k in range(1 + (i > 1))]
    table = pd.DataFrame(rows, columns=["id", "k", "a", "y", "censored"])
    roles = {"id": "id", "time": "k", "treatment": "a", "event": "y", "lost": "censored"}
    with pytest.raises(dtr.InputError, match=r"column 'censored', .* data\.lost_after_outcome"):
        dtr.Cohort(table, **roles, horizon=2)
    with pytest.warns(dtr.AnalysisWarning, match=r"By 'censored', .* data\.lost_after_outcome"):
        dtr.Cohort(table, **roles, horizon=1)
    counts = dtr.Cohort(table, **roles, horizon=2, lost_after_outcome=True).summary()
    assert counts[["events", "event_free"]].tolist() == [4, 6]
