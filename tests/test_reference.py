"""The fast code equals `dtrlib.reference`, on random cohorts under random regimes."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dtrlib as dtr
from dtrlib import reference
from tests.ward import (
    LOSS_MODEL,
    STOP_MODELS,
    assert_close,
    cloned,
    cohort_of,
    courses,
    glm,
    pick,
    stepped_ward,
    thresholds,
    ward,
)

HORIZON = 3

pytestmark = [
    pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning"),
    pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.PerfectSeparationWarning"),
]


@dataclass(frozen=True)
class Case:
    regimes: tuple
    seed: int = 0
    steps: int = 1
    loss: bool = False
    competing: bool = True
    cap: dtr.Truncation | None = None
    applies: str | None = None
    at_entry: bool = False

    @property
    def stops(self):
        return any(each.stop_when is not None for each in self.regimes)

    @cached_property
    def table(self):
        """With a period past the horizon, which must enter no model."""
        if self.steps == 1:
            table = ward(600, HORIZON + 1, self.seed, self.loss, self.competing)
        else:
            table = stepped_ward(250, HORIZON + 1, self.steps, self.seed, self.loss)
        table = courses(table, self.seed, self.at_entry) if self.stops else table
        return table.assign(away=1 * (np.random.default_rng(self.seed).random(len(table)) < 0.3))

    @property
    def model(self):
        return "time + old + score" + " + sex + noise" * (self.steps == 1)

    @cached_property
    def weights(self):
        shuffled = self.table.sample(frac=1, random_state=1)
        cohort = cohort_of(shuffled, HORIZON, steps_per_period=self.steps, rules_apply_when=self.applies)
        models = {"treatment_model": self.model, "loss_model": LOSS_MODEL if self.loss else None}
        return dtr.fit_weights(cohort, self.regimes, **models, **STOP_MODELS, truncate=self.cap)

    @cached_property
    def clones(self):
        return self.refitted(None)

    def refitted(self, on):
        clones = cloned(self.table, self.regimes, HORIZON, self.steps, self.model, on, self.applies)
        cap = self.cap and self.cap.value
        if self.cap and self.cap.percentile:
            positive = clones["weight"].where(clones["weight"] > 0).groupby(clones["regime"], observed=True)
            cap = positive.transform("quantile", self.cap.percentile / 100)
        return clones.assign(weight=clones["weight"].clip(upper=cap))

    def by_step(self, curves):
        """The reference's table as an array of shape (regime, outcome, step)."""
        return (
            pd.DataFrame(curves)
            .to_numpy()
            .reshape(-1, len(curves.index.levels[-1]), np.size(curves.iloc[0]))
            .swapaxes(1, 2)
        )

    def by_period(self, curves):
        return self.by_step(curves)[..., self.steps - 1 :: self.steps]


def regime(name, start, may=None, **window):
    return dtr.Regime(name, f"score >= {start}", may_start_when=may is not None and f"score >= {may}", **window)


EVERY_KIND = (
    regime("sharp", 2),
    regime("never", 9),
    regime("at once", 0),
    regime("usual window", 2, grace=1),
    regime("even window", 2, grace=1, timing="uniform"),
    regime("may and must", 3, may=1),
    regime("may, then a window", 2, may=1, grace=1, timing="uniform"),
)
WITH_STOPS = (
    regime("first start", 2, grace=1, timing="uniform"),
    regime("a course", 1, stop_when="periods_on >= 1", restart="never"),
    regime("a course, then usual care", 2, may=0, stop_when="score < 2", stop_grace=1),
    regime("staying on", 2, may=1, stop_when=False, may_stop_when="score == 0", restart="rule"),
    regime("while high", 2, may=1, grace=1, timing="uniform", stop_when="score < 1", stop_grace=1, restart="rule"),
)
GRID = (*thresholds(2, 3), *thresholds(1, grace=2), *thresholds(2, grace=1))

