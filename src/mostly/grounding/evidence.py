"""A model's facts and tables, coded, merged and checked against each other."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mostly.data.buffers import number_column, text_column
from mostly.data.cells import ROUNDING_ERROR
from mostly.data.table import Binding, Reading, Role, Rows, SourceColumn
from mostly.errors import MostlyError, Span, did_you_mean, warn
from mostly.grounding.constants import Constants
from mostly.grounding.engine import Engine
from mostly.grounding.holders import ALONE, Holders, PredicateRows
from mostly.grounding.relation import Relation, group_rows
from mostly.grounding.table_checks import warn_of_missing_values, warn_of_near_misses, warn_of_unseen_headers
from mostly.language.nodes import all_nodes
from mostly.language.printer import format_atom
from mostly.language.schema import Predicate, Schema
from mostly.language.sorts import Sorts
from mostly.language.syntax import Atom, Constant, Fact, Mean, Node, Number, Target
from mostly.language.views import base_of
from mostly.program.arrays import Ints

_SAMPLE_ROWS = 3


@dataclass(frozen=True)
class TableSummary:
    """What is remembered of a table after its rows are merged."""

    predicate: str
    role: Role
    source: str | None
    reading: Reading | None
    size: int
    targets: int
    sample: list[tuple[list[str], float]]
    """The arguments and the value of its first atoms."""
    origins: tuple[SourceColumn, ...]


@dataclass(frozen=True)
class Evidence:
    constants: Constants
    codes: dict[str, int]
    """The code of each constant that a rule or a target line names."""
    declared: dict[str, Ints]
    """The constants that each type's declaration lists."""
    relations: dict[str, Relation]
    truth: dict[str, Relation]
    """Labels, for the predicates that have some. They play no part in grounding."""
    open: frozenset[str]
    functions: dict[str, Callable[..., object]] = field(default_factory=dict)
    """The predicates that are computed. Their relations are empty."""
    tables: tuple[TableSummary, ...] = ()

    def name(self, predicate: str, relation: Relation, row: int) -> str:
        return format_atom(predicate, [self.constants.text(column[row]) for column in relation.arguments])

    def mean(self, predicate: str, span: Span | None) -> float:
        relation = self.relations[predicate]
        if relation.target.all():
            raise MostlyError(
                f"{predicate} has no observed values to take the mean of",
                span,
                f"Observe some {predicate} atoms, or use a constant in place of the mean.",
            )
        return float(relation.value[~relation.target].mean())

    def mean_as_number(self, node: Node) -> Node:
        """For `rewrite`."""
        return Number(self.mean(node.predicate, node.span)) if isinstance(node, Mean) else node


