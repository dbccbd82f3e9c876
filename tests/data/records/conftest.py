import pytest


def pytest_itemcollected(item):
    # Most of these tiny hospitals treat nobody or lose nobody.
    item.add_marker(pytest.mark.filterwarnings("ignore:No record of the source"))
