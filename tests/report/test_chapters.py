"""The chapters' numbers are the downloads', and their sentences follow their code."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import dtrlib as dtr
from dtrlib.display.words import points
from dtrlib.workbench import book
from dtrlib.workbench.report import provenance
from dtrlib.workbench.site.book import Book
from dtrlib.workbench.studies.outputs import write_results
from dtrlib.workbench.studies.params_file import load_params
from tests.report.reading import CHAPTERS, datasets, read, with_interval
from tests.report.studies import HOSTILE, write_study
from tests.shared import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning", "ignore:Automatically deduplicated")

SMALL = {"records": None, "bootstrap": None, "estimators": ["aj"], "simulation.people": 1500, "horizon": 5}


@pytest.fixture(scope="module")
def pages(full):
    return {name: read(name, full) for name in CHAPTERS}


@pytest.fixture(scope="module")
def downloads(full, tmp_path_factory):
    folder = tmp_path_factory.mktemp("downloads")
    write_results(full, folder)
    return {file.stem: pd.read_csv(file) for file in folder.glob("*.csv")}


AT_THE_END = "outcome == 'event' and time == 8"
INTERVAL, RESAMPLED = ["estimate", "lower", "upper"], ["estimate", "boot_lower", "boot_upper"]
DIFFERENCE = f"{AT_THE_END} and reference == 'observed' and measure == 'difference'"


@pytest.mark.parametrize(
    ("chapter", "label", "column", "file", "rows", "values", "scale"),
    [
        ("weights", "tbl-support", 6, "support", "compatible > 0", ["effective_size"], 1),
        ("aalen-johansen", "tbl-risks", 1, "curves", f"estimator == 'aj' and {AT_THE_END}", INTERVAL, 100),
        ("aalen-johansen", "tbl-risks", 3, "contrasts", f"estimator == 'aj' and {DIFFERENCE}", INTERVAL, 100),
        ("aalen-johansen", "tbl-bootstrap", 2, "curves", f"estimator == 'aj' and {AT_THE_END}", RESAMPLED, 100),
        ("msm", "tbl-msm", 1, "curves", f"estimator == 'msm' and {AT_THE_END}", RESAMPLED, 100),
        ("msm", "tbl-msm", 3, "contrasts", f"estimator == 'msm' and {DIFFERENCE}", RESAMPLED, 100),
        ("cross-validation", "tbl-simultaneous", 1, "selection", "risk > 0", ["risk", "lower", "upper"], 100),
        ("treated", "tbl-treated", 1, "treated", "time == 7", RESAMPLED, 100),
        ("robustness", "tbl-estimators", 3, "curves", f"estimator == 'dr' and {AT_THE_END}", INTERVAL, 100),
        ("robustness", "tbl-caps", 4, "robustness", "percentile == 95", ["estimate"], 100),
        ("robustness", "tbl-fixed", 2, "fixed_competing", AT_THE_END, RESAMPLED, 100),
    ],
)
def test_a_table_holds_the_numbers_of_its_download(pages, downloads, chapter, label, column, file, rows, values, scale):
    published = downloads[file].query(rows).set_index("regime")[values]
    shown = {
        row[0].removesuffix(" †").replace("Usual care", "observed"): row for row in pages[chapter].shown[label].rows
    }
    common = shown.keys() & set(published.index)
    assert len(common) >= 5
    for name in common:
        figures = re.findall(r"-?[\d.]+", shown[name][column].replace("−", "-"))
        for figure, value in zip(figures, scale * published.loc[name], strict=True):
            assert float(figure) == round(value, len(figure.partition(".")[2]))


def test_the_models_and_the_folds_are_the_downloads(pages, downloads):
    terms = downloads["coefficients"].query("model == 'treatment'")
    shown = pages["weights"].shown["tbl-treatment-model"].to_frame()["Log odds for one unit"]
    assert list(shown.str.replace("−", "-").astype(float)) == pytest.approx(list(terms["estimate"]), abs=5e-4)
    folds = pages["cross-validation"].shown["tbl-folds"].to_frame()
    assert list(folds["Risk in this fold"]) == [f"{risk:.1%}" for risk in downloads["cv"]["test"]]


def test_unedited_chapters_arrive_at_the_studys_results(pages):
    assert {name: page.notices for name, page in pages.items() if page.notices} == {}
    assert not [name for name, page in pages.items() if re.search(r"\b(nan|None)\b(?! won)", page.text)]


def test_hostile_labels_stay_text_in_every_finding(pages):
    said = [each for page in pages.values() for each in page.findings if HOSTILE in str(each)]
    assert all(HOSTILE in pages[name].said for name in CHAPTERS[:10])
    for finding in said:
        page = MarkdownIt().render(finding._repr_markdown_())
        assert set(re.findall(r"<(\w+)", page)) <= {"p", "strong", "blockquote"}
        assert HOSTILE in html.unescape(page)


def test_the_released_chapters_still_read_every_part(params, full):
    old = Book.read(ROOT / "tests/release/format1/study")
    released = {chapter.short_name: read(chapter.short_name, full, old) for chapter in old.chapters}
    assert all(page.everything() for page in released.values())
    assert f"Its risk was {full.selection.risk.estimate:.1%}" in released["index"].text
    with pytest.raises(dtr.InputError, match="--update"):
        read("index", dtr.open_study(params, {"best": "highest"}), old)


def test_a_contrast_at_another_time_stands_beside_the_risks_of_that_time(study):
    shown = read("aalen-johansen", study, end=[2]).shown
    assert shown["tbl-risks"].rows[0][1].startswith(f"{study.curves['aj'].risk('observed', 2):.1%}")
    assert shown["tbl-risks"].notes[0].startswith("At 2 days")


def test_statsmodels_agrees_and_a_disagreement_is_told(study):
    assert "The two fits agree:" in read("weights", study).shown["tbl-statsmodels"].notes[0]
    ours = book.treatment_regression(study.weights, book.sample(study, most=400))
    assert "The two fits agree:" in read("weights", study, ours=ours).shown["tbl-statsmodels"].notes[0]
    assert "do not agree" in ours.table_beside("another", ours.coefficients + 1e-3).notes[0]


def test_lifelines_agrees(study):
    pytest.importorskip("lifelines")
    neither, gap = re.search(
        r"horizon: (\S+) The two curves differ by at most (\S+)", read("aalen-johansen", study).said
    ).groups()
    assert float(gap) < 1e-9 < float(neither)


def test_odds_ratios_are_for_a_step_that_people_differ_by(study):
    rows = read("weights", study).shown["tbl-treatment-model"].to_frame().set_index("Term")
    slope = study.table("coefficients").set_index("term").loc["ph", "estimate"]
    assert rows.loc["ph", "For"] == "0.1 more"
    assert rows.loc["ph"].iloc[1].startswith(f"{np.exp(0.1 * slope):.2f} (")


@pytest.mark.parametrize(
    ("lower", "upper", "said"),
    [(-0.03, -0.01, "favour this rule"), (-0.03, 0.001, "cannot tell this"), (0.01, 0.03, "favour usual care")],
)
def test_the_verdict_rests_on_the_interval_that_allows_for_the_choice(study, lower, upper, said):
    changed = with_interval(study, lower=lower, upper=upper, naive_lower=-0.03, naive_upper=-0.02)
    assert said in read("index", changed).said
    assert said in read("robustness", study, chosen=changed.selection).said


@pytest.mark.parametrize(("validated", "said"), [(-0.021, "no evidence of a gain"), (np.nan, "no estimate")])
def test_cross_validation_is_not_given_as_evidence_of_a_gain(study, validated, said):
    usual = study.curves["aj"].estimate[-1]
    cv = replace(study.cv, curve=usual + validated, in_sample_curve=usual - 0.02)
    assert said in read("index", replace(study, cv=cv)).text


def test_the_models_cross_validation_is_not_passed_off_as_the_winners(params):
    said = read("index", dtr.open_study(params, {"cv.estimator": "msm"})).said
    assert "When the marginal structural model chooses and measures the rule" in said
    assert "Choosing a rule in this way" not in said


def test_every_sentence_turns_for_an_outcome_to_be_wished_for(params):
    swapped = {"data.event": "discharged", "data.competing": "died", "best": "highest"}
    wanted = dtr.open_study(params, swapped)
    pages = {name: read(name, wanted).text for name in CHAPTERS}
    chances = wanted.curves["aj"].summary().set_index("regime")["estimate"].drop("observed")
    assert re.search(rf"“{chances.idxmax()}”[^.]* had the highest estimated chance", pages["index"])
    assert f"runs from {chances.max():.1%}" in pages["aalen-johansen"]
    assert f"optimism is {points(wanted.cv.in_sample_risk - wanted.cv.risk)}" in pages["cross-validation"]
    assert "favours the rule, unless the outcome is one to be wished for" in pages["cross-validation"]
    assert "so higher is better" in pages["aalen-johansen"]
    turned = r"lowest|[Ll]ower is better(?!, unless)|risk of discharge"
    assert not [name for name, text in pages.items() if re.search(turned, text)]
    assert "favour this rule" in read("index", with_interval(wanted, lower=0.01, upper=0.03)).text


def test_rules_are_put_into_words(params):
    regimes = [
        {"name": "may {x}", "start_when": "held(ph < x, 2)", "may_start_when": "ph < 7.3", "grid": {"x": [7.1]}},
        {"name": "even", "start_when": "ph < 7.2", "grace": 2, "timing": "uniform"},
    ]
    page = read("regimes", dtr.open_study(params, {"regimes": regimes, "labels.columns": {"ph": "Lowest pH"}}))
    assert [row[1] for row in page.shown["tbl-rules"].rows] == [
        "Start when (lowest pH is below x) for 2 days running; until that holds, usual care may start whenever lowest "
        "pH is below 7.3.",
        "Start when lowest pH is below 7.2, within a grace period of 3 days, over which starts are spread evenly.",
    ]
    assert "held(ph < x, 2)" in page.everything()


def test_treatment_that_stops_is_counted(tmp_path):
    params = write_study(tmp_path)
    table = pd.read_csv(tmp_path / "cohort.csv")
    days_treated = table.groupby("stay")["started"].cumsum()
    table.assign(started=table["started"].where(days_treated < 3, 0)).to_csv(tmp_path / "cohort.csv", index=False)
    said = f"In {(days_treated == 3).sum()} of the stays, treatment is recorded as having stopped"
    assert said in read("data", dtr.open_study(params)).text


def test_a_mark_of_missing_values_takes_its_columns_label(tmp_path):
    params = write_study(tmp_path, horizon=3, labels={"columns": {"ph": "Lowest pH"}})
    table = pd.read_csv(tmp_path / "cohort.csv")
    some = table.index % 5 == 0
    gaps = {"ph": table["ph"].mask(some), "sofa": table["sofa"].mask(some & (table["day"] > 0))}
    table.assign(**gaps).to_csv(tmp_path / "cohort.csv", index=False)
    policies = {"ph": {"value": 7.35, "indicator": True}, "sofa": {"value": 7, "indicator": True}}
    rows = read("data", dtr.open_study(params, {"data.missing": policies})).shown["tbl-baseline"].rows
    assert [row[0] for row in rows if "missing" in row[0]] == ["Lowest pH: missing"]


def test_a_thin_winner_is_flagged_wherever_it_is_shown(params):
    thin = dtr.open_study(params, {"regimes": [{"name": "rare", "start_when": "sofa < 6"}]})
    front = read("index", thin)
    assert "The best rule, “rare”, has thin support" in front.text
    assert "“rare” (thin support)" in front.text
    assert "rare †" in read("aalen-johansen", thin).cells("tbl-risks")
    for chart in (front.shown["fig-summary"], thin.treated.plot(), thin.curves["aj"].plot(), thin.cv.plot()):
        assert "rare †" in str(datasets(chart))


def test_a_regime_keeps_its_colour_and_usual_care_is_grey(study):
    def colours(chart):
        found = re.findall(r"'domain': (\['pH[^\]]*\]), 'range': (\['#.*?\])", str(chart.to_dict()))
        return {pair for names, shades in found for pair in zip(eval(names), eval(shades), strict=True)}

    risks = study.curves["aj"]
    everything = colours(risks.plot())
    assert ("Usual care", "#595959") in everything
    assert len({shade for _, shade in everything}) == 4
    for chart in (read("index", study).shown["fig-summary"], risks.plot_forest(), study.treated.plot()):
        assert len(colours(chart)) > 1
        assert colours(chart) <= everything


def test_people_who_are_lost_still_count_as_treated_by_the_rule(params, study):
    as_lost = dtr.open_study(params, {"data.competing": None, "data.lost": "discharged"})
    pd.testing.assert_series_equal(as_lost.diagnostics.followers(), study.diagnostics.followers())


def test_a_limit_near_zero_shows_its_side():
    assert [points(each) for each in (-0.0123, -0.0003, 0.00002, 0)] == ["−1.2", "−0.03", "+0.002", "0.0"]


@pytest.fixture(scope="module")
def simulated():
    return dtr.open_study(ROOT / "params" / "aki.yml", SMALL | {"cv.estimator": "aj"})


def test_a_changed_rule_does_not_get_the_truth_of_its_namesake(simulated):
    changed, kept = simulated.regimes[:2]
    weights = dtr.fit_weights(simulated.cohort, [dtr.Regime(changed.name, "sofa > 5"), kept], treatment_model="sofa")
    shown = read("robustness", simulated, weights=weights).shown["tbl-estimators"].to_frame()
    truth = simulated.table("truth").query("outcome == 'event' and time == 5").set_index("regime")["estimate"]
    assert list(shown["Truth"]) == [f"{truth['observed']:.1%}", "–", f"{truth[kept.name]:.1%}"]


def test_simulated_data_say_so_and_show_the_truth(simulated):
    chart = read("index", simulated).shown["fig-summary"]
    assert chart.to_dict()["title"]["text"].startswith("Simulated data.")
    drawn = {row["estimate"] for row in datasets(chart) if row.get("kind") == "Truth" and row["time"] == 5}
    truth = simulated.table("truth").query("outcome == 'event' and time == 5").set_index("regime")["estimate"]
    assert sorted(drawn) == pytest.approx(sorted(truth[[simulated.selection.best, "observed"]]))


@pytest.mark.parametrize("name", ["aki", "aki_grid", "heart", "mimic_aki"])
def test_the_params_on_the_last_page_load_as_the_same_params(study, tmp_path, name):
    original, copy = load_params(ROOT / "params" / f"{name}.yml"), tmp_path / "copy.yml"
    shown = provenance.params(replace(study, params=original, path=copy)).source
    copy.write_text(html.unescape(re.sub("</?pre[^>]*>", "", shown)), encoding="utf-8")
    assert load_params(copy) == original
