"""Tables in memory: frames, arrays, graphs, sparse matrices and rows. None of their libraries is imported here."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, islice
from typing import Any

import numpy as np
import pyarrow as pa

from mostly.data import buffers
from mostly.data.assembly import assemble
from mostly.data.cells import constant_text, constants, empty_rows
from mostly.data.columns import choose_columns
from mostly.data.headers import Verdict, judge
from mostly.data.options import Request, counted
from mostly.data.preview import SAMPLE_ROWS, Preview
from mostly.data.table import ROW_LABELS, Reading, Rows, Selection
from mostly.data.vocabulary import STRUCTURE_WORDS, is_among
from mostly.errors import MostlyError, Source, Span, warn


@dataclass(frozen=True)
class Frame:
    """Columns of one length. Each is an Arrow column, a pandas Series, a NumPy array or a sequence of cells."""

    names: Sequence[str] | None
    columns: Sequence[Any]
    row_labels: Any = None
    """A pandas index that is not among the columns."""
    is_ordered: bool = False
    """Whether the source itself says which columns are the arguments and which is the value."""


def read_object(source: Any, request: Request) -> Rows:
    frame = _frame(source, request)
    for option in ("separator", "encoding", "sheet", "quotes", "comments", *(["header"] if frame.names else [])):
        if getattr(request.table, option) is not None:
            raise MostlyError(f"{option} applies to files, and {request.name} is not one", remedy="Leave it out.")
    return read_frame(_with_header(frame, request), _place(request), request)


def read_frame(frame: Frame, place: str, request: Request) -> Rows:
    if not frame.columns:
        return empty_rows(request.arity)
    sample = [_first_cells(column) for column in frame.columns]
    heading = _row_span(place, 0, frame.names) if frame.names else _row_span(place, 1, [c[0] for c in sample if c])
    preview = Preview(request, frame.names, sample, heading)
    everything = range(len(frame.columns))
    is_plain = len(everything) - request.arity in (0, 1) and not request.table.columns and not request.table.wide
    if is_plain and (frame.is_ordered or not request.adjustable):
        selection = Selection.of(everything, request.arity)
    else:
        selection = choose_columns(preview, everything)
    labels = np.arange(len(frame.columns[0])) if frame.row_labels is None else frame.row_labels
    given = {at: _arrow_column(labels if at == ROW_LABELS else frame.columns[at], place) for at in selection.positions}

    def locate(row: int, position: int | None) -> Span:
        cells = [constant_text(column[row].as_py()) for column in given.values()]
        return _row_span(place, row + 1, cells, None if position is None else list(given).index(position))

    columns = given | {position: constants(given[position]) for position in selection.arguments}
    reading = Reading(place, tuple(frame.names) if frame.names else None, len(everything), selection)
    return assemble(columns or {0: _arrow_column(labels, place)}, reading, preview, locate)


def arrow_frame(table: pa.Table) -> Frame:
    """pandas stores its index last, or as a range in the metadata. It counts as it does in a frame."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index, row_labels = [], None
    for level in stored:
        if isinstance(level, dict):
            name, column = level["name"], np.arange(level["start"], level["stop"], level["step"])
        elif level in table.column_names:
            column = table[level]
            name = None if len(stored) == 1 and level.startswith("__") and pa.types.is_integer(column.type) else level
        else:
            continue
        if len(column) == len(table) and name is None:
            row_labels = column
        elif len(column) == len(table):
            index.append((str(name), column))
    named = index + [pair for pair in zip(table.column_names, table.columns, strict=True) if pair[0] not in stored]
    return Frame([name for name, _ in named], [column for _, column in named], row_labels)


def _with_header(frame: Frame, request: Request) -> Frame:
    """Rows from `csv.reader` still begin with the file's header."""
    if frame.names or frame.is_ordered or not frame.columns or request.table.header is False:
        return frame
    first = [next(iter(column), None) for column in frame.columns]
    if request.table.header:
        return Frame([constant_text(cell) for cell in first], [column[1:] for column in frame.columns])
    if all(isinstance(cell, str) for cell in first) and any(is_among(str(c).lower(), STRUCTURE_WORDS) for c in first):
        names, *rows = zip(*map(_first_cells, frame.columns), strict=True)
        if rows and request.adjustable and judge(names, rows, request) is Verdict.HEADER:
            span = _row_span(_place(request), 1, names)
            warn("taking this row for data, though it looks like a header", span, request.settle("header", False))
    return frame


def _first_cells(column: Any) -> list[str]:
    head = column[:SAMPLE_ROWS].to_pylist() if isinstance(column, pa.Array | pa.ChunkedArray) else column
    return [constant_text(cell) for cell in islice(head, SAMPLE_ROWS)]


def _place(request: Request) -> str:
    return f"<{request.name}>"


