"""Tables in memory: frames, arrays, graphs, sparse matrices and rows. None of their libraries is imported here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from mostly.data import buffers
from mostly.data.cells import constant_text
from mostly.data.columns import choose_columns
from mostly.data.grid import Grid
from mostly.data.headers import Verdict, judge
from mostly.data.names import squeeze
from mostly.data.options import Request
from mostly.data.origins import cells_at, first_cells, is_of, origin_of
from mostly.data.preview import Preview
from mostly.data.table import ROW_LABELS, ColumnChoice, Reading, SourceColumn
from mostly.data.vocabulary import STRUCTURE_WORDS, is_among
from mostly.errors import MostlyError, Source, Span, counted, warn


@dataclass(frozen=True)
class Frame:
    """Columns of one length. Each is a column of Arrow, pandas, Polars or NumPy, or a sequence of cells."""

    names: Sequence[Any] | None
    columns: Sequence[Any]
    row_labels: Any = None
    """A pandas index that is not among the columns."""
    is_ordered: bool = False
    """Whether the source itself says which columns are the arguments and which is the value."""
    index_levels: int = 0
    """How many of the first columns identify a row."""


def read_object(source: Any, request: Request) -> Grid | None:
    frame = _frame(source, request)
    for option in ("separator", "encoding", "sheet", "quotes", "comments", *(["header"] if frame.names else [])):
        if getattr(request.table, option) is not None:
            raise MostlyError(f"{option} applies to files, and {request.name} is not one", remedy="Leave it out.")
    return read_frame(_with_header(frame, request), _place(request), request)


def read_frame(frame: Frame, place: str, request: Request) -> Grid | None:
    if not frame.columns:
        return None
    size = len(frame.columns[0])
    names = tuple(map(str, frame.names)) if frame.names else None
    sample = [_first_texts(column) for column in frame.columns]
    heading = row_span(place, 0, names) if names else row_span(place, 1, [cells[0] for cells in sample if cells])
    preview = Preview(request, names, sample, heading)
    everything = range(len(frame.columns))
    has_options = request.table.columns or request.table.wide or request.every_column
    if len(everything) - request.arity in (0, 1) and not has_options and (frame.is_ordered or not request.adjustable):
        selection = ColumnChoice.of(everything, request.arity)
    else:
        selection = choose_columns(preview, everything)
    natives = [*frame.columns, np.arange(size) if frame.row_labels is None else frame.row_labels]

    def origin(position: int, constants: pa.ChunkedArray) -> SourceColumn:
        name = frame.names[position] if frame.names and position != ROW_LABELS else None
        return origin_of(name, natives[position], constants)

    def locate(row: int, position: int | None) -> Span:
        shown = list(dict.fromkeys([*selection.positions, *([] if position is None else [position])]))
        cells = [constant_text(cells_at(natives[at], [row])[0]) for at in shown]
        return row_span(place, row + 1, cells, None if position is None else shown.index(position))

    labels = [frame.names[at] if frame.names else 0 for at in selection.values]
    index = tuple(range(frame.index_levels)) or (() if frame.row_labels is None else (ROW_LABELS,))
    return Grid(
        size,
        lambda position: _arrow_column(natives[position], place),
        origin,
        locate,
        preview,
        Reading(place, names, len(everything), selection),
        SourceColumn(is_integer=all(isinstance(label, int | np.integer) for label in labels)),
        index,
    )


def arrow_frame(table: pa.Table) -> Frame:
    """pandas stores its index last, or as a range in the metadata. It counts as it does in a frame."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = []
    row_labels = None
    for level in stored:
        if isinstance(level, dict):
            name = level["name"]
            column = np.arange(level["start"], level["stop"], level["step"])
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
    return Frame([name for name, _ in named], [column for _, column in named], row_labels, index_levels=len(index))


