"""Calling a kernel: its arguments travel as 64-bit words, and the interpreter lock is released meanwhile."""

import ctypes
import logging
import os
import struct
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial
from types import FunctionType
from typing import Any, cast, get_args

from mostly import progress
from mostly.errors import warn
from mostly.runtime import cache, clock
from mostly.runtime.resources import available_cores
from mostly.runtime.stopping import check_cancelled, stoppable
from mostly.solvers.native import machine
from mostly.solvers.native.signatures import Layouts, declared, describe, pack

Bound = Callable[..., Any]
"""A kernel that has its arrays, and still takes its trailing integers and floats."""

NUMBA_REMEDY = "Install a version of Numba that this release of mostly lists among its requirements."

MOST_WORKERS = 3
"""Of those that compile beside a run. Each takes a second to start, so more would gain little."""

kernels: list["Native"] = []
"""Those of this package that have been imported."""

_loading = threading.Lock()
_said: set[str] = set()
_handed_over: set["Native"] = set()


def _renew_lock() -> None:
    global _loading
    _loading = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


class Native:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = cast(FunctionType, function)
        *self._parameters, result = function.__annotations__.values()
        self._scalars = tuple(kind for kind in self._parameters if kind is int or kind is float)
        self._arrays = len(self._parameters) - len(self._scalars)
        self._tail = struct.Struct("".join("d" if kind is float else "q" for kind in self._scalars))
        self._results = 1 if result is float else len(get_args(result))
        self._entries: dict[Layouts, machine.EntryPoint | None] = {}

    @cached_property
    def variants(self) -> list[Layouts]:
        """What the annotations declare, the usual one first. Other layouts work too, but are never compiled ahead."""
        return declared(self._parameters)

    def __call__(self, *arguments: Any) -> Any:
        return self.bind(*arguments[: self._arrays])(*arguments[self._arrays :])

    def bind(self, *arrays: Any) -> Bound:
        """Fix the leading arguments, so that each further call costs about a microsecond."""
        words: list[int] = []
        entry = self._entry((*pack(arrays, words), *self._scalars))
        if entry is None:
            return partial(self._through_numba, *arrays)
        head = struct.pack(f"{len(words)}Q", *words)
        tail = self._tail
        results = self._results
        room = ctypes.c_double * (results + 1)

        def call(*numbers: float, keep_alive: object = arrays) -> Any:
            check_cancelled()
            result = room()
            if entry(result, room(), head + tail.pack(*numbers)):
                raise RuntimeError(f"the kernel {self.function.__name__} failed")
            return tuple(result[:results]) if results > 1 else result[0] if results else None

        return call

    def load_ahead(self) -> None:
        """Load the usual variant if it is in the cache. Whatever goes wrong is left for the first call to report."""
        layouts = self.variants[0]
        with suppress(Exception), _loading:
            if layouts not in self._entries and (code := self.cached(layouts)):
                self._entries[layouts] = machine.load(code)

    def cached(self, layouts: Layouts, *, portable: bool = False) -> bytes | None:
        return cache.read(machine.file_name(self.function, describe(layouts), portable))

    def compile(self, layouts: Layouts, *, portable: bool = False, wait: bool = True) -> bytes | None:
        """The object code, which is then in the cache. None if another process is at it and `wait` is false."""
        from mostly.solvers.native.build import object_code

        name = machine.file_name(self.function, describe(layouts), portable)
        with cache.claim(name, wait=wait) as claimed:
            if (code := cache.read(name)) or not claimed:
                return code
            code = object_code(self.function, layouts, self._results, portable)
            if (reasons := cache.write(name, code)) and _is_first("not kept"):
                warn(
                    f"compiled kernels cannot be kept in {reasons}, so every run compiles them again",
                    remedy=cache.REMEDY,
                )
            return code

    def _through_numba(self, *arguments: Any) -> Any:
        from mostly.solvers.native.build import ordinary

        check_cancelled()
        return ordinary(self.function, arguments)(*arguments)

    def _entry(self, layouts: Layouts) -> machine.EntryPoint | None:
        with suppress(KeyError):
            return self._entries[layouts]
        with _loading:
            if layouts not in self._entries:
                self._entries[layouts] = self._load(layouts)
            return self._entries[layouts]

    def _load(self, layouts: Layouts) -> machine.EntryPoint | None:
        try:
            code = self.cached(layouts) or self.cached(layouts, portable=True) or self._compile_now(layouts)
            assert code
            return machine.load(code)
        except MemoryError:
            raise
        except Exception as error:  # this leans on the insides of Numba and llvmlite, which may change in any way
            logging.getLogger("mostly").debug("%s runs through Numba", self.function.__name__, exc_info=True)
            if _is_first("fallback"):
                reason = str(error).strip().partition("\n")[0]
                warn(
                    f"kernels cannot be kept as object code, so Numba compiles them anew in every run: {reason}",
                    remedy=NUMBA_REMEDY,
                )
            return None

    @stoppable(None)
    def _compile_now(self, layouts: Layouts) -> bytes | None:
        kept = cache.writable_folder()
        if _is_first("compiling"):
            later = "; later runs reuse them" if kept else ""
            progress.notice(f"Compiling the solver for this machine. That takes some seconds{later}.")
        with clock.paused(), progress.task("Compiling", hidable=False):
            if kept and self in kernels:
                # Solvers are imported when they are needed, so the kernels imported so far will mostly be called.
                _handed_over.add(self)
                others = [each for each in kernels if each not in _handed_over and each.variants]
                _handed_over.update(others)
                compile_beside(((each, 0) for each in others), min(available_cores() - 1, MOST_WORKERS))
            return self.compile(layouts)


def compile_beside(variants: Iterable[tuple[Native, int]], workers: int, *, portable: bool = False) -> None:
    """Start workers on those kernels' variants that are not in the cache, the longest first."""
    from mostly.solvers.native.ahead import start_worker

    missing = [(each, n) for each, n in variants if not each.cached(each.variants[n], portable=portable)]
    missing.sort(key=lambda pair: -len(machine.fingerprint(pair[0].function)))
    entries = [f"{each.function.__module__}:{each.function.__name__}:{n}" for each, n in missing]
    for _ in range(min(workers, len(entries) // 3)):  # starting one takes as long as compiling three kernels
        start_worker(entries, portable=portable)


def _is_first(topic: str) -> bool:
    """Each topic is raised with the user once in a process."""
    first = topic not in _said
    _said.add(topic)
    return first


def native(function: Callable[..., Any]) -> Native:
    """Declare a kernel. Annotate all of it, and put its `int` and `float` parameters last."""
    kernel = Native(function)
    if function.__module__.startswith("mostly."):
        kernels.append(kernel)
    return kernel
