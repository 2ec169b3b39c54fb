"""Each worker reads one stretch of every large file, and all agree on the codes of the constants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mostly.cluster.exchange import Exchange, Transport
from mostly.data import buffers
from mostly.data.cells import empty_rows
from mostly.data.stretches import stamp_of, stretch_of
from mostly.data.table import ROW_LABELS, Binding, Rows
from mostly.errors import Diagnostic, MostlyError, Span, collected_warnings, reissue
from mostly.grounding.constants import FIRST_WORD, Constants
from mostly.grounding.engine import Engine
from mostly.grounding.holders import PredicateRows
from mostly.program.arrays import Ints

LARGE = 100_000
"""From so many rows on, the user hears of a table that one worker holds whole."""

SHARED_STORAGE = "Keep the files on storage that all workers share, and do not change them during a run."

_ReadTable = Callable[[Binding], PredicateRows]
_NameAndArity = tuple[str, int]
"""A table's predicate, as the model spells it, and its arity."""


@dataclass
class _ReadOutcome:
    """Of reading a file, or bytes in its place."""

    table: PredicateRows | None = None
    error: MostlyError | None = None
    warnings: list[Diagnostic] = field(default_factory=list)


class _StretchReport(NamedTuple):
    """What the other workers hear of one's stretch."""

    stamp: list[tuple[int, int]]
    is_sound: bool = False
    """Whether it reads as it does inside the whole file."""
    lines: int = 0
    failed: bool = False


@dataclass(frozen=True)
class _Attempt:
    verdict: _StretchReport
    outcome: _ReadOutcome = field(default_factory=_ReadOutcome)
    head: Rows | None = None
    head_lines: int = 0


class StretchReader(Exchange):
    def __init__(self, post: Transport) -> None:
        super().__init__(post)
        self.notices: list[str] = []

    def read(
        self, inline: list[PredicateRows], bindings: Sequence[Binding], read: _ReadTable, engine: Engine
    ) -> list[PredicateRows]:
        """A table that cannot be cut is read by one worker."""
        attempts = engine.map(partial(self._try_stretch, read), bindings)
        verdicts = list(zip(*self.gather([attempt.verdict for attempt in attempts]), strict=True))
        for binding, found in zip(bindings, verdicts, strict=True):
            if any(each.stamp != found[0].stamp for each in found):
                message = f"the workers have not all read the same data: {binding.path} differs or is missing on some"
                raise MostlyError(message, remedy=SHARED_STORAGE)
        is_cut = list(map(_is_cut, verdicts))

        def finish(number: int) -> _ReadOutcome:
            if is_cut[number]:
                return self._own_part(attempts[number], sum(each.lines for each in verdicts[number][: self.rank]))
            return _outcome(read, bindings[number]) if number % self.count == self.rank else _ReadOutcome()

        outcomes = engine.map(finish, range(len(bindings)))
        reports = self.gather([(each.warnings, each.error, _shape(each.table), _size(each.table)) for each in outcomes])
        tables = [table if self.rank == 0 else _without_rows(table) for table in inline]
        for number, (binding, report) in enumerate(zip(bindings, zip(*reports, strict=True), strict=True)):
            warnings, errors, shapes, sizes = zip(*report, strict=True)
            reissue(warnings[0 if is_cut[number] else number % self.count])
            if error := next(filter(None, errors), None):
                raise MostlyError(error.message, error.span, error.remedy)
            predicate, arity = next(filter(None, shapes))
            tables.append(outcomes[number].table or PredicateRows(predicate, binding.role, empty_rows(arity)))
            if not is_cut[number] and sum(sizes) >= LARGE and self.count > 1:
                self.notices.append(_notice_of_whole(binding, sum(sizes)))
        self.hold(sum(table.rows.size for table in tables))
        return tables

    def encode(self, constants: Constants, columns: Sequence[pa.ChunkedArray], engine: Engine) -> list[Ints]:
        """Every worker gets all the words. One worker first drops the repeats among those of each hash."""
        own = Constants()
        codes = own.encode(engine, columns)
        if not any(self.gather(len(own.words))):
            return codes
        words = own.words["text"]
        query = f"SELECT (hash(text) % {self.count})::INTEGER AS peer FROM words"
        received = self.swap(
            [buffers.take(words, rows) for rows in self.deal(engine.fetch(query, words=own.words)["peer"])]
        )
        of_one_hash = Constants()
        of_one_hash.encode(engine, received)
        recoded = constants.encode(engine, [words, *self.gather(of_one_hash.words["text"])])[0]
        for number, column in enumerate(codes):
            if (is_word := column >= FIRST_WORD).any():
                codes[number] = np.where(is_word, recoded.take(column - FIRST_WORD, mode="clip"), column)
        return codes

    def _try_stretch(self, read: _ReadTable, binding: Binding) -> _Attempt:
        """A warning that the head alone does not draw may count rows or depend on others, so it needs the whole."""
        if binding.file is None or binding.parse is None:
            return _Attempt(_StretchReport([]))
        stamp = stamp_of(binding.file)
        stretch = stretch_of(binding.file, self.rank, self.count) if self.count > 1 else None
        if stretch is None:
            return _Attempt(_StretchReport(stamp))
        head, whole = (
            _outcome(read, replace(binding, read=partial(binding.parse, content)))
            for content in (stretch.head, stretch.content)
        )
        reading = head.table.rows.reading if head.table else None
        is_sound = stretch.ends_with_rows((reading and reading.separator) or "\t;,|")
        if whole.table:
            is_sound &= _size(head.table) > 0 and (whole.warnings, whole.table.rows.reading) == (head.warnings, reading)
            is_sound &= not (reading and ROW_LABELS in reading.selection.positions)
        verdict = _StretchReport(stamp, is_sound, stretch.lines, bool(whole.error))
        return _Attempt(verdict, whole, head.table.rows if head.table else None, stretch.head_lines)

    def _own_part(self, attempt: _Attempt, lines_before: int) -> _ReadOutcome:
        """Without the head's rows, and with the lines of the file."""
        outcome = attempt.outcome

        def moved(span: Span | None) -> Span | None:
            if span is None or span.line <= attempt.head_lines:
                return span
            return replace(span, source=replace(span.source, first_line=span.source.first_line + lines_before))

        if outcome.error:
            return replace(
                outcome, error=MostlyError(outcome.error.message, moved(outcome.error.span), outcome.error.remedy)
            )
        if self.rank == 0 or outcome.table is None or attempt.head is None:
            return outcome
        return replace(outcome, table=replace(outcome.table, rows=_after(outcome.table.rows, attempt.head, moved)))


