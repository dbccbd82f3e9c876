"""Sources of SOFA that record a stop as a value of 0, which would also stop any other row that still runs."""

import warnings
from collections.abc import Mapping

import numpy as np

from dtrlib.base.errors import AnalysisWarning
from dtrlib.workbench.data.records.moments import NEVER, Series
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.sofa import DRUGS
from dtrlib.workbench.data.records.source_schema import Source


def with_ends(records: Records) -> Records:
    """Where the 0 comes from another column of the very rows that give the rate, that column is their `end`."""
    others = {name for it in records.variables.values() if not it.sofa for name in records.read_by(it)}
    sources = dict(records.sources)
    for name in sources.keys() & {*DRUGS, "ventilation"} - others:
        if len(parts := sources[name]) == 2 and _ends(*parts):
            sources[name] = [parts[0].model_copy(update={"end": parts[1].time})]
    return records.model_copy(update={"sources": sources})


def _ends(rate: Source, stop: Source) -> bool:
    own = {"time", "value", "units", "range", "where"}
    narrower = str(rate.where).startswith(f"{stop.where} and ") and " or " not in str(rate.where)
    return (
        stop.value == "0"
        and bool(rate.time and stop.time and rate.time != stop.time and not (rate.lasts or rate.sample))
        and rate.model_dump(exclude=own) == stop.model_dump(exclude=own)
        and (rate.where == stop.where or narrower)
    )


def warn_of_overlap(records: Records, sources: Mapping[str, Series]) -> None:
    """Two starts and then two stops show it."""
    scored = {name for it in records.variables.values() if it.sofa for name in records.read_by(it)}
    for name in sorted(scored & {*DRUGS, "ventilation"}):
        on, apart = sources[name].values > 0, np.diff(sources[name].moments)
        # A ventilator that is charted every hour shows the same pattern, so its rows must pair up.
        if any(part.value == "0" for part in records.sources[name]) and 2 * on.sum() == len(on):
            together = (apart[:-2] < NEVER) & (apart[1:-1] < NEVER) & (apart[2:] < NEVER) & (apart[2:] > 0)
            if count := np.count_nonzero(on[:-3] & on[1:-2] & ~on[2:-1] & ~on[3:] & together):
                message = (
                    f"Rows of '{name}' that seem to overlap: {count:,}. The first 0 stops both, so SOFA may be too "
                    f"low. If the file has each row's end, name that column in records.sources.{name}.end."
                )
                warnings.warn(message, AnalysisWarning, stacklevel=3)
