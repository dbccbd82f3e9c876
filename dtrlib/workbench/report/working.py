"""What a chapter needs in order to show its working."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, expit
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.names import find_column
from dtrlib.display import code
from dtrlib.display.tables import Table, table
from dtrlib.display.words import Words, number
from dtrlib.models.chances import PooledLogistic
from dtrlib.weighting.weights import Weights
from dtrlib.workbench.studies.study import Study


class Regression(NamedTuple):
    """The rows of a logistic model, each of which stands for some `steps`, and dtrlib's fit to them."""

    terms: pd.DataFrame
    happened: Floats
    steps: Floats
    coefficients: Floats
    chances: Floats
    words: Words

    def table_beside(self, program: str, coefficients: Any) -> Table:
        """Our coefficients beside another program's, and how far apart the two put any chance."""
        gap = np.abs(expit(self.terms.to_numpy() @ np.asarray(coefficients)) - self.chances).max()
        columns = {
            "Term": [code.term(name, self.words) for name in self.terms],
            "dtrlib": [number(value, 5) for value in self.coefficients],
            program: [number(value, 5) for value in coefficients],
        }
        agree = "agree" if gap < 1e-6 else "do not agree"
        return table(
            columns, note=f"The two fits {agree}: no fitted chance differs by more than {number(max(gap, 1e-6), 6)}."
        )


def sample(study: Study, most: int = 10_000) -> Bools:
    """Everyone, or so many people drawn at random."""
    return np.random.default_rng(study.params.seed).permutation(study.cohort.n_people) < most


def treatment_regression(weights: Weights, people: Bools) -> Regression:
    """The treatment model of these people alone."""
    whole = weights.treatment.model
    assert isinstance(whole, PooledLogistic), "A learner has no coefficients."
    rows = np.flatnonzero(people[whole.observations.person])
    observations, design = whole.observations[rows], whole.design.on(rows)
    fit = PooledLogistic.fit(observations, design)
    # Rounded, so that a level that none of these people has is a column of exact zeros again.
    terms = pd.DataFrame(np.linalg.solve(design.to_terms.T, design.basis).T.round(10), columns=design.names)
    return Regression(
        terms,
        observations.happened.astype(float),
        observations.trials.astype(float),
        design.to_terms @ fit.estimate,
        fit.chances()[:],
        Words.of_cohort(weights.cohort),
    )


def columns_in_use(study: Study) -> list[str]:
    """The columns that the analysis uses or the params give a label, and no others: those might identify someone."""
    cohort, params, weights = study.cohort, study.params, study.weights
    rules = [
        Expression(str(rule), cohort.names, ["time", *family.grid])
        for family in params.regimes
        for rule in family.rules
    ]
    rules += [Expression(params.rules_apply_when, cohort.names, ["time"])] if params.rules_apply_when else []
    wanted = [
        *params.labels.columns,
        *(column for model in weights.models for column in model.covariates),
        *(column for rule in rules for column in rule.columns),
        *params.msm.baseline,
        *(params.strata or ()),
        *params.subgroups,
    ]
    found = dict.fromkeys(find_column(name, cohort.columns) for name in wanted)
    return [column for column in found if column and column not in (*cohort.roles.values(), cohort.cluster)]


def columns_of_codes(study: Study) -> list[str]:
    """Those that a formula takes as categories although they hold numbers."""
    params, models = study.params, study.params.weights
    formulas = [models.treatment_model, models.stop_model, models.restart_model, models.loss_model]
    formulas += [params.msm.formula, params.dr.outcome_model]
    names = re.findall(r"\bC\(\s*`?([^()`]+?)`?\s*\)", " ".join(filter(None, formulas)))
    return [column for name in names if (column := find_column(name, study.cohort.columns))]
