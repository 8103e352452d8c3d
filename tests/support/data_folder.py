"""A copy of a data folder that a test may damage."""

import shutil

import pytest


@pytest.fixture
def data(original, tmp_path):
    """The test's module supplies the fixture `original`."""
    return shutil.copytree(original, tmp_path / "data")
