"""Filling the cache ahead of the first run."""

import importlib
from contextlib import suppress
from pathlib import Path

from mostly import progress
from mostly.errors import MostlyError
from mostly.language.parser import parse
from mostly.runtime import cache
from mostly.runtime.stopping import stoppable
from mostly.solvers.native.calls import NUMBA_REMEDY, Native, compile_beside, kernels

_PACKAGE = Path(__file__).parents[1]


def all_kernels() -> list[Native]:
    for path in sorted(_PACKAGE.rglob("*.py")):
        if "\n@native\n" in path.read_text(encoding="utf-8"):
            with suppress(ModuleNotFoundError):  # it belongs to an extra that is not installed
                importlib.import_module(".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts))
    return kernels


def fill_cache(workers: int, *, portable: bool) -> tuple[Path, int, int]:
    """Gives the cache's folder, the number of kernels in it, and how many of those are new."""
    folder = cache.writable_folder()
    if folder is None:
        reasons = " or ".join(f"{each} ({cache.obstacle(each)})" for each in cache.folders())
        raise MostlyError(f"compiled kernels cannot be kept in {reasons}", remedy=cache.REMEDY)
    parse("1: A")
    variants = [(each, n) for each in all_kernels() for n in range(len(each.variants))]
    missing = [(each, n) for each, n in variants if not each.cached(each.variants[n], portable=portable)]
    compile_beside(missing, workers - 1, portable=portable)
    with progress.task("Compiling") as update:
        for wait in (False, True):  # the first pass leaves out those that a worker has in hand
            for done, (kernel, n) in enumerate(missing):
                update(done / len(missing), f"{done} of {len(missing)} kernels")
                _compile(kernel, n, portable=portable, wait=wait)
    if not all(each.cached(each.variants[n], portable=portable) for each, n in missing):
        raise MostlyError(f"cannot write into {folder}", remedy="Check the free space.")
    return folder, len(variants), len(missing)


@stoppable(None)
def _compile(kernel: Native, variant: int, **options: bool) -> None:
    try:
        kernel.compile(kernel.variants[variant], **options)
    except Exception as error:
        message = f"the kernel {kernel.function.__name__} cannot be kept as object code: {error}"
        raise MostlyError(message, remedy=NUMBA_REMEDY) from error
