"""Death wherever it happens, in every shape of data, under a useless treatment that is given only in the stay."""

import json

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.estimators.diagnostics import final_risks
from dtrlib.workbench.command.cli import main
from dtrlib.workbench.report.working import columns_in_use
from dtrlib.workbench.studies.inputs import make_cohort, make_regimes, make_weights, read_source
from dtrlib.workbench.studies.outcomes import weights_for
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import load_params
from tests.data.records import hospital
from tests.data.records.demos import mimic_table
from tests.shared import ROOT, shared

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

STUDY = {
    "horizon": 8,
    "regimes": [
        {"name": "never", "start_when": False},
        {"name": "soon", "start_when": True, "grace": 1, "timing": "uniform"},
    ],
    "weights": {"treatment_model": "x"},
}
FLAGS = {"id": "id", "event": "icu_death", "competing": "home"}
ANYWHERE = {"name": "it", "event": "died", "competing": []}


def stays(people=3000, *, ward_starts=False):
    """Times are days. Deaths are commoner in the stay, so those who cannot start fare better."""
    wait, left, inside, outside = np.random.default_rng(0).exponential([[3], [3], [8], [40]], (4, people))
    wait, left, death = (
        np.ceil(it * 48) / 48 + 1 / 96 for it in (wait, left, np.where(inside < left, inside, left + outside))
    )
    left, seen = np.minimum(left, death), np.minimum(death, 20)
    table = pd.DataFrame({"id": range(people), "x": np.arange(people) % 3, "zero": 0.0, "known": 20.0})
    return table.assign(
        started=np.where(wait < (seen if ward_starts else np.minimum(left, seen)), wait, np.nan),
        left=np.minimum(left, 20),
        seen=seen,
        death=np.where(death < 20, death, np.nan),
        died=(death < 20) * 1,
        icu_death=(death == left) * 1,
        home=(death > left) * 1,
    )


