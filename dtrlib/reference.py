"""The whole method the long way, in the order of the paper. Numbers in brackets are its equations.

This module is for reading and for checking. It copies the table for every regime and trusts its input, so it is slow
and will not tell you what is wrong with your data. The rest of dtrlib shares no computation with it, and is tested to
give the same numbers.

A table has the columns `id`, `time`, `treatment`, `event`, and if need be `competing` and `lost`, beside its
covariates. Within a row, the covariates come first, then the treatment, loss, the competing event and the event.

    rows = at_risk(table, horizon=30)
    rows = propensities(rows, "time + age + ph")
    clones = weight(censor(clone(rows, regimes)))
    aalen_johansen(clones)
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy.optimize import root
from scipy.special import expit, logit
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

from dtrlib.expansion.law import Rule
from dtrlib.expansion.regimes import Regime

USUAL_CARE = "observed"
OUTCOMES = ["event", "competing"]


# Section 2: who is at risk


def at_risk(
    table: pd.DataFrame,
    horizon: int,
    steps: int = 1,
    rules_apply_when: str | None = None,
    *,
    stops: bool = False,
    on_treatment_at_entry: bool | str = False,
) -> pd.DataFrame:
    """Each person's rows up to their event, competing event or loss, or to the horizon.

    A period may be cut into `steps`, which the table's `time` then counts. In the result `step` counts those, `time`
    counts periods, and `within` is the step's place in its period. Where `rules_apply_when` is false, usual care
    decides under every regime. Treatment is a start, unless it `stops`: then it is read as it stands.
    """
    rows = table.sort_values(["id", "time"], ignore_index=True)
    rows = rows.assign(competing=rows.get("competing", 0), lost=rows.get("lost", 0), step=rows["time"], stops=stops)
    rows["time"], rows["within"] = divmod(rows["step"], steps)
    entered_on = rows[on_treatment_at_entry] if isinstance(on_treatment_at_entry, str) else int(on_treatment_at_entry)
    rows["started"] = rows.groupby("id")["treatment"].cummax().clip(lower=entered_on)
    rows["treatment"] = rows["treatment" if stops else "started"]
    rows["treated_before"] = rows.groupby("id")["treatment"].shift().fillna(entered_on).astype(int)

    # A spell ends with the row in which treatment switches.
    rows["switch"] = 1 * (rows["treatment"] != rows["treated_before"])
    rows["spell"] = rows.groupby("id")["switch"].cumsum() - rows["switch"]
    rows["stopped_before"] = rows["spell"] + entered_on >= 2
    began = rows["time"].where(rows["switch"] == 1).groupby(rows["id"]).shift().groupby(rows["id"]).ffill().fillna(0)
    rows["periods_on"] = (rows["time"] - began) * rows["treated_before"]
    rows["periods_off"] = (rows["time"] - began) * (1 - rows["treated_before"])

    rows["rules_apply"] = rows.eval(rules_apply_when) if rules_apply_when else True
    ends = rows[[*OUTCOMES, "lost"]].any(axis=1)
    ended_before = ends.groupby(rows["id"]).cumsum() > ends
    return rows[~ended_before & (rows["time"] < horizon)].reset_index(drop=True)


# Section 4.1: clone and censor


def clone(rows: pd.DataFrame, regimes: Sequence[Regime]) -> pd.DataFrame:
    """A copy of everyone for each regime and one for usual care, as in Table 1.

    `g` is the regime's chance of a switch in the row. It is missing where the regime leaves that to usual care.
    A rule is a function of the rows, or an expression that `DataFrame.eval` can read.
    """
    copies = [
        rows.assign(regime=regime.name, **regime.thresholds).join(pd.DataFrame(_decisions(rows, regime), rows.index))
        for regime in regimes
    ]
    clones = pd.concat([*copies, rows.assign(regime=USUAL_CARE, waited=-1, grace=0, g=np.nan)], ignore_index=True)
    return clones.assign(regime=pd.Categorical(clones["regime"], clones["regime"].unique()))


def _decisions(rows: pd.DataFrame, regime: Regime) -> Iterator[dict[str, float]]:
    """For each row `g`, its spell's `grace`, and the periods `waited` since that spell's rule was met, or -1."""
    steps = rows["within"].max() + 1
    rules = {"start": regime.start_when, "may_start": regime.may_start_when}
    rules |= {"stop": regime.stop_when or False, "may_stop": regime.may_stop_when}
    truths = rows.assign(**{f"{name}_holds": _holds(rule, regime, rows) for name, rule in rules.items()})
    waited, applied = -1, True
    for row in truths.itertuples():
        if row.within == 0:  # Rules are read when a period opens.
            opening = row
        if (row.treated_before and regime.stop_when is None) or (row.stopped_before and regime.restart == "usual"):
            must, may, grace = False, True, 0
        elif row.treated_before:
            must, may, grace = opening.stop_holds, opening.may_stop_holds, regime.stop_grace
        elif row.stopped_before and regime.restart == "never":
            must, may, grace = False, False, 0
        else:
            must, may, grace = opening.start_holds, opening.may_start_holds, regime.grace

        if row.within == 0:
            if row.time > 0 and waited >= 0 and (waited < grace or not applied):
                waited = min(waited + 1, grace)  # A window that ended while the rules did not apply stays open.
            else:
                waited = 0 if must and row.rules_apply else -1
        applied = row.rules_apply

        if not row.rules_apply:
            g = np.nan
        elif waited < 0:
            g = np.nan if may else 0
        elif waited < grace and regime.timing == "usual":
            g = np.nan
        else:
            steps_left_in_window = (grace + 1 - waited) * steps - row.within
            g = 1 / steps_left_in_window
        yield {"waited": waited, "grace": grace, "g": g}
        if row.switch:  # The next spell's rule is yet to be met.
            waited = -1


def _holds(rule: Rule, regime: Regime, rows: pd.DataFrame) -> Any:
    if callable(rule):
        return rule(rows, **regime.thresholds)
    return rows.eval(rule, resolvers=[dict(regime.thresholds)]) if isinstance(rule, str) else rule


def censor(clones: pd.DataFrame) -> pd.DataFrame:
    """A clone is `compatible`, the paper's C, until the first decision that its regime would never take."""
    possible = _chance_of(clones["switch"], clones["g"]) != 0
    return clones.assign(compatible=_by_clone(possible, clones).cummin())


