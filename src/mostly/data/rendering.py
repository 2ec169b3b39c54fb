"""Result tables as text: our CSV, and Java PSL's tab-separated rows."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mostly.data import buffers
from mostly.data.cells import parse_number
from mostly.data.delimited import FORMULA_START
from mostly.errors import MostlyError

_DIGITS = 9
_EXACT_POWER = 22  # The largest power of ten that a double holds exactly.


def write_csv(table: pa.Table, path: Path, *, header: bool = True) -> None:
    columns = [_guarded(column) for column in _columns(table)]
    texts = [column for column in columns if column.type == pa.string()]
    quote = any(buffers.has_any(text, b',;|"\t\r\n') or buffers.has_edge(text, b" #\xc2", b" \xa0") for text in texts)
    names = io.StringIO()
    csv.writer(names, lineterminator="\n").writerow(map(_guard, table.column_names))
    with path.open("wb") as file:
        file.write(names.getvalue().encode() if header else b"")
        _write_rows(columns, file, ",", quote=quote)


def write_java(predicate: str, table: pa.Table, path: Path) -> None:
    columns = _columns(table)
    texts = [column for column in columns if column.type == pa.string()]
    for text in texts:
        _refuse_unwritable(predicate, text, is_first=text is columns[0])
    with path.open("wb") as file:
        if not any(buffers.has_any(text, b'"') for text in texts):
            _write_rows(columns, file, "\t", quote=False)
            return
        import pyarrow.compute as pc  # Arrow's writer will not leave a quote bare.

        tab = buffers.text_column(["\t"])[0]
        for lines in pc.binary_join_element_wise(*(column.cast(pa.string()) for column in columns), tab).chunks:
            file.write("\n".join([*lines.to_pylist(), ""]).encode())


def _write_rows(columns: list[pa.ChunkedArray], file: io.BufferedWriter, separator: str, *, quote: bool) -> None:
    style = "needed" if quote else "none"
    options = pyarrow.csv.WriteOptions(
        include_header=False, batch_size=1 << 15, delimiter=separator, quoting_style=style
    )
    pyarrow.csv.write_csv(pa.Table.from_arrays(columns, names=[""] * len(columns)), file, options)


def _columns(table: pa.Table) -> list[pa.ChunkedArray]:
    return [_rounded(column) if pa.types.is_floating(column.type) else _plain(column) for column in table.columns]


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column if column.type == pa.string() or pa.types.is_integer(column.type) else column.cast(pa.string())


def _rounded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    values = buffers.floats(column)
    magnitude = np.floor(np.log10(np.abs(values), out=np.zeros_like(values), where=np.isfinite(values) & (values != 0)))
    scale = 10.0 ** np.clip(_DIGITS - 1 - magnitude, 0, _EXACT_POWER)
    return buffers.number_column(np.round(values * scale) / scale + 0.0)  # Adding zero turns -0 into 0.


def _guarded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    is_suspect = column.type == pa.string() and buffers.has_edge(column, b"'=+-@\t\r")
    return buffers.map_distinct(column, _guard) if is_suspect else column


def _guard(text: str) -> str:
    return f"'{text}" if re.match(FORMULA_START, text) and parse_number(text) is None else text


def _refuse_unwritable(predicate: str, column: pa.ChunkedArray, *, is_first: bool) -> None:
    """A tab or line break would split the row, and Java PSL trims the start of each line."""
    if buffers.has_any(column, b"\t\r\n") or buffers.has_edge(column, b" ") or buffers.empty(column).any():
        for text in buffers.distinct(column)[0]:
            if not text or re.search(r"[\t\r\n]", text) or (is_first and text.startswith(" ")):
                message = f"the constant {text!r} of {predicate} cannot be written in Java PSL's format"
                raise MostlyError(message, remedy="Remove its tabs, line breaks and leading spaces, or use --json.")