def gather(
    schema: Schema,
    sorts: Sorts,
    bindings: Sequence[Binding],
    workers: int,
    force_open: frozenset[str],
    holders: Holders = ALONE,
) -> Evidence:
    """Read every table. Target lines with variables are left to `targets.resolve_targets`."""
    require_known_predicates(schema, bindings)
    functions = {binding.predicate: binding.function for binding in bindings if binding.function}
    bindings = [binding for binding in bindings if not binding.function]
    named = list(schema.named_constants)
    constants = Constants()
    with Engine(workers) as engine:
        tables = holders.read(_inline_tables(schema), bindings, partial(_read, schema), engine)
        opened = set[str]().union(*holders.gather(_opened(schema, tables, force_open)))
        to_infer = opened | {table.predicate for table in tables if table.role == "truth"}
        tables = [_listed(schema, table, to_infer) for table in tables]
        columns = [text_column(named), *(_type_column(each.constants) for each in schema.types.values())]
        coded = iter(holders.encode(constants, columns + [c for table in tables for c in table.rows.arguments], engine))
    codes = dict(zip(named, next(coded).tolist(), strict=True))
    declared = {name: next(coded) for name in schema.types}
    stretches = holders.gather(list(map(_summary, bindings, tables[len(tables) - len(bindings) :])))
    summaries = tuple(map(_whole_summary, zip(*stretches, strict=True)))
    evidence = Evidence(constants, codes, declared, {}, {}, frozenset(), functions, summaries)

    tables = _with_codes(tables, coded)
    warn_of_missing_values(tables, to_infer, holders)
    warn_of_unseen_headers(tables, constants, holders)
    warn_of_near_misses(schema, sorts, constants, declared, tables, holders)
    parts = _by_predicate(tables)
    del tables, coded  # so that each table is freed once it is merged
    for name, predicate in schema.predicates.items():
        evidence.relations[name] = _merge(evidence, predicate, parts.pop((name, False), []), holders)
        if parts[name, True]:
            labels = _merge(evidence, predicate, parts.pop((name, True)), holders)
            evidence.truth[name] = labels.observed()

    opened.update(*holders.gather({name for name, relation in evidence.relations.items() if relation.target.any()}))
    with_rows = set[str]().union(*holders.gather({name for name, each in evidence.relations.items() if len(each)}))
    for name in schema.real_predicates & evidence.truth.keys():
        message = f"{name} is real, and only truth values can be labels"
        raise MostlyError(message, schema.predicates[name].span, "Remove its truth table, or the word real.")
    for name, predicate in schema.base_predicates.items():
        if name in functions and (name in opened or name in with_rows):
            message = f"{name} is computed by a function, so it can have no facts, tables or targets"
            raise MostlyError(message, predicate.span, "Give it either the function or the data.")
    expected = [name for name in schema.base_predicates if name not in opened and name not in functions]
    if empty := [name for name in expected if name not in with_rows]:
        in_use = _predicates_read(schema) | {binding.predicate for binding in bindings}
        for name in (name for name in empty if name in in_use):
            warn(f"{name} has no rows, so all of its atoms are 0", schema.predicates[name].span)
    return replace(evidence, open=frozenset(opened))


def _type_column(listed: tuple[str, ...] | range) -> pa.ChunkedArray:
    return number_column(np.arange(listed.start, listed.stop)) if isinstance(listed, range) else text_column(listed)


def _predicates_read(schema: Schema) -> set[str]:
    statements = (each for each in schema.theory.statements if not isinstance(each, Fact))
    return {base_of(node.predicate) for each in statements for node in all_nodes(each) if isinstance(node, Atom | Mean)}


def _opened(schema: Schema, tables: Sequence[PredicateRows], force_open: frozenset[str]) -> set[str]:
    """The predicates that are to be inferred by more than a missing value."""
    opened = {atom.predicate for target in schema.theory.select(Target) for atom in target.atoms}
    opened |= {predicate.name for predicate in map(schema.find, force_open) if predicate}
    for table in tables:
        values = table.rows.values if table.role == "observed" else None
        if table.role == "targets" or (values is not None and (np.isnan(values) & ~table.rows.blank_rows()).any()):
            opened.add(table.predicate)
    return opened


def _listed(schema: Schema, table: PredicateRows, to_infer: Collection[str]) -> PredicateRows:
    """An empty cell of a wide table or an entity table is a target of a predicate to infer, and else no atom."""
    if table.rows.if_inferred and table.predicate in to_infer:
        return replace(table, rows=table.rows.if_inferred(declared_categories(schema, table.predicate)))
    return table


def declared_categories(schema: Schema, predicate: str) -> list[str]:
    """The constants that the type of its last argument lists."""
    types = schema.predicates[predicate].types
    return list(map(str, schema.types[types[-1]].constants)) if types and types[-1] in schema.types else []


def _summary(binding: Binding, table: PredicateRows) -> TableSummary:
    rows = table.rows
    values = np.full(rows.size, np.nan) if table.role == "targets" else rows.truth_values()
    cells = [column[:_SAMPLE_ROWS].to_pylist() for column in rows.arguments]
    sample = [([str(each[row]) for each in cells], value) for row, value in enumerate(values[:_SAMPLE_ROWS].tolist())]
    source = rows.reading.source if rows.reading else binding.path
    targets = int(np.isnan(values).sum())
    return TableSummary(table.predicate, table.role, source, rows.reading, rows.size, targets, sample, rows.origins)


