"""What a cell means: a constant, or a truth value. Every reader ends here, in `checked_rows`."""

import contextlib
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mostly.data import buffers
from mostly.data.options import Request
from mostly.data.table import Rows
from mostly.errors import MostlyError, Span
from mostly.program.arrays import Mask

LocateCell = Callable[[int, int | None], Span]
"""The place of a row's cell, or of the whole row for None. Cells are counted among the chosen columns."""

ROUNDING_ERROR = 1e-6
"""A value this far outside [0, 1] is taken for 0 or 1. A sum of single-precision numbers can be off by that much."""

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(%?)")
_WORDS = {
    **dict.fromkeys(["true", "yes", "wahr", "ja", "vrai", "oui", "verdadero", "sí"], 1.0),
    **dict.fromkeys(["false", "no", "falsch", "nein", "faux", "non", "falso"], 0.0),
    **dict.fromkeys(["", "?", "na", "n/a", "#n/a", "nan", "null"], math.nan),
}
_LETTERS = {"y": 1, "t": 1, "x": 1, "+": 1, "n": 0, "f": 0}
_EXACT_INTEGERS = 2.0**53
_FEW_WORDS = 6


@dataclass(frozen=True)
class Advice:
    """Another way to read a table whose value column is refused."""

    remedy: str = ""
    is_likely: bool = False
    """Whether it is so likely that no other remedy should be offered."""


def parse_number(text: str) -> float | None:
    """A number with a decimal point or comma, or a percentage."""
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).strip().lower().replace("\u2212", "-"))
    if not match:
        return None
    digits = match[1].replace(",", ".")
    if not match[2]:
        return float(digits)
    return float(digits) / 100 if "e" in digits else float(f"{digits}e-2")


def parse_value(text: str, request: Request) -> float | None:
    """What a value cell says, before the range is checked: NaN for unknown, None if it is no value at all."""
    meaning = _meaning(text)
    for old, new in (request.table.values or {}).items():
        if _meaning(constant_text(old)) == meaning:
            return math.nan if new is None else new
    return meaning if isinstance(meaning, float) else _WORDS.get(meaning)


def is_missing(text: str) -> bool:
    return _meaning(text) == ""


def _meaning(text: str) -> float | str:
    """A number, or a word in lower case. All spellings of a missing value give the empty string."""
    number = parse_number(text)
    if number is not None:
        return number
    word = text.strip().casefold()
    return "" if word != "?" and math.isnan(_WORDS.get(word, 0)) else word


def constant_text(cell: Any) -> str:
    """The constant that a Python object stands for: 7, 7.0 and "7" are the same. Empty when it is missing."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell)
    if isinstance(cell, bytes):
        return constant_text(cell.decode(errors="backslashreplace"))
    if isinstance(cell, bool | numbers.Integral):
        return str(cell)
    if isinstance(cell, numbers.Real | Decimal):
        number = float(cell)
        return "" if math.isnan(number) else str(math.trunc(cell) if number.is_integer() else cell)
    return "" if cell is None or type(cell).__name__ in ("NAType", "NaTType") else str(cell).removesuffix(" 00:00:00")


def checked_rows(
    columns: Sequence[pa.ChunkedArray],
    size: int,
    request: Request,
    locate: LocateCell,
    advise: Callable[[], Advice] = Advice,
) -> Rows:
    """Rows from the argument columns (strings or integers) and, if there is one more, the value column."""
    arguments = tuple(columns[: request.arity])
    for position, column in enumerate(arguments):
        if (missing := buffers.empty(column)).any():
            message = f"argument {position + 1} of {request.predicate} is empty"
            raise MostlyError(message, locate(int(missing.argmax()), position), "Fill it in, or remove the row.")
    if len(columns) == request.arity:
        return Rows(size, arguments, None, partial(_locate_row, locate))
    values, blank = _values(columns[-1], request, lambda row: locate(row, request.arity), advise)
    if any(is_missing(constant_text(old)) for old in request.table.values or ()):
        blank[:] = False  # The option has said what a missing value means.
    return Rows(size, arguments, values, partial(_locate_row, locate), blank if blank.any() else None)


def empty_rows(arity: int) -> Rows:
    return Rows(0, (buffers.text_column([]),) * arity, None, lambda _: None)


def _locate_row(locate: LocateCell, row: int) -> Span:
    return locate(row, None)


def constants(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of any type as strings in form NFC, or as integers. Missing cells become null or empty."""
    if pa.types.is_integer(column.type) and column.type != pa.uint64():
        return column if column.type == pa.int64() else column.cast(pa.int64())
    if pa.types.is_floating(column.type):
        values = buffers.floats(column)
        if np.all((np.abs(values) <= _EXACT_INTEGERS) & (values == np.floor(values))):
            return buffers.number_column(values.astype(np.int64))
    if pa.types.is_floating(column.type) and column.type != pa.float64():
        column = column.cast(pa.string()).cast(pa.float64())  # 0.1 in single precision is still "0.1".
    if column.type == pa.string() and buffers.is_ascii(column):
        return column
    return buffers.map_distinct(column, constant_text)


