"""Our KDIGO stages against two other programs on the MIMIC-IV demo. docs/databases.md reports these counts."""

import numpy as np
import pandas as pd
import pytest

from dtrlib.workbench.data.durations import DAY, HOUR
from dtrlib.workbench.data.records.kdigo import creatinine_stages, urine_stages
from dtrlib.workbench.data.records.moments import Series, moment, stay_of, time_of
from tests.data.records.demos import kinds
from tests.shared import shared

THEIR_URINE = [226557, 226558, 226559, 226560, 226561, 226563, 226564, 226565, 226567, 226584, 227488, 227489]
ONLY_OUR_URINE = [226566, 226627, 226631]


def timeline(rows, column):
    rows = rows.dropna(subset=column)
    return Series.of(rows["moment"].to_numpy(), rows[column].to_numpy(float))


def at(rows, stages):
    return rows["moment"].map(pd.Series(stages.values, stages.moments).groupby(level=0).max())


def latest(records):
    return lambda now: records.last(moment(stay_of(now), -1), now)


def on_a_threshold(value, week_low, two_day_low):
    return np.isclose(value - two_day_low, 0.3) | np.any([np.isclose(value, k * week_low) for k in (1.5, 2, 3)], axis=0)


@pytest.fixture(scope="module")
def pyaki():
    rows = pd.read_csv(shared("data/kdigo/pyaki_validation.csv"), parse_dates=["charttime"])
    since = rows["charttime"] - rows.groupby("stay_id")["charttime"].transform("min")
    return rows.assign(moment=moment(pd.factorize(rows["stay_id"])[0], since.dt.total_seconds()))


def test_creatinine_against_pyaki(pyaki):
    rows = pyaki.dropna(subset="creat")
    records, now = timeline(rows, "creat"), rows["moment"].to_numpy()
    ours = at(rows, creatinine_stages(records))
    theirs = rows[["abs_creatinine_stage", "rel_creatinine_stage"]].max(axis=1)
    rise_within_47_hours = rows["creat"] - records.reduce(np.minimum, now - 2 * DAY, now)
    assert len(rows) == 2439
    assert kinds(
        ours != theirs,
        high_without_a_rise=(rows["creat"] >= 4) & (ours == 0) & (theirs == 3),
        exactly_48_hours=(ours == 1) & (theirs == 0) & (rise_within_47_hours < 0.29),
    ) == {"high_without_a_rise": 43, "exactly_48_hours": 3, "unexplained": 0}


def test_urine_against_pyaki(pyaki):
    ours = at(pyaki, urine_stages(timeline(pyaki, "urineoutput"), latest(timeline(pyaki, "weight"))))
    theirs = pyaki["urineoutput_stage"]
    charted = pyaki.dropna(subset="urineoutput")
    hours = (pyaki["moment"] - charted.groupby("stay_id")["moment"].transform("min")) / HOUR
    resumed = charted.assign(gap=charted.groupby("stay_id")["moment"].diff().where(lambda gap: gap > HOUR))
    now = pyaki["moment"].to_numpy()
    assert theirs.notna().sum() == 1726
    assert kinds(
        theirs.notna() & (ours != theirs),
        first_record=hours.isin([5, 11, 23]) & (ours == theirs - 1),
        gap=~np.isnan(timeline(resumed, "gap").last(now - DAY, now)) & (ours > theirs),
    ) == {"first_record": 8, "gap": 17, "unexplained": 0}


@pytest.fixture(scope="module")
def demo():
    """A function that reads a table of the demo and places its rows on their stays' clocks."""
    stays = pd.read_csv(shared("data/mimic_iv_demo/icu/icustays.csv.gz"), parse_dates=["intime"]).reset_index()

    def read(name, time="charttime", key="stay_id"):
        rows = pd.read_csv(shared(f"data/{name}.csv.gz"), parse_dates=[time]).merge(stays[[key, "index", "intime"]])
        return rows.assign(moment=moment(rows["index"], (rows[time] - rows["intime"]).dt.total_seconds()))

    return read


