"""The best answers to queries, and the ranks of true ones."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mostly import progress
from mostly.discovery.features import WeightedRule
from mostly.discovery.triples.knowledge import HEAD, RELATION, TAIL, KnowledgeGraph, other_end
from mostly.discovery.triples.scoring import QueryScorer
from mostly.grounding.relation import Relation
from mostly.program.arrays import Floats, Ints, Offsets
from mostly.runtime.stopping import check_time

RulesByRelation = Mapping[int, Sequence[WeightedRule]]

_TIE = 1e-9  # scores are sums in different orders


def best_answers(
    knowledge: KnowledgeGraph, rules: RulesByRelation, relations: Ints, ends: Ints, sources: Ints, top: int
) -> list[tuple[Ints, Floats]]:
    """For each query, up to `top` nodes with their log-odds, best first, without the known answers.

    An entity is a candidate when the body of one of the relation's rules holds for it.
    """
    found: dict[int, tuple[Ints, Floats]] = {}
    for scorer, relation, end, queries in _scorers(knowledge, rules, relations, ends):
        alone = scorer.best_alone[scorer.alone[scorer.best_alone] != 0]
        reached = scorer.reached(sources[queries])
        for query, given, (nodes, scores) in zip(queries, scorer.given(sources[queries]), reached, strict=True):
            known = knowledge.answers(relation, end, sources[query])
            others = np.setdiff1d(alone[: top + len(nodes) + len(known)], nodes)
            nodes = np.concatenate([nodes, others])
            scores = np.concatenate([scores, scorer.alone[others]])
            order = np.lexsort((nodes, -scores.round(9)))
            best = order[~np.isin(nodes[order], known)][:top]
            found[query] = nodes[best], scores[best] + given
    return [found[query] for query in range(len(sources))]


def rivals_of(
    knowledge: KnowledgeGraph, rules: RulesByRelation, test: Relation, known: KnowledgeGraph
) -> tuple[Offsets, Offsets]:
    """How many entities score above the answer, and how many the same: for each tail, then for each head.

    `known` has the same entities and relations. Its triples, among them those of `test`, are no rivals.
    """
    relations = np.tile(test.arguments[RELATION], 2)
    ends = np.repeat([HEAD, TAIL], len(test))
    sources, answers = (
        knowledge.nodes(np.concatenate([test.arguments[end], test.arguments[other_end(end)]])) for end in (HEAD, TAIL)
    )
    above, level = np.zeros((2, len(sources)), np.int64)
    for scorer, relation, end, queries in _scorers(knowledge, rules, relations, ends):
        ordered = np.sort(scorer.alone)
        for query, (nodes, scores) in zip(queries, scorer.reached(sources[queries]), strict=True):
            true = known.answers(relation, end, sources[query])
            own = scores[nodes == answers[query]]
            score = own[0] if len(own) else scorer.alone[answers[query]]
            rivals = scores[~np.isin(nodes, true)]
            replaced = scorer.alone[np.union1d(nodes, true)]
            beyond = [
                len(ordered) - np.searchsorted(ordered, bar, "right") - (replaced > bar).sum() + (rivals > bar).sum()
                for bar in (score + _TIE, score - _TIE)
            ]
            above[query] = beyond[0]
            level[query] = beyond[1] - beyond[0]
    return above, level


def _scorers(
    knowledge: KnowledgeGraph, rules: RulesByRelation, relations: Ints, ends: Ints
) -> Iterator[tuple[QueryScorer, int, int, Offsets]]:
    done = 0
    with progress.task("Ranking") as update:
        for relation, end in sorted(set(zip(relations.tolist(), ends.tolist(), strict=True))):
            check_time("ranking")
            queries = np.flatnonzero((relations == relation) & (ends == end))
            yield QueryScorer(knowledge, rules.get(relation, ()), end), relation, end, queries
            done += len(queries)
            update(done / len(ends), f"{done:,} of {len(ends):,} queries")
