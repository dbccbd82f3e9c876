"""An invented registry: ten years of dated diagnoses, results and dispensings.

Statins do nothing here. They go to those whose recorded age, diabetes and LDL cholesterol foretell an infarction, so
they look harmful until those are allowed for.
"""

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints

OPENS = np.datetime64("2012-01-01")
LAST_DAY = 3652

_YEAR = 365.25
_SUPPLY = 90


def simulate_registry(people: int = 8000, seed: int = 0) -> dict[str, pd.DataFrame]:
    """The tables, by the names of their files."""
    random = np.random.default_rng(seed)
    everyone = np.arange(people)
    enrolled = np.floor(random.uniform(-2, 3, people).clip(0) * _YEAR)
    born = enrolled - np.floor(random.uniform(40, 80, people) * _YEAR)
    male, usual = random.random(people) < 0.5, random.normal(3.7, 0.6, people)
    end = np.minimum(enrolled + np.ceil(random.exponential(40 * _YEAR, people)), LAST_DAY)
    diabetic, drift = np.zeros(people, bool), random.normal(0, 0.5, people)
    started, died = np.full((2, people), np.nan)
    diagnoses, results = [], []

    # Each round takes everyone from one visit to the next. Between visits, hazards rest on what was last recorded.
    day, first = enrolled.copy(), True
    while (seen := day < end).any():
        drift = 0.8 * drift + random.normal(0, 0.3, people)
        ldl = (usual + drift).clip(1).round(1)
        found = seen & ~diabetic & (random.random(people) < (0.15 if first else 0.005))
        diabetic |= found
        pressure = random.normal(135, 15, people).round()
        diagnoses.append(_rows(everyone[found], day, code="E11.9"))
        results.append(_rows(everyone[seen], day, test="LDL", value=ldl[seen]))
        results.append(_rows(everyone[seen], day, test="SBP", value=pressure[seen]))

        decades, gap = (day - born) / (10 * _YEAR) - 6, random.integers(90, 270, people)
        yearly = [
            0.2 * np.exp(0.8 * (ldl - 3.7) + 0.6 * diabetic + 0.1 * decades),
            0.015 * np.exp(0.6 * (ldl - 3.7) + 0.7 * diabetic + 0.4 * decades + 0.3 * male),
            0.008 * np.exp(0.4 * diabetic + 0.8 * decades),
        ]
        start, infarction, death = day + np.ceil(random.exponential(_YEAR / np.array(yearly)))
        dies = death <= np.minimum(day + gap, end)
        died[dies] = end[dies] = death[dies]
        until = np.minimum(day + gap, end)
        started = np.where(np.isnan(started) & (start <= until), start, started)
        diagnoses.append(_rows(everyone[infarction <= until], infarction, code="I21.9"))
        day, first = day + gap, False

    users = everyone[np.isfinite(started)]
    fills = np.minimum(random.geometric(0.06, len(users)), (end - started)[users] // _SUPPLY + 1).astype(int)
    user = np.repeat(users, fills)
    filled = started[user] + _SUPPLY * (np.arange(len(user)) - np.repeat(fills.cumsum() - fills, fills))
    drug = random.choice(["C10AA01", "C10AA05"], people)[user]
    dates = {"birth_date": born, "enrolled": enrolled, "left": end, "death_date": died}
    return {
        "people.csv": pd.DataFrame(
            {"person": everyone + 1, "sex": np.where(male, "M", "F")} | {name: _dates(it) for name, it in dates.items()}
        ),
        "diagnoses.csv": _in_order(diagnoses),
        "results.csv": _in_order(results),
        "dispensings.csv": pd.DataFrame({"person": user + 1, "date": _dates(filled), "atc": drug, "days": _SUPPLY}),
    }


def _dates(days: Floats) -> np.ndarray:
    return np.asarray(OPENS + days.astype("timedelta64[D]"), "datetime64[s]")


def _rows(who: Ints, days: Floats, **columns: str | Floats) -> pd.DataFrame:
    return pd.DataFrame({"person": who + 1, "date": _dates(days[who]), **columns})


def _in_order(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts).sort_values(["person", "date"], kind="stable", ignore_index=True)
