"""What a study calls things, and how it writes numbers."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.base.style import FEWEST_DESCRIBED
from dtrlib.display.clock import Clock, period_of
from dtrlib.display.frames import PEOPLE

ESTIMATORS = {"aj": "Aalen-Johansen", "msm": "Marginal structural model", "direct": "Direct", "dr": "Doubly robust"}
SWITCHES = {"treatment": ("start", "starting"), "stop": ("stop", "stopping"), "restart": ("restart", "restarting")}
"""What each model of a switch is about."""
FLAG = "†"
MISSING = "–"
MOST_FEATURED = 8
"""As many regimes as have a colour of their own."""

# Okabe and Ito's colours, less yellow and black, and two of Tol's.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#882255", "#999933")
_USUAL_CARE, _OTHER = "#595959", "#A9B8C6"
_SHAPES = ("circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-left", "triangle-right")
_SALTIRE = "M-1,-.6L-.6,-1L0,-.4L.6,-1L1,-.6L.4,0L1,.6L.6,1L0,.4L-.6,1L-1,.6L-.4,0Z"
_BAR = "M-.25,-1H.25V1H-.25Z"

_REGULAR = "discontinu remov reduc increas initiat deprescrib receiv resum chang"
_ACTIONS = {
    **{f"{stem}ing": (f"{stem}e", f"{stem}ed") for stem in _REGULAR.split()},
    **{f"{verb}ing": (verb, f"{verb}ed") for verb in ("start", "switch", "add", "end")},
    "stopping": ("stop", "stopped"),
    "quitting": ("quit", "quit"),
    "withdrawing": ("withdraw", "withdrawn"),
    "undergoing": ("undergo", "undergone"),
    "having": ("have", "had"),
    "beginning": ("begin", "begun"),
}
_NOUNS = {
    "death": "died dead death",
    "discharge": "discharged discharge",
    "transfusion": "transfused transfusion",
    "transplant": "transplanted transplant",
    "intubation": "intubated intubation",
    "relapse": "relapsed relapse",
    "recovery": "recovered recovery",
}


@dataclass(frozen=True, kw_only=True)
class Words:
    """Each word is written as it stands in the middle of a sentence."""

    treatment: str
    event: str
    competing: str
    entry: str
    person: str
    people: str
    period: str
    periods: str
    horizon: str
    """Such as '30 days'."""
    level: str
    """Such as '95%'."""
    columns: Mapping[str, str]
    featured: Sequence[str]
    thin: Mapping[str, str]
    min_count: int = 0
    fewest_named: int = 0
    individuals: tuple[str, str] | None = None
    """With sequential trials, `person` is a person-trial. This is then the word for a person, and its plural."""
    simulated: bool = False
    wanted: bool = False
    """The event is to be wished for, so the highest risk wins."""
    cluster: str | None = None
    stops: bool = False
    """Treatment is read as on and off."""
    some_on: bool = False
    all_on: bool = False
    """These two say who is on treatment at entry."""
    scoped: bool = False
    """The rules do not always apply."""
    starting: str
    """Such as 'starting dialysis', or 'stopping screening'."""
    clock: Clock
    own_clock: Clock
    """The unit of a period itself, for a time that `clock` would cut into fractions."""
    per: int = 100
    """Risks of the event are out of so many."""
    competing_per: int = 100

    @classmethod
    def of_cohort(cls, cohort: Any, level: float = 0.95, **regimes: Any) -> Self:
        """`regimes` may say which are `featured` and which are `thin`."""
        style = cohort.style
        rest = {"featured": (), "thin": {}, "min_count": style.min_count, "simulated": style.simulated} | regimes
        rest |= {"wanted": cohort.best == "highest", "cluster": cohort.cluster, "scoped": bool(cohort.rules_apply_when)}
        on = cohort.on_at_entry
        rest |= {"stops": bool(cohort.panel.spells), "some_on": bool(on.any()), "all_on": bool(on.all())}
        named = style.labels.get("columns", {})
        indicators = {flag: f"{named.get(column, column)}, missing" for column, flag in cohort.indicators.items()}
        counts, labels = cohort.summary(), style.labels
        rest |= {"per": labels.get("per") or usual_per(counts["events"] / counts["people"])}
        rest |= {"competing_per": usual_per(counts["competing"] / counts["people"]), "days": style.period_days}
        words = cls.of(cohort.naming, cohort.horizon, labels, level, **rest)
        counters = {
            name: capital(f"{words.periods} {name.removeprefix('periods_')} {words.treatment}")
            for name in cohort.names[len(cohort.columns) :]
        }
        if "trial" in cohort.roles:
            individuals = words.person, words.people
            words = replace(
                words, person=f"{words.person}-trial", people=f"{words.person}-trials", individuals=individuals
            )
            counters[cohort.roles["id"]] = individuals[0]
        return replace(words, columns=counters | indicators | named, fewest_named=style.fewest_named)

    @classmethod
    def of(cls, roles: Mapping[str, str], horizon: int, labels: Mapping[str, Any], level: float, **rest: Any) -> Self:
        """What the labels do not say is taken from the names of the cohort's columns."""
        competing = roles.get("competing", "")
        person = labels.get("person") or _first_in(roles["id"], ["stay", "patient", "admission"], "person")
        days = rest.pop("days", None)
        period = labels.get("period") or (days and period_of(days))
        period = period or _first_in(roles["time"], ["hour", "day", "week", "month", "year"], "period")
        words: dict[str, Any] = {
            "treatment": _noun(roles["treatment"], "treatment"),
            "event": _noun(roles["event"], _unlabelled(roles["event"], "the event")),
            "competing": _noun(competing, _unlabelled(competing, "the competing event")),
            "entry": "entry",
            "person": person,
            "people": "people" if person == "person" else f"{person}s",
            "period": period,
            "periods": f"{period}s",
            "level": f"{100 * level:g}%",
        } | {key: value for key, value in labels.items() if key != "columns"}
        own = Clock.of(words["period"], words["periods"], days)
        clock = own.shown(words.pop("time_unit", None), horizon, days)
        words |= {"own_clock": own, "clock": clock, "horizon": clock.say(horizon)}
        words.setdefault("starting", "starting " * (not _action(words["treatment"])) + words["treatment"])
        return cls(**words | rest, columns=labels.get("columns", {}))

    @property
    def time_axis(self) -> str:
        return capital(f"{self.clock.units} since {self.entry}")

    @property
    def period_axis(self) -> str:
        """For a chart's download, which counts periods."""
        return capital(f"{self.periods} since {self.entry}")

    def elapsed(self, periods: Any) -> Any:
        """In the units of `clock`."""
        return periods if self.clock.scale == 1 else periods * self.clock.scale

    def time(self, periods: float, digits: int = 2) -> str:
        """The same, written without its unit."""
        return number(self.elapsed(periods), digits)

    @property
    def acts(self) -> bool:
        """The treatment is not said to 'start'."""
        return self.starting != f"starting {self.treatment}"

    @property
    def start(self) -> str:
        """Such as 'start dialysis', or 'stop screening'."""
        return (_action(self.starting) or [f"go ahead with {self.starting}"])[0]

    @property
    def spells(self) -> bool:
        """A rule must say what happens on treatment."""
        return self.stops or self.some_on

    @property
    def switch(self) -> str:
        """What a rule may ask for, after 'a'."""
        return "start or stop" if self.stops else "start"

    @property
    def switches(self) -> str:
        return "starts, stops" if self.stops else "starts"

    @property
    def switching(self) -> str:
        """What the rules are for."""
        if self.acts:
            return "the timing of"
        return "continuing or stopping" if self.all_on else "starting and stopping" if self.stops else "starting"

    @property
    def started(self) -> str:
        """After 'who have'."""
        if self.acts:
            return (_action(self.starting) or [f"gone ahead with {self.starting}"])[-1]
        return f"{'had' if self.some_on else 'started'} {self.treatment}"

    @property
    def exposure(self) -> str:
        return capital(f"mean {self.clock.units} on {self.treatment}")

    @property
    def risk(self) -> str:
        return "chance" if self.wanted else "risk"

    @property
    def better(self) -> str:
        return "higher" if self.wanted else "lower"

    @property
    def best(self) -> str:
        return "highest" if self.wanted else "lowest"

    @property
    def unit(self) -> str:
        """What errors, folds and resamples take as independent."""
        return self.inline(self.cluster) if self.cluster else self.person

    @property
    def fewest_described(self) -> int:
        return max(FEWEST_DESCRIBED, self.min_count, self.fewest_named)

    def gain(self, difference: Any) -> Any:
        """A difference of risks, turned so that above zero is better."""
        return difference if self.wanted else -difference

    def amount(self, risk: float) -> str:
        """A risk of the event, with its unit."""
        return percent(risk) if self.per == 100 or pd.isna(risk) else f"{self.per * risk:,.1f} {self.gap_unit}"

    def gap(self, difference: float) -> str:
        """A difference of those, in `gap_unit`."""
        return points(difference, self.per)

    @property
    def gap_unit(self) -> str:
        return "percentage points" if self.per == 100 else f"per {self.per:,}"

    @property
    def in_gap_unit(self) -> str:
        """After 'differences are'."""
        return "in " * (self.per == 100) + self.gap_unit

    def with_unit(self, title: str) -> str:
        """The title of an axis of risks. Percentages carry their own sign."""
        return title if self.per == 100 else f"{title}, {self.gap_unit}"

    def of_outcome(self, outcome: str) -> Self:
        """For amounts of the 'event', of the 'competing' one, or of a 'share' of people."""
        return replace(self, per={"event": self.per, "competing": self.competing_per, "share": 100}[outcome])

    def risk_axis(self, outcome: str = "event") -> str:
        return f"{capital(self.risk)} of {self.event}" if outcome == "event" else f"Chance of {self.competing}"

    def duration(self, periods: int) -> str:
        """Such as '3 days', or '36 hours'."""
        return (self.clock if self.clock.is_whole(periods) else self.own_clock).say(periods)

    span = duration

    def column(self, name: str) -> str:
        return self.columns.get(name, name)

    def inline(self, name: str) -> str:
        """A column's label in the middle of a sentence: 'Age, years' becomes 'age (years)'."""
        if name not in self.columns:
            return {"time": f"time in {self.periods}", "regime": "the rule"}.get(name, name)
        label = re.sub(r", ([^,()]+)$", r" (\1)", self.columns[name])
        return label[0].lower() + label[1:] if label.partition(" ")[0].istitle() and label[1:2].islower() else label

    def regime(self, name: str) -> str:
        """Its label, flagged if its support is thin."""
        label = {OBSERVED: "Usual care", "Usual care": "Usual care (a rule)"}.get(name, name)
        return label + (f" {FLAG}" if name in self.thin else "")

    def quoted(self, name: str) -> str:
        """Its name in a sentence."""
        return ("usual care" if name == OBSERVED else f"“{name}”") + (" (thin support)" if name in self.thin else "")

    def colour(self, name: str) -> str:
        if name in self.featured:
            return _COLOURS[self.featured.index(name) % len(_COLOURS)]
        return _USUAL_CARE if name == OBSERVED else _OTHER

    def count(self, people: Any) -> str:
        """A count that is missing has been suppressed already, and need not be small."""
        if pd.isna(people):
            return "hidden"
        return f"<{self.min_count}" if 0 < people < self.min_count else f"{people:,.0f}"

    def count_in(self, row: pd.Series, column: str) -> str:
        """From a row of support, which says whether a missing count is withheld or small."""
        if row.get("withheld"):
            return "hidden"
        return f"<{self.min_count}" if pd.isna(row[column]) else self.count(row[column])

    def people_in(self, row: pd.Series, column: str) -> str:
        """Such as '97 patients', whose trials a row of support counts. Nothing without trials, or if it is hidden."""
        people = row.get(PEOPLE.get(column))
        return counted(int(people), *self.individuals) if self.individuals and pd.notna(people) and people else ""

    def count_with_people(self, row: pd.Series, column: str) -> str:
        """Such as '412 (97 patients)'."""
        people = self.people_in(row, column)
        return self.count_in(row, column) + only_if(people, f" ({people})")

    def parts(self, counts: Iterable[int]) -> list[str]:
        """The parts of a total. Subtraction gives the hidden ones' sum, so if that is small the next is hidden too."""
        counts = list(counts)
        shown = [self.count(count) for count in counts]
        large = [index for index, count in enumerate(counts) if count >= self.min_count]
        if large and 0 < sum(count for count in counts if count < self.min_count) < self.min_count:
            shown[min(large, key=counts.__getitem__)] = "hidden"
        return shown

    def shares(self, counts: Sequence[int]) -> list[str]:
        """The `parts` of a total, each with its percentage."""
        shown = zip(counts, self.parts(counts), strict=True)
        return [f"{text} ({percent(count / sum(counts))})" if text[0].isdigit() else text for count, text in shown]

    def endings(self, counts: pd.Series) -> dict[str, str]:
        """How follow-up ended, and for how many, from a cohort's summary."""
        endings = {"events": self.event, "competing": self.competing, "lost": "lost to follow-up"}
        endings = {key: what for key, what in endings.items() if counts[key] or key == "events"}
        endings["event_free"] = "still at risk at the end"
        return dict(zip(endings.values(), self.shares(list(counts[list(endings)])), strict=True))


