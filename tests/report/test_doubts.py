"""The pages under a doubly robust lead, and what they say of models, confounding and the order of events."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.display.words import points
from tests.report.conftest import quietly
from tests.report.reading import CHAPTERS, datasets, figures, read
from tests.report.studies import EVERYTHING, write_study

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning", "ignore:Automatically deduplicated")

OUTCOMES = [{"name": "Leaving", "event": "either"}, {"name": "Early death", "horizon": 3}]


@pytest.fixture(scope="module")
def robust(tmp_path_factory):
    changes = {"cv": {"estimator": "dr"}, "outcomes": OUTCOMES, "bootstrap": None}
    changes["weights"] = EVERYTHING["weights"] | {"fitted_se": True, "truncate": None}
    return quietly(write_study(tmp_path_factory.mktemp("robust"), dtr.Scenario(loss=0.03), **EVERYTHING | changes))


@pytest.fixture(scope="module")
def pages(robust):
    return {name: read(name, robust) for name in CHAPTERS}


@pytest.mark.slow
def test_every_chapter_gives_the_leading_estimators_winner(robust, pages):
    best, risk = robust.selection.best, f"{robust.lead.risk(robust.selection.best):.1%}"
    assert risk != f"{robust.curves['aj'].risk(best):.1%}"
    assert f"Its risk was {risk}" in pages["index"].text
    assert f"runs from {risk} under “{best}”" in pages["aalen-johansen"].text
    assert f"risk is {risk} in the data that chose it" in pages["cross-validation"].text
    assert "Risks were estimated by longitudinal targeted" in pages["methods"].text
    assert {name: page.notices for name, page in pages.items() if page.notices} == {}
    assert not [name for name, page in pages.items() if re.search(r"\b(nan|None)\b(?! won)", page.text)]


def test_an_estimate_at_the_horizon_alone_is_a_point_and_no_curve(robust, pages):
    ends = [robust.lead.risk(name) for name in (robust.selection.best, "observed")]
    drawn = [row for row in datasets(pages["index"].shown["fig-summary"]) if "place" in row]
    assert [row["estimate"] for row in drawn] == pytest.approx(ends, abs=1e-6)
    for chart in (robust.lead.plot(), robust.cv.plot()):
        assert "step-after" not in chart.to_json()
    shown = {row["series"]: row["estimate"] for row in datasets(robust.cv.plot()) if "series" in row}
    assert [shown["Cross-validated"], shown["Usual care"]] == pytest.approx([robust.cv.risk, ends[1]], abs=1e-6)


def test_comparisons_at_times_that_the_lead_lacks_name_their_estimator(pages):
    notes = pages["aalen-johansen"].shown["tbl-contrasts"].notes
    assert notes[0].startswith("By the doubly robust estimator, or by the Aalen-Johansen estimator at times that")


def test_a_whole_doubly_robust_curve_is_drawn_as_one(params):
    study = dtr.open_study(params, {"cv.estimator": "dr", "horizon": 3})
    drawn = [row for row in datasets(read("index", study).shown["fig-summary"]) if "estimate" in row]
    usual = [row["estimate"] for row in drawn if row["series"] == "Usual care"]
    assert usual == pytest.approx([0, *study.lead.estimate[-1, 0]], abs=1e-6)


DIFFERENCE = "outcome == 'event' and time == 8 and reference == 'observed' and measure == 'difference'"
INTERVAL, FITTED = ["estimate", "lower", "upper"], ["estimate", "fitted_lower", "fitted_upper"]


@pytest.mark.parametrize(
    ("chapter", "label", "column", "file", "rows", "values", "scale"),
    [
        ("aalen-johansen", "tbl-risks", 3, "contrasts", f"estimator == 'dr' and {DIFFERENCE}", INTERVAL, 100),
        ("aalen-johansen", "tbl-fitted", 2, "contrasts", f"estimator == 'aj' and {DIFFERENCE}", FITTED, 100),
        ("aalen-johansen", "tbl-means", 1, "means", "estimator == 'dr' and outcome == 'free_of_event'", INTERVAL, 1),
        ("robustness", "tbl-agreement", 2, "agreement", "se >= 0", ["doubly_robust"], 100),
        ("robustness", "tbl-order", 4, "order", "events >= 0", ["lowest", "highest"], 100),
    ],
)
def test_a_table_holds_the_numbers_of_its_download(robust, pages, chapter, label, column, file, rows, values, scale):
    published = scale * robust.table(file).query(rows).set_index("regime")[values]
    shown = pages[chapter].shown[label].rows
    shown = {row[0].removesuffix(" †"): row[column] for row in shown if row[0] != "Usual care"}
    assert len(shown) >= 4
    for name, cell in shown.items():
        assert figures(cell) == pytest.approx(list(published.loc[name]), abs=0.0501 if scale > 1 else 0.00501)


def test_secondary_outcomes_and_hazard_ratios_are_the_downloads(robust, pages):
    best = robust.selection.best
    rows = robust.table("outcomes").query("regime == @best and estimator == 'dr' and reference == 'observed'")
    shown = [row for row in pages["aalen-johansen"].shown["tbl-outcomes"].rows if row[1].removesuffix(" †") == best]
    assert [row[0] for row in shown] == ["Leaving, within 8 days", "Early death, within 3 days"]
    assert [figures(row[3])[0] for row in shown] == pytest.approx(
        list(100 * rows.query("measure == 'difference'")["estimate"]), abs=0.0501
    )
    ratios = robust.table("hazard_ratios").query("regime == @best and reference == 'observed'")
    (row,) = (row for row in pages["msm"].shown["tbl-hazard-ratios"].rows if best in row[0] and row[1] == "Usual care")
    assert figures(" ".join(row[2:])) == pytest.approx(list(ratios[INTERVAL].to_numpy().ravel()), abs=0.00501)


def test_a_wrong_model_is_flagged_on_the_front_page(tmp_path):
    right = (
        "time + age + sofa + ph + potassium + fluid_balance + urea + I(creatinine_stage >= 2) + I(oliguria_stage == 3)"
    )
    changes = {"estimators": ["aj", "dr"], "dr": {"outcome_model": right, "times": []}, "horizon": 5}
    params = write_study(tmp_path, people=6000, labels={"columns": {"ph": "Lowest pH"}}, **changes)
    assert "disagree" not in read("index", dtr.open_study(params, {"weights.treatment_model": right})).text
    study = dtr.open_study(params, {"weights.treatment_model": "time + age"})
    bad = read("index", study).text
    assert re.search(r"treatment model does not fit by lowest pH \(allowing for it moves", bad)
    assert "Two methods disagree" in bad
    assert "Read the warnings" not in bad
    passed = replace(study.checks, checks=study.checks.to_frame().assign(flagged=False))
    assert "does not fit" not in read("index", replace(study, checks=passed)).text
    assert "Read the warnings" in read("index", replace(study, warnings=(*study.warnings, "Another."))).text
    checks = read("weights", study).shown["tbl-checks"].to_frame().set_index("Sorted by")
    assert list(checks.loc["Lowest pH", ["In the formula", "Fails"]]) == ["no", "yes"]


def test_the_calibration_plot_shows_actual_over_expected(study):
    groups = study.table("calibration")
    drawn = [row for row in datasets(study.checks.plot()) if "series" in row]
    assert [row["estimate"] for row in drawn] == pytest.approx(list(groups["events"] / groups["expected"]), abs=1e-6)
    assert all(row["lower"] < row["estimate"] < row["upper"] for row in drawn)
    with pytest.raises(dtr.InputError, match="no checks of a 'loss' model"):
        study.checks.plot("loss")


def test_the_e_value_is_on_the_front_page_when_there_is_a_difference_to_explain(study):
    usual = study.lead.risk("observed")
    halved = study.selection.difference._replace(estimate=-usual / 2, lower=-usual, upper=-usual / 5)
    clear = replace(study, headline=replace(study.selection, difference=halved))
    assert "of 3.41 to account for the difference, and of 1.81 to leave it in doubt" in read("index", clear).text
    page = read("robustness", study, chosen=clear.headline)
    assert study.table("confounding").query("e_value > 3.42")["left_out"].tolist() == ["ph"]
    assert "That is not large: ph has a strength of" in page.text
    assert page.shown["tbl-confounding"].rows[0][1] == points(study.table("confounding")["difference"][0])
    unclear = replace(study, headline=replace(study.selection, difference=halved._replace(upper=0.01)))
    assert "explain it away" not in read("index", unclear).text
    assert "already takes in no difference" in read("robustness", study, chosen=unclear.headline).text


@pytest.mark.parametrize(("usual_care", "said"), [(0.15, True), (0.25, False)])
def test_the_front_page_says_when_the_order_of_events_could_undo_the_result(study, usual_care, said):
    order = study.details["order"].assign(lowest=0.1, highest=0.2, usual_care=usual_care)
    text = read("index", replace(study, details=study.details | {"order": order})).text
    assert ("between 10.0% and 20.0%, which takes in usual care’s 15.0%" in text) == said


@pytest.mark.parametrize("timing", ["usual", "uniform"])
def test_a_thin_grace_period_names_the_other_timing(params, timing):
    regimes = [{"name": "wait", "start_when": "sofa < 6", "grace": 2, "timing": timing}]
    study = dtr.open_study(params, {"regimes": regimes})
    assert "wait" in study.words.thin
    for chapter in ("index", "weights"):
        assert ("timing: uniform" in read(chapter, study).text) == (timing == "usual")


def test_a_lone_small_count_of_the_calibration_takes_another_with_it(study):
    groups = pd.DataFrame({"model": "treatment", "by": ["a"] * 3 + ["b"] * 2, "events": [4, 30, 20, 27, 27]})
    hidden = replace(study.disclosure, min_count=10).table(groups.assign(expected=18.0))
    assert list(hidden["events"].fillna(-1)) == [-1, 30, -1, 27, 27]
