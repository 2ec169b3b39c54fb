"""CSV, TSV and their relatives. Arrow parses the rows; Python takes over only where Arrow would fail or misread."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mostly.data import buffers
from mostly.data.comments import Comments, blank_comments
from mostly.data.grid import Grid
from mostly.data.layout import Layout, detect_layout
from mostly.data.options import SPACES, Request
from mostly.data.records import BLANKS, Record, columns_of, record_span, split_records
from mostly.data.table import ROW_LABELS, SourceColumn
from mostly.errors import MostlyError, Span, and_more, counted, warn

FORMULA_START = r"'*[=+\-@\t\r]"
"""A spreadsheet runs such a cell. It is written behind one more apostrophe, and read without it."""

_INTEGERS = re.compile(r"(?:-?\d++)?(?:,(?:-?\d++)?)*+")
_HEAD_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 22


def read_delimited(name: str, data: bytes, request: Request) -> Grid | None:
    """`data` is UTF-8."""
    data, comments = blank_comments(name, data, request.table.comments)
    head = _head(data)
    layout = detect_layout(name, head, request)
    if layout is None:
        return None

    def locate(row: int, position: int | None) -> Span:
        text = data.decode()
        return record_span(name, text, _find_record(text, layout, row), None if position == ROW_LABELS else position)

    if layout.is_whole and len(data) <= _HEAD_BYTES:  # Starting Arrow's reader would take longer than all the rest.
        header = layout.header and layout.header.cells
        columns = _parse_in_python(name, head, (row for row in layout.sample if row.cells != header), layout, request)
    else:
        columns = _parse_with_arrow(data[len(head[: layout.start].encode()) :], head, layout) or []
    if not columns:
        text = data.decode()
        columns = _parse_in_python(name, text, _data_records(text, layout), layout, request)
    _warn_of_comments(comments, layout, len(columns[0]), request)
    preview = layout.preview

    def column(position: int) -> pa.ChunkedArray:
        if position == ROW_LABELS:
            return buffers.number_column(np.arange(len(columns[0])))
        return columns[position] if columns[position].type != pa.string() else _unguard(columns[position])

    def origin(position: int, constants: pa.ChunkedArray) -> SourceColumn:
        if position == ROW_LABELS:
            return SourceColumn(is_integer=True)
        return SourceColumn(
            (preview.names and preview.names[position]) or None, _are_integers(preview.columns[position])
        )

    labels = SourceColumn(is_integer=_are_integers(layout.reading.selection.labels))
    return Grid(len(columns[0]), column, origin, locate, preview, layout.reading, labels)


def _are_integers(cells: Sequence[str]) -> bool:
    """Whether a library that reads the file would make a column of integers of them."""
    return _INTEGERS.fullmatch(",".join(cells)) is not None


def parse_columns(
    body: bytes, types: Sequence[pa.DataType], separator: str, *, quoted: bool, **convert: object
) -> list[pa.ChunkedArray]:
    """Arrow's reading of rows without a header. Raises `pa.ArrowInvalid` on a ragged row or a bad number."""
    parse = pyarrow.csv.ParseOptions(
        delimiter=separator, quote_char='"' if quoted else False, newlines_in_values=quoted
    )
    names = [str(position) for position in range(len(types))]
    read = pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=len(body) > _BLOCK_BYTES)
    options = pyarrow.csv.ConvertOptions(column_types=dict(zip(names, types, strict=True)), check_utf8=False, **convert)
    return pyarrow.csv.read_csv(pa.BufferReader(body), read, parse, options).columns


def _warn_of_comments(comments: Comments, layout: Layout, rows: int, request: Request) -> None:
    """Only a line with the cells of a row can be read two ways. Where many rows start with #, constants do."""
    for lines, is_skipped in (
        (comments.skipped, True),
        (comments.kept if 2 * len(comments.kept) <= rows else [], False),
    ):
        doubtful = [
            line
            for line in lines
            if any(len(record.cells) == layout.width for record in split_records(line.text, layout.separator))
            and not (layout.header and line.line == layout.preview.span.line)
        ]
        if doubtful:
            which = f"this line{and_more(len(doubtful) - 1)}"
            message = f"skipping {which} as a comment or a ruled line" if is_skipped else f"reading {which} as data"
            doubt = "a row" if is_skipped else "a comment"
            warn(f"{message}, though it could be {doubt}", doubtful[0], request.settle("comments", is_skipped))


def _head(data: bytes) -> str:
    """Whole lines from the start, enough to show the layout."""
    size = _HEAD_BYTES
    while size < len(data):
        end = max(data.rfind(b"\n", 0, size), data.rfind(b"\r", 0, size))
        if len(re.findall(rb"(?m)^[ \t,;]*+\S", data[: end + 1].replace(b"\r", b"\n"))) > 20:
            return data[: end + 1].decode()
        size *= 8
    return data.decode()


def _data_records(text: str, layout: Layout) -> Iterator[Record]:
    """The rows under the header. Files that were joined end to end repeat it."""
    header = layout.header and layout.header.cells
    records = split_records(text, layout.separator, layout.start, layout.quotes)
    return (record for record in records if record.cells != header)


def _find_record(text: str, layout: Layout, row: int) -> Record:
    header = layout.header
    if text.find('"', layout.start) >= 0 or (header and text.find(max(header.cells, key=len), layout.start) >= 0):
        return next(islice(_data_records(text, layout), row, None))
    # Each line with a filled cell is a row, and counting lines is far quicker than splitting them.
    blank = re.escape(BLANKS + layout.separator)
    lines = re.compile(rf"(?<![^\r\n])[{blank}]*+[^\r\n]+").finditer(text, layout.start)
    return next(split_records(text, layout.separator, next(islice(lines, row, None)).start()))


