"""The record of a plan: its params and data under one hash, and what has changed since."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Self

from dtrlib.base.errors import InputError
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import portable

FILE = "protocol.json"
_FORMAT = 1


class Change(NamedTuple):
    key: str
    planned: Any
    used: Any


@dataclass(frozen=True)
class Protocol:
    params: dict[str, Any]
    """With every default, since a later release may have others."""
    data_sha256: str
    dtrlib: str

    @classmethod
    def of(cls, params: Params, folder: Path, data_sha256: str) -> Self:
        return cls(_plain(params, folder), data_sha256, version("dtrlib"))

    @classmethod
    def named_in(cls, params: Params) -> Self | None:
        if not (file := params.manuscript.protocol):
            return None
        advice = f"Name the {FILE} that `dtr report --protocol` wrote."
        try:
            content = json.loads(file.read_bytes())
        except OSError as error:
            raise InputError(f"manuscript.protocol: cannot read {file}: {error.strerror}. {advice}") from None
        except ValueError:
            content = None
        match content:
            case {"protocol_format": int(number)} if number > _FORMAT:
                raise InputError(f"manuscript.protocol: {file} comes from a later dtrlib. Upgrade to read it.")
            case {"protocol_format": 1, "params": dict(planned), "data_sha256": str(data), "dtrlib": str(release)}:
                return cls(planned, data, release)
        raise InputError(f"manuscript.protocol: {file} is not a protocol. {advice}")

    @property
    def sha256(self) -> str:
        """Of the file as it was written, even if a mail program has since changed its line endings."""
        return sha256(self.to_bytes()).hexdigest()

    def to_bytes(self) -> bytes:
        return f"{json.dumps({'protocol_format': _FORMAT, **vars(self)}, indent=2, ensure_ascii=False)}\n".encode()

    def changes(self, params: Params, folder: Path) -> list[Change]:
        """The keys that differ. One that the protocol does not have counts only if the params set it."""
        planned, used = dict(leaves(self.params)), dict(leaves(_plain(params, folder)))
        written = dict(leaves(_plain(params, folder, defaults=False)))
        return [
            Change(key, planned.get(key), used.get(key))
            for key in used | planned
            if _as_list(planned.get(key)) != _as_list(used.get(key)) and (key in planned or key in written)
        ]


def leaves(value: Any, *path: str) -> Iterator[tuple[str, Any]]:
    """Each value in plain params, under its dotted key."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(item, *path, str(key))
    else:
        yield ".".join(path), value


def _as_list(value: Any) -> list[Any]:
    """A later release may let a key take several values where it took one."""
    return value if isinstance(value, list) else [value]


def _plain(params: Params, folder: Path, *, defaults: bool = True) -> dict[str, Any]:
    content = portable(params, folder, defaults=defaults)
    content.get("manuscript", {}).pop("protocol", None)
    return content
