"""Tables of ground atoms as text, a column at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mostly.data.buffers import distinct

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


def as_lines(texts: Texts | Sequence[str]) -> str:
    return "\n".join([*texts, ""])
