"""One cluster of real worker processes for all tests that do not harm it."""

import pytest

from mostly.cluster.connection import connect


@pytest.fixture(scope="session")
def four():
    with connect("local:4") as client:
        yield client
