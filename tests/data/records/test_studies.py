"""The paper's study on the demos of MIMIC-IV, CLIF and MEDS. docs/databases.md reports these counts."""

import shutil

import numpy as np
import pandas as pd
import pytest

from dtrlib.workbench.command.cli import main
from dtrlib.workbench.data.records.variable_schema import SOFA_SOURCES
from dtrlib.workbench.studies.inputs import make_regimes
from dtrlib.workbench.studies.params_file import load_params
from tests.data.records.demos import CHART, FOLDERS, arguments, chart, mimic_table, prepare_study, section
from tests.shared import ROOT, shared

pytestmark = pytest.mark.slow

ENTERED = {"entered": {"days_since": "admitted", "at_entry": True}}
# Time zero is counted from the hospital admission, which is one moment for all the parts of a merged stay.
ADMITTED = {"admitted": {"file": "hosp/admissions.csv.gz", "key": "hadm_id", "time": "admittime"}}
ADMITTED_IN_CLIF = {"admitted": {"file": "clif_hospitalization.parquet", "time": "admission_dttm"}}
EVERYONE = {"entry": None, "exclude": {}, "one_stay_per": None}
DAY, UTC_OFFSET = pd.Timedelta(days=1), pd.Timedelta(hours=5)


@pytest.fixture(scope="module")
def mimic():
    return prepare_study("mimic_aki", ADMITTED, ENTERED)


def outcomes(table):
    return table.groupby(table.columns[0])[["rrt", "died", "discharged"]].max().sum().tolist()


def admissions(clif):
    return clif["hospitalization_id"].str.split("-").str[0].astype(int)


def differing(one, other, on):
    """The variables in which two tables with the same rows differ."""
    both = one.merge(other, on=on)
    assert len(both) == len(one) == len(other)
    names = [name for name in one.select_dtypes("number") if f"{name}_y" in both]
    return {it for it in names if not np.allclose(both[f"{it}_x"], both[f"{it}_y"], atol=1e-3, equal_nan=True)}


@pytest.mark.parametrize("name", ["mimic_aki", "clif_aki", "meds_aki"])
def test_the_rules_are_the_papers_five(name):
    params = load_params(ROOT / f"params/{name}.yml")
    assert [regime.thresholds["x"] for regime in make_regimes(params)] == [7.0, 7.05, 7.1, 7.15, 7.2]
    assert params.regimes[0].start_when == "creatinine_stage >= 2 and (ph < x or oliguria_24h == 3)"
    assert {params.records.variables[it].window for it in ("ph", "oliguria_24h")} == {"24h"}


def test_the_grid_differs_only_in_its_rules():
    five, grid = (load_params(ROOT / f"params/{name}.yml") for name in ("mimic_aki", "mimic_aki_grid"))
    assert (grid.records, grid.weights, len(make_regimes(grid))) == (five.records, five.weights, 45)


def test_mimic_demo_flow(mimic):
    assert mimic.flow["remaining"].tolist() == [140, 136, 81, 81, 78, 65, 65, 53]
    assert outcomes(mimic.table) == [2, 4, 49]
    assert set(mimic.table.query("day == 0")[["creatinine_stage", "oliguria_stage"]].max(axis=1)) == {2}
    assert (mimic.table["oliguria_24h"] < mimic.table["oliguria_stage"]).any()
    assert "unknown unit" not in set(mimic.dropped["problem"])
    assert [note.split(": ")[1] for note in mimic.notes if "baseline" in note] == ["20.", "32.", "1."]


def test_arriving_with_a_creatinine_of_8_3_is_stage_3():
    table = prepare_study("mimic_aki", **EVERYONE).table
    assert table.query("stay_id == 34100191")["creatinine_stage"].tolist()[0] == 3


