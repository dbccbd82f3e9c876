"""`dtr pool`: from the sites' files to a folder of results."""

import warnings
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from dtrlib.base.errors import AnalysisWarning, InputError, Problems, noting_warnings
from dtrlib.base.publish import check_folder, publishing
from dtrlib.workbench.hospitals.agreement import require_agreement
from dtrlib.workbench.hospitals.pooling import Pooling
from dtrlib.workbench.hospitals.report import Report
from dtrlib.workbench.hospitals.schema import Export
from dtrlib.workbench.studies.outputs import FORMAT_VERSION, write_tables


class Pooled(Pooling):
    """Made by `pool`."""

    def write(self, folder: str | Path) -> None:
        """Write the tables and the report, index.html. If that fails, earlier results stay whole."""
        write_pooled(self, folder)


def write_pooled(pooled: Pooled, folder: str | Path) -> Report:
    """Returns the report that it wrote."""
    tables, recorded = pooled.tables(), {"people", "dtrlib", "protocol_sha256"}
    manifest = {
        "format_version": FORMAT_VERSION,
        "dtrlib": version("dtrlib"),
        "sites": {name: it.model_dump(include=recorded) for name, it in pooled.exports.items()},
        "seed": pooled.seed,
        "lead_estimator": pooled.lead,
        "best_regime": tables["best"]["regime"][0],
        "warnings": pooled.warnings,
    }
    report = Report(pooled)
    check_folder(Path(folder))
    with publishing(Path(folder)) as staging:
        write_tables(tables, manifest, staging)
        report.write(staging)
    return report


def pool(files: Iterable[str | Path], *, seed: int = 0) -> Pooled:
    """Pool the files that `export` wrote at two or more sites.

    Sites count by their size, which is the analysis of all their people with every model fitted by site. The
    cross-validation leaves out one site at a time. `seed` fixes the critical values that allow for choosing.
    """
    paths, problems, read = [Path(file) for file in files], Problems(), {}
    if len(paths) < 2:
        raise InputError("Pooling takes the exports of at least two sites.")
    for path in paths:
        with problems.collect():
            if str(path) in read:
                raise InputError(f"{path} is given twice. Give each site once.")
            read[str(path)] = Export.read(path)
    problems.raise_any()
    names = [export.site or Path(file).stem for file, export in read.items()]
    if len({*names}) < len(names):  # Each site's export.json, in a folder of its own.
        names = [
            export.site or f"{Path(file).resolve().parent.name}/{Path(file).stem}" for file, export in read.items()
        ]
    with noting_warnings() as noted:
        require_agreement(read)
    if len({*names}) < len(names):
        raise InputError(f"Two of the sites would have one name, among {', '.join(names)}. Rename their files.")
    pooled = Pooled(dict(zip(names, read.values(), strict=True)), seed, tuple(noted))
    for message in pooled.warnings:
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return pooled
