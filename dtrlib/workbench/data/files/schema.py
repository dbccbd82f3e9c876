"""The keys that say how to read a file, which tables and records share."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictFloat

from dtrlib.base.schema import Section, as_list


class Reading(Section):
    """What a file may leave unclear."""

    encoding: str | None = Field(
        default=None, description="The file's text encoding, such as `cp1251`, where it is unclear."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The file's decimal mark, where it is unclear.")
    sheet: str | None = Field(default=None, description="The name of the sheet, where several hold a table.")
    value_labels: bool = Field(
        default=True,
        description="Read a Stata or SPSS column in which every code has a label as levels. `false` keeps codes.",
    )
    missing_codes: dict[str, Annotated[list[StrictFloat | str], BeforeValidator(as_list)]] = Field(
        default={}, description="For each column, the numbers, words or dates that stand for no value: `{ph: [999]}`."
    )
    recode: dict[str, dict[str, str]] = Field(
        default={}, description="For each column, what some texts count as: `{troponin: {'<0.5': 0.25}}`."
    )
