"""What a formula means, and what it may reach."""

import pandas as pd
import pytest

import dtrlib as dtr
from tests.ward import assert_close, ward, weights_of


def chances(formula, table):
    return dtr.clone_table(weights_of(table, treatment_model=formula), regimes=["observed"])["propensity"]


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("I(score > 1)", "score > 1"),
        ("I((score > 1) & (sex == 'male'))", "score > 1 and sex == 'male'"),
        ("I(1 * (score > 0) + (noise > 0))", "1 * (score > 0) + 1 * (noise > 0)"),
        ("I(score ^ 2)", "score ** 2"),
        ("np.log(score + 1)", "log(score + 1)"),
        ("max(noise, 0)", "noise * (noise > 0)"),
        ("~ scale(noise):old", "(noise - @mean) * old"),
        ("time", "day"),
    ],
)
def test_a_term_is_the_column_that_it_describes(formula, column):
    table = ward()
    mean = table.loc[table.groupby("person")["treated"].shift(fill_value=0) == 0, "noise"].mean()
    table["made"] = table.eval(column, local_dict={"mean": mean}, engine="python")
    assert_close(chances(formula, table), chances("made", table))


@pytest.mark.parametrize(
    "formula",
    [
        "I(score.values)",
        "I(score[0])",
        "print(score)",
        "np.cumsum(score)",
        "lead(score)",
        "Q('score')",
        "{len(score)}",
        "I((lambda: score)())",
        "bs(score, df=len(score))",
        "C(score, levels=old)",
        "I(np)",
        "treated ~ score",
        "score | old",
        "score +",
        ".",
    ],
)
def test_a_formula_reaches_only_columns_and_the_listed_functions(formula):
    with pytest.raises(dtr.InputError, match=r"not allowed|not a known name|cannot be read"):
        chances(formula, ward(60, 2))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time + scores", "Did you mean 'score'"),
        ("log(score)", r"column 'score', row \d+, person \d+.*not a finite number"),
        ("score + died", "'died', which is not known yet"),
        ("score + treated", "'treated', which is not known yet"),
        ("log(sex)", "cannot be computed"),
        ("score + score^2", r"Write it as I\(age"),
        ("I((score > 0) + (noise > 0))", "adds conditions"),
        ("I(I(score > 0) + ((noise > 0) & (old == 1)))", "adds conditions"),
    ],
)
def test_a_formula_that_makes_no_sense_is_refused(formula, message):
    with pytest.raises(dtr.InputError, match=message):
        chances(formula, ward(60, 2))


@pytest.mark.parametrize("terms", ["time + sex * old + I(score >= 2) + log(score + 1)", "C(time) + scale(noise) + sex"])
def test_a_matrix_that_is_made_a_part_at_a_time_is_the_same(monkeypatch, terms):
    table = ward(600).assign(sex=lambda rows: rows["sex"].where(rows["day"] < 3, "unknown"))
    whole = weights_of(table, treatment_model=terms).coefficients()
    monkeypatch.setattr("dtrlib.models.terms._SAMPLE", 100)
    monkeypatch.setattr("dtrlib.base.packed.BLOCK", 100)
    pd.testing.assert_frame_equal(weights_of(table, treatment_model=terms).coefficients(), whole, rtol=1e-12)
