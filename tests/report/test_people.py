"""With sequential trials, the tables count people beside person-trials. The counts are held to those made by hand."""

import re

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.base.style import Style
from dtrlib.display import table_one
from dtrlib.display.words import Words
from dtrlib.workbench.report import paper
from dtrlib.workbench.studies.check import check
from dtrlib.workbench.studies.design import open_design
from tests.data.test_trials import HORIZON, TABLE, TRIALS, by_hand, saved, shape, study
from tests.report.reading import read

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

PEOPLE = ["compatible_people", "events_people"]


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trials")
    primary = {"regime": "at once", "reference": "never"}
    return study(folder, trials=TRIALS, primary=primary, **shape("periods", folder))


def following(regime):
    """The stacked rows that follow a regime, and whether their trial does so to its end."""
    rows = by_hand().query(f"day < {HORIZON}").reset_index(drop=True)
    copy = rows.groupby("copy")["treated"]
    follows = {"at once": copy.transform("first") == 1, "never": copy.cummax() == 0, "observed": rows["day"] >= 0}
    return rows.assign(throughout=follows[regime].groupby(rows["copy"]).transform("all"))[follows[regime]]


def people_of(rows):
    return [rows["person"].nunique(), rows.query("died == 1")["person"].nunique()]


@pytest.mark.parametrize("regime", ["at once", "never", "observed"])
def test_the_downloads_count_the_people_behind_followers_and_events(trials, regime):
    rows, support = following(regime), trials.table("support").set_index("regime").loc[regime]
    assert support[PEOPLE].tolist() == people_of(rows.query("throughout"))
    assert support["compatible"] == rows.query("throughout")["copy"].nunique()
    by_time = trials.table("diagnostics").query("regime == @regime")
    assert by_time[PEOPLE].to_numpy().tolist() == [people_of(each) for _, each in rows.groupby("day")]


def test_the_effective_size_of_a_period_is_in_people(trials):
    sizes = following("observed").groupby(["day", "person"]).size()
    expected = sizes.groupby("day").sum() ** 2 / (sizes**2).groupby("day").sum()
    found = trials.table("diagnostics").query("regime == 'observed'")["effective_size"]
    assert found.tolist() == pytest.approx(expected.tolist())


def test_a_stratum_counts_its_own_people(trials):
    old = trials.weights.within(trials.cohort.values("old")[: trials.cohort.n_people] == 1)
    found = dtr.diagnose(old).summary().set_index("regime").loc["never", PEOPLE]
    assert found.tolist() == people_of(following("never").query("throughout and old == 1"))


def test_the_pages_and_the_paper_give_both_counts(trials):
    rows = following("never").query("throughout")
    (people, dead), copies, deaths = people_of(rows), rows["copy"].nunique(), rows["died"].sum()
    assert {f"{copies} ({people} people)", f"{deaths} ({dead} people)"} <= {
        *read("weights", trials).cells("tbl-support")
    }
    assert f"are never censored. They are those of {people} people." in str(trials.diagnostics.describe("never"))
    assert f"{copies} person-trials of {people} people were never" in " ".join(str(paper.adherence(trials)).split())
    assert paper.main_table(trials).rows[1][1] == f"{deaths} ({dead} people)"
    assert "People at entry who have not started" in read("regimes", trials).everything()


def test_check_and_the_warnings_do_not_call_person_trials_people(tmp_path):
    keys = shape("periods", tmp_path)
    pulses = TABLE["treated"] * (TABLE.groupby("person")["treated"].cumsum() == 1)
    saved(tmp_path, "t.csv", TABLE.assign(treated=pulses))
    said, rows = check(study(tmp_path, trials=TRIALS, **keys).params), following("observed")
    assert re.search(rf"people +{rows['person'].nunique()}\nperson-trials +{rows['copy'].nunique()}\n", said)
    assert "Person-trials whose treatment goes back to 0" in said


def test_a_protocol_counts_followers_and_no_events(trials):
    support = open_design(trials.path, {}).support
    for table in (support.summary(), support.to_frame()):
        assert list(table.filter(regex="people|events")) == ["compatible_people"]


