"""What the machine has to spare, so that work which cannot fit is refused before it starts."""

import errno
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from dtrlib.base.errors import InputError

_OUT_OF_MEMORY = ("failed to map segment", "can't start new thread", "Failed to launch worker thread", "bad_alloc")
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# For each version of control groups: the folder, the limit, the use, and the part of that which is idle cache.
_VERSIONS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_memory() -> int:
    """The bytes that this process can still take, within the limits of a container, a cluster's job or `ulimit`."""
    return max(0, min(psutil.virtual_memory().available, *_room_in_groups(), *_room_in_address_space(), sys.maxsize))


def require_memory(needed: float, advice: str) -> None:
    """Refuse work that needs this many more bytes than the process has taken so far, unless they are there."""
    if needed > (free := available_memory()):
        raise InputError(f"This needs about {in_bytes(needed)} of memory, but {in_bytes(free)} is free. {advice}")


def require_disk(needed: float, folder: Path, advice: str) -> None:
    """Refuse to start on files of this many bytes where they would not fit. The folder need not exist yet."""
    folder = folder.resolve()
    free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    if needed > free:
        raise InputError(f"{folder} needs about {in_bytes(needed)}, but its disk has {in_bytes(free)} free. {advice}")


def is_out_of_memory(error: BaseException) -> bool:
    """Each library has its own way to say so."""
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryException":
        return True
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    return not isinstance(error, InputError) and any(words in str(error) for words in _OUT_OF_MEMORY)


def in_bytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.{int(size < 1e7)}f} MB"


def _room_in_groups() -> Iterator[int]:
    """psutil sees the host's memory, but Docker and Slurm end a process at the limit of its control groups."""
    lines = _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else []
    for _, controller, name in (line.split(":", 2) for line in lines):
        if controller not in _VERSIONS:
            continue
        top, limit, used, cache = _VERSIONS[controller]
        own = Path(name.lstrip("/"))
        for group in (_GROUPS / top / path for path in (own, *own.parents)):
            with suppress(OSError, ValueError):  # The group is hidden from a container, or its limit is "max".
                statistics = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
                taken = int((group / used).read_text()) - int(statistics.get(cache, 0))
                yield int((group / limit).read_text()) - taken


def _room_in_address_space() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms
