"""The sum of an atom's own rows as one convex function in quadratic pieces, which is minimised exactly."""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Offsets, offsets_from
from mostly.program.hinges import KernelPenalties
from mostly.solvers.convex.presolve import Box, Singles
from mostly.solvers.convex.problem import clip, portion, span
from mostly.solvers.native import native


class Pieces(NamedTuple):
    """On piece p the cost is `cost[p] + slope[p] * d + curve[p] * d * d / 2`, where `d = value - left[p]`.

    A piece ends where the next begins. Each atom's last piece has no width, at its upper bound, with an infinite slope.
    """

    start: Offsets  # (own atoms + 1,)
    left: Floats
    cost: Floats
    slope: Floats
    curve: Floats
    current: Offsets
    """(own atoms,) The piece where each atom was last found, from which searches start."""


def cut_pieces(singles: Singles, box: Box) -> Pieces:
    """Pieces between the knots, still to be filled by `fill_pieces`."""
    atoms = len(singles.start) - 1
    counts = np.empty(atoms, np.int64)
    left = np.empty(len(singles.knot) + 2 * atoms)
    _cut(singles, box, counts, left)
    start = offsets_from(counts)
    total = start[-1]
    return Pieces(start, left[:total], np.empty(total), np.empty(total), np.empty(total), start[:-1].copy())


@native
def _cut(singles: Singles, box: Box, counts: Offsets, left: Floats) -> None:
    piece = 0
    for atom in range(len(counts)):
        first = piece
        left[piece] = box.low[atom]
        for k in span(singles.start, atom):
            if left[piece] < singles.knot[k] < box.high[atom]:
                piece += 1
                left[piece] = singles.knot[k]
        left[piece + 1] = box.high[atom]
        piece += 2
        counts[atom] = piece - first


def _hinge(weight: float, squared: bool, steepness: float, past: float) -> tuple[float, float, float]:
    """The cost, slope and curvature of a hinge at `past` beyond its knot."""
    if squared:
        curve = 2 * weight * steepness * steepness
        return curve * past * past / 2, curve * past, curve
    return weight * steepness * past, weight * steepness, 0.0


@native
def fill_pieces(singles: Singles, rules: KernelPenalties, pieces: Pieces, part: int, parts: int) -> None:
    """Sum rising hinges upwards and falling ones downwards. Sums only grow, so heavy rows never cancel light ones."""
    left = pieces.left
    for atom in portion(len(pieces.current), part, parts):
        first = pieces.start[atom]
        end = pieces.start[atom + 1] - 1
        k = singles.start[atom]
        cost = slope = curve = 0.0
        for piece in range(first, end):
            while k < singles.start[atom + 1] and singles.knot[k] <= left[piece]:
                rule, scale = singles.rule[k], singles.scale[k]
                weight = rules.weight[rule] if scale > 0 or rules.two_sided[rule] else 0.0
                more = _hinge(weight, rules.squared[rule], abs(scale), left[piece] - singles.knot[k])
                cost += more[0]
                slope += more[1]
                curve += more[2]
                k += 1
            pieces.cost[piece] = cost
            pieces.slope[piece] = slope
            pieces.curve[piece] = curve
            width = left[piece + 1] - left[piece]
            cost += width * (slope + curve * width / 2)
            slope += curve * width
        pieces.cost[end] = cost
        pieces.slope[end] = np.inf
        pieces.curve[end] = 0.0
        k = singles.start[atom + 1] - 1
        cost = slope = curve = 0.0
        for piece in range(end - 1, first - 1, -1):
            while k >= singles.start[atom] and singles.knot[k] >= left[piece + 1]:
                rule, scale = singles.rule[k], singles.scale[k]
                weight = rules.weight[rule] if scale < 0 or rules.two_sided[rule] else 0.0
                more = _hinge(weight, rules.squared[rule], abs(scale), singles.knot[k] - left[piece + 1])
                cost += more[0]
                slope += more[1]
                curve += more[2]
                k -= 1
            if piece + 1 == end:
                pieces.cost[end] += cost
            width = left[piece + 1] - left[piece]
            cost += width * (slope + curve * width / 2)
            slope += curve * width
            pieces.cost[piece] += cost
            pieces.slope[piece] -= slope
            pieces.curve[piece] += curve


def prox(pieces: Pieces, atom: int, near: float, inverse_step: float, gradient: float) -> tuple[float, int]:
    """The least minimiser of `own cost + gradient * value + inverse_step * (value - near)^2 / 2`, and its piece."""
    left, slope = pieces.left, pieces.slope
    piece = pieces.current[atom]
    while inverse_step * (near - left[piece + 1]) - gradient > slope[piece + 1]:
        piece += 1
    descent = inverse_step * (near - left[piece]) - gradient - slope[piece]
    while (descent <= 0) & (piece > pieces.start[atom]):
        piece -= 1
        descent = inverse_step * (near - left[piece]) - gradient - slope[piece]
    value = left[piece] + descent / (pieces.curve[piece] + inverse_step + 1e-300)
    return clip(value, left[piece], left[piece + 1]), piece


def own_cost(pieces: Pieces, atom: int, value: float, piece: int) -> float:
    """The cost of the atom's own rows, found by searching from `piece`."""
    while value > pieces.left[piece + 1]:
        piece += 1
    while value < pieces.left[piece]:
        piece -= 1
    past = value - pieces.left[piece]
    short = pieces.left[piece + 1] - value
    slope, curve = pieces.slope[piece], pieces.curve[piece]
    if pieces.cost[piece] <= pieces.cost[piece + 1]:  # measure from the cheaper end, lest a large cost cancel
        return pieces.cost[piece] + past * (slope + curve * past / 2)
    return pieces.cost[piece + 1] - short * (slope + curve * (past + short / 2))
