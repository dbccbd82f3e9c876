"""What has a fixed unit checks that its values can be in it."""

import pytest

from dtrlib.base.errors import AnalysisWarning, InputError
from tests.data.records.hospital import SOURCES, column, run
from tests.data.records.test_sofa import scored


@pytest.mark.parametrize(
    ("source", "values", "unit"),
    [
        ("fio2", [21, 30], "a fraction"),
        ("fio2", [0.3, 0.4, 21], "a fraction"),
        ("pao2", [11, 14], "mmHg"),
        ("platelets", [150_000], r"10\^9/L"),
        ("bilirubin", [14, 12, 9], "mg/dL"),
        ("creatinine", [70, 85], "mg/dL"),
        ("creatinine", [1, 0.9, 85], "mg/dL"),
        ("norepinephrine", [8, 0, 0], "mcg/kg/min"),
        ("urine", [0.1, 0.05], "mL"),
    ],
)
def test_sofa_refuses_another_unit(source, values, unit):
    with pytest.raises(InputError, match=rf"lab.csv, row \d.* must be {unit}"):
        scored(**{source: list(enumerate(values))})


@pytest.mark.parametrize("variable", [{"kdigo": "creatinine"}, {"fio2": "oxygen"}])
def test_so_do_kdigo_and_the_pf_ratio_even_if_the_range_allows_it(variable):
    keys = {"source": {"range": [0, 900]}, "sources": {"oxygen": SOURCES["lab"] | {"range": [21, 100]}}}
    with pytest.raises(InputError, match=r"must be (mg/dL|a fraction), and most"):
        run(lab=[(1, 0, 80)], variables={"x": {"max": "lab", **variable}}, bad_records={"out_of_range": "drop"}, **keys)


def test_a_range_vouches_for_values_that_are_only_unusual():
    bilirubin = {"bilirubin": SOURCES["lab"] | {"range": [0, 80]}}
    with pytest.warns(AnalysisWarning, match="must be mg/dL"):
        prepared = run(lab=[(1, 0, 14)], sources=bilirubin, variables={"x": {"sofa": "liver"}})
    assert column(prepared, "x")[0] == 4
