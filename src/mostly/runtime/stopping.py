"""How the time limit and Ctrl-C reach work that is under way.

Solvers, samplers and learners have a best answer so far, and look at `Settings.seconds_left` themselves. Other work is
`stoppable`: it runs on a thread of its own while its caller waits in Python, where signals and the clock are seen. A
caller that stops waiting cancels the scope of its threads. They notice at their next kernel call, query or
`check_cancelled`, and a library call that is running is stopped through `on_cancel`.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from mostly.errors import OutOfTime

_P = ParamSpec("_P")
_R = TypeVar("_R")

GRACE = 1.0
"""The seconds past the time limit for which work with no partial answer may go on.

A shorter limit counts as this long, so that a small model gets an answer however short the limit is.
"""

_POLL = 0.05  # seconds
_PATIENCE = 0.2  # seconds for which cancelled work is waited for, before it is left to end by itself


class Cancelled(BaseException):
    """Unwinds a thread whose result nobody waits for any more."""


class _CancelScope:
    def __init__(self) -> None:
        self.cancelled = False
        self.stops: list[Callable[[], object]] = []

    def cancel(self) -> None:
        self.cancelled = True
        if self.stops:
            threading.Thread(target=self._insist, daemon=True).start()

    def _insist(self) -> None:
        """A library forgets a request to stop that comes just before its call begins."""
        while stops := list(self.stops):
            for stop in stops:
                with suppress(Exception):  # its call has ended meanwhile
                    stop()
            time.sleep(_POLL)


_scopes: ContextVar[tuple[_CancelScope, ...]] = ContextVar("cancel scopes", default=())
_time_limit: ContextVar[tuple[float, Callable[[], float]] | None] = ContextVar("time limit", default=None)
_abandoned: set[Future[Any]] = set()


class ThreadPool(ThreadPoolExecutor):
    """Each job runs in a copy of its caller's context, which holds the run's warnings, progress and time limit.

    An exception that leaves the `with` block, Ctrl-C above all, cancels the jobs.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "mostly")
        self._scope = _CancelScope()

    def submit(self, job: Callable[..., _R], /, *arguments: Any, **options: Any) -> Future[_R]:
        context = copy_context()
        context.run(_scopes.set, (*_scopes.get(), self._scope))
        return super().submit(context.run, _unless_cancelled, job, *arguments, **options)

    def cancel(self) -> None:
        self._scope.cancel()
        self.shutdown(wait=False, cancel_futures=True)

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is not None:
            self.cancel()
        self.shutdown()


def _unless_cancelled(job: Callable[..., _R], /, *arguments: Any, **options: Any) -> _R:
    check_cancelled()
    return job(*arguments, **options)


def check_cancelled() -> None:
    """Call this in a long loop that calls no kernel and runs no query."""
    for scope in _scopes.get():
        if scope.cancelled:
            raise Cancelled


@contextmanager
def on_cancel(stop: Callable[[], object]) -> Iterator[None]:
    """If this thread's work is cancelled during the block, another thread calls `stop`, perhaps several times."""
    scopes = _scopes.get()
    for scope in scopes:
        scope.stops.append(stop)
    try:
        check_cancelled()
        yield
    finally:
        for scope in scopes:
            scope.stops.remove(stop)


@contextmanager
def time_limited(seconds: float | None, seconds_left: Callable[[], float]) -> Iterator[None]:
    """Within the block, stoppable work is held to this time limit. See `Settings.enforced`."""
    token = _time_limit.set(None if seconds is None else (seconds, seconds_left))
    try:
        yield
    finally:
        _time_limit.reset(token)


def check_time(doing: str) -> None:
    """Raises `OutOfTime` once the time limit and its grace have passed."""
    if limit := _time_limit.get():
        seconds, seconds_left = limit
        if seconds_left() < -GRACE - max(0.0, GRACE - seconds):
            raise OutOfTime(
                f"the time limit of {seconds:g} s ran out while {doing}, before there was any answer",
                remedy="Allow more time, or use a smaller model or less data.",
            )


def stoppable(doing: str | None) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """The decorated function gives way at once to Ctrl-C and, unless `doing` is None, to the time limit.

    It may go on for a while after its caller has left, so it must change nothing that the caller keeps.
    """

    def decorate(work: Callable[_P, _R]) -> Callable[_P, _R]:
        @wraps(work)
        def run(*arguments: _P.args, **options: _P.kwargs) -> _R:
            pool = ThreadPool(1)
            running = pool.submit(work, *arguments, **options)
            try:
                while not wait([running], _POLL).done:
                    check_cancelled()
                    if doing:
                        check_time(doing)
            except BaseException:
                pool.cancel()
                _abandoned.add(running)
                running.add_done_callback(_abandoned.discard)
                wait([running], _PATIENCE)
                raise
            pool.shutdown()
            return running.result()

        return run

    return decorate


def has_abandoned_work() -> bool:
    """Whether cancelled work is still running. The interpreter waits for it before it exits."""
    return bool(_abandoned)
