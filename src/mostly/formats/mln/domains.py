"""The constants of each type, and the tables that depend on them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from mostly.data.buffers import distinct, number_column, text_column
from mostly.data.table import Rows
from mostly.errors import MostlyError
from mostly.formats.mln.built_ins import compute_rows
from mostly.formats.mln.evidence import EvidenceTable, MlnDatabase
from mostly.formats.mln.program import Declaration, MlnProgram
from mostly.language import syntax as s

_LABEL_LIMIT = 100_000_000


class TypeConstants:
    """Listed constants come first, in their order. The evidence is only searched for a type that is asked for."""

    def __init__(self, program: MlnProgram, databases: Sequence[MlnDatabase], queries: Iterable[s.Atom] = ()) -> None:
        self._program = program
        self._known = dict[str, list[str]]()
        self._tables = [table for database in databases for table in database.tables]
        self._listed: dict[str, list[tuple[str, ...] | range]] = {}
        for domains in (program.domains, *(database.domains for database in databases)):
            for name, parts in domains.items():
                self._listed.setdefault(name, []).extend(parts)
        for atom in queries:
            for term, name in zip(atom.arguments, self._types(atom.predicate), strict=True):
                self._listed.setdefault(name, []).extend([(term.text,)] if isinstance(term, s.Constant) else [])

    def __call__(self, name: str) -> list[str]:
        if name not in self._known:
            self._known[name] = found = list(map(str, self.listed(name)))
            columns = [
                column
                for table in self._tables
                for column, type_name in zip(table.rows.arguments, self._types(table.predicate), strict=True)
                if type_name == name
            ]
            if not found:  # A type that holds the values of one operation.
                operations = (each for each in self._program.predicates.values() if each.computes == name)
                columns += [compute_rows(each, self).arguments[0] for each in operations]
            self._known[name] = list(dict.fromkeys([*found, *(str(c) for each in columns for c in distinct(each)[0])]))
        return self._known[name]

    def listed(self, name: str) -> tuple[str, ...] | range:
        """The constants that the files name outside the atoms of evidence."""
        parts = self._listed.get(name, [])
        ranges = [part for part in parts if isinstance(part, range)]
        others = dict.fromkeys(text for part in parts if isinstance(part, tuple) for text in part)
        if len(set(ranges)) == 1 and all(_is_in(text, ranges[0]) for text in others):
            return ranges[0]
        return tuple(dict.fromkeys(str(each) for part in parts for each in part))

    def _types(self, predicate: str) -> tuple[str, ...]:
        return self._program.predicates[predicate.lower()].types


def _is_in(text: str, numbers: range) -> bool:
    digits = text.removeprefix("-")
    return digits.isdecimal() and len(digits) < 10 and str(int(text)) == text and int(text) in numbers


def labels(declared: Declaration, tables: Sequence[EvidenceTable], domain: TypeConstants, unlisted: float) -> Rows:
    """Every atom of a predicate, with the value `unlisted` for those that the tables do not list."""
    constants = [domain(name) for name in declared.types]
    shape = tuple(map(len, constants))
    if math.prod(shape) > _LABEL_LIMIT:
        message = f"{declared.name} has {math.prod(shape):,} atoms, which is too many to predict"
        raise MostlyError(message, declared.span, "Name the predicates to predict with --target.")
    values = np.full(math.prod(shape), unlisted)
    for table in tables:
        places = np.zeros(table.rows.size, np.int64)
        for column, texts in zip(table.rows.arguments, constants, strict=True):
            number = {text: index for index, text in enumerate(texts)}
            cells, positions = distinct(column)
            places = places * len(texts) + np.array([number[str(cell)] for cell in cells], np.int64)[positions]
        values[places] = 1.0 if table.rows.values is None else table.rows.values
    grid = np.indices(shape, np.int32).reshape(len(shape), len(values))
    columns = tuple(
        text_column(texts).take(number_column(places)) for texts, places in zip(constants, grid, strict=True)
    )
    return Rows(len(values), columns, values, lambda _: declared.span)