def shape_of(colour: str) -> str:
    """Each colour has a marker of its own, which tells the series apart in greyscale."""
    return dict(zip((*_COLOURS, _USUAL_CARE), (*_SHAPES, _SALTIRE), strict=True)).get(colour, _BAR)


def percent(share: float) -> str:
    return MISSING if pd.isna(share) else f"{100 * share:.1f}%"


def points(difference: float, per: int = 100) -> str:
    """A difference of risks, in percentage points or out of so many."""
    if pd.isna(difference):
        return MISSING
    # A limit that rounded to 0.0 would hide which side of zero it is on.
    digits = next((digits for digits in (1, 2) if round(per * difference, digits)), 3)
    return f"{per * difference:+,.{digits}f}".replace("-", "−") if abs(difference) > 1e-8 else "0.0"


def size_in_points(difference: float) -> str:
    return f"{points(difference).lstrip('+−')} percentage points"


def number(value: float, digits: int = 2) -> str:
    if pd.isna(value):
        return MISSING
    tiny_or_huge = abs(value) > 1e-12 and not 10**-digits / 2 <= abs(value) < (1e6 if digits else 1e12)
    return (f"{value:.2g}" if tiny_or_huge else f"{value:z,.{digits}f}").replace("-", "−")


def signed(value: float) -> str:
    return MISSING if pd.isna(value) else f"{value:+.2f}".replace("-", "−") if abs(value) >= 0.005 else "0.00"


