"""Writes invented ICU stays as MIMIC-IV's gzipped tables, for params/mimic_aki.yml.

    python benchmarks/mimic_files.py FOLDER --stays 13000

Dialysis goes to the sickest and does nothing, so the true risk under every rule is that of usual care.
"""

import argparse
import gzip
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from scipy.special import expit

from dtrlib.base.arrays import Bools, Floats, Ints

_CHART = "icu/chartevents"
_EPOCH = np.datetime64("2150-01-01T00:00:00")
_DAY, _LONGEST = 24, 45 * 24
"""Times are hours from admission until they are written out."""
_PRESSORS = np.array([221906, 221906, 221906, 221289, 221662, 221653])
_STAYS_AT_ONCE, _PADDING_AT_ONCE = 2500, 100_000


class Ward:
    """Some stays, hour by hour. A hidden `severity` and kidney `injury` drive all that is measured."""

    def __init__(self, ids: Ints, random: np.random.Generator) -> None:
        self._ids, self._random, size = ids, random, len(ids)
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._age = random.normal(64, 15, size).clip(17, 91).astype(int)
        self._weight = random.normal(80, 16, size).clip(40, 180).round(1)
        self._usual_creatinine = random.lognormal(-0.1, 0.2, size)
        self._severity = random.standard_normal(size)
        self._injury = 0.4 * self._severity + random.normal(0, 0.6, size)
        self._end, self._died = np.full(size, float(_LONGEST)), np.zeros(size, bool)
        self._moved = np.where(random.random(size) < 0.03, random.integers(2, 48, size), np.inf)
        # What the clinicians know. Each of the last 24 hours has a row.
        self._ph, self._urine = np.full((2, _DAY, size), np.nan)
        self._urea, self._oliguric, self._treated = np.full(size, 40.0), np.full(size, -np.inf), np.zeros(size, bool)

        present: Ints = np.arange(size)
        self._admit(present)
        for hour in range(_LONGEST):
            self._decide(present, hour)
            if not len(present := self._survive(present, hour)):
                break
            self._observe(present, hour)
            self._draw_blood(present, hour)
        self._discharge(np.arange(size))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: _stacked(parts) for name, parts in self._rows.items()}

    def _admit(self, who: Ints) -> None:
        random = self._random
        female = self._some(who, 0.45)
        self._add(
            "hosp/patients", who, gender=np.where(female, "F", "M"), anchor_age=self._age, anchor_year=2150, dod=None
        )
        self._add("hosp/services", who, transfertime=-3.0, curr_service=np.where(self._some(who, 0.4), "SURG", "MED"))
        known = who[self._some(who, 0.5)]
        self._result(known, -90 * _DAY, 0, 50912, self._usual_creatinine[known].round(1), "mg/dL")
        limited = random.random(len(who)) < expit(-3.3 + 0.5 * self._severity + 0.04 * (self._age - 64))
        self._chart(who, 0, 223758, np.nan, "", np.where(limited, "DNR / DNI", "Full code"))

    def _decide(self, who: Ints, hour: int) -> None:
        ph = np.nan_to_num(np.fmin.reduce(self._ph[:, who]), nan=7.4)
        odds = -7.8 - 11 * (ph - 7.35) + 2.2 * (hour - self._oliguric[who] <= _DAY) + 0.008 * self._urea[who]
        who = who[~self._treated[who] & self._some(who, expit(odds))]
        self._treated[who] = True
        self._procedure(who, hour + self._random.random(len(who)), 4, 225802)

    def _survive(self, who: Ints, hour: int) -> Ints:
        """Those who stay through this hour, as they are at its end."""
        severity, injury = self._severity[who], self._injury[who]
        dies = self._some(who, expit(-8.1 + 1.1 * severity + 0.3 * injury + 0.02 * (self._age[who] - 64)))
        ends = dies | self._some(who, (hour >= 12) * expit(-4.4 - 0.7 * severity - 0.3 * injury))
        self._died[who], self._end[who[ends]] = dies, hour + self._random.uniform(0.05, 1, ends.sum())
        self._severity[who] += -0.008 * (severity + 0.3) + self._random.normal(0, 0.11, len(who))
        self._injury[who] += 0.012 * (0.5 * severity - injury) + self._random.normal(0, 0.11, len(who))
        return who[~ends]

    def _observe(self, who: Ints, hour: int) -> None:
        urine = (0.8 * self._weight[who] * np.exp(self._noisy(who, 0, 0, 0.3) - 0.75 * self._injury[who])).round()
        self._urine[hour % _DAY, who] = urine
        self._oliguric[who[self._urine[:, who].mean(axis=0) < 0.3 * self._weight[who]]] = hour
        self._add("icu/outputevents", who, charttime=hour + 0.5, itemid=226559, value=urine, valueuom="ml")
        self._chart(who, hour, 220052, self._noisy(who, 82, -6, 6).round(), "mmHg")
        self._chart(who, hour, 220277, self._noisy(who, 97, -1, 1.5).round().clip(60, 100), "%")
        if hour % 4:
            return
        self._chart(who, hour, 223835, (10 * self._noisy(who, 4, 1, 0.8).round()).clip(21, 100), "")
        for item, best in ((220739, 4), (223900, 5), (223901, 6)):
            self._chart(who, hour, item, self._noisy(who, best + 0.4, -0.6, 0.4).round().clip(1, best), "")
        self._infusion(who, hour, 225158, self._noisy(who, 400, 60, 90).clip(10).round(), "ml", np.nan, "")
        rate = self._noisy(who, -0.08, 0.1, 0.03).round(2)
        given, rate = who[rate > 0], rate[rate > 0]
        self._infusion(given, hour, _PRESSORS[self._ids[given] % len(_PRESSORS)], 20 * rate, "mg", rate, "mcg/kg/min")
        self._procedure(who[self._noisy(who, -0.5, 1, 0.3) > 0], hour + 0.0, 4, 225792)

    def _draw_blood(self, present: Ints, hour: int) -> None:
        who = present[self._some(present, 0.8 if hour == 0 else 1 / 6)]
        venous = self._some(who, 0.15)
        ph = (self._noisy(who, 7.4, -0.04, 0.03) - 0.04 * self._severity[who].clip(0) ** 2 - 0.05 * venous).round(2)
        self._ph[hour % _DAY] = np.nan
        self._ph[hour % _DAY, who[~venous]] = ph[~venous]
        self._result(who, hour, 1, 52033, np.nan, "", text=np.where(venous, "VEN.", "ART."))
        self._result(who, hour, 1, 50820, ph, "units")
        self._result(
            who, hour, 1, 50821, np.where(venous, 40, self._noisy(who, 115, -12, 20).clip(35).round()), "mm Hg"
        )

        who = present[self._some(present, 1 if hour == 0 else 1 / 12)]
        injury, haemolysed = self._injury[who].clip(0), self._some(who, 0.03)
        creatinine = self._usual_creatinine[who] * np.exp(self._noisy(who, 0, 0, 0.05) + 0.55 * injury)
        potassium = self._noisy(who, 4, 0.1, 0.35) + 0.4 * injury + 2 * haemolysed
        self._urea[who] = 2.14 * (nitrogen := (self._noisy(who, 18, 1, 3) + 20 * injury).clip(2).round())
        self._result(who, hour, 2, 50912, creatinine.round(1), "mg/dL")
        self._result(who, hour, 2, 50971, potassium.round(1), "mEq/L", np.where(haemolysed, "Hemolyzed specimen.", ""))
        self._result(who, hour, 2, 51006, nitrogen, "mg/dL")
        self._result(who, hour, 2, 50960, self._noisy(who, 2, 0.05, 0.25).round(1), "mg/dL")
        self._result(who, hour, 2, 51265, np.exp(self._noisy(who, 5.2, -0.3, 0.3)).round(), "K/uL")
        self._result(who, hour, 2, 50885, np.exp(self._noisy(who, -0.3, 0.4, 0.4)).round(1), "mg/dL")

    def _discharge(self, who: Ints) -> None:
        end, moved = self._end, self._moved < self._end
        self._add("icu/icustays", who, intime=0.0, outtime=np.where(moved, self._moved - 0.1, end))
        self._add("icu/icustays", who[moved], intime=self._moved[moved], outtime=end[moved])
        self._add(
            "hosp/admissions",
            who,
            admittime=-3.0,
            dischtime=end + 72 * ~self._died,
            deathtime=np.where(self._died, end, np.nan),
            admission_type=np.where(self._some(who, 0.2), "ELECTIVE", "EW EMER."),
            hospital_expire_flag=self._died.astype(int),
        )
        who = who[self._some(who, 0.3)]
        earlier = {"hadm_id": 40_000_000 + self._ids[who]}
        stay = {"admittime": -92.0 * _DAY, "dischtime": -88.0 * _DAY, "deathtime": np.nan, "admission_type": "URGENT"}
        self._add("hosp/admissions", who, **earlier, **stay, hospital_expire_flag=0)
        codes = self._random.choice(["I10", "N183", "N186"], len(who), p=[0.6, 0.33, 0.07])
        self._add("hosp/diagnoses_icd", who, **earlier, icd_code=codes, icd_version=10)

    def _chart(self, who: Ints, hour: int, item: int, value: Any, unit: str, text: Any = None) -> None:
        times = {"caregiver_id": 6770, "charttime": hour + 0.25, "storetime": hour + 0.5}
        self._add(_CHART, who, **times, itemid=item, **_valued(value, text, unit), warning=0)

    def _result(
        self, who: Ints, hour: int, tube: int, item: int, value: Any, unit: str, comment: Any = "", text: Any = None
    ) -> None:
        specimen = (self._ids[who] * _LONGEST + max(hour, 0)) * 3 + tube
        ids = {"labevent_id": specimen * 100 + item % 100, "specimen_id": specimen, "order_provider_id": "P0AB12"}
        times = {"charttime": hour + 0.8 - 0.3 * tube, "storetime": hour + 0.8}
        notes = {"ref_range_lower": 1.5, "ref_range_upper": 9.5, "flag": "", "priority": "STAT", "comments": comment}
        self._add("hosp/labevents", who, **ids, itemid=item, **times, **_valued(value, text, unit), **notes)

    def _infusion(self, who: Ints, hour: int, item: Any, amount: Floats, unit: str, rate: Any, per: str) -> None:
        dose = {"amount": amount, "amountuom": unit, "rate": rate, "rateuom": per, "patientweight": self._weight[who]}
        self._add("icu/inputevents", who, starttime=hour + 0.0, endtime=hour + 4.0, itemid=item, **dose)

    def _procedure(self, who: Ints, start: Any, hours: int, item: int) -> None:
        times = {"starttime": start, "endtime": start + hours}
        self._add("icu/procedureevents", who, **times, itemid=item, value=60 * hours, patientweight=self._weight[who])

    def _add(self, table: str, who: Ints, **columns: Any) -> None:
        ids, times = self._ids[who], [name for name in columns if name.endswith("time")]
        keys = {"subject_id": 10_000_000 + ids}
        if table != "hosp/patients":
            keys["hadm_id"] = 20_000_000 + ids
        if table.startswith("icu/"):
            keys["stay_id"] = 30_000_000 + 2 * ids + (columns[times[0]] >= self._moved[who])
        for name in times:
            columns[name] = _EPOCH + (60 * (ids * 7 + np.round(60 * columns[name]))).astype("timedelta64[s]")
        self._rows[table].append(keys | columns)

    def _some(self, who: Ints, share: Any) -> Bools:
        return self._random.random(len(who)) < share

    def _noisy(self, who: Ints, usual: float, slope: float, sd: float) -> Floats:
        return self._random.normal(usual + slope * self._severity[who], sd)


