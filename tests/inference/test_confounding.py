"""E-values, and leaving covariates out."""

import numpy as np
import pytest

import dtrlib as dtr
from dtrlib.inference.confounding import e_value
from dtrlib.models.formulas import Formula
from tests.ward import assert_close, thresholds, ward, weights_of

TABLE = ward(20_000, loss=True)


def test_the_e_value_is_the_strength_whose_bounding_factor_is_the_ratio():
    ratios = np.array([1, 1.5, 3.9, 0.8])
    strength = e_value(ratios)
    assert_close(strength**2 / (2 * strength - 1), [1, 1.5, 3.9, 1.25])


@pytest.mark.parametrize(("people", "holds_none"), [(20_000, False), (100, True)])
def test_the_limit_is_that_of_the_front_page(people, holds_none):
    curves = dtr.aalen_johansen(weights_of(ward(people), thresholds(2)))
    chosen = dtr.select(curves)
    usual, gap = curves.risk("observed"), chosen.difference
    assert (gap.lower < 0 < gap.upper) == holds_none
    assert_close(
        chosen.e_values()["ratio"], [curves.risk(chosen.best) / usual, 1 + gap.upper / usual * (not holds_none)]
    )


@pytest.mark.parametrize("estimator", ["aj", "dr"])
def test_a_covariate_is_left_out_of_every_model(estimator):
    def ratio(formula, loss_model):
        weights = weights_of(TABLE, thresholds(2), treatment_model=formula, loss_model=loss_model)
        curves = dtr.aalen_johansen(weights) if estimator == "aj" else dtr.doubly_robust(weights, formula, times=[5])
        return curves, curves.risk("from 2") / curves.risk("observed")

    curves, whole = ratio("old * score + noise", "score + treated")
    table = dtr.select(curves).confounding().set_index("left_out")
    assert_close(table.loc[["", "score"], "ratio"], [whole, ratio("old + noise", "treated")[1]], 1e-7)
    assert table.loc["", "e_value"] == 1 < table.loc["noise", "e_value"] < table.loc["score", "e_value"]


def test_a_formula_without_a_column():
    columns = ["low ph", "age", "k"]
    formula = Formula(
        "time + bs(`low ph`, df=4) + age * k + lag(`low ph`) + held(k > 5, 2) + I(age > 3)", columns, ["time"]
    )
    rest = Formula(formula.without("low ph"), columns, ["time"])
    assert (set(rest.columns), len(rest.history), rest.constants) == ({"age", "k"}, 1, ("time",))
    assert set(Formula(formula.without("k"), columns, ["time"]).columns) == {"low ph", "age"}
