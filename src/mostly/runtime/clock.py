"""The seconds that phases take, and those that count towards a time limit: all, except while kernels are compiled."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_pauses: list[list[float]] = []  # [start, end] by `time.monotonic`, in order of their starts


class Stopwatch:
    def __init__(self, earlier: Mapping[str, float] | None = None) -> None:
        self.seconds = dict(earlier or {})
        self._last = time.perf_counter()

    def lap(self, phase: str) -> dict[str, float]:
        """Add the time since the last lap to this phase, and give the seconds of all phases."""
        now = time.perf_counter()
        self.seconds[phase] = self.seconds.pop(phase, 0.0) + now - self._last
        self._last = now
        return self.seconds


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
