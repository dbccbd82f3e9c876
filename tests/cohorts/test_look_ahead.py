"""Columns that give the future away raise no alarm when unused, and are refused in a model or a rule."""

import numpy as np
import pytest

import dtrlib as dtr
from tests.ward import TREATMENT_MODEL, cohort_of, ward, weights_of

TABLE = ward(1500, 12)
BY_PERSON = TABLE.groupby("person")
WAITED = TABLE["day"].where(TABLE["treated"] == 1).groupby(TABLE["person"]).transform("min")
AHEAD = {
    "ever treated": BY_PERSON["treated"].transform("max"),
    "in words": BY_PERSON["treated"].transform("max").map({0: "medical", 1: "operated"}),
    "days of treatment": BY_PERSON["treated"].transform("sum"),
    "day of the start": WAITED.fillna(999),
    "died in the end": BY_PERSON["died"].transform("max"),
    "length of stay": BY_PERSON["day"].transform("size") * 24 - TABLE["person"] % 24,
    "days left": BY_PERSON["day"].transform("max") - TABLE["day"],
}


@pytest.mark.parametrize("name", AHEAD)
def test_a_column_that_looks_ahead(name):
    table = TABLE.assign(later=AHEAD[name])
    assert "later" not in set(weights_of(table).check_models().to_frame()["by"])
    with pytest.raises(dtr.InputError, match="'later', which looks ahead"):
        weights_of(table, treatment_model=f"{TREATMENT_MODEL} + later")


def test_ever_treated_is_known_when_some_start_after_the_horizon_and_in_a_rule():
    with pytest.raises(dtr.InputError, match="tells who will be treated"):
        weights_of(TABLE.assign(later=AHEAD["ever treated"]), [dtr.Regime("if so", "later == 1")], horizon=4)


def test_a_contraindication_and_a_strong_predictor_do_not():
    barred = TABLE["person"] % 2
    at_entry = BY_PERSON["score"].transform("first")
    cohort = cohort_of(TABLE.assign(barred=barred, treated=TABLE["treated"] * (1 - barred), at_entry=at_entry))
    assert [cohort.foretells(name) for name in cohort.columns] == [None] * len(cohort.columns)
    assert np.isfinite(dtr.fit_weights(cohort, [dtr.Regime("never", False)], treatment_model="barred").of(0)).all()
