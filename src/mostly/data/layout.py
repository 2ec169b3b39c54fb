"""The layout of a delimited file, from its first rows: separator, title, header and columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise

from mostly.data.cells import parse_number, parse_value
from mostly.data.columns import choose_columns, is_result, wide_labels
from mostly.data.headers import Verdict, judge
from mostly.data.options import SPACES, Request
from mostly.data.preview import SAMPLE_ROWS, Preview
from mostly.data.records import Record, columns_of, record_span, split_records
from mostly.data.table import ROW_LABELS, Reading
from mostly.errors import MostlyError, Span, warn

_TITLE_ROWS = 8
_SEPARATORS = "\t;,|"  # On a tie the earlier wins: commas also occur in names and decimals.
_PREAMBLE = re.compile(r'(?:\s*"?sep=(.)"?(?:[\r\n]+|\Z))*')


@dataclass(frozen=True)
class Layout:
    separator: str
    quotes: bool | None
    start: int
    """The character at which the data rows begin."""
    preview: Preview
    reading: Reading
    spare: list[int]
    """Columns left out because they were empty in the first rows. They must be empty in the rest."""
    header: Record | None
    sample: list[Record]
    """The first data rows."""
    is_whole: bool
    """Whether they are all the rows of the text."""

    @property
    def width(self) -> int:
        return self.reading.width


@dataclass(frozen=True)
class _Head:
    name: str
    text: str
    request: Request
    samples: dict[str, list[Record]] = field(default_factory=dict)

    def span(self, record: Record) -> Span:
        return record_span(self.name, self.text, record)

    def sample(self, separator: str, start: int) -> list[Record]:
        if separator not in self.samples:
            records = split_records(self.text, separator, start, self.request.table.quotes)
            self.samples[separator] = list(islice(records, SAMPLE_ROWS))
        return self.samples[separator]


def detect_layout(name: str, text: str, request: Request) -> Layout | None:
    """The layout of a file that begins with `text`, or None if it has no rows."""
    head = _Head(name, text, request)
    preamble = _PREAMBLE.match(text)
    assert preamble  # It matches the empty string.
    if request.every_column and ".csv" in name.lower():  # A single column is likelier than blanks between cells.
        head = _Head(name, text, replace(request, arity=1))
    first = next(split_records(text, ",", preamble.end()), None)
    if first and is_result(first.cells, request.arity) and request.table.quotes is None:
        head = _Head(name, text, replace(request, table=replace(request.table, quotes=True)))
    separator = request.table.separator or preamble[1] or _detect_separator(head, preamble.end())
    records = head.sample(separator, preamble.end())
    if not records:
        return None
    is_whole = len(records) < SAMPLE_ROWS
    if request.every_column:
        request = replace(request, arity=_likely_arity(records))
        head = replace(head, request=replace(request, table=head.request.table))
    records = records[_count_titles(head, records) :]
    lacks_corner = _lacks_corner(records, request)
    verdict = Verdict.HEADER if lacks_corner else _judge_first_row(head, records)
    header = records[0] if verdict.is_header else None
    rows = records[1:] if header else records
    names = header and (("", *header.cells) if lacks_corner else tuple(header.cells))
    width = len(names) if names else _widths(rows).most_common(1)[0][0]
    _refuse_unsplit(head, records[0], width)
    columns = columns_of([row.cells for row in rows], width)
    preview = Preview(request, names, columns, head.span(records[0]))
    blank = [index for index in range(width) if not preview.name(index) and not any(columns[index])]
    selection = choose_columns(preview, _without_margins(blank, width, request.arity, has_header=bool(header)))
    spare = []
    if request.real:
        _refuse_thousands(preview, selection.values)
    if request.table.columns is None and not request.every_column:
        spare = [index for index in blank if index not in selection.positions]
        if not is_result(names, request.arity):
            _warn_about_floats(preview, selection.arguments)
    is_guess = verdict is Verdict.DATA and request.table.header is None
    reading = Reading(name, names, width, selection, separator, is_guess)
    start = header.end if header else rows[0].start
    return Layout(separator, head.request.table.quotes, start, preview, reading, spare, header, rows, is_whole)


def _likely_arity(records: Sequence[Record]) -> int:
    """For judging the first row of a table whose predicate is not known."""
    width = _widths(records).most_common(1)[0][0]
    ends_in_numbers = all(parse_number(record.cells[-1]) is not None for record in records[1:])
    return width - 1 if width > 1 and ends_in_numbers else width


def _detect_separator(head: _Head, start: int) -> str:
    arity = head.request.arity
    default = "," if ".csv" in head.name.lower() and arity else "\t"
    present = [separator for separator in _SEPARATORS if separator in head.text and (arity or separator != ",")]
    samples = {separator: head.sample(separator, start) for separator in present}
    agreements = {separator: _agreement(records, arity) for separator, records in samples.items()}
    best = max(present, key=agreements.__getitem__, default=default)
    agreement = agreements.get(best, 0.0)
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
    counts = [count for width, count in _widths(records).items() if width >= max(2, arity)]
    return max(counts) / len(records) if counts else 0.0


def _widths(records: Sequence[Record]) -> Counter[int]:
    return Counter([len(record.cells) for record in records])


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
    outside = 0 if request.real else sum(abs(parse_value(cell, request) or 0) > 1 for cell in values)
    repeats = len({tuple(record.cells[:-1]) for record in records}) < len({tuple(record.cells) for record in records})
    if (outside and all(map(str.isdecimal, values))) or (repeats and request.arity == 1):
        return False  # `Room 1`, `Room 2`; `Python 3.11`, `Python 3.12`
    span = head.span(records[-1])
    if request.arity == 1 and 2 * outside >= len(values):
        remedy = f"Confirm it with {request.option('separator', 'tab', 'tab')}"
        remedy += f", or else add {request.option('separator', 'space', 'space')}."
        warn("reading the number after the space as part of the constant", span, remedy)
        return False
    # As in `Web 1.0`.
    may_be_names = request.arity == 1 and ".csv" in head.name.lower() and records[-1].cells[0][:1].isupper()
    if (all(map(str.isdecimal, values)) or may_be_names) and not request.real and not outside:
        remedy = f"Confirm it with {request.option('separator', 'space', 'space')}."
        remedy += f" If each line is one constant, add {request.option('separator', 'tab', 'tab')}."
        warn("reading the number after the space as a truth value", span, remedy)
    return True


def _count_titles(head: _Head, records: Sequence[Record]) -> int:
    """How many rows stand above the table. Rows that could be data are never dropped without a word."""
    request = head.request
    if request.table.header is False or records[0].cells[request.arity : request.arity + 1] == ["value"]:
        return 0
    if records[0].filled >= max(_widths(records)) and not _is_prose(records[0], request):
        return 0
    width = Counter(record.filled for record in reversed(records)).most_common(1)[0][0]
    for count, (title, record) in enumerate(pairwise(records[: _TITLE_ROWS + 1]), 1):
        if title.filled >= width and not _is_prose(title, request):
            break
        if record.filled < width:
            continue
        are_narrow = all(above.filled < width for above in records[:count])
        verdict = judge(record.cells, [row.cells for row in records[count + 1 :]], request)
        if are_narrow and (
            verdict.is_header or request.table.header or request.is_entity_table or _names_columns(request)
        ):
            return count
        is_set_off = len(head.text[title.end : record.start].replace("\r\n", "\n")) > 1
        if verdict is Verdict.HEADER or (is_set_off and all(row.filled < request.arity for row in records[:count])):
            warn("skipping this line as a title", head.span(records[0]), "Remove it, or start it with '# '.")
            return count
    return 0


def _is_prose(record: Record, request: Request) -> bool:
    return any(" " in cell for cell in record.cells) and parse_value(record.cells[-1] or "-", request) is None


def _names_columns(request: Request) -> bool:
    return any(isinstance(name, str) and not name.removeprefix("-").isdecimal() for name in request.table.columns or ())


def _lacks_corner(records: Sequence[Record], request: Request) -> bool:
    """R's `write.table` numbers the rows, and gives those numbers no cell in the header."""
    first, *rows = records
    if request.table.header is False or not rows or len(first.cells) < request.arity:
        return False
    return all(len(row.cells) == len(first.cells) + 1 and row.cells[0] == str(n) for n, row in enumerate(rows, 1))


