"""The conditions and arithmetic on variables, parsed and checked before any file is read."""

from collections.abc import Iterable, Mapping

from dtrlib.base.errors import InputError, Problems
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.missing import Fill
from dtrlib.workbench.data.durations import seconds
from dtrlib.workbench.data.records.drift import thresholds
from dtrlib.workbench.data.records.query import under
from dtrlib.workbench.data.records.schema import ADMISSION_YEAR, Records
from dtrlib.workbench.data.records.variable_schema import Variable
from dtrlib.workbench.data.timeline.eligibility import Condition


class Definitions:
    """A variable may use only those above it, so no definition can be circular."""

    def __init__(self, records: Records, policies: Mapping[str, Fill] | None = None) -> None:
        self.variables, self.values_first = records.variables, records.values_at_start == "before"
        self.treatment = records.treatment
        self.formulas: dict[str, Expression] = {}
        """The expression under each variable's `ever`, `compute` or `weight`."""
        self.estimates: dict[str, dict[str, Expression]] = {}
        """The `age`, `female` and `unless` of each `baseline`. They are read at admission, and so never change."""
        self.thresholds: dict[str, set[float]] = {}
        """For each variable that drifts, the numbers that `entry` or an `ever` compares it with."""
        self.entry: Condition | None = None
        self.exclusions: dict[str, Condition] = {}
        known = [ADMISSION_YEAR] if records.stays.start else []
        problems = Problems()
        for name, variable in self.variables.items():
            with problems.collect(), under(f"variables.{name}"):
                self._define(name, variable, known)
            known.append(name)

        def read(text: str) -> Condition:
            return Condition(
                Expression(text, known, {"time"}.difference(known)), seconds(records.period), policies or {}
            )

        if records.entry:
            with problems.collect(), under("entry"):
                self.entry = read(records.entry)
                self._watch_drift(self.entry.expression)
        for label, condition in records.exclude.items():
            with problems.collect(), under(f"exclude.{label}"):
                self.exclusions[label] = read(condition)
        problems.raise_any()

    def inputs(self, names: Iterable[str]) -> dict[str, Variable]:
        """These variables and all that they are computed from."""
        found = set(names)
        for name in reversed(self.formulas):
            if name in found:
                found.update(self.formulas[name].columns)
        return {name: variable for name, variable in self.variables.items() if name in found}

    def _define(self, name: str, variable: Variable, known: list[str]) -> None:
        if variable.baseline:
            texts = variable.baseline.model_dump(exclude={"earlier"}, exclude_none=True)
            self.estimates[name] = {key: Expression(text, known) for key, text in texts.items()}
        if not (text := variable.compute or variable.ever or variable.weight):
            return
        formula = self.formulas[name] = Expression(text, known)
        if variable.ever and formula.looks_back:
            raise InputError(f"'{text}' counts periods, and there are none to count here. Use a variable's window.")
        if variable.ever:
            self._watch_drift(formula)
        held = [other for other, it in self.inputs(formula.columns).items() if it.at_entry]
        if held and not variable.compute:
            raise InputError(f"it looks back to before time zero, when '{held[0]}' (at_entry) is not yet known.")

    def _watch_drift(self, condition: Expression) -> None:
        inputs = self.inputs(condition.columns)
        drifting = [name for name, variable in inputs.items() if variable.drifts]
        for formula in (condition, *(self.formulas[name] for name in inputs if name in self.formulas)):
            for name, number in thresholds(formula, drifting):
                self.thresholds.setdefault(name, set()).add(number)
