"""Doubts about a table that show only beside the model and the other tables."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from mostly import progress
from mostly.data.headers import could_name_columns
from mostly.errors import Span, counted, warn
from mostly.grounding.constants import FIRST_WORD, Constants, code_of_number
from mostly.grounding.holders import Holders, PredicateRows
from mostly.language.schema import Schema
from mostly.language.sorts import Sorts, formulas_in, infer_sorts
from mostly.language.syntax import ANY_TYPE, Constant, atoms_in
from mostly.program.arrays import Ints

_SHOWN = 5
_ENOUGH_CELLS = 4  # Fewer cells than this show no pattern that a first row could be said to break.
_UNSEEN = dict.fromkeys(map(ord, " \t\r\n\u200b\u200c\u200d\u2060\ufeff\u00ad"))
_QUOTES = re.compile("(?<![^\0])[\"'\u201c\u201e\u2018]|[\"'\u201d\u201c\u2019](?![^\0])")
_ODD_NUMBER = re.compile(
    r"(?<![^\0])(?!-?[1-9]\d*(?![^\0]))[+-]?(?:\d{1,3}(?:,\d{3})+|\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?(?![^\0])", re.ASCII
)

_Doubt = tuple[str, Span | None, str]
"""A warning's message, place and remedy."""


def warn_of_missing_values(tables: Sequence[PredicateRows], to_infer: Collection[str], holders: Holders) -> None:
    """A missing value marks a target. That surprises where nothing else says that the predicate is inferred."""
    counts = np.array(holders.gather([_count_blanks(table) for table in tables]), np.int64)
    for number, table in enumerate(tables):
        blanks, size = counts[:, number].sum(axis=0).tolist()
        if blanks:
            first = int(np.argmax(counts[:, number, 0] > 0))
            doubt = _doubt_blanks(table, blanks, size, to_infer) if first == holders.rank else None
            if doubt := holders.gather(doubt)[first]:
                warn(*doubt)


def _count_blanks(table: PredicateRows) -> tuple[int, int]:
    return 0 if table.rows.blank is None else int(table.rows.blank.sum()), table.rows.size


def _doubt_blanks(table: PredicateRows, blanks: int, size: int, to_infer: Collection[str]) -> _Doubt | None:
    request = table.rows.request
    reading = table.rows.reading
    if table.role != "observed" or request is None or reading is None:
        return None
    ends_in_separator = reading.separator is not None and reading.names is None and blanks == size
    if table.predicate in to_infer and not ends_in_separator:
        return None
    if blanks == size:
        message = f"the rows end in an empty value, which marks each as a target of {table.predicate}"
        other = f"If the rows are true, add {request.missing_option(1)}."
    else:
        message = f"{table.predicate} is inferred where its value is missing ({counted(blanks, 'row')}),"
        message += " though no target line names it"
        other = f"To read missing values as 0, add {request.missing_option(0)}."
    span = table.rows.locate(int(table.rows.blank_rows().argmax()))
    return message, span, f"Confirm it with {request.missing_option('?')}. {other}"


def warn_of_unseen_headers(tables: Sequence[PredicateRows], constants: Constants, holders: Holders) -> None:
    """A first row of words that occur nowhere else may be a header. It probably is if the other rows' words all do."""
    found = holders.gather([number for number, table in enumerate(tables) if _may_start_with_header(table)])
    suspects = sorted((number, rank) for rank, numbers in enumerate(found) for number in numbers)
    if not suspects:
        return
    words = [column[column >= FIRST_WORD] - FIRST_WORD for table in tables for column in table.arguments]
    times = np.bincount(np.concatenate(words), minlength=len(constants.words)).clip(max=2).astype(np.uint8)
    recurs = sum(holders.gather(times), np.zeros(len(times), np.int32)) > 1
    for number, first in suspects:
        table = tables[number]
        below = np.concatenate([column[int(first == holders.rank) :] for column in table.arguments])
        words_below = below[below >= FIRST_WORD] - FIRST_WORD
        cells, worded, recurring = np.sum(holders.gather((len(below), len(words_below), recurs[words_below].sum())), 0)
        doubt = None
        request = table.rows.request
        if first == holders.rank and request and not any(recurs[column[0] - FIRST_WORD] for column in table.arguments):
            if worded == cells >= _ENOUGH_CELLS and recurring >= 0.95 * cells:
                message = "taking this row for data, though unlike the others it has no constant that occurs elsewhere"
                doubt = message, table.rows.locate(0), request.settle("header", assumed=False)
            elif could_name_columns(row := _first_row(table)):
                option = request.option("header", "yes", True)
                progress.notice(f"note: taking the row {', '.join(row)} for data; if it is a header, add {option}")
        if doubt := holders.gather(doubt)[first]:
            warn(*doubt)


def _may_start_with_header(table: PredicateRows) -> bool:
    rows = table.rows
    if not (rows.reading and rows.reading.assumed_headerless and rows.values is None):
        return False
    return rows.size > 1 and not any(re.search(r"\d", cell) for cell in _first_row(table))


def _first_row(table: PredicateRows) -> list[str]:
    return [str(column[0].as_py()) for column in table.rows.arguments]


@dataclass(frozen=True)
class _Occurrence:
    """A constant in one column of a table, in a type's declaration, or in the rules."""

    column: tuple[object, ...]
    where: str
    span: Span | None = None
    row: tuple[int, int, int] | None = None
    """The first in a table: its holder's rank, the table's number, and the row in that holder's stretch."""


