import warnings

import pytest
from threadpoolctl import threadpool_limits

from dtrlib import AnalysisWarning


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    """Threads only slow matrices this small."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _strict_arithmetic():
    """Small cohorts always earn a warning, and `pytest.warns` still sees it. NumPy's would be a bug."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnalysisWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield
