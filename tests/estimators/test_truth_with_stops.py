"""Regimes that stop treatment, against people who were followed under them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dtrlib as dtr
from dtrlib.workbench.data.simulated import continuous, courses

COURSE = dtr.Regime("course", "marker > 0.5", stop_when="periods_on >= 1")
REGIMES = [
    *(replace(COURSE, name=restart, restart=restart) for restart in ("usual", "never", "rule")),
    replace(COURSE, name="excused", stop_when=False, may_stop_when="side_effect == 1", restart="rule"),
    replace(COURSE, name="grace", stop_grace=1, timing="uniform", may_start_when="marker > 0", restart="never"),
]
FOLLOWED = 100_000


def weigh(steps, people):
    ward = courses.Ward(effect=2, days=4, continuous=steps > 1)
    table = ward.simulate(people, seed=0, steps=steps)
    cohort = dtr.Cohort(table, **courses.ROLES, horizon=ward.days, steps_per_period=steps)
    return dtr.fit_weights(cohort, REGIMES, **courses.MODELS)


@cache
def truths(steps):
    """The risks at the horizon and the mean days on the drug, with usual care last."""
    ward = courses.Ward(effect=2, days=4, continuous=steps > 1)
    each = (ward.truth(regime, people=FOLLOWED, seed=0, steps=steps) for regime in (*REGIMES, None))
    return np.transpose([(curve[-1], days_on) for curve, days_on in each])


@pytest.mark.parametrize(("steps", "people"), [(1, 60_000), (12, 15_000)])
def test_risks_reach_the_truth_for_each_kind_of_restart(steps, people):
    weights, (risk, _) = weigh(steps, people), truths(steps)
    for curves in (dtr.aalen_johansen(weights), dtr.doubly_robust(weights, courses.OUTCOME_MODEL, times=[])):
        se = np.sqrt(curves.se[:, 0, -1] ** 2 + risk * (1 - risk) / FOLLOWED)
        assert (np.abs(curves.estimate[:, 0, -1] - risk) / se).max() < 3.5


@pytest.mark.parametrize("steps", [1, 12])
def test_days_on_treatment_reach_the_truth(steps):
    """Restarts show far more in these than in the risks."""
    (_, days_on), tolerance = truths(steps), 0.04
    assert min(days_on[0], days_on[2]) - days_on[1] > tolerance
    estimates = dtr.treated_proportion(weigh(steps, 60_000)).on_treatment.sum(axis=1)
    assert estimates == pytest.approx(days_on, abs=tolerance)


def test_a_course_lasts_its_days():
    ward = courses.Ward(days=4)
    course = dtr.Regime("one day", True, stop_when="periods_on >= 1", restart="never")
    assert ward.truth(course, people=500, seed=0)[1] == 1


def test_simulators_without_stops_refuse_a_rule_for_them():
    course = dtr.Regime("course", "ph < 7.2", stop_when="periods_on >= 3")
    with pytest.raises(dtr.InputError, match="never stops"):
        dtr.true_risks([course], people=100, days=3)
    with pytest.raises(dtr.InputError, match="never stops"):
        continuous.true_risk(course, people=100, days=3, seed=0, effect=1)


def test_staying_on_is_what_simulated_dialysis_does():
    staying, started = (
        dtr.true_risks([replace(COURSE, start_when="ph < 7.2", stop_when=rule)], people=500, days=3)
        for rule in (False, None)
    )
    assert staying.equals(started)
