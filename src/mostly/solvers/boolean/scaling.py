"""Weights for the steps of a search that need them near 1, or within a few orders of magnitude of each other."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Mask, owners_from, sum_by
from mostly.program.program import Program

_GAP = 1e4  # a ratio between neighbouring weights above which the heavier rule simply comes first


def weight_around(program: Program, rows: Mask) -> float:
    """The largest total weight of the chosen rows that read one value."""
    weight = np.where(rows, np.abs(program.penalties.weight[program.rows.rule]), 0.0)
    return float(sum_by(program.rows.index, weight[owners_from(program.rows.start)], 1).max())


def normalised(program: Program) -> Program:
    """With the median size of the rows' weights at 1."""
    sizes = _weight_sizes(program)
    return _with_weight(program, program.penalties.weight / np.median(sizes)) if len(sizes) else program


def compressed(program: Program) -> Program:
    """With each wide gap between weights narrowed, until the heavier rules just outweigh the lighter around a value."""
    sizes = np.unique(_weight_sizes(program))
    for gap in np.flatnonzero(sizes[1:] > _GAP * sizes[:-1])[::-1]:
        weight = program.penalties.weight
        light = np.abs(weight) <= sizes[gap]
        enough = 4 * max(weight_around(program, light[program.rows.rule]), sizes[gap])
        if enough < sizes[gap + 1]:
            program = _with_weight(program, np.where(light, weight, weight * (enough / sizes[gap + 1])))
    return program


def _weight_sizes(program: Program) -> Floats:
    sizes = np.abs(program.penalties.weight[program.rows.rule])
    return sizes[(sizes > 0) & (sizes < np.inf)]


def _with_weight(program: Program, weight: Floats) -> Program:
    return replace(program, penalties=replace(program.penalties, weight=weight))