rules = st.fixed_dictionaries(
    {
        "start": st.integers(0, 4),
        "may": st.none() | st.integers(0, 3),
        "grace": st.integers(0, 3),
        "timing": st.sampled_from(["usual", "uniform"]),
    }
)
stops = st.fixed_dictionaries(
    {
        "stop_when": st.sampled_from([False, True, "periods_on >= 2", "score < 1"]),
        "may_stop_when": st.sampled_from([False, True, "score < 2"]),
        "stop_grace": st.integers(0, 2),
        "restart": st.sampled_from(["usual", "never", "rule"]),
    }
)
rules |= st.builds(dict.__or__, rules, stops)
cases = st.builds(
    Case,
    regimes=st.lists(rules, min_size=1, max_size=3).map(
        lambda drawn: tuple(regime(f"rule {number}", **rule) for number, rule in enumerate(drawn))
    ),
    seed=st.integers(0, 10_000),
    steps=st.sampled_from([1, 1, 2, 4]),
    loss=st.booleans(),
    competing=st.booleans(),
    cap=st.sampled_from([None, None, dtr.Truncation(value=3)]),
    applies=st.sampled_from([None, "away == 0", "score < 3 or old == 1"]),
    at_entry=st.booleans(),
)
STOPPING = Case(WITH_STOPS, loss=True, applies="away == 0")
STOPPING_IN_STEPS = Case(WITH_STOPS, steps=3, loss=True, applies="away == 0", at_entry=True)
WITH_LOSS, WITH_STEPS = Case(EVERY_KIND, loss=True), Case(EVERY_KIND, steps=4)
CAPPED = Case(EVERY_KIND, steps=3, loss=True, cap=dtr.Truncation(value=3))
SUSPENDED = Case(EVERY_KIND, steps=3, loss=True, applies="away == 0")
BY_PERCENTILE = Case(GRID, seed=4, cap=dtr.Truncation(percentile=90))


def on_any_cohort(count):
    """So many random cases, and some that have every kind of regime."""

    def decorate(test):
        for case in (WITH_LOSS, WITH_STEPS, CAPPED, SUSPENDED, BY_PERCENTILE, STOPPING, STOPPING_IN_STEPS):
            test = example(case)(test)
        return settings(max_examples=count, derandomize=True, database=None, deadline=None)(given(cases)(test))

    return decorate