def _judge_first_row(head: _Head, records: Sequence[Record]) -> Verdict:
    request = head.request
    if request.table.header is False:
        return Verdict.DATA
    is_known = request.is_entity_table or _names_columns(request) or is_result(records[0].cells, request.arity)
    if request.table.header or is_known or wide_labels(records[0].cells, request.arity):
        return Verdict.HEADER
    verdict = judge(records[0].cells, [record.cells for record in records[1:]], request)
    if verdict in (Verdict.PROBABLY_HEADER, Verdict.PROBABLY_DATA):
        message = f"taking this row for {'a header' if verdict.is_header else 'data'}, though it could be either"
        warn(message, head.span(records[0]), request.settle("header", verdict.is_header))
    return verdict


def _refuse_unsplit(head: _Head, record: Record, width: int) -> None:
    request = head.request
    if width == 1 < request.arity:
        marks = [mark for mark in ":~^/!&+" if record.cells[0].count(mark) in (request.arity - 1, request.arity)]
        remedy = "Give each argument a column."
        if marks:
            remedy = f"If {marks[0]} separates the cells, add {request.option('separator', marks[0], marks[0])}."
        raise MostlyError(f"the table has 1 column, but {head.request.expected}", head.span(record), remedy)


def _without_margins(blank: Sequence[int], width: int, arity: int, *, has_header: bool) -> list[int]:
    usable = list(range(width))
    while len(usable) > arity and usable[0] in blank:
        usable.pop(0)
    # Without a header, an empty last column is the value column of a list of targets.
    needed = arity if has_header else arity + 1
    while len(usable) > needed and usable[-1] in blank:
        usable.pop()
    for gap in (position for position in blank if position in usable[:-1]):
        if has_header and len(usable) > arity:
            usable.remove(gap)
    return usable


def _refuse_thousands(preview: Preview, values: Sequence[int]) -> None:
    """A comma is a decimal sign in a truth value, but in a real one it may as well group the thousands."""
    cells = [cell for position in values for cell in preview.columns[position] if "," in cell]
    if cells and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in cells):
        message = f"{cells[0]} could be {cells[0].replace(',', '')} or {cells[0].replace(',', '.')}"
        raise MostlyError(message, preview.span, "Write the numbers with a decimal point and no other separator.")


def _warn_about_floats(preview: Preview, arguments: Sequence[int]) -> None:
    """pandas and spreadsheets turn the identifier 7 into 7.0 or 7E+00, which then joins nothing."""
    for cells in (preview.columns[position] for position in arguments if position != ROW_LABELS):
        if cells and all(re.fullmatch(r"-?\d+[.,]0+|\d[.,]\d+[eE]\+\d+", cell) for cell in cells):
            message = f"constants are text, so {cells[0]} is not the same as the integer that it equals"
            warn(message, preview.span, "If these are identifiers, save them as integers or as text.")
            return
