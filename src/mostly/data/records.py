"""Delimited text split in Python: for a file's first rows, for messages, and for files that Arrow would misread."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import islice, zip_longest
from typing import NamedTuple

from mostly.data.options import SPACES
from mostly.errors import Source, Span

BLANKS = " \t\u00a0"
_LINE = re.compile(r"[^\r\n]+")


class Record(NamedTuple):
    """A row with at least one filled cell. Cells are trimmed, except inside quotes."""

    cells: list[str]
    start: int
    end: int
    pattern: re.Pattern[str]
    """What matches one of its cells."""
    unclosed: int | None = None
    """The first cell whose opening quote is never closed."""
    stray_quote: bool = False
    """Whether a quote in it was taken for an ordinary character, since it would have joined whole rows."""

    @property
    def filled(self) -> int:
        """How many cells are not empty. The empty corner of a header above an index counts too."""
        return len(self.cells) if all(self.cells[1:]) else sum(map(bool, self.cells))


def split_records(text: str, separator: str, start: int = 0, quotes: bool | None = None) -> Iterator[Record]:
    """With `quotes` None, a quoted cell may span lines unless each of those lines is a whole row by itself."""
    plain = _cell_pattern(separator, quotes=False)
    for line in _LINE.finditer(text, start):
        if line.start() < start:  # It lies inside a quoted cell.
            continue
        if quotes is False or '"' not in line[0]:
            if any(cells := _plain_cells(line[0], separator)):
                yield Record(cells, line.start(), line.end(), plain)
            continue
        records = [_quoted_record(text, separator, line.start())]
        start = records[0].end
        if quotes is None and start > line.end():
            records = _swallowed_rows(text, separator, records[0]) or records
        yield from (record for record in records if any(record.cells))


def columns_of(rows: Iterable[Sequence[str]], width: int) -> list[Sequence[str]]:
    """The first `width` columns. A row that is too short has empty cells."""
    columns: list[Sequence[str]] = list(islice(zip_longest(*rows, fillvalue=""), width))
    return columns + [("",) * len(columns[0]) if columns else ()] * (width - len(columns))


def record_span(name: str, text: str, record: Record, cell: int | None = None) -> Span:
    """The place of a record or one of its cells. The span holds that record's text only, not the whole file."""
    line = 1 + (text.count("\n", 0, record.start) or text.count("\r", 0, record.start))
    source = Source(name, text[record.start : record.end], line)
    if cell is None:
        return Span(source, 0, len(source.text))
    cell = min(cell, len(record.cells) - 1)
    match = list(record.pattern.finditer(source.text))[cell]
    if match[1] is not None:
        return Span(source, *match.span(1))
    return Span(source, match.start(2), match.start(2) + len(record.cells[cell]))


@cache
def _cell_pattern(separator: str, *, quotes: bool) -> re.Pattern[str]:
    """The groups are a quoted cell's content, a plain cell, and what ends the cell."""
    stop = " \\t" if separator == SPACES else re.escape(separator)
    pad = f"[{BLANKS.replace(separator, '')}]*+" if separator != SPACES else "[ \\t]*+"
    ending = rf"{pad}(\r|\n|\Z|(?<=[ \t]))" if separator == SPACES else rf"{pad}({stop}|\r|\n|\Z)"
    quoted = '"((?:[^"]++|"")*+)"' if quotes else "((?!))"
    return re.compile(rf"{pad}(?:{quoted}|([^{stop}\r\n]*+)){ending}")


def _plain_cells(line: str, separator: str) -> list[str]:
    cells = re.split("[ \t]+", line.strip(" \t")) if separator == SPACES else line.split(separator)
    if " " in line or "\u00a0" in line or (separator != "\t" and "\t" in line):
        return [cell.strip(BLANKS) for cell in cells]
    return cells


def _quoted_record(text: str, separator: str, start: int) -> Record:
    pattern = _cell_pattern(separator, quotes=True)
    cells: list[str] = []
    unclosed = None
    for match in pattern.finditer(text, start):
        if match[1] is not None:
            cells.append(match[1].replace('""', '"'))
        else:
            if unclosed is None and match[2].startswith('"') and match[2].count('"') % 2:
                unclosed = len(cells)
            cells.append(match[2].strip(BLANKS))
        if match[3] in ("\r", "\n") or (not match[3] and match.end() == len(text)):
            break
    return Record(cells, start, match.start(3), pattern, unclosed)


def _swallowed_rows(text: str, separator: str, record: Record) -> list[Record] | None:
    """The lines of a record, if each has the same cells filled, and no fewer than the record.

    Where all of several cells are quoted, the quotes are the writer's.
    """
    quoted = (match[1] is not None for match in record.pattern.finditer(text, record.start, record.end) if match[0])
    if len(record.cells) > 1 and all(quoted):
        return None
    plain = _cell_pattern(separator, quotes=False)
    rows = [
        Record(_plain_cells(line[0], separator), line.start(), line.end(), plain, stray_quote=True)
        for line in _LINE.finditer(text, record.start, record.end)
    ]
    shapes = {tuple(map(bool, row.cells)) for row in rows}
    return rows if len(shapes) == 1 and len(rows[0].cells) >= len(record.cells) else None
