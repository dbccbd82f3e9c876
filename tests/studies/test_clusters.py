"""A second copy of everyone adds nothing, once the two are known to be one cluster."""

import numpy as np
import pandas as pd
import pytest

from tests.studies.studies import TABLE, Folder

TWINS = pd.concat(TABLE.assign(patient=TABLE["person"], person=2 * TABLE["person"] + twin) for twin in (0, 1))
SETTINGS = ("estimators=[aj, msm, direct, dr]", "bootstrap.replicates=20", "weights.fitted_se=true")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    once, twice, unaware = (Folder(tmp_path_factory.mktemp("study")) for _ in range(3))
    twice.save(TWINS)
    unaware.save(TWINS)
    return once.run(*SETTINGS), twice.run(*SETTINGS, "cluster=patient"), unaware.run()


@pytest.mark.parametrize("table", ["curves", "contrasts", "means", "coefficients", "hazard_ratios", "treated", "cv"])
def test_errors_folds_and_resamples_are_those_of_one_copy(results, table):
    once, twice = (each[table] for each in results[:2])
    exact = once.get("estimator", pd.Series("", once.index)) != "dr"
    once, twice = (each[exact].select_dtypes("float") for each in (once, twice))
    assert once.size
    pd.testing.assert_frame_equal(twice, once, atol=1e-6)


def test_doubly_robust_errors_differ_only_by_the_ridge_which_two_copies_outweigh_more(results):
    once, twice = (each["curves"].query("estimator == 'dr'")["se"] for each in results[:2])
    assert twice.max() > 0
    np.testing.assert_allclose(twice, once, rtol=0.02)


def test_without_the_cluster_the_copies_pass_for_more_people(results):
    once, _, unaware = (each["curves"].query("estimator == 'aj'")["se"] for each in results)
    np.testing.assert_allclose(unaware * np.sqrt(2), once, rtol=1e-6)


def test_folds_that_split_a_cluster_are_refused(tmp_path, capsys):
    folder = Folder(tmp_path)
    folder.save(TWINS.assign(fold=TWINS["person"] % 2))
    assert folder.status("cluster=patient", "cv.fold_column=fold") == 2
    assert "split clusters of 'patient'" in capsys.readouterr().err
