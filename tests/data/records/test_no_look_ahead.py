"""Whatever happens after a moment leaves all that was known by then as it was."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dtrlib.workbench.data.records.variable_schema import SOFA_SOURCES
from tests.data.records.hospital import SOURCES, run

STAYS = 60
SCALES = {"pao2": 40, "fio2": 0.25, "platelets": 50, "map": 40, "gcs": 4, "urine": 20, "dopamine": 5}
SCALES |= {"epinephrine": 0.04, "norepinephrine": 0.04}
ORGANS = {
    name: SOURCES["lab"] | {"value": f"value * {SCALES.get(name, 1)}", "where": f"value > {place / 4}"}
    for place, name in enumerate(name for names in SOFA_SOURCES.values() for name in names)
}
VARIABLES = {
    "low": {"min": "lab", "window": "7h", "carry_forward": "15h"},
    "high": {"max": "lab", "window": "all"},
    "latest": {"last": "lab"},
    "total": {"sum": "lab", "window": "12h"},
    "running": {"sum": "lab", "otherwise": 0},
    "seen": {"any": "lab", "window": "2h"},
    "stale": {"days_since": "lab"},
    "baseline": {"last": "lab", "at_entry": True},
    "change": {"compute": "latest - baseline"},
    "crossed": {"ever": "total > 8"},
    "creatinine": {"last": "lab", "kdigo": "creatinine"},
    "urine": {"last": "urine", "kdigo": "urine", "weight": "5 * latest"},
    "usual": {"max": "lab", "kdigo": "creatinine", "before_admission": "5h", "baseline": {"earlier": "30d"}},
    "ratio": {"min": "pao2", "fio2": "fio2", "window": "9h"},
    **{f"sofa_{part}": {"sofa": part, "window": "6h"} for part in ("total", *SOFA_SOURCES)},
}


def draw_records(rng):
    """On whole hours, so that records, treatments and the openings of periods often coincide."""
    lab = pd.DataFrame(
        {"stay": rng.integers(0, STAYS, 1500), "hour": rng.integers(-10, 70, 1500), "value": rng.uniform(0, 4, 1500)}
    )
    return lab, pd.DataFrame({"stay": np.arange(STAYS), "hour": rng.integers(0, 120, STAYS)})


def prepared(lab, drug, hours, status):
    """The table, with the hour at which each row opens. That is read from a record made at admission."""
    stays = pd.DataFrame({"stay": np.arange(STAYS), "hours": hours, "status": status})
    table = run(
        stays=stays,
        lab=lab,
        drug=drug,
        sources=ORGANS | {"admitted": {"file": SOURCES["died"]["file"]}},
        variables=VARIABLES | {"zero": {"days_since": "admitted", "at_entry": True}},
        entry="low > 1.5 or creatinine >= 2 or crossed == 1",
        exclude={"High": "running > 11"},
    ).table
    return table.assign(opens=(24 * table["zero"]).round() + 10 * table["period"])


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32))
@pytest.mark.slow
def test_changing_the_future_leaves_earlier_rows_unchanged(seed):
    rng = np.random.default_rng(seed)
    cut = rng.integers(10, 50, STAYS)
    (lab, drug), (other_lab, other_drug) = draw_records(rng), draw_records(rng)
    # The sharpest cut is at the very opening of a period. The other stays test that entry does not look ahead.
    zero = prepared(lab, drug, 80, "home").groupby("stay")["opens"].first().iloc[::2]
    cut[zero.index] = zero + 10 * rng.integers(0, 3, len(zero))

    def splice(past, future):
        return pd.concat([future[future["hour"] > cut[future["stay"]]], past[past["hour"] <= cut[past["stay"]]]])

    one, other = (
        prepared(*records, cut + rng.integers(1, 30, STAYS), rng.choice(["home", "dead", "moved"], STAYS))
        for records in ((lab, drug), (splice(lab, other_lab), splice(drug, other_drug)))
    )

    def opened(table, by, columns):
        return table.loc[table["opens"] <= by[table["stay"]], ["stay", "period", *columns]].reset_index(drop=True)

    assert len(opened(one, cut, [])) > STAYS / 2
    pd.testing.assert_frame_equal(opened(one, cut, VARIABLES), opened(other, cut, VARIABLES), check_exact=True)
    flags = ["treated", "died", "left", "lost"]
    pd.testing.assert_frame_equal(opened(one, cut - 10, flags), opened(other, cut - 10, flags))
    assert not one[list(VARIABLES)].equals(other[list(VARIABLES)])


@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32))
@pytest.mark.slow
def test_no_decision_sees_a_record_from_the_start_of_treatment_on(seed):
    rng = np.random.default_rng(seed)
    lab, drug = draw_records(rng)
    # Half of those who enter are treated at the very opening of their second period.
    zero = prepared(lab, drug.iloc[:0], 80, "home").groupby("stay")["opens"].first()
    drug.loc[zero.index[::2], "hour"] = zero.iloc[::2].astype(int) + 10
    before = lab[lab["hour"] < drug["hour"].to_numpy()[lab["stay"]]]

    def decisions(records):
        table = prepared(records, drug, 80, "home")
        # A start at time zero itself sees the values that made the person eligible.
        table = table[table.groupby("stay")["opens"].transform("first") < drug["hour"].to_numpy()[table["stay"]]]
        return table[table.groupby("stay")["treated"].cumsum() <= 1].reset_index(drop=True)

    one = decisions(pd.concat([lab, drug.assign(value=4.0)]))  # above all others, and possible in every unit
    assert (one["opens"] == drug["hour"].to_numpy()[one["stay"]]).sum() >= 10
    pd.testing.assert_frame_equal(one, decisions(before), check_exact=True)


def test_the_order_of_the_records_does_not_matter():
    lab, drug = draw_records(np.random.default_rng(1))
    shuffled = prepared(lab.sample(frac=1, random_state=1), drug[::-1], 80, "home")
    pd.testing.assert_frame_equal(prepared(lab, drug, 80, "home"), shuffled, check_exact=True)
