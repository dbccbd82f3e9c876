"""SOFA, KDIGO and the P/F ratio have fixed units. Checks that their sources can be in them."""

import warnings
from dataclasses import dataclass

import numpy as np

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.records.scan import Rows
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.source_schema import Source


@dataclass(frozen=True)
class Unit:
    name: str
    conversion: str
    """From the unit that is most often found in its place."""
    usual: tuple[float, float]
    """No cohort has more than `share` of its positive values outside these."""
    highest: float = np.inf
    """No patient has more."""
    share: float = 0.5


_BY_WEIGHT = "divide mcg/min by the weight"
UNITS = {
    "fio2": Unit("a fraction", "divide a percentage by 100", (0.15, 1), 1),
    "pao2": Unit("mmHg", "multiply kPa by 7.5", (30, 800)),
    "map": Unit("mmHg", "multiply kPa by 7.5", (25, 250)),
    "platelets": Unit("10^9/L", "divide a count per µL by 1000", (2, 5000), 5000),
    # In liver failure the median in mg/dL is like that of other patients in µmol/L, so only the lowest values tell.
    "bilirubin": Unit("mg/dL", "divide µmol/L by 17.1", (0, 3), 100, share=0.9),
    "creatinine": Unit("mg/dL", "divide µmol/L by 88.4", (0.2, 20), 50),
    "urine": Unit("mL", "multiply litres by 1000", (4, np.inf), share=0.9),
    **dict.fromkeys(("epinephrine", "norepinephrine"), Unit("mcg/kg/min", _BY_WEIGHT, (0, 2))),
    **dict.fromkeys(("dopamine", "dobutamine"), Unit("mcg/kg/min", _BY_WEIGHT, (0, 50))),
}


def fixed_unit(source: str, records: Records) -> Unit | None:
    for variable in records.variables.values():
        if variable.sofa and source in UNITS and source in records.read_by(variable):
            return UNITS[source]
        if source == variable.fio2:
            return UNITS["fio2"]
        if source == variable.source and (variable.kdigo or variable.fio2):
            return UNITS[variable.kdigo or "pao2"]
    return None


class UnitCheck:
    """Counts one part's values before its `range` drops any, which would hide another unit."""

    def __init__(self, name: str, spec: Source, unit: Unit) -> None:
        self._name, self._spec, self.unit = name, spec, unit
        self._positive = self._unusual = self._impossible = 0
        self._example = ""

    def add(self, rows: Rows, values: Floats, among: Bools) -> None:
        positive = among & (values > 0)
        unusual = positive & ((values < self.unit.usual[0]) | (values > self.unit.usual[1]))
        self._positive += int(positive.sum())
        self._unusual += int(unusual.sum())
        self._impossible += int((positive & (values > self.unit.highest)).sum())
        if not self._example and unusual.any():
            self._example = rows.example(unusual, "{column} gives {value:g}.", column=self._spec.value)

    def settle(self) -> None:
        unit, key = self.unit, f"records.sources.{self._name}"
        if self._unusual <= unit.share * self._positive:
            return
        message = (
            f"The unit of {key} must be {unit.name}, and most of its values in {self._spec.file} are implausible in "
            f"that. Convert them with its value or units: {unit.conversion}."
        )
        if 2 * self._impossible > self._positive:
            raise InputError(f"{self._example} {message}")
        if not self._spec.range:
            raise InputError(f"{self._example} {message} If the unit is right, give {key}.range.")
        warnings.warn(message, AnalysisWarning, stacklevel=2)
