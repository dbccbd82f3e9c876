import pickle
import warnings

import pytest

import dtrlib as dtr
from tests.report.studies import EVERYTHING, write_study


def quietly(params):
    """The study as a chapter gets it, which is by way of a pickle."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dtr.AnalysisWarning)
        return pickle.loads(pickle.dumps(dtr.open_study(params)))


@pytest.fixture(scope="session")
def params(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="session")
def study(params):
    return quietly(params)


@pytest.fixture(scope="session")
def full(tmp_path_factory):
    """A study with every optional part."""
    return quietly(write_study(tmp_path_factory.mktemp("full"), dtr.Scenario(loss=0.03), **EVERYTHING))