def _row_span(place: str, line: int, cells: Sequence[str], cell: int | None = None) -> Span:
    source = Source(place, ", ".join(cells).replace("\n", " "), line)
    if cell is None:
        return Span(source, 0, len(source.text))
    start = [0, *accumulate(len(text) + 2 for text in cells)][cell]
    return Span(source, start, start + len(cells[cell]))


def _arrow_column(column: Any, place: str) -> pa.ChunkedArray:
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf" and column.dtype.isnative and column.itemsize <= 8:
        return buffers.number_column(column)
    if _is(column, "pandas", "Series", "Index"):
        try:
            column = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError, UnicodeError, TypeError):  # Mixed types, sparse, or beyond 64 bits.
            column = column.tolist()
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        return buffers.text_column([constant_text(cell) for cell in column])
    column = pa.chunked_array([column]) if isinstance(column, pa.Array) else column
    if isinstance(column.type, pa.BaseExtensionType):
        return _extension_column(column, place)
    if pa.types.is_run_end_encoded(column.type):
        return _arrow_column(column.to_pylist(), place)
    if pa.types.is_nested(column.type):
        raise MostlyError(f"{place}: a column holds {column.type}", remedy="Give each argument a column of its own.")
    if pa.types.is_dictionary(column.type):
        return pa.chunked_array(
            [_decoded(chunk, place) for chunk in column.chunks] or [buffers.text_column([]).chunk(0)]
        )
    is_text = column.type in (pa.large_string(), pa.string_view(), pa.null())
    return column.cast(pa.string()) if is_text else column


def _extension_column(column: pa.ChunkedArray, place: str) -> pa.ChunkedArray:
    """UUIDs, periods and intervals are the constants that they print as; other types, what they are stored as."""
    if column.type.extension_name.startswith("pandas."):
        return _arrow_column(column.to_pandas().tolist(), place)
    if column.type.extension_name in ("arrow.uuid", "arrow.bool8"):
        return _arrow_column(column.to_pylist(), place)
    return _arrow_column(pa.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type), place)


def _decoded(chunk: pa.DictionaryArray, place: str) -> pa.Array:
    return _arrow_column(chunk.dictionary, place).combine_chunks().take(chunk.indices)


def _is(source: Any, module: str, *classes: str) -> bool:
    """Whether `source` is of one of a library's classes. If the library is not imported, it cannot be."""
    return any(isinstance(source, getattr(sys.modules.get(module), name, ())) for name in classes)


def _frame(source: Any, request: Request) -> Frame:
    if _is(source, "pandas", "DataFrame", "Series", "Index"):
        return _pandas_frame(source, request)
    if _is(source, "polars", "LazyFrame"):
        source = source.collect()
    if _is(source, "polars", "DataFrame"):
        return Frame(source.columns, [_polars_column(column) for column in source])
    if _is(source, "polars", "Series"):
        return Frame(None, [_polars_column(source)])
    if isinstance(source, pa.Array | pa.ChunkedArray):
        return Frame(None, [source])
    if hasattr(source, "__arrow_c_stream__"):
        return arrow_frame(pa.RecordBatchReader.from_stream(source).read_all())
    if _is(source, "networkx", "Graph"):
        return _graph_frame(source, request)
    if _is(source, "scipy.sparse", "sparray", "spmatrix"):
        entries = source.tocoo(copy=True)
        entries.sum_duplicates()
        if entries.ndim != request.arity:
            message = f"the sparse matrix has {counted(entries.ndim, 'dimension')}, but {request.expected}"
            raise MostlyError(message, remedy="Pass rows or a frame.")
        return Frame(None, [*entries.coords, entries.data], is_ordered=True)
    if isinstance(source, np.ndarray) and source.ndim in (1, 2):
        return _array_frame(np.asarray(source), request)
    if isinstance(source, Mapping):
        return _mapping_frame(source, request)
    if request.arity == 0 and isinstance(source, int | float):
        return Frame(None, [[source]])
    if isinstance(source, Iterable) and not isinstance(source, bytes | np.ndarray):
        return _rows_frame(sorted(source, key=repr) if isinstance(source, set | frozenset) else list(source), request)
    remedy = "Pass a path, a frame, an Arrow table, rows, a graph or a sparse matrix."
    raise MostlyError(f"the data of {request.name} cannot be of type {type(source).__name__}", remedy=remedy)


def _polars_column(column: Any) -> Any:
    """Arrow would be given the addresses of Python objects."""
    return column.to_list() if column.dtype == sys.modules["polars"].Object else column.to_arrow()


