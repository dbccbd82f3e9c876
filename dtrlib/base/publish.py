"""Put results in place all at once, and never at the cost of someone else's files."""

import errno
import json
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dtrlib.base.errors import BuildError, InputError

LEDGER = ".dtr-files.json"
"""Lists the files of a folder that dtr wrote, and so may replace."""
ATTIC = ".dtr-earlier"
"""Holds the earlier files while they are exchanged. Only one run can make it, also on a network drive."""

_SCRATCH = ".dtr-work-"
_FULL = (errno.ENOSPC, errno.EDQUOT)
_WINDOWS = os.name == "nt"
_PATIENCE = 30.0
"""Seconds to wait for another run's exchange, which takes a moment."""


@contextmanager
def publishing(out: Path) -> Iterator[Path]:
    """Yield an empty folder whose files replace our earlier ones in `out` if the block succeeds.

    The folder lies beside `out`, or inside it when nothing can be moved in from there: a home folder, a mount point.
    On Windows it lies inside too, because a file keeps the permissions of the folder in which it was made.
    """
    out = out.resolve()
    check_folder(out)
    out.parent.mkdir(parents=True, exist_ok=True)
    inside = out.exists() and (_WINDOWS or os.path.ismount(out) or not _is_writable(out.parent))
    with _scratch(out if inside else out.parent) as staging:
        yield staging
        record(staging, new := files_in(staging))
        with _taking_turns(out) as attic:
            old = our_files(out)
            _refuse_clashes(out, new, old)
            if (out / LEDGER).exists():
                old.add(Path(LEDGER))
            _swap(out, staging, attic, new=[Path(LEDGER), *sorted(new)], old=sorted(old))


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Yield a path of the same name to write to. It replaces `path` if the block succeeds."""
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Name a file instead.")
    _check_writable(path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    with _scratch(path.parent) as staging:
        yield staging / path.name
        with _explaining_refusal(path):
            (staging / path.name).replace(path)


def write_together(folder: Path, texts: Mapping[Path, str]) -> None:
    """Write these files of a folder. If they do not all fit, none is changed and nothing is added."""
    new = [file for file in texts if not os.path.lexists(file)]
    made = {parent for file in new for parent in file.resolve().parents if not parent.exists()}

    def stage(file: Path, stack: ExitStack) -> None:
        stack.enter_context(replacing_file(file)).write_text(texts[file], encoding="utf-8", newline="\n")

    try:
        # Earlier files are replaced last and in order, by renaming, which needs no room.
        with ExitStack() as replacing, ExitStack() as undo:
            for file in reversed([file for file in texts if file not in new]):
                stage(file, replacing)
            for path in [*sorted(made), *new]:
                undo.callback(_remove, path)
            for file in new:
                with ExitStack() as adding:
                    stage(file, adding)
            undo.pop_all()
    except (BuildError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _FULL:
            raise
        raise BuildError(f"The disk of {folder} is full, so nothing was written. Make room and try again.") from None


def _remove(path: Path) -> None:
    with suppress(OSError):
        (path.rmdir if path.is_dir() else path.unlink)()


def check_folder(out: Path) -> None:
    """Refuse a folder that cannot be written to or made, or whose earlier results could not be replaced."""
    out = out.resolve()
    _check_writable(out)
    if (out / ATTIC).exists():
        with _taking_turns(out):
            pass
    for file in our_files(out) if _WINDOWS else ():
        with _explaining_refusal(out / file), suppress(FileNotFoundError):
            (out / file).open("r+b").close()


def is_ours_or_empty(out: Path) -> bool:
    """Whether a folder holds results, or nothing but what another run is working on."""
    names = [path.name for path in out.iterdir()] if out.exists() else []
    return LEDGER in names or ATTIC in names or all(name.startswith(_SCRATCH) for name in names)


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
    # Not tempfile's. On Windows that retries without end where it may not write, and shuts out all but the owner.
    folder = parent / f"{_SCRATCH}{secrets.token_hex(4)}"
    try:
        folder.mkdir(0o777 if _WINDOWS else 0o700)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        if error.errno not in _FULL:
            raise
        raise BuildError(
            f"A disk filled up while writing to {parent}. Earlier results are unchanged. Make room there and in the "
            "folder for temporary files, or choose another folder."
        ) from None


def _check_writable(out: Path) -> None:
    nearest = next(folder for folder in (out, *out.parents) if os.path.lexists(folder))
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {out}: {nearest} is a file. Choose another folder.")
    if not _is_writable(nearest):
        raise InputError(f"Cannot write into {out}: {nearest} is read-only. Choose another folder.")


def _is_writable(folder: Path) -> bool:
    """Only trying tells: on Windows, `os.access` calls every folder writable."""
    try:
        with _scratch(folder):
            return True
    except OSError:
        return False


@contextmanager
def _taking_turns(out: Path) -> Iterator[Path]:
    """Yield the attic, once no other run has it."""
    attic, deadline = out / ATTIC, time.monotonic() + _PATIENCE
    out.mkdir(exist_ok=True)
    while True:
        with suppress(FileExistsError):
            attic.mkdir()
            break
        if time.monotonic() >= deadline:
            raise InputError(
                f"Another run is putting its results in {out}, or was killed while it did, and then they are "
                f"incomplete. If none is running, delete {attic}, which holds earlier files, and run again."
            )
        time.sleep(0.05)
    try:
        yield attic
    except BaseException:
        # Files that could not be put back are the only copies.
        if not files_in(attic):
            shutil.rmtree(attic)
        raise
    shutil.rmtree(attic)


@contextmanager
def _explaining_refusal(file: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise InputError(
            f"Cannot replace {file}: it is open in another program, such as Excel, or is read-only. Close it and try "
            "again, or choose another place."
        ) from None


def _refuse_clashes(out: Path, new: set[Path], old: set[Path]) -> None:
    folders = {folder for file in new for folder in file.parents}
    links = {folder for folder in folders if (out / folder).is_symlink()}
    needed = new | {folder for folder in folders if not (out / folder).is_dir()}
    if clashes := sorted(links | {path for path in needed - old if os.path.lexists(out / path)}):
        names = ", ".join(path.as_posix() for path in clashes)
        raise InputError(f"{out} holds {names}, which dtr did not write. Move that away or choose another folder.")


def _swap(out: Path, staging: Path, attic: Path, *, new: list[Path], old: list[Path]) -> None:
    """Exchange the files by renaming, which needs no room on the disk, and undo it all on any failure."""
    moves = [(file, out, attic) for file in old] + [(file, staging, out) for file in new]
    try:
        with ExitStack() as undo:
            for file, source, target in moves:
                undo.callback(_move_back, source / file, target / file)  # First, as Ctrl-C can come at any moment.
                with _explaining_refusal(out / file):
                    _move(source / file, target / file)
            undo.pop_all()
    finally:
        for folder in sorted({folder for file in old + new for folder in file.parents[:-1]}, reverse=True):
            with suppress(OSError):
                (out / folder).rmdir()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def _move_back(source: Path, target: Path) -> None:
    if source.exists():
        target.unlink(missing_ok=True)  # Where renaming is refused, `shutil.move` leaves a copy.
    else:
        _move(target, source)
