"""The pages of studies whose treatment stops."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

import dtrlib as dtr
from dtrlib.display import code
from dtrlib.display.frames import CALLS, without_small_counts
from dtrlib.display.words import Words
from dtrlib.workbench import book
from dtrlib.workbench.site.book import Book
from dtrlib.workbench.studies.design import open_design
from tests import ward
from tests.report.conftest import quietly
from tests.report.reading import BOOK, CHAPTERS, figures, read
from tests.shared import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

ROLES = {"id": "person", "time": "day", "treatment": "treated", "event": "died", "competing": "home"}
WORDS = Words.of(ROLES, 4, {}, 0.95, featured=(), thin={}, stops=True)
COURSE = {"name": "{n} days", "start_when": "score >= 2", "stop_when": "periods_on >= n", "grid": {"n": [1, 2]}}
WHILE = {"name": "while high", "start_when": "score >= 2", "stop_when": "score < 2", "restart": "rule"}
STAY = {"name": "stay on", "start_when": "score >= 2", "stop_when": False}


def write(folder, kind):
    table = ward.ward(900, days=4)
    table = table if kind == "nobody stops" else ward.courses(table, at_entry=kind.endswith(" on"))
    data = {"path": "cohort.csv", **ROLES}
    if kind.endswith(" on"):
        table = table[table["entered_on"] == 1] if kind == "all on" else table
        data["on_treatment_at_entry"] = kind == "all on" or "entered_on"
    table.to_csv(folder / "cohort.csv", index=False)
    params = {
        "data": data,
        "horizon": 4,
        "regimes": [STAY] if kind == "nobody stops" else [COURSE, WHILE, STAY],
        "weights": {"treatment_model": ward.TREATMENT_MODEL, **ward.STOP_MODELS},
        "estimators": ["aj", "dr"],
        "bootstrap": {"replicates": 5 * (kind == "courses")},
    }
    (folder / "study.yml").write_text(yaml.safe_dump(params), encoding="utf-8")
    return folder / "study.yml"


@pytest.fixture(scope="module")
def courses(tmp_path_factory):
    return quietly(write(tmp_path_factory.mktemp("courses"), "courses"))


@pytest.mark.parametrize(
    ("kind", "said", "unsaid"),
    [
        ("courses", "rules for starting and stopping treatment", "periods_on is"),
        ("some on", "whether or not they are on treatment", "who have not started"),
        ("all on", "no model of a first start", "decision to start depends on the prognosis only through time"),
        ("nobody stops", "Nobody stops, so the chance of stopping is 0", "chance of stopping comes from"),
    ],
)
def test_every_page_is_the_studys_own(tmp_path, kind, said, unsaid):
    params = write(tmp_path, kind)
    study, protocol = quietly(params), replace(BOOK, chapters=[replace(BOOK.chapters[0], path=book.protocol.PAGE)])
    pages = [read(name, study) for name in CHAPTERS] + [read("protocol", open_design(params, {}), protocol)]
    text = " ".join(page.everything() for page in pages)
    assert said in text
    assert unsaid not in text
    assert not [page.notices for page in pages if page.notices or re.search(r"\b(nan|None)\b(?! won)", page.text)]


@pytest.mark.parametrize(
    ("options", "words", "said"),
    [
        ({}, {}, "start at once. Once on treatment, usual care decides"),
        ({"stop_when": False}, {}, "start at once. Once on treatment, stay on"),
        (
            {"stop_when": "periods_on >= n", "thresholds": {"n": 5}, "restart": "never"},
            {},
            "start at once. Once on treatment, stop after a course of 5 days. After a stop, never start again",
        ),
        (
            {"stop_when": "a < 1", "stop_grace": 2, "may_stop_when": "b == 1"},
            {"some_on": True, "all_on": True},
            "stop when a is below 1, within a grace period of 3 days, in which usual care decides until the last day; "
            "until that holds, usual care "
            "may stop whenever b is 1. After a stop, usual care decides",
        ),
    ],
)
def test_a_regime_in_words(options, words, said):
    assert code.rule(dtr.Regime("it", True, **options), replace(WORDS, **words)) == said


def test_grids_that_differ_only_in_their_stops_stay_apart():
    grids = [dtr.regime_grid(f"{it} {{n}}", True, stop_when=f"{it} >= n", n=[1, 2]) for it in ("periods_on", "score")]
    assert [each.stop_when for each in book.trial.families(grids[0] + grids[1])] == ["periods_on >= n", "score >= n"]


def test_stops_and_restarts_have_the_tables_of_starts(courses):
    shown = read("weights", courses).shown
    for name in ("stop", "restart"):
        assert {f"tbl-{name}-model", f"tbl-{name}-checks", f"fig-{name}-calibration"} <= shown.keys()
    row = shown["tbl-stops"].to_frame().set_index("Rule").filter(like="while high", axis=0).iloc[0]
    own = courses.diagnostics.summary().set_index("regime").loc["while high"]
    assert figures(f"{row['Told to stop']} {row['Did restart']}") == [own["due_to_stop"], own["restarted"]]


def test_the_mean_periods_of_treatment_have_their_interval(courses):
    page = read("treated", courses)
    usual = courses.table("treated").iloc[-1][
        [f"periods_on_treatment{it}" for it in ("", "_boot_lower", "_boot_upper")]
    ]
    assert figures(page.shown["tbl-treated"].rows[0][2]) == pytest.approx(list(usual), abs=0.005)
    assert "fig-on-treatment" in page.shown


@pytest.mark.parametrize("switch", CALLS)
def test_a_small_count_hides_its_own_chance_and_no_other(switch):
    rows = pd.DataFrame({name: [20] for names in CALLS.values() for name in names})
    hidden = without_small_counts(rows.assign(**dict.fromkeys(CALLS[switch][:2], 3)), 10)
    assert tuple(hidden.columns[hidden.isna().iloc[0]]) == CALLS[switch]


def test_a_copy_leaves_its_arm_in_the_step_of_an_unasked_stop():
    table = ward.courses(ward.ward(days=4))
    cohort = dtr.Cohort(table, **ROLES, horizon=2, steps_per_period=2)
    regime = dtr.Regime("stay on", may_start_when=True, stop_when=False)
    weights = dtr.fit_weights(cohort, [regime], treatment_model="score", stop_model="score")
    copies = book.Arms(weights, ["stay on"], WORDS).follow_up("stay on").set_axis(cohort.ids)
    stops = table[table.groupby("person")["treated"].diff() == -1].groupby("person")["day"].min()
    assert np.array_equal(copies.query("ending == 'departed'")["periods"].sort_index(), stops / 2)


@pytest.mark.parametrize("release", ["format1", "015302b"])
def test_released_chapters_refuse_and_name_the_update(courses, release):
    old = Book.read(ROOT / "tests/release" / release / "study")
    for chapter in old.chapters:
        with pytest.raises(dtr.InputError, match="--update"):
            read(chapter.short_name, courses, old)
