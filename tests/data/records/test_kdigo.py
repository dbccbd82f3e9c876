"""KDIGO stages, in cases worked by hand."""

import numpy as np
import pandas as pd
import pytest

from dtrlib.workbench.data.records.kdigo import creatinine_stages, estimated_creatinine, urine_stages
from dtrlib.workbench.data.records.moments import Series, moment
from tests.data.records.hospital import column, run


def timeline(by_hour, stay=0):
    return Series.of(moment(stay, [3600 * hour for hour in by_hour]), np.array(list(by_hour.values()), float))


def urine(by_hour, kg=100.0):
    return urine_stages(timeline(by_hour), lambda now: np.full(len(now), kg)).values.tolist()


@pytest.mark.parametrize(
    ("by_hour", "stage"),
    [
        ({0: 5}, 0),
        ({0: 0.9, 48: 1.2}, 1),
        ({0: 0.9, 49: 1.2}, 0),
        ({0: 0.9, 48: 1.19}, 0),
        ({0: 0.8, 168: 1.2}, 1),
        ({0: 0.8, 169: 1.2}, 0),
        ({-100: 0.6, 0: 1, 1: 1.2}, 2),
        ({0: 1.1, 100: 3.29}, 2),
        ({0: 1.1, 100: 3.3}, 3),
        ({0: 3.7, 24: 4}, 3),
        ({0: 3.9, 24: 4.1}, 0),
        ({0: 1, 10: 3, 20: 1.1}, 0),
    ],
)
def test_stage_of_the_last_creatinine(by_hour, stage):
    assert creatinine_stages(timeline(by_hour)).values[-1] == stage


@pytest.mark.parametrize(
    ("hourly", "stages"),
    [
        (50, [0] * 25),
        (30, [0] * 6 + [1] * 6 + [2] * 13),
        (29, [0] * 6 + [1] * 6 + [2] * 12 + [3]),
        (0, [0] * 6 + [1] * 6 + [3] * 13),
    ],
)
def test_steady_urine_at_100_kg(hourly, stages):
    assert urine(dict.fromkeys(range(25), hourly)) == stages


@pytest.mark.parametrize(
    ("by_hour", "stage"),
    [
        ({0: 900, 5: 100, 8: 299}, 1),  # 399 mL in 8 hours. Nobody knows how long the first 900 took.
        ({0: 900, 5: 100, 8: 300}, 0),
        ({0: 0, 24: 100}, 3),
        ({0: 0, 25: 100}, 0),  # uncharted
        ({-12: 0, 0: 0}, 0),  # before admission
        ({0: 0, 12: -500}, 0),  # irrigant that has not yet come out
    ],
)
def test_stage_of_the_last_urine(by_hour, stage):
    assert urine(by_hour)[-1] == stage


@pytest.mark.parametrize("kg", [np.nan, 0.0])
def test_without_a_weight_there_is_no_stage(kg):
    assert urine({0: 0, 12: 0}, kg) == []


def test_no_stage_draws_on_another_stay():
    records = timeline({0: 1, 13: 3}, stay=[0, 1])
    assert creatinine_stages(records).values.tolist() == [0, 0]
    assert urine_stages(records, lambda now: np.full(len(now), 70.0)).values.tolist() == [0, 0]


def test_no_records_give_no_stages():
    assert (len(creatinine_stages(timeline({})).values), urine({})) == (0, [])


def test_a_baseline_comes_from_earlier_values_or_else_from_age_and_sex():
    stays = pd.DataFrame({"stay": range(5), "hours": 5, "status": "home", "age": 60, "sex": list("MMFMM")})
    earlier = [(0, -24 * days, value) for days, value in ((400, 0.5), (300, 0.9), (200, 1.5), (100, 4))]
    arrivals = [(0, 0, 2.9), (1, -3, 8.3), (2, 0, 1.9), (3, 0, 1.9), (4, 0, 8.3)]
    baseline = {"earlier": "365d", "age": "age", "female": "sex == 'F'", "unless": "ckd == 1"}
    prepared = run(
        stays=stays.assign(ckd=[1, 0, 0, 0, 1]),
        lab=earlier + arrivals,
        variables={
            "age": {"number": "age"},
            "ckd": {"number": "ckd"},
            "sex": {"category": "sex"},
            "x": {"max": "lab", "kdigo": "creatinine", "baseline": baseline, "before_admission": "24h"},
        },
    )
    assert column(prepared, "x") == [1, 3, 2, 1, 0]
    assert [note.split(" is ")[1] for note in prepared.notes if "baseline" in note] == [
        "from earlier values: 1.",
        "estimated from age and sex: 3.",
        "from the past 7 days alone: 1.",
    ]


@pytest.mark.parametrize("age", [18, 55, 91])
@pytest.mark.parametrize(("female", "kappa", "alpha"), [(0, 0.9, -0.302), (1, 0.7, -0.241)])
def test_the_estimate_solves_the_ckd_epi_equation(age, female, kappa, alpha):
    ratio = estimated_creatinine(age, female) / kappa
    assert 142 * min(ratio, 1) ** alpha * max(ratio, 1) ** -1.2 * 0.9938**age * 1.012**female == pytest.approx(75)
