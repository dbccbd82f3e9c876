"""The studies that ship, on the public demos."""

import numpy as np
import pandas as pd
import pytest

from dtrlib.command.cli import main
from dtrlib.data.records.prepare import prepare
from dtrlib.data.records.schema import Records
from dtrlib.studies.yaml_file import read_yaml
from tests.shared import ROOT, shared


def prepare_study(name, folder, sources=None, variables=None):
    params = read_yaml(ROOT / "params" / name)
    records = params["records"] | {"root": shared(f"data/{folder}"), "step": params["records"]["period"]}
    records["sources"] |= sources or {}
    records["variables"] |= variables or {}
    return prepare(Records.model_validate(records), params["horizon"])


def mimic_table(name, *times):
    return pd.read_csv(shared(f"data/mimic_iv_demo/{name}.csv.gz"), parse_dates=list(times))


@pytest.fixture(scope="module")
def mimic():
    return prepare_study(
        "mimic_aki.yml",
        "mimic_iv_demo",
        sources={"admitted": {"file": "icu/icustays.csv.gz", "time": "intime"}},
        variables={"entered": {"days_since": "admitted", "at_entry": True}},
    )


def test_mimic_demo_flow(mimic):
    assert mimic.flow["remaining"].tolist() == [140, 73, 73, 70, 67, 66, 56]
    assert mimic.table.columns[0] == "stay_id"
    assert mimic.table.groupby("stay_id")[["rrt", "died", "discharged"]].max().sum().tolist() == [4, 5, 51]
    assert set(mimic.table.query("day == 0")[["creatinine_stage", "oliguria_stage"]].max(axis=1)) == {2}
    assert "unknown unit" not in set(mimic.dropped["problem"])


def test_mimic_rows_agree_with_a_plain_reading_of_the_files(mimic):
    stays = mimic_table("icu/icustays", "intime", "outtime").merge(mimic_table("hosp/admissions", "deathtime"))
    ph = mimic_table("hosp/labevents", "storetime").query("itemid == 50820")
    given = mimic_table("icu/inputevents", "endtime").query("amountuom == 'ml'")
    dialysis = mimic_table("icu/procedureevents", "starttime").query("itemid in [225441, 225802]")
    day, expected = pd.Timedelta(days=1), []
    for row in mimic.table.merge(stays, on="stay_id").itertuples():
        now = (row.intime + (row.entered + row.day) * day).round("s")
        recent = (ph["subject_id"] == row.subject_id) & ph["storetime"].between(now - day, now, inclusive="right")
        so_far = (given["stay_id"] == row.stay_id) & given["endtime"].between(row.intime, now)
        started = (dialysis["stay_id"] == row.stay_id) & (dialysis["starttime"] < now + day)
        died = row.deathtime <= min(row.outtime, now + day)
        left = row.outtime <= now + day and not died
        expected.append([ph["valuenum"][recent].min(), given["amount"][so_far].sum(), started.any(), died, left])
    np.testing.assert_allclose(mimic.table[["ph", "fluid_in", "rrt", "died", "discharged"]], np.array(expected, float))


@pytest.mark.parametrize(
    ("source", "dictionary", "label"),
    [
        ("creatinine", "hosp/d_labitems", "Creatinine Blood"),
        ("ph", "hosp/d_labitems", "pH Blood"),
        ("potassium", "hosp/d_labitems", "Potassium.* Blood"),
        ("urea", "hosp/d_labitems", "Urea Nitrogen Blood"),
        ("magnesium", "hosp/d_labitems", "Magnesium Blood"),
        ("urine", "icu/d_items", ".*(Urine|Stent|Foley|Void|Cath|Suprapubic|Nephrostomy|Ileoconduit).* outputevents"),
        ("rrt", "icu/d_items", "(Dialysis - .*|Hemodialysis|Peritoneal Dialysis) procedureevents"),
    ],
)
def test_mimic_items_are_what_the_dictionaries_say(source, dictionary, label):
    where = Records.model_validate(read_yaml(ROOT / "params/mimic_aki.yml")["records"]).sources[source][0].where
    items = mimic_table(dictionary).query(where)
    assert len(items) == where.count(",") + 1
    assert (items["label"] + " " + items.get("fluid", items.get("linksto"))).str.fullmatch(label).all()


def study(name, folder, *settings):
    settings = (f"records.root={shared(f'data/{folder}')}", *settings)
    return [str(ROOT / "params" / name), *(part for setting in settings for part in ("--set", setting))]


def test_mimic_demo_can_be_prepared_and_checked_and_is_too_small_to_run(tmp_path, capsys):
    demo = study("mimic_aki.yml", "mimic_iv_demo")
    assert main(["prepare", *demo, "--out", str(tmp_path / "table.csv")]) == 0
    assert pd.read_csv(tmp_path / "table.csv").iloc[:, 0].nunique() == 56
    assert main(["check", *demo]) == 0
    assert "too small to analyse" in capsys.readouterr().out
    assert main(["run", *demo, "--out", str(tmp_path / "results")]) == 2
    assert "The data are too few: 4 starts" in capsys.readouterr().err