def long(table, steps):
    """A row a step until death, with no values after the stay."""
    rows = table.loc[table.index.repeat(np.ceil(table["seen"] * steps))].reset_index(drop=True)
    k = rows.groupby("id").cumcount()
    leaves, dies = k == rows["left"] * steps // 1, k == rows["death"] * steps // 1
    flags = {"a": k >= rows["started"] * steps // 1, "icu_death": leaves & rows["icu_death"], "died": dies}
    flags["home"] = leaves & rows["home"]
    rows = rows.assign(k=k, x=rows["x"].where(k < rows["left"] * steps), **{it: flags[it] * 1 for it in flags})
    return rows[["id", "k", "x", *flags]]


def start_stop(table):
    cuts = table.melt("id", ["zero", "started", "left", "seen"], value_name="t0").dropna().drop(columns="variable")
    cuts = cuts.drop_duplicates().sort_values(["id", "t0"])
    rows = cuts.assign(t1=cuts.groupby("id")["t0"].shift(-1)).dropna().merge(table)
    leaves = rows["t1"] == rows["left"]
    flags = {"a": rows["t0"] >= rows["started"], "died": rows["t1"] == rows["death"]}
    flags |= {it: leaves & rows[it] for it in ("icu_death", "home")}
    rows = rows.assign(x=rows["x"].where(rows["t0"] < rows["left"]), **{it: flags[it] * 1 for it in flags})
    return rows[["id", "t0", "t1", "x", *flags]]


def keys(form, folder, table, steps):
    path, primary, dated = folder / "table.csv", "primary" in form, "dates" in form
    outcomes = [ANYWHERE] * (not primary)
    if dated:
        times = ["zero", "known", "started", "left", "seen", "death"]
        seconds = (table[times] * 86400).round().apply(pd.to_timedelta, unit="s")
        table = table.assign(**{it: pd.Timestamp("2024-01-01 07:00") + seconds[it] for it in times})
    if "records" in form:
        table.to_csv(path, index=False)
        file, clock = {"file": path.name}, {"start": "zero"} if dated else {"time_format": "days"}
        records = {
            "root": folder,
            "period": "1d",
            "step": f"{24 // steps}h",
            "stays": file | clock | {"id": "id", "end": "left", "followed_until": "known"},
            "sources": {
                "a": file | {"time": "started"},
                "died": file | {"time": "death"},
                "home": file | {"time": "left", "where": "home == 1"},
                "lab": file | {"time": "zero", "value": "x"},
            },
            "variables": {"x": {"last": "lab"}},
            "treatment": "a",
            "event": "died",
            "competing": None if primary else "home",
        }
        return {"records": records, "outcomes": outcomes}
    clock = {"period": 1, "step": 1 / steps}
    if form == "periods":
        table, data = long(table, steps), {"time": "k", "treatment": "a", "steps_per_period": steps}
    elif form == "start_stop":
        table, data = start_stop(table), {"treatment": "a", "start_stop": clock | {"start": "t0", "stop": "t1"}}
    else:
        clock |= {"started_at": "zero", "treated_at": "started", "ended_at": "left"}
        data, outcomes = {"one_row": clock}, [it | {"at": "seen"} for it in outcomes]
        if primary:
            data = {
                "one_row": clock | {"ended_at": "seen", "stay_ended_at": "left"},
                "event": "died",
                "competing": None,
            }
    table.to_csv(path, index=False)
    return {"data": FLAGS | data | {"path": path}, "outcomes": outcomes}


def weigh(given):
    params = Params.model_validate(STUDY | given)
    weights = make_weights(params, make_cohort(params, read_source(params)), make_regimes(params))
    return weights_for(params, params.outcomes[0], weights) if params.outcomes else weights


def by_hand(table, steps, condition):
    rows = long(table, steps).drop(columns="x").merge(table[["id", "x", "left"]])
    rows["inside"] = (rows["k"] < rows.pop("left") * steps) * 1
    roles = {"id": "id", "time": "k", "treatment": "a", "event": "died"}
    cohort = dtr.Cohort(rows, **roles, horizon=8, steps_per_period=steps, rules_apply_when=condition)
    params = Params.model_validate(STUDY | {"simulation": {}})
    return final_risks(make_weights(params, cohort, make_regimes(params)))


FORMS = ["periods", "start_stop", "one_row", "records"]
MORE = ["one_row dates", "one_row primary", "one_row primary dates", "records dates", "records primary"]


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("form", FORMS + MORE)
def test_the_rules_stop_with_the_stay(tmp_path, form, steps):
    table = stays()
    risks = final_risks(weigh(keys(form, tmp_path, table, steps)))
    np.testing.assert_allclose(risks, by_hand(table, steps, "inside == 1"), atol=1e-7)
    assert risks[-1] == pytest.approx((table["death"] <= 8).mean())


def test_that_removes_a_false_gain():
    table = stays(20_000)
    (never, _, usual), (biased, _, _) = (by_hand(table, 4, it) for it in ("inside == 1", None))
    assert abs(never - usual) < 0.015 < 0.03 < abs(biased - usual)


@pytest.mark.parametrize("form", ["one_row", "one_row primary", "records", "records primary"])
def test_the_rules_go_on_where_the_data_show_later_starts(tmp_path, form):
    table = stays(ward_starts=True)
    with pytest.warns(dtr.AnalysisWarning, match="who start treatment after .* rules_apply_when"):
        found = weigh(keys(form, tmp_path, table, 4))
    np.testing.assert_allclose(final_risks(found), by_hand(table, 4, None), atol=1e-7)


def test_the_users_condition_holds_as_well(tmp_path):
    found = weigh(keys("one_row", tmp_path, stays(), 1) | {"rules_apply_when": "x == 0 or x == 1"})
    np.testing.assert_allclose(final_risks(found), by_hand(stays(), 1, "inside == 1 and x < 2"), atol=1e-7)


@pytest.mark.parametrize("form", ["records", "records primary"])
def test_deaths_that_are_ignored_name_the_key(tmp_path, form):
    given, table = keys(form, tmp_path, stays(), 1), stays()
    del given["records"]["stays"]["followed_until"]
    given["records"]["sources"]["gone"] = {"file": "table.csv", "time": "left"}
    given["records"]["lost"] = "gone"
    count = (table["home"] & (table["death"] <= 8)).sum()
    with pytest.warns(dtr.AnalysisWarning, match=f"is ignored: {count}\\. .*records.stays.followed_until"):
        weigh(given)


def test_values_stand_after_the_stay_and_a_bad_time_is_refused():
    given = {"competing": None, "lost": None, "variables": {"x": {"last": "lab", "window": "10h"}}}

    def prepare(until, rows):
        records = hospital.section(stays=hospital.STAYS | {"followed_until": until}, **given)
        return hospital.prepare(records, 5, hospital.tables(rows, lab=[(1, 0, 5), (1, 3, 6), (1, 25, 7)]))

    prepared = prepare("2d", [(1, 15, "home")])
    assert hospital.column(prepared, "x") == [5, 6, 6, 6, 6]
    assert hospital.column(prepared, "starts_recorded") == [1, 1, 0, 0, 0]
    with pytest.raises(dtr.InputError, match="for stay 1, column status holds 'home'"):
        prepare("status", [(1, 15, "home")])


def test_a_prepared_table_keeps_the_flag_and_table_1_omits_it(tmp_path):
    given = keys("records primary", tmp_path, stays(), 1)
    given["records"] |= {"root": ".", "treatment": "treated"}
    given["records"]["sources"]["treated"] = given["records"]["sources"].pop("a")
    (tmp_path / "study.yml").write_text(json.dumps(STUDY | given))
    assert main(["prepare", str(tmp_path / "study.yml"), "--out", str(tmp_path / "prepared.csv")]) == 0
    assert main(["init", str(tmp_path / "new"), "--data", str(tmp_path / "prepared.csv")]) == 0
    quick = {"estimators": ["aj"], "cv.estimator": "aj", "robustness.leave_out": False}
    drafted = dtr.open_study(tmp_path / "new/params/study.yml", quick | {"regimes": STUDY["regimes"]})
    assert drafted.cohort.rules_apply_when == "starts_recorded == 1"
    assert "starts_recorded" not in columns_in_use(dtr.open_study(tmp_path / "study.yml", quick))


@pytest.mark.parametrize(
    ("name", "overrides", "usual"),
    [
        ("start_after_discharge", {}, 0.4195),
        ("death_after_discharge", {"records.stays.followed_until": "year_on"}, 0.4),
    ],
)
def test_the_faults(name, overrides, usual):
    table = dtr.open_study(shared(f"faults/{name}/params.yml"), overrides).table("outcomes").query("time == 14")
    risks = table.query("measure == 'risk'").set_index("regime")["estimate"]
    np.testing.assert_allclose(risks[["observed"]], usual)
    np.testing.assert_allclose(risks, usual, atol=0.01)


def test_death_anywhere_in_the_mimic_demo():
    params = load_params(ROOT / "params/mimic_aki.yml", {"records.root": str(shared("data/mimic_iv_demo"))})
    cohort = make_cohort(params, read_source(params, params.outcomes[0]))
    assert cohort.summary()[["people", "starts", "events", "lost"]].tolist() == [53, 2, 9, 0]
    dates = mimic_table("icu/icustays", "intime").merge(mimic_table("hosp/patients", "dod")).set_index("stay_id")
    days = (dates["dod"] - dates["intime"]).dt.days[cohort.ids]
    assert cohort.follow_up()["event"].tolist() == (days < 30).tolist()
