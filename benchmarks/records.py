"""Time and peak memory of preparing params/mimic_aki.yml from generated files laid out as MIMIC-IV's are.

    python benchmarks/records.py 2000:10e6 2000:313e6 13000:0

Each argument is a number of stays and a number of rows in chartevents, most of which the study does not need.
The files go to a temporary folder.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from mimic_files import write

from dtrlib.workbench.studies.inputs import read_source
from dtrlib.workbench.studies.params_file import load_params

PARAMS = Path(__file__).parent.parent / "params" / "mimic_aki.yml"


def measure(root: Path) -> str:
    started = time.perf_counter()
    prepared = read_source(load_params(PARAMS, {"records.root": root})).prepared
    assert prepared
    seconds = time.perf_counter() - started
    usage = resource.getrusage(resource.RUSAGE_SELF)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    size = sum(file.stat().st_size for file in root.rglob("*.gz"))
    read = prepared.sources.set_index("source")["read"]
    return (
        f"{read['stays']:,} stays, {read['map']:,} chart rows, {size / 1e9:.2f} GB gzipped; "
        f"{prepared.sources['used'].sum():,} records used, "
        f"{prepared.flow['remaining'].iloc[-1]:,} stays entered, {len(prepared.table):,} rows: {seconds:.0f} s, "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU, peak memory {peak / 1e9:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", metavar="STAYS:ROWS", nargs="+")
    # Each step has a process of its own, so that the peak is that of the preparation alone.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for size in parser.parse_args().sizes:
            stays, rows = (int(float(count)) for count in size.split(":"))
            with tempfile.TemporaryDirectory() as folder:
                pool.submit(write, Path(folder), stays, chart_rows=rows).result()
                print(pool.submit(measure, Path(folder)).result(), flush=True)


if __name__ == "__main__":
    main()
