"""Sharing a kernel's work between threads."""

from collections.abc import Callable
from typing import Any, Self, TypeVar

from mostly.runtime.stopping import ThreadPool

_R = TypeVar("_R")


class Team:
    """Threads that start when first needed and end with the `with` block, so that none is left to trouble a fork."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: ThreadPool | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        if self._pool is not None:
            self._pool.__exit__(*error)
            self._pool = None

    def run(self, work: Callable[..., _R], parts: int, *arguments: Any) -> list[_R]:
        """The results of `work(part, parts, *arguments)` for each part, in order."""
        if parts == 1 or self.workers == 1:
            return [work(part, parts, *arguments) for part in range(parts)]
        if self._pool is None:
            self._pool = ThreadPool(self.workers - 1)
        others = [self._pool.submit(work, part, parts, *arguments) for part in range(1, parts)]
        return [work(0, parts, *arguments), *(other.result() for other in others)]