def test_mimic_rows_agree_with_a_plain_reading_of_the_files(mimic):
    stays = mimic_table("icu/icustays", "intime", "outtime").merge(
        mimic_table("hosp/admissions", "admittime", "deathtime")
    )
    laboratory = mimic_table("hosp/labevents", "storetime")
    arterial = laboratory.query("itemid == 52033 and value == 'ART.'").groupby("specimen_id")["storetime"].min()
    ph = laboratory[(laboratory["itemid"] == 50820) & laboratory["specimen_id"].isin(arterial.index)]
    known = np.maximum(ph["storetime"], ph["specimen_id"].map(arterial))
    given = mimic_table("icu/inputevents", "endtime").query("amountuom == 'ml'")
    dialysis = mimic_table("icu/procedureevents", "starttime").query("itemid in [225441, 225802]")
    expected = []
    for row in mimic.table.merge(stays, on="stay_id").itertuples():
        following = stays["intime"].between(row.outtime, row.outtime + DAY / 4) & (stays["hadm_id"] == row.hadm_id)
        parts = stays[following | (stays["stay_id"] == row.stay_id)]
        now, end = (row.admittime + (row.entered + row.day) * DAY).round("s"), parts["outtime"].max()
        recent = (ph["subject_id"] == row.subject_id) & known.between(now - DAY, now, inclusive="right")
        so_far = given["stay_id"].isin(parts["stay_id"]) & given["endtime"].between(row.intime, now)
        started = dialysis["stay_id"].isin(parts["stay_id"]) & (dialysis["starttime"] < now + DAY)
        died = row.deathtime <= min(end, now + DAY)
        left = end <= now + DAY and not died
        expected.append([ph["valuenum"][recent].min(), given["amount"][so_far].sum(), started.any(), died, left])
    np.testing.assert_allclose(mimic.table[["ph", "fluid_in", "rrt", "died", "discharged"]], np.array(expected, float))


def test_haemolysed_potassium_is_set_aside_and_verified_potassium_is_not():
    laboratory = mimic_table("hosp/labevents").query("itemid == 50971").iloc[:1]
    stay = mimic_table("icu/icustays").iloc[0]
    comments = {8: "HEMOLYSIS FALSELY ELEVATES K.", 7: "Slightly Hemolyzed specimen.", 6: "VERIFIED.  NOT HEMOLYZED."}
    own = {"subject_id": stay["subject_id"], "storetime": stay["intime"]}
    rows = pd.concat(laboratory.assign(**own, specimen_id=it, valuenum=it, comments=comments[it]) for it in comments)
    table = prepare_study("mimic_aki", tables={"hosp/labevents.csv.gz": rows}, **EVERYONE).table
    assert table["potassium"].max() == 6


@pytest.mark.parametrize(
    ("source", "dictionary", "label"),
    [
        ("creatinine", "hosp/d_labitems", "Creatinine Blood"),
        ("ph", "hosp/d_labitems", "pH Blood"),
        ("pao2", "hosp/d_labitems", "pO2 Blood"),
        ("potassium", "hosp/d_labitems", "Potassium.* Blood"),
        ("urea", "hosp/d_labitems", "Urea Nitrogen Blood"),
        ("magnesium", "hosp/d_labitems", "Magnesium Blood"),
        ("spo2", "icu/d_items", "O2 saturation pulseoxymetry chartevents"),
        ("code_status", "icu/d_items", r"Code Status\.? chartevents"),
        *[(drug, "icu/d_items", f"{drug.title()} inputevents") for drug in SOFA_SOURCES["cardiovascular"][1:]],
        ("urine", "icu/d_items", ".*(Urine|Stent|Foley|Void|Cath|Suprapubic|Nephrostomy|Ileoconduit).* outputevents"),
        ("rrt", "icu/d_items", "(Dialysis - .*|Hemodialysis|Peritoneal Dialysis) procedureevents"),
    ],
)
def test_mimic_items_are_what_the_dictionaries_say(source, dictionary, label):
    where = section("mimic_aki")["sources"][source][0]["where"].partition(" and ")[0]
    items = mimic_table(dictionary).query(where)
    assert len(items) == where.count(",") + 1
    assert (items["label"] + " " + items.get("fluid", items.get("linksto"))).str.fullmatch(label).all()


