"""The `dtr` command. Each subcommand imports what it needs, so that `--help` is quick."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from dtrlib.base.errors import AnalysisWarning, BuildError, InputError
from dtrlib.base.machine import in_bytes, is_out_of_memory

_ASK_ABOVE_BYTES = 200_000_000

app = typer.Typer(
    help="When should treatment start? Compare rules on routine data, with competing risks.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


class Renderer(StrEnum):
    auto = "auto"
    quarto = "quarto"
    sphinx = "sphinx"


class Format(StrEnum):
    html = "html"
    docx = "docx"


ParamsFile = Annotated[Path, typer.Argument(metavar="PARAMS", help="The study's YAML file.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key with a YAML value.")
]
Jobs = Annotated[int, typer.Option(min=-1, help="The cores to use; -1 for all. It changes no result.")]


@app.command()
def report(
    params: ParamsFile,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default _site, or _protocol.")] = None,
    settings: Settings = None,
    renderer: Annotated[Renderer, typer.Option(help="auto takes Quarto when it is on PATH.")] = Renderer.auto,
    chapter: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Execute only this chapter again.")] = None,
    format_: Annotated[Format, typer.Option("--format", help="docx adds the report as a Word file.")] = Format.html,
    protocol: Annotated[bool, typer.Option("--protocol", help="Write only the plan, with no outcome.")] = False,
    jobs: Jobs = -1,
) -> None:
    """Run a study and build its report website."""
    from dtrlib.workbench.report.build import build_protocol, build_report

    if protocol and chapter:
        raise InputError("The protocol is one page, so --chapter cannot go with --protocol.")
    out, with_word = out or Path("_protocol" if protocol else "_site"), format_ is Format.docx
    looks: dict[str, Any] = {"renderer": renderer.value, "with_word": with_word}
    if protocol:
        typer.echo(f"The protocol's SHA-256 is {build_protocol(params, _overrides(settings), out, **looks)}")
    else:
        _check_room(params, settings, out)
        build_report(params, _overrides(settings), out, chapters=chapter or (), jobs=jobs or -1, **looks)
    typer.echo(f"Open {out / ('report.docx' if with_word else 'index.html')}")


@app.command()
def manuscript(
    params: ParamsFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the Word files and the tables.")],
    settings: Settings = None,
    jobs: Jobs = -1,
) -> None:
    """Run a study and write a journal paper and its supplement, in Word."""
    from dtrlib.workbench.report.build import build_manuscript

    _check_room(params, settings, out)
    gaps = build_manuscript(params, _overrides(settings), out, jobs=jobs or -1)
    typer.echo(f"Wrote {out / 'manuscript.docx'} and {out / 'supplement.docx'}, with the tables beside them.")
    typer.echo(f"Gaps that only the authors can fill: {len(gaps)}.{' They are highlighted.' * bool(gaps)}")
    for gap in gaps:
        typer.echo(f"  {gap}")


@app.command()
def run(
    params: ParamsFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the tables.")],
    settings: Settings = None,
    jobs: Jobs = -1,
) -> None:
    """Run a study and write its tables, without the report."""
    from dtrlib.base.publish import check_folder, publishing
    from dtrlib.workbench.studies.analysis import open_study
    from dtrlib.workbench.studies.outputs import write_results

    check_folder(out)
    _check_room(params, settings, out)
    study = open_study(params, _overrides(settings), jobs=jobs or -1)
    with publishing(out) as folder:
        write_results(study, folder)
    typer.echo(f"Wrote the results to {out}")


@app.command()
def export(
    params: ParamsFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .json file.")],
    site: Annotated[str | None, typer.Option(metavar="NAME", help="By default the name of the file.")] = None,
    settings: Settings = None,
    jobs: Jobs = -1,
) -> None:
    """Run a study at one hospital and write its aggregates, for dtr pool."""
    from dtrlib.workbench.hospitals.export import export

    export(params, out, _overrides(settings), site=site, jobs=jobs or -1)
    typer.echo(f"Wrote {out}. It is plain text: have it read before it leaves the hospital.")


@app.command()
def pool(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="What dtr export wrote at each hospital.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report and the tables.")],
) -> None:
    """Pool the exports of several hospitals into tables and a short report."""
    from dtrlib.base.publish import our_files
    from dtrlib.workbench.hospitals.pooled import pool, write_pooled

    replaced = {out.resolve() / file for file in our_files(out)}
    for file in (file for file in files if file.resolve() in replaced):
        raise InputError(f"{file} would be replaced with the earlier results in {out}. Move it, or use another --out.")
    report = write_pooled(pool(files), out)
    typer.echo(f"{report.headline()}\nOpen {out / 'index.html'}")


@app.command()
def check(params: ParamsFile, settings: Settings = None) -> None:
    """Say what is in the data, or list all that is wrong with them."""
    from dtrlib.workbench.studies.check import check
    from dtrlib.workbench.studies.params_file import load_params
    from dtrlib.workbench.studies.protocol import Protocol

    study = load_params(params, _overrides(settings))
    Protocol.named_in(study)
    typer.echo(check(study))


@app.command()
def prepare(
    params: ParamsFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv, .csv.gz or .parquet file.")],
    settings: Settings = None,
    steps: Annotated[bool, typer.Option("--steps", help="Write a row a step, and not a row a period.")] = False,
) -> None:
    """Write the person-period table. It holds people's rows, so keep it with the data."""
    from dtrlib.base.packed import unpacked_table
    from dtrlib.base.publish import replacing_file
    from dtrlib.workbench.data.tables.rows import row_a_period, row_a_step, with_lost_rows
    from dtrlib.workbench.studies.inputs import read_source
    from dtrlib.workbench.studies.outputs import write_csv
    from dtrlib.workbench.studies.params_file import load_params

    study = load_params(params, _overrides(settings))
    if not out.name.lower().endswith((".csv", ".csv.gz", ".parquet")):
        raise InputError(f"Cannot write {out}. End its name in .csv, .csv.gz or .parquet.")
    if out.resolve() == study.data.path:
        raise InputError(f"{out} is the study's own data. Choose another name.")
    source = read_source(study)
    table = unpacked_table(source.table)[list(dict.fromkeys([source.roles["id"], *source.table.columns]))]
    if steps:
        table = row_a_step(table, source.roles)
    else:
        options = {"stops": study.stops, "on_at_entry": bool(study.on_treatment_at_entry)}
        table = row_a_period(
            table, source.roles, source.steps, study.horizon, lost_after=study.data.loses_after, **options
        )
    if study.records:
        roles = source.roles | ({} if steps else {"time": study.records.period_column})
        table = with_lost_rows(table, roles, study.horizon * (source.steps if steps else 1))
    with replacing_file(out) as file:
        if out.suffix.lower() == ".parquet":
            table.to_parquet(file, index=False)
        else:
            write_csv(table, file)
    typer.echo("\n".join([f"Wrote {len(table):,} rows to {out}", *(f"Note: {note}" for note in source.notes)]))
    if source.steps > 1:
        keys = f"Read it with data.time: {source.roles['time']} and data.steps_per_period: {source.steps}."
        typer.echo(keys if steps else "A row a period loses the order of things within it, which --steps keeps.")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the study.")],
    data: Annotated[Path | None, typer.Option(metavar="PATH", help="Draft the params from a table or folder.")] = None,
    like: Annotated[
        Literal["mimic-iv", "eicu", "clif", "meds", "registry"] | None,
        typer.Option(help="Start from the study on this database."),
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Bring in new chapters; keep edits beside them.")] = False,
) -> None:
    """Start a study of your own: a params file and the chapters to edit."""
    from dtrlib.workbench.command.scaffold import create_study, update_study

    if update:
        if data or like:
            raise InputError("--update leaves the params alone, so it cannot go with --data or --like. Remove one.")
        typer.echo("\n".join([*update_study(folder), f"The chapters in {folder} are up to date."]))
        return
    params = create_study(folder, data, like)
    typer.echo(f"Read and edit {params}, then run:\n  dtr check {params}\n  dtr report {params}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 when done, 2 when the input is at fault, and otherwise 1."""
    atexit.register(gc.freeze)  # Python would spend a fifth of a short run collecting garbage on its way out.
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Windows redirects in its local code page, which lacks most characters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", AnalysisWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            app(arguments, prog_name="dtr")
    except SystemExit as stop:
        return stop.code if stop.code in (0, 2) else 1
    except Exception as error:
        if (message := _explain(error)) is None:
            raise
        print(f"Error: {message}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _explain(error: Exception) -> str | None:
    """What to tell the user, unless the fault is ours and needs its traceback."""
    if is_out_of_memory(error):
        return (
            "The memory ran out. Earlier results are unchanged. Use fewer --jobs, fewer regimes, a longer step or a "
            "shorter horizon, or a larger machine."
        )
    return str(error) if isinstance(error, InputError | BuildError | OSError) else None


def _check_room(params: Path, settings: list[str] | None, out: Path) -> None:
    """Refuse results that cannot fit, and ask about large ones if somebody is there to answer."""
    from dtrlib.workbench.studies.params_file import load_params
    from dtrlib.workbench.studies.room import ADVICE, Room

    room = Room.of(load_params(params, _overrides(settings)))
    room.require(out)
    if room.usual_disk > _ASK_ABOVE_BYTES:
        typer.echo(f"The tables will take about {in_bytes(room.usual_disk)}. {ADVICE}", err=True)
        if sys.stdin.isatty() and sys.stderr.isatty():
            typer.confirm("Go on?", abort=True, err=True)


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from dtrlib.workbench.studies.params_file import parse_overrides

    return parse_overrides(settings or [])
