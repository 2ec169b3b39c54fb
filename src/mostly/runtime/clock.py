"""The time that counts towards a time limit: all of it, except while kernels are compiled."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

_pauses: list[list[float]] = []  # [start, end] by `time.monotonic`, in order of their starts


@contextmanager
def paused() -> Iterator[None]:
    pause = [time.monotonic(), math.inf]
    _pauses.append(pause)
    try:
        yield
    finally:
        pause[1] = time.monotonic()


def seconds_since(started: float) -> float:
    """`started` is a reading of `time.monotonic`. Pauses that overlap are left out once."""
    now = time.monotonic()
    seconds = now - started
    reached = started
    for start, end in _pauses:
        if (end := min(end, now)) > reached:
            seconds -= max(0.0, end - max(start, reached))
            reached = end
    return seconds
