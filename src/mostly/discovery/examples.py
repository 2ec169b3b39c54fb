"""The labels that discovery learns from, and the evidence that each of them may see."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mostly import progress
from mostly.discovery.candidates import steps_along
from mostly.discovery.facts import NEVER_HIDDEN, NOTHING_HIDDEN, Facts
from mostly.discovery.features import Heads
from mostly.discovery.graph import EvidenceGraph
from mostly.discovery.likelihood import Bernoulli, Categorical, LabelDistribution, Normal
from mostly.discovery.outline import domains_of, types_of
from mostly.discovery.validation import FOLDS
from mostly.errors import MostlyError
from mostly.grounding.instance import Instance
from mostly.grounding.relation import Relation, group_rows
from mostly.language import syntax as s
from mostly.language.properties import property_rule
from mostly.learning.dataset import Dataset
from mostly.learning.labels import groups_of, observed_labels, require_two_classes, truth_labels, units_of
from mostly.learning.ties import category_positions
from mostly.program.arrays import Floats, Ints, Mask, Offsets, sum_by

NEGATIVES_PER_POSITIVE = 5
FEWEST_LABELS = 2 * FOLDS


@dataclass(frozen=True)
class Examples:
    predicate: str
    graph: EvidenceGraph
    heads: Heads
    likelihood: LabelDistribution
    unit: Offsets
    """Labels that give each other away have one number. The numbers are in random order."""
    categories: tuple[int, ...]
    """The positions of a one-of-k predicate's choice."""
    negatives: int
    """How many of the labels are sampled negatives."""

    @property
    def labels(self) -> Relation:
        return Relation(self.heads.arguments, self.likelihood.labels, np.zeros(len(self.heads), bool))

    @property
    def fold(self) -> Ints:
        return (self.unit % FOLDS).astype(np.int32)

    def count(self, chosen: Mask | None = None) -> int:
        """How many labels the chosen atoms stand for. All the atoms of a one-of-k choice are one label."""
        rows = np.arange(len(self.heads)) if chosen is None else np.flatnonzero(chosen)
        if isinstance(self.likelihood, Categorical):
            rows = rows[np.unique(self.likelihood.group[rows], return_index=True)[1]]
        return round(self.likelihood.counts[rows].sum())

    def at_most(self, size: int) -> "Examples":
        """A sample that keeps as much of the rarer class as half of it holds, counted so as to stand for the whole."""
        labels = self.likelihood.labels
        if len(labels) <= size:
            return self
        shares = np.full(len(labels), size / len(labels))
        if isinstance(self.likelihood, Bernoulli):
            rare = (labels > 0.5) == (labels.mean() < 0.5)
            shares[rare] = min(1.0, size / 2 / max(1, rare.sum()))
            shares[~rare] = (size - shares[rare].sum()) / (~rare).sum()
        kept = self.unit < shares * (self.unit.max() + 1)
        likelihood = replace(self.likelihood, counts=self.likelihood.counts / shares).take(kept)
        return replace(self, heads=self.heads.take(kept), likelihood=likelihood, unit=self.unit[kept])


def examples_of(
    dataset: Dataset, predicate: str, parts: int, random: np.random.Generator, workers: int = 1
) -> Examples:
    """From a truth table, or else from the observed values, of which one of so many `parts` is hidden from each."""
    evidence = dataset.evidence
    schema = dataset.instance.schema
    from_truth = predicate in evidence.truth
    labels = truth_labels(dataset.instance, predicate) if from_truth else observed_labels(dataset.instance, predicate)
    given = len(labels)
    labels = with_negatives(dataset, predicate, labels, random)
    if len(labels) < FEWEST_LABELS:
        raise MostlyError(
            f"{predicate} has {len(labels)} labels, too few to discover rules from",
            remedy=f"Observe at least {FEWEST_LABELS} of its atoms, or give labels with --truth {predicate}=FILE.",
        )
    require_two_classes(labels.value, f"the labels of {predicate}")
    if negatives := len(labels) - given:
        progress.notice(f"{predicate} lists only true atoms, so {negatives:,} of the others are drawn as false ones.")
    categories = category_positions(schema, predicate)
    group = groups_of(labels.arguments, len(labels), categories)
    order = np.argsort(group, kind="stable")
    labels = labels.take(order)
    group = group[order]
    if not np.allclose(sum_by(group, labels.value, group[-1] + 1), 1):
        categories = ()
    unit = units_of(with_evident_symmetry(dataset.instance, predicate).schema, predicate, labels)
    unit = random.permutation(unit.max() + 1)[unit]
    hidden = (np.full(len(unit), NOTHING_HIDDEN) if from_truth else unit % parts).astype(np.int32)
    types = types_of(schema, evidence)
    facts = {name: _facts(dataset, name, types[name], name == predicate) for name in types}
    if not from_truth:
        facts[predicate] = replace(facts[predicate], part=hidden[labels.find(facts[predicate].atoms)])
    graph = EvidenceGraph(facts, steps_along(facts), domains_of(evidence, types), workers)
    likelihood = _likelihood(labels.value, group if categories else None, schema.theory.logic)
    heads = Heads(labels.arguments, types[predicate], hidden)
    return Examples(predicate, graph, heads, likelihood, unit, categories, negatives)


