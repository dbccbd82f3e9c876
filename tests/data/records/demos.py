"""The studies that ship, prepared from the public demos."""

import warnings

import pandas as pd

from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.studies.params_file import load_params
from tests.shared import ROOT, shared

FOLDERS = {
    "mimic_aki": "mimic_iv_demo",
    "clif_aki": "clif_demo",
    "meds_aki": "mimic_iv_demo_meds",
    "eicu_transfusion": "eicu_demo",
}
CHART = "icu/chartevents.csv.gz"


def mimic_table(name, *times):
    return pd.read_csv(shared(f"data/mimic_iv_demo/{name}.csv.gz"), parse_dates=list(times), low_memory=False)


def chart():
    return pd.read_csv(shared("data/mimic_iv_demo_chart/chartevents.csv.gz"), low_memory=False)


def section(name):
    """A study's `records:` as plain data, with one step a period."""
    records = load_params(ROOT / "params" / f"{name}.yml").records.model_dump(exclude_unset=True)
    return records | {"root": shared(f"data/{FOLDERS[name]}"), "step": records["period"]}


def prepare_study(name, sources=None, variables=None, tables=None, horizon=30, **keys):
    records = section(name)
    records["sources"] |= sources or {}
    records["variables"] |= variables or {}
    with warnings.catch_warnings(action="ignore"):
        return prepare(Records.model_validate(records | keys), horizon, tables)


def kinds(differs, **explanations):
    """Count each difference under the first explanation that fits it."""
    counts = {}
    for name, fits in explanations.items():
        counts[name], differs = int((differs & fits).sum()), differs & ~fits
    return counts | {"unexplained": int(differs.sum())}


def arguments(name, *settings):
    """What the command line takes to run a study on its demo."""
    settings = (f"records.root={shared(f'data/{FOLDERS[name]}')}", *settings)
    return [str(ROOT / "params" / f"{name}.yml"), *(part for setting in settings for part in ("--set", setting))]
