"""Running independent jobs side by side."""

import signal
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TypeVar

from mostly import progress
from mostly.errors import Diagnostic, collected_warnings, reissue
from mostly.settings import Settings
from mostly.solvers import elsewhere
from mostly.threads import ThreadPool

_T = TypeVar("_T")
_R = TypeVar("_R")


def map_folds(
    job: Callable[[_T, Settings], _R], folds: Sequence[_T], settings: Settings, *, long: bool = False
) -> list[_R]:
    """`job(fold, settings)` for each fold, in order. Each gets an equal share of the threads.

    Learning spends half its time in the interpreter, which threads cannot share. So `long` jobs get processes, which
    take a second to start. The results are the same either way.
    """
    at_once, cluster = min(settings.workers, len(folds)), elsewhere.installed()
    work, results = partial(_with, job, replace(settings, threads=settings.workers // at_once)), []
    side_by_side = _in_processes if long and at_once > 1 else _in_threads
    with (
        progress.task("Evaluating") as update,
        progress.showing(progress.Display()),
        closing(side_by_side(work, folds, at_once)) as here,
    ):
        for result in cluster.map(job, folds, settings) if cluster else here:
            results.append(result)
            update(len(results) / len(folds), f"{len(results)} of {len(folds)} folds")
    return results


def _with(job: Callable[[_T, Settings], _R], settings: Settings, fold: _T) -> _R:
    return job(fold, settings)


def _in_threads(work: Callable[[_T], _R], folds: Sequence[_T], at_once: int) -> Generator[_R, None, None]:
    pool = ThreadPool(at_once)
    try:
        yield from pool.map(work, folds)
    finally:
        pool.shutdown(cancel_futures=True)


def _in_processes(work: Callable[[_T], _R], folds: Sequence[_T], at_once: int) -> Generator[_R, None, None]:
    from loky import ProcessPoolExecutor  # unlike the standard pool, it does not run the user's script again

    pool = ProcessPoolExecutor(at_once, initializer=_leave_interrupts_to_the_parent, env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        for future in [pool.submit(_recording_warnings, work, fold) for fold in folds]:
            result, caught = future.result()
            reissue(caught)
            yield result
    finally:
        pool.shutdown(kill_workers=True)


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _recording_warnings(work: Callable[[_T], _R], fold: _T) -> tuple[_R, list[Diagnostic]]:
    with collected_warnings() as caught:
        return work(fold), caught
