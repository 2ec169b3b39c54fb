"""What surrounds each public call that may take long."""

from collections.abc import Iterator
from contextlib import contextmanager

from mostly import progress
from mostly.errors import grouped_warnings
from mostly.runtime.signals import orderly_termination


@contextmanager
def operation() -> Iterator[None]:
    """A decorator: the call shows progress, groups its warnings, and leaves nothing behind on SIGTERM."""
    with orderly_termination(), grouped_warnings(), progress.live():
        yield
