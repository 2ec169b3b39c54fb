"""Handing freed memory back to the system."""

import ctypes
import sys
from contextlib import suppress

import pyarrow as pa


def release_memory() -> None:
    """After a large grounding the allocators hold on to a third as much again, which the solver could use."""
    if duckdb := sys.modules.get("duckdb"):
        duckdb.connect(config={"threads": 1}).close()  # DuckDB flushes its allocator only when a database closes
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError):  # only the GNU C library has it
        ctypes.CDLL("libc.so.6").malloc_trim(0)
