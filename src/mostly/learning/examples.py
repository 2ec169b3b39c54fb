"""Training examples: ground programs with labels, from truth tables or by hiding observed values."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from mostly import progress
from mostly.errors import BrokenRules, MostlyError, OutOfTime, warn
from mostly.grounding.grounder import Grounding
from mostly.grounding.relation import Relation
from mostly.grounding.review import broken_by_evidence, warn_of_broken_evidence
from mostly.language.syntax import atoms_in
from mostly.learning.dataset import Dataset
from mostly.learning.labels import (
    atoms_of,
    deal,
    groups_of,
    observed_labels,
    require_two_classes,
    truth_labels,
    units_of,
)
from mostly.learning.leakage import warn_of_leakage
from mostly.learning.options import Options
from mostly.learning.sharing import learners
from mostly.learning.ties import category_sum, is_equivalence
from mostly.learning.worlds import can_hide_whole, world_labels
from mostly.program.arrays import Floats, Mask, Offsets
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.graph import Part

INNER_FOLDS = 7
"""Without a truth table, each example hides one of so many parts of the observed values."""

ENOUGH_LABELS = 3000
ENOUGH_ENTRIES = 90_000
MOST_ENTRIES = 2_000_000
"""Each part costs a grounding, so none is added after enough labels and entries, or after the most entries."""


TIES = np.dtype([("group", np.int64), ("unit", np.int64), ("sum", np.int8)])
"""Of a labelled atom: the `group` within which it is ranked, the `unit` of those that give it away, and the `sum`
that a rule puts on its group."""

UNTIED, AT_MOST_ONE, EXACTLY_ONE = range(3)


@dataclass(frozen=True)
class TrainingExample:
    program: Program
    labels: Floats
    """(atoms,) NaN for a latent atom."""
    ties: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, TIES))
    """(atoms,) If they are left out, each atom stands alone."""
    observed: bool = False
    """Whether the labels are values that inference will be given, all hidden at once."""
    equivalence: bool = False
    """Whether the labels tell which pairs are the same thing."""

    def __post_init__(self) -> None:
        if len(self.ties) != len(self.labels):
            alone = np.zeros(len(self.labels), TIES)
            alone["group"] = alone["unit"] = np.arange(len(alone))
            object.__setattr__(self, "ties", alone)

    @property
    def labelled(self) -> Mask:
        return ~np.isnan(self.labels)

    def groups(self, atoms: Mask) -> Offsets:
        """Of these atoms, numbered from 0 without gaps."""
        return np.unique(self.ties["group"][atoms], return_inverse=True)[1]

    def within(self, part: Part) -> "TrainingExample":
        return replace(self, program=part.program, labels=self.labels[part.atoms], ties=self.ties[part.atoms])


def training_examples(databases: Sequence[Dataset], options: Options, settings: Settings) -> list[TrainingExample]:
    """All examples have the same rules: the model's own first, then those of predicate properties."""
    examples = all_examples(databases, options, settings)
    require_read_labels(examples)
    return examples


def require_read_labels(examples: list[TrainingExample]) -> None:
    if not learners().any(any(map(_reads_labels, examples))):
        raise untouched_labels()


def untouched_labels() -> MostlyError:
    return MostlyError(
        "no rule touches a labelled atom, so nothing can be learned from the labels",
        remedy="Check that the rules' constants and their predicates' rows match up; `mostly check` warns of that.",
    )


def _reads_labels(example: TrainingExample) -> bool:
    program = example.program
    read = np.concatenate([program.rows.index, program.graph.child])
    return bool(example.labelled[read[(read >= 0) & (read < program.atoms)]].any())


def all_examples(databases: Sequence[Dataset], options: Options, settings: Settings) -> list[TrainingExample]:
    schema = databases[0].instance.schema
    formulas = [[rule.formula for rule in each.instance.schema.theory.rules] for each in databases]
    if any(each != formulas[0] for each in formulas[1:]):
        raise MostlyError(
            "the model's rules depend on the data, and these databases give different ones",
            remedy="Give them as evidence files without soft evidence, or convert the model to a .mostly file.",
        )
    chosen = [databases[0].predicate(name) for name in options.predicates]
    opened = sorted({name for each in databases for name in each.evidence.open})
    given = list(dict.fromkeys(name for each in databases for name in each.evidence.truth))
    if options.generative or not (chosen or opened or given or schema.theory.logic == "soft"):
        used = {atom.predicate for rule in schema.theory.rules for atom in atoms_in(rule.formula)}
        predicates = sorted(
            (used & schema.base_predicates.keys()) - schema.real_predicates - set(databases[0].evidence.functions)
        )
        return _by_hiding([each.revealed() for each in databases], predicates, options, settings)
    predicates = [name for name in given if name in chosen or not chosen]
    if not predicates:
        return _by_hiding(databases, chosen or opened, options, settings)
    for name in sorted(set(chosen) - set(given)):
        message = f"{name} is not learned, because it has no truth table and {predicates[0]} has one"
        warn(message, remedy=f"Give --truth {name}=FILE, or no truth at all: observed values are then hidden in turn.")
    labels = [
        {name: truth_labels(each.instance, name) for name in predicates if name in each.evidence.truth}
        for each in databases
    ]
    return [
        _example(dataset.ground(settings.workers, tunable=options.quantifiers), found)
        for dataset, found in _labelled(databases, labels, "labels")
    ]


