"""Ctrl-C as a time limit that has just run out, so that a learner stops with its best weights so far."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from mostly.runtime.stopping import time_limited
from mostly.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Interruptible(Settings):
    interrupts: list[float] = field(default_factory=list, compare=False)
    """When Ctrl-C came, by `time.monotonic`. Copies share the list."""

    @property
    def seconds_left(self) -> float:
        left = super().seconds_left
        return min(left, self.interrupts[0] - time.monotonic()) if self.interrupts else left


@contextmanager
def stopping_on_interrupt(settings: Settings, wanted: bool) -> Iterator[Interruptible]:
    """Only the first Ctrl-C is taken this way. Stoppable work is held to it as to the time limit."""
    watched = settings if isinstance(settings, Interruptible) else Interruptible(**vars(settings))
    before = signal.getsignal(signal.SIGINT)
    wanted = wanted and callable(before) and threading.current_thread() is threading.main_thread()

    def stop(*_: object) -> None:
        signal.signal(signal.SIGINT, before)
        watched.interrupts.append(time.monotonic())

    try:
        if wanted:
            signal.signal(signal.SIGINT, stop)
        with time_limited(settings.time_limit or math.inf, lambda: watched.seconds_left):
            yield watched
    finally:
        if wanted and not watched.interrupts:
            signal.signal(signal.SIGINT, before)
