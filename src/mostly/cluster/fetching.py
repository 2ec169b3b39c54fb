"""From one range of each predicate's atoms on every worker to the rows that each worker needs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from mostly.cluster.exchange import Exchange, distinct
from mostly.cluster.needs import OWN, ConstantSet, Needs, RowRequest
from mostly.errors import Span
from mostly.grounding.database import Database, Domains
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence
from mostly.grounding.guards import Among
from mostly.grounding.relation import Relation
from mostly.grounding.targets import TargetLine
from mostly.language.nodes import all_nodes
from mostly.language.schema import Schema
from mostly.language.sorts import Sorts
from mostly.language.syntax import Mean, atoms_in, free_variables
from mostly.language.views import view_of
from mostly.program.arrays import Ints, Mask

_Bits = NDArray[np.uint8]
_LimitBits = list[tuple[int, _Bits | int]]
"""Those of a request, with a bit for each of all constants in place of a source."""


@dataclass(frozen=True)
class PartialEvidence(Evidence):
    """Some of the rows. The types list their constants in all rows, and the means are over all rows."""

    means: dict[str, float] = field(default_factory=dict)
    every_code: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    """Sorted. A constant's *place* is where it stands in here."""

    def mean(self, predicate: str, span: Span | None) -> float:
        return self.means[predicate] if predicate in self.means else super().mean(predicate, span)

    def places(self, codes: Ints) -> Ints:
        """Codes mostly run without gaps up from the first or down from the last, which spares the search."""
        every = self.every_code
        if not len(codes):
            return codes
        last = np.int32(len(every) - 1)
        places = np.minimum(codes - every[0], last)
        wrong = np.flatnonzero(every[places] != codes)
        places[wrong] = np.maximum(codes[wrong] - every[-1] + last, 0)
        wrong = wrong[every[places[wrong]] != codes[wrong]]
        places[wrong] = np.searchsorted(every, codes[wrong])
        return places


def surveyed(schema: Schema, sorts: Sorts, evidence: Evidence, exchange: Exchange) -> PartialEvidence:
    """`evidence`, which holds one range of each predicate's atoms, with what grounding asks of all the ranges."""
    seen = {sort: [np.zeros(0, np.int32)] for sort in sorts.of_place.values()}
    for (name, position), sort in sorts.of_place.items():
        seen[sort].append(distinct(evidence.relations[name].arguments[position]))
    declared = dict(evidence.declared)
    united = exchange.unions([distinct(np.concatenate(parts)) for parts in seen.values()])
    for sort, codes in zip(seen, united, strict=True):
        declared[sort] = distinct(np.append(declared[sort], codes)) if sort in declared else codes
    every_code = distinct(np.concatenate([np.array(list(evidence.codes.values()), np.int32), *declared.values()]))

    nodes = (node for statement in schema.theory.statements for node in all_nodes(statement))
    means = {}
    for name in sorted({node.predicate for node in nodes if isinstance(node, Mean)}):
        observed = evidence.relations[name].value[~evidence.relations[name].target]
        total, count = np.sum(exchange.gather((observed.sum(), len(observed))), axis=0)
        if count:
            means[name] = float(total / count)
    partial = PartialEvidence(**vars(evidence))
    return replace(partial, relations=dict(evidence.relations), declared=declared, means=means, every_code=every_code)


