"""Every way of saving a cohort gives the clean file's curves, and every fault in one is refused with its place."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

from dtrlib.workbench.command.cli import main
from dtrlib.workbench.command.draft import draft_params
from tests.data.cohorts import HORIZON, small_cohort
from tests.shared import ROOT, shared

CLEAN = small_cohort()
FLAGS = ["rrt", "died", "discharged"]
ROLES = {"id": "stay", "time": "day", "treatment": "rrt", "event": "died", "competing": "discharged"}


def write_params(folder, file="cohort.csv", rule="ph < x", model="time + age + unit + ph", weights=(), **data):
    params = {
        "title": "Étude",
        "data": {"path": file, **ROLES, **data},
        "horizon": HORIZON,
        "regimes": [{"name": "pH < {x}", "start_when": rule, "grid": {"x": [7.1, 7.2, 7.3]}}],
        "weights": {"treatment_model": model, **dict(weights)},
        "estimators": ["aj"],
    }
    path = folder / "study.yml"
    path.write_text(yaml.safe_dump(params, allow_unicode=True), encoding="utf-8")
    return path


def curves(params, out=None):
    out = out or params.parent / "out"
    assert main(["run", str(params), "--out", str(out)]) == 0
    return pd.read_csv(out / "curves.csv")


def curves_of(table, folder, **keys):
    table.to_csv(folder / "cohort.csv", index=False)
    return curves(write_params(folder, **keys))


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=False, rtol=0, atol=1e-10)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return curves_of(CLEAN, tmp_path_factory.mktemp("clean"))


def as_text(**options):
    return lambda path: CLEAN.to_csv(path, index=False, **options)


def as_edited(edit):
    return lambda path: path.write_text(edit(CLEAN.to_csv(index=False, lineterminator="\n")), encoding="utf-8")


def as_labelled_spss(path):
    units = dict(enumerate(sorted(map(str, set(CLEAN["unit"]))), 1))
    coded = CLEAN.assign(unit=CLEAN["unit"].map({label: code for code, label in units.items()}))
    pyreadstat.write_sav(coded, str(path), variable_value_labels={"unit": units, "died": {0: "alive", 1: "dead"}})


FILES = {
    "bom.csv": as_text(encoding="utf-8-sig", lineterminator="\r\n"),
    "utf16.txt": as_text(encoding="utf-16", sep="\t"),
    "cp1252.csv": as_text(encoding="cp1252"),
    "decimal_commas.csv": as_text(sep=";", decimal=","),
    "zipped.csv.gz": as_text(),
    "zipped.tsv.gz": as_text(sep="\t"),
    "title.csv": as_edited(lambda text: "Export, May\n\n" + text),
    "empty_rows.csv": as_edited(lambda text: text.replace("\n", "\n,,,,,,,\n\n", 5)),
    "spaces.csv": as_edited(lambda text: text.replace(",", " , ")),
    "single.parquet": lambda path: CLEAN.astype({"ph": "float32", "unit": "category", "died": bool}).to_parquet(path),
    "title.xlsx": lambda path: CLEAN.to_excel(path, index=False, startrow=2, startcol=1),
    "single.dta": lambda path: CLEAN.astype({"ph": "float32"}).to_stata(path, write_index=False, version=118),
    "labelled.sav": as_labelled_spss,
    "compressed.zsav": lambda path: pyreadstat.write_sav(CLEAN, str(path), compress=True),
    "transport.xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path)),
}


@pytest.mark.parametrize("name", FILES)
def test_file_forms(tmp_path, expected, name):
    FILES[name](tmp_path / name)
    assert_same(curves(write_params(tmp_path, name)), expected)


def spelled(no, yes):
    return CLEAN.assign(**{flag: CLEAN[flag].map({0: no, 1: yes}) for flag in FLAGS})


TREATED_EARLIER = CLEAN.groupby("stay")["rrt"].shift() == 1
ODD = CLEAN.index % 2 == 1
TABLES = {
    "header case": CLEAN.rename(columns=lambda name: f" {name.upper()} "),
    "level case": CLEAN.assign(unit=CLEAN["unit"].mask(ODD, " " + CLEAN["unit"].str.upper())),
    "yes/no": spelled("No", "yes"),
    "TRUE/FALSE": spelled("FALSE", "TRUE"),
    "1.0": spelled("0.0", "1.0"),
    "missing where unneeded": CLEAN.assign(
        ph=CLEAN["ph"].astype(str).mask(TREATED_EARLIER, np.resize(["NA", ".", "n/a", "", "NULL", "-"], len(CLEAN)))
    ),
    "shuffled": CLEAN.sample(frac=1, random_state=1),
    "text ids": CLEAN.assign(stay=[f"P-{stay}" for stay in CLEAN["stay"]]),
    "ids that differ in leading zeros": CLEAN.assign(stay=["0" * (n % 3) + str(n // 3 + 1) for n in CLEAN["stay"]]),
    "ids of 20 digits": CLEAN.assign(stay=[str(10**19 + stay) for stay in CLEAN["stay"]]),
    "time from 1": CLEAN.assign(day=CLEAN["day"] + 1),
    "rows that repeat the event": pd.concat([CLEAN, CLEAN[CLEAN["died"] == 1].eval("day = day + 1")]),
    "treatment marked once": CLEAN.assign(rrt=CLEAN["rrt"].mask(TREATED_EARLIER, 0)),
}


@pytest.mark.parametrize("name", TABLES)
def test_table_forms(tmp_path, expected, name):
    assert_same(curves_of(TABLES[name], tmp_path), expected)


def test_outcome_codes(tmp_path, expected):
    table = CLEAN.drop(columns=["died", "discharged"]).assign(status=CLEAN["died"] + 2 * CLEAN["discharged"])
    outcome = {"column": "status", "event": 1, "competing": 2}
    assert_same(curves_of(table, tmp_path, event=None, competing=None, outcome=outcome), expected)


def test_start_stop_rows(tmp_path, expected):
    ends = CLEAN["died"] | CLEAN["discharged"]
    table = CLEAN.drop(columns="day").assign(t0=7 * CLEAN["day"], t1=7 * CLEAN["day"] + 7 - 3 * (ends & ODD))
    assert_same(curves_of(table, tmp_path, time=None, start_stop={"start": "t0", "stop": "t1", "period": 7}), expected)


def test_names_with_dots_and_spaces(tmp_path, expected):
    table = CLEAN.rename(columns={"ph": "pH min", "age": "age.years"})
    assert_same(curves_of(table, tmp_path, rule="pH min < x", model="time + age.years + unit + pH min"), expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_params_from_windows_with_columns_that_yaml_takes_for_booleans(tmp_path, expected, encoding):
    (tmp_path / "data").mkdir()
    CLEAN.rename(columns={"died": "Y", "discharged": "no", "rrt": "on"}).to_csv(tmp_path / "data/new.csv", index=False)
    params = write_params(tmp_path, r"data\new.csv", event="Y", competing="no", treatment="on")
    text = params.read_text(encoding="utf-8").replace("'", "")
    params.write_text(text, encoding=encoding, newline="\r\n")
    assert_same(curves(params), expected)


def test_missing_value_policies_equal_filling_by_hand(tmp_path):
    holes = CLEAN.assign(ph=CLEAN["ph"].mask(np.random.default_rng(1).random(len(CLEAN)) < 0.3))
    found = curves_of(holes, tmp_path, missing={"ph": {"carry_forward": 1, "value": 7.4, "indicator": True}})
    carried = holes["ph"].fillna(holes.groupby("stay")["ph"].shift())
    by_hand = CLEAN.assign(ph=carried.fillna(7.4), absent=carried.isna())
    assert_same(found, curves_of(by_hand, tmp_path, model="time + age + unit + ph + absent"))


# The faults go into the rows of someone who is followed to the horizon and never treated.
PERSON = next(stay for stay, rows in CLEAN.groupby("stay") if not rows[FLAGS].to_numpy().any())
FIRST = CLEAN.index[CLEAN["stay"] == PERSON][0]


def with_cells(day, **cells):
    table = CLEAN.astype(object)
    table.loc[FIRST + day, list(cells)] = list(cells.values())
    return table


FAULTS = {
    "duplicate": (CLEAN.iloc[np.insert(CLEAN.index, FIRST + 2, FIRST + 1)], "day", 2, "a second row"),
    "gap": (CLEAN.drop(FIRST + 1), "day", 1, "gap"),
    "late first row": (CLEAN.drop(FIRST), "day", 0, "first row"),
    "flag of 2": (with_cells(1, rrt=2), "rrt", 1, "not a flag"),
    "flag of maybe": (with_cells(1, died="maybe"), "died", 1, "not a flag"),
    "both events": (with_cells(3, died=1, discharged=1), "died", 3, "more than one"),
    "bound": (with_cells(1, ph="<7.0"), "ph", 1, "'<7.0' is not a number"),
    "word": (with_cells(1, ph="haemolysed"), "ph", 1, "'haemolysed' is not a number"),
    "infinity": (with_cells(1, ph="1e999"), "ph", 1, "not a number"),
    "early end": (CLEAN.drop(FIRST + 3), "day", 2, "data.incomplete"),
    "missing in the rule": (with_cells(2, ph="NA"), "ph", 2, "data.missing"),
    "missing in the model": (with_cells(2, unit=""), "unit", 2, "data.missing"),
}


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize("fault", FAULTS)
def test_refusals_name_column_row_and_person(tmp_path, capsys, command, fault):
    table, column, offset, problem = FAULTS[fault]
    table.to_csv(tmp_path / "cohort.csv", index=False)
    out = ["--out", str(tmp_path / "out")] if command == "run" else []
    assert main([command, str(write_params(tmp_path)), *out]) == 2
    message = " ".join(capsys.readouterr().err.split())
    assert f"cohort.csv, column '{column}', row {FIRST + offset + 2}, person {PERSON}:" in message
    assert problem in message
    assert not (tmp_path / "out").exists()


def refusal(capsys, params, *settings):
    assert main(["check", str(params), *(part for setting in settings for part in ("--set", setting))]) == 2
    return capsys.readouterr().err


def as_intervals(table):
    return table.assign(t0=table["day"], t1=table["day"] + 1).drop(columns="day")


INTERVALS = {"time": None, "start_stop": {"start": "t0", "stop": "t1", "period": 1}}


@pytest.mark.parametrize(("reshape", "keys"), [(pd.DataFrame, {}), (as_intervals, INTERVALS)])
def test_a_flag_that_says_who_died_and_not_when_is_refused(tmp_path, capsys, reshape, keys):
    table = CLEAN.assign(died=CLEAN.groupby("stay")["died"].transform("max"))
    reshape(table).to_csv(tmp_path / "cohort.csv", index=False)
    message = refusal(capsys, write_params(tmp_path, **keys))
    assert re.search(r"column 'died', row \d+, person \d+ .* whether the ending comes, not when", message)


def test_a_flag_that_says_who_was_treated_and_not_when_is_warned_of(tmp_path, capsys):
    curves_of(CLEAN, tmp_path)
    assert "ever treated" not in capsys.readouterr().err
    curves_of(CLEAN.assign(rrt=CLEAN.groupby("stay")["rrt"].transform("max")), tmp_path)
    assert "If 'rrt' says only who was ever treated" in capsys.readouterr().err


def test_numbers_with_their_unit_are_refused(tmp_path, capsys):
    CLEAN.assign(age=CLEAN["age"].astype(str) + " years").to_csv(tmp_path / "cohort.csv", index=False)
    assert re.search(
        r"column 'age', row 2, person 1 .* years' is not a number", refusal(capsys, write_params(tmp_path))
    )


@pytest.mark.parametrize(("reshape", "keys"), [(pd.DataFrame, {}), (as_intervals, INTERVALS)])
def test_check_lists_every_problem_at_once(tmp_path, capsys, reshape, keys):
    table = CLEAN.assign(status=CLEAN["died"] + 2 * CLEAN["discharged"]).drop(columns=["died", "discharged"])
    table = table.astype(dict.fromkeys(["ph", "age", "unit"], object))
    for stay, (column, value) in enumerate(
        {"status": 7, "rrt": 2, "ph": "<7.0", "age": "old", "unit": ""}.items(), PERSON + 1
    ):
        table.loc[table["stay"].eq(stay).idxmax(), column] = value
    reshape(table.drop(FIRST + 1)).to_csv(tmp_path / "cohort.csv", index=False)
    outcome = {"column": "status", "event": 1, "competing": 2}
    missing = {"phh": {"value": 7}, "age": {"value": 60}}
    params = write_params(tmp_path, event=None, competing=None, outcome=outcome, missing=missing, **keys)
    message = refusal(capsys, params, "cv.folds=1", "contrasts.reference=usual")
    problems = ["known code", "not a flag", "gap", "'<7.0'", "'old'", "column 'unit'", "'phh'", "cv.folds", "'usual'"]
    assert [problem for problem in problems if problem not in message] == []
    assert f"{len(problems)} problems" in message


def test_check_reads_the_formulas_even_if_the_table_is_unusable(tmp_path, capsys):
    CLEAN.assign(day="Monday").to_csv(tmp_path / "cohort.csv", index=False)
    message = refusal(capsys, write_params(tmp_path, rule="pj < x", model="time + agee"))
    assert [part in message for part in ("3 problems", "not a period", "'pj'", "'agee'")] == [True] * 4


@pytest.mark.parametrize(
    "setting",
    [
        "cv.folds=1",
        "cv.fold_column=stay",
        "data.path=~old.csv",
        "bootstrap.replicates=1",
        "contrasts.times=9",
        "contrasts.reference=x",
        "weights.truncate.value=1",
    ],
)
def test_check_refuses_the_settings_that_run_refuses(tmp_path, setting):
    CLEAN.to_csv(tmp_path / "cohort.csv", index=False)
    study = [str(write_params(tmp_path)), "--set", setting]
    assert (main(["check", *study]), main(["run", *study, "--out", str(tmp_path / "out")])) == (2, 2)


def test_check_lists_all_the_blanks_of_a_draft(tmp_path, capsys):
    message = refusal(capsys, write_params(tmp_path, model=None, id=None, event=None), "horizon='4'")
    problems = ["treatment_model is empty", "data.id is missing", "data.event is missing", "Remove the quotes"]
    assert [problem for problem in problems if problem not in message] == []


def test_check_describes_the_cohort(tmp_path, capsys):
    CLEAN.assign(ph=CLEAN["ph"].mask(CLEAN.index < 3)).to_csv(tmp_path / "cohort.csv", index=False)
    assert main(["check", str(write_params(tmp_path, missing={"ph": {"value": 7.4}}))]) == 0
    text = " ".join(capsys.readouterr().out.split())
    starts = CLEAN.groupby("stay")["rrt"].max().sum()
    assert f"people 150 periods {len(CLEAN)} starts {starts} events {CLEAN['died'].sum()}" in text
    assert "ph 3 0 3 0" in text
    assert re.search(r"pH < 7\.1 .* pH < 7\.2 .* pH < 7\.3 .* observed 150", text)


def test_columns_of_any_type_may_lie_unused(tmp_path):
    others = {"list": [1, 2], "record": {"a": 1}, "bytes": b"\xff", "nothing": None, "day_of": date(2020, 1, 1)}
    others |= {"moment": pd.Timestamp("2020-01-01", tz="UTC"), "wait": pd.Timedelta(hours=1)}
    CLEAN.assign(**{name: [value] * len(CLEAN) for name, value in others.items()}).to_parquet(tmp_path / "t.parquet")
    params = tmp_path / "study.yml"
    params.write_text(draft_params(tmp_path / "t.parquet", params), encoding="utf-8")
    assert main(["check", str(params)]) == 0


def test_an_early_end_is_a_loss_when_the_params_say_so(tmp_path, expected):
    table = CLEAN[~((CLEAN["stay"] % 5 == 0) & (CLEAN["day"] > 1))]
    found = curves_of(table, tmp_path, incomplete="lost", weights={"loss_model": "1"})
    early = (found["time"] <= 2) & (found["regime"] == "observed")
    assert_same(found.loc[early, ["estimate"]], expected.loc[early, ["estimate"]])
    assert not np.allclose(found["estimate"], expected["estimate"])


def test_the_heart_example_runs(tmp_path):
    pytest.importorskip("lifelines")
    found = curves(ROOT / "params" / "heart.yml", tmp_path)
    assert set(found["regime"]) == {"observed", "never transplant", "transplant within 90 days"}
    assert found["estimate"].between(0, 1).all()


def test_init_drafts_a_study_that_runs(tmp_path):
    CLEAN.to_csv(tmp_path / "export.csv", index=False)
    assert main(["init", str(tmp_path / "study"), "--data", str(tmp_path / "export.csv")]) == 0
    (params,) = (tmp_path / "study" / "params").glob("*.yml")
    assert curves(params)["regime"].str.startswith("ph <").any()


@pytest.mark.parametrize("case", ["cd4", "eicu_transfusion", "icu", "icu_loss"])
def test_drafts_of_the_reference_cohorts_run_unedited(tmp_path, case):
    params = tmp_path / "study.yml"
    params.write_text(draft_params(shared(f"reference/{case}/cohort.csv"), params), encoding="utf-8")
    assert curves(params)["regime"].nunique() == 4
