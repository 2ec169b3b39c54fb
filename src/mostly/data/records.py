"""Delimited text split in Python: for a file's first rows, for messages, and for files that Arrow would misread."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from mostly.data.options import SPACES
from mostly.errors import Source, Span

BLANKS = " \t\u00a0"


@dataclass(frozen=True, slots=True)
class Record:
    """A row with at least one filled cell. Cells are trimmed, except inside quotes."""

    cells: list[str]
    bounds: list[tuple[int, int]]
    start: int
    end: int
    unclosed: int | None
    """The first cell whose opening quote is never closed."""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def split_records(text: str, separator: str, start: int = 0) -> Iterator[Record]:
    stop = " \\t" if separator == SPACES else re.escape(separator)
    pad = f"[{BLANKS.replace(separator, '')}]*+" if separator != SPACES else "[ \\t]*+"
    ending = rf"{pad}(\r|\n|\Z|(?<=[ \t]))" if separator == SPACES else rf"{pad}({stop}|\r|\n|\Z)"
    pattern = re.compile(rf'{pad}(?:"((?:[^"]++|"")*+)"|([^{stop}\r\n]*+)){ending}')
    position = start
    while position < len(text):
        cells, bounds, first, unclosed = [], [], position, None
        for match in pattern.finditer(text, position):
            if match[1] is not None:
                cells.append(match[1].replace('""', '"'))
                bounds.append(match.span(1))
            else:
                cells.append(match[2].strip(BLANKS))
                bounds.append((match.start(2), match.start(2) + len(cells[-1])))
                if unclosed is None and match[2].startswith('"') and match[2].count('"') % 2:
                    unclosed = len(cells) - 1
            position = match.end()
            if match[3] in ("\r", "\n") or (not match[3] and position == len(text)):
                break
        if any(cells):
            yield Record(cells, bounds, first, match.start(3), unclosed)


def record_span(name: str, text: str, record: Record, cell: int | None = None) -> Span:
    """The place of a record or one of its cells. The span holds that record's text only, not the whole file."""
    before = text[: record.start]
    line = 1 + (before.count("\n") or before.count("\r"))
    start, end = (record.start, record.end) if cell is None else record.bounds[min(cell, len(record.bounds) - 1)]
    return Span(Source(name, text[record.start : record.end], line), start - record.start, end - record.start)
