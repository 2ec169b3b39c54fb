"""The rules of one relation: an elastic net over ramps of path counts, fitted to rank each triple above its rivals.

Each triple is asked for twice, by its head and by its tail, with its part of the relation hidden. The loss is that of
a softmax over all entities, estimated from a few rivals. They are drawn anew from each round's model, so that they
are the ones that it confuses with the answer, and are weighted by one over their chance of being drawn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit, softmax

from mostly.discovery.conditions import further_steps
from mostly.discovery.facts import Path, reversed_path
from mostly.discovery.features import BodyCondition, Count, Identical, WeightedRule
from mostly.discovery.likelihood import Categorical
from mostly.discovery.paths import LabelledPairs, joining_paths
from mostly.discovery.triples.knowledge import HEAD, RELATION, TAIL, KnowledgeGraph, other_end
from mostly.discovery.triples.lasso import fit_elastic_net
from mostly.discovery.triples.scoring import QueryScorer
from mostly.discovery.walks import count_walks
from mostly.program.arrays import Floats, Ints, Offsets, offsets_from, sum_by

KNOTS = (0.0, 1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)
MOST_TRIPLES = 3000
PATHS_OF_LENGTH = (1000, 1000, 300, 300, 200)
MOST_WALKS = 3000
"""No longer paths are tried once the shorter ones, taken together, average more walks from an entity."""

LASSO = 1.0
LASSO_PER_STEP = 1.5
RIDGE = 0.3
ROUNDS = ((8, 25), (16, 30), (32, 60))
"""How many rivals are drawn for each query, and the iterations of the fit."""

_SAMPLED_TRIPLES = 400
_PROPOSING_PATHS = 200
_HELD_OUT = 8  # one of so many triples is left out of all rounds but the last, to measure the gains on
_REFIT = 20  # iterations after rules were dropped
_NEGLIGIBLE = 0.005


@dataclass(frozen=True)
class _Queries:
    """Those that give one end, each with its answer and then the rivals."""

    end: int
    source: Ints
    hidden: Ints
    start: Offsets
    candidate: Ints
    offset: Floats


class RelationLearner:
    def __init__(self, knowledge: KnowledgeGraph, relation: int, random: np.random.Generator) -> None:
        self._knowledge = knowledge
        self._relation = relation
        self._random = random
        triples = knowledge.triples
        own = np.flatnonzero(triples.arguments[RELATION] == relation)
        rows = random.permutation(own)[:MOST_TRIPLES]
        self._sampled = len(own) / len(rows)
        self._ends = {end: knowledge.nodes(triples.arguments[end][rows]) for end in (HEAD, TAIL)}
        self._hidden = knowledge.part[rows]
        self._paths = self._candidate_paths()
        self._conditions = self._all_conditions()

    def rules(self, most: int, keep_going: Callable[[], bool]) -> list[WeightedRule]:
        """At most so many, the most useful first, and then the prior."""
        penalty = LASSO_PER_STEP ** np.array([further_steps(each) for each in self._conditions], float)
        weights = np.zeros(len(self._conditions))
        # Paths of no weight still propose rivals in the first round.
        rules = [WeightedRule((each,), 0.0) for each in self._conditions[: len(self._paths)][:_PROPOSING_PATHS]]
        for number, (rivals, iterations) in enumerate(ROUNDS):
            is_last = number + 1 == len(ROUNDS) or not keep_going()
            both = [self._queries(QueryScorer(self._knowledge, rules, end), end, rivals) for end in (HEAD, TAIL)]
            design = sparse.vstack([self._design(queries) for queries in both], format="csr")
            likelihood = _ranking(both)
            held_out = likelihood.group % len(self._hidden) % _HELD_OUT == _HELD_OUT - 1
            before = weights
            training = likelihood if is_last else replace(likelihood, counts=1.0 - held_out)
            weights = fit_elastic_net(training, design, LASSO * penalty, RIDGE * penalty, weights, iterations)
            rules = [WeightedRule((self._conditions[each],), weights[each]) for each in np.flatnonzero(weights)]
            if is_last:
                break
        weights, before = self._merged(design, penalty, weights, before)
        kept = np.flatnonzero(weights)
        design = design[:, kept]
        weights = weights[kept]
        before = before[kept]
        penalty = penalty[kept]
        while len(kept) > most:  # by halves, since a rule gains little as long as a similar one is there
            best = np.argsort(-_gains(likelihood, design, weights), kind="stable")[: max(most, len(kept) // 2)]
            kept = kept[best]
            design = design[:, best]
            before = before[best]
            penalty = penalty[best]
            weights = fit_elastic_net(likelihood, design, LASSO * penalty, RIDGE * penalty, weights[best], _REFIT)
        gains = _gains(likelihood.take(held_out), design[held_out], before)
        # A condition on one end is in only one of a triple's two queries.
        holds = (design[likelihood.labels == 1] > 0).astype(np.int8)
        support = holds[: len(self._hidden)].maximum(holds[len(self._hidden) :]).sum(axis=0) * self._sampled
        rules = [
            WeightedRule((self._conditions[kept[k]],), float(weights[k]), round(support[k]), float(gains[k]))
            for k in np.argsort(-gains, kind="stable")
            if abs(weights[k]) >= _NEGLIGIBLE
        ]
        return [*rules, self._prior(rules, both, design @ weights, likelihood)]

    def _merged(self, design: sparse.csr_array, penalty: Floats, *weights: Floats) -> list[Floats]:
        """Of equal columns, as a path and its detours have, the shortest path takes all the weight."""
        signature = design.T @ self._random.random(design.shape[0])
        order = np.argsort(penalty, kind="stable")
        _, first, group = np.unique(signature[order], return_index=True, return_inverse=True)
        return [sum_by(order[first][group], each[order], len(order)) for each in weights]

    def _prior(
        self, rules: list[WeightedRule], both: list[_Queries], scores: Floats, likelihood: Categorical
    ) -> WeightedRule:
        """The ranks leave a constant open. With this one, a query's probabilities add up to 1 on average."""
        given = np.concatenate([QueryScorer(self._knowledge, rules, each.end).given(each.source) for each in both])
        scores = scores + given[likelihood.group]
        stands_for = np.exp(likelihood.offsets)
        reach = float(np.abs(scores).max()) + 40
        return WeightedRule((), brentq(lambda c: stands_for @ expit(scores + c) - 0.999 * len(given), -reach, reach))

    def _candidate_paths(self) -> list[Path]:
        """Those that best tell triples from pairs with the ends of two different triples."""
        graph = self._knowledge.graph
        heads, tails, hidden = (each[:_SAMPLED_TRIPLES] for each in (*self._ends.values(), self._hidden))
        others = self._random.permutation(self._ends[TAIL])[: len(heads)]
        uniform = self._random.integers(len(self._knowledge.entities), size=len(heads), dtype=np.int32)
        others[::2] = uniform[::2]
        wrong = [
            other not in self._knowledge.answers(self._relation, HEAD, h)
            for h, other in zip(heads, others, strict=True)
        ]
        pairs = LabelledPairs(
            np.concatenate([heads, heads[wrong]]),
            np.concatenate([tails, others[wrong]]),
            np.concatenate([hidden, hidden[wrong]]),
            np.repeat([1.0, 0.0], [len(heads), sum(wrong)]),
        )
        paths: list[Path] = []
        for length, most in enumerate(PATHS_OF_LENGTH, 1):
            if count_walks(graph, paths, heads[:50], None, hidden[:50]).sum() > MOST_WALKS * len(heads[:50]):
                break
            paths += joining_paths(graph, pairs, length, np.ones(len(graph.steps), bool), most, self._random)
        return paths

    def _all_conditions(self) -> list[BodyCondition]:
        """In the order of the columns of `_design`."""
        ramps = list(pairwise(KNOTS))
        found = [BodyCondition(Count(HEAD, path, TAIL), *ramp) for ramp in ramps for path in self._paths]
        found.append(BodyCondition(Identical(HEAD, TAIL)))
        for end in (HEAD, TAIL):
            steps = self._knowledge.graph.steps
            found += [BodyCondition(Count(end, (step,), None), *ramp) for ramp in ramps for step in steps]
        return found

    def _queries(self, scorer: QueryScorer, end: int, rivals: int) -> _Queries:
        """Most rivals are drawn by their scores among the entities that a path reaches, the others among all."""
        sources = self._ends[end]
        answers = self._ends[other_end(end)]
        overall = 0.75 * softmax(scorer.alone) + 0.25 / len(scorer.alone)
        near = rivals - rivals // 4
        far = rivals // 4
        distant = self._random.choice(len(overall), (len(sources), far), p=overall)
        chances = np.zeros(len(overall))
        allowed = np.ones(len(overall), bool)
        candidates, offsets = [], []
        for query, (nodes, scores) in enumerate(scorer.reached(sources, self._hidden)):
            known = self._knowledge.answers(self._relation, end, sources[query])
            allowed[known] = False
            nodes, scores = nodes[allowed[nodes]], scores[allowed[nodes]]
            drawn = distant[query]
            if len(nodes):
                odds = np.exp(0.75 * (scores - scores.max()))
                chances[nodes] = np.minimum(1.0, near * (0.9 * odds / odds.sum() + 0.1 / len(nodes)))
                drawn = np.concatenate([drawn, nodes[self._random.random(len(nodes)) < chances[nodes]]])
            drawn = np.unique(drawn[allowed[drawn]])
            candidates += [answers[query : query + 1], drawn]
            offsets += [np.zeros(1), -np.log(1 - (1 - chances[drawn]) * (1 - overall[drawn]) ** far)]
            chances[nodes] = 0.0
            allowed[known] = True
        start = offsets_from(np.array([1 + len(drawn) for drawn in candidates[1::2]]))
        return _Queries(
            end, sources, self._hidden, start, np.concatenate(candidates, dtype=np.int32), np.concatenate(offsets)
        )

    def _design(self, queries: _Queries) -> sparse.csr_array:
        graph = self._knowledge.graph
        candidate = queries.candidate
        source, hidden = (np.repeat(each, np.diff(queries.start)) for each in (queries.source, queries.hidden))
        paths = self._paths if queries.end == HEAD else list(map(reversed_path, self._paths))
        blocks = _ramps(count_walks(graph, paths, source, candidate, hidden))
        blocks.append(sparse.csr_array((source == candidate)[:, None], dtype=np.float32))
        degrees = _ramps(count_walks(graph, [(step,) for step in graph.steps], candidate, None, hidden))
        alike = [sparse.csr_array(block.shape, dtype=np.float32) for block in degrees]  # for all of a query's rows
        blocks += alike + degrees if queries.end == HEAD else degrees + alike
        return sparse.hstack(blocks, format="csr")