def within_rounding(values: NDArray[np.float64]) -> Mask:
    """Clips to [0, 1] the values that are a rounding error outside it. Tells which are further out."""
    outside = (values < 0) | (values > 1)
    if outside.any():
        outside = (values < -ROUNDING_ERROR) | (values > 1 + ROUNDING_ERROR)
        np.clip(values, 0, 1, out=values, where=~outside)
    return outside


def _values(
    column: pa.ChunkedArray, request: Request, locate: Callable[[int], Span], advise: Callable[[], Advice]
) -> tuple[NDArray[np.float64], Mask]:
    """The truth values, and which of them are missing."""
    if column.type == pa.string():
        with contextlib.suppress(pa.ArrowInvalid):
            column = column.cast(pa.float64())
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        given = buffers.floats(column)
        blank = np.isnan(given)
        values = given.copy() if request.table.values else given
        for old, new in (request.table.values or {}).items():
            meaning = _meaning(constant_text(old))
            if isinstance(meaning, float) or not meaning:
                values[given == meaning if meaning != "" else blank] = math.nan if new is None else new
    else:
        cells, positions = buffers.distinct(column)
        texts = [constant_text(cell) for cell in cells]
        parsed = [parse_value(text, request) for text in texts]
        if None in parsed:
            wrong = parsed.index(None)
            words = [text for text, value in zip(texts, parsed, strict=True) if value is None]
            span = locate(int((positions == wrong).argmax()))
            message = f"{texts[wrong]!r} is not a {'number' if request.real else 'truth value'}"
            raise MostlyError(message, span, _word_remedy(words, request, advise()))
        values = np.array(parsed, np.float64)[positions]
        blank = np.array(list(map(is_missing, texts)), bool)[positions]
    if request.real:
        if (infinite := np.isinf(values)).any():
            message = f"this value of {request.predicate} is not finite"
            raise MostlyError(message, locate(int(infinite.argmax())), "Write a number, or leave the cell empty.")
    elif (outside := within_rounding(values)).any():
        row = int(outside.argmax())
        message = f"the value {constant_text(values[row])} of {request.predicate} is outside [0, 1]"
        raise MostlyError(message, locate(row), _range_remedy(values, request, advise()))
    return values, blank


def _word_remedy(words: list[str], request: Request, advice: Advice) -> str:
    if advice.is_likely:
        return advice.remedy
    if request.real:
        return f"Write a plain number such as -1234.5, with no unit, or leave the cell empty. {advice.remedy}".rstrip()
    remedy = f"{request.expected}: a number in [0, 1], a percentage, true or false, or ? for a target."
    if not request.adjustable:
        return remedy
    if len(words) <= _FEW_WORDS:
        mapping = {word: _LETTERS.get(word.lower(), "NUMBER") for word in words}
        typed = ",".join(f"{word}:{value}" for word, value in mapping.items())
        remedy += f" Give other words a value with {request.option('values', typed, mapping)}."
    return f"{remedy} {advice.remedy}".rstrip()


def _range_remedy(values: NDArray[np.float64], request: Request, advice: Advice) -> str:
    if not request.adjustable:
        return "Scale the values to [0, 1]; for signs, write 0 in place of -1."
    if np.isin(values[~np.isnan(values)], [-1, 0, 1]).all():
        return f"For -1/1 signs, read -1 as 0 with {request.option('values', '-1:0', {-1: 0})}."
    if advice.is_likely:
        return advice.remedy
    remedy = f"Scale the values to [0, 1], write percentages with %, or declare {request.predicate} real."
    return f"{remedy} {advice.remedy}".rstrip()
