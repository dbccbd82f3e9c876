"""A simulation study against known truth. It prints the tables of docs/validation.md.

Every figure, with its Monte Carlo error, goes to summary.csv in the folder, and the chart to validation.svg.
Each cohort is saved as it is done, so a run that was stopped carries on. Delete the folder after changing the code.
"""

import argparse
import json
import zlib
from pathlib import Path

import numpy as np
from joblib import Memory, Parallel, delayed
from simulation.scores import score_cohort
from simulation.settings import SETTINGS, STOPPING, UNTIDY
from simulation.summary import chart, summarise, tables

from dtrlib.base.parallel import single_threaded
from dtrlib.base.progress import progress


def saved(folder, name):
    """The scores by cohort. A line that was cut short is done again."""
    path = folder / f"{name}.jsonl"
    lines = path.read_text().splitlines() if path.exists() else []
    return {each["cohort"]: each["scores"] for each in (json.loads(line) for line in lines if line.endswith("}}}"))}


def one_cohort(name, truth, cohort):
    """Settings whose names agree up to a colon analyse the same cohorts."""
    seed = int(np.random.SeedSequence([zlib.crc32(name.partition(":")[0].encode()), cohort]).generate_state(1)[0])
    with single_threaded():
        return json.dumps({"cohort": cohort, "scores": score_cohort(SETTINGS[name], truth, seed)}, default=float)


def run(folder, name, cohorts, jobs):
    setting, cache = SETTINGS[name], Memory(folder / "truth", verbose=0).cache
    left = sorted({*range(min(cohorts, setting.most_cohorts or cohorts))} - saved(folder, name).keys())
    if not left:
        return
    parallel = Parallel(jobs, return_as="generator")
    truth = np.array([*parallel(delayed(setting.true_curve)(regime, cache) for regime in (*setting.regimes, None))])
    with (folder / f"{name}.jsonl").open("a") as file, progress(name, len(left)) as advance:
        for line in parallel(delayed(one_cohort)(name, truth, cohort) for cohort in left):
            file.write(f"\n{line}")
            file.flush()
            advance(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=500)
    parser.add_argument("--only", action="append", choices=SETTINGS, metavar="SETTING", help="may be repeated")
    parser.add_argument("--untidy", action="store_true", help="only the settings that break our assumptions")
    parser.add_argument("--stopping", action="store_true", help="only the settings in which treatment stops")
    parser.add_argument("--folder", type=Path, default=Path("results/validation"))
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()

    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.only or (UNTIDY if options.untidy else STOPPING if options.stopping else SETTINGS):
        run(options.folder, name, options.cohorts, options.jobs)
    summary = summarise({name: saved(options.folder, name) for name in SETTINGS})
    summary.to_csv(options.folder / "summary.csv", index=False)
    if not set(summary["setting"]) <= {*UNTIDY, *STOPPING}:
        chart(summary).save(options.folder / "validation.svg")
    print(*tables(summary), sep="\n\n")


if __name__ == "__main__":
    main()
