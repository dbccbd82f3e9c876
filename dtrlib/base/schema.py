"""The base of every section of a params file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from dtrlib.base.errors import suggest


class Section(BaseModel):
    """A frozen group of keys that refuses an unknown one and suggests the nearest."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            listing = f" The keys here are {', '.join(known)}."
            unknown = [
                f"unknown key '{key}'.{suggest(str(key), known) or listing}" for key in given if key not in known
            ]
            if unknown:
                raise ValueError(" ".join(unknown))
        return given


def as_list(given: Any) -> Any:
    """Lets a key that takes a list take a single item too."""
    return given if isinstance(given, list | tuple) else [given]
