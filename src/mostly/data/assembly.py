"""From a table's columns to checked `Rows`, for files and frames alike."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mostly.data import buffers
from mostly.data.cells import Advice, Locate, checked_rows, constants
from mostly.data.preview import Preview
from mostly.data.table import Reading, Rows


def assemble(columns: Mapping[int, pa.ChunkedArray], reading: Reading, preview: Preview, locate: Locate) -> Rows:
    """`columns` holds the selected ones by position, and `locate` counts cells by position too."""
    selection, request = reading.selection, preview.request
    arguments = [columns[position] for position in selection.arguments]
    size = len(next(iter(columns.values())))

    def read(label: list[pa.ChunkedArray], values: tuple[int, ...]) -> Rows:
        positions = (*selection.arguments, *values[: len(label)], *values)
        return checked_rows(
            [*arguments, *label, *(columns[position] for position in values)],
            size,
            request,
            lambda row, cell: locate(row, None if cell is None else positions[cell]),
            _advice(preview, reading),
        )

    if not selection.labels:
        return replace(read([], selection.values), reading=reading, request=request)
    labels = constants(buffers.text_column(selection.labels))
    parts = [read([_repeated(labels, n, size)], (position,)) for n, position in enumerate(selection.values)]
    row, part = np.divmod(np.arange(size * len(parts)), len(parts))
    return Rows(
        len(row),
        (*(column.take(buffers.number_column(row)) for column in arguments), labels.take(buffers.number_column(part))),
        np.column_stack([each.truth_values() for each in parts]).ravel(),
        lambda atom: locate(atom // len(parts), selection.values[atom % len(parts)]),
        blank=np.column_stack([each.blank_rows() for each in parts]).ravel(),
        sparse=True,
        reading=reading,
        request=request,
    )


def _repeated(column: pa.ChunkedArray, row: int, times: int) -> pa.ChunkedArray:
    return column.take(buffers.number_column(np.full(times, row)))


def _advice(preview: Preview, reading: Reading) -> Callable[[], Advice]:
    def advise() -> Advice:
        request, selection = preview.request, reading.selection
        if selection.labels:
            return Advice(f"List the columns to read with {request.option('columns', 'A,B,...', ['A', 'B', ...])}.")
        if reading.separator == " " and request.arity == 1 and not request.table.separator:
            return Advice(f"If each line is one constant, add {request.option('separator', 'tab', 'tab')}.")
        arguments = list(selection.arguments)
        likely = arguments if request.table.columns else preview.likely_columns(sorted([*arguments, *selection.values]))
        if likely[: request.arity] != arguments:
            return Advice(preview.advice(likely), is_likely=True)
        return Advice(preview.advice(arguments) if arguments else "")

    return advise
