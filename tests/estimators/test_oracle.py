"""The compact form against a cloned table, on random cohorts."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import dtrlib as dtr
from tests import oracle
from tests.ward import LOSS_MODEL, assert_close, pick, thresholds, ward, weights_of

HORIZON = 4
MODEL = "time + old + sex + score + noise"
DESIGNS = {
    "plain": {},
    "loss": {"loss": True},
    "no competing event": {"competing": False},
    "capped with loss": {"loss": True, "cap": 4.0},
    "percentile": {"percentile": 90},
}
each_design = pytest.mark.parametrize("name", DESIGNS)


@cache
def design(name, people=600):
    options = {"loss": False, "competing": True, "cap": None, "percentile": None} | DESIGNS[name]
    # A day past the horizon, which must enter no model.
    table = ward(people, HORIZON + 1, list(DESIGNS).index(name), options["loss"], options["competing"])
    regimes = [*thresholds(2, 3), *thresholds(1, grace=2), *thresholds(2, grace=1)]
    capped = options["cap"] or options["percentile"]
    truncate = dtr.Truncation(value=options["cap"], percentile=options["percentile"]) if capped else None
    shuffled = table.sample(frac=1, random_state=1)
    weights = weights_of(shuffled, regimes, HORIZON, treatment_model=MODEL, truncate=truncate)
    table = table[table["day"] < HORIZON]
    caps = {"cap": options["cap"] or np.inf, "percentile": options["percentile"]}

    def chances(fitted_on=None):
        return oracle.with_chances(table, MODEL, LOSS_MODEL if options["loss"] else None, fitted_on)

    def clones(rows):
        return {each.name: oracle.clone(rows, each.thresholds["x"], each.grace, **caps) for each in regimes}

    rows = chances()
    return SimpleNamespace(
        weights=weights,
        table=table,
        clones=clones(rows),
        everyone=clones(rows) | {"observed": oracle.clone(rows, None, **caps)},
        refitted=lambda train: clones(chances(train)),
    )


def both(result, regime, column="estimate"):
    return [pick(result, column, regime=regime, outcome=outcome) for outcome in ("event", "competing")]


def subset(clones, query):
    return {name: rows.query(query) for name, rows in clones.items()}


@each_design
def test_weights(name):
    case = design(name)
    for regime, rows in case.everyone.items():
        ours = dtr.clone_table(case.weights, regimes=[regime]).sort_values(["person", "day"])
        np.testing.assert_allclose(ours["ipc_weight"], rows["w"], rtol=1e-8)


@each_design
def test_curves_and_treated_proportion(name):
    case = design(name)
    aj, direct = dtr.aalen_johansen(case.weights), dtr.direct(case.weights)
    treated = dtr.treated_proportion(case.weights)
    for regime, rows in case.everyone.items():
        assert_close(both(aj, regime), oracle.aalen_johansen(rows, HORIZON))
        assert_close(both(direct, regime), oracle.direct(rows, HORIZON))
        assert_close(pick(treated, regime=regime), oracle.carried_mean(rows, "treated", HORIZON))


@pytest.mark.parametrize("name", ["loss", "percentile", "no competing event"])
@pytest.mark.parametrize("estimator", ["aalen_johansen", "direct"])
def test_errors_and_paired_contrasts_are_those_of_numerical_derivatives(name, estimator):
    case = design(name, people=100)
    curves = getattr(dtr, estimator)(case.weights)
    naive = getattr(oracle, estimator)
    regime, references = "from 1 within 2", ["observed", "from 3"]
    slopes = {each: oracle.influences(naive, case.everyone[each], HORIZON) for each in [regime, *references]}
    for each, slope in slopes.items():
        assert_close(both(curves, each, "se"), np.linalg.norm(slope, axis=0))
    for reference in references:
        table = dtr.contrasts(curves, reference)
        ours, theirs = slopes[regime][:, 0], slopes[reference][:, 0]
        risk, base = (naive(case.everyone[each], HORIZON)[0] for each in (regime, reference))
        assert_close(pick(table, "se", regime=regime, measure="difference"), np.linalg.norm(ours - theirs, axis=0))
        of_ratio = np.linalg.norm(ours / base - theirs * risk / base**2, axis=0)
        assert_close(pick(table, "se", regime=regime, measure="ratio"), of_ratio, 1e-7)


@pytest.mark.parametrize(
    ("name", "formula", "baseline"),
    [
        ("plain", "regime * time", []),
        ("plain", "regime + C(time)", []),
        ("plain", "regime:time", []),
        ("plain", "regime * time + I(time ** 2)", []),
        ("plain", "x * time + I(x ** 2)", []),
        ("plain", "regime * (time + old)", ["old", "sex"]),
        ("loss", "regime * time + sex + regime * old", ["old", "sex"]),
        ("no competing event", "regime * time + old", ["old"]),
        ("capped with loss", "C(x) + poly(time, 2) + old:time", ["old"]),
        ("percentile", "regime + time + old * sex", ["old", "sex"]),
    ],
)
def test_msm(name, formula, baseline):
    case = design(name)
    model = dtr.fit_msm(case.weights, formula, baseline=baseline)
    for regime, curves in oracle.msm(case.clones, formula, HORIZON).items():
        assert_close(both(model, regime), curves)


@pytest.mark.parametrize(("stabilize", "numerator"), [(True, "time + old"), ("time * old", "time * old")])
def test_stabilised_msm(stabilize, numerator):
    case, formula = design("loss"), "regime + time + old"
    model = dtr.fit_msm(case.weights, formula, baseline=["old"], stabilize=stabilize)
    clones = {regime: oracle.stabilized(rows, numerator) for regime, rows in case.clones.items()}
    for regime, curves in oracle.msm(clones, formula, HORIZON).items():
        assert_close(both(model, regime), curves)


@pytest.mark.parametrize("name", ["loss", "percentile"])
def test_curves_within_a_stratum(name):
    case, formula = design(name), "regime * old + time + sex"
    old = (case.weights.cohort.baseline(["old"], "the test")["old"] == 1).to_numpy()
    aj = dtr.aalen_johansen(case.weights.within(old))
    model = dtr.fit_msm(case.weights, formula, baseline=["old", "sex"]).within(old)
    for regime, curves in oracle.msm(case.clones, formula, HORIZON, "old == 1").items():
        assert_close(both(model, regime), curves)
        assert_close(both(aj, regime), oracle.aalen_johansen(case.clones[regime].query("old == 1"), HORIZON))


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("formula", ["regime + time + old", "regime * time"])
def test_msm_coefficients_with_errors_clustered_by_person(formula):
    case = design("loss")
    ours = dtr.fit_msm(case.weights, formula, baseline=["old"]).coefficients()
    table = oracle.stack(case.clones).query("w > 0")
    if formula == "regime * time":
        # Each regime has its own line, and the first's is that of the main effects.
        ours = ours[ours["regime"] == "from 2"]
    for outcome, rows, response in [("event", table.query("home == 0"), "died"), ("competing", table, "home")]:
        clusters = {"groups": rows["person"], "use_correction": False}
        fit = oracle.glm(formula, rows, rows[response], rows["w"], cov_type="cluster", cov_kwds=clusters)[0]
        terms = pick(ours, "term", outcome=outcome)
        assert_close(pick(ours, outcome=outcome), fit.params[terms], 1e-7)
        assert_close(pick(ours, "se", outcome=outcome), fit.bse[terms], 1e-7)


def empirical(clones, people=None):
    return {name: oracle.aalen_johansen(rows.query(people or "time >= 0"), HORIZON) for name, rows in clones.items()}


def best(curves):
    return min((name for name in curves if np.isfinite(curves[name][0, -1])), key=lambda name: curves[name][0, -1])


@pytest.mark.parametrize(
    ("name", "refit", "formula", "by_age"),
    [
        ("loss", False, None, False),
        ("loss", True, None, False),
        ("percentile", False, None, False),
        ("capped with loss", True, None, True),
        ("plain", True, "regime * time", False),
        ("no competing event", False, "regime * old + time", True),
    ],
)
def test_cross_validation(name, refit, formula, by_age):
    case = design(name)
    model = dtr.fit_msm(case.weights, formula, baseline=["old"]) if formula else None
    strata = ["old"] if by_age else []
    cv = dtr.cross_validate(case.weights, folds="fold", refit_weights=refit, msm=model, strata=strata)
    groups = {"old = 0": "old == 0", "old = 1": "old == 1"} if by_age else {None: "time >= 0"}
    first = case.table[case.table["day"] == 0].assign(time=0)

    def estimate(clones, people):
        return oracle.msm(clones, formula, HORIZON, people) if formula else empirical(clones, people)

    curve = 0
    for fold in (1, 2, 3):
        clones = case.refitted(case.table["fold"] != fold) if refit else case.clones
        for label, people in groups.items():
            train, test = (estimate(subset(clones, f"fold {op} {fold}"), people) for op in ("!=", "=="))
            row = {"fold": fold} | ({"stratum": label} if label else {})
            assert pick(cv, "regime", **row) == [best(train)]
            assert_close(pick(cv, "train", **row), [train[best(train)][0, -1]])
            assert_close(pick(cv, "test", **row), [test[best(train)][0, -1]])
            curve += first[first["fold"] == fold].eval(people).mean() * test[best(train)] / 3
    for index, outcome in enumerate(["event", "competing"]):
        assert_close(pick(cv.curves(), "cross_validated", outcome=outcome), curve[index])

    whole = {people: estimate(case.clones, people) for people in groups.values()}
    in_sample = sum(first.eval(people).mean() * curves[best(curves)][0, -1] for people, curves in whole.items())
    assert_close(cv.optimism, curve[0, -1] - in_sample)
