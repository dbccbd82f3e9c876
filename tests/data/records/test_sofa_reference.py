"""Our SOFA against mimic-code's, hour by hour, on 27 stays of the MIMIC-IV demo. docs/databases.md reports this."""

import pandas as pd
import pytest

from dtrlib.workbench.data.records.variable_schema import SOFA_SOURCES
from tests.data.records.demos import CHART, chart, kinds, mimic_table, prepare_study, section
from tests.shared import shared

ORGANS = list(SOFA_SOURCES)


def hourly(theirs, sources):
    """The study's SOFA at the ends of their hours."""
    table = prepare_study(
        "mimic_aki",
        sources=sources | {"hours": {"file": "hours", "time": "endtime"}},
        variables={organ: {"sofa": organ} for organ in ORGANS} | {"begun": {"any": "hours"}},
        tables={CHART: chart(), "hours": theirs},
        stays=section("mimic_aki")["stays"] | {"merge": None},
        horizon=500,
        period="1h",
        step="1h",
        entry="begun",
        exclude={},
        one_stay_per=None,
    ).table
    assert table["sofa"].equals(table[ORGANS].sum(axis=1))
    return table.set_index(["stay_id", "day"])[ORGANS]


@pytest.mark.slow
def test_every_difference_is_accounted_for():
    theirs = pd.read_csv(shared("data/sofa/mimic_code_sofa.csv.gz"), parse_dates=["endtime"])
    stays = mimic_table("icu/icustays", "intime", "outtime").merge(mimic_table("hosp/admissions", "deathtime"))
    theirs = (
        theirs.merge(stays)
        .query("intime <= endtime < outtime and not endtime >= deathtime")
        .sort_values(["stay_id", "hr"])
    )
    theirs.index = pd.MultiIndex.from_arrays([theirs["stay_id"], theirs.groupby("stay_id").cumcount()])
    expected = theirs[[f"{organ}_24hours" for organ in ORGANS]].set_axis(ORGANS, axis=1)

    def ours(**changes):
        """With these keys changed in the laboratory's sources. They find blood gases by patient, as we do."""
        sources = section("mimic_aki")["sources"]
        for name, parts in sources.items():
            own = changes | ({"key": "subject_id"} if name in ("pao2", "fio2", "arterial") else {})
            sources[name] = [part | own if "labevents" in part["file"] else part for part in parts]
        return hourly(theirs.reset_index(drop=True), sources).loc[theirs.index]

    shipped, drawn, admitted = ours(), ours(time="charttime"), ours(time="charttime", key="hadm_id")
    gap = (shipped.sum(axis=1) - theirs["sofa_24hours"]).abs()
    assert (len(gap), (gap == 0).sum(), (gap <= 1).sum()) == (1680, 1586, 1671)

    def past_day(found):
        return found.groupby(level=0).transform(lambda it: it.rolling(24, min_periods=1).max()) == 1

    def during(table, item, condition):
        """The hours that meet a condition with some row of the item."""
        rows = mimic_table(table, "starttime", "endtime").query(f"itemid == {item}")
        hours = pd.DataFrame({"stay_id": theirs["stay_id"].array, "hour": theirs["endtime"].array}).reset_index()
        return pd.Series(hours["index"].isin(hours.merge(rows).query(condition)["index"]).array, theirs.index)

    ventilated = during("icu/procedureevents", 225792, "starttime <= hour <= endtime")
    urine = mimic_table("icu/outputevents", "charttime").query("itemid == 226559").groupby("stay_id")["charttime"].min()
    charted = theirs["endtime"] - theirs["stay_id"].map(urine)
    others = {
        "respiration": past_day(theirs["pao2fio2ratio_vent"].lt(200) & ~ventilated),
        "cardiovascular": during("icu/inputevents", 221906, "starttime == hour"),
        "renal": past_day(theirs["uo_24hr"].lt(500)) & (charted < pd.Timedelta("24h")),
    }
    found = {
        organ: kinds(
            shipped[organ] != expected[organ],
            result_time=drawn[organ] == expected[organ],
            no_admission=admitted[organ] == expected[organ],
            other=others.get(organ, False),
        )
        for organ in ORGANS
    }
    assert {organ: list(counts.values()) for organ, counts in found.items()} == {
        "respiration": [25, 0, 2, 0],
        "coagulation": [10, 4, 0, 0],
        "liver": [5, 0, 0, 0],
        "cardiovascular": [0, 0, 1, 0],
        "cns": [0, 0, 0, 0],
        "renal": [7, 39, 8, 0],
    }
