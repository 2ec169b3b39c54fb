"""Neal's slice sampler along each line in turn. It shrinks from the whole feasible stretch, so it needs no tuning."""

import math

import numpy as np

from mostly.program.arrays import Floats
from mostly.settings import Settings
from mostly.solvers.continuous.directions import ALWAYS, TURNS
from mostly.solvers.continuous.line_cost import (
    LineState,
    LineTables,
    close_line,
    cost_at,
    gather_affine,
    open_line,
    refresh,
)
from mostly.solvers.native import TwoD, native
from mostly.solvers.streams import uniform

_MOST_TRIALS = 100  # the stretch has then shrunk below the precision of a double
_NUDGE = 1e-7  # well above the slack of a jump


@native
def sweep(
    tables: LineTables, state: LineState, draws: TwoD[Floats], number: int, beta: float, penalty_weight: float
) -> None:
    """One sweep for each row of `draws`, which gets the atoms after it. `number` counts the sweeps before.

    The density is `exp(-beta * cost - penalty_weight * violation)`, with the violation of the hard rows with nodes.
    """
    refresh(tables, state)
    for done in range(draws.shape[0]):
        for line in range(len(tables.turn)):
            if tables.turn[line] != ALWAYS and tables.turn[line] != (number + done) % TURNS:
                continue
            low, high = open_line(tables, state, line)
            affine = gather_affine(tables, state, line, low, high)
            at = ceiling = violation_before = 0.0
            for trial in range(_MOST_TRIALS + 1):
                cost, violation = cost_at(tables, state, line, at, affine)
                if trial == 0:
                    ceiling = beta * cost - math.log(1.0 - uniform(state.stream))
                    violation_before = violation
                elif trial == _MOST_TRIALS or beta * cost + penalty_weight * (violation - violation_before) <= ceiling:
                    break
                else:
                    low, high = (at, high) if at < 0 else (low, at)
                at = low + uniform(state.stream) * (high - low) if trial < _MOST_TRIALS - 1 else 0.0
            close_line(tables, state, line, at)
        for atom in range(draws.shape[1]):
            draws[done, atom] = state.values[atom]


@native
def nudge(tables: LineTables, state: LineState) -> None:
    """A tiny step along each line, to its cheaper side. That leaves a mode of measure 0, and no other."""
    refresh(tables, state)
    for line in range(len(tables.turn)):
        low, high = open_line(tables, state, line)
        affine = gather_affine(tables, state, line, low, high)
        step = _NUDGE * (1.0 + uniform(state.stream))
        best = 0.0
        least = math.inf
        for trial in range(3):  # forwards, backwards, and then the better of them
            at = best if trial == 2 else step * (1 - 2 * trial)
            if low <= at <= high:
                cost, violation = cost_at(tables, state, line, at, affine)
                if violation == 0.0 and cost < least:
                    best, least = at, cost
        close_line(tables, state, line, best)


def anneal(tables: LineTables, state: LineState, beta: Floats, penalty_weight: Floats, settings: Settings) -> None:
    """One sweep at each step of the schedule, while there is time."""
    step = sweep.bind(tables, state, np.zeros((1, 0)))
    for number, stage in enumerate(zip(beta.tolist(), penalty_weight.tolist(), strict=True)):
        if settings.seconds_left <= 0:
            return
        step(number, *stage)
