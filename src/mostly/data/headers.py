"""Whether a row names the columns or is data."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from itertools import chain

from mostly.data.cells import parse_number, parse_value
from mostly.data.names import squeeze
from mostly.data.options import Request
from mostly.data.records import columns_of
from mostly.data.vocabulary import (
    BRAND_NAMES,
    GIVEN_NAMES,
    ROLE_WORDS,
    STRUCTURE_WORDS,
    SURNAMES,
    is_among,
    is_generated,
    words_of,
)

_LAST_WORDS = frozenset(["id", "name", "code", "type", "number", "label"])  # As in `gene_id` and `FamilyName`.
_ROLE_ENDING = re.compile(r"[a-z]{3,}(er|or|ee|ant|ent|ist|ian|tion|sion|ity|ship|ness|ance|ence|ed|ing|name)s?")
_ENOUGH_ROWS = 8  # Fewer rows than this show no pattern that a first row could be said to break.


class Verdict(Enum):
    HEADER = "header"
    PROBABLY_HEADER = "probably header"
    PROBABLY_DATA = "probably data"
    DATA = "data"

    @property
    def is_header(self) -> bool:
        return self in (Verdict.HEADER, Verdict.PROBABLY_HEADER)


def judge(first: Sequence[str], below: Sequence[Sequence[str]], request: Request) -> Verdict:
    """Weigh the cells of a first row against the rows under it."""
    below = [row for row in below if row != first]
    cells = {index: cell for index, cell in enumerate(first) if cell}
    every = columns_of(below, len(first))
    columns = {index: list(filter(None, every[index])) for index in cells}
    if (names := set(map(squeeze, request.names)).intersection(map(squeeze, first))) and not request.table.columns:
        recurs = any(squeeze(cell) in names for column in columns.values() for cell in column)
        if len(names) == request.arity or not recurs:
            return Verdict.PROBABLY_HEADER if recurs and len(first) == request.arity else Verdict.HEADER
    if all(map(is_generated, cells.values())) or _is_numbered(first, columns):
        return Verdict.HEADER
    if any(parse_number(cell) is not None for cell in cells.values()):
        return _judge_numbers(first, columns, request)
    known = frozenset().union(*(words_of(name) for name in (request.predicate, *request.types)))
    named = [_is_name(cell, columns[index], known) for index, cell in cells.items()]
    seen = Counter(chain(*columns.values()))
    recurs = any(cell in seen for cell in cells.values())
    if len(first) > request.arity and request.table.columns is None and (value := first[request.arity]):
        is_value = parse_value(value, request) is not None and _count_over_numbers(columns) < 2  # Not in `id,yes,no`.
        if is_value or (value[0].isdigit() and len(first) == request.arity + 1):
            return Verdict.DATA
        if _is_name(value, [], known):
            return Verdict.HEADER
        if len(first) == request.arity + 1:  # Unless it is a header, this row is an error.
            if recurs:
                return Verdict.DATA
            is_sure = any(named) or request.table.wide or _count_over_numbers(columns) > 1
            return Verdict.HEADER if is_sure else Verdict.PROBABLY_HEADER
    if all(named):
        return Verdict.PROBABLY_DATA if recurs else _judge_names(cells, columns, known)
    if list(first) in (["x", "y"], ["x", "y", "z"]) and below and not recurs:
        return Verdict.PROBABLY_HEADER
    if recurs:
        return Verdict.DATA
    # In `anna,student` above `bob,teacher`, the second column lists kinds of things.
    lists_kinds = [any(is_among(other.lower()) for other in column) for column in columns.values()]
    partly_named = any(is_name and not is_list for is_name, is_list in zip(named, lists_kinds, strict=True))
    return _judge_by_shape(cells, columns, seen, partly_named)


def could_name_columns(row: Sequence[str]) -> bool:
    """Whether a row that was judged to be data is made of words that a header might have."""
    return bool(row) and all(len(cell) > 1 and cell[0].isalpha() and not _is_given_name(cell) for cell in row)


def _is_numbered(first: Sequence[str], columns: dict[int, list[str]]) -> bool:
    """R's `V1,V2` and `X1,X2`, above cells that look different."""
    cells = [cell for cell in first if cell]
    is_series = any(cells == [f"{letter}{number + 1}" for number in range(len(cells))] for letter in "VX")
    return is_series and not any(re.fullmatch(r"[A-Z]\d+", cell) for column in columns.values() for cell in column)


def _judge_numbers(first: Sequence[str], columns: dict[int, list[str]], request: Request) -> Verdict:
    """A row with a number is data, but for the `0,1,2` that pandas writes over nameless columns, and wide tables."""
    cells = list(first[1:] if first[0] == "" else first)
    if cells == [str(number) for number in range(len(cells))]:
        over_text = [
            bool(column) and all(parse_value(c, request) is None for c in column) for column in columns.values()
        ]
        if first[0] == "" or (len(cells) > max(2, request.arity) and not request.table.columns) or sum(over_text) > 1:
            return Verdict.HEADER
        return Verdict.PROBABLY_HEADER if any(over_text) else Verdict.DATA
    keys, labels = first[: request.arity - 1], first[request.arity - 1 :]
    if request.arity > 1 and len(labels) > 1 and all(label.lstrip("-").isdecimal() for label in labels):  # `node,0,1`
        below = columns.get(request.arity - 1, [])
        has_fractions = any(0 < (parse_number(cell) or 0) < 1 for cell in below)
        if (has_fractions or request.table.wide) and all(not key or _is_name(key, [], frozenset()) for key in keys):
            return Verdict.HEADER
    return Verdict.DATA


