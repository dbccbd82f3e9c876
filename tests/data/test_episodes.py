"""Treatment that goes on and off, worked by hand for each form of data."""

import numpy as np
import pandas as pd
import pytest

from dtrlib import AnalysisWarning, InputError
from dtrlib.workbench.data.tables.rows import row_a_period, row_a_step
from dtrlib.workbench.studies.inputs import make_cohort, read_source
from dtrlib.workbench.studies.outcomes import cohort_for
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import load_params
from tests.shared import ROOT, shared

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

STUDY = {"horizon": 2, "regimes": [{"name": "stay on", "start_when": True, "stop_when": False}]}
STUDY["weights"] = {"treatment_model": "1"}
CLOCK = {"period": 4, "step": 1}


def flags(params, column=None):
    source = read_source(params)
    make_cohort(params, source)
    rows = row_a_step(source.table, source.roles)
    return (
        rows[column or source.roles["treatment"]].astype(int).astype(str).groupby(rows["id"].to_numpy()).sum().tolist()
    )


def table(folder, text, study=(), **keys):
    (folder / "d.csv").write_text(text.replace(" ", "\n"))
    data = {"path": folder / "d.csv", "id": "id", "event": "died", **keys}
    return Params.model_validate(STUDY | {"data": data} | dict(study))


def one_row(folder, rows, keys=(), **data):
    spec = {"treated_at": "on", "stopped_at": "off", "ended_at": "end", **CLOCK, **dict(keys)}
    return table(folder, f"id,on,off,end,died {rows}", one_row=spec, **data)


def records(folder, rows, drug, study=(), **keys):
    (folder / "drug.csv").write_text(f"id,at,x {rows}".replace(" ", "\n"))
    ids = sorted({row.split(",")[0] for row in rows.split()})
    pd.DataFrame({"id": ids, "left": 9}).to_csv(folder / "stays.csv", index=False)
    sources = {"drug": {"file": "drug.csv", "time": "at", **drug}, "died": {"file": "stays.csv", "time": "left"}}
    stays = {"file": "stays.csv", "id": "id", "end": "left", "time_format": "days"}
    section = {"root": folder, "period": "4d", "step": "1d", "stays": stays, "sources": sources}
    section |= {"treatment": "drug", "event": "died", "variables": {"on_drug": {"running": "drug"}}, **keys}
    return Params.model_validate(STUDY | {"records": section} | dict(study))


def test_switches_fall_in_their_steps(tmp_path):
    params = one_row(tmp_path, "1,1.5,4.5,8,0 2,2.1,2.2,8,0 3,1,,8,0 4,1,3.5,3.5,1 5,,,8,0")
    assert flags(params) == ["01110000", "00100000", "01111111", "0111", "00000000"]
    source = read_source(params)
    periods = row_a_period(source.table, source.roles, 4, 2, stops=True)
    assert periods["treated"].tolist() == [1, 0, 0, 0, 1, 1, 1, 0, 0]
    first_start = params.model_copy(update={"regimes": []})
    assert flags(first_start)[:2] == ["01111111", "00111111"]


def test_a_stop_waits_for_its_value_and_sees_no_later_one(tmp_path):
    rows = "id,t0,t1,x,a,died 1,0,1.2,0,1,0 1,1.2,1.6,5,0,0 1,1.6,8,9,0,0"
    params = table(tmp_path, rows, treatment="a", start_stop={"start": "t0", "stop": "t1", **CLOCK})
    assert (flags(params), flags(params, "x")) == (["11000000"], ["00599999"])
    (tmp_path / "d.csv").write_text(rows.replace("9,0,0", "9,,0").replace(" ", "\n"))
    with pytest.raises(InputError, match=r"column 'a', row \d.*not a flag"):
        read_source(params)


def test_gaps_overlap_and_cancelled_rows(tmp_path):
    rows = "1,0,2 1,3,1 2,0,2 2,4,1 3,0,5 3,1,1 4,1,0"
    params = records(tmp_path, rows, {"duration": "x", "duration_unit": "days", "gap": "1d"})
    assert flags(params) == ["11111000", "11101100", "11111100", "00000000"]
    assert any("cancelled: 1" in note for note in read_source(params).notes)
    assert flags(records(tmp_path, "1,1, 2,1,3 3,2,1", {"end": "x"})) == ["01111111", "01100000", "00000000"]
    assert flags(records(tmp_path, "1,1, 1,5,", {"duration": "2d"})) == ["01100110"]


