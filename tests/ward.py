"""An invented ward with so few states that the true risk under any threshold can be summed exactly.

A score from 0 to 3 prompts treatment, predicts every ending and is lowered by treatment.
"""

from itertools import product

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy.special import comb, expit
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

import dtrlib as dtr
from dtrlib import reference

TREATMENT_MODEL = "time + old + score"
LOSS_MODEL = "score + treated"
STOP_MODELS = {"stop_model": "score + periods_on", "restart_model": "score + periods_off"}
SCORES = np.arange(4)


def _worse(score, treated):
    return expit(-1.2 + 0.7 * score - 1.0 * treated)


def _starts(day, old, score):
    return expit(-2.5 + 0.9 * score + 0.3 * old - 0.05 * day)


def _goes_home(score):
    return expit(-1.3 - 0.4 * score)


def _dies(old, score, treated):
    return expit(-3.4 + 0.9 * score + 0.4 * old + treated * (0.6 - 0.45 * score))


def ward(people=300, days=5, seed=0, loss=False, competing=True):
    """The person-period table. `sex` and `noise` affect nothing."""
    random = np.random.default_rng(seed)
    state = pd.DataFrame(
        {
            "person": np.arange(people),
            "old": random.integers(2, size=people),
            "sex": random.choice(["female", "male"], people),
            "fold": np.arange(people) % 3 + 1,
            "score": random.binomial(3, 0.4, people),
            "treated": 0,
        }
    )
    rows = []
    for day in range(days):
        old, score = state["old"].to_numpy(), state["score"].to_numpy()
        draws = random.random((4, len(state)))
        treated = state["treated"].to_numpy() | (draws[0] < _starts(day, old, score))
        lost = (draws[1] < expit(-4 + 0.8 * score + 0.4 * treated)) & loss
        home = (draws[2] < _goes_home(score)) & ~lost & competing
        died = (draws[3] < _dies(old, score, treated)) & ~lost & ~home
        flags = {"treated": treated, "lost": 1 * lost, "home": 1 * home, "died": 1 * died}
        rows.append(state.assign(day=day, noise=random.normal(size=len(state)).round(2), **flags))
        state = state.assign(treated=treated, score=random.binomial(3, _worse(score, treated)))[~(lost | home | died)]
    table = pd.concat(rows).sort_values(["person", "day"], ignore_index=True)
    return table.drop(columns=["lost"] * (not loss) + ["home"] * (not competing))


def stepped_ward(people=300, days=3, steps=4, seed=0, loss=False):
    """A row for each person and step, which `day` then counts. The score changes in about a third of the steps."""
    random = np.random.default_rng(seed)
    state = pd.DataFrame({"person": np.arange(people), "old": random.integers(2, size=people), "treated": 0})
    state = state.assign(fold=state["person"] % 3 + 1, score=random.binomial(3, 0.4, people))
    rows = []
    for step in range(days * steps):
        old, score = state["old"].to_numpy(), state["score"].to_numpy()
        draws = random.random((5, len(state)))
        treated = state["treated"].to_numpy() | (draws[0] < expit(-3 + 0.7 * score + 0.3 * old))
        lost = (draws[1] < expit(-5 + 0.6 * score + 0.4 * treated)) & loss
        home = (draws[2] < _goes_home(score) / steps) & ~lost
        died = (draws[3] < _dies(old, score, treated) / 2) & ~lost & ~home
        rows.append(state.assign(day=step, treated=treated, lost=1 * lost, home=1 * home, died=1 * died))
        score = np.where(draws[4] < 0.35, random.binomial(3, _worse(score, treated)), score)
        state = state.assign(treated=treated, score=score)[~(lost | home | died)]
    return pd.concat(rows).sort_values(["person", "day"], ignore_index=True).drop(columns=["lost"] * (not loss))


def courses(table, seed=0, at_entry=False):
    """A ward whose treatment goes on and off, more often off at a low score. Its outcomes are left as they were."""
    random, entered_on = np.random.default_rng(seed), (table["person"] % 4 == 0) & at_entry
    rows, on = table.assign(entered_on=1 * entered_on), entered_on.groupby(table["person"]).first()
    for _, now in table.groupby("day"):
        before, score = on[now["person"]].to_numpy(), now["score"].to_numpy()
        switches = random.random(len(now)) < expit(np.where(before, -0.3 - 0.4 * score, -1.6 + 0.5 * score))
        on[now["person"]] = before != switches
        rows.loc[now.index, "treated"] = 1 * (before != switches)
    return rows