def _parse_with_arrow(body: bytes, head: str, layout: Layout) -> list[pa.ChunkedArray] | None:
    """All the columns, trimmed and without blank rows; None if only `split_records` can be trusted with the text."""
    if layout.header and _repeats(head[layout.header.start : layout.header.end].encode(), body):
        return None
    quoted = layout.quotes is not False and b'"' in body
    if quoted and not quotes_are_regular(body, layout.separator):
        return None
    if layout.separator == SPACES:
        tidy = _single_spaces(body)
        if quoted and tidy != body:
            return None
        body = tidy
    columns = _typed_columns(body, layout, quoted)
    if columns is None:
        return None
    texts = [column for column in columns if column.type == pa.string()]
    if quoted and layout.quotes is None and any(buffers.has_any(column, b"\r\n") for column in texts):
        return None  # A pair of stray quotes may have joined rows.
    padding = BLANKS.encode()
    for position, column in enumerate(columns):
        if column.type == pa.string() and buffers.has_edge(column, padding[:3], padding[:2] + padding[3:]):
            import pyarrow.compute as pc

            columns[position] = pc.utf8_trim(column, BLANKS)
            if quoted and not columns[position].equals(column):  # Blanks inside quotes must stay.
                return None
    if not all(buffers.empty(columns[position]).all() for position in layout.spare):
        return None
    blank = np.logical_and.reduce([buffers.empty(column) for column in columns])
    return [buffers.keep(column, ~blank) for column in columns] if blank.any() else columns


def _typed_columns(body: bytes, layout: Layout, quoted: bool) -> list[pa.ChunkedArray] | None:
    """The value column is tried as numbers with a decimal point, then with a comma, and is else left as text."""
    value = _value_positions(layout)
    texts = [pa.string()] * layout.width
    numbers = [pa.float64() if position in value else pa.string() for position in range(layout.width)]
    for types, point in [(numbers, "."), (numbers, ","), (texts, ".")] if value else [(texts, ".")]:
        try:
            return parse_columns(body, types, layout.separator, quoted=quoted, decimal_point=point, null_values=[""])
        except pa.ArrowInvalid:
            continue
    return None


def _repeats(line: bytes, body: bytes) -> bool:
    return line in body and re.search(rb"[\r\n]" + re.escape(line) + rb"(?:[\r\n]|\Z)", body) is not None


def quotes_are_regular(body: bytes, separator: str) -> bool:
    """Whether quotes come in pairs that open and close whole cells."""
    letters = np.frombuffer(b"\n" + body + b"\n", np.uint8)
    quotes = np.flatnonzero(letters == ord('"'))
    outside = np.concatenate([letters[quotes[::2] - 1], letters[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, list(f'{separator}\r\n"'.encode())).all())


def _single_spaces(body: bytes) -> bytes:
    body = body.replace(b"\t", b" ")
    while b"  " in body:
        body = body.replace(b"  ", b" ")
    for end in (b"\n", b"\r"):
        body = body.replace(b" " + end, end).replace(end + b" ", end)
    return body.strip(b" ")


def _parse_in_python(
    name: str, text: str, records: Iterable[Record], layout: Layout, request: Request
) -> list[pa.ChunkedArray]:
    needed = max((0, *layout.reading.selection.positions)) + 1
    width = layout.width
    has_warned = False
    rows = []
    for record in records:
        if record.unclosed is not None:
            remedy = f"Close it. If quotes are part of the constants, add {request.option('quotes', 'no', False)}."
            raise MostlyError("this quote is never closed", record_span(name, text, record, record.unclosed), remedy)
        if record.stray_quote and not has_warned:
            message = "reading this quote as an ordinary character, since it would join the next lines into one cell"
            warn(message, record_span(name, text, record), request.settle("quotes", assumed=False))
            has_warned = True
        cells = record.cells
        if len(cells) != width or layout.spare:
            surplus = [*cells[width:], *(cells[at] for at in layout.spare if at < len(cells))]
            if len(cells) < needed or any(surplus):
                raise _ragged(record, record_span(name, text, record), layout, request)
        rows.append(cells)
    values = _value_positions(layout)
    columns = enumerate(columns_of(rows, needed))
    return [_numbers(column) if position in values else buffers.text_column(column) for position, column in columns]


def _numbers(cells: Sequence[str]) -> pa.ChunkedArray:
    """Plain numbers as floats. Any other cell leaves the column as text."""
    if re.fullmatch(r"[0-9.eE+-]*", "".join(cells)):
        with contextlib.suppress(ValueError):
            return buffers.number_column(np.array([float(cell or "nan") for cell in cells]))
    return buffers.text_column(cells)


def _value_positions(layout: Layout) -> set[int]:
    return set(layout.reading.selection.values) - set(layout.reading.selection.arguments)


def _ragged(record: Record, span: Span, layout: Layout, request: Request) -> MostlyError:
    width = layout.width - len(layout.spare)
    count = len(record.cells) if len(record.cells) < width else max(record.filled, width + 1)
    remedy = f"Separate the cells of every row with {layout.separator!r}, and quote a cell that contains it."
    if record.cells[0].startswith(("#", "//")):
        remedy = f"If it is a comment, add {request.option('comments', 'yes', True)}."
    elif {count, width} == {request.arity, request.arity + 1}:
        remedy = f"Give every row a value (1 for true, ? for a target) or none. {remedy}"
    return MostlyError(
        f"this row has {counted(count, 'cell')}, but the table has {counted(width, 'column')}", span, remedy
    )


def _unguard(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not buffers.has_edge(column, b"'"):
        return column
    import pyarrow.compute as pc

    return pc.replace_substring_regex(column, f"^'({FORMULA_START})", r"\1")
