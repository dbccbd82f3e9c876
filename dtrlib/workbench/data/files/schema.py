"""The keys that say how to read a file, which tables and records share."""

from typing import Annotated, Literal
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, StrictFloat

from dtrlib.base.errors import suggest
from dtrlib.base.schema import Section, as_list


def _time_zone(text: str) -> str:
    if text not in (known := available_timezones()):
        raise ValueError(f"must name a time zone such as Europe/Brussels or UTC, not '{text}'.{suggest(text, known)}")
    return text


TimeZone = Annotated[str, AfterValidator(_time_zone)]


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
