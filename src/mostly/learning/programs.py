"""Changes to ground programs that the learners share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mostly.grounding.nodes import join_graphs
from mostly.learning.examples import TrainingExample, entries_of
from mostly.program.arrays import Floats, Ints, Mask, owners_from, sum_by
from mostly.program.graph import Graph, Kind
from mostly.program.hinges import Hinges
from mostly.program.multipliers import join_rows, with_multipliers
from mostly.program.program import Program
from mostly.solvers.graph import Part, evaluate, extract, find_components, layers_of

THINNED_ENTRIES = 700_000
_FEWEST_READS = 20  # of the average atom by one rule, that thinning leaves


def stack(examples: Sequence[TrainingExample]) -> TrainingExample:
    """The examples side by side, as one."""
    if len(examples) == 1:
        return examples[0]
    atoms = sum(example.program.atoms for example in examples)
    rows, graphs, ties = [], [], []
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
    return TrainingExample(whole, labels, np.concatenate(ties), examples[0].observed)


def labelled_part(example: TrainingExample) -> Part:
    """The components that hold a label. The others have no bearing on any."""
    components = find_components(example.program)
    wanted = np.bincount(components.of_atom[example.labelled], minlength=components.count) > 0
    return extract(example.program, np.flatnonzero(wanted[components.of_row]))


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
    rows, penalties = program.rows, program.penalties
    rule = penalties.rule_of(rows.rule)
    entries = sum_by(rule, np.diff(rows.start).astype(float), penalties.rules)
    kept_share = np.clip(_FEWEST_READS * program.atoms / np.maximum(entries, 1), share, 1.0)[rule]
    kept = random.random(len(rows)) < kept_share
    rows = rows.where(kept)
    count = np.where(penalties.hard[rows.rule], 1.0, penalties.count_of(rows.rule) / kept_share[kept])
    rows, penalties = with_multipliers(rows, penalties, count, penalties.factor_of(rows.rule))
    return replace(program, rows=rows, penalties=penalties)


def clamp(example: TrainingExample) -> Program:
    """The labels in place of their atoms, which keep their numbers but are no longer read."""
    program = example.program
    fixed = np.concatenate([example.labelled, np.zeros(len(program.graph) + 1, bool)])
    constant = np.concatenate([np.nan_to_num(example.labels), np.zeros(len(program.graph) + 1)])
    levels = program.rows
    rows = Hinges.of(replace(levels.keep(~fixed[levels.index]), offset=levels.at(constant)), program.rows.rule)
    graph = _cut(program.graph, fixed[program.graph.child], program.graph.inputs().at(constant))
    return replace(program, rows=rows.take(np.flatnonzero(np.diff(rows.start))), graph=graph)


def dependants(program: Program, atoms: bool, nodes: Mask) -> Mask:
    """(nodes,) The marked nodes, and those that depend on one of them or, with `atoms`, on any atom."""
    marked = np.concatenate([np.full(program.atoms, atoms), nodes, [False]])
    for layer in layers_of(program):
        marked[program.atoms + layer.owners[marked[program.graph.child[layer.inputs]]]] = True
    return marked[program.atoms : -1]


def quantifier_nodes(program: Program) -> Mask:
    """The soft quantifiers, and the nodes that read one."""
    return dependants(program, False, program.graph.expression >= 0)


def hold_at(program: Program, atom_values: Floats) -> Program:
    """Each quantifier sees its members at these values, but still answers to its thresholds."""
    graph, held = program.graph, quantifier_nodes(program)
    reads_held = np.concatenate([np.zeros(program.atoms, bool), held, [False]])[graph.child]
    inputs = graph.inputs().at(evaluate(program, atom_values))
    return replace(program, graph=_cut(graph, held[owners_from(graph.start)] & ~reads_held, inputs))


def hold_at_evidence(program: Program, nodes: Mask) -> Program:
    """The marked quantifiers see only the members that the evidence decides, but still answer to their thresholds."""
    graph, owner = program.graph, owners_from(program.graph.start)
    inputs = graph.shift.copy()
    ratios = np.flatnonzero(graph.kind == Kind.RATIO)
    inputs[graph.start[ratios]] = np.nan_to_num(graph.known_ratio[ratios])
    inputs[graph.start[ratios] + 1] = ~np.isnan(graph.known_ratio[ratios])
    members = np.flatnonzero(graph.kind[owner] == Kind.OWA).reshape(-1, 2)
    inputs[members[(graph.child[members] >= 0).any(axis=1)]] = 0.0
    return replace(program, graph=_cut(graph, nodes[owner], inputs))


def _cut(graph: Graph, inputs: Mask, constants: Floats) -> Graph:
    return replace(
        graph,
        child=np.where(inputs, np.int32(-1), graph.child),
        scale=np.where(inputs, 0.0, graph.scale),
        shift=np.where(inputs, constants, graph.shift),
    )
