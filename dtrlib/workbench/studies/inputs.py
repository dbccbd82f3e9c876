"""From params to what an analysis starts with: the table, the cohort and the regimes."""

import hashlib
import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.base.limits import MAX_REGIMES, require_at_most
from dtrlib.base.packed import blocks, unpacked, unpacked_table
from dtrlib.base.style import FEWEST_DESCRIBED, Style
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.names import plain
from dtrlib.display.words import Words
from dtrlib.expansion.regimes import Regime, check_regimes, expand_grid
from dtrlib.weighting.weights import Truncation, Weights, fit_weights
from dtrlib.workbench.data.durations import DAY, seconds
from dtrlib.workbench.data.endings import Endings
from dtrlib.workbench.data.files.codes import warn_of_codes
from dtrlib.workbench.data.simulated.daily import ROLES, simulate_aki
from dtrlib.workbench.data.tables.entry import policies_of
from dtrlib.workbench.data.tables.load import load_table
from dtrlib.workbench.data.timeline.past_the_stay import FLAG, LABEL
from dtrlib.workbench.studies.params import Params

if TYPE_CHECKING:
    from dtrlib.workbench.data.records.prepare import Prepared


@dataclass(frozen=True, eq=False)
class Source:
    """A person-period table, and where it came from."""

    table: pd.DataFrame
    roles: dict[str, str]
    sha256: str
    """Of the file, or of the table where that was prepared or simulated."""
    notes: tuple[str, ...] = ()
    prepared: "Prepared | None" = None
    simulated: pd.DataFrame | None = None
    """The simulator's own table."""
    steps: int = 1
    """How many steps make a period."""
    flow: pd.DataFrame | None = None
    """`step`, `excluded` and `remaining`, where the params say who is eligible."""
    stopped_treatment: int = 0
    """For how many people the treatment went back to 0, where `table` no longer shows it."""
    checked: bool = False
    """Whether rows that just stop are known to be losses."""
    period_days: float | None = None


def read_source(params: Params, endings: Endings | None = None) -> Source:
    """`endings` replace the study's own."""
    _require_stops(params)
    if not params.records and not params.simulation:
        loaded = load_table(
            params.data,
            params.horizon,
            _words_in_use(params),
            endings,
            _outcome_columns(params),
            stops=params.stops,
            trials=params.trials,
        )
        _warn_of_codes(params, loaded.table, loaded.table.columns.difference(loaded.roles.values()), "data")
        return Source(**vars(loaded))

    daily = tables = None
    if params.simulation:
        seed = params.seed if params.simulation.seed is None else params.simulation.seed
        daily = simulate_aki(params.simulation.people, days=params.horizon, seed=seed)
        if not params.records:
            return Source(daily, ROLES, _digest(daily), simulated=daily)
        from dtrlib.workbench.data.simulated.records import as_records

        tables = as_records(daily, seed)

    from dtrlib.workbench.data.records.clock import NO_ZONE
    from dtrlib.workbench.data.records.prepare import prepare

    assert params.records
    with warnings.catch_warnings():
        if params.simulation:  # Its starts follow the day's decision within minutes, and nobody dies in between.
            warnings.filterwarnings("ignore", "Treatment starts.* that fell inside a step", AnalysisWarning)
        prepared = prepare(
            params.records,
            params.horizon,
            tables,
            cluster=params.cluster,
            trials=params.trials,
            endings=endings,
            wanted=_words_in_use(params),
            policies=policies_of(params.data),
            lose=params.data.incomplete == "lost",
            stops=params.stops,
        )
    prepared.table.attrs = {"source": "The table prepared from the records", "period": params.records.period_column}
    of_stays = [name for name, variable in params.records.variables.items() if variable.number]
    _warn_of_codes(params, prepared.table, of_stays, "records.stays")
    table, steps, flow = prepared.table, prepared.steps, prepared.flow
    return Source(
        table,
        prepared.roles,
        _digest(table),
        notes=tuple(note for note in prepared.notes if not (params.simulation and note.startswith(NO_ZONE))),
        prepared=prepared,
        simulated=daily,
        steps=steps,
        flow=flow,
        stopped_treatment=prepared.stopped_treatment,
        checked=True,
        period_days=seconds(params.records.period) / DAY,
    )


