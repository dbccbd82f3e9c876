"""The method done the long way, on a cloned table and with statsmodels. It shares no code with dtrlib."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from formulaic import model_matrix
from scipy.special import expit


def glm(formula, table, response, weight=None, **fit):
    """A fitted logistic regression, and its predictions as a function of a table."""
    matrix = model_matrix(formula, table)
    model = sm.GLM(np.asarray(response, float), pd.DataFrame(matrix), sm.families.Binomial(), var_weights=weight)
    result = model.fit(tol=1e-13, **fit)
    return result, lambda new: expit(np.asarray(matrix.model_spec.get_model_matrix(new)) @ result.params.to_numpy())


def with_chances(table, treatment_model, loss_model=None, fitted_on=None, steps=1):
    """The rows of a clean table, with the chances of starting and of staying."""
    table = table.assign(time=table["day"] // steps, home=table.get("home", 0), lost=table.get("lost", 0), stay=1.0)
    table["before"] = table.groupby("person")["treated"].shift(fill_value=0)
    train = table if fitted_on is None else table[fitted_on]
    untreated = train[train["before"] == 0]
    table["p"] = glm(treatment_model, untreated, untreated["treated"])[1](table)
    if loss_model:
        table["stay"] = 1 - glm(loss_model, train, train["lost"])[1](table)
    return table


def clone(table, threshold, grace=0, percentile=None, cap=np.inf):
    """The table with its weights `w` when treatment starts at `score >= threshold`, or under usual care for None."""
    weights = []
    for row in table.itertuples():
        if row.time == 0:
            weight, met = 1.0, None
        if threshold is not None and not row.before:
            if met is None and row.score >= threshold:
                met = row.time
            if met is None:
                weight *= (1 - row.treated) / (1 - row.p)
            elif row.time - met >= grace:
                weight *= row.treated / row.p
        weight *= (1 - row.lost) / row.stay
        weights.append(weight)
    weights = np.array(weights)
    if percentile:
        cap = np.percentile(weights[weights > 0], percentile)
    return table.assign(w=np.minimum(weights, cap), x=threshold)


def clone_steps(table, steps, threshold, grace=0, timing="usual", may=None, cap=np.inf):
    """The same where rows are steps, straight from the table of `g`. Rules are read when a period opens."""
    weights = []
    for row in table.itertuples():
        if row.day == 0:
            weight, met = 1.0, None
        period, offset = divmod(row.day, steps)
        if threshold is not None and not row.before:
            if offset == 0:
                met = period if met is None and row.score >= threshold else met
                permitted = may is not None and row.score >= may
            if met is None:
                g = row.p * permitted
            elif timing == "usual" and period < met + grace:
                g = row.p
            else:
                g = 1 / max((met + grace + 1) * steps - row.day, 1)
            weight *= g / row.p if row.treated else (1 - g) / (1 - row.p)
        weight *= (1 - row.lost) / row.stay
        weights.append(weight)
    return table.assign(w=np.minimum(weights, cap), time=table["day"])


def hazards(rows, horizon, weight=None):
    """The event's hazard among those who do not go home, and the hazard of going home."""
    weight = rows["w"].to_numpy() if weight is None else weight
    time, died, home = (rows[column].to_numpy() for column in ("time", "died", "home"))
    result = np.zeros((2, horizon), dtype=weight.dtype)
    for k in range(horizon):
        w = weight * (time == k)
        result[:, k] = (w @ died) / (w @ (1 - home) or 1), (w @ home) / (w.sum() or 1)
    return result


def incidence(event, competing):
    """Both curves from hazards whose last axis is time."""
    free, risks, curves = 1, 0, []
    for h1, h2 in zip(np.transpose(event), np.transpose(competing), strict=True):
        risks = risks + free * np.array([(1 - h2) * h1, h2])
        free = free * (1 - h1) * (1 - h2)
        curves.append(risks)
    return np.stack(curves, axis=-1)


def aalen_johansen(rows, horizon, weight=None):
    curves = incidence(*hazards(rows, horizon, weight))
    for k in range(1, horizon):
        if not rows["w"].to_numpy()[rows["time"].to_numpy() == k].any() and 1 - curves[:, k - 1].sum().real > 0.02:
            curves[:, k:] = np.nan
    return curves


def carried_mean(rows, column, horizon, weight=None):
    """The weighted mean over people of their latest row."""
    weight = rows["w"].to_numpy() if weight is None else weight
    time, values = rows["time"].to_numpy(), rows[column].to_numpy()
    last = np.append(time[1:] == 0, True)
    latest = [(time == k) | (last & (time < k)) for k in range(horizon)]
    return np.array([weight[each] @ values[each] / weight[each].sum() for each in latest])


def direct(rows, horizon, weight=None):
    return np.array([carried_mean(rows, column, horizon, weight) for column in ("died", "home")])


def influences(estimator, rows, horizon):
    """The derivative of both curves with respect to how much each person counts, by the complex step."""
    step, weight, person = 1e-20, rows["w"].to_numpy(), rows["person"].to_numpy()
    nudged = (weight * (1 + 1j * step * (person == each)) for each in np.unique(person))
    return np.array([estimator(rows, horizon, each).imag / step for each in nudged])


def stabilized(rows, numerator):
    """The weights times the modelled chance of still being followed."""
    followed = rows["w"] > 0
    entered = followed.groupby(rows["person"]).shift(fill_value=True)
    chance = glm(numerator, rows[entered], followed[entered])[1](rows)
    return rows.assign(w=rows["w"] * pd.Series(chance, rows.index).groupby(rows["person"]).cumprod())


def stack(clones):
    table = pd.concat([rows.assign(regime=name) for name, rows in clones.items()], ignore_index=True)
    return table.assign(regime=pd.Categorical(table["regime"], list(clones)))


def msm(clones, formula, horizon, people=None):
    """Each regime's curves, averaged over the first rows of `people` (a query), or of everyone."""
    table = stack(clones)
    used = table[table["w"] > 0]
    stayed = used[used["home"] == 0]
    event = glm(formula, stayed, stayed["died"], stayed["w"])[1]
    competing = glm(formula, used, used["home"], used["w"])[1] if used["home"].any() else lambda new: np.zeros(len(new))
    first = table[table["time"] == 0].query(people or "time == 0")
    grid = first.loc[first.index.repeat(horizon)].reset_index(drop=True)
    grid["time"] = np.tile(np.arange(horizon), len(first))
    curves = incidence(event(grid).reshape(-1, horizon), competing(grid).reshape(-1, horizon))
    return {name: curves[:, first["regime"] == name].mean(axis=1) for name in clones}
