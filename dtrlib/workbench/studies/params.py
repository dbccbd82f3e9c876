"""The keys of a params file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, model_validator

from dtrlib.base.limits import MAX_HORIZON, MAX_SIMULATED_PEOPLE
from dtrlib.base.schema import Section, as_list
from dtrlib.workbench.data.endings import Endings
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.studies.statements import Manuscript

Learner = Literal["logistic", "gradient_boosting", "random_forest"]
Columns = Annotated[tuple[str, ...], BeforeValidator(as_list)]
Times = Annotated[tuple[StrictInt, ...], BeforeValidator(as_list)]
Thresholds = Annotated[tuple[StrictInt | StrictFloat | str, ...], BeforeValidator(as_list)]


class Labels(Section):
    """The words of the report. Write each as it would stand in the middle of a sentence."""

    treatment: str | None = Field(default=None, description="What is started, such as `dialysis`.")
    starting: str | None = Field(
        default=None,
        description="The phrase for beginning it, such as `undergoing surgery`. The default puts `starting` before "
        "`treatment`, unless that is an action such as `stopping screening`.",
    )
    event: str | None = Field(default=None, description="The outcome, such as `ICU death`.")
    competing: str | None = Field(default=None, description="The competing event, such as `ICU discharge`.")
    entry: str | None = Field(default=None, description="What marks time zero, such as `stage 2 AKI`.")
    person: str | None = Field(default=None, description="What an id stands for, such as `stay`.")
    people: str | None = Field(default=None, description="Its plural, where that is not `person` with an s.")
    period: str | None = Field(default=None, description="The unit of time, such as `day` or `12-hour period`.")
    periods: str | None = Field(default=None, description="Its plural, where that is not `period` with an s.")
    time_unit: Literal["hours", "days", "weeks", "months", "years"] | None = Field(
        default=None,
        description="Show time in `hours`, `days`, `weeks`, `months` or `years`. The default follows the period.",
    )
    per: Literal[100, 1000, 100000] | None = Field(
        default=None,
        description="Show the outcome's risks per `100`, `1000` or `100000`. The default is 1000 if under 1% have "
        "it, and 100000 if under 0.05% do.",
    )
    columns: dict[str, str] = Field(default_factory=dict, description="A name for each column or grid key.")


class Simulation(Section):
    """An invented cohort with acute kidney injury, in place of data."""

    people: StrictInt = Field(default=4769, ge=1, le=MAX_SIMULATED_PEOPLE, description="The number of stays.")
    seed: StrictInt | None = Field(default=None, ge=0, description="The cohort's own seed. The default is `seed`.")


class RegimeFamily(Section):
    """A rule, and the thresholds to try in it."""

    name: str = Field(description="The label, with `{key}` for each key of the grid.")
    description: str | None = Field(
        default=None, description="What the rule says, shown in place of the report's own words. It may hold `{key}`."
    )
    start_when: StrictBool | str = Field(
        default=False,
        description="The rule: an expression, `true` (at once) or `false` (never). Needed unless people are on "
        "treatment at entry.",
    )
    grid: dict[str, Thresholds] = Field(
        default_factory=dict, description="Values for each threshold. All are crossed, the first varying slowest."
    )
    grace: StrictInt = Field(
        default=0, ge=0, description="The window for the start is the period of meeting the rule and this many more."
    )
    timing: Literal["usual", "uniform"] = Field(
        default="usual",
        description="`usual` leaves the start to usual care until the window's last period. "
        "`uniform` spreads it evenly over the window.",
    )
    may_start_when: StrictBool | str = Field(
        default=False, description="Until `start_when` is met, usual care decides in each period in which this is true."
    )
    stop_when: StrictBool | str | None = Field(
        default=None,
        description="The rule for stopping, such as `periods_on >= 7`; `false` to stay on. Without it, usual care "
        "decides after the first start.",
    )
    may_stop_when: StrictBool | str = Field(
        default=False, description="Until `stop_when` is met, usual care decides in each period in which this is true."
    )
    stop_grace: StrictInt = Field(default=0, ge=0, description="As `grace`, for a stop. `timing` serves both windows.")
    restart: Literal["usual", "never", "rule"] = Field(
        default="usual",
        description="After the first stop: `usual` care decides, it `never` starts again, or each `rule` goes on.",
    )

    @property
    def rules(self) -> list[bool | str]:
        every = self.start_when, self.may_start_when, self.stop_when, self.may_stop_when
        return [rule for rule in every if rule is not None]


class Truncate(Section):
    """A cap on the weights."""

    percentile: float | None = Field(
        default=None, description="Cap at this percentile (50 to 100) of each regime's weights."
    )
    value: float | None = Field(default=None, description="Cap at this weight.")

    @model_validator(mode="before")
    @classmethod
    def _require_a_kind(cls, given: Any) -> Any:
        if isinstance(given, float) and 0.5 <= given < 1:
            return {"percentile": 100 * given}  # No weight is below 1, so this can only be a quantile.
        if isinstance(given, int | float):
            raise ValueError(f"say what {given} is: {{percentile: {given}}} or {{value: {given}}}.")
        return given


class WeightModels(Section):
    """The models behind the weights."""

    treatment_model: str = Field(description="A formula for the chance of starting. `time` is the period, from 0.")
    stop_model: str | None = Field(
        default=None, description="With `stop_when`, a formula for the chance of stopping. It may use `periods_on`."
    )
    restart_model: str | None = Field(
        default=None, description="A formula for the chance of starting again. The default is the treatment model's."
    )
    loss_model: str | None = Field(
        default=None, description="A formula for the chance of being lost. The default is `time`."
    )
    treatment_learner: Learner = Field(default="logistic", description="How the models of switches are fitted.")
    loss_learner: Learner = Field(default="logistic", description="How the loss model is fitted.")
    stabilize: StrictBool | str = Field(
        default=False,
        description="Stabilise the MSM's weights: `true`, or the numerator's formula in `time` and `msm.baseline`.",
    )
    truncate: Truncate | None = Field(default=None, description="A cap on the weights.")
    fitted_se: StrictBool = Field(
        default=False,
        description="Also give Aalen-Johansen errors that allow for these logistic models, in columns `fitted_*`.",
    )


class Msm(Section):
    """The marginal structural model."""

    formula: str = Field(
        default="regime * time", description="May use `regime`, `time`, the grid's keys and `baseline`."
    )
    baseline: Columns = Field(default=(), description="Columns that do not change within a person.")


class DoublyRobust(Section):
    """The doubly robust estimator, used when `estimators` or `cv.estimator` names `dr`."""

    outcome_model: str | None = Field(
        default=None,
        description="A formula of covariates, without the treatment. The default has the terms of the "
        " treatment, stop and restart models.",
    )
    learner: Learner = Field(default="logistic", description="How the outcome model is fitted.")
    times: Times | None = Field(
        default=None,
        description="Times to estimate besides the horizon. The default is all, but none with a learner or steps.",
    )
    bootstrap: StrictBool = Field(
        default=False, description="Let the bootstrap refit this estimator too. That is slow."
    )


class CrossValidating(Section):
    """Cross-validation of the choice of a regime."""

    folds: StrictInt | None = Field(default=None, description="The number of random folds. The default is 5.")
    fold_column: str | None = Field(
        default=None, description="A column that names each person's fold, in place of `folds`."
    )
    repeats: StrictInt = Field(default=1, ge=1, description="How many times to deal the random folds.")
    estimator: Literal["aj", "msm", "dr"] = Field(
        default="aj",
        description="The estimator that chooses and measures in each fold. With `dr`, that one also picks the best "
        "regime and gives the headline; otherwise Aalen-Johansen does.",
    )
    refit_weights: StrictBool = Field(
        default=False, description="Fit the weights' models to each training part. `dr` allows for that in any case."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fold_column and (self.folds is not None or self.repeats > 1):
            raise ValueError("`fold_column` fixes the folds, so it cannot go with `folds` or `repeats`. Remove one.")
        return self


class Bootstrapping(Section):
    """The person-level bootstrap."""

    replicates: StrictInt | None = Field(
        default=None, ge=0, description="The number of resamples. Absent or 0: no bootstrap."
    )


class Contrasts(Section):
    """The rows of `contrasts.csv`."""

    reference: Columns = Field(
        default=("observed",), description="The regime, or regimes, to compare each regime with."
    )
    times: Times | None = Field(default=None, description="The times to compare at. The default is all.")


class Primary(Section):
    """The contrast that was named in advance. It gives the headline, and the choice of a best regime comes second."""

    regime: str | None = Field(default=None, description="The regime. The default is the best of the others.")
    reference: str = Field(default="observed", description="What it is set against. `observed` is usual care.")


class Robustness(Section):
    """Sensitivity analyses."""

    truncation_percentiles: Annotated[tuple[float, ...], BeforeValidator(as_list)] = Field(
        default=(99.9, 99, 95),
        max_length=20,
        description="Repeat Aalen-Johansen with the weights capped at each of these.",
    )
    fixed_competing: StrictBool = Field(
        default=True, description="Repeat it with usual care's hazard of the competing event."
    )
    leave_out: StrictBool = Field(
        default=True, description="Repeat the best regime's estimate without each covariate of the treatment model."
    )


class SecondaryOutcome(Endings):
    """A further outcome or horizon under the same rules. It plays no part in choosing the best."""

    name: str = Field(min_length=1, description="What the report calls it.")
    horizon: StrictInt | None = Field(default=None, ge=1, le=MAX_HORIZON, description="The default is the study's.")
    negative_control: StrictBool = Field(
        default=False, description="No rule should change this outcome. The front page says so if one seems to."
    )


class Report(Section):
    """What may leave the hospital."""

    min_count: StrictInt = Field(default=0, ge=0, description="Hide counts of people from 1 to one less than this.")


class Params(Section):
    """One study."""

    title: str = Field(default="When should treatment start?", description="The report's title.")
    credit: str | None = Field(default=None, description="Whom the data come from. The report shows it.")
    labels: Labels = Field(default_factory=Labels, description="The words of the report.")
    data: Data = Field(default_factory=Data, description="A person-period table.")
    records: Records | None = Field(default=None, description="Timestamped records, in place of a table.")
    simulation: Simulation | None = Field(default=None, description="Simulated data, in place of files.")
    simulated: bool = Field(default=False, description="The files hold invented data, and the report says so.")
    horizon: StrictInt = Field(ge=1, le=MAX_HORIZON, description="The number of periods to follow people for.")
    trials: StrictInt | None = Field(
        default=None,
        ge=1,
        le=MAX_HORIZON,
        description="Sequential trials: one opens in each of a person's first so many periods, if they are eligible.",
    )
    best: Literal["lowest", "highest"] = Field(
        default="lowest", description="Which risk wins: `highest` for an event to be wished for, such as recovery."
    )
    outcomes: tuple[SecondaryOutcome, ...] = Field(default=(), max_length=20, description="Secondary outcomes.")
    cluster: str | None = Field(
        default=None,
        description="A column, such as the patient or hospital, whose values errors, folds and resamples keep whole.",
    )
    regimes: tuple[RegimeFamily, ...] = Field(min_length=1, description="The rules to compare.")
    primary: Primary | None = Field(default=None, description="The contrast that was named in advance.")
    rules_apply_when: str | None = Field(
        default=None,
        description="A condition, read at every step. Where it is false, usual care decides under every regime.",
    )
    weights: WeightModels = Field(description="The models behind the weights.")
    estimators: Annotated[tuple[Literal["aj", "msm", "direct", "dr"], ...], BeforeValidator(as_list)] = Field(
        default=("aj", "msm"),
        description="The estimators to run. `aj` always runs.",
    )
    msm: Msm = Field(default_factory=Msm, description="The marginal structural model.")
    dr: DoublyRobust = Field(default_factory=DoublyRobust, description="The doubly robust estimator.")
    strata: Columns | None = Field(
        default=None,
        description="Baseline columns to give results by. The default is those of `msm.baseline` with few values.",
    )
    subgroups: Columns = Field(
        default=(),
        description="Columns, or conditions such as `age >= 65`, to give the headline by, one at a time at time zero.",
    )
    cv: CrossValidating = Field(default_factory=CrossValidating, description="Cross-validation.")
    bootstrap: Bootstrapping = Field(default_factory=Bootstrapping, description="The bootstrap.")
    contrasts: Contrasts = Field(default_factory=Contrasts, description="Risk differences and ratios.")
    robustness: Robustness = Field(default_factory=Robustness, description="Sensitivity analyses.")
    report: Report = Field(default_factory=Report, description="Suppression of small counts.")
    manuscript: Manuscript = Field(default_factory=Manuscript, description="What only the authors know.")
    confidence_level: float = Field(default=0.95, ge=0.5, le=0.999, description="The level of every interval.")
    seed: StrictInt = Field(
        default=0, ge=0, lt=2**32, description="Fixes folds, resamples and all else that is random."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        table_keys = sorted(self.data.model_fields_set - {"missing", "categorical", "incomplete"})
        if (self.records or self.simulation) and table_keys:
            other = "records" if self.records else "simulation"
            raise ValueError(f"data.{table_keys[0]} describes a table, but `{other}` makes the table. Remove one.")
        if self.records and self.simulation and self.records.root:
            raise ValueError("records.root names files, but `simulation` invents the records. Remove one.")
        for family in self.regimes:
            if "start_when" not in family.model_fields_set and not self.on_treatment_at_entry:
                raise ValueError(f"the regime '{family.name}' has no start_when. Give a rule, true or false.")
        if self.trials and self.on_treatment_at_entry:
            raise ValueError("a trial opens only before treatment starts. Remove trials or on_treatment_at_entry.")
        if self.data.trial and not self.trials:
            raise ValueError("data.trial needs `trials`. Give the number with which the table was made.")
        if self.trials and self.simulation and not self.records:
            raise ValueError("trials needs data or records. Remove it, or write the table with `dtr prepare`.")
        if self.cv.estimator == "msm" and "msm" not in self.estimators:
            raise ValueError("cv.estimator is msm, so `estimators` must list msm.")
        if len({outcome.name for outcome in self.outcomes}) < len(self.outcomes):
            raise ValueError("two of the `outcomes` have the same name. Give each its own.")
        for outcome in self.outcomes:
            if outcome.at and not self.data.one_row:
                raise ValueError(f"the outcome '{outcome.name}' has `at`, which is for data.one_row. Use `event`.")
            if outcome.is_new and self.data.trial:
                raise ValueError(
                    f"the outcome '{outcome.name}' cannot be followed in trials that are stacked already. Start from "
                    "the data that they were made from."
                )
            if outcome.is_new and self.simulation and not self.records:
                raise ValueError(f"the simulation has no '{outcome.name}'. Its `event` can be competing or either.")
        if self.weights.fitted_se and {self.weights.treatment_learner, self.weights.loss_learner} != {"logistic"}:
            raise ValueError("weights.fitted_se needs logistic models. With a learner, use the bootstrap.")
        if self.lead == "dr" and "dr" not in self.estimators:
            vars(self)["estimators"] = (*self.estimators, "dr")
        return self

    @property
    def lead(self) -> str:
        """The estimator that picks the best regime and gives the headline."""
        return "dr" if self.cv.estimator == "dr" else "aj"

    @property
    def stops(self) -> bool:
        """Whether treatment is read as on and off."""
        return any(family.stop_when is not None for family in self.regimes)

    @property
    def on_treatment_at_entry(self) -> bool | str:
        return (self.records or self.data).on_treatment_at_entry

    @property
    def references(self) -> list[str]:
        """What the tables of contrasts compare with."""
        return list(dict.fromkeys([*self.contrasts.reference, *([self.primary.reference] if self.primary else [])]))
