"""Proofs that hard rows cannot hold together.

A proof is a weighted sum of hard rows that is positive all over the atoms' box (Farkas's lemma). The duals of
conflicting rows grow without limit, and so become such weights.
"""

import numpy as np

from mostly.program.arrays import Floats, Numbers, Offsets, owners_from, sum_by, take_segments
from mostly.program.hinges import KernelPenalties
from mostly.program.linear import LinearModel
from mostly.program.sparse import SparseRows
from mostly.solvers.convex.presolve import Presolved
from mostly.solvers.peers import Peers

CLEARANCE = 1e-11
"""A proof's sum must exceed this share of the size of its terms, which is well above their rounding."""

Conflict = tuple[int, ...] | None
"""This peer's rows in a proof, the most to blame first. None, for all peers alike, where there is no proof."""


def farkas_conflict(problem: Presolved, candidates: Numbers, weights: Floats, peers: Peers) -> Conflict:
    """Rows that cannot hold together, if these weights prove that there are any."""
    order = np.argsort(-np.abs(weights), kind="stable")[: np.count_nonzero(weights)]
    sizes = np.abs(weights[order])
    most = peers.largest(len(order))

    def leading(count: int) -> Conflict:
        left_out = peers.largest(sizes[count] if count < len(sizes) else 0.0)
        chosen = order[:count][sizes[:count] >= left_out]
        return _conflict(problem, candidates[chosen], weights[chosen], peers)

    # Rows that are merely active have the smaller weights, so look for a short proof among the larger.
    too_few, enough = 0, 1
    while (conflict := leading(enough)) is None:
        if enough >= most:
            return None
        too_few = enough
        enough = 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if (shorter := leading(middle)) is not None:
            enough, conflict = middle, shorter
        else:
            too_few = middle
    return conflict


def _conflict(problem: Presolved, candidates: Numbers, weights: Floats, peers: Peers) -> Conflict:
    atoms, gradient, size = _weighted_sum(problem, candidates, weights, peers)
    box = problem.box
    constants = weights * problem.rows.offset[candidates]
    least = constants.sum() + (gradient * np.where(gradient > 0, box.low[atoms], box.high[atoms])).sum()
    if not peers.total(least - CLEARANCE * (np.abs(constants).sum() + size)) > 0:
        return None
    return (*candidates.tolist(), *_bounding_rows(problem, atoms, gradient))


def _weighted_sum(problem: Presolved, chosen: Numbers, weights: Floats, peers: Peers) -> tuple[Offsets, Floats, float]:
    """The own atoms in all peers' weighted sum of rows, their coefficients, and the size of this peer's terms."""
    rows = problem.rows
    start, entries = take_segments(rows.start, chosen.astype(np.int64))
    terms = rows.coefficient[entries] * weights[owners_from(start)]
    gradient = sum_by(rows.column[entries], terms, len(problem.box.low))
    peers.collect(gradient)
    atoms = np.flatnonzero(gradient != 0)
    return atoms, gradient[atoms], np.abs(terms).sum()


def _bounding_rows(problem: Presolved, atoms: Offsets, gradient: Floats) -> list[int]:
    """The rows that set the bounds at which these atoms minimise the sum."""
    bounding = np.where(gradient > 0, problem.box.low_row[atoms], problem.box.high_row[atoms])
    return bounding[bounding >= 0].tolist()


def shortfall_conflict(problem: Presolved, tolerance: float, peers: Peers) -> Conflict:
    """The rows that miss by more than the tolerance wherever their atoms stand, and the bounds that stop the worst."""
    short, level = problem.shortfall
    order = np.argsort(-np.abs(level), kind="stable")[: np.count_nonzero(np.abs(level) > tolerance)]
    if not peers.any(len(order)):
        return None
    worst = order[:1]
    atoms, gradient, _ = _weighted_sum(problem, short[worst], level[worst], peers)
    return tuple(
        dict.fromkeys([*short[worst].tolist(), *_bounding_rows(problem, atoms, gradient), *short[order].tolist()])
    )


def simplex_weights(problem: Presolved, rules: KernelPenalties, candidates: Numbers, seconds: float) -> Floats:
    """Have HiGHS minimise the total violation of this peer's rows. Its duals are checked like any other weights."""
    from mostly.solvers.highs import minimise

    rows = problem.rows
    count = len(candidates)
    model = LinearModel()
    levels = SparseRows(rows.start, rows.column.view(np.int32), rows.coefficient, rows.offset)[candidates]
    both = rules.two_sided[rows.rule[candidates]]
    model.columns(problem.box.low, problem.box.high)
    violation = model.distances(levels, both, room=2.0)
    duals = minimise(model, violation, expected=1.0, gap=1e-4, seconds=seconds).duals
    if duals is None:
        return np.zeros(count)
    weights = duals[:count]
    weights[both] -= duals[count:]
    return weights
