"""Install dtrlib in this folder and work on it, with nothing but Python: `python tasks.py --help`."""

from __future__ import annotations  # So that an old Python gets as far as the message.

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
_WHOLE_SUITE = ["--numprocesses", "2", "--dist", "loadfile"]


class Environment:
    """A Python environment, named from this folder."""

    def __init__(self, name: str) -> None:
        self.folder = ROOT / name
        self.scripts = self.folder / ("Scripts" if os.name == "nt" else "bin")

    def create(self) -> None:
        run(sys.executable, "-m", "venv", "--clear", self.folder)

    def run(self, program: str, *arguments: str | Path, cwd: Path | None = ROOT) -> None:
        run(self.scripts / program, *arguments, cwd=cwd)


def run(*command: str | Path, cwd: Path | None = ROOT) -> None:
    print(Path(command[0]).name, *command[1:], flush=True)
    if status := subprocess.run(command, cwd=cwd, check=False).returncode:
        sys.exit(status)


def is_our_conda() -> bool:
    """Whether this Python is conda's, and has this folder installed with the tools to test it."""
    if not (Path(sys.prefix) / "conda-meta").is_dir():
        return False
    asked = [sys.executable, "-I", "-c", "import dtrlib, importlinter, pytest; print(dtrlib.__path__[0])"]
    found = subprocess.run(asked, capture_output=True, text=True, check=False).stdout.strip()
    return Path(found).resolve() == ROOT / "dtrlib" if found else False


def installed() -> Environment:
    """The environment of environment.yml, if that is active. Otherwise `.venv` with the pinned versions, up to date."""
    if is_our_conda():
        return Environment(sys.prefix)
    pinned = Environment(".venv")
    stamp = pinned.folder / "installed"
    changed = max((ROOT / name).stat().st_mtime for name in ("pyproject.toml", "requirements.txt"))
    if not stamp.exists() or stamp.stat().st_mtime < changed:
        run(sys.executable, "-m", "venv", pinned.folder)
        pinned.run("pip", "install", "--quiet", "--requirement", "requirements.txt")
        pinned.run("pip", "install", "--quiet", "--no-deps", "--editable", ".")
        stamp.touch()
    return pinned


def lowest_versions() -> list[str]:
    """Each lower bound in pyproject.toml, as an exact requirement."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [each for extra in project["optional-dependencies"].values() for each in extra]
    return [each.replace(">=", "==") for each in project["dependencies"] + extras]


def report(arguments: list[str]) -> None:
    """Build a report in _site. Takes the arguments of `dtr report`; by default, the example study."""
    example = [] if arguments and not arguments[0].startswith("-") else [str(ROOT / "params" / "aki.yml")]
    installed().run("dtr", "report", *example, *arguments, cwd=None)


def test(arguments: list[str]) -> None:
    """Run the linters, the type checker and the tests. Takes the arguments of pytest."""
    pinned = installed()
    pinned.run("ruff", "check", ".")
    pinned.run("ruff", "format", "--check", ".")
    pinned.run("lint-imports", "--no-logo")
    pinned.run("mypy")
    pinned.run("pytest", *(arguments or _WHOLE_SUITE))


def quick(arguments: list[str]) -> None:
    """Run the method's own tests, but for the slow ones, in about a minute. Takes further arguments of pytest."""
    installed().run("pytest", *_WHOLE_SUITE, "-m", "method and not slow", *arguments)


def quarto(arguments: list[str]) -> None:
    """Run the tests that need Quarto, and fail if it does not start. Takes further arguments of pytest."""
    run(shutil.which("quarto") or sys.exit("Quarto is not on PATH."), "--version")
    installed().run("pytest", *_WHOLE_SUITE, "-m", "quarto", *arguments)


def lowest(arguments: list[str]) -> None:
    """Run the tests in .venv-lowest, with the lowest versions that are declared. Takes the arguments of pytest."""
    oldest = Environment(".venv-lowest")
    oldest.create()
    oldest.run("pip", "install", "--quiet", "uv")
    oldest.run("uv", "pip", "install", "--quiet", "--python", oldest.folder, "--editable", ".", *lowest_versions())
    oldest.run("pytest", *(arguments or _WHOLE_SUITE))


def lock(arguments: list[str]) -> None:
    """Pin requirements.txt again. Takes the arguments of `uv pip compile`, such as --upgrade."""
    scope = ["--all-extras", "--universal", "--python-version", "3.11"]
    output = ["--no-header", "--no-annotate", "--quiet", "--output-file", "requirements.txt"]
    installed().run("uv", "pip", "compile", "pyproject.toml", *scope, *output, *arguments)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"dtrlib needs Python 3.11 or later, but {sys.executable} is {sys.version.split()[0]}.")
    tasks = {task.__name__: task for task in (report, test, quick, quarto, lowest, lock)}
    listing = "\n".join(f"{name:8}{task.__doc__}" for name, task in tasks.items())
    parser = argparse.ArgumentParser(epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    chosen = parser.parse_args()
    tasks[chosen.task](chosen.arguments)


if __name__ == "__main__":
    main()