def _with_header(frame: Frame, request: Request) -> Frame:
    """Rows from `csv.reader` still begin with the file's header."""
    if frame.names or frame.is_ordered or not frame.columns or request.table.header is False:
        return frame
    first = [next(iter(column), None) for column in frame.columns]
    if request.table.header:
        return Frame([constant_text(cell) for cell in first], [column[1:] for column in frame.columns])
    if all(isinstance(cell, str) for cell in first) and any(is_among(str(c).lower(), STRUCTURE_WORDS) for c in first):
        names, *rows = zip(*map(_first_texts, frame.columns), strict=True)
        if rows and request.adjustable and judge(names, rows, request) is Verdict.HEADER:
            span = row_span(_place(request), 1, names)
            warn("taking this row for data, though it looks like a header", span, request.settle("header", False))
    return frame


def _first_texts(column: Any) -> list[str]:
    return [constant_text(cell) for cell in first_cells(column)]


def _place(request: Request) -> str:
    return f"<{request.name}>"


def row_span(place: str, line: int, cells: Sequence[str], cell: int | None = None, separator: str = ", ") -> Span:
    source = Source(place, separator.join(cells).replace("\n", " "), line)
    if cell is None:
        return Span(source, 0, len(source.text))
    start = sum(len(before) + len(separator) for before in cells[:cell])
    return Span(source, start, start + len(cells[cell]))


def _arrow_column(column: Any, place: str) -> pa.ChunkedArray:
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf" and column.dtype.isnative and column.itemsize <= 8:
        return buffers.number_column(column)
    if is_of(column, "pandas", "Series", "Index"):
        try:
            column = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError, UnicodeError, TypeError):  # Mixed types, sparse, or beyond 64 bits.
            column = column.tolist()
    if is_of(column, "polars", "Series"):  # Of Python objects, Arrow would be given the addresses.
        column = column.to_list() if column.dtype.is_object() else column.to_arrow()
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


def _frame(source: Any, request: Request) -> Frame:
    if is_of(source, "pandas", "DataFrame", "Series", "Index"):
        return _pandas_frame(source, request)
    if is_of(source, "polars", "LazyFrame"):
        source = source.collect()
    if is_of(source, "polars", "DataFrame"):
        return Frame(source.columns, list(source))
    if is_of(source, "polars", "Series"):
        return Frame(None, [source])
    if isinstance(source, pa.Array | pa.ChunkedArray):
        return Frame(None, [source])
    if hasattr(source, "__arrow_c_stream__"):
        return arrow_frame(pa.RecordBatchReader.from_stream(source).read_all())
    if is_of(source, "networkx", "Graph"):
        return _graph_frame(source, request)
    if is_of(source, "scipy.sparse", "sparray", "spmatrix"):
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


def _pandas_frame(source: Any, request: Request) -> Frame:
    """The index counts as leading columns, unless it is nameless and of integers: then it only numbers the rows."""
    if is_of(source, "pandas", "Index"):
        source = source.to_frame(index=False)
    index = source.index
    has_index = index.nlevels > 1 or index.name is not None or (index.dtype.kind not in "iu" and len(index) > 0)
    if source.ndim == 1:
        if len(source) and isinstance(source.iloc[0], tuple):
            return _rows_frame(source.tolist(), request)
        holds_values = source.dtype.kind in "biuf" and source.dropna().astype(float).between(0, 1).all()
        # Distinct integers, 0 and 1 among them, are identifiers; any other numbers in [0, 1] are values.
        has_index = has_index or request.real or (holds_values and not (source.dtype.kind in "iu" and source.is_unique))
        source = source.to_frame("value" if source.name is None else source.name)
    levels = [index.get_level_values(level) for level in range(index.nlevels)] if has_index else []
    names = [*("index" if level.name is None else level.name for level in levels), *source.columns]
    columns = [*levels, *(column for _, column in source.items())]
    return Frame(names, columns, None if has_index else index, index_levels=len(levels))


def _array_frame(array: Any, request: Request) -> Frame:
    if array.dtype.names:
        return Frame(array.dtype.names, [array[name] for name in array.dtype.names])
    if array.dtype == object or not array.size:
        return _rows_frame(array.tolist(), request)
    return Frame(None, list(array.T) if array.ndim == 2 else [array])


