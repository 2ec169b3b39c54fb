"""Where independent work goes. Folds and chains run on this machine's threads unless a cluster is installed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from mostly.settings import Settings

_T = TypeVar("_T")
_R = TypeVar("_R")


class RemoteExecutor(Protocol):
    """Work is copied to where it runs, so what it changes there does not change here."""

    def map(self, job: Callable[[_T, Settings], _R], items: Sequence[_T], settings: Settings) -> Iterator[_R]:
        """`job(item, settings)` for each item, in order."""

    def chains(
        self, advance: Callable[[int, int], _R], count: int, records: list[Any]
    ) -> AbstractContextManager[Callable[[int], list[_R]]]:
        """Gives what calls `advance(chain, sweeps)` for every chain. Each `records[chain]` comes back at the end."""


_installed: ContextVar[RemoteExecutor | None] = ContextVar("remote executor", default=None)


def installed() -> RemoteExecutor | None:
    return _installed.get()


@contextmanager
def sending_work(to: RemoteExecutor) -> Iterator[None]:
    token = _installed.set(to)
    try:
        yield
    finally:
        _installed.reset(token)
