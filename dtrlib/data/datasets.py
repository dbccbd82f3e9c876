"""Example tables that come with other packages."""

import pandas as pd

from dtrlib.errors import InputError


def stanford_heart() -> pd.DataFrame:
    """The Stanford heart transplant programme (Crowley and Hu, 1977) in start-stop form, timed in days."""
    try:
        from lifelines.datasets import load_stanford_heart_transplants
    except ImportError:
        raise InputError("The Stanford heart data come with lifelines. Run `pip install lifelines`.") from None
    table = load_stanford_heart_transplants()
    # lifelines stores age minus 48, on which a rule such as `age < 50` would hold for everyone.
    table["age"] += 48
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    table.attrs = {
        "source": "stanford_heart",
        "notes": ("Age is in years: the 48 that the source subtracts is added.",),
    }
    return table