@on_any_cohort(25)
def test_the_cloned_table(case):
    ours = dtr.clone_table(case.weights, regimes=case.weights.names).assign(time=lambda it: it["day"] // case.steps)
    theirs = case.clones.drop_duplicates(["regime", "id", "time"], keep="last").rename(columns={"id": "person"})
    both = ours.merge(theirs, on=["regime", "person", "time"], validate="1:1")
    assert len(both) == len(ours) == len(theirs)
    np.testing.assert_allclose(both["ipc_weight"], both["weight"], rtol=1e-7)
    assert both["compatible_x"].equals(both["compatible_y"])

    support = dtr.diagnose(case.weights).summary()
    final = case.clones.drop_duplicates(["regime", "id"], keep="last").query("weight > 0")
    counts = final.groupby("regime", observed=False)["event"].agg(["size", "sum"])
    assert support[["compatible", "events"]].to_numpy().tolist() == counts.to_numpy().tolist()


@on_any_cohort(15)
def test_curves_restricted_means_and_the_treated_proportion(case):
    risks = reference.aalen_johansen(case.clones)
    for ours, theirs in [(dtr.aalen_johansen, risks), (dtr.direct, reference.direct(case.clones).mask(risks.isna()))]:
        curves, expected = ours(case.weights), case.by_step(theirs)
        assert_close(curves.estimate, case.by_period(theirs), 1e-8)
        assert_close(curves.time_lost, expected[..., :-1].sum(axis=-1) / case.steps + 0 * expected[..., -1], 1e-8)
    treated = case.by_period(reference.treated_proportion(case.clones))[:, 0]
    assert_close(dtr.treated_proportion(case.weights).estimate, treated, 1e-8)
    if case.stops:
        on = case.by_step(reference.on_treatment(case.clones)).reshape(-1, HORIZON, case.steps).mean(axis=-1)
        assert_close(dtr.treated_proportion(case.weights).on_treatment, on, 1e-8)


@pytest.mark.parametrize("name", ["aalen_johansen", "direct"])
@on_any_cohort(4)
def test_errors_come_from_the_derivative_by_how_much_each_person_counts(name, case):
    curves, ids, nudge = getattr(dtr, name)(case.weights), case.weights.cohort.ids, 1e-5
    direction = pd.Series(np.random.default_rng(0).normal(size=len(ids)), ids)
    change = nudge * case.clones["id"].map(direction) * case.clones["weight"]
    nudged = (case.clones.assign(weight=case.clones["weight"] + sign * change) for sign in (1, -1))
    slope = np.subtract(*(case.by_step(getattr(reference, name)(each)) for each in nudged)) / (2 * nudge)
    slope = np.dstack([slope[..., case.steps - 1 :: case.steps], slope[..., :-1].sum(axis=-1) / case.steps])

    by_regime = map(curves.jackknife.influence, range(len(case.weights.names)))
    influences = np.array([[each.at(time) for time in range(1, HORIZON + 2)] for each in by_regime]).swapaxes(1, 2)
    influences += 0 * curves.values[..., None]
    assert_close(influences @ direction.to_numpy(), slope + 0 * curves.values, 1e-8)
    assert_close(np.sqrt(curves.variance), np.linalg.norm(influences, axis=-1))

    for base in (-1, len(case.regimes) - 1):
        table = dtr.contrasts(curves, case.weights.names[base])
        ours, theirs = influences[0, 0, :-1], influences[base, 0, :-1]
        risk, other = curves.estimate[[0, base], 0, :, None]
        if base and (risk > 0).all() and (other > 0).all():
            se = partial(pick, table, "se", regime=case.weights.names[0])
            assert_close(se(measure="difference"), np.linalg.norm(ours - theirs, axis=1), 1e-8)
            assert_close(se(measure="ratio"), np.linalg.norm(ours / other - theirs * risk / other**2, axis=1), 1e-7)


@pytest.mark.parametrize("case", [WITH_LOSS, CAPPED])
def test_the_same_weights_serve_the_competing_event(case):
    first, swapped = (dtr.aalen_johansen(it) for it in (case.weights, case.weights.for_outcome("competing")))
    assert_close([swapped.values, swapped.variance], [first.values[:, ::-1], first.variance[:, ::-1]])


@on_any_cohort(6)
def test_the_doubly_robust_risk(case):
    robust = dtr.doubly_robust(case.weights, "old + score", times=[])
    followed = np.isfinite(case.by_step(reference.aalen_johansen(case.clones))[:, 0, -1])
    expected = [reference.tmle(case.clones, each, "old + score") for each in (*case.regimes, None)]
    assert_close(robust.estimate[:, 0, -1], np.where(followed, expected, np.nan), 1e-6)
    assert_close(robust.estimate[-1, 1, -1], reference.tmle(case.clones, None, "old + score", "competing"), 1e-5)


PLAIN, LOSS, ALONE = Case(GRID), Case(GRID, seed=1, loss=True), Case(GRID, seed=2, competing=False)
LOSS_CAPPED = Case(GRID, seed=3, loss=True, cap=dtr.Truncation(value=4))


@pytest.mark.parametrize(
    ("case", "formula", "baseline"),
    [
        (PLAIN, "regime * time", []),
        (PLAIN, "regime + C(time)", []),
        (PLAIN, "regime:time", []),
        (PLAIN, "regime * time + I(time ** 2)", []),
        (PLAIN, "x * time + I(x ** 2)", []),
        (PLAIN, "regime * (time + old)", ["old", "sex"]),
        (LOSS, "regime * time + sex + regime * old", ["old", "sex"]),
        (ALONE, "regime * time + old", ["old"]),
        (LOSS_CAPPED, "C(x) + poly(time, 2) + old:time", ["old"]),
        (BY_PERCENTILE, "regime + time + old * sex", ["old", "sex"]),
        *((case, "regime + time + old", ["old"]) for case in (WITH_LOSS, WITH_STEPS, CAPPED, SUSPENDED)),
    ],
)
def test_msm(case, formula, baseline):
    model = dtr.fit_msm(case.weights, formula, baseline=baseline)
    assert_close(model.estimate[:-1], case.by_step(reference.msm(case.clones, formula)), 1e-8)


@pytest.mark.parametrize(("stabilize", "numerator"), [(True, "time + old"), ("time * old", "time * old")])
def test_stabilised_msm(stabilize, numerator):
    formula = "regime + time + old"
    model = dtr.fit_msm(LOSS.weights, formula, baseline=["old"], stabilize=stabilize)
    assert_close(
        model.estimate[:-1], LOSS.by_period(reference.msm(reference.stabilize(LOSS.clones, numerator), formula))
    )


@pytest.mark.parametrize("case", [LOSS, BY_PERCENTILE])
def test_curves_within_a_stratum(case):
    formula, theirs = "regime * old + time + sex", case.clones.query("old == 1")
    old = case.weights.cohort.ids.isin(theirs["id"])
    model = dtr.fit_msm(case.weights, formula, baseline=["old", "sex"]).within(old)
    assert_close(model.estimate[:-1], case.by_period(reference.msm(case.clones, formula, theirs)))
    assert_close(
        dtr.aalen_johansen(case.weights.within(old)).estimate, case.by_period(reference.aalen_johansen(theirs))
    )


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("formula", ["regime + time + old", "regime * time"])
def test_msm_coefficients_with_errors_clustered_by_person(formula):
    ours = dtr.fit_msm(LOSS.weights, formula, baseline=["old"]).coefficients()
    table = LOSS.clones.query("weight > 0 and regime != 'observed'")
    table = table.assign(regime=table["regime"].cat.remove_unused_categories())
    if formula == "regime * time":
        # Each regime has its own line, and the first's is that of the main effects.
        ours = ours[ours["regime"] == "from 2"]
    for outcome, rows in [("event", table.query("competing == 0")), ("competing", table)]:
        clusters = {"groups": rows["id"], "use_correction": False}
        fit = glm(formula, rows, rows[outcome], rows["weight"], cov_type="cluster", cov_kwds=clusters)
        terms = pick(ours, "term", outcome=outcome)
        assert_close(pick(ours, outcome=outcome), fit.params[terms], 1e-7)
        assert_close(pick(ours, "se", outcome=outcome), fit.bse[terms], 1e-7)


@pytest.mark.parametrize("case", [WITH_LOSS, WITH_STEPS, CAPPED, SUSPENDED, BY_PERCENTILE, replace(PLAIN, seed=5)])
def test_cross_validation(case):
    ours, theirs = dtr.cross_validate(case.weights, folds="fold"), reference.cross_validate(case.clones, "fold")
    assert ours.folds["regime"].tolist() == theirs["regime"].tolist()
    assert_close(ours.folds[["train", "test"]], theirs[["train", "test"]], 1e-8)
    assert_close(ours.risk, theirs["test"].mean(), 1e-8)


@pytest.mark.parametrize(
    ("case", "refit", "formula", "by_age"),
    [
        (LOSS, True, None, False),
        (LOSS_CAPPED, True, None, True),
        (PLAIN, True, "regime * time", False),
        (ALONE, False, "regime * old + time", True),
    ],
)
def test_cross_validation_with_refits_models_and_strata(case, refit, formula, by_age):
    model = dtr.fit_msm(case.weights, formula, baseline=["old"]) if formula else None
    cv = dtr.cross_validate(case.weights, folds="fold", refit_weights=refit, msm=model, strata=["old"] * by_age)
    groups = {"old = 0": "old == 0", "old = 1": "old == 1"} if by_age else {None: "time >= 0"}
    first = case.clones.query("step == 0 and regime == 'observed'")

    def estimate(people, clones):
        members = clones.query(people)
        return reference.msm(clones, formula, members) if formula else reference.aalen_johansen(members)

    curve = 0
    for fold in (1, 2, 3):
        clones = case.refitted(f"fold != {fold}") if refit else case.clones
        for label, people in groups.items():
            theirs = reference.cross_validate(clones, "fold", partial(estimate, people)).iloc[fold - 1]
            row = {"fold": fold} | ({"stratum": label} if label else {})
            assert pick(cv, "regime", **row) == [theirs["regime"]]
            assert_close([pick(cv, part, **row)[0] for part in ("train", "test")], theirs[["train", "test"]])
            tested = estimate(people, clones[clones["fold"] == fold]).loc[theirs["regime"]]
            curve += first[first["fold"] == fold].eval(people).mean() * tested.to_numpy().T / 3
    assert_close(cv.curve, curve)

    lowest = {it: case.by_step(estimate(it, case.clones))[: len(GRID), 0, -1].min() for it in groups.values()}
    assert_close(cv.optimism, curve[0, -1] - sum(first.eval(people).mean() * risk for people, risk in lowest.items()))
