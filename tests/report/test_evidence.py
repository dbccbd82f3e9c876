"""The sentences follow the results, and small counts stay hidden."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dtrlib.report.evidence import (
    choice,
    cohort,
    provenance,
    risks,
    robustness,
    rules,
    summary,
    treatment,
    weighting,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import dtrlib as dtr
from dtrlib.display.words import points
from dtrlib.report import example
from dtrlib.studies.params_file import load_params
from tests.report.studies import write_study
from tests.shared import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")


@pytest.fixture(scope="module")
def params(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def study(params):
    return dtr.open_study(params)


def cells(table):
    return [cell.strip() for cell in re.findall(r"(?s)<td[^>]*gt_row[^>]*>(.*?)</td>", table.as_raw_html())]


def datasets(chart):
    return list(chart.to_dict()["datasets"].values())


@pytest.mark.parametrize(
    ("lower", "upper", "said"),
    [(-0.03, -0.01, "favour this rule"), (-0.03, 0.001, "cannot tell"), (0.01, 0.03, "favour usual care")],
)
def test_the_verdict_rests_on_the_interval_that_allows_for_the_choice(study, lower, upper, said):
    interval = study.selection.difference._replace(lower=lower, upper=upper, naive_lower=-0.03, naive_upper=-0.02)
    changed = replace(study, selection=replace(study.selection, difference=interval))
    assert said in summary.verdict(changed)
    assert ("cannot tell" in robustness.finding(changed)) == (said == "cannot tell")


@pytest.mark.parametrize(
    ("in_sample", "validated", "said"),
    [
        (-0.02, -0.005, "leaves 0.5 percentage points of the gain of 2.0"),
        (-0.02, -0.021, "leaves all of the gain of 2.0"),
        (-0.02, -0.0198, "leaves nearly all of the gain of 2.0"),
        (-0.02, 0.001, "leaves nothing"),
        (0.01, 0.02, "no gain"),
        (-0.02, np.nan, "no estimate"),
    ],
)
def test_what_cross_validation_leaves_of_the_gain(study, in_sample, validated, said):
    usual = study.curves["aj"].estimate[-1]
    cv = replace(study.cv, curve=usual + validated, in_sample_curve=usual + in_sample)
    assert said in summary.after_cross_validation(replace(study, cv=cv))


@pytest.mark.parametrize(
    ("winners", "said"),
    [([0, 0, 0, 0, 0], "won in all 5"), ([1, 1, 1, 0, 0], "The most frequent"), ([0, 0, 1, 1, 2], "None won in more")],
)
def test_a_tie_between_the_folds_winners_names_no_leader(study, winners, said):
    folds = pd.DataFrame({"repeat": 1, "fold": range(5), "regime": [study.weights.names[it] for it in winners]})
    folds = folds.assign(train=0.1, test=0.1, people=100)
    assert said in choice.wins(replace(study, cv=replace(study.cv, folds=folds)))


@pytest.mark.parametrize("name", ["aki", "aki_grid", "heart", "mimic_aki"])
def test_the_params_on_the_last_page_load_as_the_same_params(study, tmp_path, name):
    original, copy = load_params(ROOT / "params" / f"{name}.yml"), tmp_path / "copy.yml"
    shown = provenance.params(replace(study, params=original, path=copy)).source
    copy.write_text(html.unescape(re.sub("</?pre[^>]*>", "", shown)), encoding="utf-8")
    assert load_params(copy) == original


def test_a_thin_winner_is_flagged_wherever_it_is_shown(params):
    thin = dtr.open_study(params, {"regimes": [{"name": "rare", "start_when": "sofa < 6"}]})
    assert "The best rule, “rare”, has thin support" in summary.support_warning(thin)
    assert "“rare” (thin support)" in summary.best_rule(thin)
    assert "rare †" in cells(risks.risk_table(thin))
    for chart in (summary.chart(thin), treatment.curves_chart(thin), thin.curves["aj"].plot(), thin.cv.plot()):
        assert "rare †" in str(datasets(chart))


def test_the_best_rule_is_spelled_out_with_its_thresholds():
    assert (
        rules.condition("max_x < x or unit == 'x' or `x` > y", {"x": 7.1, "y": 6})
        == "max_x < 7.1 or unit == 'x' or `x` > 6"
    )


def test_a_regime_keeps_its_colour_and_usual_care_is_grey(study):
    def colours(chart):
        found = re.findall(r"'domain': (\['pH.*?\]), 'range': (\[.*?\])", str(chart.to_dict()))
        return {pair for names, shades in found for pair in zip(eval(names), eval(shades), strict=True)}

    everything = colours(risks.curves_chart(study))
    assert ("Usual care", "#595959") in everything
    assert len({shade for _, shade in everything}) == 4
    for chart in (summary.chart(study), risks.forest_chart(study), treatment.curves_chart(study), study.treated.plot()):
        assert len(colours(chart)) > 1
        assert colours(chart) <= everything


def test_the_cloning_example_of_real_data_is_invented(study):
    weights, people = example.example_people(study)
    clones = dtr.clone_table(weights, people=people)
    weights = clones.groupby(["regime", "person"])["ipc_weight"].last()
    assert list(weights) == pytest.approx([2 / 0.81, 0, 2 / 0.81, 4 / 0.9])
    assert "SECRET" not in clones.to_csv()


def test_small_counts_are_hidden_in_tables_and_charts(params, study):
    hidden = dtr.open_study(params, {"report.min_count": 60})
    due = study.table("support")["due"]
    assert 0 < due[0] < 60
    assert str(due[0]) in cells(weighting.support_table(study))
    assert str(due[0]) not in cells(weighting.support_table(hidden))
    assert not hidden.table("diagnostics")[["compatible", "events", "due", "started"]].isin(range(1, 60)).any(axis=None)
    for each, expected in ((study, True), (hidden, False)):
        counts = [
            int(found[1]) for cell in cells(cohort.baseline_table(each)) if (found := re.match(r"(\d+) \(.*%", cell))
        ]
        assert any(0 < count < 60 for count in counts) == expected


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 30), min_size=2, max_size=6))
def test_a_hidden_part_cannot_be_had_by_subtraction(study, counts):
    shown = replace(study.words, min_count=10).parts(counts)
    assert all(
        text in (str(count), "hidden") if count >= 10 or not count else text == "<10"
        for count, text in zip(counts, shown, strict=True)
    )
    assert sum(not text.isdigit() for text in shown) != 1 or max(counts) < 10


def test_a_level_or_a_fold_that_one_person_has_is_not_named(tmp_path):
    params = write_study(tmp_path, people=100, strata=["admission"], cv={"fold_column": "surname"}, horizon=3)
    table = pd.read_csv(tmp_path / "cohort.csv")
    table.loc[table["stay"] == table["stay"][0], "admission"] = "Prison wing"
    table.to_csv(tmp_path / "cohort.csv", index=False)
    study = dtr.open_study(params)
    published = [
        *(each.to_csv() for each in study.tables().values()),
        *study.warnings,
        *cells(cohort.baseline_table(study)),
    ]
    assert not re.search("Prison|Private", "".join(published))
    assert "rare level 1" in study.table("balance").to_csv()
    assert study.table("cv")[["train", "test"]].isna().all(axis=None)


def test_people_who_are_lost_still_count_as_treated_by_the_rule(params, study):
    as_lost = dtr.open_study(params, {"data.competing": None, "data.lost": "discharged"})
    assert rules.finding(as_lost) == rules.finding(study)


def test_the_models_cross_validation_is_not_passed_off_as_the_winners(params):
    assert "gain" not in summary.after_cross_validation(dtr.open_study(params, {"cv.estimator": "msm"}))


def test_a_limit_near_zero_shows_its_side():
    assert [points(each) for each in (-0.0123, -0.0003, 0.00002, 0)] == ["−1.2", "−0.03", "+0.002", "0.0"]


def test_simulated_data_say_so_and_show_the_truth():
    small = {"records": None, "bootstrap": None, "estimators": ["aj"], "simulation.people": 1500, "horizon": 5}
    simulated = dtr.open_study(ROOT / "params" / "aki.yml", small)
    spec = summary.chart(simulated).to_dict()
    assert spec["title"]["text"].startswith("Simulated data.")
    drawn = [
        row for rows in spec["datasets"].values() for row in rows if row.get("kind") == "Truth" and row["time"] == 5
    ]
    truth = simulated.table("truth").query("outcome == 'event' and time == 5").set_index("regime")["estimate"]
    assert [row["estimate"] for row in drawn] == pytest.approx(list(truth[[simulated.selection.best, "observed"]]))