def with_interval(write: Callable[[float], str], estimate: float, lower: float, upper: float) -> str:
    if pd.isna(lower):
        return write(estimate)
    return f"{write(estimate)} ({' to '.join(write(limit).partition(' per ')[0] for limit in (lower, upper))})"


def counted(count: int, singular: str, plural: str | None = None) -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def listing(items: Iterable[str], most: int = 12) -> str:
    items = list(items)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def only_if(condition: Any, text: str) -> str:
    return text if condition else ""


def capital(words: str) -> str:
    """Unlike `str.capitalize`, leaves 'pH' and 'ICU' alone."""
    return words if words[1:2].isupper() else words[:1].upper() + words[1:]


def _noun(column: str, otherwise: str) -> str:
    name = column.casefold()
    if name == "rrt":
        return "RRT"
    return next((noun for noun, spellings in _NOUNS.items() if name in spellings.split()), otherwise)


def _unlabelled(column: str, role: str) -> str:
    return role if column.casefold() in ("", *role.split()) else f"the event “{column}”"


def _first_in(column: str, words: list[str], otherwise: str) -> str:
    return next((word for word in words if word in column.casefold()), otherwise)


def usual_per(share: float) -> int:
    """Out of how many a risk of about this size is easiest to read."""
    return 100 if not 0 < share < 0.01 else 1000 if share >= 0.0005 else 100_000


def _action(phrase: str) -> list[str]:
    """'stopping screening' gives 'stop screening' and 'stopped screening'."""
    first, _, rest = phrase.partition(" ")
    return [f"{form} {rest}".strip() for form in _ACTIONS.get(first.lower(), ())]