def _pandas_frame(source: Any, request: Request) -> Frame:
    """The index counts as leading columns, unless it is nameless and of integers: then it only numbers the rows."""
    if _is(source, "pandas", "Index"):
        source = source.to_frame(index=False)
    index = source.index
    has_index = index.nlevels > 1 or index.name is not None or (index.dtype.kind not in "iu" and len(index) > 0)
    if source.ndim == 1:
        if len(source) and isinstance(source.iloc[0], tuple):
            return _rows_frame(source.tolist(), request)
        holds_values = source.dtype.kind in "biuf" and source.dropna().astype(float).between(0, 1).all()
        # Distinct integers, 0 and 1 among them, are identifiers; any other numbers in [0, 1] are values.
        has_index = has_index or (holds_values and not (source.dtype.kind in "iu" and source.is_unique))
        source = source.to_frame("value" if source.name is None else source.name)
    levels = [index.get_level_values(level) for level in range(index.nlevels)] if has_index else []
    named = [(str(level.name or "index"), level) for level in levels]
    named += [(str(name), column) for name, column in source.items()]
    return Frame([name for name, _ in named], [column for _, column in named], None if has_index else index)


def _array_frame(array: Any, request: Request) -> Frame:
    if array.dtype.names:
        return Frame(array.dtype.names, [array[name] for name in array.dtype.names])
    if array.dtype == object or not array.size:
        return _rows_frame(array.tolist(), request)
    return Frame(None, list(array.T) if array.ndim == 2 else [array])


def _graph_frame(graph: Any, request: Request) -> Frame:
    """Nodes for one argument, else edges, in both directions if undirected. The value is `value`, or else `weight`."""
    items: list[tuple[tuple[Any, ...], dict[Any, Any]]]
    if request.arity == 1:
        names, items = ["node"], [((node,), attributes) for node, attributes in graph.nodes(data=True)]
    else:
        names, items = ["source", "target"], [((a, b), attributes) for a, b, attributes in graph.edges(data=True)]
        if not graph.is_directed():
            items += [((b, a), attributes) for (a, b), attributes in items if a != b]
    keys = list(dict.fromkeys(key for _, attributes in items for key in attributes))
    if request.table.columns is None:
        keys = [key for key in ("value", "weight") if key in keys][:1]
    if request.arity not in (1, 2) and request.table.columns is None:
        remedy = f"Name the edge attributes to use, as in {request.columns_option([*names, 'kind'])}."
        raise MostlyError(f"an edge has two ends, but {request.expected}", remedy=remedy)
    ends = [[nodes[position] for nodes, _ in items] for position in range(len(names))]
    extras = [[attributes.get(key, 1 if key == "weight" else None) for _, attributes in items] for key in keys]
    return Frame([*names, *map(str, keys)], [*ends, *extras], is_ordered=True)


def _is_row(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | bytes)


def _mapping_frame(source: Mapping[Any, Any], request: Request) -> Frame:
    """Arguments mapped to their value, or names mapped to columns."""
    if not source or not all(map(_is_row, source.values())):
        rows = [(*(key if _is_row(key) else [key]), value) for key, value in source.items()]
        return replace(_rows_frame(rows, request), is_ordered=len(rows) > 0 and len(rows[0]) > request.arity)
    columns = [list(column) for column in source.values()]
    if len({len(column) for column in columns}) > 1 or any(isinstance(column, Mapping) for column in source.values()):
        remedy = "Map each name to a column of the same length, or each tuple of arguments to its value."
        raise MostlyError(f"the mapping for {request.name} is not a table", remedy=remedy)
    return Frame([str(name) for name in source], columns)


def _rows_frame(items: list[Any], request: Request) -> Frame:
    if items and all(isinstance(item, Mapping) for item in items):
        names = list(dict.fromkeys(name for item in items for name in item))
        rows = [[item[name] for name in names if name in item] for item in items]
        for line, item in enumerate(items, 1):
            if absent := [name for name in names if name not in item]:
                span = _row_span(_place(request), line, [constant_text(cell) for cell in rows[line - 1]])
                raise MostlyError(f"this row has no {absent[0]}", span, "Give every row the same keys.")
        return replace(_rows_frame(rows, request), names=[str(name) for name in names])
    rows = [list(item) if _is_row(item) else [item] for item in items]
    widths = set(map(len, rows))
    if widths == {request.arity, request.arity + 1} or widths == {0}:  # As in a fact, no value means true.
        rows = [row if len(row) > request.arity else [*row, 1] for row in rows]
    for line, row in enumerate(rows, 1):
        if len(row) != len(rows[0]) or any(isinstance(cell, list | tuple | dict | set) for cell in row):
            span = _row_span(_place(request), line, [constant_text(cell) for cell in row])
            problem = f"has {counted(len(row), 'cell')}, but the first has {len(rows[0])}"
            message = f"this row {problem if len(row) != len(rows[0]) else 'has a collection in a cell'}"
            raise MostlyError(message, span, f"{request.expected}.")
    return Frame(getattr(items[0], "_fields", None) if items else None, list(zip(*rows, strict=True)))
