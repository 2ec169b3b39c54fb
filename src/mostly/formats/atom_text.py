"""Tables of ground atoms as text, a column at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mostly.data.buffers import distinct
from mostly.language.syntax import Atom, Constant, free_variables

Texts = NDArray[Any]
"""An array of `str` objects, which `+` joins element by element."""


def cell_texts(column: pa.ChunkedArray, spell: Callable[[str], str] = str) -> Texts:
    cells, positions = distinct(column)
    return np.array([spell(str(cell)) for cell in cells], object)[positions]


def number_texts(numbers: NDArray[Any], spell: Callable[[Any], str]) -> Texts:
    values, positions = np.unique(numbers, return_inverse=True)
    return np.array([spell(value) for value in values.tolist()], object)[positions]


def atom_texts(
    predicate: str, columns: Sequence[pa.ChunkedArray], size: int, spell: Callable[[str], str], separator: str = ", "
) -> Texts:
    """`spell` writes one constant."""
    texts = np.full(size, predicate, object)
    for place, column in enumerate(columns):
        texts = texts + (separator if place else "(") + cell_texts(column, spell)
    return texts + ")" if columns else texts


def matching_rows(
    patterns: Sequence[Atom], predicate: str, columns: Sequence[pa.ChunkedArray], size: int
) -> NDArray[np.bool_]:
    """Which of a predicate's atoms match one of the `patterns`, whose variables stand for any constant."""
    own = [each for each in patterns if each.predicate == predicate]
    cells = [cell_texts(column) for column in columns]
    ground = {tuple(term.text for term in each.arguments if isinstance(term, Constant)) for each in own}
    rows = zip(*cells, strict=True) if cells else [()] * size
    found = np.fromiter(map(ground.__contains__, rows), bool, size)
    for pattern in filter(free_variables, own):
        matches = np.ones(size, bool)
        for term, column in zip(pattern.arguments, cells, strict=True):
            matches &= column == (term.text if isinstance(term, Constant) else cells[pattern.arguments.index(term)])
        found |= matches
    return found


def as_lines(texts: Texts | Sequence[str]) -> str:
    return "\n".join([*texts, ""])
