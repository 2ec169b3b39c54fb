"""Sharing a kernel's work between threads."""

from collections.abc import Callable
from typing import Any, TypeVar

from mostly.runtime.stopping import ThreadPool

_R = TypeVar("_R")


class Team(ThreadPool):
    """Threads that start when first needed and end with the `with` block, so that none is left to trouble a fork."""

    def __init__(self, workers: int) -> None:
        super().__init__(max(1, workers - 1))  # the caller does a part itself
        self.workers = workers

    def run(self, work: Callable[..., _R], parts: int, *arguments: Any) -> list[_R]:
        """The results of `work(part, parts, *arguments)` for each part, in order."""
        if parts == 1 or self.workers == 1:
            return [work(part, parts, *arguments) for part in range(parts)]
        others = [self.submit(work, part, parts, *arguments) for part in range(1, parts)]
        return [work(0, parts, *arguments), *(other.result() for other in others)]
