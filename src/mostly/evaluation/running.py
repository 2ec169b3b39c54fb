"""Running independent jobs side by side."""

import math
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TypeVar

from mostly import progress
from mostly.errors import Diagnostic, MostlyError, collected_warnings, reissue
from mostly.runtime.clock import seconds_since
from mostly.runtime.signals import end_with_parent
from mostly.runtime.stopping import ThreadPool
from mostly.settings import Settings
from mostly.solvers import remote

_T = TypeVar("_T")
_R = TypeVar("_R")


def map_folds(
    job: Callable[[_T, Settings], _R], folds: Sequence[_T], settings: Settings, *, long: bool = False
) -> list[_R]:
    """`job(fold, settings)` for each fold, in order. Each gets an equal share of the threads and of the time.

    Learning spends half its time in the interpreter, which threads cannot share. So `long` jobs get processes, which
    take a second to start. The results are the same either way.
    """
    at_once = min(settings.workers, len(folds))
    cluster = remote.installed()
    share = replace(settings, threads=settings.workers // at_once)
    side_by_side = _in_threads
    if long and at_once > 1 and not multiprocessing.current_process().daemon:  # a daemon may have no children
        side_by_side = _in_processes
        # Other processes do not know how long this one has spent compiling.
        share = replace(share, started=time.monotonic() - seconds_since(settings.started))
    # Folds run in waves, and each may use an equal part of the time that is left when it starts.
    waves = [math.ceil((len(folds) - number) / at_once) for number in range(len(folds))]
    work = partial(_with, job, share)
    results = []
    with (
        progress.task("Evaluating") as update,
        progress.showing(progress.Display()),
        closing(side_by_side(work, list(zip(folds, waves, strict=True)), at_once)) as here,
    ):
        for result in cluster.map(job, folds, settings) if cluster else here:
            results.append(result)
            update(len(results) / len(folds), f"{len(results)} of {len(folds)} folds")
    return results


def _with(job: Callable[[_T, Settings], _R], settings: Settings, turn: tuple[_T, int]) -> _R:
    fold, waves_left = turn
    with settings.enforced():
        return job(fold, settings.with_share_of_time(1 / waves_left))


def _in_threads(work: Callable[[_T], _R], folds: Sequence[_T], at_once: int) -> Generator[_R, None, None]:
    with ThreadPool(at_once) as pool:
        yield from pool.map(work, folds)


def _in_processes(work: Callable[[_T], _R], folds: Sequence[_T], at_once: int) -> Generator[_R, None, None]:
    from loky import ProcessPoolExecutor  # unlike the standard pool, it does not run the user's script again
    from loky.process_executor import TerminatedWorkerError

    with tempfile.TemporaryDirectory(prefix="mostly-", ignore_cleanup_errors=True) as folder:
        environment = {"OPENBLAS_NUM_THREADS": "1", "TMPDIR": folder}
        pool = ProcessPoolExecutor(
            at_once, initializer=end_with_parent, initargs=(os.getpid(), folder), env=environment
        )
        try:
            for future in [pool.submit(_recording_warnings, work, fold) for fold in folds]:
                result, caught = future.result()
                reissue(caught)
                yield result
        except TerminatedWorkerError:
            message = "a process that was evaluating a fold was killed, perhaps for want of memory"
            raise MostlyError(message, remedy="With --threads 1, one fold is in memory at a time.") from None
        finally:
            pool.shutdown(kill_workers=True)


def _recording_warnings(work: Callable[[_T], _R], fold: _T) -> tuple[_R, list[Diagnostic]]:
    with collected_warnings() as caught:
        return work(fold), caught
