"""A secondary outcome from a column, a code or a source must equal a study whose table was made for it by hand."""

import json

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.base.errors import noting_warnings
from dtrlib.estimators.diagnostics import final_risks
from dtrlib.workbench.studies.check import check
from dtrlib.workbench.studies.inputs import make_cohort, make_regimes, make_weights, read_source
from dtrlib.workbench.studies.outcomes import weights_for
from dtrlib.workbench.studies.params import Params
from tests.data.tables.test_forms import FLAGS, ONE_ROW, START_STOP, STUDY, as_records, from_table, intervals, people

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

DAILY = FLAGS | {"one_row": ONE_ROW | {"step": 1}}


def bleeding():
    """No two times of a person tie, and none is on the boundary of a step."""
    table = people(3, decimals=3)
    bled_on = np.random.default_rng(0).uniform(1, 45, len(table))
    bled = bled_on < table["ended_on"]
    return table.assign(
        bled=bled * 1, bled_on=np.where(bled, bled_on, np.nan), clear_until=np.minimum(bled_on, table["ended_on"])
    )


TABLE = bleeding()


def by_hand(event, competing):
    """Follow-up that ends with the bleeding, if that is one of the endings."""
    cut = TABLE["bled"] * ("bled" in event + competing) == 1
    flags = TABLE[["died", "home"]].mul(~cut, axis=0).assign(bled=cut)
    ended = {"died": flags[event].any(axis=1) * 1, "home": flags[competing].any(axis=1) * 1}
    return TABLE.assign(ended_on=TABLE["ended_on"].mask(cut, TABLE["bled_on"]), **ended)


def with_bleeding(rows):
    """The intervals, split where someone bleeds."""
    at = rows["id"].map(TABLE["bled_on"])
    inside = (rows["t0"] < at) & (at < rows["t1"])
    before = rows[inside].assign(t1=at, died=0, home=0, bled=1)
    return pd.concat([before, rows.assign(t0=rows["t0"].mask(inside, at), bled=0)])


def study(folder, table, data, **keys):
    table.to_csv(folder / "table.csv", index=False)
    return {"data": {"path": str(folder / "table.csv"), **data}, **keys}


def secondary(keys, **outcome):
    params = Params.model_validate(STUDY | keys | {"outcomes": [{"name": "it", **outcome}]})
    weights = make_weights(params, make_cohort(params, read_source(params)), make_regimes(params))
    return weights_for(params, params.outcomes[0], weights)


def in_form(form, folder, event):
    """The study's keys, and the outcome's."""
    if form == "records":
        records = as_records(folder, TABLE)
        records["sources"]["bled"] = {"file": "stays.csv", "time": "bled_on"}
        return {"records": records}, {"event": event}
    if form == "start_stop":
        data = FLAGS | START_STOP | {"start_stop": START_STOP["start_stop"] | {"step": 1}}
        return study(folder, with_bleeding(intervals(TABLE)), data), {"event": event}
    if form == "flag_and_time":
        return study(folder, TABLE, DAILY), {"event": event, "at": "clear_until"}
    return study(folder, TABLE, DAILY), {"event": event[1:], "at": "bled_on"}


@pytest.mark.parametrize("form", ["time", "flag_and_time", "start_stop", "records"])
@pytest.mark.parametrize(
    ("event", "given", "competing"),
    [
        (["bled"], None, ["died", "home"]),
        (["bled", "died"], None, ["home"]),
        (["bled"], ["died"], ["died"]),
        (["bled"], [], []),
    ],
)
def test_every_form_gives_the_risks_of_a_table_made_by_hand(tmp_path, form, event, given, competing):
    expected = final_risks(from_table(tmp_path, by_hand(event, competing), DAILY))
    keys, outcome = in_form(form, tmp_path, event)
    with noting_warnings() as noted:
        found = secondary(keys, **outcome, competing=given)
    np.testing.assert_allclose(final_risks(found), expected, atol=1e-7)
    warned = [message for message in noted if "then count as lost" in message]
    assert [message[:13] for message in warned] == ["Outcome 'it':"] * (given is not None)


def periods(**columns):
    """Ten people for two periods. Two die in the first, of whom one bled then; one bleeds in each period and lives."""
    rows = [(0, 0, 1, 1), (1, 0, 1, 0), (2, 0, 0, 1), (2, 1, 1, 0), (3, 0, 0, 0), (3, 1, 0, 1)]
    rows += [(person, k, 0, 0) for person in range(4, 10) for k in range(2)]
    table = pd.DataFrame(rows, columns=["id", "k", "died", "bled"]).assign(**columns)
    many = pd.concat(table.assign(id=table["id"] + 10 * copy, a=copy % 2) for copy in range(4))
    return many.assign(x=many["id"] % 3)


PERIODS = {"id": "id", "time": "k", "treatment": "a", "event": "died"}
SMALL = {"horizon": 2, "regimes": STUDY["regimes"][:1], "weights": {"treatment_model": "1"}}


def usual_care(keys, **outcome):
    return final_risks(secondary(keys | SMALL, **outcome))[-1]


def test_periods_by_hand(tmp_path):
    keys = study(tmp_path, periods(), PERIODS)
    assert usual_care(keys, event="bled") == pytest.approx(3 / 10)
    assert usual_care(keys, event=["bled", "died"]) == pytest.approx(4 / 10)
    assert usual_care(keys, competing="bled") == pytest.approx(2 / 10)
    with pytest.warns(dtr.AnalysisWarning, match="then count as lost: 4"):
        assert usual_care(keys, event="bled", competing=[]) == pytest.approx(2 / 10 + 8 / 10 * 1 / 7)


