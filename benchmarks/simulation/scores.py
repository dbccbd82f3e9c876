"""One cohort's analysis, set against the truth."""

import warnings

import numpy as np
from simulation.settings import Stopping
from simulation.untidy import Untidy

import dtrlib as dtr
from dtrlib.estimators.doubly_robust import OutcomeModel, fit

_RESAMPLES = 200


def score_cohort(setting, truth, seed):
    """For each estimator, a value of each figure. `truth` holds the risk by regime and time, with usual care last."""
    with warnings.catch_warnings(action="ignore", category=dtr.AnalysisWarning):
        try:
            weights = setting.weigh(seed)
            return {name: _score(name, setting, weights, truth, seed) for name in setting.estimators}
        except dtr.InputError as error:
            return {name: {"refused": str(error)} for name in setting.estimators}


def _score(name, setting, weights, truth, seed):
    curves, horizon = _estimate(name, setting, weights), setting.horizon
    resampled = dtr.bootstrap(curves, replicates=_RESAMPLES, seed=seed, jobs=1) if "bootstrap" in name else None
    risks = resampled.intervals(curves) if resampled else curves.to_frame()
    risks = risks[(risks["time"] == horizon) & (risks["outcome"] == "event")].iloc[:-1]
    gaps = dtr.contrasts(curves, times=[horizon], bootstrap=resampled)
    gaps = gaps[(gaps["measure"] == "difference") & (gaps["outcome"] == "event")]
    true_risks, true_gaps = truth[:-1, -1], truth[:-1, -1] - truth[-1, -1]

    scores, prefix = {}, "boot_" if resampled else ""
    for measure, table, true in (("risk", risks, true_risks), ("difference", gaps, true_gaps)):
        scores[f"{measure} error"] = (table["estimate"] - true).round(6).tolist()
        scores |= _verdicts(measure, table[f"{prefix}lower"].to_numpy(), table[f"{prefix}upper"].to_numpy(), true)
        if isinstance(setting, Stopping):
            scores[f"{measure} covered by regime"] = ((table["lower"] <= true) & (true <= table["upper"])).tolist()
    if name not in ("aj", "dr") or not curves.best:
        return scores
    chosen = dtr.select(curves)
    scores |= _after_choosing(chosen, true_risks, true_gaps)
    if isinstance(setting, Stopping):
        return scores
    if len(true_risks) < 10:
        scores |= _flags(chosen)
    if isinstance(setting, Untidy):
        return scores
    validated = dtr.cross_validate(weights, dr=curves if name == "dr" else None)
    scores["cross-validated error"] = validated.risk - true_risks[weights.index(chosen.best)]
    if name == "aj":
        middle = len(true_risks) // 2
        band = dtr.confidence_band(curves, weights.names[middle])
        true = truth[middle, band["time"] - 1]
        scores["band covers"] = bool(((band["lower"] <= true) & (true <= band["upper"])).all())
    return scores


def _flags(chosen):
    """Those of the front page that concern the models. A flag of thin support does not count."""
    flagged = chosen.check_models().flagged
    disagree = chosen.curves.estimator == "dr" and bool(chosen.curves.agreement()["flagged"].any())
    return {
        **{f"{model} model flagged": model in flagged for model in ("treatment", "loss")},
        "disagreement flagged": disagree,
        "any flag": bool(flagged) or disagree,
        "gain found with no flag": _names_a_gain(chosen) and not (flagged or disagree),
    }


def _names_a_gain(chosen):
    return chosen.difference.upper < 0 or bool(chosen.gains)


def _estimate(name, setting, weights):
    if name == "dr":
        # What `doubly_robust` gives for the event at the horizon, without the work for its other results.
        return fit(OutcomeModel.of(weights.cohort, setting.outcome_model, []).headline(), weights, 0.95)
    if name.startswith("aj"):
        return dtr.aalen_johansen(weights, fitted_se=name == "aj fitted")
    return dtr.direct(weights) if name == "direct" else dtr.fit_msm(weights)


def _verdicts(measure, lower, upper, true):
    """The shares of the intervals that hold the truth, and that lie wholly below it."""
    given = np.isfinite(lower)
    if not np.any(given):
        return {}
    return {
        f"{measure} covered": np.mean((lower <= true) & (true <= upper), where=given),
        f"{measure} too low": np.mean(upper < true, where=given),
    }


def _after_choosing(chosen, true_risks, true_gaps):
    weights = chosen.curves.weights
    best, table = weights.index(chosen.best), chosen.to_frame()
    gaps = true_gaps[[weights.index(name) for name in table["regime"]]]
    return {
        **_verdicts("winner's risk", chosen.risk.lower, chosen.risk.upper, true_risks[best]),
        **_verdicts("winner's gain", chosen.difference.lower, chosen.difference.upper, true_gaps[best]),
        **_verdicts("naive gain", chosen.difference.naive_lower, chosen.difference.naive_upper, true_gaps[best]),
        "gain found": _names_a_gain(chosen),
        "winner's gain found": chosen.difference.upper < 0,
        "naive gain found": chosen.difference.naive_upper < 0,
        "all differences covered": bool(
            ((table["difference_lower"] <= gaps) & (gaps <= table["difference_upper"])).all()
        ),
        "best is a contender": weights.names[true_risks.argmin()] in chosen.contenders,
        "in-sample error": chosen.risk.estimate - true_risks[best],
    }
