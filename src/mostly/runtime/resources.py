"""The cores, memory and scratch folder of this process. A container may allow it less than the machine has."""

import atexit
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8

_last_steps: dict[int, list[Callable[[], object]]] = {}  # by process, since a forked one must leave its parent's alone


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _processor_quota()))


@cache
def available_memory() -> float:
    """In bytes. Infinite where the system does not tell."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


def keep_freed_pages() -> None:
    """Have the GNU C library reuse the pages of freed arrays, across threads too. A fresh page costs a fault."""
    import ctypes

    with suppress(AttributeError, OSError):
        for option, value in ((_M_MMAP_THRESHOLD, 8 << 20), (_M_TRIM_THRESHOLD, 32 << 20), (_M_ARENA_MAX, 1)):
            ctypes.CDLL("libc.so.6").mallopt(option, value)


def scratch_folder() -> Path:
    """A new name for a temporary folder, which is made by whoever needs it and removed when the process ends."""
    folder = Path(tempfile.gettempdir(), f"mostly-{os.urandom(16).hex()}")
    at_exit(partial(shutil.rmtree, folder, ignore_errors=True))
    return folder


def at_exit(step: Callable[[], object]) -> None:
    """Unlike those of `atexit`, these steps also run when a signal ends the process."""
    _last_steps.setdefault(os.getpid(), []).append(step)


@atexit.register
def clean_up() -> None:
    for step in _last_steps.pop(os.getpid(), ()):
        step()


@cache
def _processor_quota() -> float:
    """In cores."""
    quotas = [math.inf]
    for group in _control_groups("cpu"):
        found = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(found) == 2 and min(found) > 0:
            quotas.append(found[0] / found[1])
    return min(quotas)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control groups, of either version, and of their ancestors.

    A container sees its own group at the top, so some of them may not exist.
    """
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except (OSError, ValueError):
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            top = _CGROUPS / controller if controllers else _CGROUPS
            group = Path(path.lstrip("/"))
            yield from (top / each for each in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    """Empty if a file is missing or says `max`, for no limit."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
