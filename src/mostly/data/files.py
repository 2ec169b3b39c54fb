"""Tables in files: delimited text, Parquet and Excel."""

import csv
import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from mostly.data.cells import constant_text
from mostly.data.decoding import as_utf8, read_bytes, unpacked
from mostly.data.delimited import read_delimited
from mostly.data.frames import Frame, arrow_frame, read_frame
from mostly.data.grid import Grid
from mostly.data.names import fold
from mostly.data.options import OpenFile, Request
from mostly.errors import MostlyError, did_you_mean

PARQUET = (".parquet", ".pq")
_FOOTER_BYTES = 1 << 16


def read_file(source: Path | OpenFile, request: Request) -> Grid | None:
    if isinstance(source, Path) and source.suffix.lower() in PARQUET and source.is_dir():
        return read_frame(_parquet_frame(source, list(map(read_bytes, parquet_parts(source)))), str(source), request)
    path = Path(source.name) if isinstance(source, OpenFile) else source
    content = unpacked(source.content, source.name) if isinstance(source, OpenFile) else read_bytes(source)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in PARQUET or (content.startswith(b"PAR1") and content.endswith(b"\0PAR1")):
        return read_frame(_parquet_frame(path, [content]), str(path), request)
    if suffix in (".xlsx", ".xlsm") or (not suffix and content.startswith(b"PK\3\4")):
        name, text = _sheet_as_csv(path, content, request)
        table = replace(request.table, separator=",", quotes=True)
        return read_delimited(name, text.encode(), replace(request, table=table))
    remedy = f"Save it as UTF-8, or name its encoding with {request.option('encoding', 'NAME', 'NAME')}:"
    remedy += " cp1252 (Western), cp1250 (Central European), cp1251 (Cyrillic), gbk, cp932 (Japanese) or another."
    encoding = None if isinstance(source, OpenFile) and source.is_text else request.table.encoding
    return read_delimited(str(path), as_utf8(content, str(path), encoding, remedy), request)


def parquet_parts(folder: Path) -> list[Path]:
    """Spark and Dask write a table as a folder of parts."""
    parts = sorted(folder.rglob("*.parquet"))
    if any(part.parent != folder for part in parts):
        remedy = "Read it with pyarrow.parquet.read_table, and pass or save the table."
        raise MostlyError(f"{folder} is a partitioned data set", remedy=remedy)
    return parts or [folder]


def _parquet_frame(path: Path, parts: list[bytes]) -> Frame:
    import pyarrow.parquet

    if any(b"period[" in part[-_FOOTER_BYTES:] or b"interval[" in part[-_FOOTER_BYTES:] for part in parts):
        import pandas as pd

        pa.array(pd.period_range("2000", periods=1))  # This makes pandas register its types with Arrow.
    try:
        table = pa.concat_tables(pyarrow.parquet.ParquetFile(pa.BufferReader(part)).read() for part in parts)
        table.validate(full=True)
        return arrow_frame(table)
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:  # The last two come from damaged metadata.
        raise MostlyError(f"cannot read {path} as Parquet: {error}", remedy="Check that the file is whole.") from None


def _sheet_as_csv(path: Path, content: bytes, request: Request) -> tuple[str, str]:
    """A sheet's name for messages, and its cells with one line a row. Titles and headers are then found as in text."""
    try:
        import openpyxl
    except ImportError:
        remedy = "Install it with: pip install openpyxl. Or save the sheet as CSV."
        raise MostlyError(f"reading {path} needs openpyxl", remedy=remedy) from None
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
        filled = [sheet for sheet in sheets if any(cell is not None for row in sheet.values for cell in row)]
        if len(filled) <= 1 or fold(request.name) in by_name:
            return by_name.get(fold(request.name), (filled or sheets)[0])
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
