"""Each params file of docs/recipes.md, as it is printed, on data whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.workbench.command.cli import main
from dtrlib.workbench.data.simulated.daily import true_risks
from tests.test_docs import blocks

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

RECIPES = {re.match(r"# (\w+)\.yml", text)[1]: text for text in blocks("recipes.md", "yaml")}
MONTH = 30.4375


def patients(people, regime=None):
    """Surgery halves the hazards of death and stroke. The frail have higher ones, and get surgery less often."""
    random = np.random.default_rng(people)
    frail, (wait, luck, stroke) = random.integers(2, size=people), random.exponential(size=(3, people))
    surgery = {None: wait * (200 + 400 * frail), "never": np.inf, "soon": random.uniform(0, 6 * MONTH, people)}[regime]
    death, stroke = (
        np.maximum(time, 2 * time - surgery) for time in np.array([luck, 2 * stroke]) * (2000 - 1400 * frail)
    )
    end = np.minimum(death, np.inf if regime else random.exponential(4000, people))
    days = {
        "surgery_day": np.where(surgery < end, surgery, np.nan),
        "stroke_day": np.where(stroke < end, stroke, np.nan),
    }
    days = pd.DataFrame(days | {"last_day": end}).round(2)
    return days.assign(died=(death == end) * 1, frail=frail, age=random.integers(50, 90, people))


def truth(happened):
    return [happened(patients(200_000, regime)).mean() for regime in ("never", "soon")]


def dies(table):
    return table["last_day"] <= 24 * MONTH


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        exec(blocks("recipes.md", "python")[0], {})
    main(["init", str(folder), "--like", "registry"])
    patients(6000).to_csv(folder / "patients.csv", index=False)
    for name, text in RECIPES.items():
        (folder / f"{name}.yml").write_text(text, encoding="utf-8")
    return folder


def run(folder, name, **overrides):
    quick = {"estimators": ["aj"], "robustness.leave_out": False, "robustness.truncation_percentiles": []}
    return dtr.open_study(folder / f"{name}.yml", quick | overrides)


def assert_near(curves, expected, time=-1):
    """For the rules, and perhaps for usual care after them."""
    estimate, se = (values[: len(expected), 0, time] for values in (curves.estimate, curves.se))
    assert np.all(np.abs(estimate - expected) < 3 * se)
    assert np.all(se < 0.025)


def simulated(study, outcome="event", days=14):
    risks = true_risks(study.weights.regimes, people=50_000, days=days)
    return risks[(risks["outcome"] == outcome) & (risks["time"] == days)]["estimate"].to_numpy()


def test_every_recipe_is_tested():
    names = "surgery named threshold may_and_must persistence eligibility discharge outcomes stroke anywhere comfort"
    assert list(RECIPES) == [*names.split(), "imputed", "course", "stay_on", "withdraw", "while", "new_users", "trials"]


def test_a_fixed_window_and_a_further_outcome(folder):
    def has_stroke(table):
        return table["stroke_day"] <= 24 * MONTH

    study = run(folder, "stroke", estimators=["aj", "msm"])
    assert_near(study.curves["aj"], truth(dies))
    assert_near(study.outcomes["stroke"].curves["aj"], truth(has_stroke))
    assert_near(study.outcomes["stroke or death"].curves["aj"], truth(lambda it: has_stroke(it) | dies(it)))
    assert study.curves["aj"].best == "surgery within 6 months"
    assert {"means", "hazard_ratios", "outcomes"} <= study.tables().keys()


@pytest.mark.parametrize("name", ["threshold", "may_and_must", "persistence"])
def test_rules_find_the_simulators_truth(folder, name):
    study = run(folder, name)
    assert_near(study.curves["aj"], simulated(study))
    assert study.diagnostics.thin == {}


def test_the_highest_chance_of_discharge_wins(folder):
    study = run(folder, "discharge")
    curves = study.curves["aj"]
    assert_near(curves, simulated(study, "competing"))
    assert curves.risk(curves.best) == curves.estimate[:-1, 0, -1].max()


def test_several_outcomes(folder):
    study = run(folder, "outcomes")
    curves = {name: outcome.curves["aj"] for name, outcome in study.outcomes.items()}
    assert_near(curves["discharge"], simulated(study, "competing"))
    assert_near(curves["leaving the ICU"], simulated(study) + simulated(study, "competing"))
    assert_near(curves["early death"], simulated(study, days=7), time=6)
    assert_near(curves["late death"], simulated(study, days=28))
    assert [outcome.refitted for outcome in study.outcomes.values()] == [False, False, False, True]


def test_eligibility(folder):
    table = pd.read_csv(folder / "cohort.csv")
    table["entry"] = table["day"].where(table["ph"] < 7.3).groupby(table["stay"]).transform("min")
    treated_before = ((table["rrt"] == 1) & (table["day"] < table["entry"])).groupby(table["stay"]).transform("any")
    rows = table[(table["day"] >= table["entry"]) & (table["age"] <= 85) & ~treated_before]
    rows.assign(day=rows["day"] - rows.pop("entry")).to_csv(folder / "entered.csv", index=False)
    by_hand = run(folder, "threshold", **{"data.path": str(folder / "entered.csv")})
    np.testing.assert_allclose(run(folder, "eligibility").curves["aj"].estimate, by_hand.curves["aj"].estimate)


def test_death_anywhere(folder):
    random = np.random.default_rng(0)
    frail, (wait, stay, inside, outside) = random.integers(2, size=4000), random.exponential(size=(4, 4000))
    wait, stay, inside = wait * (6 - 3 * frail), stay * 5, inside * (30 - 15 * frail)
    death, left = np.where(inside < stay, inside, stay + 150 * outside), np.minimum(inside, stay)
    days = {"admitted": 0 * left, "left": left, "started": np.where(wait < left, wait, np.nan), "death": death}
    times = pd.DataFrame(days).assign(searched=365).apply(pd.to_timedelta, unit="D") + pd.Timestamp("2024-01-01")
    times = times.apply(lambda column: column.dt.ceil("s"))
    times.assign(alive=(stay < inside) * 1, frail=frail).to_csv(folder / "stays.csv", index_label="stay")
    assert_near(run(folder, "anywhere").outcomes["death anywhere"].curves["aj"], [np.mean(death <= 30)] * 3)


def test_comfort_care(folder):
    moves, starts, dies = np.random.default_rng(0).random((3, 6000, 10))
    comfort = np.maximum.accumulate(moves < 0.04, axis=1)
    rrt, died = np.maximum.accumulate((starts < 0.3) & ~comfort, axis=1), dies < np.where(comfort, 0.3, 0.01)
    stay, day = np.indices(died.shape)
    columns = {"stay": stay, "day": day, "comfort": comfort, "rrt": rrt, "died": died}
    rows = pd.DataFrame({name: it[died.cumsum(axis=1) == died] * 1 for name, it in columns.items()})
    rows.to_csv(folder / "comfort.csv", index=False)
    usual = died.any(axis=1).mean()
    curves = run(folder, "comfort").curves["aj"]
    assert np.all(np.abs(curves.estimate[:, 0, -1] - usual) < 3 * curves.se[:, 0, -1])
    assert run(folder, "comfort", rules_apply_when=None).curves["aj"].risk("never") > usual + 0.1


def test_imputations(folder):
    table = pd.read_csv(folder / "patients.csv")
    copies = [
        table.assign(age=np.roll(table["age"], number), **{".imp": number, ".id": table.index}) for number in (1, 2)
    ]
    pd.concat(copies).to_csv(folder / "imputed.csv", index=False)
    study = run(folder, "imputed")
    assert len(study.cohort.imputations) == 2
    assert_near(study.curves["aj"], truth(dies))


def courses(people, rule=None, *, on_at_entry=False):
    """The drug helps while `crp` is high, and prompts stops by a rash. `rule` gives 1, 0, or NaN for usual care."""
    random, days = np.random.default_rng(people), []
    on, run, stopped = np.full(people, on_at_entry), np.zeros(people), np.zeros(people, bool)
    alive, high = np.ones(people, bool), random.random(people) < 0.5
    for day in range(6):
        high ^= random.random(people) < 0.15
        rash = on & (random.random(people) < 0.1)
        usual = random.random(people) < np.where(on, 0.55 + 0.3 * high - 0.3 * rash, 0.2 + 0.5 * high)
        ruled = rule(on=on, run=run, stopped=stopped, high=high, rash=rash) if rule else np.nan
        now = np.where(np.isnan(ruled), usual, ruled == 1)
        died = random.random(people) < 0.02 + 0.08 * high * ~now
        columns = {"crp": 20 + 100 * high, "rash": rash, "drug": now, "died": died}
        days.append(pd.DataFrame(columns).astype(int).assign(id=np.arange(people), day=day)[alive])
        on, run, stopped, alive = now, (run + 1) * now, stopped | (on & ~now), alive & ~died
    return pd.concat(days)


def stays_on(on, stopped, rash, **_):
    return np.where(stopped | (on & rash), np.nan, 1)


@pytest.mark.parametrize(
    ("name", "rules"),
    [
        ("course", [lambda run, stopped, n=n, **_: 1.0 * (~stopped & (run < n)) for n in (2, 4)]),
        ("stay_on", [stays_on]),
        ("withdraw", [lambda **_: 0.0, lambda **_: 1.0]),
        ("while", [lambda high, **_: 1.0 * high]),
    ],
)
def test_treatment_that_stops(folder, name, rules):
    users = name == "withdraw"
    people = 200_000 if users else 50_000  # Few stop at once and stay off, so their weights are heavy.
    courses(people, on_at_entry=users).to_csv(folder / ("users.csv" if users else "courses.csv"), index=False)
    expected = [courses(100_000, rule, on_at_entry=users)["died"].sum() / 100_000 for rule in rules]
    assert_near(run(folder, name).curves["aj"], expected)


def test_a_contrast_named_in_advance(folder):
    study = run(folder, "named")
    assert study.headline.pair == ["early surgery", "no surgery"]
    assert study.headline.difference.upper < 0
    assert (study.words.horizon, study.words.gap_unit) == ("2 years", "per 1,000")


@pytest.mark.parametrize("name", ["new_users", "trials"])
def test_a_drug_that_does_nothing_in_a_registry(folder, name):
    study = run(folder, name)
    curves = study.curves["aj"]
    assert_near(curves, [curves.estimate[-1, 0, -1]] * 2)
    assert study.cohort.values("years_enrolled").min() >= 1
    assert ("trial" in study.cohort.columns) == (name == "trials")
