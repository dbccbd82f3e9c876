"""Aalen-Johansen's errors when the weights' models are allowed for."""

import numpy as np
import pytest

import dtrlib as dtr
from dtrlib.estimators.aalen_johansen import estimate
from dtrlib.estimators.influence import at_all_times
from tests.ward import LOSS_MODEL, TREATMENT_MODEL, assert_close, cohort_of, stepped_ward, thresholds, ward, weights_of


@pytest.mark.parametrize("steps", [1, 4])
def test_a_persons_influence_is_the_derivative_with_every_model_refitted(steps):
    cohort = cohort_of(
        stepped_ward(steps=steps, loss=True) if steps > 1 else ward(loss=True), 3, steps_per_period=steps
    )
    regimes = [*thresholds(2), *thresholds(1, grace=1)]
    weights = dtr.fit_weights(cohort, regimes, treatment_model=TREATMENT_MODEL, loss_model=LOSS_MODEL)
    curves = dtr.aalen_johansen(weights, fitted_se=True)
    influences = np.array([at_all_times(curves.jackknife.influence(regime), 3) for regime in range(3)])
    for person in (0, 57, 140, 299):
        nudge = 1e-4 * (np.arange(300) == person)
        slope = (estimate(weights.refit(1 + nudge)) - estimate(weights.refit(1 - nudge))) / 2e-4
        assert_close(influences[..., person], slope, 1e-6)
    assert_close(curves.variance, (influences**2).sum(axis=-1))


def test_they_agree_with_the_bootstrap_where_known_weights_overstate():
    weights = weights_of(ward(4000), thresholds(0))
    known, fitted = dtr.aalen_johansen(weights), dtr.aalen_johansen(weights, fitted_se=True)
    spread = dtr.bootstrap(known, replicates=1000, jobs=1).draws(known)[:, 0, 1, -1].std()
    assert fitted.se[0, 1, -1] == pytest.approx(spread, rel=0.07)
    assert fitted.se[0, 1, -1] < known.se[0, 1, -1]


def test_a_learner_is_refused():
    from sklearn.linear_model import LogisticRegression

    with pytest.raises(dtr.InputError, match="Only a bootstrap"):
        dtr.aalen_johansen(weights_of(ward(), treatment_learner=LogisticRegression()), fitted_se=True)
