"""CPU time and peak memory of `dtr run` on params/registry.yml, from generated files to tables.

    python benchmarks/registry.py 20000 200000 5000:24 50000:24

Each argument is a number of people, and perhaps of sequential trials. The files go to a temporary folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

PARAMS = Path(__file__).parent.parent / "params" / "registry.yml"
DEFAULT_ESTIMATORS = ["estimators=[aj, msm]", "cv.estimator=aj"]


def write(root: Path, people: int) -> int:
    from dtrlib.workbench.data.simulated.registry import simulate_registry

    tables = simulate_registry(people)
    for name, table in tables.items():
        table.to_csv(root / name, index=False)
    return sum(map(len, tables.values()))


def measure(root: Path, settings: list[str]) -> str:
    command = [sys.executable, "-m", "dtrlib", "run", str(PARAMS), "--out", str(root / "results")]
    started = time.perf_counter()
    run = subprocess.Popen([*command, *(f"--set={it}" for it in (f"records.root={root}", *settings))])
    _, status, usage = os.wait4(run.pid, 0)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return (
        f"status {os.waitstatus_to_exitcode(status)}, {time.perf_counter() - started:.0f} s, "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU, peak memory {peak / 1e9:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", metavar="PEOPLE[:TRIALS]", nargs="+")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as for dtr run")
    arguments = parser.parse_args()
    for size in arguments.sizes:
        people, _, trials = size.partition(":")
        # A washout would leave the first year's trials empty.
        design = [f"trials={trials}", "records.entry=ldl >= 3"] if trials else []
        # A child inherits its parent's peak, so the files are made in another process.
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows = pool.submit(write, Path(folder), int(people)).result()
            pool.shutdown()
            print(
                f"{size}, {rows:,} rows: {measure(Path(folder), DEFAULT_ESTIMATORS + design + arguments.set)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
