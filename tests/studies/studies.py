"""A small study on disk, run through the command line."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dtrlib.workbench.command.cli import main
from tests.ward import ward, weights_of

TABLE = ward(400, days=3, loss=True)
PARAMS = """
data: {path: cohort.csv, id: person, time: day, treatment: treated, event: died, competing: home, lost: lost}
horizon: 3
regimes:
  - name: from {x}
    start_when: score >= x
    grid: {x: [1, 2, 3]}
weights:
  treatment_model: time + old + score
  loss_model: score + treated
"""


def in_python(**options):
    """The same study's weights, from the library."""
    return weights_of(TABLE, **options)


@dataclass
class Results:
    path: Path

    def __getitem__(self, name):
        return pd.read_csv(self.path / f"{name}.csv")

    def __contains__(self, name):
        return (self.path / f"{name}.csv").exists()

    @property
    def manifest(self):
        return json.loads((self.path / "manifest.json").read_text(encoding="utf-8"))

    def contents(self):
        return {file.name: file.read_bytes() for file in self.path.iterdir()}


class Folder:
    def __init__(self, path):
        self.path, self.params, self.out = path, path / "params.yml", path / "out"
        self.params.write_text(PARAMS, encoding="utf-8")
        self.save(TABLE)

    def save(self, table):
        table.to_csv(self.path / "cohort.csv", index=False)

    def status(self, *settings, jobs=1):
        options = [word for setting in settings for word in ("--set", setting)]
        return main(["run", str(self.params), "--out", str(self.out), "--jobs", str(jobs), *options])

    def run(self, *settings, jobs=1):
        assert self.status(*settings, jobs=jobs) == 0
        return Results(self.out)
