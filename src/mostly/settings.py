"""The options of one run, validated once."""

import math
import os
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from mostly.errors import MostlyError
from mostly.runtime.clock import seconds_since
from mostly.runtime.resources import available_cores
from mostly.runtime.stopping import time_limited

TOLERANCE = 1e-4
STANDARD_ERROR = 0.005  # what `tolerance` means, and its default, for marginals
SEED = 0
ANSWERS = 10  # to each query of a knowledge graph
TOP = 5  # ground rules shown for each direction of an explanation
SMALLEST_TOLERANCE = 1e-10  # below this, sums in double precision cannot certify a gap


def require_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise MostlyError(f"{name} is {value!r}", remedy=f"Use a whole number of at least {least}.")


def whole_from_environment(variable: str) -> int | None:
    text = os.environ.get(variable)
    if text and not text.isdecimal():
        raise MostlyError(f"{variable} is {text!r}", remedy="Set it to a whole number, or unset it.")
    return int(text) if text else None


def one_or_many(given: Any) -> tuple[Any, ...]:
    """An option that takes one value or several."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Copies made with `dataclasses.replace` keep `started`, so inner solves share the run's time limit."""

    method: str = "auto"
    tolerance: float = TOLERANCE
    time_limit: float | None = None
    threads: int | None = None
    seed: int = SEED
    rounds: int | None = None
    samples: int | None = None
    least_violation: bool = False
    started: float = field(default_factory=time.monotonic, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.tolerance, Real) or not SMALLEST_TOLERANCE <= self.tolerance < 1:
            raise MostlyError(
                f"the tolerance is {self.tolerance!r}", remedy=f"Use a number from {SMALLEST_TOLERANCE} to below 1."
            )
        if self.time_limit is not None and not (isinstance(self.time_limit, Real) and self.time_limit > 0):
            raise MostlyError(f"the time limit is {self.time_limit!r}", remedy="Use a positive number of seconds.")
        require_whole("the seed", self.seed, 0)
        if self.threads is not None:
            require_whole("the number of threads", self.threads, 1)
        if self.samples is not None:
            require_whole("the number of samples", self.samples, 1)
        if self.rounds is not None:
            require_whole("the number of rounds", self.rounds, 1)

    @property
    def workers(self) -> int:
        """How many threads to run."""
        return self.threads or available_cores()

    def with_share_of_time(self, share: float) -> "Settings":
        """For a step that should leave the rest of the remaining time to later ones."""
        if self.time_limit is None or (left := self.seconds_left) <= 0:
            return self
        return replace(self, time_limit=left * share, started=time.monotonic())

    def enforced(self) -> AbstractContextManager[None]:
        """Within this block, reading and grounding raise `OutOfTime` soon after the time limit."""
        return time_limited(self.time_limit, lambda: self.seconds_left)

    @property
    def seconds_left(self) -> float:
        return math.inf if self.time_limit is None else self.time_limit - seconds_since(self.started)
