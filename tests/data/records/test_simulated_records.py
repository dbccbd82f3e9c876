"""The default study's records lead back to the simulator's daily table."""

import pandas as pd
import pytest

from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.simulated.daily import ROLES, Scenario, simulate_aki
from dtrlib.workbench.data.simulated.records import as_records
from dtrlib.workbench.studies.yaml_file import read_yaml
from tests.shared import ROOT

SECTION = read_yaml(ROOT / "params/aki.yml")["records"]


def assert_same(prepared, daily):
    table = prepared.table[daily.columns].astype({"sex": object, "admission": object})
    pd.testing.assert_frame_equal(table, daily, check_dtype=False, check_exact=True)


def test_the_default_cohort_comes_back_exactly():
    daily = simulate_aki()
    prepared = prepare(Records.model_validate(SECTION), 30, as_records(daily, seed=0))
    assert_same(prepared, daily)
    assert prepared.roles == ROLES
    assert prepared.flow["remaining"].iloc[-1] == 4769
    excluded = prepared.flow.set_index("step")["excluded"]
    assert (excluded[["Did not meet the entry condition during follow-up", *SECTION["exclude"]]] > 0).all()
    assert set(prepared.dropped["problem"]) == {"out of range"}


@pytest.mark.parametrize(("people", "days", "horizon"), [(1, 30, 30), (300, 1, 1), (300, 30, 7)])
def test_other_sizes_and_horizons(people, days, horizon):
    daily = simulate_aki(people, days=days, seed=1)
    prepared = prepare(Records.model_validate(SECTION), horizon, as_records(daily, seed=2))
    assert_same(prepared, daily[daily["day"] < horizon].reset_index(drop=True))


def test_transfers_come_back_as_losses():
    daily = simulate_aki(300, scenario=Scenario(loss=0.05))
    transfers = {"lost": {"file": "stays", "where": "status == 'transferred'", "time": "left"}}
    records = Records.model_validate(SECTION | {"sources": SECTION["sources"] | transfers, "lost": "lost"})
    assert daily["lost"].any()
    assert_same(prepare(records, 30, as_records(daily, seed=0)), daily)
