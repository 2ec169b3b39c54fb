"""Inputs that know the training labels, as the score of a classifier that was fitted to them does.

The targets have no labels, but the input's confidence shows: it is unsure of far more targets than labels. For labels
and targets that are alike the two shares are equal. The estimate takes half of the excess to be errors.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import bdtr

from mostly.errors import warn
from mostly.grounding.instance import Instance
from mostly.grounding.relation import Relation
from mostly.language.nodes import all_nodes
from mostly.language.syntax import Atom
from mostly.learning.labels import groups_of
from mostly.learning.metrics import THRESHOLD
from mostly.learning.ties import category_sum
from mostly.program.arrays import Floats, Offsets

_FEWEST = 20
_UNSURE = 0.2  # the least share of the labels that counts as unsure, in units of the error rate with no input
_GAP = 0.1  # in the same units
_CHANCE = 1e-4


def warn_of_leakage(instance: Instance, predicate: str, labels: Relation) -> None:
    evidence = instance.evidence
    listed = evidence.relations[predicate]
    targets = listed.take(listed.target & (labels.find(listed) < 0))
    if min(len(labels), len(targets)) < _FEWEST:
        return
    positions, exactly_one = category_sum(instance.schema, predicate)
    for name, places in dict.fromkeys(_inputs(instance, predicate)):
        table = evidence.relations[name]
        if table.target.any() or np.isin(table.value, (0, 1)).all():
            continue
        known, unknown = (_scores(table, places, each) for each in (labels, targets))
        if not exactly_one:
            errors, baseline, sure, sure_of_targets = _as_binary(labels.value >= THRESHOLD, known, unknown)
        else:
            groups = (groups_of(each.arguments, len(each), positions) for each in (labels, targets))
            errors, baseline, sure, sure_of_targets = _as_categories(labels, positions, known, unknown, *groups)
        if errors >= len(sure) * baseline:
            continue
        low = max(errors, int(_UNSURE * baseline * len(sure)))
        limit = np.sort(sure)[low]
        unsure, unsure_targets = int((sure < limit).sum()), int((sure_of_targets < limit).sum())
        error = errors / len(sure)
        estimate = error + (unsure_targets / len(sure_of_targets) - low / len(sure)) / 2
        # The chance that so few labels are that unsure, were they like the targets.
        chance = bdtr(unsure, len(sure), (unsure + unsure_targets) / (len(sure) + len(sure_of_targets)))
        if estimate > max(1.5 * error, error + _GAP * baseline) and chance < _CHANCE:
            warn(
                f"{name} predicts the training labels of {predicate} far better than it can predict the targets: it is "
                f"right on {1 - error:.1%} of the labels, and on an estimated {1 - estimate:.1%} of the targets",
                instance.schema.predicates[name].span,
                "If it is the score of a classifier that was fitted to these labels, learning will trust it too much. "
                "Give out-of-fold scores for the labelled atoms, as sklearn's cross_val_predict does.",
            )


def _inputs(instance: Instance, predicate: str) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The predicates that a rule reads at the same arguments, and the place in `predicate` of each argument."""
    for rule in instance.schema.theory.rules:
        atoms = [node for node in all_nodes(rule) if isinstance(node, Atom)]
        for head in {atom.arguments for atom in atoms if atom.predicate == predicate}:
            for atom in atoms:
                stored = atom.predicate != predicate and atom.predicate in instance.evidence.relations
                if stored and set(atom.arguments) == set(head):
                    yield atom.predicate, tuple(map(head.index, atom.arguments))


def _scores(table: Relation, places: tuple[int, ...], atoms: Relation) -> Floats:
    rows = table.find(replace(atoms, arguments=tuple(atoms.arguments[place] for place in places)))
    return np.append(table.value, 0.0)[rows]


def _as_binary(positive: np.ndarray, known: Floats, unknown: Floats) -> tuple[int, float, Floats, Floats]:
    """The errors at the best threshold, the error rate of the best constant, and the distances from that threshold."""
    order = np.argsort(known, kind="stable")
    ranked = known[order]
    cuts = np.flatnonzero(np.diff(ranked) > 0)
    baseline = float(min(positive.mean(), 1 - positive.mean()))
    if not len(cuts):
        return len(known), baseline, known, unknown
    errors = (np.cumsum(positive[order]) + (~positive).sum() - np.cumsum(~positive[order]))[cuts]
    errors = np.minimum(errors, len(known) - errors)  # the input may fall as the label rises
    cut = cuts[errors.argmin()]
    threshold = (ranked[cut] + ranked[cut + 1]) / 2
    return int(errors.min()), baseline, np.abs(known - threshold), np.abs(unknown - threshold)


def _as_categories(
    labels: Relation, positions: tuple[int, ...], known: Floats, unknown: Floats, groups: Offsets, others: Offsets
) -> tuple[int, float, Floats, Floats]:
    """The groups whose highest score is wrong, the error rate of the best constant, and each group's highest score."""
    top, top_of_others = _highest(known, groups), _highest(unknown, others)
    counts = np.bincount(labels.arguments[positions[0]], labels.value)
    return int((labels.value[top] < THRESHOLD).sum()), 1 - counts.max() / len(top), known[top], unknown[top_of_others]


def _highest(scores: Floats, groups: Offsets) -> Offsets:
    order = np.lexsort((-scores, groups))
    return order[np.unique(groups[order], return_index=True)[1]]
