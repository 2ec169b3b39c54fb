"""Hints to the processor."""

from typing import Any

from numpy.typing import NDArray


def prefetch(array: NDArray[Any], index: int) -> None:
    """Start loading `array[index]` into the cache. It has no effect on results, and none at all outside a kernel."""