def _whole_summary(stretches: Sequence[TableSummary]) -> TableSummary:
    """Of a table that several holders have read."""
    read = [each for each in stretches if each.size or each.reading] or stretches[:1]
    if len(read) == 1:
        return read[0]
    origins = []
    for columns in zip(*(each.origins for each in read), strict=True):
        cells = {text: cell for column in columns for text, cell in (column.cells or {}).items()}
        is_integer = all(column.is_integer for column in columns)
        origins.append(replace(columns[0], is_integer=is_integer, cells=cells or columns[0].cells))
    size = sum(each.size for each in read)
    return replace(read[0], size=size, targets=sum(each.targets for each in read), origins=tuple(origins))


def read_relations(
    schema: Schema, bindings: Sequence[Binding], evidence: Evidence, engine: Engine
) -> dict[str, Relation]:
    """Further tables, in the codes of `evidence` and merged by predicate."""
    tables = [_listed(schema, _read(schema, binding), evidence.open) for binding in bindings]
    coded = evidence.constants.encode(engine, [column for table in tables for column in table.rows.arguments])
    parts = _by_predicate(_with_codes(tables, iter(coded)))
    return {name: _merge(evidence, schema.predicates[name], each) for (name, _), each in parts.items()}


def _with_codes(tables: Sequence[PredicateRows], coded: Iterator[Ints]) -> list[PredicateRows]:
    """`coded` gives the tables' columns in turn."""
    return [replace(table, arguments=tuple(next(coded) for _ in table.rows.arguments)) for table in tables]


def _by_predicate(tables: Sequence[PredicateRows]) -> dict[tuple[str, bool], list[PredicateRows]]:
    """By name, and by whether they are labels."""
    parts = defaultdict(list)
    for table in tables:
        parts[table.predicate, table.role == "truth"].append(table)
    return parts


def unknown_predicates(schema: Schema, bindings: Sequence[Binding]) -> list[Predicate]:
    """The predicates that have no declaration, fact, target or table."""
    known = {binding.predicate.lower() for binding in bindings}
    known |= {fact.atom.predicate.lower() for fact in schema.theory.select(Fact)}
    known |= {atom.predicate.lower() for target in schema.theory.select(Target) for atom in target.atoms}
    return [p for p in schema.base_predicates.values() if p.types is None and p.name.lower() not in known]


def require_known_predicates(schema: Schema, bindings: Sequence[Binding]) -> None:
    if unknown := unknown_predicates(schema, bindings):
        others = [other.name for other in schema.base_predicates.values() if other not in unknown]
        unknown.sort(key=lambda predicate: not did_you_mean(predicate.name, others))  # a misspelling comes first
        name = unknown[0].name
        raise MostlyError(
            f"unknown predicate {name}: it has no table, fact, target or declaration{did_you_mean(name, others)}",
            unknown[0].span,
            f"Check its spelling, or give it data: --data {name}=FILE, or {name}.csv in the data folder.",
        )


def _read(schema: Schema, binding: Binding) -> PredicateRows:
    predicate = schema.find(binding.predicate)
    if predicate is None:
        raise MostlyError(
            f"the model has no predicate {binding.predicate}{did_you_mean(binding.predicate, schema.predicates)}"
        )
    rows = binding.read(predicate.arity)
    is_crisp = schema.theory.logic == "boolean" and binding.role == "observed" and not predicate.real
    is_crisp &= predicate.name.lower() not in schema.weight_predicates
    if is_crisp and rows.values is not None:
        partial = np.flatnonzero((rows.values > ROUNDING_ERROR) & (rows.values < 1 - ROUNDING_ERROR))
        if len(partial):
            raise MostlyError(
                f"{predicate.name} has the value {rows.values[partial[0]]:.10g} in row {partial[0] + 1:,} of its data,"
                " but an atom of boolean logic is 0 or 1",
                rows.locate(int(partial[0])),
                "Round the values, mark uncertain atoms with ? to infer them, declare the predicate real,"
                " or choose `logic soft` or `logic fuzzy`.",
            )
        rows = replace(rows, values=rows.values.round())
    return PredicateRows(predicate.name, binding.role, rows)


def with_schema(schema: Schema, evidence: Evidence, engine: Engine) -> Evidence:
    """The same rows for a model with other rules: codes for the constants that it names, and new predicates empty."""
    named = [text for text in schema.named_constants if text not in evidence.codes]
    codes = dict(zip(named, evidence.constants.encode(engine, [text_column(named)])[0].tolist(), strict=True))
    new = {name: Relation.join([], p.arity) for name, p in schema.predicates.items() if name not in evidence.relations}
    declared = dict.fromkeys(schema.types, np.zeros(0, np.int32)) | evidence.declared
    return replace(evidence, codes=evidence.codes | codes, declared=declared, relations=evidence.relations | new)


