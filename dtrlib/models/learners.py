"""scikit-learn learners in place of a logistic model."""

from typing import Any, Literal, get_args

import numpy as np

from dtrlib.base.arrays import Floats, Ints
from dtrlib.base.errors import InputError

LearnerName = Literal["gradient_boosting", "random_forest"]

CROSS_FITTING_FOLDS = 5
_FEWEST_ROWS = 20


def make_learner(learner: Any, seed: int, *, fractional: bool) -> Any:
    """The estimator for a name on the short list, or a seeded copy of the user's own.

    An outcome model predicts the next period's predictions, so its response is `fractional`.
    """
    from sklearn import ensemble
    from sklearn.base import clone

    # Starts and events are rare, and a weight is one over a prediction: every choice here leans to smoothness.
    match learner:
        case "gradient_boosting":
            boosting = ensemble.HistGradientBoostingRegressor if fractional else ensemble.HistGradientBoostingClassifier
            learner = boosting(max_depth=3, min_samples_leaf=30, l2_regularization=5, max_iter=60, early_stopping=False)
        case "random_forest":
            forest = ensemble.RandomForestRegressor if fractional else ensemble.RandomForestClassifier
            learner = forest(n_estimators=100, min_samples_leaf=20, max_features=0.5)
        case str():
            raise InputError(f"There is no learner '{learner}'. Use one of {', '.join(get_args(LearnerName))}.")
    learner = clone(learner)
    unseeded = [key for key, value in learner.get_params().items() if key.endswith("random_state") and value is None]
    return learner.set_params(**dict.fromkeys(unseeded, seed))


def deal_folds(unit: Ints, folds: int, random: np.random.Generator) -> Ints:
    """A fold for each person, given their independent unit. The folds differ in size by at most one unit."""
    return (random.permutation(unit.max() + 1) % folds)[unit]


def fit_predict(
    learner: Any, features: Floats, response: Floats, new_features: Floats, trials: Floats | None = None
) -> Floats:
    """The expected response, between 0 and 1. Rows that are too few or all alike get their mean.

    Each row counts `trials` times, where the response is 0 or 1.
    """
    from sklearn.base import clone, is_classifier
    from sklearn.utils.validation import has_fit_parameter

    step, last = learner.steps[-1] if hasattr(learner, "steps") else ("", learner)
    weight = f"{step}__sample_weight".removeprefix("__") if has_fit_parameter(last, "sample_weight") else None
    if trials is not None and not (weight and is_classifier(learner) and len(response) >= _FEWEST_ROWS):
        features, response, trials = features.repeat(trials.astype(int), 0), response.repeat(trials.astype(int)), None
    if len(response) < _FEWEST_ROWS or np.ptp(response) == 0 or not features.shape[1]:
        return np.full(len(new_features), response.mean() if len(response) else 0.0)
    model = clone(learner)
    if not is_classifier(model):
        return model.fit(features, response).predict(new_features).clip(0, 1)
    if np.isin(response, (0, 1)).all():
        model.fit(features, response.astype(int), **({} if trials is None else {str(weight): trials}))
    else:
        # A classifier learns a fraction from a success and a failure that share the row's weight.
        if not weight:
            raise InputError("An outcome learner must be a regressor, or a classifier that takes sample_weight.")
        shares = {weight: np.concatenate([response, 1 - response])}
        model.fit(np.vstack([features, features]), np.repeat([1, 0], len(response)), **shares)
    return model.predict_proba(new_features)[:, 1]
