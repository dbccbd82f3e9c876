"""SOFA, worked by hand. The rows open at hours 0, 10, 20 and so on."""

import pandas as pd
import pytest
from pydantic import ValidationError

from dtrlib.workbench.data.records.variable_schema import GCS_PARTS, SOFA_SOURCES
from tests.data.records.hospital import column, run


def scored(part="total", hours=5, variable=None, step="10h", **records):
    """Each source is a value at admission, or a list of (hour, value)."""
    listed = {name: given if isinstance(given, list) else [(0, given)] for name, given in records.items()}
    lab = pd.DataFrame(
        [(1, name, *record) for name, given in listed.items() for record in given],
        columns=["stay", "test", "hour", "value"],
    )
    names = {name for organ in SOFA_SOURCES.values() for name in organ}
    names = names - {"gcs"} | set(GCS_PARTS) if records.keys() & GCS_PARTS else names
    sources = {
        name: {"file": "lab.csv", "where": f"test == '{name}'", "time": "hour", "value": "value"} for name in names
    }
    variables = {"x": variable or {"sofa": part}}
    return run(stays=[(1, hours, "home")], lab=lab, sources=sources, variables=variables, step=step, horizon=40)


@pytest.mark.parametrize(
    ("part", "source", "points", "others"),
    [
        ("respiration", "pao2", {200: 0, 199: 1, 150: 1, 100: 2, 99: 3, 50: 3, 49: 4}, {"fio2": 0.5, "ventilation": 1}),
        ("respiration", "pao2", {49: 2}, {"fio2": 0.5, "ventilation": [(-9, 1), (-1, 0)]}),
        ("coagulation", "platelets", {150: 0, 100: 1, 50: 2, 20: 3, 19: 4}, {}),
        ("liver", "bilirubin", {1.1: 0, 1.2: 1, 2: 2, 6: 3, 12: 4}, {}),
        ("cardiovascular", "map", {70: 0, 69: 1}, {}),
        ("cardiovascular", "dopamine", {0: 1, 5: 2, 15: 3, 15.1: 4}, {"map": 50}),
        ("cardiovascular", "dobutamine", {30: 2}, {}),
        ("cardiovascular", "epinephrine", {0.1: 3, 0.11: 4}, {}),
        ("cardiovascular", "norepinephrine", {0.1: 3, 0.11: 4}, {}),
        ("cns", "gcs", {15: 0, 13: 1, 10: 2, 6: 3, 5: 4}, {}),
        ("cns", "gcs_verbal", {0: 0, 1: 3, 5: 2}, {"gcs_eye": 1}),
        ("renal", "creatinine", {1.1: 0, 1.2: 1, 2: 2, 3.5: 3, 5: 4}, {}),
    ],
)
def test_the_limits_of_each_part(part, source, points, others):
    # Values two days apart share no window.
    def spaced(values):
        return [(50 * place + hour, value) for place, given in enumerate(values) for hour, value in given]

    records = {name: spaced([it if isinstance(it, list) else [(0, it)]] * len(points)) for name, it in others.items()}
    stopped = [(1, 0)] * (source in SOFA_SOURCES["cardiovascular"][1:])
    values = spaced([[(0, value), *stopped] for value in points])
    prepared = scored(part, hours=50 * len(points), **records | {source: values})
    assert column(prepared, "x")[::5] == list(points.values())


@pytest.mark.parametrize(("volume", "points"), [(125, 0), (124, 3), (50, 3), (49, 4)])
def test_urine_counts_once_a_whole_day_is_charted(volume, points):
    urine = [(hour, volume) for hour in (0, 6, 12, 18, 24)]
    assert column(scored("renal", 35, urine=urine), "x") == [0, 0, 0, points]


def test_the_total_adds_the_worst_of_each_organ_in_24_hours_and_counts_the_unmeasured():
    prepared = scored(hours=45, platelets=[(0, 40), (5, 200)], bilirubin=[(8, 2)])
    assert column(prepared, "x") == [3, 5, 5, 2, 0]
    assert prepared.variables["filled"].tolist() == [5]


def test_an_infusion_counts_until_a_day_after_it_stops():
    assert column(scored(hours=75, norepinephrine=[(1, 0.2), (35, 0.05), (35, 0), (45, 0)]), "x") == [0, *[4] * 5, 3, 0]


def test_the_score_changes_in_the_step_after_a_record_comes_or_expires():
    table = scored(hours=35, step="1h", platelets=[(2.5, 40)]).table
    assert table.loc[table["x"].diff().fillna(0) != 0, ["period_step", "x"]].to_numpy().tolist() == [[3, 3], [27, 0]]


def test_a_pao2_takes_the_fio2_before_it_and_not_one_over_4_hours_old():
    ratio = {"last": "pao2", "fio2": "fio2", "window": "10h"}
    prepared = scored(hours=35, variable=ratio, fio2=[(1, 0.5), (6, 1), (25, 0.4)], pao2=[(5, 80), (15, 80), (25, 80)])
    assert column(prepared, "x") == [None, 160, None, 200]


def test_a_source_that_the_score_needs_must_be_defined():
    with pytest.raises(ValidationError, match="is a SOFA score and so reads 'bilirubin'"):
        run(variables={"x": {"sofa": "liver"}})
