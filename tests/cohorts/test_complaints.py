"""A refusal names and counts what the user can find."""

import numpy as np
import pandas as pd

from dtrlib.cohorts.validation import complaint


def steps(**attrs):
    table = pd.DataFrame({"id": [7, 7, 7, 8, 8], "day": [0, 1, 1, 0, 0], "ph": np.nan}, index=[2, 2, 3, 4, 4])
    table.attrs = attrs
    return table


def test_the_steps_of_one_row_count_once():
    assert complaint(steps(), "id", "ph", np.arange(5), "no").endswith("row 2, person 7 (and 2 more): no")
    assert complaint(steps(), "id", "ph", np.arange(2), "no").endswith("row 2, person 7: no")


def test_a_table_prepared_from_records_has_stays_and_periods():
    said = complaint(steps(source="Prepared", period="day"), "id", "ph", np.arange(1, 5), "no")
    assert said == "Prepared, column 'ph', stay 7, period 1 (and 1 more stay): no"
