"""Proofs that hard rows cannot hold together.

A proof is a weighted sum of hard rows that is positive all over the atoms' box (Farkas's lemma). The duals of
conflicting rows grow without limit, and so become such weights.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mostly.program.arrays import Floats, Numbers, Offsets, owners_from, sum_by, take_segments
from mostly.program.hinges import KernelPenalties
from mostly.solvers.convex.presolve import Presolved
from mostly.solvers.peers import Peers

CLEARANCE = 1e-11
"""A proof's sum must exceed this share of the size of its terms, which is well above their rounding."""

Conflict = tuple[int, ...] | None
"""This peer's rows in a proof, the most to blame first. None, for all peers alike, where there is no proof."""


def farkas_conflict(problem: Presolved, candidates: Numbers, weights: Floats, peers: Peers) -> Conflict:
    """Rows that cannot hold together, if these weights prove that there are any."""
    order = np.argsort(-np.abs(weights), kind="stable")[: np.count_nonzero(weights)]
    sizes, most = np.abs(weights[order]), peers.largest(len(order))

    def leading(count: int) -> Conflict:
        left_out = peers.largest(sizes[count] if count < len(sizes) else 0.0)
        chosen = order[:count][sizes[:count] >= left_out]
        return _conflict(problem, candidates[chosen], weights[chosen], peers)

    # Rows that are merely active have the smaller weights, so look for a short proof among the larger.
    too_few, enough = 0, 1
    while (conflict := leading(enough)) is None:
        if enough >= most:
            return None
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if (shorter := leading(middle)) is not None:
            enough, conflict = middle, shorter
        else:
            too_few = middle
    return conflict


def _conflict(problem: Presolved, candidates: Numbers, weights: Floats, peers: Peers) -> Conflict:
    atoms, gradient, size = _weighted_sum(problem, candidates, weights, peers)
    box, constants = problem.box, weights * problem.rows.offset[candidates]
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


def _run_interruptibly(highs: Any) -> None:
    """Only a thread that waits in Python sees Ctrl-C. HiGHS must have stopped before the process may end."""
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(highs.run).result()
        finally:
            highs.cancelSolve()


def simplex_weights(problem: Presolved, rules: KernelPenalties, candidates: Numbers, seconds: float) -> Floats:
    """Have HiGHS minimise the total violation of this peer's rows. Its duals are checked like any other weights."""
    import highspy
    from scipy.sparse import csr_array, hstack, identity

    rows, box, count = problem.rows, problem.box, len(candidates)
    start, entries = take_segments(rows.start, candidates.astype(np.int64))
    matrix = csr_array((rows.coefficient[entries], rows.column[entries].astype(np.int64), start), (count, len(box.low)))
    matrix = hstack([matrix, identity(count), -identity(count)], format="csr")
    matrix.sum_duplicates()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", max(seconds, 0.0))
    highs.addVars(matrix.shape[1], np.r_[box.low, np.zeros(2 * count)], np.r_[box.high, np.full(2 * count, np.inf)])
    highs.changeColsCost(2 * count, len(box.low) + np.arange(2 * count, dtype=np.int32), np.ones(2 * count))
    upper, both = -rows.offset[candidates], rules.two_sided[rows.rule[candidates]]
    highs.addRows(
        count, np.where(both, upper, -np.inf), upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    _run_interruptibly(highs)
    weights = -np.asarray(highs.getSolution().row_dual)
    return np.where(both, weights, np.maximum(weights, 0)) if len(weights) == count else np.zeros(count)