def _graph_frame(graph: Any, request: Request) -> Frame:
    """Nodes for one argument, else edges, in both directions if undirected. The value is `value`, or else `weight`."""
    items: list[tuple[tuple[Any, ...], dict[Any, Any]]]
    if request.arity == 1 or request.is_entity_table:
        names = ["node"]
        items = [((node,), attributes) for node, attributes in graph.nodes(data=True)]
    else:
        names = ["source", "target"]
        items = [((a, b), attributes) for a, b, attributes in graph.edges(data=True)]
        if not graph.is_directed():
            items += [((b, a), attributes) for (a, b), attributes in items if a != b]
    keys = list(dict.fromkeys(key for _, attributes in items for key in attributes))
    if request.is_entity_table:
        columns = [[node for (node,), _ in items], *([found.get(key) for _, found in items] for key in keys)]
        named = [key for key in request.table.key or () if isinstance(key, str) and key not in keys]
        return Frame([*(named[:1] or names), *keys], columns, index_levels=1)
    if request.table.columns is None:
        _warn_of_node_attribute(graph, request)
        keys = [key for key in ("value", "weight") if key in keys][:1]
    if request.arity not in (1, 2) and request.table.columns is None:
        remedy = f"Name the edge attributes to use, as in {request.columns_option([*names, 'kind'])}."
        raise MostlyError(f"an edge has two ends, but {request.expected}", remedy=remedy)
    ends = [[nodes[position] for nodes, _ in items] for position in range(len(names))]
    extras = [[attributes.get(key, 1 if key == "weight" else None) for _, attributes in items] for key in keys]
    return Frame([*names, *map(str, keys)], [*ends, *extras], is_ordered=True)


def _warn_of_node_attribute(graph: Any, request: Request) -> None:
    name = squeeze(request.predicate)
    attributes = {key for _, found in graph.nodes(data=True) for key in found} - {"value", "weight"}
    for key in (key for key in attributes if squeeze(str(key)) == name):
        read, columns = ("nodes", ["node"]) if request.arity == 1 else ("edges", ["source", "target"])
        remedy = f"To read it, pass mostly.tables(graph). Or confirm with {request.columns_option(columns)}."
        warn(f"{request.predicate} lists the graph's {read}, and not the attribute {key} of its nodes", remedy=remedy)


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
    return Frame(list(source), columns)


def _rows_frame(items: list[Any], request: Request) -> Frame:
    if items and all(isinstance(item, Mapping) for item in items):
        names = list(dict.fromkeys(name for item in items for name in item))
        rows = [[item[name] for name in names if name in item] for item in items]
        for line, item in enumerate(items, 1):
            if absent := [name for name in names if name not in item]:
                span = row_span(_place(request), line, [constant_text(cell) for cell in rows[line - 1]])
                raise MostlyError(f"this row has no {absent[0]}", span, "Give every row the same keys.")
        return replace(_rows_frame(rows, request), names=[str(name) for name in names])
    rows = [list(item) if _is_row(item) else [item] for item in items]
    widths = set(map(len, rows))
    # As in a fact, no value means true.
    if (widths == {request.arity, request.arity + 1} and not request.real) or widths == {0}:
        rows = [row if len(row) > request.arity else [*row, 1] for row in rows]
    for line, row in enumerate(rows, 1):
        if len(row) != len(rows[0]) or any(isinstance(cell, list | tuple | dict | set) for cell in row):
            span = row_span(_place(request), line, [constant_text(cell) for cell in row])
            problem = f"has {counted(len(row), 'cell')}, but the first has {len(rows[0])}"
            message = f"this row {problem if len(row) != len(rows[0]) else 'has a collection in a cell'}"
            raise MostlyError(message, span, f"{request.expected}.")
    return Frame(getattr(items[0], "_fields", None) if items else None, list(zip(*rows, strict=True)))
