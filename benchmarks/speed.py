"""Times dtrlib, beside the R baseline where there is one. It prints the table of docs/performance.md.

    python benchmarks/speed.py [--shared DIR] [--only NAME]...

DIR holds baseline/textbook.R and reference/icu. Without it, or without R, dtrlib is timed alone on simulated data.
"""

import argparse
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import dtrlib as dtr
from dtrlib.data.simulated import continuous
from dtrlib.data.simulated.daily import ROLES, TREATMENT_MODEL

ROOT = Path(__file__).resolve().parent.parent
DTR = [sys.executable, "-m", "dtrlib"]
PEOPLE = 4769
R_REPLICATES, REPLICATES = 10, 4000
AGREEMENT = 1e-6


def run(*command):
    """The seconds that a whole process takes, and its peak memory in GB."""
    start = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read().decode()}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def typical(*command, times=5):
    return statistics.median(run(*command)[0] for _ in range(times))


def write_study(folder, people, **grid):
    """A simulated cohort in a CSV file, and params that read it."""
    data = folder / f"cohort-{people}.csv"
    # In a process of its own: a child's peak memory starts from its parent's.
    run(sys.executable, "-c", f"import dtrlib; dtrlib.simulate_aki({people}).to_csv({str(data)!r}, index=False)")
    conditions = {"x": "ph < x", "y": "potassium > y", "z": "fluid_balance > z"}
    rule = f"creatinine_stage >= 2 and ({' or '.join(map(conditions.get, grid))} or oliguria_stage == 3)"
    values = {key: np.linspace(*span).round(3).tolist() for key, span in grid.items()}
    params = {
        "data": {"path": data.name, **ROLES},
        "horizon": 30,
        "regimes": [{"name": " ".join(f"{{{key}}}" for key in grid), "start_when": rule, "grid": values}],
        "weights": {"treatment_model": TREATMENT_MODEL},
    }
    file = folder / "params.yml"
    file.write_text(yaml.safe_dump(params))
    return file


def check_agreement(ours, theirs):
    keys = {"curves": ["regime", "estimator", "outcome", "time"], "treated": ["regime", "time"], "cv": ["fold"]}
    gaps = []
    for name, on in keys.items():
        both = pd.read_csv(theirs / f"{name}.csv").merge(pd.read_csv(ours / f"{name}.csv"), on=on, how="left")
        column = "test" if name == "cv" else "estimate"
        gaps.append(np.abs(both[f"{column}_x"] - both[f"{column}_y"]).to_numpy().max())
    if not np.max(gaps) < AGREEMENT:
        sys.exit(f"The estimates differ from the baseline's by {np.max(gaps):.1e}.")
    return np.max(gaps)


def seconds_per_replicate(params, jobs, replicates=REPLICATES, overrides=None):
    """Of the treatment model, Aalen-Johansen and the MSM, with the start of the workers included."""
    curves = dtr.open_study(params, overrides).curves
    start = time.perf_counter()
    dtr.bootstrap(curves["aj"], curves["msm"], replicates=replicates, jobs=jobs)
    return (time.perf_counter() - start) / replicates


def write_records(folder, people, days):
    """Timestamped records in CSV files, and params that read them in hourly steps."""
    script = f"""
from dtrlib.data.simulated.continuous import simulate_records
for name, table in simulate_records({people}, days={days}, seed=0, effect=1).items():
    table.to_csv({str(folder)!r} + '/' + name, index=False)
"""
    run(sys.executable, "-c", script)
    params = {
        "records": continuous.RECORDS | {"root": ".", "step": "1h"},
        "horizon": days,
        "regimes": [{"name": "pH < {x}", "start_when": "ph < x", "grid": {"x": [7.1, 7.15, 7.2, 7.25, 7.3]}}],
        "weights": {"treatment_model": continuous.TREATMENT_MODEL},
    }
    file = folder / "params.yml"
    file.write_text(yaml.safe_dump(params))
    return file


