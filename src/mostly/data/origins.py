"""The types of the user's own columns: noted when a table is read, and given back to the columns of a result."""

import contextlib
import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mostly.data import buffers
from mostly.data.preview import SAMPLE_ROWS
from mostly.data.table import Library, SourceColumn


def is_of(source: Any, module: str, *classes: str) -> bool:
    """Whether `source` is of one of a library's classes. If the library is not imported, it cannot be."""
    return any(isinstance(source, getattr(sys.modules.get(module), name, ())) for name in classes)


def cells_at(column: Any, rows: Sequence[int]) -> list[Any]:
    """Some cells of a column of any library, as Python objects."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return [column[row].as_py() for row in rows]
    if is_of(column, "pandas", "Series", "Index"):
        return list(column.take(list(rows)))
    return [column[row] for row in rows]


def first_cells(column: Any) -> list[Any]:
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return list(column[:SAMPLE_ROWS].to_pylist())
    return list(getattr(column, "iloc", column)[:SAMPLE_ROWS])


def origin_of(name: Any, column: Any, constants: pa.ChunkedArray) -> SourceColumn:
    """Whole numbers and plain text can be rebuilt from the constants. Cells of any other kind are remembered."""
    is_pandas = is_of(column, "pandas", "Series", "Index")
    library: Library | None = "pandas" if is_pandas else "polars" if is_of(column, "polars", "Series") else None
    dtype = column.dtype if library else None
    is_untyped = isinstance(column, list | tuple) or str(getattr(column, "dtype", "")) == "object"
    kinds = set(map(type, column if is_untyped else first_cells(column)))
    if kinds and bool not in kinds and all(issubclass(kind, numbers.Integral) for kind in kinds):
        return SourceColumn(name, True, library, dtype)
    if all(issubclass(kind, str) for kind in kinds) and (constants.type != pa.string() or buffers.is_ascii(constants)):
        return SourceColumn(name, False, library, dtype)
    texts, positions = buffers.distinct(constants)
    first = np.unique(positions, return_index=True)[1].tolist()
    return SourceColumn(name, False, library, dtype, dict(zip(map(str, texts), cells_at(column, first), strict=True)))


def as_frame(columns: dict[Any, tuple[pa.ChunkedArray, SourceColumn | None]], library: str) -> Any:
    """A pandas or Polars frame. A column without an origin keeps its Arrow type."""
    if library == "polars":
        import polars as pl

        return pl.DataFrame([_polars_series(*column).alias(str(name)) for name, column in columns.items()])
    import pandas as pd

    return pd.DataFrame({name: _pandas_series(*column) for name, column in columns.items()})


def restored_cells(constants: pa.ChunkedArray, origin: SourceColumn | None) -> pa.ChunkedArray | list[Any]:
    """The constants as the cells that they were. Where some are no integers after all, the column is text."""
    if origin is None:
        return constants.cast(pa.int64()) if pa.types.is_integer(constants.type) else constants
    if origin.cells is not None:
        texts, positions = buffers.distinct(constants)
        cells = [origin.cells.get(str(text), text) for text in texts]
        return [cells[position] for position in positions.tolist()]
    for kind in (pa.int64(), pa.uint64()) if origin.is_integer else ():
        with contextlib.suppress(pa.ArrowInvalid):
            if (integers := constants.cast(kind)).cast(constants.type).equals(constants):
                return integers
    return constants.cast(pa.string())


def _pandas_series(constants: pa.ChunkedArray, origin: SourceColumn | None) -> Any:
    import pandas as pd

    cells = restored_cells(constants, origin)
    series = pd.Series(cells) if isinstance(cells, list) else cells.to_pandas()
    if origin is None or origin.library != "pandas" or series.dtype == origin.dtype:
        return series
    if isinstance(origin.dtype, pd.CategoricalDtype) and not series.isin(origin.dtype.categories).all():
        return series
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        typed = series.astype(origin.dtype)
        if not origin.is_integer or (typed == series).all():
            return typed
    return series


def _polars_series(constants: pa.ChunkedArray, origin: SourceColumn | None) -> Any:
    import polars as pl

    cells = restored_cells(constants, origin)
    series = pl.Series(values=cells, strict=False)
    if origin and origin.library == "polars" and origin.is_integer == series.dtype.is_integer():
        with contextlib.suppress(pl.exceptions.PolarsError):
            return series.cast(origin.dtype)
    return series