def _facts(dataset: Dataset, name: str, types: tuple[str, ...], is_predicted: bool) -> Facts:
    listed = dataset.evidence.relations[name]
    observed = listed.observed()
    is_open = is_predicted or name in dataset.inferred
    graded = bool(((observed.value > 0) & (observed.value < 1)).any())
    real = dataset.instance.schema.predicates[name].real or (graded and not is_open)
    return Facts(observed, types, np.full(len(observed), NEVER_HIDDEN, np.int32), open=is_open, real=real)


def _likelihood(labels: Floats, group: Offsets | None, logic: str) -> LabelDistribution:
    counts, offsets = np.ones(len(labels)), np.zeros(len(labels))
    if logic == "fuzzy":
        return Normal(labels, counts, offsets, float(labels.var()) / 2)  # as if the rules explained half of it
    return Bernoulli(labels, counts, offsets) if group is None else Categorical(labels, counts, offsets, group)


def with_evident_symmetry(instance: Instance, predicate: str) -> Instance:
    """For dealing labels: where every observed atom has an equal mirror image, the two must be hidden together."""
    listed = instance.evidence.relations[predicate]
    observed = listed.observed()
    if len(observed.arguments) != 2 or not len(observed):
        return instance
    mirror = observed.find(observed.mirrored())
    if (mirror < 0).any() or (observed.value[mirror] != observed.value).any():
        return instance
    theory = instance.schema.theory
    rule = property_rule(s.PredicateDeclaration(predicate, (s.ANY_TYPE, s.ANY_TYPE)), "symmetric")
    return replace(
        instance, schema=replace(instance.schema, theory=replace(theory, statements=(*theory.statements, rule)))
    )


def with_negatives(dataset: Dataset, predicate: str, labels: Relation, random: np.random.Generator) -> Relation:
    """Where all labels are true, some other atoms as false ones: of the targets, or else of all combinations."""
    if not len(labels) or (labels.value < 1).any():
        return labels
    evidence = dataset.evidence
    wanted = NEGATIVES_PER_POSITIVE * len(labels)
    listed = evidence.relations[predicate]
    pool = listed.take(listed.target & (labels.find(listed) < 0))
    if predicate not in evidence.truth or not len(pool):
        # The targets that a table lists are the user's questions, and many of them may be true.
        unasked = pool.take(dataset.listed.relations[predicate].find(pool) < 0)
        drawn = unasked if len(unasked) else _unlisted(dataset, predicate, wanted, random)
        pool = drawn if len(drawn) else pool
    pool = pool.take(random.permutation(len(pool))[:wanted])
    return labels.with_rows(Relation(pool.arguments, np.zeros(len(pool)), np.zeros(len(pool), bool)))


def _unlisted(dataset: Dataset, predicate: str, wanted: int, random: np.random.Generator) -> Relation:
    types = types_of(dataset.instance.schema, dataset.evidence)
    domains = [domains_of(dataset.evidence, types)[name] for name in types[predicate]]
    size = min(4 * wanted, 10 * math.prod(map(len, domains)))
    drawn = Relation(tuple(random.choice(codes, size) for codes in domains), np.zeros(size), np.zeros(size, bool))
    drawn = drawn.take(group_rows(drawn.arguments, size)[0])
    return drawn.take(dataset.evidence.relations[predicate].find(drawn) < 0)
