"""What all the tests share."""

import gc

import pytest


@pytest.fixture(scope="session", autouse=True)
def imports_stay():
    """All modules are loaded by now. The collector would walk through them again and again."""
    gc.freeze()
