"""Which columns of a table are the arguments, and which hold the values."""

import operator
import re
from collections.abc import Sequence

from mostly.data.matching import is_nameless, match_arguments, mismatch, with_value
from mostly.data.names import fold, squeeze
from mostly.data.preview import Preview
from mostly.data.table import ROW_LABELS, ColumnChoice
from mostly.data.vocabulary import NOTE_WORDS, VALUE_NAMES, VALUE_WORDS, is_among, is_generated
from mostly.errors import MostlyError, counted, did_you_mean, warn

_REVERSED = (["to", "from"], ["target", "source"], ["dst", "src"])
_INDEX_NAME = re.compile(r"|unnamed: 0(\.\d+)?|\.\.\.1|level_0|index|row_nr|rowid|__\w*index\w*__")


def is_result(names: Sequence[str] | None, arity: int) -> bool:
    """Whether a header is the one that results are written with, so that nothing in the table is in doubt."""
    return list(names or ())[: arity + 1] == [*(f"arg{position + 1}" for position in range(arity)), "value"]


def wide_labels(names: Sequence[str] | None, arity: int) -> tuple[str, ...]:
    """The last arguments in a header such as `mail,kind=ham,kind=spam`, which wide results are written with."""
    parts = [name.partition("=") for name in (names or ())[arity - 1 :]] if arity else []
    if len({name for name, _, _ in parts}) == 1 and all(name.isidentifier() and label for name, _, label in parts):
        return tuple(label for _, _, label in parts)
    return ()


def choose_columns(preview: Preview, usable: Sequence[int]) -> ColumnChoice:
    """The option `columns` may also pick a column that is not `usable`."""
    request = preview.request
    arity = request.arity
    if request.every_column:
        return ColumnChoice(tuple(range(len(preview.columns))), ())
    if request.table.columns is not None:
        return _listed_columns(preview, [position_of(preview, column) for column in request.table.columns])
    if is_result(preview.names, arity) and not request.table.wide:
        return ColumnChoice.of(range(arity + 1), arity)
    if request.table.wide is not False and (labels := wide_labels(preview.names, arity)):
        keys = match_arguments(preview, range(arity - 1))[:-1] if request.names and arity > 1 else [None]
        arguments = range(arity - 1) if None in keys else [position for position in keys if position is not None]
        return ColumnChoice(tuple(arguments), tuple(range(arity - 1, len(preview.columns))), labels)
    if request.names and preview.names and (selection := _named_columns(preview, usable)):
        return selection
    if _has_figures(preview) and not request.table.wide:
        return ColumnChoice.of(range(arity + 1), arity)
    usable = _without_index(preview, _without_notes(preview, list(usable)))
    if request.table.wide:
        return _wide_columns(preview, usable)
    if request.table.wide is None and _looks_wide(preview, usable):
        selection = _wide_columns(preview, usable)
        shown = ", ".join(selection.labels[:3]) + (", ..." if len(selection.labels) > 3 else "")
        message = f"reading this as a wide table, with a column for each last argument of {request.predicate}: {shown}"
        warn(message, preview.span, request.settle("wide"))
        return selection
    return ColumnChoice.of(_long_columns(preview, usable), arity)


def _has_figures(preview: Preview) -> bool:
    """Whether it is a result under the user's own column names, with figures such as an error after its value."""
    value, *figures = list(preview.names or ())[preview.request.arity :] or [""]
    return value == "value" and bool(figures) and set(figures) <= {"error", "sd", "low", "high"}


def data_columns(preview: Preview) -> list[int]:
    """For a table of unknown arity: its columns, without empty margins, notes and the row numbers of libraries."""
    filled = [at for at in range(len(preview.columns)) if preview.name(at) or any(preview.columns[at])]
    kept = [at for at in filled if not (_is_row_numbers(preview, at) or (at and preview.is_named(at, NOTE_WORDS)))]
    needs_index = len(kept) == 1 and (preview.holds_fractions(kept[0]) or preview.is_named(kept[0], VALUE_WORDS))
    return filled if needs_index or not kept else kept


def _is_row_numbers(preview: Preview, position: int) -> bool:
    return bool(preview.names and _INDEX_NAME.fullmatch(preview.name(position))) and preview.holds_integers(position)


def _named_columns(preview: Preview, usable: Sequence[int]) -> ColumnChoice | None:
    """None if the columns have no names of the user's own, so that they go by position."""
    request = preview.request
    found = match_arguments(preview, usable)
    arguments = [position for position in found if position is not None]
    others = [position for position in usable if position not in found and not _is_row_numbers(preview, position)]
    if len(arguments) == request.arity and not request.table.wide:
        others = [position for position in others if not preview.is_named(position, NOTE_WORDS)]
        return ColumnChoice.of(with_value(preview, arguments, others), request.arity)
    keys = found[:-1]
    lacks_first = len(keys) > 0 and keys[0] is None and bool(others) and all(map(preview.holds_fractions, others))
    has_keys = None not in (keys[1:] if lacks_first or (request.table.wide and not arguments) else keys)
    if has_keys and found[-1] is None:
        if request.table.wide and (not keys or keys[0] is not None or all(map(preview.holds_values, others))):
            return _wide_columns(preview, [*arguments, *others])
        if request.table.wide is None and _looks_wide(preview, [*arguments, *others]):
            return _wide_columns(preview, [*arguments, *others])
    if all(is_nameless(preview, position) for position in usable[: request.arity]):
        return None
    if None not in found:
        message = f"this table cannot be wide, since it has a column called {request.names[-1]}"
        raise MostlyError(message, preview.span, "Leave out the option wide.")
    raise mismatch(preview, usable, found)


