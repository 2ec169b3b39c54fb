"""From triples to the text of a model of all their relations."""

import numpy as np

from mostly import progress
from mostly.discovery.discover import PARTS, DiscoveredRules
from mostly.discovery.features import WeightedRule
from mostly.discovery.formulas import FormulaWriter
from mostly.discovery.options import RULES_PER_RELATION, DiscoveryOptions
from mostly.discovery.triples.knowledge import HEAD, RELATION, TAIL, TRIPLE, TYPES, KnowledgeGraph
from mostly.discovery.triples.learning import RelationLearner
from mostly.discovery.writing import comment, rules_text, written
from mostly.errors import MostlyError
from mostly.grounding.constants import Constants
from mostly.grounding.relation import Relation
from mostly.language import syntax as s
from mostly.runtime.stopping import ThreadPool
from mostly.settings import Settings


def discover_triple_rules(
    triples: Relation, constants: Constants, options: DiscoveryOptions, settings: Settings
) -> DiscoveredRules:
    relations, place, sizes = np.unique(triples.arguments[RELATION], return_inverse=True, return_counts=True)
    entities = np.union1d(triples.arguments[HEAD], triples.arguments[TAIL])
    part = place * PARTS + np.random.default_rng(settings.seed).permutation(len(triples)) % PARTS
    knowledge = KnowledgeGraph(triples, entities, relations, part.astype(np.int32))
    budgets = _budgets(sizes, options.max_rules)
    searching = settings.with_share_of_time(0.9)
    cut_short = []

    def rules_of(number: int) -> list[WeightedRule]:
        def keep_going() -> bool:
            if searching.seconds_left <= 0:
                cut_short.append(number)
            return searching.seconds_left > 0

        if not keep_going():
            return []
        random = np.random.default_rng([settings.seed, number])
        return RelationLearner(knowledge, int(relations[number]), random).rules(budgets[number], keep_going)

    order = np.argsort(-sizes, kind="stable").tolist()
    head = s.Atom(TRIPLE, (s.Variable("A"), s.Variable("R"), s.Variable("B")))
    writer = FormulaWriter(head, {TRIPLE: TYPES}, constants.text, [TRIPLE])
    rules = []
    with progress.task("Discovering") as update, ThreadPool(settings.workers) as pool:
        for done, (number, found) in enumerate(zip(order, pool.map(rules_of, order), strict=True), 1):
            name = s.Constant(constants.text(relations[number]))
            own = s.Atom(TRIPLE, (head.arguments[HEAD], name, head.arguments[TAIL]))
            rules += [written(rule, writer, "boolean", own) for rule in found]
            update(done / len(order), f"{done} of {len(order)} relations")
    summary = (
        f"Rules discovered from {len(triples):,} triples, for one relation after another and the most useful first. A "
        "rule's gain is the log-likelihood that is lost without it, on triples that the weights were not fitted to."
    )
    return DiscoveredRules(f"\n{comment(summary)}{rules_text(rules, writer, 'triples')}", len(triples), not cut_short)


def _budgets(sizes: np.ndarray, most_rules: int | None) -> list[int]:
    """Each relation has its prior, and a share of the other rules that grows with the root of its size."""
    if most_rules is None:
        return [RULES_PER_RELATION - 1] * len(sizes)
    if most_rules < 2 * len(sizes):
        raise MostlyError(
            f"{most_rules} rules are too few for {len(sizes)} relations", remedy=f"Allow at least {2 * len(sizes)}."
        )
    shares = np.sqrt(sizes) / np.sqrt(sizes).sum()
    return (1 + shares * (most_rules - 2 * len(sizes))).astype(int).tolist()