def warn_of_near_misses(
    schema: Schema,
    sorts: Sorts,
    constants: Constants,
    declared: dict[str, Ints],
    tables: Sequence[PredicateRows],
    holders: Holders,
) -> None:
    """Constants of one type that differ only in spelling, and so fail to join.

    Two that stand together in a type's declaration, or in two columns, are taken to be meant as different.
    """
    groups = holders.gather([] if holders.rank else _spelled_alike(constants.words["text"].to_pylist()))[0]
    if not groups:
        return
    if ANY_TYPE in sorts.of_place.values():  # That two arguments take any constant does not mean that they are joined.
        untyped = {
            name: replace(each, types=None)
            for name, each in schema.predicates.items()
            if ANY_TYPE in (each.types or ())
        }
        sorts = infer_sorts(replace(schema, predicates=schema.predicates | untyped))
    codes = np.array([code for group in groups for code in group], np.int32)
    found: dict[int, dict[str, list[_Occurrence]]] = defaultdict(lambda: defaultdict(list))
    in_tables = itertools.chain(*holders.gather(list(_in_tables(sorts, tables, codes, holders.rank))))
    in_order = sorted(in_tables, key=lambda each: each[2].column)
    for code, sort, occurrence in [*in_order, *_in_model(schema, sorts, constants, declared, codes)]:
        earlier = found[code][sort]
        if not (occurrence.row and earlier and earlier[-1].column == occurrence.column):
            earlier.append(occurrence)
    misses = []
    for one, other in (pair for group in groups for pair in itertools.combinations(group[:_SHOWN], 2)):
        for sort in sorted(found[one].keys() & found[other].keys()):
            ours, theirs = ({each.column: each for each in found[code][sort]} for code in (one, other))
            shared = ours.keys() & theirs.keys()
            if ours.keys() != theirs.keys() and len(shared) < 2 and ("type",) not in shared:
                here, there = (each[min(each, key=shared.__contains__)] for each in (ours, theirs))
                pair = f"{constants.text(one)!r} in {here.where} and {constants.text(other)!r} in {there.where}"
                misses.append((here, pair))
                break
    if misses:
        first = misses[0][0]
        pairs = "; ".join(pair for _, pair in misses[:_SHOWN])
        more = f"; and {len(misses) - _SHOWN:,} more" if len(misses) > _SHOWN else ""
        span = first.span
        if first.row:
            rank, number, row = first.row
            span = holders.gather(tables[number].rows.locate(row) if rank == holders.rank else None)[rank]
        warn(
            f"constants that differ only in case, spacing, quotes or number spelling do not join: {pairs}{more}",
            span,
            "Spell each constant the same way everywhere. If they are meant to differ, list both in a `type` line.",
        )


def _spelled_alike(words: list[str]) -> list[list[int]]:
    """The groups of codes whose texts have one normal form. All words are normalised at once, as one string."""
    joined = "\0".join(words)
    normal = _QUOTES.sub("", unicodedata.normalize("NFKC", joined).casefold().translate(_UNSEEN))
    normal = _ODD_NUMBER.sub(lambda match: f"{Decimal(match[0].replace(',', '')).normalize() + 0:f}", normal)
    forms = normal.split("\0")
    if normal == joined or len(forms) != len(words):
        return []
    if len(set(forms)) == len(forms) and not any(map(str.isdecimal, forms)):
        return []
    groups = defaultdict(list)
    for place, form in enumerate(forms):
        groups[form].append(FIRST_WORD + place)
    for form, group in groups.items():
        if form.isdecimal() and (number := code_of_number(form)) >= 0:
            group.append(number)
    return [group for group in groups.values() if len(group) > 1]


def _in_tables(
    sorts: Sorts, tables: Sequence[PredicateRows], codes: Ints, rank: int
) -> Iterator[tuple[int, str, _Occurrence]]:
    """Where each of `codes` occurs, and the type of that place."""
    for number, table in enumerate(tables):
        where = table.predicate if table.role == "observed" else f"{table.predicate}.{table.role}"
        for position, column in enumerate(table.arguments):
            rows = np.flatnonzero(np.isin(column, codes))
            present, first = np.unique(column[rows], return_index=True)
            for code, row in zip(present.tolist(), rows[first].tolist(), strict=True):
                occurrence = _Occurrence((number, position), where, row=(rank, number, row))
                yield code, sorts.of_place[table.predicate, position], occurrence


def _in_model(
    schema: Schema, sorts: Sorts, constants: Constants, declared: dict[str, Ints], codes: Ints
) -> Iterator[tuple[int, str, _Occurrence]]:
    for sort, members in declared.items():
        for code in np.intersect1d(members, codes).tolist():
            yield code, sort, _Occurrence(("type",), f"the type {sort}", span=schema.types[sort].span)
    by_text = {constants.text(code): code for code in codes.tolist()}
    for atom in (atom for formula in formulas_in(schema.theory) for atom in atoms_in(formula)):
        for position, term in enumerate(atom.arguments):
            if isinstance(term, Constant) and term.text in by_text:
                occurrence = _Occurrence(("model",), "the model", span=term.span)
                yield by_text[term.text], sorts.of_place[atom.predicate, position], occurrence