def _outcome(read: _ReadTable, binding: Binding) -> _ReadOutcome:
    with collected_warnings() as warnings:
        try:
            return _ReadOutcome(table=read(binding), warnings=warnings)
        except MostlyError as error:
            return _ReadOutcome(error=error, warnings=warnings)


def _is_cut(verdicts: Sequence[_StretchReport]) -> bool:
    """The first error stands if all the stretches up to it are sound."""
    failed = [rank for rank, verdict in enumerate(verdicts) if verdict.failed]
    return all(verdict.is_sound for verdict in verdicts[: failed[0] + 1 if failed else None])


def _after(rows: Rows, head: Rows, moved: Callable[[Span | None], Span | None]) -> Rows:
    skipped = head.size
    locate = rows.locate
    own, of_head = rows.if_inferred, head.if_inferred
    return replace(
        rows,
        size=rows.size - skipped,
        arguments=tuple(column[skipped:] for column in rows.arguments),
        values=None if rows.values is None else rows.values[skipped:],
        blank=None if rows.blank is None else rows.blank[skipped:],
        locate=lambda row: moved(locate(skipped + row)),
        if_inferred=(lambda declared: _after(own(declared), of_head(declared), moved)) if own and of_head else None,
        reading=rows.reading and replace(rows.reading, assumed_headerless=False),
    )


def _without_rows(table: PredicateRows) -> PredicateRows:
    return replace(table, rows=empty_rows(len(table.rows.arguments)))


def _shape(table: PredicateRows | None) -> _NameAndArity | None:
    return (table.predicate, len(table.rows.arguments)) if table else None


def _size(table: PredicateRows | None) -> int:
    return table.rows.size if table else 0


def _notice_of_whole(binding: Binding, rows: int) -> str:
    if binding.file is None:
        return (
            f"The {rows:,} rows of {binding.predicate} are copied to every worker, since the client holds them."
            " Workers divide a table that is a CSV or Parquet file of its own."
        )
    return (
        f"One worker reads all {rows:,} rows of {binding.path}. Workers divide Parquet files, and UTF-8 text with one"
        " row a line, if they draw no warning and the rows' numbers are no argument."
    )
