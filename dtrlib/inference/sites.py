"""One study in several hospitals, from each one's `Estimate` and size. Every estimate here has the same names."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.estimators.estimate import Estimate, lowest


def pool(estimates: Sequence[Estimate], sizes: Floats) -> Estimate:
    """The analysis of all the people, with every model fitted by site.

    Sites count by their size. By inverse variance, one with few events by chance would count for too much.
    """
    shares = list(zip(sizes / sizes.sum(), estimates, strict=True))
    return Estimate(
        estimates[0].names,
        np.sum([share * each.values for share, each in shares], axis=0),
        np.sum([share**2 * each.covariance for share, each in shares], axis=0),
        sum(share**2 * each.shortfall for share, each in shares),
        # Satterthwaite's rule, with each site's variance in proportion to its share.
        clusters=1 / max(sum(share**2 / each.clusters for share, each in shares), 1e-12),
    )


def leave_one_out(estimates: Sequence[Estimate], sizes: Floats, sign: int) -> pd.DataFrame:
    """Equation (4) with sites as folds: choose among all but the last name on the others, and measure in each."""
    values, rows = np.array([each.values for each in estimates]), []
    for site, own in enumerate(values):
        others = np.average(values, axis=0, weights=sizes * (np.arange(len(sizes)) != site))
        best = lowest(sign * others[:-1])
        assert best is not None
        rows.append((estimates[0].names[best], others[best], own[best], sizes[site], own[-1]))
    return pd.DataFrame(rows, columns=["regime", "train", "test", "people", "usual_care"])


def spread(differences: Floats, se: Floats, level: float) -> dict[str, float]:
    """How much sites differ beyond chance, by Paule and Mandel's estimator, and where a new one's difference may lie.

    The prediction interval is that of Higgins, Thompson and Spiegelhalter (2009), and needs three sites.
    """
    from scipy.special import chdtrc, stdtrit
    from statsmodels.stats.meta_analysis import combine_effects

    found = dict.fromkeys(["tau", "i_squared", "p_value", "mean", "prediction_lower", "prediction_upper"], np.nan)
    if not (se > 1e-9).all():
        return found
    # In units of the usual error, since the estimator stops at a fixed tolerance.
    unit, sites = float(np.median(se)), len(se)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        fit = combine_effects(differences / unit, (se / unit) ** 2, method_re="iterated")
    between = max(float(fit.tau2), 0)
    reach = stdtrit(sites - 2, (1 + level) / 2) * np.sqrt(between + fit.var_eff_w_re) if sites > 2 else np.nan
    mean, lower, upper = unit * (fit.mean_effect_re + np.array([0, -reach, reach]))
    values = unit * np.sqrt(between), max(1 - (sites - 1) / max(fit.q, 1e-12), 0), chdtrc(sites - 1, fit.q)
    return dict(zip(found, map(float, (*values, mean, lower, upper)), strict=True))