def test_creatinine_against_mimic_code(demo):
    rows = demo("kdigo/mimic_code_stages").dropna(subset="aki_stage_creat")
    laboratory = demo("mimic_iv_demo/hosp/labevents", key="subject_id").query("itemid == 50912")
    records = timeline(laboratory, "valuenum")
    ours = at(rows, creatinine_stages(records))
    their_history = at(rows, creatinine_stages(records.select(time_of(records.moments) > -7 * DAY)))
    assert len(rows) == 1272
    assert kinds(
        ours != rows["aki_stage_creat"],
        older_baseline=their_history != ours,
        on_a_threshold=on_a_threshold(rows["creat"], rows["creat_low_past_7day"], rows["creat_low_past_48hr"]),
        simultaneous=at(rows, records) != rows["creat"],
    ) == {"older_baseline": 25, "on_a_threshold": 18, "simultaneous": 1, "unexplained": 0}


def test_urine_against_mimic_code(demo):
    rows = demo("kdigo/mimic_code_stages").dropna(subset="aki_stage_uo")
    theirs, now = rows["aki_stage_uo"], rows["moment"].to_numpy()
    output = demo("mimic_iv_demo/icu/outputevents")
    output["value"] *= np.where(output["itemid"] == 227488, -1, 1)
    our_urine = timeline(output[output["itemid"].isin(THEIR_URINE + ONLY_OUR_URINE)], "value")
    their_urine = timeline(output[output["itemid"].isin(THEIR_URINE)], "value")
    weights = pd.concat(demo(f"mimic_iv_demo/icu/{name}events", "starttime") for name in ("input", "procedure"))
    our_weight = latest(timeline(weights.query("25 <= patientweight <= 400"), "patientweight"))

    def their_flow(hours):
        """mL/h over their stretch, which takes in a record exactly that old, and counts a first record as an hour."""
        first = their_urine.upto(now - hours * HOUR - 1)
        before = their_urine.moments[first - 1]
        opening = np.where(stay_of(before) == stay_of(now), before, their_urine.moments[first] - HOUR)
        return their_urine.reduce(np.add, now - hours * HOUR - 1, now) / ((now - opening) / HOUR)

    # The file gives rates and no weights. If that is their stretch, its three rates must imply one weight.
    implied = pd.DataFrame({hours: their_flow(hours) / rows[f"uo_rt_{hours}hr"] for hours in (6, 12, 24)})
    assert (implied.max(axis=1) > 1.01 * implied.min(axis=1)).sum() == 3
    known = pd.Series(implied.median(axis=1).to_numpy(), now)

    def their_weight(moments):
        return known.reindex(moments).fillna(pd.Series(our_weight(moments), moments)).to_numpy()

    ours = at(rows, urine_stages(our_urine, our_weight))
    six, twelve, day = (rows[f"uo_rt_{hours}hr"] for hours in (6, 12, 24))
    assert len(rows) == 6661
    assert kinds(
        ours != theirs,
        items=at(rows, urine_stages(their_urine, our_weight)) == theirs,
        weight=at(rows, urine_stages(their_urine, their_weight)) == theirs,
        negative=(six < 0) | (twelve < 0) | (day < 0),
        stretch=np.select([(day < 0.3) | (twelve == 0), twelve < 0.5, six < 0.5], [3, 2, 1], 0) == theirs,
    ) == {"items": 31, "weight": 264, "negative": 3, "stretch": 157, "unexplained": 0}
    reach_stage_2 = pd.DataFrame({"ours": ours, "theirs": theirs}).groupby(rows["stay_id"]).max() >= 2
    assert reach_stage_2.value_counts().to_dict() == {
        (True, True): 65,
        (False, False): 64,
        (True, False): 1,
        (False, True): 1,
    }
