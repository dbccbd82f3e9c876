"""The file that leaves a hospital. It holds nothing that is not declared here."""

import json
import re
from collections.abc import Sized
from hashlib import sha256
from pathlib import Path
from typing import Any, Final, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from dtrlib.base.errors import InputError
from dtrlib.base.results import OBSERVED
from dtrlib.base.schema import Section
from dtrlib.estimators.estimate import Estimate

FORMAT: Final = 1
FEWEST = 10
"""The lowest `min_count` of an export."""
_LIST_OF_NUMBERS = re.compile(r"\[\n\s*((?:(?:-?[\d.]+(?:e[-+]?\d+)?|null),?\n\s*)+)\]")


class Period(Section):
    """As much as the params say of its length."""

    days: float | None
    label: str | None
    length: float | None


class Outcome(Section):
    event: str | None
    """Its name, where the params or the column's name give one."""
    competing: str | None
    has_competing: bool
    best: Literal["lowest", "highest"]


class Question(Section):
    """What every site must share."""

    regimes: dict[str, dict[str, Any]]
    """By name, the keys of each and its `thresholds`."""
    horizon: int = Field(ge=1)
    period: Period
    outcome: Outcome
    primary: dict[str, str] | None
    trials: int | None


class Risks(Section):
    """Of one outcome at one time, under each regime and last under usual care. `null` is no estimate."""

    estimator: Literal["aj", "dr"]
    outcome: Literal["event", "competing"]
    time: int
    values: list[float | None]
    covariance: list[list[float]]
    """Its lower triangle, row by row."""


class Export(Section):
    export_format: Literal[1]
    dtrlib: str
    site: str | None
    title: str
    credit: str | None
    simulated: bool
    protocol_sha256: str
    cohort_sha256: str
    """Tells a site that is given twice."""
    min_count: int = Field(ge=FEWEST)
    people: int = Field(ge=FEWEST)
    """With sequential trials, person-trials."""
    clusters: float | None
    question: Question
    settings: dict[str, str]
    """Columns, eligibility and models, in which sites may differ."""
    labels: dict[str, Any]
    lead: Literal["aj", "dr"]
    confidence_level: float = Field(gt=0, lt=1)
    characteristics: dict[str, str]
    flags: list[str]
    thin_support: dict[str, str]
    treated: dict[str, list[float | None]]
    """At the horizon, by regime: the share who started, and with stops the mean periods on treatment."""
    allowances: dict[str, dict[str, list[float]]]
    """By estimator, the variance that choosing adds for `heavy_weights`, and for a regime with `no_events`."""
    risks: list[Risks]

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.question.regimes, OBSERVED)

    def estimate(self, risks: Risks) -> Estimate:
        covariance = np.zeros((len(self.names),) * 2)
        covariance[np.tril_indices(len(covariance))] = np.concatenate(risks.covariance)
        covariance += np.tril(covariance, -1).T
        return Estimate(self.names, np.array(risks.values, dtype=float), covariance, clusters=self.clusters or np.inf)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        size = len(self.names)
        lists: list[Sized] = [
            *self.treated.values(),
            *(it for each in self.allowances.values() for it in each.values()),
        ]
        if any(len(each) != size for each in (*lists, *(it.values for it in self.risks))) or any(
            list(map(len, it.covariance)) != list(range(1, size + 1)) for it in self.risks
        ):
            raise ValueError("a list does not have a value for each regime")
        return self

    def to_text(self) -> str:
        """JSON, with a row of numbers to a line."""
        text = json.dumps(self.model_dump() | {"checksum": self._checksum}, indent=2, ensure_ascii=False)
        return _LIST_OF_NUMBERS.sub(lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"

    @classmethod
    def read(cls, file: Path) -> Self:
        advice = "Ask the site for the file that `dtr export` wrote."
        try:
            content = json.loads(file.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}.") from None
        except (ValueError, RecursionError):
            raise InputError(f"{file} is damaged, or is no export: it is not whole JSON. {advice}") from None
        match content:
            case {"export_format": int(number)} if number > FORMAT:
                raise InputError(f"{file} comes from a later dtrlib. Upgrade to read it.")
            case {"export_format": _, "checksum": checksum, **rest}:
                try:
                    export = cls.model_validate(rest | {"export_format": content["export_format"]})
                except ValidationError as error:
                    first = error.errors()[0]
                    where = ".".join(map(str, first["loc"])) or "its content"
                    raise InputError(f"{file} is damaged at {where} ({first['msg']}). {advice}") from None
                if export._checksum != checksum:
                    raise InputError(f"{file} is damaged: its numbers do not match its checksum. {advice}")
                return export
        raise InputError(f"{file} is damaged, or is no export: it lacks export_format or checksum. {advice}")

    @property
    def _checksum(self) -> str:
        """Of what is pooled, so that a privacy officer may still strike out a characteristic or a setting."""
        pooled = self.model_dump(include={"people", "clusters", "question", "lead", "treated", "allowances", "risks"})
        return sha256(json.dumps(pooled, sort_keys=True).encode()).hexdigest()