def _judge_names(cells: dict[int, str], columns: dict[int, list[str]], known: frozenset[str]) -> Verdict:
    """Every cell could name a column. But `Page` may be a person, and `student` one role among others."""
    words = [word for cell in cells.values() for word in words_of(cell)]
    if all(len(word) == 1 for word in words):
        return Verdict.PROBABLY_HEADER if len(cells) == 1 else Verdict.HEADER
    if any(is_among(word, known) for word in words):
        return Verdict.HEADER
    pairs = [(cell, other) for index, cell in cells.items() for other in columns[index]]
    looks_alike = any(_case(cell) == _case(other) and not _has_digit(other) for cell, other in pairs)
    if any(is_among(word, STRUCTURE_WORDS) for word in words):
        may_be_brand = looks_alike and len(words) == 1 and pairs[0][0].istitle() and words[0] in BRAND_NAMES
        may_be_role = (
            looks_alike
            and not any(is_among(word, STRUCTURE_WORDS - ROLE_WORDS) for word in words)
            and all(_share_of_nouns(column) >= 0.5 for column in columns.values())
        )
        return Verdict.PROBABLY_HEADER if may_be_brand or may_be_role else Verdict.HEADER
    numbered = [index for index, cell in cells.items() if _has_digit(cell)]
    if numbered and all(all(map(_has_digit, columns[index])) for index in numbered):  # `Room 1`, `iPhone 15`
        return (
            Verdict.PROBABLY_HEADER if len(cells) > 1 and pairs and " " not in "".join(cells.values()) else Verdict.DATA
        )
    if pairs and not looks_alike:
        return Verdict.HEADER
    nouns_below = _share_of_nouns([other for _, other in pairs])
    if nouns_below >= 0.5 or all(cell.istitle() and cell.lower() in SURNAMES for cell in cells.values()):
        return Verdict.PROBABLY_DATA
    if any(map(_lists_people, columns.values())):
        return Verdict.HEADER
    # A few rows of other words, as in `doctor,hospital` above `plumber,garage`, may be more of the same.
    stands_out = len(cells) > 1 and len(pairs) >= _ENOUGH_ROWS * len(cells) and nouns_below < 0.1
    return Verdict.HEADER if stands_out else Verdict.PROBABLY_HEADER


def _share_of_nouns(cells: Sequence[str]) -> float:
    return sum(is_among(cell.lower()) for cell in cells) / max(1, len(cells))


def _lists_people(column: Sequence[str]) -> bool:
    return 2 * sum(map(_is_given_name, column)) > len(column)


def _is_given_name(cell: str) -> bool:
    return not GIVEN_NAMES.isdisjoint(words_of(cell)[:1])


def _judge_by_shape(
    cells: dict[int, str], columns: dict[int, list[str]], seen: Counter[str], partly_named: bool
) -> Verdict:
    pairs = [(cell, columns[index]) for index, cell in cells.items() if columns[index]]
    if over_numbers := _count_over_numbers(columns):
        return Verdict.HEADER if partly_named or over_numbers > 1 else Verdict.PROBABLY_HEADER
    if pairs and all(not _has_digit(cell) and all(map(_has_digit, column)) for cell, column in pairs):
        return Verdict.PROBABLY_HEADER
    others_recur = bool(pairs) and all(
        len(column) >= _ENOUGH_ROWS and sum(seen[other] > 1 for other in column) >= 0.95 * len(column)
        for _, column in pairs
    )
    other_case = bool(pairs) and all(
        len(column) > 1 and all(_case(cell) != _case(other) for other in column) for cell, column in pairs
    )
    if partly_named and (others_recur or other_case):
        return Verdict.PROBABLY_HEADER
    name_roles = len(cells) > 1 and all(
        _ROLE_ENDING.fullmatch(cell.lower()) and not any(_ROLE_ENDING.fullmatch(other.lower()) for other in column)
        for cell, column in pairs
    )
    above_people = (
        len(cells) > 1
        and not any(_is_given_name(cell) or _has_digit(cell) for cell in cells.values())
        and all(_lists_people(column) for _, column in pairs)
    )
    is_doubtful = partly_named or others_recur or other_case or (bool(pairs) and (name_roles or above_people))
    return Verdict.PROBABLY_DATA if is_doubtful else Verdict.DATA


def _count_over_numbers(columns: dict[int, list[str]]) -> int:
    return sum(all(parse_number(cell) is not None for cell in column) for column in columns.values() if column)


def _is_name(cell: str, column: Sequence[str], known: frozenset[str]) -> bool:
    """Whether a cell reads as a column's name. `user1` above `user2`, and `a` above `b`, are constants."""
    words = words_of(cell)
    if is_generated(cell):
        return True
    if len(words) > 1 and words[-1] in _LAST_WORDS:
        return not any(words_of(other)[-1:] == words[-1:] for other in column)
    if not words or not all(len(word) == 1 or is_among(word) or is_among(word, known) for word in words):
        return False
    if all(len(word) == 1 for word in words) and not column:
        return cell.isupper() and len(cell) == 1
    return not any(_pattern(other) == _pattern(cell) for other in column)


@lru_cache(maxsize=4096)
def _pattern(cell: str) -> str:
    """A cell with each number and each lone letter reduced to its kind."""
    lone = re.sub(r"(?<![A-Za-z])[A-Za-z](?![A-Za-z])", lambda match: "A" if match[0].isupper() else "a", cell)
    return re.sub(r"\d+", "0", lone)


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _case(cell: str) -> tuple[bool, bool]:
    return cell[0].isupper(), cell.isupper()
