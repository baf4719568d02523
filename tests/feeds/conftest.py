import pytest

from tests.feeds.market import simulate


@pytest.fixture(scope="session")
def market():
    return simulate()
