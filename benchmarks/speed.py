"""Times dtrlib, beside the R baseline where there is one. It prints the table of docs/performance.md.

    python benchmarks/speed.py [--shared DIR] [--only NAME]... [--shrink N]

DIR holds baseline/textbook.R and reference/icu. Without it, or without R, dtrlib is timed alone on simulated data.
The second peer, lmtp, needs that R package and DIR's reference/ltmle, and is skipped without them.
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
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import dtrlib as dtr
from dtrlib.workbench.data.simulated import continuous
from dtrlib.workbench.data.simulated.daily import ROLES, TREATMENT_MODEL

ROOT = Path(__file__).resolve().parent.parent
DTR = [sys.executable, "-m", "dtrlib"]
PEOPLE = 4769
R_REPLICATES, REPLICATES = 10, 4000
AGREEMENT = 1e-6
# lmtp fits other regressions, so the two agree only to a fraction of the standard error, which is 0.009.
LMTP_AGREEMENT = 0.002
LEADING = "--set", "cv.estimator=dr", "--set", "dr.times=[]"

Rows = Iterator[tuple[str, str]]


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
from dtrlib.workbench.data.simulated.continuous import simulate_records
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


def beside(seconds: float, in_r: float | None, peer: str = "R") -> str:
    shown = f"{seconds:.2f} s" if seconds > 0.1 else f"{1000 * seconds:.2f} ms"
    return shown + (f"; {peer} {in_r:.2f} s; {in_r / seconds:,.1f} times faster" if in_r else "")


def baseline_study(folder: Path, shared: Path) -> tuple[Path, tuple[str | Path, ...] | None]:
    """The params to time, and the command that runs them in R if there is one."""
    script, params = shared / "baseline" / "textbook.R", shared / "reference" / "icu" / "params.yml"
    if script.exists() and params.exists() and shutil.which("Rscript"):
        return params, ("Rscript", script, params, folder / "theirs")
    print("No R baseline here: timing dtrlib alone, on simulated data.", file=sys.stderr)
    return write_study(folder, PEOPLE, x=(7.0, 7.2, 5)), None


def baseline(folder: Path, options: argparse.Namespace) -> Rows:
    params, in_r = baseline_study(folder, options.shared)
    ours, theirs = typical(*DTR, "run", params, "--out", folder / "ours"), None
    if in_r:
        theirs = typical(*in_r, times=3)
        yield "Largest difference from R's estimates", f"{check_agreement(folder / 'ours', folder / 'theirs'):.0e}"
    yield "`dtr run`, whole process", beside(ours, theirs)


def replicate(folder: Path, options: argparse.Namespace) -> Rows:
    params, in_r = baseline_study(folder, options.shared)
    ours, theirs = (math.ceil(count / options.shrink) for count in (REPLICATES, R_REPLICATES))
    each = (run(*in_r, str(theirs))[0] - typical(*in_r, times=3)) / theirs if in_r else None
    for cores, jobs in {"one core": 1, "all cores": -1}.items():
        yield f"A bootstrap replicate, {cores}", beside(seconds_per_replicate(params, jobs, ours), each)


def has_lmtp() -> bool:
    command = "Rscript", "-e", "library(lmtp)"
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def fit_doubly_robust(case: Path) -> tuple[float, float]:
    """The seconds from the table in memory to the risk under `plain` and its standard error, and that risk."""
    params, table = yaml.safe_load((case / "params.yml").read_text()), pd.read_csv(case / "cohort.csv")
    roles = {role: column for role, column in params["data"].items() if role != "path"}
    model = params["weights"]["treatment_model"]
    start = time.perf_counter()
    cohort = dtr.Cohort(table, **roles, horizon=params["horizon"])
    weights = dtr.fit_weights(cohort, [dtr.Regime("plain", "lab > 0.5")], treatment_model=model)
    curves = dtr.doubly_robust(weights, model, times=[])
    curves.to_frame()  # Standard errors wait until they are asked for, and lmtp's time includes its own.
    return time.perf_counter() - start, curves.risk("plain")


def lmtp(folder: Path, options: argparse.Namespace) -> Rows:
    case = options.shared / "reference" / "ltmle"
    if not (case.exists() and has_lmtp()):
        print(f"Skipping lmtp: {'no R with that package' if case.exists() else f'no {case}'}.", file=sys.stderr)
        return
    horizon = yaml.safe_load((case / "params.yml").read_text())["horizon"]
    processes, fits = [], []
    for _ in range(3):
        command = "Rscript", ROOT / "benchmarks" / "lmtp.R", case / "cohort.csv", str(horizon), folder / "lmtp.csv"
        processes.append(run(*command)[0])
        fits.append(pd.read_csv(folder / "lmtp.csv"))
    theirs = pd.concat(fits).median()
    # The median leaves out the imports, which fall in the first fit.
    seconds, risk = np.median([fit_doubly_robust(case) for _ in range(5)], axis=0)
    yield "Doubly robust risk under `plain`", f"{risk:.4f}; lmtp {theirs['estimate']:.4f}"
    if not abs(risk - theirs["estimate"]) < LMTP_AGREEMENT:
        sys.exit(f"The estimate differs from lmtp's by more than {LMTP_AGREEMENT}.")
    yield "Doubly robust, 3,000 people, the fit alone", beside(seconds, theirs["seconds"], "lmtp")
    whole = typical(*DTR, "run", case / "params.yml", "--out", folder / "ours", times=3)
    yield "Whole process, with three regimes to lmtp's one", beside(whole, statistics.median(processes), "lmtp")


def whole_run(folder, people, **grid):
    seconds, memory = run(*DTR, "run", write_study(folder, people, **grid), "--out", folder / "out")
    regimes = math.prod(count for *_, count in grid.values())
    return f"{people:,} stays, {regimes:,} regimes", f"{seconds:.1f} s, {memory:.2f} GB"


def grid(folder: Path, options: argparse.Namespace) -> Rows:
    yield whole_run(folder, PEOPLE // options.shrink, x=(7.0, 7.27, 10), y=(5.5, 6.4, 10), z=(5, 14, 10))


def scale(folder: Path, options: argparse.Namespace, people: int = 10 * PEOPLE) -> Rows:
    yield whole_run(folder, people // options.shrink, x=(7.0, 7.27, 10), y=(5.5, 6.4, 10))


def largest(folder: Path, options: argparse.Namespace) -> Rows:
    return scale(folder, options, 100 * PEOPLE)


def steps(folder: Path, options: argparse.Namespace) -> Rows:
    for people in (40_000 // options.shrink, 400_000 // options.shrink):
        command = (*DTR, "run", write_records(folder, people, 14), "--out", folder / "out")
        (seconds, memory), (once, least) = run(*command), run(*command, "--set", "records.step=24h")
        yield (
            f"{people:,} stays, 14 days of hourly steps",
            f"{seconds:.1f} s, {memory:.2f} GB; {seconds / once:.1f} and {memory / least:.1f} times one step's",
        )


def steps_resampled(folder: Path, options: argparse.Namespace) -> Rows:
    people = 40_000 // options.shrink
    params = write_records(folder, people, 14)
    hourly, once = (seconds_per_replicate(params, 1, 40, {"records.step": step}) for step in ("1h", "24h"))
    yield f"A replicate of {people:,} stays in hourly steps", f"{hourly:.2f} s; {hourly / once:.1f} times one step's"


def doubly_robust(folder: Path, options: argparse.Namespace) -> Rows:
    people = PEOPLE // options.shrink
    params = write_study(folder, people, x=(7.0, 7.25, 6), y=(5.5, 6.5, 5), z=(6, 12, 4))
    seconds, plain = (run(*DTR, "run", params, "--out", folder / "out", *keys)[0] for keys in (LEADING, ()))
    yield f"Doubly robust, {people:,} stays, 120 regimes", f"{seconds:.1f} s; {seconds / plain:.1f} times without it"
    seconds, memory = run(*DTR, "run", write_records(folder, people, 30), "--out", folder / "out", *LEADING)
    yield f"Doubly robust, {people:,} stays, 30 days of hourly steps", f"{seconds:.1f} s, {memory:.2f} GB"


def doubly_robust_steps(folder: Path, options: argparse.Namespace) -> Rows:
    people = 20_000 // options.shrink
    command = *DTR, "run", write_records(folder, people, 14), "--out", folder / "out"
    (seconds, memory), (plain, _) = run(*command, *LEADING), run(*command)
    yield (
        f"Doubly robust, {people:,} stays, 14 days of hourly steps",
        f"{seconds:.1f} s, {memory:.2f} GB; {seconds / plain:.1f} times the {plain:.1f} s without it",
    )


def stopping(folder: Path, options: argparse.Namespace) -> Rows:
    table, out = folder / "cohort.pickle", folder / "seconds"

    def cost(kind, estimator):
        _, memory = run(sys.executable, ROOT / "benchmarks" / "stopping.py", table, kind, estimator, out)
        return float(out.read_text()), memory

    for people in (40_000 // options.shrink, 400_000 // options.shrink):
        script = f"""
