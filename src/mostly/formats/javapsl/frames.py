"""A pandas frame in a configuration's list of data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mostly.data.buffers import distinct, number_column
from mostly.data.frames import read_object
from mostly.data.grid import rows_of
from mostly.data.options import Request, Table
from mostly.data.table import Rows
from mostly.errors import MostlyError


def read_frame(frame: Any, predicate: str, arity: int, integers: Sequence[bool]) -> Rows:
    """Columns count by position, whatever their labels."""
    table = Table(frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True))
    request = Request(table, predicate, arity, adjustable=False)
    rows = rows_of(read_object(table.source, request), request)
    if rows.values is not None and (unknown := np.isnan(rows.values)).any():
        remedy = "Give a number in [0, 1], or list the atom as a target."
        raise MostlyError(f"a value of {predicate} is missing", rows.locate(int(unknown.argmax())), remedy)
    arguments = (_integers(rows, n, predicate) if integers[n] else column for n, column in enumerate(rows.arguments))
    return replace(rows, arguments=tuple(arguments))


def _integers(rows: Rows, position: int, predicate: str) -> Any:
    cells, places = distinct(rows.arguments[position])
    numbers = np.zeros(len(cells), np.int64)
    for index, cell in enumerate(cells):
        try:
            numbers[index] = int(cell)
        except (ValueError, OverflowError):
            message = f"argument {position + 1} of {predicate} must be an integer, not {cell!r}"
            span = rows.locate(int((places == index).argmax()))
            raise MostlyError(message, span, "Give it the type UniqueStringID.") from None
    return number_column(numbers[places])
