"""One cluster of real worker processes for all tests that do not harm it."""

import pytest

from mostly.cluster import workers
from mostly.cluster.connection import connect, wait_for_workers


@pytest.fixture(scope="session")
def four():
    with connect("local:4") as client:
        yield client


@pytest.fixture
def two(four, monkeypatch):
    """Half of the same workers, which send a sixth of the messages."""
    monkeypatch.setattr(workers, "wait_for_workers", lambda client: wait_for_workers(client)[:2])
    return four
