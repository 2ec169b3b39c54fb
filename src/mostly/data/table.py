"""What every data reader produces, and how a table is tied to a predicate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa
    from numpy.typing import NDArray

from mostly.errors import Span

Role = Literal["observed", "targets", "truth"]


@dataclass(frozen=True)
class Rows:
    """One table, read and checked: no null or empty-by-accident argument, and every value in [0, 1] or NaN."""

    size: int
    arguments: "tuple[pa.ChunkedArray, ...]"
    """One column an argument: strings, or integers that stand for their decimal text."""
    values: "NDArray[np.float64] | None"
    """NaN where the value is empty or `?`. None when the table has no value column."""
    locate: Callable[[int], Span | None]
    """Where a row (counted from 0) stands in its file or frame. Called for messages only, so it may be slow."""


@dataclass(frozen=True)
class Binding:
    """A table for a predicate. `read` takes the predicate's arity."""

    predicate: str
    role: Role
    read: Callable[[int], Rows]
    path: str | None = None
    """The file behind it, which no output may overwrite."""
    function: Callable[..., object] | None = None
    """Computes the predicate's atoms from their arguments. There are then no rows to read."""
