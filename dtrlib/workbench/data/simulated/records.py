"""Timestamped records behind the simulator's daily table, so that the default study starts where a real one does."""

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints

_DAY = 24 * 60
"""Times are whole minutes until they are written out."""
_EPOCH = np.datetime64("2101-01-01T00:00")
_STAGES = ("creatinine_stage", "oliguria_stage")
_BASELINE = ["stay", "age", "sex", "weight", "admission", "ckd", "earlier_dialysis"]


def as_records(daily: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    """The tables that the `records:` of params/aki.yml turn back into `daily`, a result of `simulate_aki`.

    They also hold what a real export does: stays that never enter or are excluded, several measurements a day,
    mixed units and slips of the keyboard.
    """
    # A stream of its own, so that the same seed shares no draws with the simulator.
    random = np.random.default_rng([seed, 2])
    days = pd.concat([daily.assign(earlier_dialysis=0), _ineligible(daily, random)])
    diary = _Diary(days.sort_values(["stay", "day"], ignore_index=True), random)
    return {
        "stays": diary.stays(),
        "laboratory": diary.laboratory(),
        "scores": diary.scores(),
        "fluids": diary.fluids(),
        "dialysis": diary.dialysis(),
    }


def _ineligible(daily: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Short further stays, each with one reason to be left out."""
    entries = daily[daily["day"] == 0].assign(earlier_dialysis=0, rrt=0, died=0, discharged=1)
    reasons: list[tuple[float, dict[str, int]]] = [
        (0.6, {"creatinine_stage": 1, "oliguria_stage": 0}),
        (0.01, {"age": 17}),
        (0.05, {"earlier_dialysis": 1}),
        (0.08, {"creatinine_stage": 3}),
    ]
    extra = pd.concat(entries.sample(frac=share, random_state=random).assign(**change) for share, change in reasons)
    return extra.assign(stay=daily["stay"].max() + 1 + np.arange(len(extra)))


class _Diary:
    """Puts each daily row on the calendar. Its measurements precede its decision, and its dialysis follows it."""

    def __init__(self, days: pd.DataFrame, random: np.random.Generator) -> None:
        self._days, self._random = days, random
        self._first: Bools = (days["day"] == 0).to_numpy()
        self._last: Bools = np.roll(self._first, -1)
        stay = np.cumsum(self._first) - 1
        self._admitted = random.integers(0, 5 * 365 * _DAY, stay[-1] + 1)
        until_entry = 120 + random.exponential(_DAY, len(self._admitted)).astype(int)
        self._decision = (self._admitted + until_entry)[stay] + _DAY * days["day"].to_numpy()
        self._look_back = np.minimum(self._decision - self._admitted[stay], _DAY)
        self._ends = days.filter(["died", "discharged", "lost"]).any(axis=1).to_numpy()
        self._remaining = np.where(self._ends, random.integers(30, _DAY, len(days)), _DAY)

    def stays(self) -> pd.DataFrame:
        final = self._days[self._last]
        overstay = np.where(self._ends[self._last], 0, self._random.integers(60, 10 * _DAY, len(final)))
        unfinished = final["discharged"].eq(0) & self._ends[self._last]
        return final[_BASELINE].assign(
            admitted=_timestamps(self._admitted),
            left=_timestamps((self._decision + self._remaining)[self._last] + overstay),
            status=np.select([final["died"] == 1, unfinished], ["dead", "transferred"], "alive"),
        )

    def laboratory(self) -> pd.DataFrame:
        ph, potassium, urea = (self._column(name) for name in ("ph", "potassium", "urea"))
        return _in_order(
            "test",
            ph=[
                self._records(ph),
                self._records((ph + self._random.uniform(0, 0.1, len(ph))).round(2)),
                self._records((ph + self._random.uniform(0, 0.1, len(ph))).round(2), self._some(0.5)),
                self._records((ph / 10).round(3), self._some(0.001)),
            ],
            potassium=[
                self._records(potassium),
                self._records((potassium - self._random.uniform(0, 0.6, len(ph))).round(1)),
                self._records((potassium * 10).round(), self._some(0.001)),
            ],
            urea=[self._records(urea)],
        )

    def scores(self) -> pd.DataFrame:
        """SOFA and oliguria daily, and the creatinine stage when it rises. Stage 2 is charted right at entry."""
        stages = {}
        for name in _STAGES:
            stage = self._column(name)
            charted = self._first | (stage > np.roll(stage, 1)) | (name == "oliguria_stage")
            times = np.where(self._first & (stage >= 2), self._decision, self._before())
            stages[name] = [self._records(np.minimum(stage, 1), self._first), self._records(stage, charted, times)]
        return _in_order("score", sofa=[self._records(self._column("sofa"))], **stages)

    def fluids(self) -> pd.DataFrame:
        balance = (1000 * self._column("fluid_balance")).round()
        gain = balance - np.where(self._first, 0, np.roll(balance, 1))
        out: Floats = np.maximum(-gain, 0) + 10.0 * self._random.integers(20, 200, len(gain))
        bag = 500 * ((out + gain) // 1000)
        return _in_order(
            "direction",
            **{
                "in": [
                    self._records(bag / 1000, bag > 0).assign(unit="L"),
                    self._records(out + gain - bag).assign(unit="mL"),
                ],
                "out": [self._records(out).assign(unit="mL")],
            },
        )

    def dialysis(self) -> pd.DataFrame:
        """One session on each day from the first. The simulator takes it to act all day, so it follows at once."""
        times = self._decision + 1 + self._random.integers(1, self._remaining) % 20
        treated = self._column("rrt")
        return self._records(treated, treated == 1, times).drop(columns="value")

    def _column(self, name: str) -> Floats:
        return self._days[name].to_numpy(float)

    def _some(self, share: float) -> Bools:
        return self._random.random(len(self._days)) < share

    def _before(self) -> Ints:
        """For each row, a time in the 24 hours before its decision, and after admission."""
        return self._decision - self._random.integers(1, self._look_back)

    def _records(self, values: Floats, rows: Bools | None = None, times: Ints | None = None) -> pd.DataFrame:
        times = self._before() if times is None else times
        records = pd.DataFrame({"stay": self._days["stay"], "time": _timestamps(times), "value": values})
        return records if rows is None else records[rows]


def _in_order(label: str, **kinds: list[pd.DataFrame]) -> pd.DataFrame:
    """One table of all the records, with their kind in the column `label`."""
    table = pd.concat(part.assign(**{label: kind}) for kind, parts in kinds.items() for part in parts)
    table.insert(2, label, table.pop(label).astype("category"))
    return table.sort_values(["stay", "time"], ignore_index=True)


def _timestamps(minutes: Ints) -> np.ndarray:
    return (_EPOCH + minutes.astype("timedelta64[m]")).astype("datetime64[s]")
