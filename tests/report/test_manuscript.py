"""The abstract, the target trial and the TARGET page say what the study did."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.display.words import points
from dtrlib.workbench.report.trial import unwritten
from tests.report.reading import read
from tests.report.studies import write_study
from tests.ward import stepped_ward

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning", "ignore:Automatically deduplicated")


def trial_of(study):
    return {part: " | ".join(cells) for part, *cells in read("regimes", study).shown["tbl-trial"].rows}


@pytest.fixture(scope="module")
def involved(tmp_path_factory):
    """A wished-for event, in steps, with a fifth of the ages imputed, led by the doubly robust estimator."""
    folder, table = tmp_path_factory.mktemp("involved"), stepped_ward(1000, 3, 4)
    table = table.assign(age=50 + table["person"] % 30)
    copies = (table.assign(imp=imp, age=table["age"] + imp * (table["person"] % 5 == 0)) for imp in (1, 2, 3))
    pd.concat(copies).to_csv(folder / "ward.csv", index=False)
    roles = {"id": "person", "time": "day", "treatment": "treated", "event": "home", "competing": "died"}
    params = write_study(
        folder,
        data={"path": "ward.csv", **roles, "steps_per_period": 4, "imputation": "imp"},
        labels={"event": "discharge", "period": "day"},
        horizon=3,
        best="highest",
        regimes=[{"name": "score {x}", "start_when": "score >= x", "grid": {"x": [1, 2, 3]}}],
        weights={"treatment_model": "old"},  # Wrong, so that the two estimators differ.
        estimators=["aj"],
        dr={"outcome_model": "score + old + age"},
        cv={"estimator": "dr"},
        outcomes=[{"name": "Early death", "event": "competing", "horizon": 2}],
    )
    return dtr.open_study(params)


def test_the_abstract_gives_the_leading_estimators_numbers(involved):
    rows = involved.table("curves").query("outcome == 'event' and time == 3")
    chances = rows.pivot(index="regime", columns="estimator", values="estimate")
    best, gap = chances["dr"].drop("observed").idxmax(), involved.table("best").set_index("measure").loc["difference"]
    assert f"{chances['dr'][best]:.1%}" != f"{chances['aj'][best]:.1%}"
    text = read("manuscript", involved).text
    for said in (
        "the chance of discharge within 3 days",
        "the doubly robust estimator, pooled over 3 imputations.",
        f"{chances['dr'][best]:.1%} under “{best}”",
        f"the rule with the highest estimate, and {chances['dr']['observed']:.1%} under usual care",
        f"interval {points(gap['lower'])} to {points(gap['upper'])}, allowing for the choice",
        "Missing values were imputed",
        "The weighted and the doubly robust estimates differ by more than chance",
    ):
        assert said in text
    assert not re.search("lowest|order of things", text)


@pytest.mark.parametrize(
    ("lower", "upper", "of_a_risk", "of_a_chance"),
    [
        (-0.03, -0.01, "favour “", "favour usual care"),
        (-0.03, 0.001, "cannot tell “", "cannot tell “"),
        (0.01, 0.03, "favour usual care", "favour “"),
    ],
)
def test_the_conclusion_turns_for_an_event_to_be_wished_for(study, involved, lower, upper, of_a_risk, of_a_chance):
    for each, said in ((study, of_a_risk), (involved, of_a_chance)):
        interval = each.headline.difference._replace(lower=lower, upper=upper)
        text = read("manuscript", replace(each, headline=replace(each.headline, difference=interval))).text
        assert f"the data {said}" in text


def test_the_trial_names_the_steps_the_imputations_and_both_models(involved):
    expected = {
        "Follow-up": ["each cut into 4 steps"],
        "Outcomes": ["“Early death” is death within 2 days"],
        "Assumptions": ["only through old, score and age.", "Either the models", "missing at random"],
        "Analysis": ["come from the doubly robust estimator.", "3 imputations", "highest chance"],
    }
    rows = trial_of(involved)
    assert [text for part, texts in expected.items() for text in texts if text not in rows[part]] == []


def test_strengths_that_are_not_the_leading_estimators_say_so(involved):
    assert "strengths come from the Aalen-Johansen estimator" in read("robustness", involved).said


def test_imputed_values_count_as_missing(involved, study):
    (row,) = read("target-trial", involved).shown["tbl-arms-missing"].rows
    table = involved.cohort.to_frame()
    among_decisions = np.mean(table["person"][involved.cohort.panel.deciding[table.index]] % 5 == 0)
    assert row[:3] == ["age", "20.0%", f"{among_decisions:.1%}"]
    assert "tbl-arms-missing" not in read("target-trial", study).shown


def test_each_key_that_is_left_to_the_authors_is_marked_in_its_place_and_in_the_checklist(params, study):
    text = read("manuscript", study).text
    for key in unwritten(study.params):
        assert f"[For the authors to write, in manuscript.{key}." in text
        assert f"| {key} |" in text
    words = {f"manuscript.{key}": f"Our {key}." for key in unwritten(study.params)}
    text = read("manuscript", replace(study, params=dtr.open_study(params, words).params)).text
    assert "authors to write" not in text
    assert [each for each in words.values() if each not in text] == []