def test_without_chartevents_the_demo_is_checked_with_a_warning_and_is_too_small_to_run(tmp_path, capsys):
    assert main(["check", *arguments("mimic_aki")]) == 0
    said = capsys.readouterr().out
    assert "too small to analyse" in said
    assert "icu/chartevents.csv.gz is absent" in said
    assert "adjust for nothing: sofa_cns, spo2, code_status, dnr." in said
    assert main(["run", *arguments("mimic_aki"), "--out", str(tmp_path / "results")]) == 2
    assert "The data are too few: 2 starts" in capsys.readouterr().err


def test_clif_gives_the_cohort_that_mimic_gives_from_the_same_records():
    """CLIF's demo has no urine, no laboratory rows from outside an admission, and no intermittent dialysis."""
    sources = section("mimic_aki")["sources"]
    narrowed = {"urine": "itemid == 0", "creatinine": "itemid == 50912 and hadm_id > 0", "rrt": "itemid == 225802"}
    fewer = {name: sources[name][0] | {"where": where} for name, where in narrowed.items()}
    fewer["urine"]["optional"] = True
    native = prepare_study("mimic_aki", fewer | ADMITTED, ENTERED).table.merge(mimic_table("icu/icustays"))
    clif = prepare_study("clif_aki", ADMITTED_IN_CLIF, ENTERED)
    assert clif.flow["remaining"].tolist() == [172, 136, 34, 34, 32, 23, 23, 19]
    assert outcomes(clif.table) == [2, 3, 16]

    charted = {"weight", "spo2", "fio2", "code_status", "dnr", "sofa", "sofa_cns", "sofa_cardiovascular"}
    unscreened = {"ph", "pao2", "pf_ratio", "sofa_respiration", "potassium"}
    absent = {"fluid_in", "fluid_out", "fluid_balance", "surgery", "emergency_surgery"}
    found = differing(native, clif.table.assign(hadm_id=admissions), ["hadm_id", "day"])
    assert found == charted | unscreened | absent


def test_clif_reads_urine_and_intermittent_dialysis_where_a_site_has_them(mimic):
    def in_clif(rows, time, **columns):
        in_utc = (rows[time] + UTC_OFFSET).dt.tz_localize("UTC")
        return pd.DataFrame({"hospitalization_id": rows["hadm_id"], "recorded_dttm": in_utc, **columns})

    sources = section("mimic_aki")["sources"]
    urine = mimic_table("icu/outputevents", "charttime").query(sources["urine"][0]["where"])
    sessions = mimic_table("icu/procedureevents", "starttime").query("itemid == 225441")
    output = in_clif(urine, "charttime", output_group="urine", output_volume=urine["value"])
    tables = {"clif_output.parquet": output, "clif_intermittent_dialysis.parquet": in_clif(sessions, "starttime")}
    clif = prepare_study("clif_aki", ADMITTED_IN_CLIF, ENTERED, tables).table.assign(hadm_id=admissions)
    assert outcomes(clif) == [3, 4, 46]

    def entries(native):
        ours, theirs = (it.groupby("hadm_id")["entered"].first() for it in (clif, native.table.merge(stays)))
        return len(ours), len(theirs), len(ours.index.intersection(theirs.index)), ours.eq(theirs).sum()

    stays = mimic_table("icu/icustays")
    assert entries(mimic) == (50, 53, 46, 40)

    weights = pd.read_parquet(shared("data/clif_demo/clif_vitals.parquet")).query("vital_category == 'weight_kg'")
    weights["time"] = weights["recorded_dttm"].dt.tz_localize(None) - UTC_OFFSET
    alike = {
        "weight": {"file": "kg", "key": "hospitalization_id", "matches": "hadm_id", "time": "time"}
        | {"value": "vital_value", "range": [25, 400]},
        "creatinine": sources["creatinine"][0] | {"where": "itemid == 50912 and hadm_id > 0"},
        "urine": sources["urine"][0],
    }
    charted = {"weight": {"last": "weight", "window": "all"}}
    native = prepare_study("mimic_aki", ADMITTED | alike, ENTERED | charted, {"kg": weights})
    assert entries(native) == (50, 52, 50, 50)
    # The other two reach stage 2 in a step-down unit, which only MIMIC-IV counts as intensive care.
    others = native.table.query("day == 0").merge(stays).query("hadm_id not in @clif.hadm_id")
    others = others.merge(mimic_table("hosp/admissions", "admittime"), on="hadm_id")
    others["at"] = (others["admittime"] + others["entered"] * DAY + UTC_OFFSET).dt.tz_localize("UTC")
    places = pd.read_parquet(shared("data/clif_demo/clif_adt.parquet")).assign(hadm_id=admissions)
    places = places.merge(others[["hadm_id", "at"]])
    assert places.query("in_dttm <= at < out_dttm")["location_category"].tolist() == ["stepdown"] * 2


