"""Java PSL's data: tab-separated rows with no header and no quoting, in files, inline in a config or in frames."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mostly.data import buffers
from mostly.data.cells import LocateCell, checked_rows, constant_text, empty_rows
from mostly.data.decoding import as_utf8, read_bytes, unify_line_ends
from mostly.data.delimited import parse_columns
from mostly.data.frames import read_object, row_span
from mostly.data.options import Request, Table
from mostly.data.table import Rows
from mostly.errors import MostlyError, Span, counted, warn

_INTEGER = re.compile(r"[+-]?[0-9]{1,19}")
_SPACED_VALUE = re.compile(r".* (?:0?\.\d+|[01]\.0*)")


def read_java_file(
    path: Path, predicate: str, arity: int, integers: Sequence[bool], content: bytes | None = None
) -> Rows:
    """The rows of a data file, or of `content` in its place. The arguments marked in `integers` must be integers."""
    data = as_utf8(read_bytes(path) if content is None else content, str(path))
    request = Request(Table(path), predicate, arity, adjustable=False)

    def locate(row: int, cell: int | None) -> Span:
        number, line = next(islice(_lines(data), row, None))
        return row_span(str(path), number, line.split("\t"), cell, "\t")

    columns = _parse_with_arrow(data, arity, integers)
    if columns is None:
        rows = [line.split("\t") for _, line in _lines(data)]
        _check_widths(rows, request, locate)
        if odd := [row for row, cells in enumerate(rows) if len(cells) != len(rows[0])]:
            message = f"this row has {'no' if len(rows[odd[0]]) == arity else 'a'} value, unlike the first"
            raise MostlyError(message, locate(odd[0], None), "Give every row a value, after a tab, or none.")
        columns = _columns(rows, request, integers, locate)
    if len(columns) == arity and arity and not integers[-1]:
        _check_spaced_values(columns[-1], request, locate)
    return _checked(columns, request, locate)


def read_java_rows(
    rows: Sequence[Any], predicate: str, arity: int, integers: Sequence[bool], locate: Callable[[int], Span]
) -> Rows:
    """Inline rows. Where only some have a value, that of the others is 1."""
    request = Request(Table(rows), predicate, arity, adjustable=False)

    def locate_cell(row: int, _cell: int | None) -> Span:
        return locate(row)

    listed = [row if isinstance(row, list | tuple) else [row] for row in rows]
    for index, row in enumerate(listed):
        if any(cell is None or isinstance(cell, list | tuple | dict) for cell in row):
            raise MostlyError("a row holds only constants and a value", locate(index), 'Write it as ["a", "b", 0.5].')
    texts = [[constant_text(cell) for cell in row] for row in listed]
    _check_widths(texts, request, locate_cell)
    if not arity or any(len(row) > arity for row in texts):
        texts = [row if len(row) > arity else [*row, "1"] for row in texts]
    return _checked(_columns(texts, request, integers, locate_cell), request, locate_cell)


def read_java_frame(frame: Any, predicate: str, arity: int, integers: Sequence[bool]) -> Rows:
    """The columns of a pandas frame count by position, whatever their labels."""
    table = Table(frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True))
    request = Request(table, predicate, arity, adjustable=False)
    grid = read_object(table.source, request)
    if grid is None:
        return empty_rows(arity)
    columns = grid.arguments(range(arity))[0]
    for position in np.flatnonzero(integers).tolist():
        columns[position] = _integers(columns[position], position, request, grid.locate)
    return _checked([*columns, *map(grid.column, grid.reading.selection.values)], request, grid.locate)


def _checked(columns: list[pa.ChunkedArray], request: Request, locate: LocateCell) -> Rows:
    rows = checked_rows(columns, len(columns[0]) if columns else 0, request, locate)
    if rows.values is not None and (unknown := np.isnan(rows.values)).any():
        span = locate(int(unknown.argmax()), request.arity)
        raise MostlyError(
            f"a value of {request.predicate} is missing or not a number",
            span,
            "Write a number in [0, 1], or list the atom as a target.",
        )
    return rows


def _lines(data: bytes) -> Iterator[tuple[int, str]]:
    numbered = enumerate(unify_line_ends(data.decode()).split("\n"), 1)
    return ((number, trimmed) for number, line in numbered if (trimmed := line.strip(" \t")))


def _parse_with_arrow(data: bytes, arity: int, integers: Sequence[bool]) -> list[pa.ChunkedArray] | None:
    """The columns of a regular file; None if a line needs trimming or something is wrong."""
    first = re.search(rb"[^\r\n]+", data)
    width = first[0].count(b"\t") + 1 if first else -1
    if width not in (arity, arity + 1) or (any(integers) and (b"0x" in data or b"0X" in data)):  # Arrow reads hex.
        return None
    types = [pa.int64() if integer else pa.string() for integer in integers] + [pa.float64()] * (width - arity)
    try:
        columns = parse_columns(data, types, "\t", quoted=False, null_values=[])
    except pa.ArrowInvalid:
        return None
    for column, first_bytes, last_bytes in ((columns[0], b" ", b""), (columns[-1], b"", b" ")):
        if column.type == pa.string() and (
            buffers.has_edge(column, first_bytes, last_bytes) or buffers.empty(column).any()
        ):
            return None
    return columns


def _check_widths(rows: Sequence[Sequence[str]], request: Request, locate: LocateCell) -> None:
    for index, row in enumerate(rows):
        if len(row) not in (request.arity, request.arity + 1):
            is_file = isinstance(request.table.source, Path)
            remedy = "Separate the cells with single tabs: spaces and commas do not separate." if is_file else None
            message = f"this row has {counted(len(row), 'cell')}, but {request.expected}"
            raise MostlyError(message, locate(index, None), remedy or "Give each argument a cell of its own.")


def _columns(
    rows: list[list[str]], request: Request, integers: Sequence[bool], locate: LocateCell
) -> list[pa.ChunkedArray]:
    columns = [buffers.text_column(cells) for cells in list(zip(*rows, strict=True)) or [()] * request.arity]
    for position in np.flatnonzero(integers).tolist():
        columns[position] = _integers(columns[position], position, request, locate)
    return columns


def _integers(column: pa.ChunkedArray, position: int, request: Request, locate: LocateCell) -> pa.ChunkedArray:
    cells, places = buffers.distinct(column)
    for index, cell in enumerate(cells):
        if not _INTEGER.fullmatch(str(cell).strip()) or not -(2**63) <= int(cell) < 2**63:
            message = f"argument {position + 1} of {request.predicate} must be an integer, not {cell!r}"
            remedy = "Separate cells with tabs and leave out any header, or give it the type UniqueStringID."
            raise MostlyError(message, locate(int((places == index).argmax()), position), remedy)
    return buffers.number_column(np.array(list(map(int, cells)), np.int64)[places])


def _check_spaced_values(last: pa.ChunkedArray, request: Request, locate: LocateCell) -> None:
    """Java PSL silently reads `anna 0.5` as one constant. `Room 1` may well be one, so that only draws a warning."""
    if not buffers.has_any(last, b" "):
        return
    cells, positions = buffers.distinct(last)
    spaced = np.array([bool(_SPACED_VALUE.fullmatch(cell)) for cell in cells])
    binary = np.array([cell.endswith((" 0", " 1")) for cell in cells])
    remedy = "Put a tab before the value. If the number is part of the constant, end every row with a tab and 1."
    suspect = spaced if spaced.any() else binary
    if spaced.any() or binary.all():
        span = locate(int(suspect[positions].argmax()), request.arity - 1)
        if spaced.any() and (spaced | binary).all():
            raise MostlyError("a space stands before the value, where a tab is expected", span, remedy)
        warn("reading the number after the space as part of the constant", span, remedy)
