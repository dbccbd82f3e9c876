"""The shipped studies on tiny files, in the layouts that the databases' versions have."""

import warnings

import pandas as pd
import pytest

import dtrlib as dtr
from benchmarks.mimic_files import write
from dtrlib.base.errors import InputError
from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.studies.params_file import load_params
from tests.shared import ROOT

pytestmark = pytest.mark.slow

EVERYONE = {"entry": None, "exclude": {}, "one_stay_per": None}


def at(hour):
    return pd.Timestamp("2150-03-01") + pd.Timedelta(hours=hour)


def frame(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def study(name, root, files, **keys):
    """The table in periods of an hour, and the warnings."""
    for file, rows in files.items():
        (root / file).parent.mkdir(exist_ok=True)
        (rows.to_parquet if file.endswith("parquet") else rows.to_csv)(root / file, index=False)
    records = load_params(ROOT / f"params/{name}.yml", {"records.root": root}).records
    with warnings.catch_warnings(record=True, action="always") as said:
        prepared = prepare(records.model_copy(update={"period": "1h", "step": "1h", **keys}), 30)
    return prepared.table, " ".join(str(it.message) for it in said)


def first(table, condition):
    """For each stay, the first period in which this holds."""
    return table.query(condition).groupby(table.columns[0])[table.columns[1]].min().to_dict()


def meds(*events):
    stay = [(0, "ICU_ADMISSION//MICU"), (20, "ICU_DISCHARGE//MICU"), (-500_000, "MEDS_BIRTH"), (0, "GENDER//F")]
    rows = [(at(hour), *rest, None, None)[:4] for hour, *rest in (*stay, *events)]
    rows = frame("time code numeric_value text_value", *rows).astype({"numeric_value": float, "text_value": "string"})
    return {"data/0.parquet": rows.assign(subject_id=1, hadm_id=2, icustay_id=3, unit="")}


@pytest.mark.parametrize(("prefix", "known"), [("LAB", 5), ("LAB//RESULT", 2)])
def test_meds_results_wait_only_if_they_are_timed_when_drawn(tmp_path, prefix, known):
    files = meds((2, f"{prefix}//50912//mg/dL", 8), (2, f"{prefix}//51006//mg/dL", 50))
    table, _ = study("meds_aki", tmp_path, files, **EVERYONE)
    assert first(table, "creatinine_stage == 3") == first(table, "urea == 107") == {3: known}


def test_a_meds_gas_is_of_the_kind_that_came_out_just_before_it(tmp_path):
    kind, ph = "LAB//RESULT//52033//UNK", "LAB//RESULT//50820//units"
    gases = [(1.7, kind, None, "ART."), (1.75, ph, 7.3), (1.8, kind, None, "VEN."), (1.85, ph, 7.1)]
    table, _ = study("meds_aki", tmp_path, meds(*gases, (4, kind, None, "ART."), (5, ph, 7.0)), **EVERYONE)
    assert (first(table, "ph == 7.3"), table["ph"].min()) == ({3: 2}, 7.3)


def test_meds_has_dialysis_from_the_chart(tmp_path):
    files = meds((0, "LAB//225126//UNK", 1), (2.5, "LAB//226499//mL", 0), (4.5, "LAB//224144//ml/min", 120))
    table, _ = study("meds_aki", tmp_path, files, **EVERYONE)
    assert (first(table, "rrt == 1"), first(table, "chronic_dialysis == 1")) == ({3: 4}, {3: 0})


def test_a_study_that_has_lost_a_source_of_its_entry_stops(tmp_path):
    urine = [(hour, "SUBJECT_FLUID_OUTPUT//226559//ml", 10) for hour in range(15)]
    files = meds(*urine, (0, "SUBJECT_WEIGHT_AT_INFUSION//KG", 80), (2, "LAB//RENAMED//50912//mg/dL", 8))
    with pytest.raises(InputError, match=r"records.entry needs creatinine_stage, .*LAB//RESULT//50912"):
        study("meds_aki", tmp_path, files)


@pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")
def test_a_study_that_has_lost_a_source_of_its_rule_stops(tmp_path):
    write(tmp_path, 60)
    ph = {"file": "hosp/labevents.csv.gz", "key": "subject_id", "time": "storetime", "value": "valuenum"}
    given = {"records.root": tmp_path, "records.sources.ph": ph | {"where": "itemid == 1"}, "records.step": "24h"}
    with pytest.raises(InputError, match=r"The rule 'pH < .x.' needs ph, .*itemid == 1"):
        dtr.open_study(ROOT / "params/mimic_aki.yml", given)


def clif(**changes):
    """Two patients, of whom b dies with no time of death."""
    own = "hospitalization_id recorded_dttm"
    tables = {
        "adt": frame(
            "hospitalization_id in_dttm out_dttm location_category location_type",
            *[(it, at(0), at(19.5), "icu", "medical_icu") for it in "ab"],
        ),
        "hospitalization": frame(
            "hospitalization_id patient_id discharge_dttm discharge_category age_at_admission admission_type_category",
            ("a", "a", at(90), "Home", 60, "ed"),
            ("b", "b", at(19.5), "Expired", 60, "ed"),
        ),
        "patient": frame("patient_id sex_category death_dttm", ("a", "female", at(900)), ("b", "male", None)),
        "labs": frame("hospitalization_id lab_result_dttm lab_category lab_value_numeric", ("a", at(0), "bun", 9)),
        "vitals": frame(f"{own} vital_category vital_value", ("a", at(0), "weight_kg", 80)),
        "respiratory_support": frame(f"{own} device_category fio2_set", ("a", at(0), "imv", 0.4)),
        "patient_assessments": frame(f"{own} assessment_category numerical_value", ("a", at(0), "gcs_total", 15)),
        "medication_admin_continuous": doses(("a", 0, "mcg/kg/min")),
        "crrt_therapy": frame(own, ("a", at(3.5))),
    }
    return {f"clif_{name}.parquet": rows for name, rows in (tables | changes).items() if rows is not None}


def doses(*given):
    rows = frame("hospitalization_id med_dose med_dose_unit", *given)
    return rows.assign(admin_dttm=at(1), med_category="norepinephrine", mar_action_category="start")


def test_a_clif_death_without_a_time_comes_at_discharge(tmp_path):
    table, _ = study("clif_aki", tmp_path, clif(), **EVERYONE)
    assert (first(table, "died == 1"), first(table, "discharged == 1")) == ({"b-1": 19}, {"a-1": 19})


def test_clif_doses_are_read_by_the_minute_and_none_is_dropped_unsaid(tmp_path):
    given = doses(("a", 0.3, "mcg/kg/minute"), ("b", 5, "mL/hr"), ("b", -1, "mcg/kg/min"))
    table, said = study("clif_aki", tmp_path, clif(medication_admin_continuous=given), **EVERYONE)
    assert first(table, "sofa_cardiovascular == 4") == {"a-1": 1}
    assert "Records of 'norepinephrine' were dropped for their unit: 'mL/hr'" in said
    assert "Doses of 'norepinephrine' were dropped (out of range)" in said


def test_clif_2_and_3_give_the_same_table(tmp_path_factory):
    urine = frame("hospitalization_id recorded_dttm output_group", ("a", at(1), "urine"), ("a", at(2), "urine"))
    old = clif(output=urine[:1].assign(output_volume=300))
    new = clif(
        output=urine.assign(output_value=[300, 2], output_unit=["mL", "occurrences"]),
        renal_replacement_therapy=old["clif_crrt_therapy.parquet"],
        crrt_therapy=None,
    )
    (two, of_two), (three, of_three) = (
        study("clif_aki", tmp_path_factory.mktemp("v"), it, **EVERYONE) for it in (old, new)
    )
    pd.testing.assert_frame_equal(two, three)
    assert (three["fluid_out"].max(), first(three, "rrt == 1")) == (300, {"a-1": 3})
    assert "Records of 'urine' were dropped for their unit: 'occurrences'" in of_three
    assert "clif_intermittent_dialysis.parquet is absent" in of_two
    assert "intermittent" not in of_three
    assert "renal_replacement" not in of_two


def test_clif_without_any_table_of_dialysis_is_refused(tmp_path):
    with pytest.raises(InputError, match="There is no file clif_renal_replacement_therapy"):
        study("clif_aki", tmp_path, clif(crrt_therapy=None))


@pytest.mark.parametrize(("code", "flagged"), [("I12.0", True), ("I13.2", False)])
def test_clif_knows_chronic_dialysis_that_was_present_on_admission(tmp_path, code, flagged):
    coded = frame("hospitalization_id diagnosis_code poa_present", ("a", code, 1), ("b", code, 0))
    files = clif(hospital_diagnosis=coded if flagged else coded.drop(columns="poa_present"))
    table, _ = study("clif_aki", tmp_path, files, **EVERYONE)
    assert first(table, "chronic_dialysis == 1") == ({"a-1": 0} if flagged else {})


def test_mimic_has_dialysis_from_the_chart_and_from_earlier_codes(tmp_path):
    own, order = "subject_id stay_id itemid", "starttime endtime patientweight"
    files = {
        "icu/icustays": frame(
            "subject_id hadm_id stay_id intime outtime", *[(it, it, it, at(0), at(19.5)) for it in (1, 2, 3)]
        ),
        "hosp/patients": frame("subject_id", 1, 2, 3).assign(gender="F", anchor_age=60, anchor_year=2150),
        "hosp/admissions": frame(
            "subject_id hadm_id dischtime", *[(it, it, at(90)) for it in (1, 2, 3)], (3, 4, at(-99))
        ).assign(deathtime=None, admission_type="ELECTIVE", hospital_expire_flag=0),
        "hosp/diagnoses_icd": frame("subject_id hadm_id icd_code", (2, 2, "I132"), (3, 4, "I132")),
        "hosp/labevents": frame("subject_id specimen_id itemid storetime value valuenum valueuom comments"),
        "icu/procedureevents": frame(f"{own} {order} value"),
        "icu/inputevents": frame(f"{own} {order} rate rateuom amount amountuom"),
        "icu/outputevents": frame(f"{own} charttime value valueuom"),
        "icu/chartevents": frame(
            f"{own} charttime value valuenum",
            (1, 1, 225126, at(0), "1", 1),
            (2, 2, 225126, at(0), "0", 0),
            (1, 1, 225965, at(2.5), "In use", None),
            (2, 2, 226499, at(2.5), "0", 0),
            (2, 2, 226499, at(6.5), "2000", 2000),
        ),
    }
    table, _ = study("mimic_aki", tmp_path, {f"{name}.csv.gz": it for name, it in files.items()}, **EVERYONE)
    assert (first(table, "rrt == 1"), first(table, "chronic_dialysis == 1")) == ({1: 2, 2: 6}, {1: 0, 3: 0})


@pytest.mark.parametrize("infusions", ["infusiondrug", "infusionDrug"])
def test_eicu_reads_prbc_and_leaves_out_step_down_stays(tmp_path, infusions):
    stay = "patientunitstayid"
    files = {
        "patient": frame(f"{stay} unitstaytype", (1, "admit"), (2, "readmit"), (3, "stepdown/other")).assign(
            unitdischargeoffset=600, unitdischargestatus="Alive", age=60, unittype="MICU", wardid=1
        ),
        "lab": frame(stay, 1, 2, 3).assign(labname="Hgb", labresultoffset=0, labresult=8, labmeasurenamesystem="g/dL"),
        "treatment": frame(f"{stay} treatmentstring treatmentoffset", (1, "folate", 5)),
        "intakeOutput": frame(
            f"{stay} cellpath celllabel cellvaluenumeric intakeoutputoffset", (1, "I&O|Intake (ml)|", "PRBC", 300, 90)
        ),
        infusions: frame(f"{stay} drugrate infusionoffset", (2, 0, 30), (2, 100, 150)).assign(drugname="PRBC (ml/hr)"),
    }
    table, _ = study("eicu_transfusion", tmp_path, {f"{name}.csv.gz": it for name, it in files.items()})
    assert (set(table[stay]), first(table, "transfused == 1")) == ({1, 2}, {1: 1, 2: 2})