def fetch(
    evidence: PartialEvidence, needs: Needs, own: Mask, exchange: Exchange
) -> Iterator[tuple[str, Relation, Ints]]:
    """For each predicate, the rows that are needed here, sorted, and their targets' numbers among the predicate's.

    `own` marks the share's constants. A predicate's rows in `evidence` are not read again once it has been given.
    """
    requests = list(needs.requests)
    bits = {OWN: np.packbits(own)}

    def spelled_out(request: RowRequest) -> _LimitBits:
        return [(at, bits[limit] if isinstance(limit, ConstantSet) else limit) for at, limit in request.limits]

    steps: dict[tuple[int, str], list[ConstantSet]] = {}
    for source in sorted(
        {limit for each in requests for _, limit in each.limits if isinstance(limit, ConstantSet)} - {OWN}
    ):
        steps.setdefault((source.depth, requests[source.request].predicate), []).append(source)
    for step in sorted(set[tuple[int, str]]().union(*exchange.gather(set(steps)))):
        sources = steps.get(step, [])
        places, select = _selector(evidence, evidence.relations[step[1]])
        questions = exchange.gather([(spelled_out(requests[each.request]), each.position) for each in sources])
        replies = exchange.swap([[distinct(places[at][select(limits)]) for limits, at in each] for each in questions])
        for source, parts in zip(sources, zip(*replies, strict=True), strict=True):
            marked = np.zeros(len(own), bool)
            marked[np.concatenate(parts)] = True
            bits[source] = np.packbits(marked)

    by_predicate: dict[str, list[RowRequest]] = {}
    for request in requests:
        by_predicate.setdefault(request.predicate, []).append(request)
    targets = exchange.gather({name: int(each.target.sum()) for name, each in evidence.relations.items()})
    for name in list(evidence.relations):
        asked = exchange.gather(list(map(spelled_out, by_predicate.get(name, ()))))
        first_number = sum(each[name] for each in targets[: exchange.rank])
        yield name, *_swap_rows(evidence, name, asked, first_number, exchange)


def _swap_rows(
    evidence: PartialEvidence, name: str, asked: Sequence[list[_LimitBits]], first_number: int, exchange: Exchange
) -> tuple[Relation, Ints]:
    relation = evidence.relations[name]
    select = _selector(evidence, relation)[1]
    numbers = np.cumsum(relation.target, dtype=np.int32) + np.int32(first_number - 1)
    parts = []
    for requests in asked:
        chosen = np.zeros(len(relation), bool)
        for limits in requests:
            chosen |= select(limits)
        parts.append((relation.take(chosen), numbers[chosen & relation.target]))
    rows, found = zip(*exchange.swap(parts), strict=True)
    if not view_of(name):
        exchange.hold(sum(map(len, rows)) - len(rows[exchange.rank]))
    return Relation.join(rows, len(relation.arguments)), np.concatenate(found)


def _selector(evidence: PartialEvidence, relation: Relation) -> tuple[list[Ints], Callable[[_LimitBits], Mask]]:
    """The places of the relation's constants, and a function that marks the rows within some limits."""
    places = list(map(evidence.places, relation.arguments))

    def select(limits: _LimitBits) -> Mask:
        chosen = np.ones(len(relation), bool)
        for at, limit in limits:
            chosen &= (
                relation.arguments[at] == limit
                if isinstance(limit, int)
                else np.unpackbits(limit).view(bool)[places[at]]
            )
        return chosen

    return places, select


def divide_target_lines(
    exchange: Exchange, schema: Schema, sorts: Sorts, evidence: Evidence, lines: Sequence[TargetLine], engine: Engine
) -> tuple[Evidence, Sequence[Among | None]]:
    """A `targets.Divide`. Each worker takes one range of the constants for the variable that has most of them."""
    partial = surveyed(schema, sorts, evidence, exchange)
    domains = Domains(schema, sorts, partial)
    own = np.arange(len(partial.every_code)) * exchange.count // max(len(partial.every_code), 1) == exchange.rank
    codes = partial.every_code[own]
    needs = Needs(Database(engine, schema, sorts, partial))
    parts: list[Among | None] = []
    for atom, condition in lines:
        types = sorts.of_variables([atom, *(atoms_in(condition) if condition else ())])
        variables = free_variables(atom) or (free_variables(condition) if condition else ())
        sizes: Mapping[str, int] = {name: len(domains.shared_by(types[name])) for name in variables if name in types}
        deciding = max(sizes, key=sizes.__getitem__, default=None)
        parts.append(Among((deciding,), (codes,), len(codes)) if deciding else None)
        if condition:
            needs.add_target_line(atom, condition, {deciding: OWN} if deciding else {})
    before = exchange.rows
    relations = {name: rows for name, rows, _ in fetch(partial, needs, own, exchange)}
    exchange.rows = before
    return replace(partial, relations=relations), parts
