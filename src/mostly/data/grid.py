"""A file or frame as columns of cells, and the step from those to checked `Rows`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from mostly.data import buffers
from mostly.data.cells import Advice, LocateCell, checked_rows, constants, empty_rows
from mostly.data.options import Request
from mostly.data.preview import Preview
from mostly.data.table import Reading, Rows, SourceColumn
from mostly.errors import MostlyError, Span, warn
from mostly.program.arrays import Mask

_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")


@dataclass(frozen=True)
class Grid:
    """Columns and cells are counted by their position in the source."""

    size: int
    column: Callable[[int], pa.ChunkedArray]
    origin: Callable[[int, pa.ChunkedArray], SourceColumn]
    """Takes the column's constants too."""
    locate: LocateCell
    preview: Preview
    reading: Reading
    labels: SourceColumn = SourceColumn()
    """What the columns' names are, taken as constants."""
    index: tuple[int, ...] = ()
    """The columns that identify a row by the source's own account: a pandas index, or a graph's nodes."""

    def arguments(self, positions: Sequence[int]) -> tuple[list[pa.ChunkedArray], tuple[SourceColumn, ...]]:
        columns = list(map(self.column, positions))
        if self.reading.separator is None:  # The text of a file is already in the form of constants.
            columns = list(map(constants, columns))
        return columns, tuple(map(self.origin, positions, columns))

    def checked(
        self,
        columns: Sequence[pa.ChunkedArray],
        positions: Sequence[int],
        request: Request,
        advise: Callable[[], Advice],
    ) -> Rows:
        """`checked_rows` of columns that stand at `positions`."""

        def locate(row: int, cell: int | None) -> Span:
            return self.locate(row, None if cell is None else positions[cell])

        return checked_rows(columns, self.size, request, locate, advise)


def rows_of(grid: Grid | None, request: Request) -> Rows:
    if grid is None:
        return empty_rows(request.arity)
    selection = grid.reading.selection
    arguments, origins = grid.arguments(selection.arguments)
    advise = partial(_advice, grid)
    if not selection.labels:
        if request.real and not selection.values and request.name == request.predicate and grid.size:
            message = f"{request.predicate} is real, but its table has no column of values"
            raise MostlyError(message, grid.preview.span, "Add one, or remove the word real from its declaration.")
        rows = grid.checked([*arguments, *map(grid.column, selection.values)], selection.positions, request, advise)
        return described(rows, grid.reading, request, origins, sparse=False)
    labels = constants(buffers.text_column(selection.labels))
    parts = [
        grid.checked(
            [*arguments, buffers.take(labels, np.full(grid.size, number)), grid.column(position)],
            (*selection.arguments, position, position),
            request,
            advise,
        )
        for number, position in enumerate(selection.values)
    ]
    rows = Rows(
        grid.size * len(parts),
        cross(arguments, grid.size, labels),
        np.column_stack([part.truth_values() for part in parts]).ravel(),
        lambda atom: grid.locate(atom // len(parts), selection.values[atom % len(parts)]),
        np.column_stack([part.blank_rows() for part in parts]).ravel(),
    )
    return described(rows, grid.reading, request, (*origins, grid.labels), sparse=True)


def cross(keys: Sequence[pa.ChunkedArray], size: int, labels: pa.ChunkedArray) -> tuple[pa.ChunkedArray, ...]:
    """Each row of `keys` with each of `labels`, row by row."""
    row, label = np.divmod(np.arange(size * len(labels)), max(1, len(labels)))
    return (*(buffers.take(column, row) for column in keys), buffers.take(labels, label))


def described(
    rows: Rows, reading: Reading, request: Request, origins: tuple[SourceColumn, ...], *, sparse: bool
) -> Rows:
    """Where the table is `sparse`, a missing value lists no atom unless the predicate is inferred."""
    rows = replace(rows, reading=reading, request=request, origins=origins)
    if request.real:
        _warn_of_total(rows)
        return take_rows(rows, ~np.isnan(rows.truth_values()))
    if not sparse:
        return rows
    whole = replace(rows, blank=None)
    return replace(take_rows(whole, ~rows.blank_rows()), if_inferred=lambda _: whole)


def _warn_of_total(rows: Rows) -> None:
    """A spreadsheet's sum of truth values is refused as out of range, but one of real values would pass."""
    if rows.size > 2 and rows.arguments and str(rows.arguments[0][-1].as_py()).casefold().rstrip(":") in _TOTALS:
        warn("reading this row as an atom, though it looks like a total", rows.locate(rows.size - 1), "Remove the row.")


def take_rows(rows: Rows, kept: Mask) -> Rows:
    if kept.all():
        return rows
    places = np.flatnonzero(kept)
    return replace(
        rows,
        size=len(places),
        arguments=tuple(buffers.take(column, places) for column in rows.arguments),
        values=None if rows.values is None else rows.values[places],
        locate=lambda row: rows.locate(int(places[row])),
        blank=None,
    )


def _advice(grid: Grid) -> Advice:
    preview = grid.preview
    selection = grid.reading.selection
    request = preview.request
    if selection.labels:
        return Advice(f"List the columns to read with {request.option('columns', 'A,B,...', ['A', 'B', ...])}.")
    if grid.reading.separator == " " and request.arity == 1 and not request.table.separator:
        return Advice(f"If each line is one constant, add {request.option('separator', 'tab', 'tab')}.")
    arguments = list(selection.arguments)
    if not (request.table.columns or request.names):
        likely = preview.likely_columns(sorted(selection.positions))
        if likely[: request.arity] != arguments:
            return Advice(preview.advice(likely), is_likely=True)
    return Advice(preview.advice(arguments) if arguments and not request.real else "")
