"""Optional files that are not there, and what the study lacks without them."""

import warnings

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.names import find_column
from dtrlib.workbench.data.records.definitions import Definitions
from dtrlib.workbench.data.records.files import Folder
from dtrlib.workbench.data.records.query import Query
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.source_schema import Source


def find_absent(records: Records, folder: Folder) -> list[str]:
    absent = []
    for file in dict.fromkeys(part.file for parts in records.sources.values() for part in parts if part.optional):
        try:
            folder.locate(file)
        except InputError:
            absent.append(file)
    return absent


def lacks_its_time(name: str, spec: Source, folder: Folder) -> bool:
    """Whether an optional source's column of times is absent, which is then warned of."""
    bare = spec.model_copy(update={"where": None, "like": {}, "missing_codes": {}, "recode": {}})
    if not spec.time or find_column(spec.time, Query(bare, folder, f"sources.{name}", spec.key or "").columns):
        return False
    message = f"{spec.file} has no column '{spec.time}', so '{name}' lacks those records. What rests on it is too low."
    warnings.warn(message, AnalysisWarning, stacklevel=3)
    return True


def warn_of_absent(records: Records, definitions: Definitions, folder: Folder) -> None:
    absent = find_absent(records, folder)
    empty = {name for name, parts in records.sources.items() if all(part.file in absent for part in parts)}
    reads = {
        name: {source for variable in definitions.inputs([name]).values() for source in records.read_by(variable)}
        for name in records.variables
    }
    for file in absent:
        sources = [name for name, parts in records.sources.items() if any(part.file == file for part in parts)]
        touched = [name for name, read in reads.items() if read.intersection(sources)]
        blank = [name for name in touched if reads[name] <= empty or records.variables[name].source in empty]
        conditions = {"entry": definitions.entry} | {f"'{label}'": it for label, it in definitions.exclusions.items()}
        effects = {
            "Variables that say nothing, and so adjust for nothing": blank,
            "Variables that rest on part of their records": [name for name in touched if name not in blank],
            "Conditions of eligibility that miss some stays": [
                label for label, it in conditions.items() if it and set(touched).intersection(it.expression.columns)
            ],
            "Treatments and outcomes that may go unseen": [name for name in records.flags.values() if name in sources],
        }
        said = "".join(f" {effect}: {', '.join(names)}." for effect, names in effects.items() if names)
        message = f"The file {file} is absent, so the study lacks its records of {', '.join(sources)}.{said}"
        warnings.warn(message, AnalysisWarning, stacklevel=3)
