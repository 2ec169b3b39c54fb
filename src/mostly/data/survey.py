"""The predicates that data holds, told from the tables alone, for when there is no model yet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mostly import progress
from mostly.data import buffers
from mostly.data.cells import constant_text
from mostly.data.columns import data_columns, is_result, position_of
from mostly.data.grid import Grid
from mostly.data.opening import read_grid
from mostly.data.options import EntityColumn, Request
from mostly.data.preview import Preview
from mostly.data.sources import Entry, entries_in
from mostly.data.table import Role
from mostly.data.vocabulary import KIND_WORDS, STRUCTURE_WORDS, VALUE_NAMES, VALUE_WORDS

_FEW_CATEGORIES = 12
_CODE_WORDS = STRUCTURE_WORDS - VALUE_WORDS
_IDENTIFIER_WORDS = (STRUCTURE_WORDS | KIND_WORDS) - VALUE_WORDS - {"age"}


@dataclass(frozen=True)
class Surveyed:
    """A model binds the same data if it declares `name` with this arity and `real`, and names no arguments."""

    name: str
    arity: int
    columns: tuple[str, ...] | None
    """The names of its argument columns, if the table has a header."""
    real: bool = False
    graded: bool = False
    """Whether it has a truth value between 0 and 1."""
    roles: frozenset[Role] = frozenset()


def survey(data: Any, *, truth: Any = None) -> list[Surveyed]:
    """Where a last column could be a value or an argument, a notice says which was assumed."""
    entries = entries_in(data, None, "observed") + entries_in(truth, None, "truth")
    by_name: dict[str, list[Entry]] = {}
    for entry in entries:
        by_name.setdefault(entry.key[0].lower(), []).append(entry)
    found = (_predicate(tables) for tables in by_name.values())
    return [each for each in found if each]


def _predicate(entries: Sequence[Entry]) -> Surveyed | None:
    """A table of targets has no value column and one of labels usually does, so those settle the arity first."""
    found: Surveyed | None = None
    for entry in sorted(entries, key=lambda entry: ("targets", "truth", "observed").index(entry.key[1])):
        source = entry.table.source
        table = _entity_column(entry, source) if isinstance(source, EntityColumn) else _table(entry, found)
        if table:
            found = replace(found, graded=found.graded or table.graded) if found else table
    return found and replace(found, name=entries[0].key[0], roles=frozenset(entry.key[1] for entry in entries))


def _entity_column(entry: Entry, column: EntityColumn) -> Surveyed | None:
    request = Request(entry.table, entry.label, len(column.keys))
    position = column.position
    if position in column.keys:
        return None
    preview = _in_full(column.grid, position, request)
    keys = tuple("index" if key < 0 else preview.label(key) for key in column.keys)
    if preview.holds_values(position):
        return Surveyed(entry.key[0], len(keys), keys, graded=preview.holds_fractions(position))
    if _holds_numbers(preview, position):
        is_code = _holds_whole_numbers(preview, position) and not preview.is_named(position, VALUE_WORDS)
        is_few = len(preview.columns[position]) <= min(_FEW_CATEGORIES, column.grid.size / 2)
        is_category = is_code and (is_few or preview.is_named(position, _CODE_WORDS))
        if is_code:
            _say(entry, preview, position, "categories" if is_category else "real numbers")
        if not is_category:
            return Surveyed(entry.key[0], len(keys), keys, real=True)
    return Surveyed(entry.key[0], len(keys) + 1, (*keys, preview.label(position)))


def _table(entry: Entry, known: Surveyed | None) -> Surveyed | None:
    table = entry.table
    grid = None if callable(table.source) else read_grid(Request(table, entry.label, 2, every_column=True))
    if grid is None:
        return None
    preview = grid.preview
    positions = [position_of(preview, column) for column in table.columns or ()] or data_columns(preview)
    if table.wide:
        keys = [at for at in positions if not preview.holds_values(at) or (at == 0 and not preview.holds_fractions(at))]
        return Surveyed(entry.key[0], max(1, len(keys)) + 1, None, graded=any(map(preview.holds_fractions, positions)))
    value = _value_column(entry, preview, positions, known)
    if value is not None and is_result(preview.names, value):
        positions = positions[: value + 1]
    arguments = [position for position in positions if position != value]
    names = tuple(map(preview.label, arguments)) if preview.names else None
    if value is None:
        return Surveyed(entry.key[0], len(arguments), names)
    whole = _in_full(grid, value, preview.request)
    is_real = not whole.holds_values(value) and _holds_numbers(whole, value)
    return Surveyed(entry.key[0], len(arguments), names, real=is_real, graded=whole.holds_fractions(value))


def _in_full(grid: Grid, position: int, request: Request) -> Preview:
    """The preview with all the distinct cells of one column."""
    columns = list(grid.preview.columns)
    columns[position] = [constant_text(cell) for cell in buffers.distinct(grid.column(position))[0]]
    return replace(grid.preview, request=request, columns=columns)


def _value_column(entry: Entry, preview: Preview, positions: Sequence[int], known: Surveyed | None) -> int | None:
    last = positions[-1]
    if named := [at for at in positions if preview.name(at) in VALUE_NAMES and _holds_numbers(preview, at)]:
        return named[0]
    if known:
        return last if len(positions) > known.arity else None
    if len(positions) == 1 or not _holds_numbers(preview, last) or preview.name(last).startswith("arg"):
        return None
    if not preview.holds_integers(last) or preview.is_named(last, VALUE_WORDS):
        return last
    if entry.key[1] == "targets":
        return None
    if preview.holds_bits(last):
        _say(entry, preview, last, "truth values")
        return last
    if preview.names and not preview.is_named(last, _IDENTIFIER_WORDS) and len(preview.name(last)) > 2:
        keys = list(zip(*(preview.columns[position] for position in positions[:-1]), strict=False))
        is_measure = len(set(keys)) == len(keys)
        _say(entry, preview, last, "real numbers" if is_measure else "an argument")
        return last if is_measure else None
    return None


def _holds_numbers(preview: Preview, position: int) -> bool:
    return all(value is not None and not math.isinf(value) for value in preview.values(position))


def _holds_whole_numbers(preview: Preview, position: int) -> bool:
    return all(value is None or math.isnan(value) or value % 1 == 0 for value in preview.values(position))


def _say(entry: Entry, preview: Preview, position: int, reading: str) -> None:
    progress.notice(
        f"Reading {preview.label(position)} in the table of {entry.label} as {reading}; a declaration can change that."
    )
