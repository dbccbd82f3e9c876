"""One invented cohort, written as files and params in each shape of data and with each kind of clock."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

HORIZON = 3
ZONE = "Europe/Brussels"
WHOLE_DAYS = ("dates", "digits", "midnights", "timed admission")
"""The clocks that can hold whole days only."""
CLOCKS = (*WHOLE_DAYS, "local times", "offsets", "dated outcomes")

_QUARTERS = 6 * 4
"""The longest stay, in quarters of a period. It leaves room for a late time zero."""
_CLOCK_CHANGES = ("2023-03-26", "2023-10-29")


@dataclass(frozen=True)
class Person:
    """Times are whole ticks from admission. A start or a bleed may be recorded after the `end`."""

    id: int
    admitted: pd.Timestamp
    age: int
    x: dict[int, int]
    """The value that holds from each time on."""
    end: int
    treated: int | None
    bled: int | None
    died: bool
    home: bool
    lost: bool
    switches: tuple[int, ...] = ()
    """After the first start: a stop, a restart, and so on."""

    def on_at(self, time):
        return self.treated is not None and sum(it <= time for it in (self.treated, *self.switches)) % 2 == 1

    def x_at(self, time):
        return self.x[max(since for since in self.x if since <= time)]

    def by_the_end(self, time):
        return time is not None and time <= self.end


@dataclass(frozen=True)
class Design:
    """What hypothesis picks."""

    seed: int
    hours: int = 24
    """In a tick."""
    period: int = 4
    step: int | None = None
    """Like `period`, in ticks. None leaves it to the data."""
    grain: int = 1
    """Starts and endings fall on multiples of so many ticks, while values may change on any."""
    ties: bool = True
    """Whether to make those ties too that a table with a row a step cannot hold."""
    flags_loss: bool = False
    """Whether a flag marks the lost, in place of `incomplete: lost`."""
    entry: str | None = None
    exclude: tuple[str, ...] = ()
    switches: int = 0
    """The most that anyone has after their first start."""

    def days(self, ticks):
        return np.nan if ticks is None else ticks * self.hours / 24

    def lengths(self, unit):
        given = {"period": self.period} | ({"step": self.step} if self.step else {})
        return {key: f"{ticks * self.hours}h" if unit else self.days(ticks) for key, ticks in given.items()}

    @property
    def eligibility(self):
        return {"entry": self.entry, "exclude": {f"Has {text}": text for text in self.exclude}}

    @property
    def incomplete(self):
        return {} if self.flags_loss else {"incomplete": "lost"}

    @property
    def endings(self):
        return {"event": "died", "competing": "home"} | ({"lost": "lost"} if self.flags_loss else {})


def invent(design, size=300):
    random, quarter = np.random.default_rng(design.seed), design.period // 4
    # Everyone shares the times of visits, as wide columns need. In long periods some fall inside a step.
    visits = np.arange(_QUARTERS + 1) * quarter
    visits[1::2] += random.integers(quarter, size=_QUARTERS // 2)
    return [_person(number, design, visits, random) for number in range(1, size + 1)]


def _person(number, design, visits, random):
    last = int(visits[-1])
    x = {int(time): int(random.integers(10)) for time in visits if time == 0 or random.random() < 0.45}

    def time(*ties):
        anywhere = random.integers(1, last + 1)
        chosen = random.choice(ties) if random.random() < 0.35 else anywhere
        return int(chosen) // design.grain * design.grain

    # Time zero is always a change of value or the opening of a period, so these tie with it too.
    early = [0, design.period, *list(x)[:4]]
    end = max(time(*early, HORIZON * design.period, last, last), time(0, 0, *x))
    if random.random() < 0.04:
        end = 0
    if not design.ties:
        end = max(end, design.grain)
    treated = time(*early, *x, end, end, end) if random.random() < 0.75 else None
    bled = time(*early, end, end, end if treated is None else treated) if random.random() < 0.5 else None
    if not design.ties:
        treated = None if treated == end else treated
        bled = None if bled in (0, treated) else bled
    kinds = ["died", "home", "lost", "died home", "died lost", "home lost"]
    kind = random.choice(kinds, p=[0.3, 0.25, 0.3, 0.05, 0.05, 0.05])

    # No time is a midnight, or falls in the hour that comes twice, which a local time cannot tell from the first.
    hour = random.choice([3, 4, 5]) + 6 * random.integers(4)
    before = pd.Timedelta(days=int(random.integers(1, 2 + design.days(last) // 2)))
    admitted = (
        pd.Timestamp(str(random.choice(_CLOCK_CHANGES)), tz="UTC") - before + pd.Timedelta(hours=hour, minutes=17)
    )
    flags = (name in kind for name in ("died", "home", "lost"))
    x = {since: value for since, value in x.items() if since <= end}
    person = Person(number, admitted, int(random.integers(12, 90)), x, end, treated, bled, *flags)
    if treated is None or not design.switches:
        return person
    times = sorted({time(*x, end, treated + design.grain, bled or end) for _ in range(2 * design.switches)})
    times = [it for it in times if it > treated and (design.ties or it not in (end, bled))]
    return replace(person, switches=tuple(times[: design.switches]))


def _written(design, clock, person, ticks, role=None):
    """A time as a file with this clock has it."""
    if ticks is None:
        return None
    if clock == "numbers":
        return design.days(ticks)
    passed = pd.Timedelta(hours=ticks * design.hours)
    if clock in WHOLE_DAYS:
        admitted = person.admitted.tz_convert(ZONE).tz_localize(None)
        date = admitted.normalize() + passed
        if clock == "midnights":
            return date.tz_localize(ZONE).isoformat()
        if clock == "timed admission" and role == "admission":
            return f"{admitted:%Y-%m-%d %H:%M}"
        return f"{date:%Y%m%d}" if clock == "digits" else f"{date:%Y-%m-%d}"
    local = (person.admitted + passed).tz_convert(ZONE)
    if clock == "dated outcomes" and role == "ending" and (person.died or person.home):
        return f"{local:%Y-%m-%d}"
    return local.isoformat() if clock == "offsets" else f"{local:%Y-%m-%d %H:%M}"


def _clock_keys(clock, format_key):
    if clock == "digits":
        return {format_key: "%Y%m%d"}
    return {"time_zone": ZONE} if clock in ("local times", "dated outcomes", "timed admission") else {}


def _save(folder, name, rows):
    folder.mkdir(exist_ok=True)
    pd.DataFrame(rows).to_csv(folder / name, index=False)
    return folder / name


def _flags(design, person, on=True):
    return {name: int(on and getattr(person, name)) for name in design.endings.values()}


def _stay(design, clock, person):
    times = {"left": (person.end,), "ended": (person.end, "ending"), "treated_at": (person.treated,)}
    times |= {"stopped_at": (*person.switches, None)[:1]} if design.switches == 1 else {}
    times |= {"bled_at": (person.bled,)} | ({} if clock == "numbers" else {"admitted": (0, "admission")})
    written = {name: _written(design, clock, person, *time) for name, time in times.items()}
    return {"id": person.id, "age": person.age, **written, **_flags(design, person)}


def _study(data, bleed, **keys):
    outcomes = [{"name": "bleed", **bleed}, {"name": "bleed alone", **bleed, "competing": []}]
    return {"data": data, "outcomes": outcomes, **keys}


def _table(design, path, **keys):
    return {"path": path, "id": "id", **design.endings, **design.incomplete, **design.eligibility, **keys}


def row_a_step(folder, design, people, clock="numbers"):
    """A step is a tick. Two endings in one row are refused, so this shape is given the first."""
    assert clock == "numbers"
    assert not design.ties
    rows = []
    for it in people:
        for step in range(it.end):
            flags = _flags(design, it, step == it.end - 1)
            flags["home"] *= not it.died
            treated, bled = it.on_at(step), it.bled == step + 1
            values = {"age": it.age, "x": it.x_at(step), "a": int(treated), "bled": int(bled)}
            rows.append({"id": it.id, "step": step, **values, **flags})
    keys = {"time": "step", "treatment": "a", "steps_per_period": design.period}
    keys |= {"lost_after_outcome": True} if design.flags_loss else {}
    return _study(_table(design, _save(folder, "steps.csv", rows), **keys), {"event": "bled"})


def start_stop(folder, design, people, clock="numbers"):
    """A row of no length holds a start or a value at the very end, or an outcome at admission."""
    assert clock == "numbers"
    rows = []
    for it in people:
        opens = {*it.x, *filter(it.by_the_end, [it.treated, *it.switches])}
        cuts = sorted({*opens, it.end, *filter(it.by_the_end, [it.bled])})
        spans = [(0, 0)] * (it.bled == 0 and it.end > 0) + list(pairwise(cuts)) + [(it.end, it.end)] * (it.end in opens)
        bleeds = [span for span in spans if span[1] == it.bled][-1:]
        for span in spans:
            treated = it.on_at(span[0])
            values = {"age": it.age, "x": it.x_at(span[0]), "a": int(treated), "bled": int(span in bleeds)}
            times = {"t0": design.days(span[0]), "t1": design.days(span[1])}
            rows.append({"id": it.id, **times, **values, **_flags(design, it, span == spans[-1])})
    keys = {"treatment": "a", "start_stop": {"start": "t0", "stop": "t1", **design.lengths(unit=False)}}
    return _study(_table(design, _save(folder, "intervals.csv", rows), **keys), {"event": "bled"})


def one_row(folder, design, people, clock="numbers"):
    visits, rows = sorted({time for it in people for time in it.x}), []
    for it in people:
        stay = _stay(design, clock, it)
        if clock != "dated outcomes":
            del stay["left"]
        rows.append(stay | {f"visit{time}x": it.x_at(time) if time <= it.end else None for time in visits})
    keys = {"treated_at": "treated_at", "ended_at": "ended", **design.lengths(unit=clock != "numbers")}
    keys |= {"stopped_at": "stopped_at"} if design.switches else {}
    keys |= {"wide": {"x": {f"visit{time}x": design.days(time) for time in visits}}}
    keys |= {} if clock == "numbers" else {"started_at": "admitted", **_clock_keys(clock, "date_format")}
    keys |= {"stay_ended_at": "left"} if clock == "dated outcomes" else {}
    return _study(_table(design, _save(folder, "people.csv", rows), one_row=keys), {"at": "bled_at"})


def records(folder, design, people, clock="numbers"):
    _save(folder, "stays.csv", [_stay(design, clock, it) for it in people])
    lab = [(it.id, _written(design, clock, it, time), value) for it in people for time, value in it.x.items()]
    _save(folder, "lab.csv", pd.DataFrame(lab, columns=["id", "at", "value"]))
    times = (
        {"time_format": "days"} if clock == "numbers" else {"start": "admitted", **_clock_keys(clock, "time_format")}
    )
    endings = {
        name: {"file": "stays.csv", "time": "ended", "where": f"{name} == 1"} for name in design.endings.values()
    }
    treatment = {"file": "stays.csv", "time": "treated_at"}
    if design.switches:
        edges = [(it, (it.treated, *it.switches, None)) for it in people if it.treated is not None]
        spans = [(it, span) for it, each in edges for span in zip(each[::2], each[1::2], strict=False)]
        rows = [(it.id, *(_written(design, clock, it, time) for time in span)) for it, span in spans]
        _save(folder, "drug.csv", pd.DataFrame(rows + rows[::3], columns=["id", "from", "to"]))
        treatment = {"file": "drug.csv", "time": "from", "end": "to"}
    section = {
        "root": str(folder),
        "stays": {"file": "stays.csv", "id": "id", "end": "left", **times},
        "sources": {
            "lab": {"file": "lab.csv", "time": "at", "value": "value"},
            "a": treatment,
            "bled": {"file": "stays.csv", "time": "bled_at"},
            **endings,
        },
        "variables": {"age": {"number": "age"}, "x": {"last": "lab"}},
        # Tables take a value with the very time of a start to have come first.
        "values_at_start": "before",
        "treatment": "a",
        **design.endings,
        **design.eligibility,
        **design.lengths(unit=True),
    }
    return _study(design.incomplete, {"event": "bled"}, records=section)
