"""The layout of a delimited file, from its first rows: separator, title, header and columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from mostly.data.cells import parse_number, parse_value
from mostly.data.columns import choose_columns
from mostly.data.headers import Verdict, judge
from mostly.data.options import SPACES, Request
from mostly.data.records import Record, record_span, split_records
from mostly.errors import MostlyError, Span, warn

_SAMPLE_ROWS = 100
_TITLE_ROWS = 8
_SEPARATORS = "\t;,|"  # On a tie the earlier wins: commas also occur in names and decimals.
_PREAMBLE = re.compile(r'(?:\s*(?:"?sep=(.)"?|[#%]+(?:[ \t][^\r\n]*)?)(?:[\r\n]+|\Z))*')


@dataclass(frozen=True)
class Layout:
    separator: str
    start: int
    """The character at which the data rows begin."""
    width: int
    chosen: list[int]
    """The positions of the arguments and then of the value, if any."""
    spare: list[int]
    """Columns left out because they were empty in the first rows. They must be empty in the rest."""
    header: Record | None


@dataclass(frozen=True)
class _Head:
    name: str
    text: str
    request: Request

    def span(self, record: Record) -> Span:
        return record_span(self.name, self.text, record)

    def sample(self, separator: str, start: int) -> list[Record]:
        return list(islice(split_records(self.text, separator, start), _SAMPLE_ROWS))


def detect_layout(name: str, text: str, request: Request) -> Layout | None:
    """The layout of a file that begins with `text`, or None if it has no rows."""
    head = _Head(name, text, request)
    preamble = _PREAMBLE.match(text)
    assert preamble  # It matches the empty string.
    separator = request.table.separator or preamble[1] or _detect_separator(head, preamble.end())
    records = head.sample(separator, preamble.end())
    if not records:
        return None
    records = records[_count_titles(head, records) :]
    header = records[0] if _has_header(head, records) else None
    rows = records[1:] if header else records
    width = len(records[0].cells) if header else Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    _refuse_unsplit(head, records[0], width)
    usable = _usable_columns(header, rows, width, request)
    chosen = choose_columns(header and header.cells, usable, request, head.span(records[0]))
    spare = [index for index in range(width) if index not in chosen and _is_blank(records, index)]
    if rows and request.table.columns is None:
        _warn_about_last_column(head, header, rows, chosen)
    start = header.end if header else rows[0].start
    return Layout(separator, start, width, chosen, [] if request.table.columns else spare, header)


def _detect_separator(head: _Head, start: int) -> str:
    arity = head.request.arity
    default = "," if ".csv" in head.name.lower() and arity else "\t"
    present = [separator for separator in _SEPARATORS if separator in head.text and (arity or separator != ",")]
    samples = {separator: head.sample(separator, start) for separator in present}
    best = max(present, key=lambda separator: _agreement(samples[separator], arity), default=default)
    agreement = _agreement(samples.get(best, []), arity)
    if (
        SPACES in head.text
        and (agreement < 0.5 or best == ",")
        and _is_spaced(head, start, against_comma=agreement >= 0.5)
    ):
        return SPACES
    if agreement >= 0.5 or (agreement and arity > 1):
        return best
    # One column, then, unless some rows end in a number: those are refused later, not taken for constants.
    valued = (
        sep for sep in present for row in samples[sep] if row.cells[1:] and parse_number(row.cells[-1]) is not None
    )
    return next(valued, default) if arity else default


def _agreement(records: Sequence[Record], arity: int) -> float:
    """The share of rows that have the commonest of the widths that could hold the arguments."""
    widths = Counter(len(record.cells) for record in records if len(record.cells) >= max(2, arity))
    return max(widths.values()) / len(records) if widths else 0.0


def _is_spaced(head: _Head, start: int, *, against_comma: bool) -> bool:
    """Whether blanks separate cells, rather than the words of one constant."""
    request = head.request
    records = head.sample(SPACES, start)
    if _agreement(records, request.arity) < 0.5:
        return False
    if not against_comma and (request.arity > 1 or request.table.columns):
        return True
    last = [record.cells[-1] for record in records if len(record.cells) == request.arity + 1]
    values = [cell for cell in last if parse_value(cell, request) is not None]
    if not values or len(values) < max(len(last) - 2, len(records) / 2):
        return False
    if against_comma:  # `anna bob 0,5`
        commas = [cell for record in records[1:] or records for cell in record.cells if "," in cell]
        return bool(commas) and all(re.fullmatch(r"0,\d+|1,0+", cell) for cell in commas)
    if any(cell.isdecimal() and cell not in ("0", "1") for cell in values) and all(map(str.isdecimal, values)):
        return False  # `Room 1`, `Room 2`
    if all(map(str.isdecimal, values)):
        remedy = f"If each line is one constant, add {request.option('separator', 'tab', 'tab')}."
        warn("reading the number after the space as a truth value", head.span(records[-1]), remedy)
    return True


def _count_titles(head: _Head, records: Sequence[Record]) -> int:
    """How many rows stand above the table. Rows that could be data are never dropped without a word."""
    request = head.request
    if request.table.header is False:
        return 0
    width = Counter(record.filled for record in reversed(records)).most_common(1)[0][0]
    for index, record in enumerate(records[:_TITLE_ROWS]):
        is_narrow = record.filled < max(request.arity, min(width, 2))
        is_prose = any(" " in cell for cell in record.cells) and parse_value(record.cells[-1] or "-", request) is None
        if record.filled >= width and not is_narrow and _judge(records[index:], request) is Verdict.HEADER:
            is_title = is_prose and any(
                _judge(records[index + 1 :], request) is Verdict.HEADER for _ in records[index + 1 : index + 2]
            )
            if not is_title or _is_value_header(record, request):
                return index
        if not is_narrow and not is_prose:
            if (
                index
                and record.filled >= width
                and _judge(records[index:], request).is_header
                and _are_narrow(records[:index], width)
            ):
                return index
            break
    titles = next((index for index, record in enumerate(records) if record.filled > 1), 0)
    gap = head.text[records[titles - 1].end : records[titles].start].replace("\r\n", "\n") if titles else ""
    if request.arity > 1 and titles <= _TITLE_ROWS and len(gap) > 1:
        warn("skipping this line as a title", head.span(records[0]), "Remove it, or start it with '# '.")
        return titles
    return 0


def _are_narrow(records: Sequence[Record], width: int) -> bool:
    return all(record.filled < width for record in records)


def _is_value_header(record: Record, request: Request) -> bool:
    return record.cells[request.arity : request.arity + 1] == ["value"]


def _judge(records: Sequence[Record], request: Request) -> Verdict:
    return judge(records[0].cells, [record.cells for record in records[1:]], request)


def _has_header(head: _Head, records: Sequence[Record]) -> bool:
    request = head.request
    if request.table.header is not None:
        return request.table.header
    verdict = _judge(records, request)
    if verdict in (Verdict.PROBABLY_HEADER, Verdict.PROBABLY_DATA):
        yes, no = request.option("header", "yes", True), request.option("header", "no", False)
        message = f"taking this row for {'a header' if verdict.is_header else 'data'}, though it could be either"
        warn(message, head.span(records[0]), f"Settle it with {yes} or {no}.")
    return verdict.is_header


def _refuse_unsplit(head: _Head, record: Record, width: int) -> None:
    if width == 1 < head.request.arity:
        remedy = (
            f"If another character separates the cells, name it, as in {head.request.option('separator', ':', ':')}."
        )
        raise MostlyError(f"the table has 1 column, but {head.request.expected}", head.span(record), remedy)


def _is_blank(records: Sequence[Record], index: int) -> bool:
    return not any(index < len(record.cells) and record.cells[index] for record in records)


def _usable_columns(header: Record | None, rows: Sequence[Record], width: int, request: Request) -> list[int]:
    """All columns but empty margins, and the nameless row numbers that pandas and R write."""
    usable = list(range(width))
    if request.table.columns is not None:
        return usable
    records = [header, *rows] if header else rows
    while len(usable) > request.arity and _is_blank(records, usable[0]):
        usable.pop(0)
    # Without a header, an empty last column is the value column of a list of targets.
    while len(usable) > request.arity + (header is None) and _is_blank(records, usable[-1]):
        usable.pop()
    if header and len(usable) > request.arity and usable[0] == 0 and not header.cells[0]:
        last = [row.cells[usable[-1]] for row in rows if len(row.cells) > usable[-1]]
        ends_in_values = all(0 <= value <= 1 or value != value for value in (_value(cell, request) for cell in last))
        if len(usable) > request.arity + 1 or not ends_in_values:
            usable.pop(0)
    return usable


def _value(cell: str, request: Request) -> float:
    value = parse_value(cell, request)
    return -1.0 if value is None else value


def _warn_about_last_column(head: _Head, header: Record | None, rows: Sequence[Record], chosen: list[int]) -> None:
    request = head.request
    last = [row.cells[chosen[-1]] for row in rows if chosen and len(row.cells) > chosen[-1]]
    if len(chosen) > request.arity:
        if not header and not any(last) and len(rows) < _SAMPLE_ROWS and request.name == request.predicate:
            remedy = f"Write ? to confirm it, or drop the column with {request.columns_option(chosen[:-1])}."
            warn("every row ends in an empty value, which marks a target", head.span(rows[0]), remedy)
    elif any(re.fullmatch(r"0[.,]\d+", cell) for cell in last) and all(
        0 <= _value(cell, request) <= 1 for cell in last
    ):
        message = f"reading the last column as an argument, though it looks like truth values: {request.expected}"
        warn(message, head.span(rows[0]), f"Add the missing column, or confirm with {request.columns_option(chosen)}.")
