import shutil
import warnings

import pytest
from threadpoolctl import threadpool_limits

from dtrlib import AnalysisWarning
from tests.studies.studies import Folder

CORE = {"base", "cohorts", "expansion", "models", "weighting", "estimators", "inference"}


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name in CORE or item.path.name == "test_reference.py":
            item.add_marker("method")
        if item.get_closest_marker("quarto") and not shutil.which("quarto"):
            item.add_marker(pytest.mark.skip(reason="Quarto is not on PATH"))


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    """Threads only slow matrices this small."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _strict_arithmetic(request):
    """Small cohorts always earn a warning, and `pytest.warns` still sees it. NumPy's would be a bug."""
    with warnings.catch_warnings():
        if request.path.parent.name in CORE:
            warnings.simplefilter("ignore", AnalysisWarning)
            warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """The results of the small study with no key changed."""
    return Folder(tmp_path_factory.mktemp("plain")).run()
