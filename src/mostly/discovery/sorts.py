"""Telling from the constants alone which arguments have one type, and naming the types."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mostly.discovery.candidates import FEW_CONSTANTS
from mostly.discovery.variables import UNNAMED_TYPE, unused_name
from mostly.grounding.constants import FIRST_WORD
from mostly.language.syntax import ANY_TYPE
from mostly.program.arrays import Ints

_SHARED_WORDS = 0.1
_SHARED_NUMBERS = 0.5
"""The share of the smaller argument's constants that the other must have. Numbers more often coincide by chance."""

_POSITIONAL = re.compile(
    r"(arg|col|column|c|x)?_?\d*|[a-z]|from|to|src|dst|source|target|id\d*|head|tail", re.IGNORECASE
)


def infer_types(
    columns: Mapping[str, Sequence[Ints]],
    headers: Mapping[str, Sequence[str | None]],
    declared: Mapping[str, Sequence[str]],
) -> dict[str, tuple[str, ...]]:
    """For each predicate, the types of its arguments. `headers` are the names of the columns, where they have some."""
    places = [(name, position) for name, arguments in columns.items() for position in range(len(arguments))]
    constants = [np.unique(columns[name][position]) for name, position in places]
    rows = [len(columns[name][position]) for name, position in places]
    titles = [_title(headers[name][position]) for name, position in places]

    def one_type(first: int, second: int) -> bool:
        small, large = sorted((first, second), key=lambda place: len(constants[place]))
        shared = constants[small][np.isin(constants[small], constants[large], assume_unique=True)]
        if titles[small] and titles[small] == titles[large]:
            return len(shared) > 0
        if (shared >= FIRST_WORD).any():
            return len(shared) >= _SHARED_WORDS * len(constants[small])
        # A few numbers that keep recurring are categories, though many things may have the same numbers.
        categories = len(constants[small]) <= FEW_CONSTANTS and rows[small] >= 3 * len(constants[small])
        if categories and len(constants[large]) > 2 * len(constants[small]):
            return False
        return len(shared) >= max(1, _SHARED_NUMBERS * len(constants[small]))

    joined = np.array([pair for pair in combinations(range(len(places)), 2) if one_type(*pair)], int).reshape(-1, 2)
    links = coo_array((np.ones(len(joined)), tuple(joined.T)), shape=(len(places), len(places)))
    count, component = connected_components(links, directed=False)
    given = [declared[name][position] if name in declared else ANY_TYPE for name, position in places]
    names: list[str] = []
    for number in range(count):
        members = np.flatnonzero(component == number)
        usual = Counter(titles[member] for member in members if titles[member]).most_common(1)
        name = usual[0][0] if usual else _untitled([places[member] for member in members])
        known = (given[member] for member in members if given[member] != ANY_TYPE)
        names.append(next(known, unused_name(name, [*names, *given])))
    types = (names[number] if name == ANY_TYPE else name for name, number in zip(given, component, strict=True))
    return {name: tuple(next(types) for _ in arguments) for name, arguments in columns.items()}


def _title(header: str | None) -> str:
    """`user_id` and `user2` as `User`. Empty for a header that only tells a column's place."""
    if header is None or _POSITIONAL.fullmatch(header):
        return ""
    words = re.findall("[A-Za-z]+", header)
    return "".join(word[0].upper() + word[1:] for word in words if word.lower() != "id")


def _untitled(places: list[tuple[str, int]]) -> str:
    """The last argument of a single predicate is named after it, as `Location` in `location(Entity, Location)`."""
    (name, position), *others = places
    return (_title(name) if position == 1 and not others else "") or UNNAMED_TYPE
