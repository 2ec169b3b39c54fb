"""How ordinary Numba kernels are declared. Those on the path of every run use `mostly.solvers.native` instead."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast
from weakref import WeakSet

import numba
from numba.core import event

from mostly.solvers.native.cache import announce_compilation, is_trusted

_F = TypeVar("_F", bound=Callable[..., Any])

_kernels: WeakSet[Any] = WeakSet()


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in _kernels:
            announce_compilation()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: _F) -> _F:
    """Compile on first use, cache on disk, and release the interpreter lock so that threads can share the work."""
    options = {"nogil": True, "error_model": "numpy"}
    compiled = numba.njit(**options)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError, OSError):  # no folder is writable
            cached = numba.njit(cache=True, **options)(function)
            if is_trusted(os.stat(cached.stats.cache_path)):
                compiled = cached
        _kernels.add(compiled)
    return cast(_F, compiled)