def test_codes_of_the_outcome_column(tmp_path):
    table = periods(status=lambda it: np.array([[0, 3], [2, 1]])[it["died"], it["bled"]])
    outcome = {"column": "status", "event": [1, 2], "no_event": [0, 3]}
    keys = study(tmp_path, table, PERIODS | {"event": None, "outcome": outcome})
    assert [usual_care(keys, event=code) for code in (1, 2, [1, 3])] == pytest.approx([1 / 10, 2 / 10, 3 / 10])


def test_follow_up_goes_on_after_the_studys_event_where_the_outcome_has_its_own_times(tmp_path):
    """The study ends with the bleeding, and the secondary outcome is death with or without one."""
    data = DAILY | {"event": "bled", "competing": None, "one_row": DAILY["one_row"] | {"ended_at": "clear_until"}}
    expected = final_risks(from_table(tmp_path, by_hand(["died"], []), DAILY))
    keys = study(tmp_path, TABLE, data)
    found = secondary(keys, event="died", at="ended_on", competing=[])
    np.testing.assert_allclose(final_risks(found), expected, atol=1e-7)
    late = (TABLE["bled"] & TABLE["died"]).sum()
    with pytest.warns(dtr.AnalysisWarning, match=f"when it does not count: {late}"):
        secondary(keys, event="died", at="ended_on")


@pytest.mark.parametrize("form", ["time", "start_stop", "records"])
def test_those_who_had_it_before_time_zero_are_left_out_and_counted(tmp_path, form):
    keys, outcome = in_form(form, tmp_path, ["bled"])
    keys["records" if form == "records" else "data"]["entry"] = "x > 0"
    with noting_warnings() as noted:
        found = secondary(keys, **outcome).cohort
    values = TABLE.filter(like="x_") > 0
    zero = 7 * values.to_numpy().argmax(axis=1)
    enters = values.any(axis=1) & (TABLE["ended_on"] > zero) & ~(TABLE["treated_on"] < zero)
    early = enters & (TABLE["bled_on"] < zero)
    assert set(map(int, found.ids)) == set(TABLE["id"][enters & ~early])
    assert any("had this outcome by time zero" in it and it.endswith(f": {early.sum()}.") for it in noted)


def test_a_flag_that_stays_on_in_intervals_may_be_a_state(tmp_path):
    rows = with_bleeding(intervals(TABLE))
    keys = study(tmp_path, rows.assign(bled=rows["t0"] >= rows["id"].map(TABLE["bled_on"])), FLAGS | START_STOP)
    with pytest.warns(dtr.AnalysisWarning, match="'bled' stays on .* flag the row before"):
        secondary(keys, event="bled")


def test_a_study_pools_it_over_imputations_and_no_model_is_offered_its_column(tmp_path):
    copies = [TABLE.assign(x_0=np.roll(TABLE["x_0"], shift), imp=shift) for shift in (1, 2)]
    each = [final_risks(secondary(study(tmp_path, copy, DAILY), at="bled_on")) for copy in copies]
    keys = study(tmp_path, pd.concat(copies), DAILY | {"imputation": "imp"}, outcomes=[{"name": "it", "at": "bled_on"}])
    (tmp_path / "study.yml").write_text(json.dumps(STUDY | keys))
    results = dtr.open_study(tmp_path / "study.yml")
    risks = results.table("outcomes").query("measure == 'risk' and time == 3")
    np.testing.assert_allclose(risks["estimate"], np.mean(each, axis=0), atol=1e-9)
    assert risks["refitted"].all()
    assert "bled_on" not in results.cohort.columns


@pytest.mark.parametrize(
    ("form", "outcome", "message"),
    [
        ("time", {"event": "bleed"}, "no column 'bleed'.* Did you mean 'bled'"),
        ("time", {"event": "bled"}, "not clear when this happened.* under `at`"),
        ("time", {"event": "bled_on"}, "is not a flag.* under `at`"),
        ("time", {"at": "clear_until"}, "Everyone has a time in 'clear_until'"),
        ("time", {"event": "died", "competing": "either"}, "'died' is under both"),
        ("start_stop", {"event": "x"}, "'x' is in a rule or a model too"),
        ("start_stop", {"event": "a"}, "'a' has another role"),
        ("records", {"event": "lab"}, "lab cannot be an outcome"),
        ("records", {"event": "bleed"}, "Did you mean 'bled'"),
    ],
)
def test_check_names_the_outcome_that_is_at_fault(tmp_path, form, outcome, message):
    keys, _ = in_form(form, tmp_path, ["bled"])
    with pytest.raises(dtr.InputError, match=f"Outcome 'it': .*{message}"):
        check(Params.model_validate(STUDY | keys | {"outcomes": [{"name": "it", **outcome}]}))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda it: it["id"] > 5, "column 'other', .* whether the ending comes, not when"),
        (lambda it: np.where(it["id"] == 5, "?!", "0"), r"column 'other', row \d+, person 5 .*'\?!' is not a"),
    ],
)
def test_each_column_of_a_composite_is_checked(tmp_path, column, message):
    with pytest.raises(dtr.InputError, match=message):
        usual_care(study(tmp_path, periods(other=column), PERIODS), event=["bled", "other"])
