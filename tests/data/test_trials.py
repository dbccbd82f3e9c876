"""Sequential trials, against the same trials stacked by hand; and the endings that count from time zero."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

import dtrlib as dtr
from dtrlib.base import machine, packed
from dtrlib.inference.selection import variance_without_events
from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.timeline import steps
from dtrlib.workbench.studies import room
from tests.data.records import hospital
from tests.ward import assert_close, ward

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

TRIALS, HORIZON = 3, 3
TABLE = ward(500, TRIALS + HORIZON - 1).assign(bled=lambda it: 1 * (it["noise"] > 1.5))
TABLE = TABLE.drop(columns=["noise", "sex", "fold"])
ELIGIBLE = {"entry": "score >= 1", "exclude": {"Old and ill": "old == 1 and ever(score == 3)"}}
STUDY = {
    "horizon": HORIZON,
    "regimes": [{"name": "at once", "start_when": True}, {"name": "never", "start_when": False}],
    "weights": {"treatment_model": "time + trial + old + score"},
    "estimators": ["aj", "dr"],
    "robustness": {"leave_out": False},
}
ROLES = {"id": "person", "treatment": "treated", "event": "died", "competing": "home"}


def by_hand():
    trials = []
    for person, rows in TABLE.groupby("person"):
        for trial in range(min(TRIALS, len(rows))):
            past, now = rows.iloc[: trial + 1], rows.iloc[trial]
            excluded = now["old"] == 1 and (past["score"] == 3).any()
            if now["score"] >= 1 and not excluded and not past["treated"].iloc[:-1].any():
                later = rows.iloc[trial:]
                trials.append(later.assign(trial=trial, day=later["day"] - trial, copy=f"{person}-{trial}"))
    return pd.concat(trials)


def saved(folder, name, table):
    table.to_csv(folder / name, index=False)
    return name


def shape(name, folder):
    if name == "periods":
        return {"data": {"path": saved(folder, "t.csv", TABLE), "time": "day", **ROLES, **ELIGIBLE}}
    if name == "start-stop":
        clock = {"start": "day", "stop": "stop", "period": 1}
        return {
            "data": {
                "path": saved(folder, "t.csv", TABLE.eval("stop = day + 1")),
                "start_stop": clock,
                **ROLES,
                **ELIGIBLE,
            }
        }
    people = TABLE.groupby("person").agg(
        old=("old", "first"), end=("day", "size"), died=("died", "max"), home=("home", "max")
    )
    people["started"] = TABLE.query("treated == 1").groupby("person")["day"].min()
    if name == "one row":
        people = people.join(TABLE.pivot(index="person", columns="day", values="score").add_prefix("score_"))
        clock = {"treated_at": "started", "ended_at": "end", "period": 1}
        return {
            "data": {
                "path": saved(folder, "t.csv", people.reset_index()),
                "one_row": clock,
                **ROLES,
                "treatment": None,
                **ELIGIBLE,
            }
        }
    stays, days = saved(folder, "p.csv", people.reset_index()), saved(folder, "d.csv", TABLE.eval("stop = day + 1"))
    sources = {name: {"file": stays, "where": f"{name} == 1", "time": "end"} for name in ("died", "home")}
    sources |= {"score": {"file": days, "time": "day", "value": "score"}, "treated": {"file": stays, "time": "started"}}
    sources["bled"] = {"file": days, "where": "bled == 1", "time": "stop"}
    records = {
        "root": ".",
        "period": "1d",
        "stays": {"file": stays, "id": "person", "end": "end", "time_format": "days"},
    }
    records |= {"sources": sources, "variables": {"old": {"number": "old"}, "score": {"last": "score"}}}
    return {
        "records": records
        | {"treatment": "treated", "event": "died", "competing": "home", "values_at_start": "before", **ELIGIBLE}
    }


def study(folder, **keys):
    (folder / "params.yml").write_text(yaml.safe_dump(STUDY | keys))
    return dtr.open_study(folder / "params.yml")


@pytest.fixture(scope="module")
def stacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stacked")
    return study(
        folder, cluster="person", data={"path": saved(folder, "t.csv", by_hand()), "time": "day", **ROLES, "id": "copy"}
    )


@pytest.mark.parametrize("name", ["periods", "start-stop", "one row", "records"])
def test_every_shape_gives_the_trials_that_were_stacked_by_hand(name, stacked, tmp_path):
    ours, trials = study(tmp_path, trials=TRIALS, **shape(name, tmp_path)), by_hand().query("day == 0")
    assert set(ours.cohort.ids) == set(zip(trials["person"], trials["trial"], strict=True))
    for estimator, curves in ours.curves.items():
        assert_close(curves.values, stacked.curves[estimator].values, 1e-8)
        assert_close(curves.se, stacked.curves[estimator].se, 1e-6)
    flow = ours.source.flow[["remaining", "remaining_trials"]].to_numpy()
    assert flow[0].tolist() == [500, (TABLE["day"] < TRIALS).sum()]
    assert flow[-1].tolist() == [trials["person"].nunique(), len(trials)]


@pytest.mark.parametrize("name", ["periods", "start-stop", "records"])
def test_a_secondary_outcome_keeps_the_trials_that_opened_before_it(name, tmp_path):
    ours = study(tmp_path, trials=TRIALS, outcomes=[{"name": "bleeding", "event": "bled"}], **shape(name, tmp_path))
    first = TABLE.query("bled == 1").groupby("person")["day"].min()
    rows = (
        by_hand()
        .assign(first=lambda it: it["person"].map(first).fillna(99) - it["trial"])
        .query("day == 0 and first >= 0")
    )
    assert ours.outcomes["bleeding"].curves["aj"].risk("observed") == pytest.approx((rows["first"] < HORIZON).mean())


def test_the_rules_of_privacy_count_people(tmp_path):
    ours = study(tmp_path, trials=TRIALS, report={"min_count": 10}, **shape("periods", tmp_path))
    shown = ours.table("diagnostics").dropna(subset="events").query("events > 0")
    cohort = ours.cohort
    for row in shown.itertuples():
        weight = ours.weights.of(ours.weights.index(row.regime))
        counted = (weight > 0) & (cohort.panel.time == row.time) & (cohort.panel.outcome == 1)
        assert len(set(cohort.individual[cohort.panel.person[counted]])) >= 10
    assert 0 < len(shown) < len(ours.table("diagnostics"))


@pytest.mark.parametrize("guard", [steps, room])
def test_too_many_trials_for_the_machine_are_refused_with_a_number_that_fits(guard, tmp_path, monkeypatch):
    rows, keys = (
        len(study(tmp_path, trials=TRIALS, **shape("start-stop", tmp_path)).source.table),
        shape("start-stop", tmp_path),
    )
    for module in (guard, machine):
        monkeypatch.setattr(module, "available_memory", lambda: (160 if guard is room else 175) * rows)
    monkeypatch.setattr(packed, "LONG", 0)
    monkeypatch.setattr("dtrlib.workbench.data.timeline.trials._BYTES_A_COPY", 1)
    monkeypatch.setattr(*(steps, "_BYTES_A_PERIOD_OF_A_TRIAL") if guard is room else (room, "_ANALYSIS_BYTES_A_ROW"), 1)
    with pytest.raises(dtr.InputError, match=r"With trials: [12] it would fit") as refusal:
        study(tmp_path, trials=TRIALS, **keys)
    assert ("It needs less with no dr" in str(refusal.value)) == (guard is room)
    fits = int(re.search(r"trials: (\d)", str(refusal.value))[1])
    assert study(tmp_path, trials=fits, **keys).cohort.most_trials == fits


def test_an_outcome_that_recurs_counts_from_each_time_zero():
    sources = {
        "died": {"file": "drug.csv", "time": "hour", "recurs": True},
        "treated": {"file": "lab.csv", "where": "value > 9", "time": "hour"},
    }
    tables = hospital.tables(stays=[(1, 50, "home")], drug=[(1, -5), (1, 10), (1, 35)])
    table = prepare(hospital.section(sources=sources), 9, tables, trials=3).table
    assert table.groupby("trial")["died"].agg(list).tolist() == [[1], [0, 0, 1], [0, 1]]


def test_follow_up_ends_when_too_long_has_passed_without_a_record():
    visits = {1: [0, 12, 24, 36], 2: [0, 12, 30], 3: [-40], 4: [0, 15, 30, 45]}
    prepared = hospital.run(
        stays=[(stay, 50, "dead") for stay in visits],
        lab=[(stay, hour, 1) for stay, hours in visits.items() for hour in hours],
        variables={},
        step="1h",
        lost_without={"lab": "15h"},
    )
    last = prepared.table.groupby("stay").last()
    np.testing.assert_array_equal(last[["period_step", "died"]], [[49, 1], [26, 0], [14, 0], [49, 1]])


def test_the_report_counts_people_and_person_trials(tmp_path):
    ours, trials = study(tmp_path, trials=TRIALS, **shape("periods", tmp_path)), by_hand().query("day == 0")
    said, drawn = repr(ours.cohort.describe()), ours.cohort.plot(ours.source.flow).description
    assert f"{len(trials)} person-trials" in said
    assert f"sequential trials of {trials['person'].nunique()} people" in said
    assert "500 people in the data" in drawn
    assert re.search(rf"People.*?\b{trials['person'].nunique()}\b", ours.cohort.table(["old"])._repr_html_(), re.DOTALL)
    assert f"{len(trials)} person-trials followed from entry; in {trials['person'].nunique()} people" in drawn


def test_the_checks_of_a_model_count_a_person_once_however_many_trials_they_are_in():
    def p_values(table, **keys):
        cohort = dtr.Cohort(table, time="day", horizon=5, **ROLES, **keys)
        weights = dtr.fit_weights(cohort, [dtr.Regime("at once", True)], treatment_model="time + old + score")
        return weights.check_models().to_frame().set_index("by")["p_value"].drop("trial", errors="ignore")

    table = ward(2000)
    copies = pd.concat(table.assign(trial=trial) for trial in range(10))
    assert_close(p_values(copies, trial="trial"), p_values(table), 0.02)


def test_a_regime_without_events_is_no_surer_for_a_person_being_in_many_trials():
    table = ward(2000)
    spared = table["died"] * (1 - table["treated"])
    table = table.assign(died=table["died"] - spared, home=table["home"] + spared)

    def measures(table, **keys):
        cohort = dtr.Cohort(table, time="day", horizon=5, **ROLES, **keys)
        weights = dtr.fit_weights(cohort, [dtr.Regime("never", False)], treatment_model="time + old + score")
        return variance_without_events(dtr.aalen_johansen(weights), 0), weights.to_frame()["effective_size"][0]

    once, copies = measures(table), pd.concat(table.assign(trial=trial) for trial in range(10))
    assert once[0] > 0
    assert measures(copies, trial="trial") == pytest.approx(once)
