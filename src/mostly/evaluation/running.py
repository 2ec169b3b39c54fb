"""Running independent jobs side by side."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from mostly import progress
from mostly.settings import Settings
from mostly.solvers import elsewhere

_T = TypeVar("_T")
_R = TypeVar("_R")


def map_folds(job: Callable[[_T, Settings], _R], folds: Sequence[_T], settings: Settings) -> list[_R]:
    """`job(fold, settings)` for each fold, in order. Each gets an equal share of the threads."""
    at_once, cluster = min(settings.workers, len(folds)), elsewhere.installed()
    share, results = replace(settings, threads=settings.workers // at_once), []
    with progress.task("Evaluating") as update, progress.showing(progress.Display()):
        pool = ThreadPoolExecutor(at_once)
        try:
            for result in cluster.map(job, folds, settings) if cluster else pool.map(job, folds, [share] * len(folds)):
                results.append(result)
                update(len(results) / len(folds), f"{len(results)} of {len(folds)} folds")
        finally:
            pool.shutdown(cancel_futures=True)
    return results