def true_curve(threshold, grace=0, days=5):
    """The risk of death by each day when treatment starts at `score >= threshold`, or under usual care for None."""
    mass = {(old, score, 0, -1): _binomial(0.4)[score] / 2 for old, score in product((0, 1), SCORES)}
    deaths = np.zeros(days)
    for day in range(days):
        following = {}
        for (old, score, before, waited), share in mass.items():
            usual = _starts(day, old, score)
            if threshold is not None and (waited >= 0 or score >= threshold):
                waited += 1
            start = usual if threshold is None or 0 <= waited < grace else float(waited >= grace)
            for treated, chance in [(1, 1)] if before else [(1, start), (0, 1 - start)]:
                stays = share * chance * (1 - _goes_home(score))
                deaths[day] += stays * _dies(old, score, treated)
                for new, step in enumerate(_binomial(_worse(score, treated))):
                    key = (old, new, treated, waited)
                    following[key] = following.get(key, 0) + stays * (1 - _dies(old, score, treated)) * step
        mass = following
    return deaths.cumsum()


def _binomial(chance):
    return comb(3, SCORES) * chance**SCORES * (1 - chance) ** (3 - SCORES)


def cohort_of(table, horizon=None, **options):
    roles = {"id": "person", "time": "day", "treatment": "treated", "event": "died"}
    roles |= {role: column for role, column in [("competing", "home"), ("lost", "lost")] if column in table}
    options = ({"on_treatment_at_entry": "entered_on"} if "entered_on" in table else {}) | options
    return dtr.Cohort(table, **roles, horizon=horizon or int(table["day"].max()) + 1, **options)


def thresholds(*values, grace=0):
    return dtr.regime_grid("from {x}" + f" within {grace}" * bool(grace), "score >= x", grace=grace, x=values)


def weights_of(table, regimes=None, horizon=None, **options):
    models = {"treatment_model": TREATMENT_MODEL, "loss_model": LOSS_MODEL if "lost" in table else None}
    return dtr.fit_weights(cohort_of(table, horizon), regimes or thresholds(1, 2, 3), **models | options)


def cloned(table, regimes, horizon=None, steps=1, treatment_model=TREATMENT_MODEL, fitted_on=None, applies=None):
    """The weighted clones of `dtrlib.reference`. `fitted_on` is a condition."""
    names = {"person": "id", "day": "time", "treated": "treatment", "died": "event", "home": "competing"}
    stops = any(regime.stop_when is not None for regime in regimes)
    reading = {"stops": stops, "on_treatment_at_entry": "entered_on" in table and "entered_on"}
    horizon = horizon or int(table["day"].max()) + 1
    rows = reference.at_risk(table.rename(columns=names), horizon, steps, applies, **reading)
    loss_model = LOSS_MODEL.replace("treated", "treatment") if "lost" in table else None
    rows = reference.propensities(rows, treatment_model, loss_model, fitted_on and rows.eval(fitted_on), **STOP_MODELS)
    return reference.weight(reference.censor(reference.clone(rows, regimes)))


def glm(formula, table, response, weight=None, **fit):
    """statsmodels' logistic regression."""
    terms = pd.DataFrame(model_matrix(formula, table))
    return GLM(np.asarray(response, float), terms, Binomial(), var_weights=weight).fit(tol=1e-13, **fit)


def by_hand(*histories):
    """A table from strings with a word a day: the score, then T (treated), D (died), H (home) or L (lost)."""
    rows = [
        (person, day, int(word[0]), *(int(letter in word) for letter in "TDHL"))
        for person, history in enumerate(histories)
        for day, word in enumerate(history.split())
    ]
    table = pd.DataFrame(rows, columns=["person", "day", "score", "treated", "died", "home", "lost"])
    return table.sample(frac=1, random_state=0).drop(columns=[] if table["lost"].any() else ["lost"])


def pick(result, column="estimate", **where):
    """One column of a result's table, in the rows that match. The outcome is the event unless another is named."""
    table = result if isinstance(result, pd.DataFrame) else result.to_frame()
    if "outcome" in table:
        where.setdefault("outcome", "event")
    for key, value in where.items():
        table = table[table[key] == value]
    assert len(table), f"no row has {where}"
    return table[column].to_numpy()


def assert_close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=0, atol=tolerance)
