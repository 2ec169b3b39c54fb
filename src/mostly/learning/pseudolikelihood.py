"""Maximum pseudo-likelihood for degrees of truth: the density of each label along one line, given all other atoms.

The line moves the atom alone or, when a hard equality reads it, together with one other atom that keeps the equality.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mostly.errors import MostlyError, warn
from mostly.learning.context import FitContext
from mostly.learning.examples import TrainingExample
from mostly.learning.parameters import Parameters
from mostly.learning.programs import stack
from mostly.learning.quadrature import LabelLines, Quadrature
from mostly.learning.runaway import unbounded
from mostly.learning.tracking import LatentCompletion
from mostly.program.arrays import Floats, Mask, Offsets
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.continuous.conditionals import Conditionals
from mostly.solvers.continuous.constraints import linear_hard_rows
from mostly.solvers.convex.sensitivity import matrix_of
from mostly.solvers.soft.rounds import freeze_quantifiers

STEPS = 200
STAGES = 2
"""Latent atoms are inferred with the written weights, and once more with the learned ones."""

_CHUNK = 1 << 21  # entries of ground rules
_SHORTEST = 1e-3  # a line that the hard rules leave no longer than this says nothing
_GROWTH = 10.0  # the most by which a weight grows before the quadrature is refined for it
_LARGEST = 1e6  # in units of the written weight: a fit that gets here has no maximum
_REFITS = 20


def learn(examples: list[TrainingExample], context: FitContext) -> Parameters:
    example = stack(examples)
    complete = LatentCompletion(example, context.settings, logic=context.logic)
    found = context.prior.written
    for _ in range(1 if example.labelled.all() else STAGES):
        if not context.has_time:
            break
        values = complete.solve(found.weights)
        program = freeze_quantifiers(example.program, values) if context.logic == "soft" else example.program
        quadrature = Quadrature(lines_through(program, values, example.labelled), np.isinf(found.weights))
        if not quadrature.counted.any():
            raise MostlyError(
                "pseudo-likelihood has nothing to learn from: "
                "no rule reads a labelled atom that the hard rules let move",
                remedy="Give a hard rule a weight or, in logic soft, use the method supervised or perceptron.",
            )
        if context.logic == "fuzzy" and (held := int(example.labelled.sum() - quadrature.counted.sum())):
            warn(f"hard rules hold {held:,} of the labelled atoms still, so nothing is learned from those")
        if context.prior.free.any():
            found = _fit(quadrature, found.weights[context.prior.free], context)
    return found


def _fit(quadrature: Quadrature, weights: Floats, context: FitContext) -> Parameters:
    """Fit the free `weights` and refine the quadrature in turn, until it is accurate at the fitted weights."""
    prior = context.prior
    largest = _LARGEST * np.maximum(np.abs(prior.free_weights), 1.0)
    loss = prior.added_to(quadrature.loss, prior.strength)
    quadrature.refine(prior.weights(weights), context.settings)
    for _ in range(_REFITS):
        unit = np.maximum(np.abs(weights), 1.0)
        high = np.minimum(_GROWTH * unit, largest)
        bounds = np.zeros(len(high)) if context.logic == "soft" else -high, high
        weights = context.minimise(loss, weights, bounds, context.options.steps or STEPS, 1e-9, unit)
        held_back = (np.abs(weights) > 0.99 * high) & (high < largest)
        if not (quadrature.refine(prior.weights(weights), context.settings) or held_back.any()):
            break
    flat = unbounded(loss, weights, 1.0, context)
    return prior.fitted(weights, runaway=flat | (np.abs(weights) > 0.99 * largest))


def lines_through(program: Program, values: Floats, labelled: Mask) -> LabelLines:
    """One for each labelled atom that can move. Linear hard rows end it, and other hard rows take points out of it."""
    linear = replace(program, rows=program.rows.take(linear_hard_rows(program)))
    matrix = matrix_of(linear.rows, program.atoms)
    directions = _directions(matrix[program.penalties.two_sided[linear.rows.rule]], values)[:, labelled]
    low, high = _extent(linear, values, directions.tocoo(), (matrix @ directions).tocoo())
    kept = high - low > _SHORTEST
    moves = directions[:, kept]
    conditionals = Conditionals(program, SparseRows(moves.indptr, moves.indices, moves.data, np.zeros(moves.shape[1])))

    def excess(line: Offsets, step: Floats) -> sparse.csr_array:
        cuts = np.flatnonzero(np.diff(np.cumsum(conditionals.reads[line]) // _CHUNK)) + 1
        chunks = zip(np.split(line.astype(np.int32), cuts), np.split(step, cuts), strict=True)
        return sparse.vstack([conditionals.changes(values, *chunk) for chunk in chunks], format="csr")

    return LabelLines(low[kept], high[kept], excess)


def _directions(equalities: sparse.csr_array, values: Floats) -> sparse.csc_array:
    """(atoms, atoms) Each atom's partner is the largest other atom of its first equality."""
    entries = equalities.tocoo()
    entries.sum_duplicates()
    entries.eliminate_zeros()
    order = np.lexsort((-values[entries.col], entries.row))
    row = entries.row[order]
    atom = entries.col[order]
    coefficient = entries.data[order]
    own = np.unique(atom, return_index=True)[1]
    own = own[np.bincount(row, minlength=1)[row[own]] > 1]
    largest = np.searchsorted(row, row[own])
    other = np.where(largest == own, largest + 1, largest)
    shape = len(values), len(values)
    partners = sparse.coo_array((-coefficient[own] / coefficient[other], (atom[other], atom[own])), shape)
    return (sparse.eye_array(len(values)) + partners).tocsc()


def _extent(
    program: Program, values: Floats, directions: sparse.coo_array, slopes: sparse.coo_array
) -> tuple[Floats, Floats]:
    """How far each line runs either way before an atom leaves [0, 1] or a row of the program gets worse."""
    levels = program.rows.levels(values)[slopes.row]
    equal = program.penalties.two_sided[program.rows.rule[slopes.row]]
    limits = [  # line, rate, room: rate * step <= room
        (directions.col, directions.data, 1 - values[directions.row]),
        (directions.col, -directions.data, values[directions.row]),
        (slopes.col, slopes.data, np.maximum(-levels, 0.0)),
        (slopes.col[equal], -slopes.data[equal], np.maximum(levels[equal], 0.0)),
    ]
    line, rate, room = (np.concatenate(column) for column in zip(*limits, strict=True))
    low = np.full(directions.shape[1], -np.inf)
    high = np.full(directions.shape[1], np.inf)
    rising = rate > 1e-12
    falling = rate < -1e-12
    np.minimum.at(high, line[rising], room[rising] / rate[rising])
    np.maximum.at(low, line[falling], room[falling] / rate[falling])
    return low, high
