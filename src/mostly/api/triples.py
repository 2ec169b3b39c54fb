"""Completing the triples of a knowledge graph, and scoring that."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from mostly.api.bound import BoundModel
from mostly.api.triple_tables import TripleTables, read_triples
from mostly.discovery.triples.explaining import Triple, contributions
from mostly.discovery.triples.knowledge import HEAD, RELATION, TAIL, TRIPLE, TYPES, KnowledgeGraph
from mostly.discovery.triples.ranking import best_answers, rivals_of
from mostly.discovery.triples.reading import PathRules, path_rules
from mostly.errors import MostlyError, did_you_mean, warn
from mostly.grounding.constants import Constants
from mostly.grounding.relation import Relation
from mostly.language.printer import format_rule
from mostly.language.syntax import PredicateDeclaration
from mostly.learning.metrics import Metrics, rank_metrics
from mostly.program.arrays import Ints, Mask
from mostly.runtime.clock import Stopwatch
from mostly.settings import Settings, require_whole

DECLARATION = PredicateDeclaration(TRIPLE, TYPES)
ASKED = "?"


def complete(
    model: BoundModel, triples: Any, ask: Any, top: int, settings: Settings, *, explain: bool
) -> tuple[list[list[str]], list[list[tuple[Any, ...]]]]:
    """The rows asked, and for each the best candidates with their probabilities and, if wanted, their reasons."""
    require_whole("the number of answers", top, 1)
    tables = read_triples({"triples": triples, "ask": ask}, list(model.schema.named_constants), settings.workers)
    rules = path_rules(model.schema, tables.named)
    text = tables.constants.text
    heads, relations, tails = tables.columns["ask"]
    blank = tables.constants.code(ASKED)
    if (wrong := (heads == blank) == (tails == blank)).any():
        message = f"a row must have {ASKED} for either its head or its tail"
        raise MostlyError(message, tables.rows["ask"].locate(int(wrong.argmax())), f"Write head, relation and {ASKED}.")
    given = np.where(tails == blank, heads, tails)
    ends = np.where(tails == blank, HEAD, TAIL)
    knowledge = tables.graph(["triples"], np.union1d(*tables.columns["triples"][::2]))
    usable = _are_known(tables, given, knowledge.entities, "no triple names {}, so it gets no answers")
    usable &= _are_known(tables, relations, np.array(list(rules.by_relation), np.int32), "no rule predicts {}")
    rows = np.flatnonzero(usable)
    found = best_answers(knowledge, rules.by_relation, relations[rows], ends[rows], knowledge.nodes(given[rows]), top)
    answers: list[list[tuple[Any, ...]]] = [[] for _ in heads]
    completed: list[Triple] = []
    for row, (nodes, scores) in zip(rows, found, strict=True):
        codes = knowledge.entities[nodes].tolist()
        answers[row] = list(zip(map(text, codes), expit(scores).tolist(), strict=True))
        completed += [(given[row], relations[row], code)[:: 1 if ends[row] == HEAD else -1] for code in codes]
    if explain:
        reasons = iter(_reasons(model, tables, knowledge, rules, completed))
        answers = [[(*answer, next(reasons)) for answer in each] for each in answers]
    return [list(map(text, row)) for row in zip(heads, relations, tails, strict=True)], answers


def _are_known(tables: TripleTables, codes: Ints, known: Ints, message: str) -> Mask:
    found = np.isin(codes, known)
    for number, row in enumerate(np.flatnonzero(~found).tolist()):
        name = tables.constants.text(codes[row])
        hint = "" if number else did_you_mean(name, map(tables.constants.text, known[:20_000]))
        warn(message.format(name) + hint, tables.rows["ask"].locate(row) if number < 3 else None)
    return found


def _reasons(
    model: BoundModel, tables: TripleTables, knowledge: KnowledgeGraph, rules: PathRules, triples: Sequence[Triple]
) -> list[list[dict[str, Any]]]:
    places = defaultdict(list)
    for place, triple in enumerate(triples):
        places[int(triple[RELATION])].append(place)
    written = model.schema.theory.rules
    reasons: list[list[dict[str, Any]]] = [[] for _ in triples]
    for relation, own in places.items():
        numbers = rules.numbers[relation]
        found = contributions(knowledge, rules.by_relation[relation], [triples[place] for place in own])
        for place, parts in zip(own, found, strict=True):
            reasons[place] = [
                {
                    "rule": numbers[each.rule] + 1,
                    "text": format_rule(written[numbers[each.rule]]),
                    "log_odds": each.log_odds,
                    "count": each.count,
                    "paths": [[list(map(tables.constants.text, triple)) for triple in walk] for walk in each.walks],
                }
                for each in parts
            ]
    return reasons


@dataclass(frozen=True)
class Ranks:
    metrics: Metrics
    test: Relation
    constants: Constants
    ranks: np.ndarray
    """(2, test) The mean rank of each tail and of each head, over the orders of its ties."""
    seconds: dict[str, float]


def rank(model: BoundModel, triples: Any, test: Any, known: Sequence[Any], settings: Settings) -> Ranks:
    """Filtered ranking: each test triple's tail and head among all entities but those of other true triples."""
    clock = Stopwatch()
    sources = {"triples": triples, "test": test} | {f"known{n}": each for n, each in enumerate(known, 1)}
    tables = read_triples(sources, list(model.schema.named_constants), settings.workers)
    rules = path_rules(model.schema, tables.named)
    entities = np.unique(np.concatenate([column for each in tables.columns.values() for column in each[::2]]))
    knowledge = tables.graph(["triples"], entities)
    tested = tables.relation("test")
    if seen := int((knowledge.triples.find(tested) >= 0).sum()):
        warn(
            f"{seen:,} of the test triples are among the given ones", remedy="Remove them, or the scores are too good."
        )
    clock.lap("load")
    above, level = rivals_of(knowledge, rules.by_relation, tested, tables.graph(list(sources), entities))
    seconds = clock.lap("predict")
    return Ranks(
        rank_metrics(above, level + 1), tested, tables.constants, (1 + above + level / 2).reshape(2, -1), seconds
    )
