"""Changes to ground programs that the learners share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mostly.learning.examples import TrainingExample, entries_of
from mostly.learning.sharing import anywhere, extract_alike, learners
from mostly.program.arrays import Floats, Ints, Mask, owners_from, sum_by
from mostly.program.graph import join_graphs
from mostly.program.multipliers import join_rows, with_multipliers
from mostly.program.program import Program
from mostly.solvers.graph import Part, evaluate, find_components
from mostly.solvers.graph.structure import dependants

THINNED_ENTRIES = 500_000
_FEWEST_READS = 12  # of the average atom by one rule, that thinning leaves


def stack(examples: Sequence[TrainingExample]) -> TrainingExample:
    """The examples side by side, as one."""
    if len(examples) == 1:
        return examples[0]
    atoms = sum(example.program.atoms for example in examples)
    rows = []
    graphs = []
    ties = []
    first_atom = first_group = 0
    first_node = atoms
    for example in examples:
        program = example.program
        numbers = first_atom + np.arange(program.atoms), first_node + np.arange(len(program.graph)), [-1]
        number: Ints = np.concatenate(numbers).astype(np.int32)
        rows.append((replace(program.rows, index=number[program.rows.index]), program.penalties))
        graphs.append(replace(program.graph, child=number[program.graph.child]))
        ties.append(example.ties.copy())
        ties[-1]["group"] += first_group
        ties[-1]["unit"] += first_group
        first_group = 1 + max(ties[-1][name].max(initial=first_group) for name in ("group", "unit"))
        first_atom += program.atoms
        first_node += len(program.graph)
    whole = Program(atoms, *join_rows(rows), join_graphs(graphs), examples[0].program.thresholds)
    labels = np.concatenate([example.labels for example in examples])
    return replace(examples[0], program=whole, labels=labels, ties=np.concatenate(ties))


def labelled_part(example: TrainingExample) -> Part:
    """The components that hold a label. The others have no bearing on any."""
    components = find_components(example.program)
    reached = example.labelled
    while True:  # where the rows are shared, word of a label passes from one learner's components to the next one's
        wanted = np.bincount(components.of_atom[reached], minlength=components.count) > 0
        before = reached
        reached = anywhere(wanted[components.of_atom])
        if learners().count == 1 or np.array_equal(before, reached):
            return extract_alike(example.program, np.flatnonzero(wanted[components.of_row]))


def without_unlabelled_components(example: TrainingExample) -> TrainingExample:
    """Labelled atoms that no rule reads go too."""
    return example.within(labelled_part(example))


def without_labels(example: TrainingExample, atoms: Mask) -> TrainingExample:
    """These atoms become latent."""
    return replace(example, labels=np.where(atoms, np.nan, example.labels))


def given_labels(example: TrainingExample, atoms: Mask) -> TrainingExample:
    """The labels of these atoms become evidence."""
    return replace(without_labels(example, atoms), program=clamp(without_labels(example, ~atoms)))


def thinned(examples: list[TrainingExample], seed: int) -> list[TrainingExample]:
    """Large examples with a random share of the rows of their densest rules, each standing for those left out.

    A rule such as transitivity reads each atom hundreds of times, and a sample has nearly the same sum.
    """
    share = THINNED_ENTRIES / max(1, sum(entries_of(each.program) for each in examples))
    if share > 0.5:
        return examples
    random = np.random.default_rng(seed)
    return [replace(each, program=_thinned(each.program, share, random)) for each in examples]


def _thinned(program: Program, share: float, random: np.random.Generator) -> Program:
    rows = program.rows
    penalties = program.penalties
    rule = penalties.rule_of(rows.rule)
    entries = learners().total(sum_by(rule, np.diff(rows.start).astype(float), penalties.rules))
    kept_share = np.clip(_FEWEST_READS * program.atoms / np.maximum(entries, 1), share, 1.0)[rule]
    kept = random.random(len(rows)) < kept_share
    rows = rows.take(kept)
    count = np.where(penalties.hard[rows.rule], 1.0, penalties.count_of(rows.rule) / kept_share[kept])
    rows, penalties = with_multipliers(rows, penalties, count, penalties.factor_of(rows.rule))
    return replace(program, rows=rows, penalties=penalties)


def clamp(example: TrainingExample) -> Program:
    """The labels in place of their atoms, which keep their numbers but are no longer read."""
    padding = (0, len(example.program.graph))
    clamped = example.program.with_constants(np.pad(example.labelled, padding), np.pad(example.labels, padding))
    return replace(clamped, rows=clamped.rows.take(np.diff(clamped.rows.start) > 0))


def quantifier_nodes(program: Program) -> Mask:
    """The soft quantifiers, and the nodes that read one."""
    return dependants(program, False, program.graph.expression >= 0)


def hold_at(program: Program, atom_values: Floats) -> Program:
    """Each quantifier sees its members at these values, but still answers to its thresholds."""
    graph = program.graph
    held = quantifier_nodes(program)
    reads_held = np.concatenate([np.zeros(program.atoms, bool), held, [False]])[graph.child]
    inputs = graph.inputs().at(evaluate(program, atom_values))
    return replace(program, graph=graph.with_constants(held[owners_from(graph.start)] & ~reads_held, inputs))
