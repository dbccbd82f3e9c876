"""Put results in place all at once, and never at the cost of someone else's files."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from dtrlib.base.errors import InputError

LEDGER = ".dtr-files.json"
"""Lists the files of a folder that dtr wrote, and so may replace."""


@contextmanager
def publishing(out: Path) -> Iterator[Path]:
    """Yield an empty folder whose files replace our earlier ones in `out` if the block succeeds.

    The folder lies beside `out`, or inside it when nothing can be moved in from there: a home folder, a mount point.
    """
    out = out.resolve()
    check_folder(out)
    out.parent.mkdir(parents=True, exist_ok=True)
    beside = os.access(out.parent, os.W_OK) and not os.path.ismount(out)
    near = out.parent if beside else out
    with _scratch(near) as staging, _scratch(near) as attic:
        yield staging
        new, old = files_in(staging), our_files(out)
        _refuse_clashes(out, new, old)
        record(staging, new)
        if (out / LEDGER).exists():
            old.add(Path(LEDGER))
        _swap(out, staging, attic, new=[Path(LEDGER), *sorted(new)], old=sorted(old))


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Yield a path of the same name to write to. It replaces `path` if the block succeeds."""
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Name a file instead.")
    check_folder(path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    with _scratch(path.parent) as staging:
        yield staging / path.name
        (staging / path.name).replace(path)


def check_folder(out: Path) -> None:
    """Refuse a folder that cannot be written to or made."""
    out = out.resolve()
    nearest = next(folder for folder in (out, *out.parents) if os.path.lexists(folder))
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {out}: {nearest} is a file. Choose another folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {out}: {nearest} is read-only. Choose another folder.")


def files_in(folder: Path) -> set[Path]:
    """The files under a folder, relative to it, without the ledger."""
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()} - {Path(LEDGER)}


def our_files(out: Path) -> set[Path]:
    """The files that the ledger lists and that are still in the folder."""
    out = out.resolve()
    try:
        listed = [out / name for name in json.loads((out / LEDGER).read_bytes())]
    except FileNotFoundError:
        return set()
    except (ValueError, TypeError):
        raise InputError(f"{out / LEDGER} is damaged. Delete it and the earlier results, then try again.") from None
    # A link, or a name that leads out of the folder, is not something that we wrote.
    return {
        path.relative_to(out) for path in listed if path.resolve() == path and out in path.parents and path.is_file()
    }


def record(folder: Path, files: Iterable[Path]) -> None:
    """Write the ledger of a folder."""
    (folder / LEDGER).write_text(json.dumps(sorted(file.as_posix() for file in files), indent=1), encoding="utf-8")


@contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    with TemporaryDirectory(prefix=".dtr-", dir=parent) as name:
        yield Path(name)


def _refuse_clashes(out: Path, new: set[Path], old: set[Path]) -> None:
    folders = {folder for file in new for folder in file.parents}
    links = {folder for folder in folders if (out / folder).is_symlink()}
    needed = new | {folder for folder in folders if not (out / folder).is_dir()}
    if clashes := sorted(links | {path for path in needed - old if os.path.lexists(out / path)}):
        names = ", ".join(path.as_posix() for path in clashes)
        raise InputError(f"{out} holds {names}, which dtr did not write. Move that away or choose another folder.")


def _swap(out: Path, staging: Path, attic: Path, *, new: list[Path], old: list[Path]) -> None:
    """Exchange the files by renaming, which needs no room on the disk, and undo it all on any failure."""
    moves = [(out / file, attic / file) for file in old] + [(staging / file, out / file) for file in new]
    try:
        with ExitStack() as undo:
            for source, target in moves:
                undo.callback(_move_back, source, target)  # First, because Ctrl-C can come between the two lines.
                _move(source, target)
            undo.pop_all()
    finally:
        for folder in sorted({folder for file in old + new for folder in file.parents[:-1]}, reverse=True):
            with suppress(OSError):
                (out / folder).rmdir()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def _move_back(source: Path, target: Path) -> None:
    if not source.exists():
        _move(target, source)
