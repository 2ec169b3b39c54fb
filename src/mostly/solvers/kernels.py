"""How compiled kernels are declared."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use, cache on disk, and release the interpreter lock so that threads can share the work."""
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
