"""Maximum pseudo-likelihood for soft logic: the density of each label along one line, given all other atoms.

The line moves the atom alone or, when a hard equality reads it, together with one other atom that keeps the equality.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from mostly.errors import MostlyError
from mostly.learning.descent import minimise
from mostly.learning.examples import TrainingExample
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, WeightPrior
from mostly.learning.programs import stack, without_unlabelled_components
from mostly.learning.sensitivity import matrix_of
from mostly.learning.tracking import Completer, as_inferred
from mostly.program.arrays import Floats, Mask, sum_by
from mostly.program.program import Program
from mostly.progress import Update
from mostly.settings import Settings
from mostly.solvers.soft.rounds import freeze_quantifiers

STEPS = 200
POINTS = 17
"""Each line is integrated by the trapezoid rule over so many points. Its ends are among them, as labels often are."""

STAGES = 2
"""Latent atoms are inferred with the written weights, and once more with the learned ones."""

_SHORTEST = 1e-3  # a line that the hard rules leave no longer than this says nothing


@dataclass(frozen=True)
class Lines:
    excess: Floats
    """(lines, POINTS, rules) Each rule's loss at each point of a line, less that at the labels."""
    barred: Mask | bool = False
    """(lines, POINTS) Where a hard rule breaks."""

    def loss(self, weights: Floats) -> tuple[float, Floats]:
        """The negative log pseudo-likelihood, up to a constant, and its gradient by the weights."""
        exponents = np.where(self.barred, -np.inf, -self.excess @ np.where(np.isinf(weights), 0.0, weights))
        exponents[:, [0, -1]] -= np.log(2)
        totals = logsumexp(exponents, axis=1, keepdims=True)
        return float(totals.sum()), -np.tensordot(np.exp(exponents - totals), self.excess, 2)


def learn(
    examples: list[TrainingExample], prior: WeightPrior, options: Options, settings: Settings, update: Update
) -> Parameters:
    example = without_unlabelled_components(stack([as_inferred(each, settings) for each in examples]))
    complete = Completer(example, settings)

    def lines_at(weights: Floats) -> Lines:
        values = complete.solve(weights)
        return lines_through(freeze_quantifiers(example.program, values), values, example.labelled)

    return fit_lines(lines_at, not example.labelled.all(), 0.0, prior, options, settings, update)


def fit_lines(
    lines_at: Callable[[Floats], Lines],
    latent: bool,
    least: float,
    prior: WeightPrior,
    options: Options,
    settings: Settings,
    update: Update,
) -> Parameters:
    """`lines_at` fills in the latent atoms with the weights that it is given. No weight falls below `least`."""
    free = prior.free
    learned = written = prior.written.weights[free]
    for _ in range(STAGES if latent else 1):
        lines = lines_at(prior.weights(learned))

        def loss(point: Floats, lines: Lines = lines) -> tuple[float, Floats]:
            (value, gradient), (penalty, pull) = (
                lines.loss(prior.weights(point)),
                prior.penalty(point - written),
            )
            return value + penalty, gradient[free] + pull

        if free.any():
            bounds = np.full(len(written), least), np.full(len(written), np.inf)
            learned = minimise(loss, learned, bounds, options.steps or STEPS, settings, update)[1]
    return Parameters(prior.weights(learned), prior.written.thresholds)


def lines_through(program: Program, values: Floats, labelled: Mask) -> Lines:
    """One line for each labelled atom of a program without nodes."""
    rows, penalties = program.rows, program.penalties
    matrix, levels = matrix_of(rows, program.atoms), rows.levels(values)
    directions = _directions(matrix[(penalties.hard & penalties.two_sided)[rows.rule]], values)[:, labelled]
    slopes = (matrix @ directions).tocoo()
    low, high = extent(program, values, directions.tocoo(), slopes)
    kept = long_enough(high - low)
    rule, level = rows.rule[slopes.row], levels[slopes.row]
    cell, at_labels = slopes.col.astype(np.int64) * len(penalties) + rule, penalties.losses_at(rule, level)
    excess = np.empty((int(kept.sum()), POINTS, len(penalties)))
    for point, share in enumerate(np.linspace(0, 1, POINTS)):
        moved = penalties.losses_at(rule, level + slopes.data * (low + share * (high - low))[slopes.col])
        excess[:, point] = sum_by(cell, moved - at_labels, len(low) * len(penalties)).reshape(len(low), -1)[kept]
    return Lines(excess)


def long_enough(lengths: Floats) -> Mask:
    if not (kept := lengths > _SHORTEST).any():
        raise MostlyError(
            "pseudo-likelihood has nothing to learn from: no rule reads a labelled atom that the hard rules let move",
            remedy="Give a hard rule a weight or, in logic soft, use the method supervised or perceptron.",
        )
    return kept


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
    rule, levels = program.rows.rule[slopes.row], program.rows.levels(values)[slopes.row]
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