def test_records_find_who_is_on_at_entry(tmp_path):
    rows, drug = "1,-3,2 2,0,5 3,-3,-1 4,2,4", {"end": "x"}
    params = records(tmp_path, rows, drug, on_treatment_at_entry=True)
    with pytest.warns(AnalysisWarning, match="not on treatment at time zero: 1 of 3"):
        assert flags(params) == ["11000000", "11111000", "00110000"]
    assert make_cohort(params, read_source(params)).on_at_entry.tolist() == [True, True, False]
    users = records(tmp_path, rows, drug, on_treatment_at_entry=True, entry="on_drug == 1")
    assert flags(users) == ["11000000", "11111000", "1100000"]


def test_one_row_on_at_entry(tmp_path):
    rows = "1,-5,2,8,0 2,,0,8,0 3,0,,8,0 4,-5,-1,8,0"
    assert flags(one_row(tmp_path, rows, on_treatment_at_entry=True)) == ["11000000", "00000000", "11111111"]
    assert flags(one_row(tmp_path, "1,,2,8,0", {"treated_at": None}, on_treatment_at_entry=True)) == ["11000000"]


def test_periods_on_at_entry_with_entry_imputations_and_another_outcome(tmp_path):
    courses = {1: "1111", 2: "1000", 3: "0000", 4: "0110", 5: "1100"}
    rows = [
        f"{copy},{id},{day},{on},0,{int(id == 1 and day == 3)}"
        for copy in (1, 2)
        for id, course in courses.items()
        for day, on in enumerate(course)
    ]
    keys = {"time": "day", "treatment": "a", "entry": "time >= 2", "imputation": "imp", "on_treatment_at_entry": True}
    study = {"outcomes": [{"name": "bleed", "event": "bled"}]}
    params = table(tmp_path, " ".join(["imp,id,day,a,died,bled", *rows]), study, **keys)
    cohort = make_cohort(params, read_source(params))
    for each in (cohort, cohort_for(params, params.outcomes[0], cohort)):
        assert sorted(map(int, each.ids)) == [1, 4, 5]
        assert each.panel.switches.sum() == 2


def test_refusals(tmp_path):
    for make, message in (
        (lambda: one_row(tmp_path, "1,1,2,8,0", {"stopped_at": None}), "data.one_row.stopped_at"),
        (lambda: one_row(tmp_path, "1,3,2,8,0"), "column 'off', row .*before it starts"),
        (lambda: one_row(tmp_path, "1,,2,8,0"), "never starts"),
        (lambda: one_row(tmp_path, "1,1,2,8,0", on_treatment_at_entry=True), "after time zero"),
        (lambda: records(tmp_path, "1,1,2", {}, variables={}), "sources.drug an `end` or a `duration`"),
        (lambda: records(tmp_path, "1,1,soon", {"end": "x"}), "drug.csv, row .*column x holds 'soon'"),
        (lambda: records(tmp_path, "1,1,", {"duration": "x", "duration_unit": "days"}), "its duration, x, is empty"),
        (lambda: records(tmp_path, "1,1,2", {"end": "x"}, {"rules_apply_when": "on_drug == 1"}), "treatment itself"),
    ):
        with pytest.raises(InputError, match=message):
            read_source(make())


@pytest.mark.parametrize("folder", ["params", "tests/release/015302b/params"])
def test_a_rows_end_stops_no_other_infusion(folder):
    given = {"records.root": str(shared("faults/overlapping_infusion/m"))}
    source = read_source(load_params(ROOT / folder / "mimic_aki.yml", given))
    days = row_a_period(source.table, source.roles, source.steps, 30)
    sofa = days.pivot(index=source.roles["id"], columns=days.columns[1], values="sofa").rename(index=int)
    np.testing.assert_array_equal(sofa.loc[[201, 202, 203, 204], [2, 3, 4]], 8)
