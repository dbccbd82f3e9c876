"""Optional files that are not there, and what the study lacks without them."""

import warnings

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.records.definitions import Definitions
from dtrlib.workbench.data.records.files import Folder
from dtrlib.workbench.data.records.schema import Records


def find_absent(records: Records, folder: Folder) -> list[str]:
    absent = []
    for file in dict.fromkeys(part.file for parts in records.sources.values() for part in parts if part.optional):
        try:
            folder.locate(file)
        except InputError:
            absent.append(file)
    return absent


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
