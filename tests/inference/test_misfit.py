"""A misfit is judged by what it does to the answer."""

import numpy as np
import pytest

import dtrlib as dtr
from benchmarks.simulation.untidy import MODEL, Untidy
from dtrlib.display import cautions
from dtrlib.display.words import Words
from tests.ward import ward, weights_of


def judged(weights, estimator, model=MODEL):
    curves = dtr.doubly_robust(weights, model, times=[]) if estimator == "dr" else dtr.aalen_johansen(weights)
    checks = dtr.select(curves).check_models()
    return checks, cautions.fit_of("treatment", checks.to_frame(), Words.of_cohort(weights.cohort))


@pytest.mark.parametrize("estimator", ["aj", "dr"])
def test_a_rare_lethal_column_is_flagged_although_it_misplaces_few_starts(estimator):
    checks, said = judged(Untidy(flaw="comfort", people=12_000).weigh(0), estimator)
    comfort = checks.to_frame().set_index("by").loc["comfort"]
    assert comfort["misplaced"] < 0.05
    assert abs(comfort["shift"]) > 0.5
    assert checks.flagged["treatment"][0] == "comfort"
    assert all(words in said for words in ("comfort", "standard errors", "treatment_model", "rules_apply_when"))


def test_suspending_the_rules_mends_it():
    weights = Untidy(flaw="comfort", people=12_000, rules_apply_when="comfort == 0").weigh(0)
    checks, said = judged(weights, "dr")
    assert (checks.flagged, said) == ({}, "The treatment model passes every check.")
    gaps = dtr.contrasts(dtr.aalen_johansen(weights), times=[7]).query("measure == 'difference'")
    assert (gaps["estimate"].abs() < 3 * gaps["se"]).all()


def test_a_cause_of_starts_alone_fails_its_test_but_is_seldom_flagged():
    results = [judged(Untidy(flaw="instrument", people=3000).weigh(seed), "dr") for seed in range(8)]
    assert all(checks.to_frame().set_index("by").loc["habit", "failed"] for checks, _ in results)
    assert not any("passes every check" in said for _, said in results)
    assert np.mean([bool(checks.flagged) for checks, _ in results]) < 0.4


def test_before_any_outcome_is_looked_at_a_failed_test_has_no_known_weight():
    weights = Untidy(flaw="instrument").weigh(0)
    (said,) = cautions.misfits(weights.check_models().to_frame(), Words.of_cohort(weights.cohort))
    assert "habit" in said
    assert "not yet known" in said


def test_what_the_outcome_model_mends_still_biases_aalen_johansen():
    weights = weights_of(ward(8000, loss=True), loss_model="treated")
    assert "score" in judged(weights, "aj")[0].flagged["loss"]
    assert "loss" not in judged(weights, "dr", "old + C(score)")[0].flagged