def _inline_tables(schema: Schema) -> list[PredicateRows]:
    """The facts, and the targets that are written out in full."""
    found: dict[tuple[str, Role], list[tuple[Atom, float]]] = defaultdict(list)
    for fact in schema.theory.select(Fact):
        found[fact.atom.predicate, "observed"].append((fact.atom, fact.value))
    for target in schema.theory.select(Target):
        for atom in target.atoms:
            if is_written_out(target, atom):
                found[atom.predicate, "targets"].append((atom, np.nan))
    return [PredicateRows(name, role, inline_rows(entries)) for (name, role), entries in found.items()]


def is_written_out(target: Target, atom: Atom) -> bool:
    return target.condition is None and all(isinstance(term, Constant) for term in atom.arguments)


def inline_rows(entries: list[tuple[Atom, float]]) -> Rows:
    texts = [[term.text for term in atom.arguments if isinstance(term, Constant)] for atom, _ in entries]
    columns = tuple(text_column(column) for column in zip(*texts, strict=True))
    return Rows(len(entries), columns, np.array([value for _, value in entries]), lambda row: entries[row][0].span)


def _as_relation(table: PredicateRows) -> Relation:
    value = table.rows.values
    if value is None:
        value = np.full(table.rows.size, np.nan if table.role == "targets" else 1.0)
    return Relation(table.arguments, value, np.isnan(value) | (table.role == "targets"))


class _Disagreement(NamedTuple):
    """Two rows of one atom that disagree."""

    row: int
    earlier: int
    atom: str
    values: tuple[float, float] | None
    """None if one of the two is a target."""


def _merge(evidence: Evidence, predicate: Predicate, parts: list[PredicateRows], holders: Holders = ALONE) -> Relation:
    """One row an atom. Rows may repeat, but not disagree."""
    sizes = [table.rows.size for table in parts]
    whole, places = holders.tables_by_atom(Relation.join(list(map(_as_relation, parts)), predicate.arity), sizes)
    first, group = group_rows(whole.arguments, len(whole))
    conflict = None
    if len(first) < len(whole):
        earlier = first[group]
        clash = (whole.target != whole.target[earlier]) | (~whole.target & (whole.value != whole.value[earlier]))
        if clash.any():
            row = int(clash.argmax())
            other = int(earlier[row])
            values = None if whole.target[row] != whole.target[other] else (whole.value[row], whole.value[other])
            conflict = _Disagreement(
                int(places[row]), int(places[other]), evidence.name(predicate.name, whole, row), values
            )
    if conflicts := list(filter(None, holders.gather(conflict))):
        raise _refusal(min(conflicts), parts, holders)
    return whole.take(first)


def _refusal(conflict: _Disagreement, parts: list[PredicateRows], holders: Holders) -> MostlyError:
    here = _locate(parts, conflict.row, holders)
    there = _locate(parts, conflict.earlier, holders)
    elsewhere = f"at {there.place}" if there else "elsewhere"
    if conflict.values is None:
        return MostlyError(
            f"{conflict.atom} is both observed and a target (see also {elsewhere.removeprefix('at ')})",
            here,
            "Remove it from the observations to infer it, or from the targets to keep its value.",
        )
    return MostlyError(
        f"{conflict.atom} is {conflict.values[0]:.10g} here but {conflict.values[1]:.10g} {elsewhere}",
        here,
        "These duplicate rows conflict: keep one of them.",
    )


def _locate(parts: list[PredicateRows], row: int, holders: Holders) -> Span | None:
    """`row` counts through the whole tables, laid end to end."""
    sizes = np.array(holders.gather([table.rows.size for table in parts])).T.ravel()
    stretch = int(np.searchsorted(np.cumsum(sizes), row, side="right"))
    table, rank = divmod(stretch, holders.count)
    span = parts[table].rows.locate(row - int(sizes[:stretch].sum())) if rank == holders.rank else None
    return holders.gather(span)[rank]