# Section 4.2 and Appendix A: weight


def propensities(
    rows: pd.DataFrame,
    treatment_model: str,
    loss_model: str | None = None,
    fitted_on: pd.Series | None = None,
    *,
    stop_model: str = "1",
    restart_model: str | None = None,
) -> pd.DataFrame:
    """Adds the propensity score `p`, which is usual care's chance of a start (7) or of another switch, and `p_lost`.

    Each comes from one pooled logistic regression, fitted to all its rows or to those marked `fitted_on`.
    """
    known, p = rows if fitted_on is None else rows[fitted_on], pd.Series(0.0, rows.index)
    spells = {
        "treated_before == 0 and not stopped_before": treatment_model,
        "treated_before == 1": stop_model,
        "treated_before == 0 and stopped_before": restart_model or treatment_model,
    }
    for spell, formula in spells.items():
        own = rows.query(spell)
        p[own.index] = _logistic(formula, known.query(f"{spell} and rules_apply"), "switch")(own)
    return rows.assign(p=p, p_lost=_logistic(loss_model, known, "lost")(rows) if loss_model else 0.0)


def weight(clones: pd.DataFrame) -> pd.DataFrame:
    """The inverse probability weight (6): the product over time of the regime's chance of what happened over usual
    care's. Where `g` is 0 or 1, as in the paper, the product of the numerators is C."""
    decision = _chance_of(clones["switch"], clones["g"]) / _chance_of(clones["switch"], clones["p"])
    staying = (1 - clones["lost"]) / (1 - clones["p_lost"])
    return clones.assign(weight=_by_clone(decision.fillna(1) * staying, clones).cumprod())