def make_cohort(params: Params, source: Source) -> Cohort:
    data = params.data
    roles: dict[str, Any] = {"on_treatment_at_entry": data.on_treatment_at_entry, **source.roles}
    applies, labels = params.rules_apply_when, params.labels.model_dump(exclude_none=True)
    if FLAG in source.table:
        applies = f"({applies}) and {FLAG} == 1" if applies else f"{FLAG} == 1"
        labels["columns"] = {FLAG: LABEL, **labels.get("columns", {})}
    cohort = Cohort(
        _without_other_outcomes(params, source),
        **roles,
        horizon=params.horizon,
        incomplete="lost" if source.checked else data.incomplete,
        lost_after_outcome=data.loses_after,
        missing=policies_of(data),
        categorical=data.categorical,
        steps_per_period=source.steps,
        cluster=params.cluster,
        best=params.best,
        rules_apply_when=applies,
    )
    if source.prepared and source.prepared.unmeasured is not None:
        cohort.filled_earlier = {name: it.to_numpy() for name, it in source.prepared.unmeasured.loc[cohort.ids].items()}
    cohort.stopped_treatment += source.stopped_treatment
    cohort = cohort.with_stops() if params.stops else cohort
    if cohort.stopped_treatment:
        message = (
            f"{counted_as(cohort)} whose treatment goes back to 0: {cohort.stopped_treatment:,}. The rules concern the "
            "first start, so they count as treated from then on."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    _warn_of_few_on(cohort, source)
    # A count of person-trials may be of so many times fewer people.
    asked = params.report.min_count
    least, fewest = (max((it - 1) * cohort.most_trials + 1, 0) for it in (asked, max(FEWEST_DESCRIBED, asked)))
    cohort.style = Style(labels, least, fewest, bool(params.simulation or params.simulated), source.period_days)
    if (units := params.labels.time_unit) and Words.of_cohort(cohort).clock.units != units:
        raise InputError(
            f"labels.time_unit is {units}, but the length of a period is not known. Give it in labels.period, such "
            "as 'month' or '6-hour period'."
        )
    return cohort


def counted_as(cohort: Cohort) -> str:
    """What a warning calls those whom it counts."""
    return "Person-trials" if "trial" in cohort.roles else "People"


def make_regimes(params: Params) -> list[Regime]:
    count = sum(math.prod(map(len, family.grid.values())) for family in params.regimes)
    require_at_most(MAX_REGIMES, count, "The number of regimes", "Use a coarser grid.")
    regimes = [
        regime
        for family in params.regimes
        for regime in expand_grid(Regime(**family.model_dump(exclude={"grid"})), family.grid)
    ]
    check_regimes(regimes)
    return regimes


def require_rule_sources(params: Params, source: Source, cohort: Cohort) -> None:
    """A rule that has lost its measurements would never fire, and pass for a result."""
    if source.prepared and source.prepared.lost:
        from dtrlib.workbench.data.records.prepare import refuse_lost

        for family in params.regimes:
            parsed = (Expression(str(rule), cohort.names, ["time", *family.grid]) for rule in family.rules)
            columns = {name for rule in parsed for name in rule.columns}
            refuse_lost(source.prepared.lost, columns, f"The rule '{family.name}'")


def make_weights(params: Params, cohort: Cohort, regimes: list[Regime]) -> Weights:
    models = params.weights
    return fit_weights(
        cohort,
        regimes,
        treatment_model=models.treatment_model,
        loss_model=models.loss_model,
        stop_model=models.stop_model,
        restart_model=models.restart_model,
        truncate=Truncation(**models.truncate.model_dump()) if models.truncate else None,
        treatment_learner=models.treatment_learner,
        loss_learner=models.loss_learner,
        seed=params.seed,
    )


def learner(name: str) -> Any:
    return None if name == "logistic" else name


def _require_stops(params: Params) -> None:
    problem, records = "A regime has stop_when, but the data say only when treatment starts.", params.records
    if params.stops and params.data.one_row and not params.data.one_row.stopped_at:
        raise InputError(f"{problem} Name the column in which it stops in data.one_row.stopped_at.")
    if params.stops and records and not records.sources[records.treatment][0].lasts:
        raise InputError(f"{problem} Give records.sources.{records.treatment} an `end` or a `duration`.")


def _warn_of_few_on(cohort: Cohort, source: Source) -> None:
    if cohort.on_at_entry.any():
        rows, roles = source.table, cohort.roles
        first = rows[as_numbers(rows[roles["time"]]) == cohort.first_time]
        first = first[first[roles["id"]].isin(cohort.ids[cohort.on_at_entry])]
        if (off := (as_flags(first[roles["treatment"]]) == 0).mean()) > 0.5:
            message = (
                f"Despite on_treatment_at_entry, {off:.0%} of its people have 0 in '{roles['treatment']}' in their "
                "first row, which is a stop at once. If they were not on treatment, correct that key."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=3)


def _rules_and_formulas(params: Params) -> str:
    rules = [rule for family in params.regimes for rule in family.rules]
    formulas = [params.weights.treatment_model, params.weights.loss_model, params.dr.outcome_model, params.msm.formula]
    formulas += [params.weights.stop_model, params.weights.restart_model]
    return " ".join(
        map(str, [*rules, params.rules_apply_when, *formulas, params.data.entry, *params.data.exclude.values()])
    )


def _words_in_use(params: Params) -> list[str]:
    """The parser needs the table's columns, and these are wanted before there is a table."""
    text = _rules_and_formulas(params)
    return re.findall(r"[\w.]+", text) + re.findall("`([^`]+)`", text)


def _outcome_columns(params: Params) -> set[str]:
    named = {plain(name) for it in params.outcomes for name in (*it.event, *(it.competing or ()), it.at) if name}
    return named - set(map(plain, _words_in_use(params)))


def _without_other_outcomes(params: Params, source: Source) -> pd.DataFrame:
    """Their columns must not be described, or offered to a model, as covariates."""
    named = _outcome_columns(params) - set(map(plain, source.roles.values()))
    columns = [column for column in source.table if plain(column) in named and not params.records]
    return source.table.drop(columns=columns) if columns else source.table


def _warn_of_codes(params: Params, table: pd.DataFrame, columns: Iterable[str], section: str) -> None:
    """A code does harm only in a column that a rule or a model reads as numbers."""
    used = _rules_and_formulas(params)
    for name in columns:
        named = re.search(rf"(?<!\w)(?<!C\(){re.escape(name)}(?!\w)", used, re.IGNORECASE)
        if (
            named
            and name not in params.data.categorical
            and pd.api.types.is_numeric_dtype(column := unpacked(table[name]))
        ):
            warn_of_codes(column.astype(float).value_counts(), f"column '{name}'", section)


def _digest(table: pd.DataFrame) -> str:
    digest = hashlib.sha256(repr(list(table.columns)).encode())
    for rows in blocks(len(table), 4):
        digest.update(pd.util.hash_pandas_object(unpacked_table(table.iloc[rows]), index=False).to_numpy().tobytes())
    return digest.hexdigest()
