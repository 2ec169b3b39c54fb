"""One worker's part of the evidence and of the groundings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from mostly.cluster.exchange import Exchange
from mostly.cluster.fetching import PartialEvidence, fetch, surveyed
from mostly.cluster.labels import ranges_of
from mostly.cluster.needs import OWN, Needs, RowRequest
from mostly.cluster.partition import AtomPartition, partition
from mostly.cluster.reading import LARGE
from mostly.errors import Span
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.grounder import Grounding, formula_to_ground
from mostly.grounding.guards import Among, all_of
from mostly.grounding.instance import Instance
from mostly.grounding.joiner import Joiner
from mostly.grounding.relation import Relation
from mostly.grounding.rows import Match, RuleOptions
from mostly.grounding.selection import Selection
from mostly.language.syntax import Arithmetic, Rule
from mostly.language.views import view_of
from mostly.program.arrays import Ints

_NEARLY_ALL = 0.9
_PRECEDENCE = (Match.NONE, Match.OBSERVED, Match.ZEROS, Match.SOME)


@dataclass(frozen=True)
class Division:
    instance: Instance
    """With the rows that this share's groundings can read, and those that it owns."""
    within: dict[int, list[Among]]
    """Its groundings of each rule."""
    numbers: Ints
    """(targets here,) The number of each among all atoms."""
    owner: Ints
    """(targets here,)"""
    owned: dict[str, Relation]
    """Its own rows of the open predicates, observed or not."""
    targets: dict[str, int]
    rows: int
    """These two count over all shares."""
    notices: list[str]
    """Of the large tables that a share holds nearly whole."""


def divide(instance: Instance, rules: Sequence[Rule], exchange: Exchange) -> Division:
    """Each worker gives one range of each predicate's atoms. Those rows are taken out of `instance` as they leave."""
    evidence = surveyed(instance.schema, instance.sorts, instance.evidence, exchange)
    instance.evidence.relations.clear()
    relations = evidence.relations
    counts = np.sum(exchange.gather([(len(each), each.target.sum()) for each in relations.values()]), 0).reshape(-1, 2)
    sizes, targets = (dict(zip(relations, column, strict=True)) for column in counts.T.astype(int).tolist())
    exchange.rows = _rows_in(relations)
    parts = partition(evidence, rules, exchange)
    inferred = [name for name in relations if name in evidence.open or targets[name]]
    with exchange.failing_together():
        needs = _needs_of(replace(instance, evidence=evidence), rules, inferred, parts, exchange.rank)
    first_atom = dict(zip(targets, accumulate(targets.values(), initial=0), strict=False))
    numbers = [np.zeros(0, np.int32)]
    for name, rows, found in fetch(evidence, needs, parts.share == exchange.rank, exchange):
        relations[name] = rows
        numbers.append(found + np.int32(first_atom[name]))
        exchange.rows = _rows_in(relations)
    owners = {name: parts.owners(evidence, name) for name in inferred}
    return Division(
        instance=replace(instance, evidence=evidence),
        within=parts.within(evidence, rules, exchange.rank),
        numbers=np.concatenate(numbers),
        owner=np.concatenate([np.zeros(0, np.int32), *(owners[name][relations[name].target] for name in inferred)]),
        owned={name: relations[name].take(owners[name] == exchange.rank) for name in inferred},
        targets=targets,
        rows=sum(size for name, size in sizes.items() if not view_of(name)),
        notices=_notices(evidence, sizes, needs.whole, exchange),
    )


def one_range_of(instance: Instance, exchange: Exchange) -> Instance:
    """What a worker that has all the rows gives to `divide`."""
    ranges = {}
    for name, relation in instance.evidence.relations.items():
        ranges[name] = relation.take(np.arange(*ranges_of(len(relation), exchange.count)[exchange.rank :][:2]))
    return replace(instance, evidence=replace(instance.evidence, relations=ranges))


def _rows_in(relations: dict[str, Relation]) -> int:
    return sum(len(relation) for name, relation in relations.items() if not view_of(name))


def _needs_of(
    instance: Instance, rules: Sequence[Rule], inferred: Sequence[str], parts: AtomPartition, rank: int
) -> Needs:
    with Engine(1) as engine:
        needs = Needs(Database(engine, instance.schema, instance.sorts, instance.evidence))
        for name in inferred:
            has_arguments = bool(instance.evidence.relations[name].arguments)
            needs.add(RowRequest(name, ((parts.anchors.get(name, 0), OWN),) if has_arguments else ()))
        for rule in rules:
            if variable := parts.deciding_variable(rule):
                needs.add_rule(rule, {variable: OWN})
            elif rank == 0:
                needs.add_rule(rule, {})
    return needs


def _notices(
    evidence: PartialEvidence, sizes: dict[str, int], whole: dict[str, Span | None], exchange: Exchange
) -> list[str]:
    large = [name for name, size in sizes.items() if size >= LARGE and exchange.count > 1]
    found = exchange.gather({name: (len(evidence.relations[name]), whole.get(name)) for name in large})
    notices = []
    for name in large:
        spans = [span for rows, span in (each[name] for each in found) if rows >= _NEARLY_ALL * sizes[name]]
        if spans:
            who = "Every worker holds" if len(spans) == exchange.count else f"{len(spans)} of the workers must hold"
            span = next(filter(None, spans), None)
            reason = f"the rule at {span.place} reads" if span else "a share's ground rules read nearly"
            notices.append(f"{who} {name} whole, with {sizes[name]:,} rows, since {reason} all of it.")
    return notices


def whole_matches(grounding: Grounding, within: dict[int, list[Among]], exchange: Exchange) -> tuple[Match, ...]:
    """How far the data matches each rule, over all shares. The reason is sought only where it finds nothing."""
    instance = grounding.instance
    matches = list(map(max, zip(*exchange.gather(grounding.matches), strict=True)))
    with Engine(1) as engine:
        database = Database(engine, instance.schema, instance.sorts, instance.evidence)
        for number, rule in enumerate(grounding.rules):
            formula = formula_to_ground(rule)
            if matches[number] != Match.SOME and not isinstance(formula, Arithmetic) and within[number][0].size:
                options = RuleOptions(rule, conventions=instance.conventions)
                selection = Selection(formula, Joiner(database, formula, rule.span), options)
                selection.guard = all_of([selection.guard, (tuple(within[number]),)])
                matches[number] = Match(selection.matches(np.zeros(1, bool))[0])
    return tuple(max(each, key=_PRECEDENCE.index) for each in zip(*exchange.gather(matches), strict=True))
