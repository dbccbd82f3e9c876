"""Past a limit, the answer is a refusal and not a huge allocation."""

import tracemalloc

import pytest

import dtrlib as dtr
from dtrlib.base import limits
from tests.shared import ROOT
from tests.ward import cohort_of, thresholds, ward, weights_of

TABLE = ward(1200, days=2).assign(hospital=lambda t: t["person"] % (limits.MAX_LEVELS + 1))


def rule(text):
    return weights_of(TABLE, [dtr.Regime("rule", text)])


def model(text):
    return weights_of(TABLE, treatment_model=text)


def grid(count):
    return weights_of(TABLE, thresholds(*range(count)))


CASES = {
    "a grid": ("MAX_REGIMES", lambda: dtr.regime_grid("{a}{b}{c}", True, **dict.fromkeys("abc", range(1000)))),
    "a list": ("MAX_REGIMES", lambda: weights_of(TABLE, thresholds(1) * (limits.MAX_REGIMES + 1))),
    "the horizon": ("MAX_HORIZON", lambda: cohort_of(TABLE, 10**9)),
    "steps": ("MAX_STEPS", lambda: cohort_of(TABLE, steps_per_period=10**9)),
    "grace": ("MAX_HORIZON", lambda: thresholds(1, grace=10**9)),
    "a long rule": ("MAX_EXPRESSION_LENGTH", lambda: rule(" or ".join(["score > 1"] * 200))),
    "a long formula": ("MAX_EXPRESSION_LENGTH", lambda: model(" + ".join(["score"] * 300))),
    "brackets": ("MAX_NESTING", lambda: rule("(" * 300 + "score > 1" + ")" * 300)),
    "negations": ("MAX_NESTING", lambda: rule("not " * 100 + "old")),
    "a formula's brackets": ("MAX_NESTING", lambda: model("abs(" * 100 + "score" + ")" * 100)),
    "levels": ("MAX_LEVELS", lambda: model("C(hospital)")),
    "terms": ("MAX_COEFFICIENTS", lambda: model(" * ".join(f"I(noise > {cut})" for cut in range(30)))),
    "a power of terms": ("MAX_COEFFICIENTS", lambda: model("(score + old + noise + time) ** 40")),
    "coefficients": ("MAX_COEFFICIENTS", lambda: model("bs(noise, df=50):bs(score, df=50):bs(time, df=50)")),
    "replicates": ("MAX_REPLICATES", lambda: dtr.bootstrap(dtr.aalen_johansen(grid(1)), replicates=10**9)),
    "repeats": ("MAX_REPLICATES", lambda: dtr.cross_validate(grid(1), repeats=10**9)),
    "folds": ("MAX_FOLDS", lambda: dtr.cross_validate(grid(1), folds=limits.MAX_FOLDS + 1)),
    "stored replicates": (
        "MAX_ARRAY_ENTRIES",
        lambda: dtr.bootstrap(*[dtr.aalen_johansen(grid(4))] * 201, replicates=limits.MAX_REPLICATES),
    ),
    "a simulation": (
        "MAX_SIMULATED_PEOPLE",
        lambda: dtr.open_study(ROOT / "params" / "aki.yml", {"simulation.people": limits.MAX_SIMULATED_PEOPLE + 1}),
    ),
}


def test_every_limit_has_a_case():
    assert {name for name, _ in CASES.values()} == {name for name in vars(limits) if name.startswith("MAX_")}


@pytest.mark.parametrize("case", CASES)
def test_a_limit_is_named_before_anything_large_is_allocated(case):
    name, attempt = CASES[case]
    model("bs(noise, df=3)")  # Its imports are not what is measured.
    tracemalloc.start()
    try:
        with pytest.raises(dtr.InputError, match=f"(limit of|to) {getattr(limits, name):,}".replace(",", ",?")):
            attempt()
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_continuous_column_cannot_make_strata():
    with pytest.raises(dtr.InputError, match="number of strata is 501"):
        dtr.cross_validate(grid(1), strata=["hospital"])


def test_a_tower_of_powers_is_a_float_in_a_rule_and_refused_in_a_formula():
    never = dtr.clone_table(rule("score > 9 ** 9 ** 9 ** 9"))
    assert not never["rule_met"].any()
    with pytest.raises(dtr.InputError, match="not allowed"):
        model("I(score + 9 ** 9 ** 9 ** 9)")
