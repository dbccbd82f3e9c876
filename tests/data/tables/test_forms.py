"""One study must give the same results in every form in which its data can come."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dtrlib as dtr
from dtrlib.estimators.diagnostics import final_risks
from dtrlib.workbench.command.cli import main
from dtrlib.workbench.data.tables.rows import row_a_step
from dtrlib.workbench.studies.inputs import make_cohort, make_regimes, make_weights, read_source
from dtrlib.workbench.studies.params import Params
from tests.shared import shared

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

STUDY = {
    "horizon": 3,
    "regimes": [
        {"name": "never", "start_when": False},
        {"name": "soon", "start_when": True, "grace": 1, "timing": "uniform"},
        {"name": "high", "start_when": "x > 0"},
    ],
    "weights": {"treatment_model": "x + time", "loss_model": "x"},
    "estimators": ["aj"],
}
FLAGS = {"id": "id", "event": "died", "competing": "home", "incomplete": "lost"}
ONE_ROW = {"treated_at": "treated_on", "ended_at": "ended_on", "period": 7}
START_STOP = {"treatment": "a", "start_stop": {"start": "t0", "stop": "t1", "period": 7}}


def people(seed, n=400, decimals=0):
    """Followed in days, with a value a week. In whole days, many start on the day on which they end."""
    random = np.random.default_rng(seed)
    treated, ended = (random.uniform(1, high, n).round(decimals) for high in (30, 40))
    ending = random.choice(3, n)
    table = pd.DataFrame({"id": range(n), "treated_on": np.where(treated <= ended, treated, np.nan), "ended_on": ended})
    values = {f"x_{week}": random.normal(size=n).round(2) for week in range(6)}
    return table.assign(died=(ending == 1) * 1, home=(ending == 2) * 1, **values)


def intervals(table):
    rows = []
    for it in table.itertuples():
        starts = sorted({*range(0, int(np.ceil(it.ended_on)), 7), *[it.treated_on][: it.treated_on >= 0]})
        for t0, t1 in zip(starts, [*starts[1:], None], strict=True):
            x, last = getattr(it, f"x_{int(t0 // 7)}"), t1 is None
            rows.append((it.id, t0, t1 or it.ended_on, x, int(t0 >= it.treated_on), it.died * last, it.home * last))
    return pd.DataFrame(rows, columns=["id", "t0", "t1", "x", "a", "died", "home"])


def weights(**keys):
    params = Params.model_validate(STUDY | keys)
    return make_weights(params, make_cohort(params, read_source(params)), make_regimes(params))


def from_table(folder, table, data, **keys):
    table.to_csv(folder / "table.csv", index=False)
    return weights(data={"path": folder / "table.csv", **data}, **keys)


def as_records(folder, table):
    table.to_csv(folder / "stays.csv", index=False)
    lab = table.melt("id", [f"x_{week}" for week in range(6)])
    lab.assign(day=7 * lab.pop("variable").str[2:].astype(int)).to_csv(folder / "lab.csv", index=False)
    end = {"file": "stays.csv", "time": "ended_on"}
    return {
        "root": str(folder),
        "period": "7d",
        "step": "1d",
        "stays": {"file": "stays.csv", "id": "id", "end": "ended_on", "time_format": "days"},
        "sources": {
            "lab": {"file": "lab.csv", "time": "day", "value": "value"},
            "a": {"file": "stays.csv", "time": "treated_on"},
            "died": end | {"where": "died == 1"},
            "home": end | {"where": "home == 1"},
            "lost": end,
        },
        "variables": {"x": {"last": "lab"}},
        "values_at_start": "before",
        "treatment": "a",
        "event": "died",
        "competing": "home",
        "lost": "lost",
    }


@settings(max_examples=5, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 1000), st.sampled_from([0, 2]))
def test_one_row_dates_intervals_and_records_agree(tmp_path_factory, seed, decimals):
    folder, table = tmp_path_factory.mktemp("forms"), people(seed, decimals=decimals)
    # The forms differ in whether someone whose follow-up ends on a boundary has the values of that moment.
    table.loc[table["ended_on"] % 7 == 0, "ended_on"] += 1
    table.loc[(table["died"] + table["home"] == 0) & (table["ended_on"] % 1 == 0), "ended_on"] += 0.5
    one_row = ONE_ROW | {"step": 1}
    expected = final_risks(from_table(folder, table, FLAGS | {"one_row": one_row}))
    assert np.isfinite(expected).all()

    entry = pd.Timestamp("2020-02-20") + pd.to_timedelta(table["id"] + 0.25, "D")
    dates = {name: entry + pd.to_timedelta(table[name], "D").dt.round("s") for name in ("treated_on", "ended_on")}
    dated = FLAGS | {"one_row": one_row | {"started_at": "entry", "period": "7d", "step": "24h"}}
    stepped = FLAGS | START_STOP | {"start_stop": START_STOP["start_stop"] | {"step": 1}}
    for form in (
        from_table(folder, table.assign(entry=entry, **dates), dated),
        from_table(folder, intervals(table).sample(frac=1, random_state=0), stepped),
        weights(records=as_records(folder, table)),
    ):
        np.testing.assert_allclose(final_risks(form), expected, atol=1e-7)


@pytest.mark.parametrize("decimals", [0, 2])
def test_prepare_writes_periods_or_steps_that_read_back_the_same(tmp_path, capsys, decimals):
    table = people(1, decimals=decimals)
    table["treated_on"] = table["treated_on"].where(table["treated_on"] < table["ended_on"])
    data = FLAGS | {"one_row": ONE_ROW}
    original = from_table(tmp_path, table, data)
    (tmp_path / "study.yml").write_text(json.dumps(STUDY | {"data": data | {"path": "table.csv"}}))

    def prepared(*options):
        assert main(["prepare", str(tmp_path / "study.yml"), "--out", str(tmp_path / "out.csv"), *options]) == 0
        return pd.read_csv(tmp_path / "out.csv")

    pd.testing.assert_frame_equal(prepared(), prepared("--set", "data.one_row.step=7"))
    steps = original.cohort.steps_per_period
    keys = FLAGS | {"treatment": "treated", "lost": "lost", "time": "period_step", "steps_per_period": steps}
    again = from_table(tmp_path, prepared("--steps"), keys)
    assert f"data.time: period_step and data.steps_per_period: {steps}." in capsys.readouterr().out
    np.testing.assert_allclose(final_risks(again), final_risks(original), atol=1e-7)


def test_a_start_at_a_visit_is_set_against_the_values_of_that_visit(tmp_path):
    """Treatment does nothing. The sick are treated more, at a visit that falls inside a step."""
    rows = []
    for sick, treated, count, deaths in [(1, 1, 60, 30), (1, 0, 20, 10), (0, 1, 10, 1), (0, 0, 90, 9)]:
        for person in range(count):
            rows += [(len(rows), 0, 3.3, 0.5, 0, 0), (len(rows), 3.3, 14, sick, treated, int(person < deaths))]
    table = pd.DataFrame(rows, columns=["id", "t0", "t1", "x", "a", "died"])
    data = START_STOP | {"id": "id", "event": "died", "start_stop": START_STOP["start_stop"] | {"step": 1}}
    keys = {"horizon": 2, "regimes": STUDY["regimes"][:1]}
    with pytest.warns(dtr.AnalysisWarning, match="cross it with `new_values`"):
        from_table(tmp_path, table, data, **keys, weights={"treatment_model": "x"})
    advised = from_table(tmp_path, table, data, **keys, weights={"treatment_model": "x * new_values"})
    np.testing.assert_allclose(final_risks(advised), 50 / 180, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "data", "end", "start", "days"),
    [
        ("myeloid", {"event": "death"}, "futime", "txtime", {"treated_at": "txtime", "ended_at": "futime"}),
        (
            "jasa",
            {"event": "fustat"},
            "futime",
            "wait.time",
            {"started_at": "accept.dt", "treated_at": "tx.date", "ended_at": "fu.date"},
        ),
    ],
)
def test_usual_care_in_the_classic_tables_is_kaplan_meier(name, data, end, start, days):
    lifelines = pytest.importorskip("lifelines")
    path = shared(f"data/classic/{name}.csv")
    table = pd.read_csv(path)
    data = data | {"path": path, "incomplete": "lost", "one_row": days | {"period": 30}}
    fitted = weights(data=data, horizon=12, regimes=STUDY["regimes"][:1], weights={"treatment_model": "time"})
    survival = lifelines.KaplanMeierFitter().fit(table[end], table[data["event"]]).predict(360)
    assert final_risks(fitted)[-1] == pytest.approx(1 - survival, abs=1e-9)
    assert fitted.cohort.summary()["starts"] == (table[start] < 360).sum()
    assert not fitted.check_models().to_frame().duplicated(["model", "by"]).any()


@pytest.mark.parametrize("form", ["one_row", "start_stop", "steps"])
def test_imputations_are_pooled_in_every_form(tmp_path, form):
    random, table = np.random.default_rng(0), people(2)
    copies = [table.assign(x_0=random.normal(size=len(table))) for _ in range(3)]
    data = {"one_row": ONE_ROW, "id": None}
    if form != "one_row":
        copies, data = list(map(intervals, copies)), START_STOP
    if form == "steps":
        cohorts = (from_table(tmp_path, copy, FLAGS | data).cohort for copy in copies)
        copies = [row_a_step(cohort._table, cohort.roles) for cohort in cohorts]
        data = {"treatment": "a", "lost": "lost", "time": "period_step", "steps_per_period": 7}
    expected = np.mean([final_risks(from_table(tmp_path, copy, FLAGS | data)) for copy in copies], axis=0)
    original = copies[0].assign(**{"x_0" if form == "one_row" else "x": np.nan})
    stacked = pd.concat(copy.assign(_mi_m=number) for number, copy in enumerate([original, *copies]))
    with pytest.raises(dtr.InputError, match=r"'_mi_m' seems to number multiple imputations\. Name it in data\.imp"):
        from_table(tmp_path, stacked, FLAGS | data)
    pooled = from_table(tmp_path, stacked, FLAGS | data | {"imputation": "_mi_m"})
    np.testing.assert_allclose(final_risks(pooled), expected, atol=1e-9)
