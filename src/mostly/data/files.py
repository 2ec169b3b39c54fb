"""Tables in files: delimited text, Parquet and Excel."""

import csv
import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mostly.data.cells import constant_text
from mostly.data.decoding import read_bytes, read_utf8
from mostly.data.delimited import read_delimited
from mostly.data.frames import Frame, read_frame
from mostly.data.options import Request
from mostly.data.sources import fold
from mostly.data.table import Rows
from mostly.errors import MostlyError, did_you_mean


def read_file(path: Path, request: Request) -> Rows:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".parquet", ".pq"):
        return read_frame(_parquet_frame(path), str(path), request)
    if suffix in (".xlsx", ".xlsm"):
        name, text = _sheet_as_csv(path, request)
        return read_delimited(name, text.encode(), replace(request, table=replace(request.table, separator=",")))
    remedy = f"Save it as UTF-8, or name its encoding, as in {request.option('encoding', 'cp1250', 'cp1250')}."
    return read_delimited(str(path), read_utf8(path, request.table.encoding, remedy), request)


def _parquet_frame(path: Path) -> Frame:
    import pyarrow.parquet

    parts = sorted(path.rglob("*.parquet")) if path.is_dir() else []  # Spark and Dask write a folder of parts.
    if any(part.parent != path for part in parts):
        remedy = "Read it with pyarrow.parquet.read_table, and pass or save the table."
        raise MostlyError(f"{path} is a partitioned data set", remedy=remedy)
    try:
        files = [pyarrow.parquet.ParquetFile(pa.BufferReader(read_bytes(part))) for part in parts or [path]]
        table = pa.concat_tables(file.read() for file in files)
    except (pa.ArrowException, OSError) as error:
        raise MostlyError(f"cannot read {path} as Parquet: {error}", remedy="Check that the file is whole.") from None
    return _with_index_first(table)


def _with_index_first(table: pa.Table) -> Frame:
    """pandas stores its index last, or as a range in the metadata. It counts as it does in a frame."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = []
    for level in stored:
        if isinstance(level, dict):
            numbers = np.arange(level["start"], level["stop"], level["step"])
            if level["name"] is not None and len(numbers) == len(table):
                index.append((str(level["name"]), numbers))
        elif level in table.column_names:
            only_numbers_rows = stored == ["__index_level_0__"] and pa.types.is_integer(table[level].type)
            index += [] if only_numbers_rows else [(level, table[level])]
    named = index + [pair for pair in zip(table.column_names, table.columns, strict=True) if pair[0] not in stored]
    return Frame([name for name, _ in named], [column for _, column in named])


def _sheet_as_csv(path: Path, request: Request) -> tuple[str, str]:
    """A sheet's name for messages, and its cells with one line a row. Titles and headers are then found as in text."""
    try:
        import openpyxl
    except ImportError:
        remedy = "Install it with: pip install openpyxl. Or save the sheet as CSV."
        raise MostlyError(f"reading {path} needs openpyxl", remedy=remedy) from None
    content = read_bytes(path)
    # Its warnings are about styles. `catch_warnings` would also hide those of other threads.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        book, formulas = (openpyxl.load_workbook(io.BytesIO(content), data_only=only) for only in (True, False))
    except Exception as error:  # A damaged workbook fails in the zip, XML or cell reader, each in its own way.
        raise MostlyError(f"cannot read {path} as a workbook: {error}", remedy="Save it again as .xlsx.") from None
    sheet = _choose_sheet(path, book.worksheets, request)
    text = io.StringIO()
    for row in sheet.iter_rows():
        for cell in row:
            if cell.value is None and cell.data_type == "n" and formulas[sheet.title][cell.coordinate].data_type == "f":
                message = f"{path}: the formula in {sheet.title}!{cell.coordinate} was never calculated"
                raise MostlyError(message, remedy="Open the workbook in a spreadsheet program and save it.")
        csv.writer(text).writerow(map(_cell_text, row))
    return f"{path}[{sheet.title}]", text.getvalue()


def _choose_sheet(path: Path, sheets: list[Any], request: Request) -> Any:
    wanted = request.table.sheet
    by_name = {fold(sheet.title): sheet for sheet in sheets}
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [sheet for sheet in sheets if any(cell is not None for row in sheet.values for cell in row)] or sheets[
            :1
        ]
        if len(filled) == 1 or fold(request.name) in by_name:
            return by_name.get(fold(request.name), filled[0])
        message = f"{path} has several sheets, and none is called {request.name}"
    else:
        numbered = {str(position): sheet for position, sheet in enumerate(sheets)}
        choices = numbered if isinstance(wanted, int) else numbered | by_name
        if fold(str(wanted)) in choices:
            return choices[fold(str(wanted))]
        message = f"{path} has no sheet {wanted}{did_you_mean(str(wanted), titles)}"
    example = next(iter(titles), "NAME")
    raise MostlyError(
        message, remedy=f"Choose among {', '.join(titles)} with {request.option('sheet', example, example)}."
    )


def _cell_text(cell: Any) -> str:
    text = constant_text(cell.value)
    is_padded = text.isdecimal() and set(cell.number_format) == {"0"}  # 7 shown as 007.
    return text.zfill(len(cell.number_format)) if is_padded else text
