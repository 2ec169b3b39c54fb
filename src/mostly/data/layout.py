"""The layout of a delimited file, from its first rows: separator, title, header and columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from mostly.data.cells import parse_number, parse_value
from mostly.data.columns import choose_columns, warn_of_missing_argument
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
    chosen = choose_columns(header.cells if header else None, usable, request, head.span(records[0]))
    spare = [index for index in range(width) if index not in chosen and _is_blank(records, index)]
    if rows and request.table.columns is None:
        _warn_about_last_column(head, header, rows, chosen)
        _warn_about_floats(head, rows, chosen[: request.arity])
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
    if request.table.header is False or records[0].cells[request.arity : request.arity + 1] == ["value"]:
        return 0
    width = Counter(record.filled for record in reversed(records)).most_common(1)[0][0]
    for count, (title, record) in enumerate(pairwise(records[: _TITLE_ROWS + 1]), 1):
        if title.filled >= width and not _is_prose(title, request):
            break
        if record.filled < width:
            continue
        are_narrow = all(above.filled < width for above in records[:count])
        verdict = judge(record.cells, [row.cells for row in records[count + 1 :]], request)
        if are_narrow and (verdict.is_header or request.table.header or _names_columns(request)):
            return count
        is_set_off = len(head.text[title.end : record.start].replace("\r\n", "\n")) > 1
        if verdict is Verdict.HEADER or (is_set_off and all(row.filled < request.arity for row in records[:count])):
            warn("skipping this line as a title", head.span(records[0]), "Remove it, or start it with '# '.")
            return count
    return 0


def _is_prose(record: Record, request: Request) -> bool:
    return any(" " in cell for cell in record.cells) and parse_value(record.cells[-1] or "-", request) is None


def _names_columns(request: Request) -> bool:
    return any(isinstance(name, str) and not name.isdecimal() for name in request.table.columns or ())


def _has_header(head: _Head, records: Sequence[Record]) -> bool:
    request = head.request
    if request.table.header is not None:
        return request.table.header
    if _names_columns(request):
        return True
    verdict = judge(records[0].cells, [record.cells for record in records[1:]], request)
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
        if not header and not any(last) and request.name == request.predicate:
            remedy = f"Write ? to confirm it, or drop the column with {request.columns_option(chosen[:-1])}."
            warn("the rows end in an empty value, which marks each as a target", head.span(rows[0]), remedy)
    elif any(re.fullmatch(r"0[.,]\d+", cell) for cell in last) and all(
        0 <= _value(cell, request) <= 1 for cell in last
    ):
        warn_of_missing_argument(head.span(rows[0]), chosen, request)


def _warn_about_floats(head: _Head, rows: Sequence[Record], arguments: Sequence[int]) -> None:
    """pandas and spreadsheets turn the identifier 7 into 7.0 or 7E+00, which then joins nothing."""
    for position in arguments:
        cells = [row.cells[position] for row in rows if position < len(row.cells)]
        if cells and all(re.fullmatch(r"-?\d+[.,]0+|\d[.,]\d+[eE]\+\d+", cell) for cell in cells):
            message = f"constants are text, so {cells[0]} is not the same as the integer that it equals"
            warn(message, head.span(rows[0]), "If these are identifiers, save them as integers or as text.")
            return
