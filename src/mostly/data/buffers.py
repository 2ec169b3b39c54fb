"""Arrow columns to and from NumPy, through their buffers.

`pa.array`, `pa.scalar` and `to_numpy` import pandas (0.3 s), and `pyarrow.compute` takes 35 ms to import, so clean
files are checked with these functions alone.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mostly.program.arrays import Mask


def text_column(texts: Sequence[str]) -> pa.ChunkedArray:
    joined = "".join(texts)
    pieces = texts if joined.isascii() else [text.encode(errors="backslashreplace") for text in texts]
    offsets = np.fromiter(accumulate(map(len, pieces), initial=0), np.int32, len(texts) + 1)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode(errors="backslashreplace"))]
    return pa.chunked_array([pa.Array.from_buffers(pa.string(), len(texts), buffers)])


def number_column(numbers: NDArray[Any]) -> pa.ChunkedArray:
    buffers = [None, pa.py_buffer(np.ascontiguousarray(numbers))]
    return pa.chunked_array([pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), buffers)])


def floats(column: pa.ChunkedArray) -> NDArray[np.float64]:
    """A fresh array of a numeric column, with NaN for null."""
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    values = _by_chunk(
        column, lambda chunk: np.frombuffer(chunk.buffers()[1], np.float64, len(chunk), 8 * chunk.offset)
    )
    values = values.astype(np.float64, copy=False)
    if column.null_count:
        values[nulls(column)] = np.nan
    return values


def integers(column: pa.ChunkedArray) -> NDArray[np.int64]:
    """A fresh array of a column of 64-bit integers without nulls."""
    found = _by_chunk(column, lambda chunk: np.frombuffer(chunk.buffers()[1], np.int64, len(chunk), 8 * chunk.offset))
    return found.astype(np.int64, copy=False)


def nulls(column: pa.ChunkedArray) -> Mask:
    def of_chunk(chunk: pa.Array) -> Mask:
        if not chunk.null_count:
            return np.zeros(len(chunk), bool)
        valid = np.unpackbits(np.frombuffer(chunk.buffers()[0], np.uint8), bitorder="little")
        return valid[chunk.offset : chunk.offset + len(chunk)] == 0

    return _by_chunk(column, of_chunk)


def empty(column: pa.ChunkedArray) -> Mask:
    """Which cells are null or, in a column of strings, empty."""
    if column.type != pa.string():
        return nulls(column)
    found = _by_chunk(column, lambda chunk: (offsets := _offsets(chunk))[1:] == offsets[:-1])
    return found | nulls(column) if column.null_count else found


def has_edge(column: pa.ChunkedArray, first: bytes, last: bytes = b"") -> bool:
    """Whether a string may start with a byte of `first` or end with one of `last`. Never wrongly False."""
    for chunk in column.chunks:
        content = _content(chunk) if len(chunk) else b""
        if any(byte in content for byte in first + last):
            letters = np.frombuffer(content, np.uint8)
            offsets = _offsets(chunk)
            for wanted, places in ((first, offsets[:-1]), (last, offsets[1:] - 1)):
                present = [byte for byte in wanted if byte in content]
                if present and np.isin(letters.take(places - offsets[0], mode="clip"), present).any():
                    return True
    return False


def has_any(column: pa.ChunkedArray, wanted: bytes) -> bool:
    contents = (_content(chunk) for chunk in column.chunks if len(chunk))
    return any(byte in content for content in contents for byte in wanted)


def is_ascii(column: pa.ChunkedArray) -> bool:
    return all(_content(chunk).isascii() for chunk in column.chunks if len(chunk))


def take(column: pa.ChunkedArray, rows: NDArray[Any]) -> pa.ChunkedArray:
    return column.take(number_column(rows))


def keep(column: pa.ChunkedArray, mask: Mask) -> pa.ChunkedArray:
    return take(column, np.flatnonzero(mask))


def distinct(column: pa.ChunkedArray) -> tuple[list[Any], NDArray[np.intp]]:
    """The distinct cells as Python objects (None for null), and each row's position among them."""
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), floats(pa.chunked_array([encoded.indices])).astype(np.intp)


def map_distinct(column: pa.ChunkedArray, convert: Callable[[Any], str]) -> pa.ChunkedArray:
    cells, positions = distinct(column)
    return take(text_column([convert(cell) for cell in cells]), positions)


def _offsets(chunk: pa.Array) -> NDArray[np.int32]:
    return np.frombuffer(chunk.buffers()[1], np.int32, len(chunk) + 1, 4 * chunk.offset)


def _content(chunk: pa.Array) -> bytes:
    offsets = _offsets(chunk)
    content = chunk.buffers()[2]
    return content[offsets[0] : offsets[-1]].to_pybytes() if content else b""


def _by_chunk(column: pa.ChunkedArray, convert: Callable[[pa.Array], NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate([convert(chunk) for chunk in column.chunks if len(chunk)] or [np.zeros(0, bool)])
