"""Entity tables: a row for each entity, and a predicate for each column."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mostly.data import buffers
from mostly.data.cells import Advice, constant_text, constants, is_missing
from mostly.data.columns import position_of
from mostly.data.grid import Grid, cross, described, take_rows
from mostly.data.names import valid_name
from mostly.data.opening import as_table, file_behind, read_grid
from mostly.data.options import EntityColumn, Request, Table
from mostly.data.table import ColumnChoice, Reading, Rows
from mostly.errors import MostlyError, counted, warn
from mostly.program.arrays import Mask

_MOST_ATOMS = 100_000_000


def tables(source: Any, *, key: str | Sequence[str] | None = None) -> dict[str, Any]:
    """Split a table with a row for each entity into one source for each column.

    Each column goes to the predicate of its name, and is ignored if there is none. A predicate with the key's arguments
    takes the cells as values, and one with a further argument takes them as categories.

    Args:
        source: A file, a frame, a dict of columns, or a graph whose nodes have attributes.
        key: The column, or columns, that identify an entity. The default is a pandas frame's index, or a graph's nodes.

    Returns:
        A dict to pass as `data`: alone, in a list, or merged with another dict.

    Examples:
        >>> list(tables({"id": [1, 2], "smokes": [True, False], "home town": ["Oslo", None]}, key="id"))
        ['id', 'smokes', 'home_town']
    """
    table = as_table(source, "table")
    return split_columns(table if key is None else replace(table, key=key), "table")


def split_columns(table: Table, name: str) -> dict[str, Any]:
    """`name` is what `--data` calls the table."""
    if table.wide:
        raise MostlyError(f"{name} cannot be both wide and an entity table", remedy="Leave out wide, or key.")
    plain = replace(table, columns=None, values=None)
    grid = read_grid(Request(plain, name, 2, every_column=True, is_entity_table=True))
    if grid is None or not grid.reading.names:
        message = f"the entity table {file_behind(table.source) or name} has no header"
        raise MostlyError(message, remedy="Name each column after its predicate.")
    preview = grid.preview
    names = grid.reading.names
    keys = tuple(position_of(preview, column) for column in table.key) if table.key else grid.index
    if not keys:
        remedy = f"Name it, as in key={names[0]!r} or --data {name}.key={names[0]}."
        raise MostlyError("it is not known which column identifies the entities", preview.span, remedy)
    wanted = range(len(names)) if table.columns is None else [position_of(preview, each) for each in table.columns]
    columns: dict[str, Any] = {}
    for position in (position for position in wanted if names[position]):
        column = EntityColumn(valid_name(names[position]), file_behind(table.source), grid, keys, position)
        if column.name in columns:
            raise MostlyError(f"several columns are called {column.name}", preview.span, "Rename one.")
        columns[column.name] = column if table.values is None else Table(column, values=table.values)
    return columns


def read_column(column: EntityColumn, request: Request) -> Rows:
    grid: Grid = column.grid
    positions = (*column.keys, column.position)
    keys, origins = grid.arguments(column.keys)
    reading = replace(grid.reading, selection=ColumnChoice.of(positions, request.arity), is_entity_table=True)
    label = grid.preview.label(column.position)
    if request.arity == len(keys) and column.position in column.keys:
        reading = replace(reading, selection=ColumnChoice(column.keys, ()))
        return described(grid.checked(keys, positions, request, Advice), reading, request, origins, sparse=False)
    if request.arity == len(keys):
        advice = Advice(f"If {label} holds categories, give {request.predicate} one more argument.")
        rows = grid.checked([*keys, grid.column(column.position)], positions, request, lambda: advice)
        return described(rows, reading, request, origins, sparse=True)
    if request.arity != len(keys) + 1 or request.real:
        message = f"{request.predicate} has {counted(request.arity, 'argument')}, but the key of its entity table has"
        remedy = f"Give it {len(keys)} to read {label} as values"
        remedy += "." if request.real else f", or {len(keys) + 1} to read it as categories."
        raise MostlyError(f"{message} {counted(len(keys), 'column')}", grid.preview.span, remedy)
    return _categorical(column, reading, request)


def _categorical(column: EntityColumn, reading: Reading, request: Request) -> Rows:
    """Each filled cell is one true atom. The predicate to infer has an atom for each entity and category."""
    grid: Grid = column.grid
    keys, origins = grid.arguments(column.keys)
    entities = grid.checked(keys, column.keys, replace(request, arity=len(keys)), Advice)
    cells = constants(grid.column(column.position))
    origins = (*origins, grid.origin(column.position, cells))
    distinct, places = buffers.distinct(cells)
    texts = [constant_text(cell) for cell in distinct]
    unknown = np.array([text in ("", "?") or (bool(reading.separator) and is_missing(text)) for text in texts], bool)
    for place in (place for place in np.flatnonzero(unknown) if texts[place] not in ("", "?")):
        remedy = "Empty the cell to confirm it. If it is a category, pass the table as a frame, in which it is text."
        warn(
            f"reading {texts[place]} as an empty cell",
            grid.locate(int(np.argmax(places == place)), column.position),
            remedy,
        )
    rows = Rows(grid.size, (*keys, cells), None, entities.locate, reading=reading, request=request, origins=origins)
    if_inferred = partial(_one_hot, rows, texts, places, unknown)
    if "?" in texts and not unknown.all():
        return if_inferred(())
    return replace(take_rows(rows, ~unknown[places]), if_inferred=if_inferred)


def _one_hot(rows: Rows, texts: list[str], places: Any, unknown: Mask, declared: Sequence[str]) -> Rows:
    """A filled cell makes its category 1 and the others 0. An empty one makes them all unknown."""
    seen = [text for text, is_unknown in zip(texts, unknown, strict=True) if not is_unknown]
    numbers = {category: number for number, category in enumerate(dict.fromkeys([*seen, *declared]))}
    if rows.size * len(numbers) > _MOST_ATOMS:
        message = f"{rows.size:,} entities with {len(numbers):,} categories are too many atoms to infer"
        raise MostlyError(message, rows.locate(0), "List the candidates of each entity in a table of targets.")
    own = np.array([numbers.get(text, -1) for text in texts], np.intp)[places]
    values = (own[:, None] == np.arange(len(numbers))).astype(np.float64)
    values[unknown[places]] = np.nan
    categories: pa.ChunkedArray = buffers.text_column(list(numbers))
    return replace(
        rows,
        size=values.size,
        arguments=cross(rows.arguments[:-1], rows.size, categories),
        values=values.ravel(),
        locate=lambda atom: rows.locate(atom // len(numbers)),
    )
