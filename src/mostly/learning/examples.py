"""Training examples: ground programs with labels, from truth tables or by hiding observed values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from mostly import progress
from mostly.errors import MostlyError
from mostly.grounding.grounder import Grounding
from mostly.grounding.relation import Relation
from mostly.grounding.review import broken_by_evidence, warn_of_broken_evidence
from mostly.language.syntax import atoms_in
from mostly.learning.dataset import Dataset
from mostly.learning.labels import atoms_of, deal, observed_labels, require_crisp, require_two_classes, truth_labels
from mostly.learning.options import BrokenRules, Options
from mostly.learning.worlds import can_hide_whole, world_labels
from mostly.program.arrays import Floats, Mask
from mostly.program.program import Program
from mostly.settings import Settings

INNER_FOLDS = 7
"""Without a truth table, each example hides one of so many parts of the observed values."""

ENOUGH_LABELS, ENOUGH_ENTRIES, MOST_ENTRIES = 3000, 90_000, 2_000_000
"""Each part costs a grounding, so none is added after enough labels and entries, or after the most entries."""


@dataclass(frozen=True)
class TrainingExample:
    program: Program
    labels: Floats
    """(atoms,) NaN for a latent atom."""

    @property
    def labelled(self) -> Mask:
        return ~np.isnan(self.labels)


def training_examples(dataset: Dataset, options: Options, settings: Settings) -> list[TrainingExample]:
    """All examples have the same rules: the model's own first, then those of predicate properties."""
    examples = all_examples(dataset, options, settings)
    if not any(map(_reads_labels, examples)):
        raise untouched_labels()
    return examples


def untouched_labels() -> MostlyError:
    return MostlyError(
        "no rule touches a labelled atom, so the labels can teach nothing",
        remedy="Check that the rules' constants and their predicates' rows match up; `mostly check` warns of that.",
    )


def _reads_labels(example: TrainingExample) -> bool:
    program = example.program
    read = np.concatenate([program.rows.index, program.graph.child])
    return bool(example.labelled[read[(read >= 0) & (read < program.atoms)]].any())


def all_examples(dataset: Dataset, options: Options, settings: Settings) -> list[TrainingExample]:
    chosen = [dataset.predicate(name) for name in options.predicates]
    schema, evidence = dataset.instance.schema, dataset.evidence
    if options.generative or not (chosen or evidence.open or evidence.truth or schema.theory.logic == "soft"):
        used = {atom.predicate for rule in schema.theory.rules for atom in atoms_in(rule.formula)}
        return _by_hiding(dataset.revealed(), sorted(used - evidence.functions.keys()), options, settings)
    if given := [name for name in evidence.truth if name in chosen or not chosen]:
        _require_two_classes({name: truth_labels(dataset.instance, name) for name in given}, "labels")
        return [truth_example(dataset, given, options, settings)]
    return _by_hiding(dataset, chosen or sorted(evidence.open), options, settings)


def truth_example(dataset: Dataset, predicates: list[str], options: Options, settings: Settings) -> TrainingExample:
    labels = {name: truth_labels(dataset.instance, name) for name in predicates}
    return _example(dataset.ground(settings.workers, tunable=options.quantifiers), labels)


def _by_hiding(dataset: Dataset, predicates: list[str], options: Options, settings: Settings) -> list[TrainingExample]:
    instance, random = dataset.instance, np.random.default_rng(settings.seed)
    whole = can_hide_whole(instance.schema, predicates)
    labels = {name: (world_labels if whole else observed_labels)(instance, name) for name in predicates}
    labels = {name: found for name, found in labels.items() if len(found) > (0 if whole else 1)}
    if not labels:
        lacking = (
            f"{' and '.join(predicates)} has too few observed values" if predicates else "the model has no targets"
        )
        raise MostlyError(
            f"there are no labels to learn from: no truth table was given, and {lacking}",
            remedy="Give --truth NAME=FILE, or name with --predicate one whose observed values can be hidden in turn.",
        )
    _require_two_classes(labels, "observed values")
    if whole:
        return [_example(dataset.hide(labels, settings.workers).ground(settings.workers), labels)]
    parts = {name: deal(instance, name, each, INNER_FOLDS, random) for name, each in labels.items()}
    examples: list[TrainingExample] = []
    with progress.task("Hiding values") as update, progress.showing(progress.Display()):
        for number in range(max(map(len, parts.values()))):
            hidden = {name: each[number] for name, each in parts.items() if number < len(each)}
            grounding = dataset.hide(hidden, settings.workers).ground(settings.workers, tunable=options.quantifiers)
            examples.append(_example(grounding, hidden))
            update((number + 1) / INNER_FOLDS, f"part {number + 1}")
            if _suffice(examples) or settings.seconds_left <= 0:
                break
    return examples


def _suffice(examples: list[TrainingExample]) -> bool:
    labels = sum(int(each.labelled.sum()) for each in examples)
    entries = sum(len(each.program.rows.index) + len(each.program.graph.child) for each in examples)
    return entries >= (ENOUGH_ENTRIES if labels >= ENOUGH_LABELS else MOST_ENTRIES)


def _require_two_classes(labels: Mapping[str, Relation], noun: str) -> None:
    require_two_classes(np.concatenate([each.value for each in labels.values()]), f"the {noun} of {', '.join(labels)}")


def _example(grounding: Grounding, labels: Mapping[str, Relation]) -> TrainingExample:
    if broken_by_evidence(grounding).any():
        warn_of_broken_evidence(grounding)
        raise infeasible()
    values = np.full(grounding.program.atoms, np.nan)
    for name, each in labels.items():
        if grounding.instance.schema.theory.logic == "boolean":
            require_crisp(each, name)
        values[atoms_of(grounding, name, each)] = each.value
    return TrainingExample(grounding.program, values)


def infeasible(rules: Collection[int] = ()) -> MostlyError:
    """`rules` are those to blame, counted from 0. Those of predicate properties come after the written ones."""
    numbers = ", ".join(str(rule + 1) for rule in sorted(set(rules)))
    blamed = f": see rule {numbers}, where predicate properties count after the written rules" if rules else ""
    return BrokenRules(
        f"the hard rules cannot all hold on the training data{blamed}",
        remedy="Correct the data or the labels, or give one of these rules a weight; `mostly infer` names conflicts.",
    )
