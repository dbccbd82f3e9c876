"""Sentences, as functions of small results."""

import html
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from dtrlib.display import cautions, findings
from dtrlib.display.finding import Finding
from dtrlib.display.words import Words
from tests.report.studies import HOSTILE

ROLES = {"id": "stay", "time": "day", "treatment": "rrt", "event": "died", "competing": "discharged"}
WORDS = Words.of(ROLES, 8, {}, 0.95, featured=("a", "b"), thin={})


def test_what_is_not_a_sentence_is_left_out():
    assert str(Finding.of("Bold.", 0, None, np.False_, "", [], "Plain.")) == "Bold. Plain."
    assert not Finding.of("", False)
    assert not Finding.caution("Title", (), "")
    assert Finding.joined([])._repr_markdown_() == ""


def test_cautions_come_after_all_the_paragraphs():
    said = Finding.joined([Finding.caution("Mind", "this"), Finding.of("One"), Finding.of("", "two")])
    assert str(said) == "One\n\ntwo\n\nMind. this"
    assert MarkdownIt().render(said._repr_markdown_()).split() == [
        *("<p><strong>One</strong></p>", "<p>two</p>"),
        *("<blockquote>", "<p><strong>Mind.</strong>", "this</p>", "</blockquote>"),
    ]


@pytest.mark.parametrize("text", [HOSTILE, "1. a", "# a", "`{python} 1`", "[a](b) {{< var c >}}", "a\n\n::: b"])
def test_hostile_text_stays_text(text):
    said = Finding.of(text, text) + Finding.of("", text) + Finding.caution(text, text)
    page = MarkdownIt().render(said._repr_markdown_())
    assert set(re.findall(r"<(\w+)", page)) == {"p", "strong", "blockquote"}
    assert html.unescape(re.sub("<[^>]+>", "", page)).split() == str(said).split()


@pytest.mark.parametrize(
    ("standings", "said"),
    [
        ({"a": 0.1, "b": 0.2}, "runs from 10.0% under “a” to 20.0% under “b”. Under usual care it is 15.0%"),
        ({"a": 0.1, "b": 0.1001}, "is 10.0% under every rule with an estimate."),
        ({"a": 0.1}, "is 10.0% under “a”."),
        ({}, "has no estimate under any rule"),
    ],
)
def test_the_range_of_the_risks(standings, said):
    assert said in str(findings.risks(pd.Series(standings), 0.15, "aj", WORDS, 2))


@pytest.mark.parametrize(
    ("wins", "said"),
    [
        ({"a": 5}, "“a” won in all 5"),
        ({"a": 4}, "“a” won in 4 of the 5"),
        ({"b": 3, "a": 2}, "The most frequent, “b”, won in 3"),
        ({"a": 2, "b": 2, "c": 1}, "None won in more than 2"),
        ({}, "No rule could be chosen"),
    ],
)
def test_a_tie_between_the_folds_winners_names_no_leader(wins, said):
    assert said in findings.wins(pd.Series(wins), 5, WORDS)


@pytest.mark.parametrize(("wanted", "optimism"), [(False, "+2.0"), (True, "−2.0")])
def test_the_optimism_turns_for_an_event_to_be_wished_for(wanted, optimism):
    summary = {"in_sample": 0.1, "cross_validated": 0.12, "optimism": 0.02, "failed_folds": 1}
    said = str(findings.cross_validation(summary, 0.15, "aj", replace(WORDS, wanted=wanted), 5))
    assert f"the optimism is {optimism} percentage" in said
    assert ("not a hidden gain" in said) == wanted
    assert "leaves out 1 fold of 5" in said


def test_a_verdict_on_thin_support_says_so():
    gap, words = SimpleNamespace(lower=-0.03, upper=-0.01), replace(WORDS, thin={"a": "few"})
    assert findings.verdict("a", gap, words) == "favour this rule over usual care, though on thin support"
    assert findings.verdict("b", gap, words) == "favour this rule over usual care"


@pytest.mark.parametrize(
    ("risks", "said"),
    [([0.1, 0.12], "stays below"), ([0.2, 0.3], "stays above"), ([0.1, 0.2], "depends on"), ([0.15, 0.15], "equals")],
)
def test_the_side_of_usual_care_over_several_analyses(risks, said):
    assert said in str(findings.spread(pd.DataFrame({"a": [*risks, np.nan], "observed": 0.15}), "a", WORDS))


def test_the_propensity_of_very_few_people_is_not_told():
    counts = {"compatible": 50, "due": 3, "started": 1, "effective_size": 40, "max_weight": 2}
    behind = pd.Series({"regime": "a", "chance_of_start": 0.437, **counts})
    assert "averages 43.7%" in str(findings.support(behind, 100, WORDS))
    said = str(findings.support(behind, 100, replace(WORDS, min_count=11)))
    assert "a start in <11 stays" in said
    assert "43.7" not in said


@pytest.mark.parametrize("model", ["treatment", "loss"])
def test_a_loss_model_may_matter_although_the_difference_stays(model):
    check = {"by": "sofa", "kind": "column", "misplaced": 0.1, "failed": True, "flagged": True}
    (said,) = cautions.misfits(pd.DataFrame([check | {"model": model, "move": 0.001, "shift": 0.1}]), WORDS)
    assert ("bias both risks alike" in said) == (model == "loss")


def test_a_curve_that_stops_is_told_from_one_that_is_carried_on():
    unknown, ended = pd.Series({"a": 0.6, "b": 0.02, "c": 0.0}), pd.Series({"a": True, "b": False, "c": False})
    said = str(cautions.running_out(unknown, ended, WORDS))
    assert re.search("Under “a”, nobody is left.* Under “b”, the curve is carried flat .* up to 2.0%", said)
    assert not cautions.running_out(unknown[["c"]], ended[["c"]], WORDS)
