"""Maximum pseudo-likelihood for soft logic: the density of each label along one line, given all other atoms.

The line moves the atom alone or, when a hard equality reads it, together with one other atom that keeps the equality.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from mostly.errors import MostlyError, warn
from mostly.learning.context import FitContext
from mostly.learning.examples import TrainingExample
from mostly.learning.parameters import Parameters
from mostly.learning.programs import stack
from mostly.learning.quadrature import LabelLines, Quadrature
from mostly.learning.runaway import unbounded
from mostly.learning.sensitivity import matrix_of
from mostly.learning.tracking import LatentCompletion
from mostly.program.arrays import Floats, Mask, Offsets, owners_from, take_segments
from mostly.program.program import Program
from mostly.runtime.stopping import check_cancelled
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
    complete = LatentCompletion(example, context.settings)

    def lines_at(weights: Floats) -> LabelLines:
        values = complete.solve(weights)
        return lines_through(freeze_quantifiers(example.program, values), values, example.labelled)

    return fit_lines(lines_at, not example.labelled.all(), 0.0, context)


def fit_lines(lines_at: Callable[[Floats], LabelLines], latent: bool, least: float, context: FitContext) -> Parameters:
    """`lines_at` fills in the latent atoms with the weights that it is given. No weight falls below `least`."""
    found = context.prior.written
    for _ in range(STAGES if latent else 1):
        if not context.has_time:
            break
        quadrature = Quadrature(lines_at(found.weights), np.isinf(found.weights))
        if not quadrature.counted.any():
            raise MostlyError(
                "pseudo-likelihood has nothing to learn from: "
                "no rule reads a labelled atom that the hard rules let move",
                remedy="Give a hard rule a weight or, in logic soft, use the method supervised or perceptron.",
            )
        if not quadrature.counted.all():
            warn_of_held_atoms(int((quadrature.counted == 0).sum()))
        if context.prior.free.any():
            found = _fit(quadrature, found.weights[context.prior.free], least, context)
    return found


def _fit(quadrature: Quadrature, weights: Floats, least: float, context: FitContext) -> Parameters:
    """Fit the free `weights` and refine the quadrature in turn, until it is accurate at the fitted weights."""
    prior = context.prior
    largest = _LARGEST * np.maximum(np.abs(prior.free_weights), 1.0)
    loss = prior.added_to(quadrature.loss, prior.strength)
    quadrature.refine(prior.weights(weights), context.settings)
    for _ in range(_REFITS):
        unit = np.maximum(np.abs(weights), 1.0)
        high = np.minimum(_GROWTH * unit, largest)
        bounds = np.maximum(-high, least), high
        weights = context.minimise(loss, weights, bounds, context.options.steps or STEPS, 1e-9, unit)
        held_back = (np.abs(weights) > 0.99 * high) & (high < largest)
        if not (quadrature.refine(prior.weights(weights), context.settings) or held_back.any()):
            break
    flat = unbounded(loss, weights, 1.0, context)
    return prior.fitted(weights, runaway=flat | (np.abs(weights) > 0.99 * largest))


def lines_through(program: Program, values: Floats, labelled: Mask) -> LabelLines:
    """One line for each labelled atom of a program without nodes."""
    rows = program.rows
    penalties = program.penalties
    matrix = matrix_of(rows, program.atoms)
    directions = _directions(matrix[(penalties.hard & penalties.two_sided)[rows.rule]], values)[:, labelled]
    slopes = (matrix @ directions).tocsc()
    low, high = extent(program, values, directions.tocoo(), slopes.tocoo())
    kept = long_enough(low, high)
    slopes = slopes[:, kept]
    penalty = rows.rule[slopes.indices]
    level = rows.levels(values)[slopes.indices]
    at_labels = penalties.losses_at(penalty, level)
    multiplier = penalties.multiplier_of(penalty)
    rule = penalties.rule_of(penalty)

    def excess(line: Offsets, step: Floats) -> sparse.csr_array:
        parts = []
        for chunk in chunks(np.diff(slopes.indptr)[line]):
            start, entry = take_segments(slopes.indptr, line[chunk])
            levels = level[entry] + slopes.data[entry] * step[chunk][owners_from(start)]
            moved = penalties.losses_at(penalty[entry], levels)
            change = (moved - at_labels[entry]) * multiplier[entry]
            parts.append(sparse.csr_array((change, rule[entry], start), shape=(len(chunk), penalties.rules)))
            parts[-1].sum_duplicates()
        return sparse.vstack(parts, format="csr")

    return LabelLines(low[kept], high[kept], excess)


def chunks(entries: Offsets) -> Iterator[Offsets]:
    """Runs of points that read few enough `entries` to be held at once."""
    for chunk in np.split(np.arange(len(entries)), np.flatnonzero(np.diff(np.cumsum(entries) // _CHUNK)) + 1):
        check_cancelled()
        yield chunk


def long_enough(low: Floats, high: Floats) -> Offsets:
    """The lines that have room to move."""
    return np.flatnonzero(high - low > _SHORTEST)


def warn_of_held_atoms(count: int) -> None:
    warn(f"hard rules hold {count:,} of the labelled atoms still, so those teach nothing")


def _directions(equalities: sparse.csr_array, values: Floats) -> sparse.csc_array:
    """(atoms, atoms) Each atom's partner is the largest other atom of its first equality."""
    entries = equalities.tocoo()
    entries.sum_duplicates()
    entries.eliminate_zeros()
    order = np.lexsort((-values[entries.col], entries.row))
    row, atom, coefficient = entries.row[order], entries.col[order], entries.data[order]
    own = np.unique(atom, return_index=True)[1]
    own = own[np.bincount(row, minlength=1)[row[own]] > 1]
    largest = np.searchsorted(row, row[own])
    other = largest + (largest == own)
    shape = len(values), len(values)
    partners = sparse.coo_array((-coefficient[own] / coefficient[other], (atom[other], atom[own])), shape)
    return (sparse.eye_array(len(values)) + partners).tocsc()


def extent(
    program: Program, values: Floats, directions: sparse.coo_array, slopes: sparse.coo_array
) -> tuple[Floats, Floats]:
    """How far each line runs either way before an atom leaves [0, 1] or a hard row gets worse."""
    rule = program.rows.rule[slopes.row]
    levels = program.rows.levels(values)[slopes.row]
    hard = program.penalties.hard[rule]
    equal = hard & program.penalties.two_sided[rule]
    limits = [  # line, rate, room: rate * step <= room
        (directions.col, directions.data, 1 - values[directions.row]),
        (directions.col, -directions.data, values[directions.row]),
        (slopes.col[hard], slopes.data[hard], np.maximum(-levels[hard], 0.0)),
        (slopes.col[equal], -slopes.data[equal], np.maximum(levels[equal], 0.0)),
    ]
    line, rate, room = (np.concatenate(column) for column in zip(*limits, strict=True))
    low, high = np.full(directions.shape[1], -np.inf), np.full(directions.shape[1], np.inf)
    rising, falling = rate > 1e-12, rate < -1e-12
    np.minimum.at(high, line[rising], room[rising] / rate[rising])
    np.maximum.at(low, line[falling], room[falling] / rate[falling])
    return low, high