def test_eicu_study_runs_on_the_hourly_file_and_has_the_references_usual_care(tmp_path):
    hourly = "{file: hourly_labs_vitals.csv.gz, time: hour, time_format: hours, delay: 1h, value: hgb}"
    demo = study("eicu_transfusion.yml", "eicu_demo", f"records.sources.hgb={hourly}")
    assert main(["run", *demo, "--out", str(tmp_path)]) == 0
    expected = pd.read_csv(shared("reference/eicu_transfusion/expected/curves.csv")).query("regime == 'observed'")
    both = expected.merge(pd.read_csv(tmp_path / "curves.csv"), on=["regime", "estimator", "outcome", "time"])
    assert len(both) == len(expected) > 0
    np.testing.assert_allclose(both[["estimate_y", "se_y"]], both[["estimate_x", "se_x"]], rtol=0, atol=1e-6)


def test_eicu_native_tables():
    prepared = prepare_study("eicu_transfusion.yml", "eicu_demo")
    assert prepared.flow["remaining"].tolist() == [2520, 2508, 62, 62, 58]
    assert (prepared.table.query("period == 0")["hgb"] < 10).all()


def test_eicu_hourly_file_gives_the_reference_cohort():
    hourly = {"file": "hourly_labs_vitals.csv.gz", "time": "hour", "time_format": "hours", "delay": "1h"}
    ours = prepare_study(
        "eicu_transfusion.yml",
        "eicu_demo",
        sources={name: hourly | {"value": name} for name in ("hgb", "map", "hr")},
        variables={name: {"last": name} for name in ("map", "hr")},
    ).table.rename(columns={"patientunitstayid": "stay"})
    theirs = pd.read_csv(shared("reference/eicu_transfusion/cohort.csv"))

    same = ["stay", "period", "unit", "transfused", "died", "discharged"]
    assert ours[same].to_numpy().tolist() == theirs[same].to_numpy().tolist()
    # The reference reads "> 89" as 89, rounds to one decimal, and has a constant where nothing was measured yet.
    assert ours["age"].clip(upper=89).tolist() == theirs["age"].tolist()
    np.testing.assert_allclose(ours["hgb"], theirs["hgb"], atol=0.05 + 1e-9, rtol=0)
    assert ours.fillna({"map": 81, "hr": 83.5})[["map", "hr"]].equals(theirs[["map", "hr"]])
    assert [(ours[name] != theirs[name]).sum() for name in ("age", "hgb", "map", "hr")] == [152, 13, 80, 59]


def test_meds_gives_what_the_native_tables_give():
    def table(root, stays, **sources):
        variables = {
            "stage": {"max": "creatinine", "kdigo": "creatinine"},
            "high": {"max": "creatinine", "window": "1d"},
        }
        flags = {"treatment": "ventilated", "event": "died", "competing": "discharged"}
        records = Records(
            root=shared(root),
            period="12h",
            stays=stays,
            sources=sources,
            variables=variables,
            bad_records={"unknown_stay": "drop"},
            **flags,
        )
        return prepare(records, 20).table.rename(columns={"icustay_id": "stay_id"})

    shards = {"file": "data/*/*.parquet", "key": "subject_id", "time": "time"}
    meds = table(
        "data/mimic_iv_demo_meds",
        {"file": shards["file"], "like": {"code": "ICU_ADMISSION//*"}, "id": "icustay_id", "start": "time"},
        creatinine=shards | {"like": {"code": "LAB//50912//*"}, "value": "numeric_value"},
        ventilated=shards | {"like": {"code": "PROCEDURE//START//225792"}},
        died=shards | {"like": {"code": "MEDS_DEATH"}},
        discharged=shards | {"like": {"code": "ICU_DISCHARGE//*"}},
    )
    patient = {"key": "subject_id"}
    native = table(
        "data/mimic_iv_demo",
        {"file": "icu/icustays.csv.gz", "id": "stay_id", "start": "intime", "end": "outtime"},
        creatinine=patient
        | {"file": "hosp/labevents.csv.gz", "where": "itemid == 50912", "time": "charttime", "value": "valuenum"},
        ventilated=patient | {"file": "icu/procedureevents.csv.gz", "where": "itemid == 225792", "time": "starttime"},
        died=patient | {"file": "hosp/admissions.csv.gz", "where": "hospital_expire_flag == 1", "time": "deathtime"},
        discharged={"file": "icu/icustays.csv.gz", "time": "outtime"},
    )
    assert meds["stay_id"].nunique() > 15
    assert meds["ventilated"].any()
    pd.testing.assert_frame_equal(meds, native[native["stay_id"].isin(meds["stay_id"])].reset_index(drop=True))