def stabilize(clones: pd.DataFrame, numerator: str) -> pd.DataFrame:
    """The weights of (18) and (19): times the chance of still being followed, given time and baseline covariates."""
    clones = clones.assign(followed=clones["weight"] > 0)
    clones["entered"] = _by_clone(clones["followed"], clones).shift(fill_value=True)
    for _, own in clones[clones["regime"] != USUAL_CARE].groupby("regime", observed=True):
        chance = _logistic(numerator, own[own["entered"]], "followed")(own)
        clones.loc[own.index, "weight"] *= chance.groupby(own["id"]).cumprod()
    return clones


# Section 4.3: Aalen-Johansen


def aalen_johansen(clones: pd.DataFrame) -> pd.DataFrame:
    """The cumulative incidence of both outcomes (10), by regime and by the end of each step."""
    weights = clones["weight"]
    sums = (
        clones[OUTCOMES].mul(weights, axis=0).assign(at_risk=weights, no_competing=weights * (1 - clones["competing"]))
    )
    sums = sums.groupby([clones["regime"], clones["step"]], observed=False).sum()
    hazards = pd.DataFrame(
        {
            "event": sums["event"] / sums["no_competing"],  # (8)
            "competing": sums["competing"] / sums["at_risk"],  # (9)
        }
    )
    curves = cumulative_incidence(hazards.fillna(0))
    # With nobody left to follow, the fate of the event-free is unknown. A flat curve may ignore 2% of them.
    unknown = (sums["at_risk"] == 0) & (1 - curves.sum(axis=1) > 0.02)
    return curves.mask(unknown)


def cumulative_incidence(hazards: pd.DataFrame) -> pd.DataFrame:
    """From hazards to risks (3). The last level of the index is the step, and the others say whose they are."""
    whose = hazards.index.names[:-1]
    neither = (1 - hazards["event"]) * (1 - hazards["competing"])
    event_free = neither.groupby(whose, observed=True).cumprod().groupby(whose, observed=True).shift(fill_value=1)
    chances = hazards.assign(event=hazards["event"] * (1 - hazards["competing"]))
    return chances.mul(event_free, axis=0).groupby(whose, observed=True).cumsum()


def direct(clones: pd.DataFrame) -> pd.DataFrame:
    """The weighted share who have had each outcome, by regime and step: the estimator at the end of section 4.3."""
    return _weighted_means(clones, OUTCOMES)


# Section 4.4: the marginal structural model


def msm(clones: pd.DataFrame, formula: str, population: pd.DataFrame | None = None) -> pd.DataFrame:
    """Cumulative incidence (17) from two weighted pooled logistic models, by regime and period.

    Each person's curve is averaged over everyone at time zero, or over the clones of a `population`.
    """
    fitted_to = _of_regimes(_whole_periods(clones[clones["weight"] > 0]))
    event = _logistic(formula, fitted_to[fitted_to["competing"] == 0], "event", "weight")  # (15)
    competing = _logistic(formula, fitted_to, "competing", "weight")  # (16)

    entering = _of_regimes(clones if population is None else population).query("step == 0")
    periods = entering.drop(columns="time").merge(clones["time"].drop_duplicates().sort_values(), how="cross")
    hazards = pd.DataFrame({"event": event(periods), "competing": competing(periods)})
    curves = cumulative_incidence(hazards.set_index(pd.MultiIndex.from_frame(periods[["regime", "id", "time"]])))
    return curves.groupby(["regime", "time"], observed=True).mean()


def _whole_periods(clones: pd.DataFrame) -> pd.DataFrame:
    """A row for each outcome, and for each clone that came through a period. With one step, those are all the rows.

    Each step's weights are scaled to add up to those that came through the step before.
    """
    ended, step = clones[OUTCOMES].any(axis=1), [clones[name] for name in ("regime", "time", "within")]
    entering, leaving = (it.groupby(step, observed=True).sum() for it in (clones["weight"], clones["weight"] * ~ended))
    by_period = {"level": ["regime", "time"], "observed": True}
    scale = (leaving.groupby(**by_period).shift() / entering).fillna(1).groupby(**by_period).cumprod()
    clones = clones.assign(weight=clones["weight"] * scale[pd.MultiIndex.from_arrays(step)].to_numpy())
    return clones[ended | (clones["within"] == clones["within"].groupby(step[:2], observed=True).transform("max"))]


