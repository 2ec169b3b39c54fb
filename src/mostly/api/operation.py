"""What surrounds each public call that may take long."""

from collections.abc import Iterator
from contextlib import contextmanager

from mostly.errors import grouped_warnings
from mostly.runtime.signals import orderly_termination


@contextmanager
def operation() -> Iterator[None]:
    """Its warnings are grouped, and SIGTERM leaves no worker or temporary file behind. Use it as a decorator."""
    with orderly_termination(), grouped_warnings():
        yield
