"""One of several stretches of a file, behind a copy of the file's head, so that it reads like a file of its own.

The head shows a reader the layout: separator, header and columns. Its rows belong to the first stretch alone.
"""

import gzip
import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from mostly.data.decoding import GZIP
from mostly.data.delimited import quotes_are_regular
from mostly.data.files import PARQUET, parquet_parts
from mostly.errors import MostlyError

HEAD_BYTES = 1 << 17
HEAD_ROWS = 1000
"""Of text, and of Parquet: more than any reader looks at to judge a layout."""

_SMALLEST = 3  # heads: a file of fewer is not cut
_SAMPLED_BYTES = 1 << 16


@dataclass(frozen=True)
class Stretch:
    head: bytes
    content: bytes
    """The head, and then the stretch."""
    head_lines: int
    lines: int
    """Without those of the head. In Parquet they are rows."""
    is_text: bool

    def ends_with_rows(self, separators: str) -> bool:
        """Whether no quoted cell holds a line break, so that the cuts fall between rows."""
        if not self.is_text or b'"' not in self.content:
            return True
        letters = np.frombuffer(self.content, np.uint8)
        quotes_before = np.searchsorted(np.flatnonzero(letters == ord('"')), np.flatnonzero(letters == ord("\n")))
        return not (quotes_before % 2).any() and quotes_are_regular(
            self.content.removeprefix(b"\xef\xbb\xbf"), separators
        )


def stretch_of(path: Path, number: int, count: int) -> Stretch | None:
    """None if the file is small, is neither Parquet nor lines of UTF-8, or is damaged, as its reader will say."""
    try:
        if path.suffix.lower() in PARQUET:
            return _of_parquet(parquet_parts(path) if path.is_dir() else [path], number, count)
        if not path.is_file():
            return None
        with path.open("rb") as file:
            is_packed = file.read(len(GZIP)) == GZIP
            file.seek(0)
            return _of_text(gzip.GzipFile(fileobj=file) if is_packed else file, number, count)
    except (MostlyError, OSError, EOFError, zlib.error, pa.ArrowException, ValueError, KeyError):
        return None


def stamp_of(path: Path) -> list[tuple[int, int]]:
    """The size of each file behind a path, and a checksum of its two ends. Those that cannot be read are left out."""
    stamps = []
    for each in sorted(path.glob("*.parquet")) if path.is_dir() else [path]:
        try:
            if each.is_file():
                with each.open("rb") as file:
                    first = file.read(_SAMPLED_BYTES)
                    size = file.seek(0, io.SEEK_END)
                    file.seek(max(0, size - _SAMPLED_BYTES))
                    stamps.append((size, zlib.crc32(first + file.read())))
        except OSError:
            continue
    return stamps


def _of_text(file: IO[bytes] | gzip.GzipFile, number: int, count: int) -> Stretch | None:
    head = file.read(HEAD_BYTES)
    if b"\n" not in head or not _is_plain_text(head := head + file.readline()):
        return None
    size = file.seek(0, io.SEEK_END)
    if size < _SMALLEST * len(head):
        return None
    # A line belongs to the stretch in which it starts.
    start, end = (len(head) + (size - len(head)) * cut // count for cut in (number, number + 1))
    file.seek(start - 1)
    file.readline()
    body = file.read(max(0, end - file.tell()))
    rest = file.readline() if body and not body.endswith(b"\n") else b""
    content = b"".join([head, body, rest])
    if not _is_plain_text(content):
        return None
    head_lines = head.count(b"\n")
    return Stretch(head, content, head_lines, content.count(b"\n") - head_lines, is_text=True)


def _is_plain_text(content: bytes) -> bool:
    """Any other encoding is told from the whole file, and may have the byte of a line break inside a character."""
    if b"\0" in content or b"\x1a" in content:
        return False
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _of_parquet(paths: list[Path], number: int, count: int) -> Stretch | None:
    import pyarrow.parquet

    files = list(map(pyarrow.parquet.ParquetFile, paths))
    rows = sum(file.metadata.num_rows for file in files)
    if rows < _SMALLEST * HEAD_ROWS:
        return None
    schema = files[0].schema_arrow
    levels = (schema.pandas_metadata or {}).get("index_columns", [])
    if any(isinstance(level, dict) and level["name"] is not None for level in levels):
        return None  # a column that pandas stored as a range, which fits only the whole table

    def packed(batches: list[pa.RecordBatch]) -> bytes:
        sink = io.BytesIO()
        pyarrow.parquet.write_table(pa.Table.from_batches(batches, schema), sink, compression="none")
        return sink.getvalue()

    start, end = (HEAD_ROWS + (rows - HEAD_ROWS) * cut // count for cut in (number, number + 1))
    head = list(_batches(files, 0, HEAD_ROWS))
    return Stretch(packed(head), packed([*head, *_batches(files, start, end)]), HEAD_ROWS, end - start, is_text=False)


def _batches(files: list[Any], start: int, end: int) -> Iterator[pa.RecordBatch]:
    """These rows of the files. Only the row groups that hold them are read, a batch at a time."""
    first = 0
    for file in files:
        for group in range(file.num_row_groups):
            after = first + file.metadata.row_group(group).num_rows
            for batch in file.iter_batches(row_groups=[group]) if after > start and first < end else ():
                if first + len(batch) > start:
                    yield batch[max(0, start - first) : end - first]
                first += len(batch)
                if first >= end:
                    return
            first = after
