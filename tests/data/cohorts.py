"""A small cohort for the tests that read files."""

import numpy as np
import pandas as pd

HORIZON = 4


def small_cohort(people=150):
    """Stays in which a low pH prompts dialysis. Many a pH is exactly 7.1 or 7.2, so that rounding errors show."""
    random = np.random.default_rng(4)
    rows = []
    for stay in range(1, people + 1):
        age, unit, rrt = int(random.integers(30, 90)), random.choice(["medical", "Réa", "None"]), 0
        for day in range(HORIZON):
            ph = round(random.normal(7.25, 0.1), 1)
            rrt = int(rrt or random.random() < (0.5 if ph < 7.2 else 0.15))
            ending = random.choice(3, p=[0.75, 0.1, 0.15])
            rows.append((stay, day, age, unit, ph, rrt, int(ending == 1), int(ending == 2)))
            if ending:
                break
    return pd.DataFrame(rows, columns=["stay", "day", "age", "unit", "ph", "rrt", "died", "discharged"])
