"""Labels: from a truth table, or from observed values dealt into folds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError, warn
from mostly.grounding.grounder import Grounding
from mostly.grounding.instance import Instance
from mostly.grounding.relation import Relation, group_rows
from mostly.language.schema import Schema
from mostly.learning.ties import category_positions, is_symmetric
from mostly.program.arrays import Floats, Ints, Offsets, sum_by
from mostly.program.graph import SLACK


def groups_of(arguments: Sequence[Ints], size: int, positions: Sequence[int]) -> Offsets:
    """For each of `size` atoms, a number that it shares with those that differ from it only at these positions."""
    return group_rows([column for n, column in enumerate(arguments) if n not in positions], size)[1]


def truth_labels(instance: Instance, predicate: str) -> Relation:
    """The rows of a truth table that are targets, with the labels that they imply."""
    evidence = instance.evidence
    schema = instance.schema
    given = evidence.truth[predicate]
    listed = evidence.relations[predicate]
    targets = listed.targets()
    labels = given.with_rows(given.mirrored()) if is_symmetric(schema, predicate) else given
    matched = targets.find(labels) >= 0
    if not matched.any():
        example = f", such as {evidence.name(predicate, given, 0)}," if len(given) else ""
        raise MostlyError(
            f"the {len(given):,} labels of {predicate}{example} match no target",
            schema.predicates[predicate].span,
            "A labelled atom must be a target, not an observation. Check the target lines and the columns' order.",
        )
    if (stray := targets.find(given) < 0).any():
        example = evidence.name(predicate, given, int(stray.argmax()))
        warn(f"{stray.sum():,} labels of {predicate}, such as {example}, match no target and are left out")
    return _with_implied_zeros(labels.take(matched), targets, category_positions(schema, predicate))


def observed_labels(instance: Instance, predicate: str) -> Relation:
    """A predicate's observed values, with the labels that they imply."""
    listed = instance.evidence.relations[predicate]
    observed = listed.observed()
    positions = category_positions(instance.schema, predicate)
    labels = _with_implied_zeros(observed, listed.targets(), positions)
    if len(positions) == 1 and (labels.value > 0).all():
        # Only the chosen categories are listed. Hidden alone, each would be the one candidate of its group.
        return _with_implied_zeros(labels, _with_every_category(instance, predicate, labels, positions[0]), positions)
    return labels


def units_of(schema: Schema, predicate: str, labels: Relation) -> Offsets:
    """For each label, a number that it shares with those that give it away: its sum's others, or its mirror image."""
    positions = category_positions(schema, predicate)
    if positions or not is_symmetric(schema, predicate):
        return groups_of(labels.arguments, len(labels), positions)
    first, *middle, last = labels.arguments
    return group_rows([np.minimum(first, last), np.maximum(first, last), *middle], len(labels))[1]


def deal(
    instance: Instance, predicate: str, labels: Relation, folds: int, random: np.random.Generator
) -> list[Relation]:
    """Up to `folds` parts of even size. They depend on which atoms are labelled, never on the values."""
    unit = units_of(instance.schema, predicate, labels)
    units = int(unit.max(initial=-1)) + 1
    fold = random.permutation(units)[unit] % folds
    parts = [fold == number for number in range(min(folds, units))]
    if is_symmetric(instance.schema, predicate):
        parts = [part | (labels.take(part).find(labels.mirrored()) >= 0) for part in parts]
    return [labels.take(part) for part in parts]


def atoms_of(grounding: Grounding, predicate: str, labels: Relation) -> Offsets:
    """The number of each labelled atom in the program. All of them must be targets."""
    listed = grounding.evidence.relations[predicate]
    return grounding.first_atom[predicate] + listed.targets().find(labels)


def require_two_classes(values: Floats, what: str) -> None:
    for value in (0, 1):
        if (values == value).all():
            raise MostlyError(
                f"{what} have one class only: all {len(values):,} are {value}",
                remedy=f"Add some with the value {1 - value}. An atom that a table does not list is not a label.",
            )


def _with_implied_zeros(labels: Relation, candidates: Relation, positions: tuple[int, ...]) -> Relation:
    """Where a group's labels use up its sum, its other candidates are 0."""
    if not positions:
        return labels
    zeros = Relation(candidates.arguments, np.zeros(len(candidates)), np.zeros(len(candidates), bool))
    both = Relation.join([labels, zeros], len(labels.arguments))
    group = groups_of(both.arguments, len(both), positions)
    full = sum_by(group, both.value, len(both)) >= 1 - SLACK
    return labels.with_rows(zeros.take(full[group[len(labels) :]]))


def _with_every_category(instance: Instance, predicate: str, labels: Relation, position: int) -> Relation:
    categories = instance.domains.of_type(instance.sorts.of_place[predicate, position])
    rows = labels.take(np.repeat(np.arange(len(labels)), len(categories)))
    arguments = list(rows.arguments)
    arguments[position] = np.tile(categories, len(labels))
    return replace(rows, arguments=tuple(arguments))
