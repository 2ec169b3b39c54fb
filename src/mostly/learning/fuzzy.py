"""Maximum pseudo-likelihood for fuzzy logic, with any formulas and weights of either sign."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mostly.errors import warn
from mostly.learning.examples import TrainingExample, infeasible
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, WeightPrior
from mostly.learning.programs import clamp, stack, without_unlabelled_components
from mostly.learning.pseudolikelihood import POINTS, Lines, extent, fit_lines, lines_through, long_enough
from mostly.learning.sensitivity import matrix_of
from mostly.program.arrays import Floats, Mask, owners_from
from mostly.program.program import Program
from mostly.progress import Update
from mostly.settings import TOLERANCE, Settings
from mostly.solvers.continuous.conditionals import Conditionals
from mostly.solvers.worlds import most_probable_world


def learn(
    examples: list[TrainingExample], prior: WeightPrior, options: Options, settings: Settings, update: Update
) -> Parameters:
    example = without_unlabelled_components(stack(examples))
    program, labelled = example.program, example.labelled

    def lines_at(weights: Floats) -> Lines:
        values = example.labels if labelled.all() else _completed(example, weights, settings)
        return (axis_lines if len(program.graph) else lines_through)(program, values, labelled)

    return fit_lines(lines_at, not labelled.all(), -np.inf, prior, options, settings, update)


def _completed(example: TrainingExample, weights: Floats, settings: Settings) -> Floats:
    program = replace(clamp(example), penalties=replace(example.program.penalties, weight=weights))
    found = most_probable_world("fuzzy", program, replace(settings, method="local"))
    if found.status == "infeasible":
        raise infeasible()
    return np.where(example.labelled, example.labels, found.values)


def axis_lines(program: Program, values: Floats, labelled: Mask) -> Lines:
    """Each labelled atom moves alone. Linear hard rows end its line, and other hard rows take points out of it."""
    rows, hard, atoms = program.rows, program.penalties.hard, np.flatnonzero(labelled)
    bent = np.bincount(owners_from(rows.start)[rows.index >= program.atoms], minlength=len(rows)) > 0
    linear = replace(program, rows=rows.take(np.flatnonzero(~bent)))
    axes = sparse.eye_array(program.atoms, format="csc")[:, atoms]
    low, high = extent(linear, values, axes.tocoo(), (matrix_of(linear.rows, program.atoms) @ axes).tocoo())
    steps = np.column_stack([np.linspace(low, high, POINTS, axis=1), np.zeros(len(atoms))])
    losses = Conditionals(program).losses(values, atoms.astype(np.int32), values[atoms, None] + steps)
    excess = losses[:, :-1] - losses[:, -1:]
    barred = excess[..., hard].max(axis=2, initial=0) > TOLERANCE
    kept = long_enough((high - low) * ((~barred).sum(axis=1) > 1))
    if not kept.all():
        warn(f"hard rules hold {(~kept).sum():,} of the {len(kept):,} labelled atoms still, so those teach nothing")
    return Lines(excess[kept], barred[kept])
