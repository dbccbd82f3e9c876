"""The user's words and units."""

import re

import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.display import charts, code
from dtrlib.display.words import Words, number, with_interval
from dtrlib.workbench.studies.inputs import make_cohort, read_source
from dtrlib.workbench.studies.params_file import load_params
from tests.report.conftest import quietly
from tests.report.reading import CHAPTERS, read
from tests.report.studies import write_study

ROLES = {"id": "id", "time": "time", "treatment": "rrt", "event": "died"}


def words(horizon=12, days=None, **labels):
    return Words.of(ROLES, horizon, labels, 0.95, featured=(), thin={}, days=days)


@pytest.fixture(scope="module")
def worded(tmp_path_factory):
    labels = {"treatment": "stopping screening", "per": 1000, "period": "12-hour period"}
    return quietly(write_study(tmp_path_factory.mktemp("worded"), labels=labels))


@pytest.mark.parametrize(
    ("given", "horizon", "one", "ticks"),
    [
        (words(28, 0.25), "7 days", "6 hours", [0, 1, 2, 3, 4, 5, 6, 7]),
        (words(4, period="6-hour period"), "24 hours", "6 hours", [0, 6, 12, 18, 24]),
        (words(60, 30, period="month"), "60 months", "1 month", [0, 10, 20, 30, 40, 50, 60]),
        (words(60, 30, period="month", time_unit="years"), "5 years", "1 month", [0, 1, 2, 3, 4, 5]),
        (words(3, 30, period="month", time_unit="days"), "90 days", "30 days", [0, 30, 60, 90]),
        (words(2, period="visit"), "2 visits", "1 visit", [0, 1, 2]),
    ],
)
def test_time_is_in_a_unit_that_people_use(given, horizon, one, ticks):
    assert (given.horizon, given.duration(1)) == (horizon, one)
    assert charts.ticks(given, round(ticks[-1] / given.elapsed(1))) == ticks


def test_a_unit_of_time_needs_the_length_of_a_period(tmp_path):
    with pytest.raises(dtr.InputError, match="length of a period is not known"):
        quietly(write_study(tmp_path, labels={"period": "visit", "time_unit": "days"}))


def test_dates_give_the_length_of_a_period(tmp_path):
    dates = {"from": "2020-01-01", "to": "2020-09-01", "on": ["2020-02-01", None]}
    pd.DataFrame({"id": [1, 2], "died": [1, 0], **dates}).to_csv(tmp_path / "dated.csv", index=False)
    one_row = {"started_at": "from", "ended_at": "to", "treated_at": "on", "period": 14}
    data = {"path": "dated.csv", "id": "id", "event": "died", "one_row": one_row}
    params = load_params(write_study(tmp_path, data=data), {})
    assert Words.of_cohort(make_cohort(params, read_source(params))).horizon == "16 weeks"


def test_a_risk_names_its_unit_once():
    rare = words(per=100_000)
    assert with_interval(rare.amount, 0.0002, 0.0001, 0.0003) == "20.0 per 100,000 (10.0 to 30.0)"
    assert (rare.gap(-0.0001), rare.of_outcome("share").amount(0.5)) == ("−10.0", "50.0%")


def test_a_rule_has_its_own_words_or_ours():
    own = dtr.regime_grid("{x}", "ph < x", description="Treat below {x}, {as typed}.", x=[7.1])[0]
    assert code.rule(own, words()) == "Treat below 7.1, {as typed}"
    window = dtr.Regime("soon", True, grace=5, timing="uniform")
    said = code.rule(window, words(period="month", starting="undergoing surgery"))
    assert said.startswith("undergo surgery within a grace period of 6 months")


@pytest.mark.parametrize("name", [name for name in CHAPTERS if "manuscript" not in name])
def test_every_chapter_keeps_the_words_and_units(worded, name):
    page = read(name, worded)
    said = " ".join([page.said, *page.outputs().values()])
    assert not re.search(r"(?i)start\w* stopping|screening start|percentage points|\d 12-hour periods|{words", said)


def test_millions_of_months_are_written_out():
    assert (number(3_523_778, 0), number(3_523_778.0)) == ("3,523,778", "3.5e+06")
