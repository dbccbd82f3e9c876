"""The same people must give the same study, whatever the shape of their file and however its times are written."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dtrlib as dtr
from dtrlib.workbench.studies.inputs import make_cohort, make_regimes, make_weights, read_source
from dtrlib.workbench.studies.outcomes import cohort_for
from dtrlib.workbench.studies.params import Params
from tests.data.shapes import CLOCKS, HORIZON, WHOLE_DAYS, Design, invent, one_row, records, row_a_step, start_stop

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

STUDY = {
    "horizon": HORIZON,
    "regimes": [
        {"name": "never", "start_when": False},
        {"name": "soon", "start_when": True, "grace": 1, "timing": "uniform"},
        {"name": "high", "start_when": "x >= 7", "grace": 1},
        {"name": "has been low", "start_when": "ever(x <= 1) and lag(x) < 8", "grace": 1},
    ],
    "weights": {"treatment_model": "x + age + time", "loss_model": "x"},
    "estimators": ["aj"],
}
COURSES = {"weights": STUDY["weights"] | {"stop_model": "x"}}
COURSES["regimes"] = [
    STUDY["regimes"][0],
    {"name": "a period", "start_when": True, "grace": 1, "stop_when": "periods_on >= 1", "stop_grace": 1},
    {"name": "while high", "start_when": "x >= 5", "may_start_when": True, "stop_when": "x < 3", "restart": "rule"},
]


@dataclass(frozen=True)
class Moment:
    """What a condition can see at one time of a stay."""

    age: int
    time: int
    x: int
    lag: int
    so_far: list[int]

    @classmethod
    def of(cls, person, tick, period):
        before = max(tick // period - 1, 0) * period
        so_far = [value for since, value in person.x.items() if since <= tick]
        return cls(person.age, tick // period, person.x_at(tick), person.x_at(before), so_far)


ENTRIES = {
    None: lambda now: True,
    "x >= 5": lambda now: now.x >= 5,
    "time >= 1": lambda now: now.time >= 1,
    "ever(x >= 6) and time >= 1": lambda now: max(now.so_far) >= 6 and now.time >= 1,
    "held(x >= 3, 2)": lambda now: now.time >= 1 and min(now.x, now.lag) >= 3,
    "x > lag(x)": lambda now: now.x > now.lag,
}
EXCLUSIONS = {
    "age < 18": lambda now: now.age < 18,
    "ever(x == 0)": lambda now: 0 in now.so_far,
    "lag(x) == 4": lambda now: now.lag == 4,
    "held(x >= 8, 2)": lambda now: now.time >= 1 and min(now.x, now.lag) >= 8,
    "time >= 3": lambda now: now.time >= 3,
}


def by_hand(design, people):
    """The flow, the ids of the study, and the ids of its secondary outcomes, found person by person."""
    unmet, treated = "Did not meet the entry condition during follow-up", "Treated before time zero"
    excluded = dict.fromkeys([unmet, *design.eligibility["exclude"], treated], 0)
    study, secondary = [], []
    for it in people:
        ticks = range(max(it.end, 1))
        zero = next((tick for tick in ticks if ENTRIES[design.entry](Moment.of(it, tick, design.period))), None)
        if zero is None:
            excluded[unmet] += 1
            continue
        now = Moment.of(it, zero, design.period)
        reasons = [label for label, text in design.eligibility["exclude"].items() if EXCLUSIONS[text](now)]
        reasons += [treated] * (it.treated is not None and it.treated < zero)
        if reasons:
            excluded[reasons[0]] += 1
            continue
        study.append(it.id)
        if it.bled is None or it.bled > zero or (it.bled == zero == it.end and (it.died or it.home)):
            secondary.append(it.id)
    remaining = (len(people) - np.cumsum(list(excluded.values()))).tolist()
    flow = [(step, count, left) for (step, count), left in zip(excluded.items(), remaining, strict=True) if count]
    return flow, study, secondary


@dataclass(frozen=True)
class Answer:
    flow: list
    steps: list[int]
    people: list[pd.DataFrame]
    risks: list[np.ndarray]
    """Like `steps` and `people`, for the primary outcome and then each secondary one."""


def analyse(keys):
    params = Params.model_validate(STUDY | keys)
    source, regimes = read_source(params), make_regimes(params)
    study = make_cohort(params, source)
    cohorts = [study, *(cohort_for(params, outcome, study) for outcome in params.outcomes)]
    flow = [] if source.flow is None else source.flow.query("excluded > 0")[["step", "excluded", "remaining"]].values
    return Answer(
        [tuple(step) for step in flow],
        [cohort.steps_per_period for cohort in cohorts],
        [cohort.follow_up().set_axis([int(each) for each in cohort.ids]).sort_index() for cohort in cohorts],
        [dtr.aalen_johansen(make_weights(params, cohort, regimes)).values for cohort in cohorts],
    )


def hold_to_one_answer(folder, design, forms):
    """A refusal or a failed fit fails the test too, so that no cohort passes by having no answer."""
    people = invent(design)
    flow, study, secondary = by_hand(design, people)
    first = None
    for number, (shape, clock) in enumerate(forms):
        keys = shape(folder / str(number), design, people, clock) | (COURSES if design.switches else {})
        answer, form = analyse(keys), f"{shape.__name__} with {clock}"
        first = first or answer
        assert answer.flow == flow, form
        assert [list(each.index) for each in answer.people] == [study, secondary, secondary], form
        assert answer.steps == first.steps, form
        for index, outcome in enumerate(["death", "bleed", "bleed alone"]):
            label = f"{outcome} in {form}"
            pd.testing.assert_frame_equal(answer.people[index], first.people[index], obj=label)
            np.testing.assert_allclose(answer.risks[index], first.risks[index], atol=1e-7, rtol=0, err_msg=label)
    for risks in first.risks:
        # Missing risks are equal too. A regime may run out of people, but "never" and usual care must not.
        assert (risks[[0, -1], 0, HORIZON - 1] > 0).all()
        assert np.isfinite(risks).mean() > 0.5


def designs(**fixed):
    """Hypothesis begins with the first of each, so the richest come first."""
    grids = [{}, {"step": 2}, {"period": 48}, {"period": 8, "step": 4}, {"period": 8, "grain": 2}]
    features = {
        "seed": st.integers(0, 10_000),
        "hours": st.sampled_from([6, 24]),
        "flags_loss": st.booleans(),
        "entry": st.sampled_from([*list(ENTRIES)[1:], None]),
        "exclude": st.tuples(st.permutations(list(EXCLUSIONS)), st.sampled_from([5, 2, 0])).map(
            lambda drawn: tuple(drawn[0][: drawn[1]])
        ),
    }
    return st.builds(lambda grid, **drawn: Design(**grid | drawn | fixed), st.sampled_from(grids), **features)


def seeded(count):
    # A smaller seed is no simpler a cohort, so shrinking would only take time.
    return settings(max_examples=count, derandomize=True, database=None, deadline=None, phases=[Phase.generate])


@pytest.mark.parametrize("entry", ENTRIES)
@seeded(2)
@given(design=designs())
def test_shapes_with_times_agree_on_every_tie(tmp_path_factory, entry, design):
    forms = [(shape, "numbers") for shape in (start_stop, one_row, records)]
    hold_to_one_answer(tmp_path_factory.mktemp("shapes"), replace(design, entry=entry), forms)


@pytest.mark.parametrize("entry", ENTRIES)
@seeded(2)
@given(design=designs(ties=False, period=4, step=None, grain=1))
def test_a_row_a_step_agrees_on_what_it_can_hold(tmp_path_factory, entry, design):
    """It cannot hold a time inside a step, an outcome at admission, or a start at the very time of an outcome.

    So these cohorts have none. The test above ties the other shapes to one row a person.
    """
    forms = [(shape, "numbers") for shape in (row_a_step, one_row)]
    hold_to_one_answer(tmp_path_factory.mktemp("steps"), replace(design, entry=entry), forms)


@pytest.mark.parametrize("clock", CLOCKS)
@seeded(2)
@given(design=designs())
def test_dates_and_zoned_times_agree_with_numbers(tmp_path_factory, clock, design):
    """Many stays span a change of the clocks. The other two shapes take numbers only."""
    design = replace(design, hours=24) if clock in WHOLE_DAYS else design
    forms = [(one_row, "numbers"), (one_row, clock), (records, clock)]
    hold_to_one_answer(tmp_path_factory.mktemp("clocks"), design, forms)


@pytest.mark.parametrize(
    ("design", "forms"),
    [
        (Design(1, switches=4), [(start_stop, "numbers"), (records, "numbers")]),
        (Design(2, period=8, step=4, switches=4, entry="x >= 5"), [(start_stop, "numbers"), (records, "offsets")]),
        (Design(3, period=48, hours=6, switches=1), [(start_stop, "numbers"), (one_row, "local times")]),
        (Design(4, step=2, switches=1), [(one_row, "numbers"), (one_row, "timed admission"), (records, "dates")]),
        (Design(5, ties=False, switches=4, entry="time >= 1"), [(row_a_step, "numbers"), (records, "numbers")]),
    ],
)
def test_courses_agree(tmp_path, design, forms):
    hold_to_one_answer(tmp_path, design, forms)
