"""Training examples: ground programs with labels, from truth tables or by hiding observed values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mostly import progress
from mostly.errors import MostlyError
from mostly.grounding.grounder import Grounding
from mostly.grounding.relation import Relation
from mostly.grounding.review import broken_by_evidence, warn_of_broken_evidence
from mostly.learning.dataset import Dataset
from mostly.learning.labels import atoms_of, deal, observed_labels, require_two_classes, truth_labels
from mostly.learning.options import Options
from mostly.program.arrays import Floats, Mask
from mostly.program.program import Program
from mostly.settings import Settings

INNER_FOLDS = 7
"""Without a truth table, each example hides one of so many parts of the observed values."""

ENOUGH_LABELS, ENOUGH_ENTRIES, MOST_ENTRIES = 3000, 90_000, 2_000_000
"""Each part costs a grounding, so none is added after enough labels and entries, or after the most entries."""


@dataclass(frozen=True)
class Example:
    program: Program
    labels: Floats
    """(atoms,) NaN for a latent atom."""

    @property
    def labelled(self) -> Mask:
        return ~np.isnan(self.labels)


def training_examples(dataset: Dataset, options: Options, settings: Settings) -> list[Example]:
    """All examples have the same rules: the model's own first, then those of predicate properties."""
    examples = _examples(dataset, options, settings)
    if not any(map(_reads_labels, examples)):
        raise MostlyError(
            "no rule touches a labelled atom, so the labels can teach nothing",
            remedy="Check that the rules' constants and their predicates' rows match up; `mostly check` warns of that.",
        )
    return examples


def _reads_labels(example: Example) -> bool:
    program = example.program
    read = np.concatenate([program.rows.index, program.graph.child])
    return bool(example.labelled[read[(read >= 0) & (read < program.atoms)]].any())


def _examples(dataset: Dataset, options: Options, settings: Settings) -> list[Example]:
    chosen = [dataset.predicate(name) for name in options.predicates]
    if given := [name for name in dataset.evidence.truth if name in chosen or not chosen]:
        labels = {name: truth_labels(dataset.instance, name) for name in given}
        _require_two_classes(labels, "labels")
        return [_example(dataset.ground(settings.workers, tunable=options.quantifiers), labels)]
    return _by_hiding(dataset, chosen or sorted(dataset.evidence.open), options, settings)


def _by_hiding(dataset: Dataset, predicates: list[str], options: Options, settings: Settings) -> list[Example]:
    instance, random = dataset.instance, np.random.default_rng(settings.seed)
    labels = {name: found for name in predicates if len(found := observed_labels(instance, name)) > 1}
    if not labels:
        lacking = (
            f"{' and '.join(predicates)} has too few observed values" if predicates else "the model has no targets"
        )
        raise MostlyError(
            f"there are no labels to learn from: no truth table was given, and {lacking}",
            remedy="Give --truth NAME=FILE, or name with --predicate one whose observed values can be hidden in turn.",
        )
    _require_two_classes(labels, "observed values")
    parts = {name: deal(instance, name, each, INNER_FOLDS, random) for name, each in labels.items()}
    examples: list[Example] = []
    with progress.task("Hiding values") as update, progress.showing(progress.Display()):
        for number in range(max(map(len, parts.values()))):
            hidden = {name: each[number] for name, each in parts.items() if number < len(each)}
            grounding = dataset.hide(hidden, settings.workers).ground(settings.workers, tunable=options.quantifiers)
            examples.append(_example(grounding, hidden))
            update((number + 1) / INNER_FOLDS, f"part {number + 1}")
            if _suffice(examples) or settings.seconds_left <= 0:
                break
    return examples


def _suffice(examples: list[Example]) -> bool:
    labels = sum(int(each.labelled.sum()) for each in examples)
    entries = sum(len(each.program.rows.index) + len(each.program.graph.child) for each in examples)
    return entries >= (ENOUGH_ENTRIES if labels >= ENOUGH_LABELS else MOST_ENTRIES)


def _require_two_classes(labels: Mapping[str, Relation], noun: str) -> None:
    require_two_classes(np.concatenate([each.value for each in labels.values()]), f"the {noun} of {', '.join(labels)}")


def _example(grounding: Grounding, labels: Mapping[str, Relation]) -> Example:
    if broken_by_evidence(grounding).any():
        warn_of_broken_evidence(grounding)
        raise infeasible()
    values = np.full(grounding.program.atoms, np.nan)
    for name, each in labels.items():
        values[atoms_of(grounding, name, each)] = each.value
    return Example(grounding.program, values)


def infeasible() -> MostlyError:
    return MostlyError(
        "the hard rules cannot all hold on the training data",
        remedy="Correct the data or the labels, or give one of these rules a weight; `mostly infer` names conflicts.",
    )