def _of_regimes(clones: pd.DataFrame) -> pd.DataFrame:
    rows = clones[clones["regime"] != USUAL_CARE]
    return rows.assign(regime=rows["regime"].cat.remove_unused_categories())


# Section 5: how many are treated


def treated_proportion(clones: pd.DataFrame) -> pd.Series:
    """The weighted share who have started, by regime and step."""
    return _weighted_means(clones, ["started"])["started"]


def on_treatment(clones: pd.DataFrame) -> pd.Series:
    """The weighted share who are on treatment, by regime and step. Nobody is, once they have finished."""
    weighted = (clones["weight"] * clones["treatment"]).groupby([clones["regime"], clones["step"]], observed=True).sum()
    return weighted / _carried(clones, [])["weight"]


def _weighted_means(clones: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    sums = _carried(clones, columns)
    return sums[columns].div(sums["weight"], axis=0)


def _carried(clones: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Weighted sums by regime and step. Someone who has finished keeps their last values and their last weight."""
    weighted = clones[columns].mul(clones["weight"], axis=0).join(clones[["weight", "regime", "id", "step"]])
    by_step = {
        step: weighted[weighted["step"] <= step].drop_duplicates(["regime", "id"], keep="last")
        for step in range(clones["step"].max() + 1)
    }
    carried = pd.concat(rows.assign(step=step) for step, rows in by_step.items())
    return carried.groupby(["regime", "step"], observed=True)[[*columns, "weight"]].sum()


# Section 3: cross-validation


def cross_validate(
    clones: pd.DataFrame, folds: str, estimator: Callable[[pd.DataFrame], pd.DataFrame] = aalen_johansen
) -> pd.DataFrame:
    """For each value of the column `folds`: the best regime without it, and that regime's risk without and within it.

    The mean of `test` is the cross-validated risk (4).
    """

    def risks(part: pd.DataFrame) -> pd.Series:
        return estimator(part)["event"].unstack().iloc[:, -1].drop(USUAL_CARE, errors="ignore")

    results = []
    for fold in sorted(clones[folds].unique()):
        train, test = risks(clones[clones[folds] != fold]), risks(clones[clones[folds] == fold])
        best = train.idxmin()
        results.append({"fold": fold, "regime": best, "train": train[best], "test": test[best]})
    return pd.DataFrame(results)


# Beyond the paper: the doubly robust estimator


def tmle(clones: pd.DataFrame, regime: Regime | None, outcome_model: str, outcome: str = "event") -> float:
    """The risk at the horizon under a regime, or under usual care, by longitudinal TMLE (van der Laan and Gruber).

    Go back in time. In each step, regress the risk that remains on the covariates and the treatment, shift the
    predictions until their weighted errors sum to zero, and average them over the regime's chance of a switch.
    """
    rows = clones[clones["regime"] == (regime.name if regime else USUAL_CARE)]
    steps, covariates = rows["within"].max() + 1, _standardised(outcome_model, rows)
    remaining, later = pd.Series(dtype=float), 0
    for _, now in reversed(list(rows.groupby("step"))):
        response = now[outcome] + now["id"].map(remaining).fillna(0)
        untreated, treated = (_terms(now, covariates.loc[now.index], each, regime, steps) for each in (0, 1))
        as_seen, followed = np.where(now[["treatment"]], treated, untreated), now["lost"] == 0

        # One step of many holds little, so its coefficients lean on the next step's.
        later = _ridge(response[followed], as_seen[followed], centre=later * (1 - 1 / steps))
        log_odds = [np.clip(terms @ later, logit(1e-5), -logit(1e-5)) for terms in (as_seen, untreated, treated)]
        shift = _target(response, log_odds[0], now["weight"])

        on = (now["treated_before"] - now["g"]).abs().fillna(now["treatment"])  # What usual care decides stands.
        remaining = ((1 - on) * expit(log_odds[1] + shift) + on * expit(log_odds[2] + shift)).set_axis(now["id"])
    return float(remaining.mean())


def _standardised(formula: str, rows: pd.DataFrame) -> pd.DataFrame:
    """A value counts once in a period, however many steps repeat it."""
    terms = pd.DataFrame(model_matrix(formula, rows))
    fresh = terms[(rows["within"] == 0) | terms.ne(terms.shift()).any(axis=1)]
    return ((terms - fresh.mean()) / fresh.std(ddof=0)).loc[:, fresh.nunique() > 1]


def _terms(now: pd.DataFrame, covariates: pd.DataFrame, treatment: int, regime: Regime | None, steps: int) -> Any:
    """The outcome model's design if everyone had this treatment. It says where people stand in the regime."""
    treated = np.full(len(now), bool(treatment))
    flags = [treated, now["treated_before"]] if steps == 1 else [treated]
    if now["stops"].any():
        stays = treated == now["treated_before"]
        about_to = (
            stays
            & now["rules_apply"]
            & (now["waited"] >= 0)
            & bool(regime and (regime.grace + regime.stop_grace or steps > 1))
        )
        flags += [
            now["stopped_before"] | (~treated & ~stays),
            treated * np.log1p(now["periods_on"]),
            ~now["rules_apply"],
        ]
        flags += [
            about_to & ~treated,
            about_to & treated,
            about_to * (2 * treated - 1) * now["waited"] / now["grace"].clip(lower=1),
        ]
        return np.column_stack([np.ones(len(now)), covariates, *flags, covariates.mul(treated, axis=0)])
    about_to_start = ~treated & now["rules_apply"] & (now["waited"] >= 0) & bool(regime and (regime.grace or steps > 1))
    flags += [~now["rules_apply"], about_to_start, about_to_start * now["waited"] / ((regime and regime.grace) or 1)]
    if regime and steps > 1:
        flags.append(~treated & now["rules_apply"] & ~about_to_start & now["g"].isna())
    return np.column_stack([np.ones(len(now)), covariates, *flags, covariates.mul(treated | about_to_start, axis=0)])


def _ridge(response: pd.Series, terms: Any, centre: Any) -> Any:
    """Logistic regression with a standard normal prior on each slope, which holds up where few people are left."""
    centre, precision = centre + np.zeros(terms.shape[1]), np.diag([0.01, *np.ones(terms.shape[1] - 1)])
    model = GLM(response.to_numpy(), terms, Binomial())
    solution = root(lambda coefficients: model.score(coefficients) - precision @ (coefficients - centre), centre)
    if np.abs(solution.fun).max() > 1e-5:
        raise ArithmeticError(f"The outcome model did not converge: {solution.message}")
    return solution.x


def _target(response: pd.Series, log_odds: Any, weights: pd.Series) -> float:
    """The targeting step: a weighted logistic regression on an intercept, with the predictions as its offset."""
    if not (used := weights.to_numpy() > 0).any():
        return 0.0
    model = GLM(response[used], np.ones(used.sum()), Binomial(), offset=log_odds[used], var_weights=weights[used])
    return float(model.fit(tol=1e-13).params.iloc[0])


# Small tools


def _logistic(formula: str, rows: pd.DataFrame, response: str, weights: str | None = None) -> Callable[..., pd.Series]:
    """Fits a logistic regression, and returns the function that gives its chances for any rows."""
    if not rows[response].any():
        return lambda new: pd.Series(0.0, new.index)
    terms = model_matrix(formula, rows)
    model = GLM(rows[response].astype(float), np.asarray(terms), Binomial(), var_weights=weights and rows[weights])
    coefficients = model.fit(tol=1e-13).params.to_numpy()
    return lambda new: pd.Series(expit(np.asarray(terms.model_spec.get_model_matrix(new)) @ coefficients), new.index)


def _chance_of(happened: pd.Series, chance: pd.Series) -> pd.Series:
    return chance.where(happened == 1, 1 - chance)


def _by_clone(values: pd.Series, clones: pd.DataFrame) -> Any:
    return values.groupby([clones["regime"], clones["id"]], observed=True)
