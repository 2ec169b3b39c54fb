"""Maximum pseudo-likelihood for fuzzy logic, with any formulas and weights of either sign."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mostly.learning.context import FitContext
from mostly.learning.examples import TrainingExample, infeasible
from mostly.learning.parameters import Parameters
from mostly.learning.programs import clamp, stack
from mostly.learning.pseudolikelihood import chunks, extent, fit_lines, lines_through, long_enough, warn_of_held_atoms
from mostly.learning.quadrature import LabelLines
from mostly.learning.sensitivity import matrix_of
from mostly.program.arrays import Floats, Mask, Offsets, owners_from
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.continuous.conditionals import Conditionals
from mostly.solvers.methods import solve_map


def learn(examples: list[TrainingExample], context: FitContext) -> Parameters:
    example = stack(examples)

    def lines_at(weights: Floats) -> LabelLines:
        values = example.labels if example.labelled.all() else _completed(example, weights, context.settings)
        return (axis_lines if len(example.program.graph) else lines_through)(example.program, values, example.labelled)

    return fit_lines(lines_at, not example.labelled.all(), -np.inf, context)


def _completed(example: TrainingExample, weights: Floats, settings: Settings) -> Floats:
    program = replace(clamp(example), penalties=example.program.penalties.reweighed(weights))
    found = solve_map("fuzzy", program, SolveContext(replace(settings, method="local")))
    if found.status == "infeasible":
        raise infeasible()
    return np.where(example.labelled, example.labels, found.values)


def axis_lines(program: Program, values: Floats, labelled: Mask) -> LabelLines:
    """Each labelled atom moves alone. Linear hard rows end its line, and other hard rows take points out of it."""
    rows = program.rows
    atoms = np.flatnonzero(labelled)
    reads_node = np.bincount(owners_from(rows.start)[rows.index >= program.atoms], minlength=len(rows)) > 0
    linear = replace(program, rows=rows.where(~reads_node))
    axes = sparse.eye_array(program.atoms, format="csc")[:, atoms]
    low, high = extent(linear, values, axes.tocoo(), (matrix_of(linear.rows, program.atoms) @ axes).tocoo())
    kept = long_enough(low, high)
    if len(kept) < len(atoms):
        warn_of_held_atoms(len(atoms) - len(kept))
    conditionals = Conditionals(program)

    def excess(line: Offsets, step: Floats) -> sparse.csr_array:
        moved = atoms[kept[line]].astype(np.int32)
        parts = [conditionals.changes(values, moved[chunk], step[chunk]) for chunk in chunks(conditionals.reads[moved])]
        return sparse.vstack(parts, format="csr")

    return LabelLines(low[kept], high[kept], excess)
