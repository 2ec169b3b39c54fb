"""Whether a row names the columns or is data."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum

from mostly.data.cells import parse_number, parse_value
from mostly.data.options import Request

_WORDS = """
    account actor address affiliation alter answer arg argument article attribute author buyer candidate category
    child citation cited citing city class club cluster code col column company constant country course customer date
    day department dest destination director doc document dst edge ego employee employer end entity event feature
    field film first followed followee follower friend from gender genre group head id identifier index individual
    item joke key label language left link location manager member movie name neighbor neighbour node number object
    obj organisation organization origin owner page paper parent party patient people person place player predicate
    product professor profile question rater receiver recipient region relation right role school second seller sender
    sink site smoker source src start state student subject subj tag tail target teacher team term tgt time title to
    token topic trustee truster trustor type uid unnamed url user userid username var variable venue vertex voter who
    whom word year value truth probability prob score weight sign rating strength confidence similarity degree trust
    von nach nom nombre persona personne quelle ziel wert valeur valor
"""
_VOCABULARY = frozenset(_WORDS.split())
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
    below = [row for row in below if list(row) != list(first)]
    cells = {index: cell for index, cell in enumerate(first) if cell}
    columns = {index: [row[index] for row in below if index < len(row) and row[index]] for index in cells}
    if any(parse_number(cell) is not None for cell in cells.values()):
        return Verdict.HEADER if list(first) == ["", "0"] else Verdict.DATA  # How pandas saves a nameless Series.
    known = _VOCABULARY.union(*(_words(name) for name in (request.predicate, *request.types)))
    named = [_is_name(cell, columns[index], known) for index, cell in cells.items()]
    seen = Counter(cell for column in columns.values() for cell in column)
    recurs = any(cell in seen for cell in cells.values())
    if len(first) > request.arity and request.table.columns is None and (value := first[request.arity]):
        if parse_value(value, request) is not None or (value[0].isdigit() and len(first) == request.arity + 1):
            return Verdict.DATA
        if _is_name(value, [], known):
            return Verdict.HEADER
        if len(first) == request.arity + 1:  # Unless it is a header, this row is an error.
            return Verdict.DATA if recurs else Verdict.HEADER if any(named) else Verdict.PROBABLY_HEADER
    if all(named):
        is_weak = len(cells) == 1 and all(len(word) == 1 for cell in first for word in _words(cell))
        return Verdict.PROBABLY_DATA if recurs else Verdict.PROBABLY_HEADER if is_weak else Verdict.HEADER
    if list(first) in (["x", "y"], ["x", "y", "z"]) and below and not recurs:
        return Verdict.PROBABLY_HEADER
    return Verdict.DATA if recurs else _judge_by_shape(cells, columns, seen, any(named))


def _judge_by_shape(
    cells: dict[int, str], columns: dict[int, list[str]], seen: Counter[str], partly_named: bool
) -> Verdict:
    pairs = [(cell, columns[index]) for index, cell in cells.items() if columns[index]]
    over_numbers = [all(parse_number(other) is not None for other in column) for _, column in pairs]
    if any(over_numbers):
        return Verdict.HEADER if partly_named or sum(over_numbers) > 1 else Verdict.PROBABLY_HEADER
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
    return Verdict.PROBABLY_DATA if partly_named or others_recur or other_case else Verdict.DATA


def _is_name(cell: str, column: Sequence[str], known: frozenset[str]) -> bool:
    """Whether a cell reads as a column's name. `user1` above `user2`, and `a` above `b`, are constants."""
    words = _words(cell)
    if not words or not all(len(word) == 1 or word in known or word.removesuffix("s") in known for word in words):
        return False
    if all(len(word) == 1 for word in words) and not column:
        return cell.isupper() and len(cell) == 1
    return not any(_pattern(other) == _pattern(cell) for other in column)


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower())


def _pattern(cell: str) -> str:
    """A cell with each number and each lone letter reduced to its kind."""
    lone = re.sub(r"(?<![A-Za-z])[A-Za-z](?![A-Za-z])", lambda match: "A" if match[0].isupper() else "a", cell)
    return re.sub(r"\d+", "0", lone)


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _case(cell: str) -> tuple[bool, bool]:
    return cell[0].isupper(), cell.isupper()
