"""What every data reader produces, and how a table is tied to a predicate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa
    from numpy.typing import NDArray

from mostly.data.options import Request
from mostly.errors import Span

Role = Literal["observed", "targets", "truth"]
Library = Literal["pandas", "polars"]

ROW_LABELS = -1
"""As the position of a column: the rows' numbers, or the index of a pandas frame."""


@dataclass(frozen=True)
class ColumnChoice:
    """The columns that are read, by position."""

    arguments: tuple[int, ...]
    values: tuple[int, ...]
    """At most one, unless the table is wide."""
    labels: tuple[str, ...] = ()
    """In a wide table: the last argument that each value column stands for."""

    @staticmethod
    def of(positions: Sequence[int], arity: int) -> "ColumnChoice":
        return ColumnChoice(tuple(positions[:arity]), tuple(positions[arity:]))

    @property
    def positions(self) -> tuple[int, ...]:
        return (*self.arguments, *self.values)


@dataclass(frozen=True)
class Reading:
    """How a file or frame was read."""

    source: str
    names: tuple[str, ...] | None
    """Its header."""
    width: int
    selection: ColumnChoice
    separator: str | None = None
    """None for what is not delimited text."""
    assumed_headerless: bool = False
    """Whether the first row was taken for data by its own text, without a warning."""
    is_entity_table: bool = False


@dataclass(frozen=True)
class SourceColumn:
    """The user's own column behind an argument, so that a result can be given its name and type."""

    name: Any = None
    is_integer: bool = False
    library: Library | None = None
    dtype: Any = None
    """The column's type in that library."""
    cells: dict[str, Any] | None = field(default=None, repr=False)
    """Each constant's cell, where the text does not tell it: for dates, floats and the like."""


@dataclass(frozen=True)
class Rows:
    """One table, read and checked: no null or empty-by-accident argument, and every truth value in [0, 1] or NaN."""

    size: int
    arguments: "tuple[pa.ChunkedArray, ...]"
    """One column an argument: strings, or integers that stand for their decimal text."""
    values: "NDArray[np.float64] | None"
    """NaN where the value is empty or `?`. None when the table has no value column."""
    locate: Callable[[int], Span | None]
    """Where a row (counted from 0) stands in its file or frame. Called for messages only, so it may be slow."""
    blank: "NDArray[np.bool_] | None" = None
    """The rows whose value is missing, as opposed to marked unknown with `?`."""
    if_inferred: "Callable[[Sequence[str]], Rows] | None" = None
    """The rows that a wide table or an entity table stands for if its predicate is inferred, with targets for its empty
    cells. It takes the declared constants of the last argument."""
    reading: Reading | None = None
    request: Request | None = None
    origins: tuple[SourceColumn, ...] = ()

    def truth_values(self) -> "NDArray[np.float64]":
        import numpy as np

        return np.ones(self.size) if self.values is None else self.values

    def blank_rows(self) -> "NDArray[np.bool_]":
        import numpy as np

        return np.zeros(self.size, bool) if self.blank is None else self.blank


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
    folder: str | None = None
    """The data folder in which the file was found."""
    file: Path | None = None
    parse: Callable[[bytes, int], Rows] | None = None
    """For a table that is a `file` of its own: `read`, with these bytes in place of the file's."""


def overridden(bindings: Sequence[Binding], later: Sequence[Binding]) -> list[Binding]:
    """Both, except that a `later` table takes the place of those with its predicate and role."""
    replaced = {(each.predicate.lower(), each.role) for each in later}
    return [*(each for each in bindings if (each.predicate.lower(), each.role) not in replaced), *later]
