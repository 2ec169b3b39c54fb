"""DuckDB, running queries side by side and handing back NumPy arrays."""

import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import Context
from functools import cache
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mostly.runtime.resources import available_memory, scratch_folder
from mostly.runtime.stopping import ThreadPool, check_cancelled, on_cancel

if TYPE_CHECKING:
    import duckdb

Columns = dict[str, NDArray[Any]]
_T = TypeVar("_T")
_R = TypeVar("_R")

BATCH_ROWS = 1 << 18
_MEMORY_SHARE = 0.8  # beyond it DuckDB spills to disk; its own default, but it overlooks a parent control group's limit
_NO_PROGRESS_BAR = "SET enable_progress_bar = false"

_table_numbers = itertools.count()


@cache
def _database(process: int) -> "duckdb.DuckDBPyConnection":
    """Opening a database takes as long as a small query, so a process keeps one. A forked one opens its own."""
    import duckdb

    config: dict[str, Any] = {
        "threads": 1,
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
        "temp_directory": str(scratch_folder()),
    }
    if math.isfinite(memory := available_memory()):
        config["memory_limit"] = f"{int(memory * _MEMORY_SHARE)}B"
    return duckdb.connect(config=config)


class Engine:
    """Each query runs on one thread, so that the order of its rows and sums is always the same.

    The cores are used by running several queries at once, through `map`.
    """

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._tables: set[str] = set()
        self._idle: list[duckdb.DuckDBPyConnection] = []
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.drop(list(self._tables))
        while self._idle:
            self._idle.pop().close()

    def create(self, content: object) -> str:
        """A new table, from an Arrow table or a dict of arrays, that lasts until it is dropped or the engine closed."""
        name = f"table{next(_table_numbers)}"
        self._tables.add(name)
        self.execute(f"CREATE TABLE {name} AS SELECT * FROM content", content=content)
        return name

    def drop(self, tables: Sequence[str]) -> None:
        if tables:
            # In a context of its own, since cancelled work must drop its tables too.
            Context().run(self.execute, "; ".join(f"DROP TABLE IF EXISTS {name}" for name in tables))
            self._tables.difference_update(tables)

    def map(self, job: Callable[[_T], _R], items: Sequence[_T]) -> list[_R]:
        """`job` for every item, in order. The first failure in that order, or Ctrl-C, stops the other queries."""
        with ThreadPool(self._workers) as pool:
            return list(pool.map(job, items))

    def execute(self, query: str, **tables: object) -> list[tuple[Any, ...]]:
        """Run a query with a small result. `tables` are Arrow tables or dicts of arrays that it may name."""
        with self._cursor(tables) as cursor:
            return cursor.execute(query).fetchall()

    def arrow(self, query: str, **tables: object) -> pa.Table:
        with self._cursor(tables) as cursor:
            return cursor.sql(query).to_arrow_table()

    def stream(self, query: str, **tables: object) -> Iterator[Columns]:
        """At least one batch of a result whose columns are numbers and never null."""
        with self._cursor(tables) as cursor:
            reader = cursor.sql(query).to_arrow_reader(BATCH_ROWS)
            empty = True
            for batch in reader:
                check_cancelled()
                empty = False
                yield {name: _view(batch.column(name)) for name in batch.schema.names}
            if empty:
                yield {field.name: np.zeros(0, _dtype(field.type)) for field in reader.schema}

    def fetch(self, query: str, **tables: object) -> Columns:
        return join_batches(list(self.stream(query, **tables)))

    @contextmanager
    def _cursor(self, tables: Mapping[str, object]) -> Iterator["duckdb.DuckDBPyConnection"]:
        import duckdb  # many models need no query, and this takes as long as grounding a small one

        with self._lock:
            cursor = self._idle.pop() if self._idle else _database(os.getpid()).cursor().execute(_NO_PROGRESS_BAR)
        try:
            for name, table in tables.items():
                cursor.register(name, table)
            with on_cancel(cursor.interrupt):
                yield cursor
            for name in tables:
                cursor.unregister(name)
        except BaseException as error:
            cursor.close()
            # Through an Arrow reader, DuckDB's error arrives as an OSError with the same text.
            if isinstance(error, duckdb.Error | OSError) and "Out of Memory" in str(error):
                raise MemoryError(str(error)) from None
            raise
        with self._lock:
            self._idle.append(cursor)


def join_batches(batches: list[Columns]) -> Columns:
    if len(batches) == 1:
        return batches[0]
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _dtype(kind: pa.DataType) -> np.dtype[Any]:
    return np.dtype(f"{'f' if pa.types.is_floating(kind) else 'i'}{kind.bit_width // 8}")


def _view(array: pa.Array) -> NDArray[Any]:
    # Array.to_numpy would import pandas, which takes longer than grounding a small model.
    dtype = _dtype(array.type)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