def baseline(folder, shared):
    script, params = shared / "baseline" / "textbook.R", shared / "reference" / "icu" / "params.yml"
    with_r = script.exists() and params.exists() and shutil.which("Rscript")
    if not with_r:
        print("No R baseline here: timing dtrlib alone, on simulated data.", file=sys.stderr)
        params = write_study(folder, PEOPLE, x=(7.0, 7.2, 5))
    ours = {"`dtr run`, whole process": typical(*DTR, "run", params, "--out", folder / "ours")}
    ours["A bootstrap replicate, one core"] = seconds_per_replicate(params, 1)
    ours["A bootstrap replicate, all cores"] = seconds_per_replicate(params, -1)
    theirs = [None] * 3
    if with_r:
        once = typical("Rscript", script, params, folder / "theirs", times=3)
        each = (run("Rscript", script, params, folder / "theirs", str(R_REPLICATES))[0] - once) / R_REPLICATES
        theirs = [once, each, each]
        yield "Largest difference from R's estimates", f"{check_agreement(folder / 'ours', folder / 'theirs'):.0e}"
    for (work, seconds), in_r in zip(ours.items(), theirs, strict=True):
        shown = f"{seconds:.2f} s" if seconds > 0.1 else f"{1000 * seconds:.2f} ms"
        yield work, shown + (f"; R {in_r:.2f} s; {in_r / seconds:,.1f} times faster" if in_r else "")


def whole_run(folder, people, **grid):
    seconds, memory = run(*DTR, "run", write_study(folder, people, **grid), "--out", folder / "out")
    regimes = math.prod(count for *_, count in grid.values())
    return f"{people:,} stays, {regimes:,} regimes", f"{seconds:.1f} s, {memory:.2f} GB"


def grid(folder, _):
    yield whole_run(folder, PEOPLE, x=(7.0, 7.27, 10), y=(5.5, 6.4, 10), z=(5, 14, 10))


def scale(folder, _):
    for people in (10 * PEOPLE, 100 * PEOPLE):
        yield whole_run(folder, people, x=(7.0, 7.27, 10), y=(5.5, 6.4, 10))


def steps(folder, _):
    for people in (40_000, 400_000):
        command = (*DTR, "run", write_records(folder, people, 14), "--out", folder / "out")
        (seconds, memory), (once, least) = run(*command), run(*command, "--set", "records.step=24h")
        yield (
            f"{people:,} stays, 14 days of hourly steps",
            f"{seconds:.1f} s, {memory:.2f} GB; {seconds / once:.1f} and {memory / least:.1f} times one step's",
        )


def steps_resampled(folder, _):
    params = write_records(folder, 40_000, 14)
    hourly, once = (seconds_per_replicate(params, 1, 40, {"records.step": step}) for step in ("1h", "24h"))
    yield "A replicate of 40,000 such stays", f"{hourly:.2f} s; {hourly / once:.1f} times one step's"


def doubly_robust(folder, _):
    leading = "--set", "cv.estimator=dr", "--set", "dr.times=[]"
    params = write_study(folder, PEOPLE, x=(7.0, 7.25, 6), y=(5.5, 6.5, 5), z=(6, 12, 4))
    seconds, plain = (run(*DTR, "run", params, "--out", folder / "out", *keys)[0] for keys in (leading, ()))
    yield "Doubly robust, 4,769 stays, 120 regimes", f"{seconds:.1f} s; {seconds / plain:.1f} times without it"
    seconds, memory = run(*DTR, "run", write_records(folder, PEOPLE, 30), "--out", folder / "out", *leading)
    yield "Doubly robust, 4,769 stays, 30 days of hourly steps", f"{seconds:.1f} s, {memory:.2f} GB"


def report(folder, _):
    seconds, _ = run(*DTR, "report", ROOT / "params" / "aki.yml", "--out", folder / "site", "--renderer", "sphinx")
    yield "The default report, with 1,000 replicates", f"{seconds:.1f} s"


def start_up(*_):
    yield "`dtr --help`", f"{typical(*DTR, '--help'):.2f} s"


def main():
    # Those that measure memory go first, while this process is small.
    benchmarks = {
        each.__name__: each for each in (start_up, grid, scale, steps, doubly_robust, report, steps_resampled, baseline)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared")
    parser.add_argument("--only", action="append", choices=benchmarks)
    options = parser.parse_args()
    warnings.simplefilter("ignore", dtr.AnalysisWarning)
    print("| work | measured |\n|---|---|")
    for name in options.only or benchmarks:
        with tempfile.TemporaryDirectory() as folder:
            for work, measured in benchmarks[name](Path(folder), options.shared):
                print(f"| {work} | {measured} |", flush=True)


if __name__ == "__main__":
    main()