def test_meds_gives_what_the_native_tables_give_when_results_are_timed_alike():
    native, meds = section("mimic_aki")["sources"], section("meds_aki")["sources"]
    delay = {name: next((it["delay"] for it in parts if "delay" in it), None) for name, parts in meds.items()}
    drawn = {
        name: [
            part | {"time": "charttime", "delay": delay[name]} if "labevents" in part["file"] else part
            for part in native[name]
        ]
        for name in ("creatinine", "ph", "pao2", "urea", "magnesium", "platelets", "bilirubin", "fio2")
    }
    potassium = native["potassium"][0] | {"time": "charttime", "not_with": None}
    delays = {50971: "3h", 50822: "10min"}
    drawn["potassium"] = [potassium | {"where": f"itemid == {it}", "delay": by} for it, by in delays.items()]
    ours = prepare_study("meds_aki", **EVERYONE).table.rename(columns={"icustay_id": "stay_id"})
    theirs = prepare_study("mimic_aki", drawn, tables={CHART: chart()}, **EVERYONE).table
    assert ours["stay_id"].nunique() == 26
    assert ours["died"].any()
    found = differing(ours, theirs[theirs["stay_id"].isin(ours["stay_id"])], ["stay_id", "day"])
    assert found == {"age", "surgery", "emergency_surgery"}


def test_nine_in_ten_results_come_out_within_the_delays_that_meds_is_given():
    laboratory = mimic_table("hosp/labevents", "charttime", "storetime")
    during = laboratory.merge(mimic_table("icu/icustays", "intime", "outtime"), on="subject_id")
    during = during.query("intime <= charttime <= outtime").dropna(subset="storetime")
    waited = (during["storetime"] - during["charttime"]).groupby(during["itemid"]).quantile(0.9)
    sources = section("meds_aki")["sources"]
    for name, item in {"creatinine": 50912, "urea": 51006, "platelets": 51265, "ph": 50820, "pao2": 50821}.items():
        assert waited[item] <= pd.Timedelta(sources[name][0]["delay"])


def test_meds_shards_may_lie_at_any_depth_and_death_may_have_a_suffix(tmp_path):
    source = shared("data/mimic_iv_demo_meds/data")
    (tmp_path / "data/train/0").mkdir(parents=True)
    shutil.copy(source / "held_out/0.parquet", tmp_path / "data/0.parquet")
    rows = pd.read_parquet(source / "tuning/0.parquet")
    assert (rows["code"] == "MEDS_DEATH").any()
    rows.replace({"code": {"MEDS_DEATH": "MEDS_DEATH//UNK"}}).to_parquet(tmp_path / "data/train/0/1.parquet")
    moved, usual = (prepare_study("meds_aki", **EVERYONE, **keys) for keys in ({"root": tmp_path}, {}))
    pd.testing.assert_frame_equal(moved.table, usual.table)
    pd.testing.assert_frame_equal(moved.sources, usual.sources)


@pytest.mark.parametrize(("like", "name"), list(zip(["mimic-iv", "clif", "meds", "eicu"], FOLDERS, strict=True)))
def test_init_starts_a_study_like_each(tmp_path, like, name):
    assert main(["init", str(tmp_path), "--like", like]) == 0
    root = {"records.root": tmp_path}
    assert load_params(tmp_path / "params/study.yml", root) == load_params(ROOT / f"params/{name}.yml", root)
    assert main(["init", str(tmp_path / "other"), "--like", like, "--data", "table.csv"]) == 2
