"""What counts as the event and what competes with it, for an outcome other than the study's own."""

from collections.abc import Callable, Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field

from dtrlib.base.errors import InputError
from dtrlib.base.schema import Section, as_list

Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]

_ROLES = {"competing": ("competing",), "either": ("event", "competing")}


class Endings(Section):
    """The keys of a secondary outcome that the readers of tables and records need."""

    event: Names = Field(
        default=(),
        description="`competing`, `either` for a composite of the two, a column of flags, a code of `data.outcome` or "
        "a source of `records`. Of a list, the first to happen counts. The default is the study's event.",
    )
    at: str | None = Field(
        default=None,
        description="For `data.one_row`: the column with its time or date. That is empty if it never happened, unless "
        "`event` names its flag.",
    )
    competing: Names | None = Field(
        default=None,
        description="What competes with it, named like `event`; `[]` for nothing. The default is the study's event "
        "and competing event.",
    )

    @property
    def is_new(self) -> bool:
        """Whether people may be at risk of it for another time than of the study's event."""
        return bool(self.at) or self.competing is not None or self.event not in ((), ("competing",), ("either",))

    def resolve(self, roles: Mapping[str, str], find: Callable[[str], str]) -> tuple[list[str], list[str]]:
        """The columns or sources of the event, and of what competes. `roles` are the study's; `find` knows the rest."""

        def found(names: tuple[str, ...]) -> list[str]:
            each = []
            for name in names:
                if name in _ROLES and "competing" not in roles:
                    raise InputError(f"'{name}' needs a competing event, and the study has none.")
                each += [roles[role] for role in _ROLES[name]] if name in _ROLES else [find(name)]
            return list(dict.fromkeys(each))

        event = found(self.event) if self.event or self.at else [roles["event"]]
        if self.competing is None:
            return event, [roles[role] for role in _ROLES["either"] if role in roles and roles[role] not in event]
        competing = found(self.competing)
        if both := [name for name in competing if name in event]:
            raise InputError(f"'{both[0]}' is under both `event` and `competing`. Keep one.")
        return event, competing
