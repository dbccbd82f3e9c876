import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.display.table_one import writer
from tests.data.records.hospital import run
from tests.ward import cohort_of, ward


def cells(cohort, *columns):
    return cohort.table(columns).to_frame().set_index("At time zero")["All"].to_dict()


def test_what_was_filled_in_is_counted_and_not_summarised():
    table = ward(400, 2)
    lactate = pd.Series([1.3, 1.3, 1.8, 1.8, 2.8, 2.8, 0.9, 4.0, *[np.nan] * 32] * 10)
    cohort = cohort_of(
        table.assign(lactate=lactate[table["person"]].array), missing={"lactate": dtr.Fill(value=1, indicator=True)}
    )
    shown = cells(cohort, "lactate", "lactate_missing")
    assert list(shown.items())[1:] == [("lactate", "1.8 (1.3 to 2.8)"), ("lactate: missing", "320 (80.0%)")]


def test_an_imputed_value_is_not_a_measured_one():
    table = ward(200, 2).assign(x=lambda it: it["person"] % 10)
    stacked = pd.concat(table.assign(imp=it, x=table["x"].mask(table["person"] < 50, 100 + it)) for it in (1, 2))
    assert cells(cohort_of(stacked, imputation="imp"), "x")["x: missing"] == "50 (25.0%)"


def test_records_say_where_otherwise_stands_in():
    variables = {
        "x": {"last": "lab", "otherwise": 1},
        "total": {"sum": "lab", "otherwise": 0},
        "twice": {"compute": "2 * x"},
    }
    prepared = run(
        stays=[(it, 9, "home") for it in range(8)], lab=[(it, 0, it) for it in range(6)], variables=variables
    )
    assert prepared.unmeasured.sum().to_dict() == {"x": 2, "total": 0, "twice": 2}


@pytest.mark.parametrize(
    ("values", "value", "written"),
    [
        (np.arange(2008, 2020), 2012, "2012"),
        (np.arange(715, 745) / 100, 7.305, "7.30"),
        (np.linspace(40, 90, 37), 64.62, "65"),
        (np.arange(50, 450), 213, "213"),
        (np.arange(10**7, 2 * 10**7, 99_991), 14_712_345, "14,710,000"),
        (np.linspace(-0.01, 0.01, 14), -0.00213, "−0.002"),
    ],
)
def test_a_summary_is_rounded_to_what_the_spread_needs(values, value, written):
    assert writer(pd.Series(values))(value) == written
