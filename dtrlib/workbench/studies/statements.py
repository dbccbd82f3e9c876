"""The `manuscript` section of a params file."""

from pathlib import Path

from pydantic import Field

from dtrlib.base.schema import Section


class Manuscript(Section):
    """What only the authors know, as plain text. The report marks each key that is left empty as theirs to write."""

    protocol: Path | None = Field(
        default=None, description="The `protocol.json` of `dtr report --protocol`. The report lists what has changed."
    )
    background: str | None = Field(default=None, description="What is known, and what is not.")
    rationale: str | None = Field(
        default=None, description="Why these data can stand in for a trial, and which trials shaped the design."
    )
    setting: str | None = Field(
        default=None, description="Where, when and why the data were collected, and how they were linked."
    )
    eligibility: str | None = Field(
        default=None, description="Who was let into the data, before any criterion in these params."
    )
    measurement: str | None = Field(
        default=None, description="How the treatment, the outcomes and the covariates came to be recorded."
    )
    confounders: str | None = Field(
        default=None,
        description="Why these covariates were chosen, and what else may prompt or prevent a start or a stop.",
    )
    interpretation: str | None = Field(default=None, description="What the results mean, beside other evidence.")
    limitations: str | None = Field(default=None, description="The weaknesses that the data cannot show.")
    ethics: str | None = Field(default=None, description="Who approved or waived the study, and under what number.")
    registration: str | None = Field(default=None, description="Where and when it was registered, or that it was not.")
    sharing: str | None = Field(default=None, description="How others can get the data and the code, if they can.")
    funding: str | None = Field(default=None, description="Who paid, and what say they had.")
    conflicts: str | None = Field(default=None, description="Each author's competing interests.")