from dtrlib.workbench.data.simulated.courses import Ward
Ward(days=14).simulate({people}, seed=0).to_pickle({str(table)!r})
"""
        run(sys.executable, "-c", script)
        for estimator, name in {"aj": "Aalen-Johansen", "dr": "doubly robust"}.items():
            (seconds, memory), (plain, least) = cost("stops", estimator), cost("starts", estimator)
            yield (
                f"Stopping, {people:,} stays, {name}",
                f"{seconds:.2f} s, {memory:.2f} GB; {seconds / plain:.1f} and {memory / least:.1f} times first starts'",
            )


def report(folder, _):
    seconds, _ = run(*DTR, "report", ROOT / "params" / "aki.yml", "--out", folder / "site", "--renderer", "sphinx")
    yield "The default report, with 1,000 replicates", f"{seconds:.1f} s"


def start_up(*_):
    yield "`dtr --help`", f"{typical(*DTR, '--help'):.2f} s"


def main():
    # Those that measure memory go first, while this process is small.
    first = start_up, grid, scale, largest, steps, doubly_robust, doubly_robust_steps, stopping, report
    benchmarks = {each.__name__: each for each in (*first, steps_resampled, baseline, replicate, lmtp)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared")
    parser.add_argument("--only", action="append", choices=benchmarks)
    parser.add_argument("--shrink", type=int, default=1, metavar="N", help="a trial: 1/N of the stays or replicates")
    options = parser.parse_args()
    if options.shrink < 1:
        parser.error("--shrink must be 1 or more")
    warnings.simplefilter("ignore", dtr.AnalysisWarning)
    print("| work | measured |\n|---|---|")
    for name in options.only or benchmarks:
        with tempfile.TemporaryDirectory() as folder:
            for work, measured in benchmarks[name](Path(folder), options):
                print(f"| {work} | {measured} |", flush=True)


if __name__ == "__main__":
    main()
