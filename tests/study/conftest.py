import pytest

from tests.study.studies import Folder


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """The results of the small study with no key changed."""
    return Folder(tmp_path_factory.mktemp("plain")).run()