def test_without_trials_there_are_no_such_columns(tmp_path):
    data = shape("periods", tmp_path)["data"] | {"entry": None}
    plain = study(tmp_path, weights={"treatment_model": "score"}, data=data)
    assert not {*PEOPLE} & {*plain.table("support"), *plain.table("diagnostics")}
    assert not any("people" in cell for row in plain.diagnostics.table(events=True).rows for cell in row)


def cohort_of(people):
    """Of one period and up to two trials a person, under `min_count: 5`.

    Each key has a letter for each trial: `s` if treatment starts, `x` for the event without it, `o` for neither.
    """
    kinds = [kind for kind, count in people.items() for _ in range(count)]
    rows = [(id, trial, 0, it == "s", it == "x") for id, kind in enumerate(kinds) for trial, it in enumerate(kind)]
    table = pd.DataFrame(rows, columns=["id", "trial", "day", "treated", "died"])
    cohort = dtr.Cohort(table, id="id", trial="trial", time="day", treatment="treated", event="died", horizon=1)
    cohort.style = Style(min_count=4 * 2 + 1)
    return cohort


@pytest.mark.parametrize(
    ("people", "followers", "events"),
    [
        ({"ss": 20, "os": 20, "oo": 20, "xx": 5}, 45, 5),
        ({"ss": 20, "os": 20, "oo": 20, "xx": 4}, 44, None),  # Eight events may be those of four people.
        ({"ss": 4, "os": 20, "oo": 20, "xx": 5}, None, 5),  # Everyone less the followers leaves four.
        ({"ss": 5, "os": 20, "oo": 20, "xx": 5}, 45, 5),
        ({"ss": 20, "os": 20, "oo": 20, "xx": 4, "x": 10}, 54, None),  # 18 events less 14 people leaves four.
        ({"ss": 20, "os": 20, "oo": 20, "xx": 5, "x": 10}, 55, 15),
        ({"ss": 20, "os": 4, "xx": 20}, 24, None),  # The followers less those with the event leaves four.
    ],
)
def test_people_are_hidden_where_subtraction_would_leave_a_few(people, followers, events):
    weights = dtr.fit_weights(cohort_of(people), [dtr.Regime("never", False)], treatment_model="1")
    support = dtr.diagnose(weights)
    expected = [pd.NA if count is None else count for count in (followers, events)]
    assert support.summary()[PEOPLE].iloc[0].tolist() == expected
    cells = support.table(events=True).rows[1][1:3]
    assert [cell.partition(" ")[2] for cell in cells] == [f"({it} people)" if it else "" for it in (followers, events)]
    assert support.to_frame()["compatible_people"].iloc[:1].tolist() == expected[:1]


def test_the_people_of_a_withheld_regime_are_not_counted():
    # Its followers are everyone but five people, and so everyone but eight person-trials.
    cohort = cohort_of({"ss": 3, "s": 2, "oo": 30, "xx": 20})
    support = dtr.diagnose(dtr.fit_weights(cohort, [dtr.Regime("never", False)], treatment_model="1"))
    for table in (support.summary(), support.to_frame()):
        assert table["withheld"][0]
        assert table.loc[0, PEOPLE].isna().all()


@pytest.mark.parametrize(
    ("people", "head"),
    [
        ({"ss": 20, "os": 5, "oo": 30}, ["55", "25", "35"]),
        ({"ss": 20, "os": 4, "oo": 30}, ["54", "hidden", "hidden"]),
        ({"ss": 20, "os": 10, "oo": 4}, ["34", "hidden", "hidden"]),
        ({"ss": 4, "s": 20, "oo": 30}, ["54", "hidden", "hidden"]),
        ({"ss": 4, "oo": 30}, ["34"]),
    ],
)
def test_the_head_of_the_baseline_table_counts_people(people, head):
    cohort = cohort_of(people)
    values, started = pd.DataFrame(index=np.arange(cohort.n_people)), cohort.follow_up()["started"].to_numpy()
    rows = table_one.baseline(values, started, Words.of_cohort(cohort), cohort.individual).rows
    assert rows[0][:2] == ["Person-trials", str(sum(len(kind) * count for kind, count in people.items()))]
    assert rows[1] == ["People", *head]
