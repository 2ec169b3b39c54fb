"""Calling a kernel: its arguments travel as 64-bit words, and the interpreter lock is released meanwhile."""

import ctypes
import logging
import os
import struct
import threading
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any, cast, get_args

import numpy as np

from mostly import progress
from mostly.errors import warn
from mostly.runtime import cache, clock
from mostly.runtime.stopping import check_cancelled, stoppable
from mostly.solvers.native import machine

Bound = Callable[..., Any]
"""A kernel that has its arrays, and still takes its trailing integers and floats."""

_loading = threading.Lock()
_said: set[str] = set()


def _renew_lock() -> None:
    global _loading
    _loading = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _pack(value: Any, words: list[int]) -> Any:
    """Append each array's address and shape, and give the layout that the code must be compiled for."""
    if isinstance(value, tuple):
        return type(value), tuple([_pack(member, words) for member in value])
    if not (isinstance(value, np.ndarray) and value.flags.c_contiguous and value.flags.aligned):
        raise TypeError("a native kernel is bound to contiguous arrays and named tuples of them")
    words.append(value.ctypes.data)
    words.extend(value.shape)
    return value.dtype.str, value.ndim


def _describe(layout: Any) -> Any:
    """The layout with the names of record fields, which the code depends on too."""
    if isinstance(layout, tuple):
        return [_describe(member) for member in layout]
    return getattr(layout, "_fields", layout)


class Native:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = cast(FunctionType, function)
        *self._parameters, result = function.__annotations__.values()
        self._results = 1 if result is float else len(get_args(result))
        self._entries: dict[Any, machine.Entry | None] = {}

    def __call__(self, *arguments: Any) -> Any:
        arrays = sum(kind not in (int, float) for kind in self._parameters)
        return self.bind(*arguments[:arrays])(*arguments[arrays:])

    def bind(self, *arrays: Any) -> Bound:
        """Fix the leading arguments, so that each further call costs about a microsecond."""
        words: list[int] = []
        scalars = self._parameters[len(arrays) :]
        entry = self._entry((*[_pack(value, words) for value in arrays], *scalars))
        if entry is None:
            return partial(self._through_numba, *arrays)
        head = struct.pack(f"{len(words)}Q", *words)
        tail = struct.Struct("".join("d" if kind is float else "q" for kind in scalars))
        results, room = self._results, ctypes.c_double * (self._results + 1)

        def call(*numbers: float, keep_alive: object = arrays) -> Any:
            check_cancelled()
            result = room()
            if entry(result, room(), head + tail.pack(*numbers)):
                raise RuntimeError(f"the kernel {self._function.__name__} failed")
            return tuple(result[:results]) if results > 1 else result[0] if results else None

        return call

    def _through_numba(self, *arguments: Any) -> Any:
        from mostly.solvers.native.build import ordinary

        return ordinary(self._function, arguments)(*arguments)

    def _entry(self, layouts: tuple[Any, ...]) -> machine.Entry | None:
        if layouts not in self._entries:
            with _loading:
                if layouts not in self._entries:
                    self._entries[layouts] = self._load(layouts)
        return self._entries[layouts]

    def _load(self, layouts: tuple[Any, ...]) -> machine.Entry | None:
        try:
            name = machine.file_name(self._function, _describe(layouts))
            return machine.load(cache.read(name) or self._compile(name, layouts))
        except MemoryError:
            raise
        except Exception as error:  # this leans on the insides of Numba and llvmlite, which may change in any way
            logging.getLogger("mostly").debug("%s runs through Numba", self._function.__name__, exc_info=True)
            if _is_first("fallback"):
                reason = str(error).strip().partition("\n")[0]
                warn(
                    f"kernels cannot be kept as object code, so Numba compiles them anew in every run: {reason}",
                    remedy="Install a version of Numba that this release of mostly lists among its requirements.",
                )
            return None

    @stoppable(None)
    def _compile(self, name: str, layouts: tuple[Any, ...]) -> bytes:
        if _is_first("compiling"):
            later = "; later runs reuse them" if cache.writable_folder() else ""
            progress.notice(f"Compiling kernels for this machine. That takes some seconds{later}.")
        with clock.paused(), progress.task("Compiling", hidable=False), cache.claim(name):
            if code := cache.read(name):  # another process has just made it
                return code
            from mostly.solvers.native.build import object_code

            code = object_code(self._function, layouts, self._results)
            if (reasons := cache.write(name, code)) and _is_first("not kept"):
                warn(
                    f"compiled kernels cannot be kept in {reasons}, so every run compiles them again",
                    remedy="Set MOSTLY_CACHE to a folder that you own and that others cannot write to.",
                )
            return code


def _is_first(topic: str) -> bool:
    """Each topic is raised with the user once in a process."""
    first = topic not in _said
    _said.add(topic)
    return first


def native(function: Callable[..., Any]) -> Native:
    """Declare a kernel. Annotate all of it, and put its `int` and `float` parameters last."""
    return Native(function)
