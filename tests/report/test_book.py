"""The book is ordinary Quarto, follows an edit, computes nothing twice, and runs on awkward studies."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.workbench.report.protocol import write_book
from dtrlib.workbench.site.book import Book
from dtrlib.workbench.site.qmd import CAPTIONS, split_options
from dtrlib.workbench.studies.design import open_design
from tests.report.conftest import quietly
from tests.report.reading import ANOTHER_ANALYSIS, BOOK, CHAPTERS, figures, read
from tests.report.studies import write_study
from tests.shared import ROOT
from tests.ward import stepped_ward, ward

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning", "ignore:Automatically deduplicated")

SOURCES = {file.name: file.read_text(encoding="utf-8") for file in (ROOT / "index.qmd", *ROOT.glob("chapters/*.qmd"))}
CELL = re.compile(r"(?ms)^```\{python\}\n(.*?)^```")


@pytest.mark.parametrize("name", sorted(SOURCES))
def test_a_chapter_is_ordinary_quarto_that_fits_the_page(name):
    text = SOURCES[name]
    assert not re.search(r"(?<!`)`\{python\}|\{\.when\b", text)
    cells = [split_options(cell) for cell in CELL.findall(text)]
    assert cells[0][0]["tags"] == ["parameters"]
    assert [options[key] for options, _ in cells for key in CAPTIONS if re.search("[`{]", options.get(key, ""))] == []
    assert [line for _, code in cells for line in code.splitlines() if len(line) > 80] == []


def test_the_book_teaches_in_the_fields_terms():
    prose = " ".join(CELL.sub("", " ".join(SOURCES.values())).lower().split())
    terms = (
        "cumulative incidence, risk difference, propensity score, inverse probability of censoring weights, "
        "positivity, exchangeability, estimand, influence function, tmle"
    )
    assert [term for term in terms.split(", ") if term not in prose] == []


def test_the_worked_example_is_what_its_text_says(study):
    page = read("regimes", study)
    rows = page.shown["tbl-clones"].to_frame().set_index("Person")
    assert list(rows.loc["A", "Weight"]) == ["1.2", "2.4", "2.4"]
    assert set(rows.loc[["B", "C"], "Weight"]) == {"0.0"}
    by_hand, quick = figures(re.search(r"By hand: \S+ dtrlib: \S+", page.said)[0])
    assert 0 < by_hand == quick


WARD = {"path": "ward.csv", "id": "person", "time": "day", "treatment": "treated", "event": "died", "competing": "home"}
SCORES = {"name": "score {x}", "start_when": "score >= x", "grid": {"x": [1, 2, 3]}}
ROBUST = {"cv": {"estimator": "dr"}, "dr": {"outcome_model": "score + old"}}


def ward_study(folder, table=None, data=None, **changes):
    folder.mkdir(exist_ok=True)
    (ward(500, 3) if table is None else table).to_csv(folder / "ward.csv", index=False)
    usual = {"horizon": 3, "regimes": [SCORES], "weights": {"treatment_model": "old + score"}}
    return quietly(write_study(folder, people=10, data=WARD | (data or {}), **usual | changes))


EDITS = {
    "model": {"weights": {"treatment_model": "old"}},
    "regimes": {"regimes": [{"name": "from {x}", "start_when": "score + old >= x", "grid": {"x": [2, 4]}}]},
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return ward_study(tmp_path_factory.mktemp("plain"), **ROBUST)


@pytest.fixture(scope="module", params=EDITS)
def wanted(request, tmp_path_factory):
    """The study whose params say what the reader is about to type."""
    return ward_study(tmp_path_factory.mktemp("wanted"), **ROBUST | EDITS[request.param])


@pytest.mark.parametrize("name", ["weights", "aalen-johansen", "msm", "cross-validation", "treated", "robustness"])
def test_all_below_follows_other_weights(plain, wanted, name):
    weights = dtr.fit_weights(plain.cohort, wanted.regimes, treatment_model=wanted.weights.treatment.formula)
    edited, expected = read(name, plain, weights=weights), read(name, wanted)
    assert edited.said == expected.said != read(name, plain).said
    assert edited.outputs() == expected.outputs()
    assert set(edited.notices) >= {ANOTHER_ANALYSIS}


def test_other_rules_are_followed_and_noticed_before_anything_is_estimated(plain, tmp_path):
    wanted = ward_study(tmp_path, **ROBUST | EDITS["regimes"])
    edited, expected = read("regimes", plain, regimes=wanted.regimes), read("regimes", wanted)
    assert (edited.said, edited.outputs()) == (expected.said, expected.outputs())
    assert "We compare 2 rules" in edited.said
    assert ANOTHER_ANALYSIS in edited.notices


def test_another_treatment_model_changes_the_sentences(plain):
    page = read("weights", plain, models=plain.params.weights.model_copy(update={"treatment_model": "score"}))
    assert "a pooled logistic regression on score," in page.said
    assert "old" not in page.cells("tbl-treatment-model") + page.cells("tbl-statsmodels")
    assert ANOTHER_ANALYSIS in page.notices


def test_another_level_reaches_every_interval(plain):
    page = read("aalen-johansen", plain, level=0.8)
    assert set(re.findall(r"(\d+)% interval", page.everything())) == {"80"}
    assert ANOTHER_ANALYSIS in page.notices


def imputed():
    table = ward(500, 3, loss=True).assign(age=lambda rows: 50 + rows["person"] % 30)
    return pd.concat(table.assign(imp=imp, age=table["age"] + imp * (table["person"] % 5 == 0)) for imp in (1, 2))


def running_out():
    """Nobody is both untreated and at risk on the last day."""
    table = ward(500, 3)
    return table.assign(treated=table["treated"].mask(table["day"] == 2, 1))


NEVER = {"name": "never", "start_when": False}
LEARNERS = {"treatment_model": "old + score", "treatment_learner": "gradient_boosting"}
AWKWARD = {
    "one rule, no model": lambda: {
        "regimes": [{"name": "high", "start_when": "score >= 2"}],
        "estimators": ["aj"],
        "robustness": {"truncation_percentiles": [], "leave_out": False},
    },
    "no competing event, no covariate": lambda: {
        "table": ward(500, 3, competing=False),
        "data": {"competing": None},
        "weights": {"treatment_model": "1"},
    },
    "steps, wished for": lambda: {
        "table": stepped_ward(400, 3, 2),
        "data": {"steps_per_period": 2, "event": "home", "competing": "died"},
        "best": "highest",
        **ROBUST,
    },
    "suspended rules, a negative control": lambda: {
        "rules_apply_when": "noise < 1",
        "outcomes": [{"name": "Home", "event": "competing", "negative_control": True}],
        "report": {"min_count": 11},
    },
    "a rule that runs out": lambda: {"table": running_out(), "regimes": [SCORES | {"grid": {"x": [0]}}, NEVER]},
    "a rule that runs out, doubly robust": lambda: {
        "table": running_out(),
        "regimes": [SCORES | {"grid": {"x": [0]}}, NEVER],
        **ROBUST,
    },
    "a learner": lambda: {"weights": LEARNERS, "estimators": ["aj"]},
    "clusters, a resampled lead": lambda: {
        "table": ward(500, 3).assign(unit=lambda rows: rows["person"] % 50),
        "cluster": "unit",
        "bootstrap": {"replicates": 4},
        "cv": {"estimator": "dr"},
        "dr": {"bootstrap": True},
    },
    "imputations, strata, outcomes, a bootstrap": lambda: {
        "table": imputed(),
        "data": {"imputation": "imp", "lost": "lost"},
        "weights": {"treatment_model": "age + score", "truncate": {"percentile": 99}},
        "strata": ["old"],
        "outcomes": [{"name": "Leaving", "event": "either"}],
        "bootstrap": {"replicates": 4},
        "confidence_level": 0.8,
        "seed": 7,
    },
    "many rules": lambda: {
        "regimes": [
            {"name": "{x} {y}", "start_when": "score >= x or noise > y", "grid": {"x": [1, 2, 3], "y": [1, 2, 3]}}
        ],
        **ROBUST,
    },
}
# The worked example's six people, the capped weights and a secondary outcome's support are the chapters' own.
OWN_CALLS = {
    "regimes": {"fit_weights", "aalen_johansen"},
    "aalen-johansen": {"diagnose"},
    "robustness": {"aalen_johansen", "diagnose"},
}


@pytest.fixture(scope="module", params=AWKWARD)
def awkward(request, tmp_path_factory):
    study = ward_study(tmp_path_factory.mktemp("awkward"), **AWKWARD[request.param]())
    return study, {name: read(name, study) for name in CHAPTERS}


@pytest.mark.slow
def test_every_chapter_reads_well_and_gets_no_notice(awkward):
    study, pages = awkward
    assert {name: page.notices for name, page in pages.items() if page.notices} == {}
    assert not [name for name, page in pages.items() if re.search(r"\bnan\b", str(page.outputs(validate=True)))]
    said = " ".join(page.said for page in pages.values())
    assert re.findall(r".{0,60}(?:\b(?:nan|inf|None(?! won))\b|(?<!\w)–(?!\w)).{0,20}", said) == []
    assert f"“{study.selection.best}”" in pages["index"].said
    assert study.selection.describe().paragraphs[0][0] in pages["cross-validation"].said


@pytest.mark.slow
def test_the_protocol_has_the_reports_target_trial(awkward, tmp_path):
    study, pages = awkward
    write_book(BOOK, tmp_path / "book")
    page = read("index", open_design(study.path, {}), Book.read(tmp_path / "book"))
    assert page.shown["tbl-trial"] == pages["regimes"].shown["tbl-trial"]


@pytest.mark.slow
def test_no_slow_call_of_the_study_is_made_again(awkward):
    study, pages = awkward
    own = dict(OWN_CALLS)
    if study.params.confidence_level != 0.95:  # These two results take their colours from curves at the default level.
        own |= {"cross-validation": {"aalen_johansen"}, "treated": {"aalen_johansen"}}
    again = {name: set(page.computed) - own.get(name, set()) for name, page in pages.items()}
    assert {name: calls for name, calls in again.items() if calls} == {}


@pytest.mark.slow
def test_the_hazard_ratios_are_of_the_rules_that_the_lead_features(awkward):
    study, pages = awkward
    shown = pages["msm"].shown.get("tbl-hazard-ratios")
    named = {row[0].removesuffix(" †") for row in shown.rows} if shown else set()
    published = study.table("hazard_ratios").dropna(subset="estimate")["regime"] if "msm" in study.curves else []
    assert set(published) <= named <= set(study.featured)


@pytest.fixture(scope="module")
def resampled(tmp_path_factory):
    return ward_study(tmp_path_factory.mktemp("resampled"), bootstrap={"replicates": 4}, strata=["old"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["aalen-johansen", "msm", "treated", "robustness"])
def test_the_memory_changes_nothing_but_the_wait(resampled, name):
    remembered, afresh = read(name, resampled), read(name, replace(resampled, calls=()))
    assert "bootstrap" in set(afresh.computed) - set(remembered.computed)
    assert (remembered.said, remembered.outputs()) == (afresh.said, afresh.outputs())