def _ranking(both: list[_Queries]) -> Categorical:
    sizes = np.concatenate([np.diff(queries.start) for queries in both])
    labels = np.zeros(sizes.sum())
    labels[offsets_from(sizes)[:-1]] = 1.0
    offsets = np.concatenate([queries.offset for queries in both])
    return Categorical(labels, np.ones(len(labels)), offsets, np.repeat(np.arange(len(sizes)), sizes))


def _gains(likelihood: Categorical, design: sparse.csr_array, weights: Floats) -> Floats:
    """For each column, the rise of the loss when its weight alone becomes 0."""
    if not design.shape[0]:
        return np.zeros(len(weights))
    factors = design.astype(np.float64)
    factors.data = np.expm1(-weights[factors.indices] * factors.data)
    shares = sparse.csr_array((likelihood.means(design @ weights), (likelihood.group, np.arange(design.shape[0]))))
    changes = shares @ factors
    changes.data = np.log1p(np.maximum(changes.data, 1e-12 - 1))
    return changes.sum(axis=0) + weights * (design.T @ likelihood.labels)


def _ramps(counts: sparse.csr_array) -> list[sparse.csr_array]:
    blocks = []
    counts = counts.astype(np.float32)
    for low, high in pairwise(KNOTS):
        counts.data[counts.data <= low] = 0
        counts.eliminate_zeros()
        block = counts.copy()
        block.data = np.minimum((block.data - low) / (high - low), 1)
        blocks.append(block)
    return blocks