def _listed_columns(preview: Preview, chosen: list[int]) -> ColumnChoice:
    request = preview.request
    if request.table.wide:
        return _wide_columns(preview, chosen)
    if len(chosen) not in (request.arity, request.arity + 1):
        message = f"columns lists {counted(len(chosen), 'column')}, but {request.expected}"
        raise MostlyError(message, preview.span, "List the arguments in order, and then the value if there is one.")
    return ColumnChoice.of(chosen, request.arity)


def position_of(preview: Preview, column: str | int) -> int:
    names = preview.names or ()
    width = len(preview.columns)
    table = preview.request.name
    if isinstance(column, str):
        matches = [index for index, name in enumerate(names) if name == column]
        matches = matches or [index for index in range(len(names)) if preview.name(index) == fold(column)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise MostlyError(f"several columns are called {column}", preview.span, "Choose by position, from 0.")
        if not column.removeprefix("-").isdecimal():
            remedy = f"The columns are {', '.join(names)}." if names else "There is no header: use positions, from 0."
            message = f"the table of {table} has no column called {column}{did_you_mean(column, names)}"
            raise MostlyError(message, preview.span, remedy)
    position = int(column) if isinstance(column, str) else operator.index(column)
    if not -width <= position < width:
        remedy = f"It has {counted(width, 'column')}, counted from 0."
        raise MostlyError(f"the table of {table} has no column {position}", preview.span, remedy)
    return position % width


def _without_notes(preview: Preview, usable: list[int]) -> list[int]:
    """Last columns that are named as notes and hold no truth values. An empty one would make every row a target."""
    while len(usable) > max(1, preview.request.arity) and preview.is_named(usable[-1], NOTE_WORDS):
        last = usable[-1]
        if any(preview.columns[last]):
            if preview.holds_values(last) or preview.request.table.values or preview.counts_rows(usable[0]):
                break
            remedy = f"Confirm it with {preview.columns_option(preview.likely_columns(usable[:-1]))}."
            warn(f"ignoring the column {preview.label(last)}", preview.span, remedy)
        usable = usable[:-1]
    return usable


def _without_index(preview: Preview, usable: list[int]) -> list[int]:
    """Leaves out the row numbers that pandas, Dask, Polars and R write, unless the table needs them as an argument."""
    arity = preview.request.arity
    stored = [position for position in usable if re.fullmatch(r"__\w*index\w*__", preview.name(position))]
    usable = stored + [position for position in usable if position not in stored]
    while preview.names and len(usable) > arity and _INDEX_NAME.fullmatch(name := preview.name(usable[0])):
        first, *rest = usable
        is_certain = not name or is_generated(name)
        if (name and not preview.holds_integers(first)) or _is_key_of_wide(preview, usable):
            break
        if len(rest) == arity and (not rest or preview.holds_values(rest[-1])):
            if arity <= 1 or not preview.holds_bits(rest[-1]) or preview.is_named(rest[-1], VALUE_WORDS):
                break
            if not is_certain or not preview.holds_integers(first):
                break
            is_certain = first in stored
        if not is_certain:
            remedy = f"Confirm it with {preview.columns_option(preview.likely_columns(rest))}."
            if len(rest) == arity and preview.holds_values(rest[-1]):
                remedy += f" {preview.advice(usable)}"
            warn("ignoring the first column, which seems to number the rows", preview.span, remedy)
        usable = rest
    return usable


def _is_key_of_wide(preview: Preview, usable: Sequence[int]) -> bool:
    wide = preview.request.table.wide
    if wide is None:
        return _looks_wide(preview, usable)
    return wide and all(map(preview.holds_values, usable[preview.request.arity - 1 :]))


def _looks_wide(preview: Preview, usable: Sequence[int]) -> bool:
    """Whether the place of the last argument holds truth values, like all the columns after it."""
    if preview.request.arity < 2:
        return False
    tail = usable[_count_keys(preview, usable) :]
    if len(tail) < 2 or not all(map(preview.holds_values, tail)):
        return False
    if any(is_among(preview.name(position), VALUE_WORDS) for position in tail):
        return False
    if sum(map(preview.holds_fractions, tail)) > 1:
        return True
    rows = list(zip(*map(preview.values, tail), strict=False))
    has_labels = bool(preview.names) and not any(is_among(preview.name(position)) for position in tail)
    return has_labels and len(rows) > 1 and all(sorted(row, key=bool) == [0] * (len(row) - 1) + [1] for row in rows)


def _count_keys(preview: Preview, usable: Sequence[int]) -> int:
    """How many columns of a wide table hold arguments. It is one fewer if the rows' labels are the first."""
    keys = preview.request.arity - 1
    if not 0 < keys <= len(usable):
        return keys
    cells = preview.columns[usable[keys - 1]]
    repeats = keys == 1 and len(set(cells)) < len(cells) and preview.holds_values(usable[0])
    return keys - 1 if repeats or preview.holds_fractions(usable[keys - 1]) else keys


def _wide_columns(preview: Preview, usable: Sequence[int]) -> ColumnChoice:
    request = preview.request
    keys = _count_keys(preview, usable)
    if not request.arity or len(usable) <= keys:
        message = f"a wide table has a column for each last argument, but this has none: {request.expected}"
        raise MostlyError(message, preview.span, "Add those columns, or leave out the option wide.")
    arguments = [ROW_LABELS, *usable[:keys]] if keys < request.arity - 1 else usable[:keys]
    labels = [preview.names[at] if preview.names else str(number) for number, at in enumerate(usable[keys:])]
    if not all(labels):
        raise MostlyError("a column of this wide table has no name", preview.span, "Name it after its constant.")
    return ColumnChoice(tuple(arguments), tuple(usable[keys:]), tuple(labels))


def _long_columns(preview: Preview, usable: list[int]) -> list[int]:
    request = preview.request
    arity = request.arity
    folded = [preview.name(position) for position in usable]
    if folded[:2] in _REVERSED:
        remedy = f"Confirm or change the order with {preview.columns_option(usable[: arity + 1])}."
        warn(f"arguments go by position, so {folded[0]} is the first and {folded[1]} the second", preview.span, remedy)
    if len(usable) == arity + 1:
        return _with_value_last(preview, usable)
    if len(usable) == arity:
        _warn_of_missing_argument(preview, usable)
        return usable
    if folded[arity : arity + 1] == ["value"] and preview.likely_columns(usable)[:arity] == usable[:arity]:
        return usable[: arity + 1]
    message = f"the table has {counted(len(usable), 'column')}, but {request.expected}"
    if len(usable) < arity:
        raise MostlyError(message, preview.span, "Give each argument a column, or check how the model uses it.")
    remedy = preview.advice(preview.likely_columns(usable))
    if arity > 1 and all(map(preview.holds_values, usable[arity - 1 :])):
        remedy = f"If there is a column for each last argument, add {request.option('wide', 'yes', True)}. {remedy}"
    raise MostlyError(message, preview.span, remedy)


def _with_value_last(preview: Preview, usable: list[int]) -> list[int]:
    """The value is the last column, unless another has the better claim by its name or by its cells."""
    *leading, last = usable
    if not preview.names and not any(map(preview.holds_fractions, leading)):
        return usable
    if preview.name(last) in VALUE_NAMES:
        return usable
    named = [at for at in leading if preview.name(at) in VALUE_NAMES and preview.holds_values(at)]
    claims = named or [
        at
        for at in leading
        if preview.holds_fractions(at) or (preview.is_named(at, VALUE_WORDS) and preview.holds_values(at))
    ]
    is_own = squeeze(preview.name(last)) == squeeze(preview.request.predicate)
    if not named and (is_own or preview.is_named(last, VALUE_WORDS)):
        return usable
    if not claims or (not named and preview.holds_fractions(last)):
        if len(leading) > 1 and preview.counts_rows(usable[0]) and preview.holds_bits(last) and preview.columns[last]:
            remedy = f"Confirm it with {preview.columns_option(usable)}. {preview.advice(usable[1:])}"
            warn(
                f"reading {preview.label(usable[0])} as an argument, and the last column as the value",
                preview.span,
                remedy,
            )
        return usable
    chosen = [*(position for position in usable if position != claims[0]), claims[0]]
    if not named or (claims[0] != usable[0] and preview.holds_values(last)):
        remedy = f"Confirm it with {preview.columns_option(chosen)}."
        if preview.holds_values(last):
            remedy += f" {preview.advice(usable)}"
        warn(f"reading {preview.label(claims[0])} as the value, though it is not last", preview.span, remedy)
    return chosen


def _warn_of_missing_argument(preview: Preview, chosen: Sequence[int]) -> None:
    for position in chosen:
        is_index = len(chosen) > 1 and preview.name(position) != "index" and _is_row_numbers(preview, position)
        is_named = preview.name(position) in VALUE_NAMES and any(preview.columns[position])
        if is_index or preview.holds_fractions(position) or (is_named and preview.holds_values(position)):
            looks = "row numbers" if is_index else "truth values"
            message = f"reading {preview.label(position)} as an argument, though it looks like {looks}"
            remedy = f"Add the missing column, or confirm with {preview.columns_option(chosen)}."
            warn(f"{message}: {preview.request.expected}", preview.span, remedy)
            return