def _valued(number: Any, text: Any, unit: str) -> dict[str, Any]:
    return {"value": number.astype(str) if text is None else text, "valuenum": number, "valueuom": unit}


def _stacked(parts: list[dict[str, Any]]) -> pd.DataFrame:
    def column(name: str) -> np.ndarray:
        return np.concatenate([np.broadcast_to(part[name], part["subject_id"].shape) for part in parts])

    return pd.DataFrame({name: column(name) for name in parts[0]}).sort_values("subject_id", kind="stable")


def _packed(rows: pd.DataFrame) -> bytes:
    """Rows as a member of a gzip file, which may be any number of such members in a row."""
    text = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(pa.Table.from_pandas(rows, preserve_index=False), text, options)
    return gzip.compress(text.getvalue(), 1)


def write(root: Path, stays: int, *, seed: int = 1, chart_rows: int = 0) -> None:
    """`chart_rows` brings chartevents up to about that length, with items that the study does not read."""
    random = np.random.default_rng(seed)
    for first in range(0, stays, _STAYS_AT_ONCE):
        ids = np.arange(first, min(first + _STAYS_AT_ONCE, stays))
        for name, table in Ward(ids, random).tables().items():
            path = root / f"{name}.csv.gz"
            if not first:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(gzip.compress(",".join(table).encode() + b"\n"))
            with path.open("ab") as file:
                file.write(_packed(table))
                if name == _CHART and (lacking := chart_rows * len(ids) // stays - len(table)) > 0:
                    repeats = -(-lacking // _PADDING_AT_ONCE)
                    others = table.sample(lacking // repeats, replace=True, random_state=seed).sort_index()
                    file.writelines([_packed(others.assign(itemid=others["itemid"] + 10_000))] * repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--stays", type=int, required=True)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    write(given.folder, given.stays, seed=given.seed)


if __name__ == "__main__":
    main()
