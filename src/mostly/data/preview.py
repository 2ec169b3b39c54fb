"""The first rows of a file or frame: what each column holds, and which columns are probably the arguments."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mostly.data.cells import ROUNDING_ERROR, parse_number, parse_value
from mostly.data.names import fold
from mostly.data.options import Request
from mostly.data.vocabulary import NOTE_WORDS, TIME_WORDS, VALUE_WORDS, is_among, words_of
from mostly.errors import Span

SAMPLE_ROWS = 100
_ROW_NUMBER_NAME = re.compile(
    r"row.?names?|((edge|link|row|line|record|pair|entry)[ _.]?)?(id|index|idx|no|nr|num|number|#|seq|serial)?\.?"
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}.*")


@dataclass(frozen=True)
class Preview:
    request: Request
    names: Sequence[str] | None
    columns: Sequence[Sequence[str]]
    """The first cells of each column, as text."""
    span: Span
    """The header, or else the first row."""

    def name(self, position: int) -> str:
        return fold(self.names[position]).strip() if self.names else ""

    def label(self, position: int) -> str:
        """What a message calls a column."""
        return self.names[position] if self.names and self.names[position] else f"column {position}"

    def is_named(self, position: int, words: frozenset[str]) -> bool:
        """Whether the last word of the column's name is one of `words`."""
        return bool(self.names) and any(is_among(word, words) for word in words_of(self.label(position))[-1:])

    def values(self, position: int) -> Iterator[float | None]:
        return (parse_value(cell, self.request) for cell in self.columns[position])

    def holds_values(self, position: int) -> bool:
        """Truth values, or for a real predicate any numbers."""
        reach = math.inf if self.request.real else 0.5 + ROUNDING_ERROR
        return all(value is not None and not abs(value - 0.5) > reach for value in self.values(position))

    def holds_fractions(self, position: int) -> bool:
        """Values that no one would take for identifiers."""
        return self.holds_values(position) and any(value and value % 1 > 0 for value in self.values(position))

    def holds_bits(self, position: int) -> bool:
        """Only 0 and 1, which may be truth values or identifiers."""
        return set(self.columns[position]) <= {"0", "1"}

    def holds_integers(self, position: int) -> bool:
        return all(cell.isdecimal() for cell in self.columns[position])

    def counts_rows(self, position: int) -> bool:
        """Whether the column identifies the row: by its name, or by running 1, 2, 3 before two columns that link."""
        cells = list(self.columns[position])
        if self.names and _ROW_NUMBER_NAME.fullmatch(self.name(position)):
            return len(set(cells)) == len(cells)
        is_run = any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))
        if not self.names or self.label(position) in ("X", "n") or not is_run:
            return is_run
        following = [set(column) for column in self.columns[position + 1 : position + 3]]
        return len(following) == 2 and not following[0].isdisjoint(following[1]) and following[0].isdisjoint(cells)

    def columns_option(self, positions: Sequence[int]) -> str:
        return self.request.columns_option([self._spelling(position) for position in positions])

    def likely_columns(self, usable: Sequence[int], count: int | None = None) -> list[int]:
        """The arguments, or `count` of them, and then the value if a column holds one."""
        arguments = sorted(sorted(usable, key=self._unlikeliness)[: self.request.arity if count is None else count])
        others = [position for position in usable if position not in arguments and not self.counts_rows(position)]
        values = [position for position in others if any(self.columns[position]) and self._holds_signs(position)]
        return arguments + sorted(values, key=lambda position: not self.is_named(position, VALUE_WORDS))[:1]

    def advice(self, chosen: Sequence[int]) -> str:
        """A remedy that says what its choice of columns would read."""
        arity = self.request.arity
        atom = f"{self.request.predicate}({', '.join(map(self.label, chosen[:arity]))})"
        value = f"the values in {self.label(chosen[-1])}" if len(chosen) > arity else "every row true"
        return f"To read {atom}, with {value}, add {self.columns_option(chosen)}."

    def _holds_signs(self, position: int) -> bool:
        """Values, or -1 and 1."""
        return self.holds_values(position) or set(self.values(position)) <= {-1, 0, 1}

    def _unlikeliness(self, position: int) -> int:
        """A rank of the column as an argument, from 0 for a likely one."""
        cells = self.columns[position]
        is_measure = any((parse_number(cell) or 0) % 1 for cell in cells)
        if not all(cells) or is_measure or self.is_named(position, VALUE_WORDS | NOTE_WORDS):
            return 3
        if self.is_named(position, TIME_WORDS) or all(map(_DATE.fullmatch, cells)):
            return 2
        is_flag = len(cells) > 2 and set(self.values(position)) <= {0, 1}
        return 1 if is_flag or self.counts_rows(position) else 0

    def _spelling(self, position: int) -> str | int:
        """How the option `columns` names a column. It tries names first, and splits them at commas."""
        folded = [self.name(other) for other in range(len(self.columns))]
        if folded[position] and folded.count(folded[position]) == 1 and not re.search('[,"$`]', folded[position]):
            return self.label(position)
        return position - len(folded) if str(position) in folded else position
