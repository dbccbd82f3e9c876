"""Sources that the versions of a database lay out differently: picks the form that the files have."""

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.records.files import Folder
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.source_schema import Source
from dtrlib.workbench.data.records.sources import Part


def in_their_form(records: Records, folder: Folder) -> Records:
    def fit(name: str, spec: Source) -> int:
        """0 without its file, 1 without some column, or 2."""
        found = 0
        try:
            folder.locate(spec.file)
            found = 1
            Part(name, spec, records, folder)
        except InputError:
            return found
        return 2

    sources = {}
    for name, parts in records.sources.items():
        first = {part.form: part for part in reversed(parts) if part.form}
        fits = {part.form: fit(name, part) for part in parts if part.form and part is first[part.form]}
        # Where none fits, the nearest is kept, and reading it says what is wrong.
        chosen = max(fits, key=fits.__getitem__, default=None)
        sources[name] = [part for part in parts if part.form in (None, chosen)]
    return records.model_copy(update={"sources": sources})