def _by_hiding(
    databases: Sequence[Dataset], predicates: list[str], options: Options, settings: Settings
) -> list[TrainingExample]:
    whole = can_hide_whole(databases[0].instance.schema, predicates)
    read_labels = world_labels if whole else observed_labels
    fewest = 1 if whole else 2
    labels = [
        {name: found for name in predicates if len(found := read_labels(each.instance, name)) >= fewest}
        for each in databases
    ]
    if not any(labels):
        lacking = (
            f"{' and '.join(predicates)} has too few observed values" if predicates else "the model has no targets"
        )
        raise MostlyError(
            f"there are no labels to learn from: no truth table was given, and {lacking}",
            remedy="Give --truth NAME=FILE, or name with --predicate one whose observed values can be hidden in turn.",
        )
    labelled = _labelled(databases, labels, "observed values")
    workers = settings.workers
    if whole:
        hidden_whole = (_example(dataset.hide(found, workers).ground(workers), found) for dataset, found in labelled)
        return [replace(example, observed=True) for example in hidden_whole]
    random = np.random.default_rng(settings.seed)
    dealt = [
        {name: deal(dataset.instance, name, each, INNER_FOLDS, random) for name, each in found.items()}
        for dataset, found in labelled
    ]
    examples: list[TrainingExample] = []
    with progress.task("Hiding values") as update, progress.showing(progress.Display()):
        try:
            for number in range(INNER_FOLDS):
                for (dataset, _), parts in zip(labelled, dealt, strict=True):
                    if hidden := {name: each[number] for name, each in parts.items() if number < len(each)}:
                        grounding = dataset.hide(hidden, workers).ground(workers, tunable=options.quantifiers)
                        examples.append(_example(grounding, hidden))
                update((number + 1) / INNER_FOLDS, f"part {number + 1}")
                if _suffice(examples, databases[0]) or settings.seconds_left <= (settings.time_limit or 0) / 2:
                    break
        except OutOfTime:
            if not examples:
                raise
    return examples


def _labelled(
    databases: Sequence[Dataset], labels: list[dict[str, Relation]], noun: str
) -> list[tuple[Dataset, dict[str, Relation]]]:
    """The databases that have labels, each with the properties in force that any of them has."""
    names = list(dict.fromkeys(name for found in labels for name in found))
    values = np.concatenate([each.value for found in labels for each in found.values()])
    require_two_classes(values, f"the {noun} of {', '.join(names)}")
    for number in (number for number, found in enumerate(labels, 1) if not found):
        warn(f"database {number} has no {noun} of {', '.join(names)}, and is left out")
    pairs = list(zip(databases, labels, strict=True))
    for dataset, found in pairs:
        for name, each in found.items():
            warn_of_leakage(dataset.instance, name, each)
    inferred = frozenset(names).union(*(each.inferred for each in databases))
    return [(replace(dataset, inferred_elsewhere=inferred), found) for dataset, found in pairs if found]


def entries_of(program: Program) -> int:
    """What one pass over the program reads."""
    return learners().total(len(program.rows.index) + len(program.graph.child))


def _suffice(examples: list[TrainingExample], dataset: Dataset) -> bool:
    labels = sum(int(each.labelled.sum()) for each in examples)
    entries = dataset.total(sum(entries_of(each.program) for each in examples))
    return entries >= (ENOUGH_ENTRIES if labels >= ENOUGH_LABELS else MOST_ENTRIES)


def _example(grounding: Grounding, labels: Mapping[str, Relation]) -> TrainingExample:
    if broken_by_evidence(grounding).any():
        warn_of_broken_evidence(grounding)
        raise infeasible()
    schema = grounding.instance.schema
    values = np.full(grounding.program.atoms, np.nan)
    ties = np.zeros(len(values), TIES)
    for name, each in labels.items():
        atoms = atoms_of(grounding, name, each)
        positions, exactly_one = category_sum(schema, name)
        first = grounding.first_atom[name]
        values[atoms] = each.value
        ties["group"][atoms] = first + groups_of(each.arguments, len(each), positions or [len(each.arguments) - 1])
        ties["unit"][atoms] = first + units_of(schema, name, each)
        if positions:
            ties["sum"][atoms] = EXACTLY_ONE if exactly_one else AT_MOST_ONE
    return TrainingExample(
        grounding.program, values, ties, equivalence=all(is_equivalence(schema, name) for name in labels)
    )


def infeasible(rules: Collection[int] = ()) -> MostlyError:
    """`rules` are those to blame, counted from 0. Those of predicate properties come after the written ones."""
    numbers = ", ".join(str(rule + 1) for rule in sorted(set(rules)))
    blamed = f": see rule {numbers}, where predicate properties count after the written rules" if rules else ""
    return BrokenRules(
        f"the hard rules cannot all hold on the training data{blamed}",
        remedy="Correct the data or the labels, or give one of these rules a weight; `mostly infer` names conflicts.",
    )
