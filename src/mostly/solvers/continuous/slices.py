"""Neal's slice sampler along each line in turn. It shrinks from the whole feasible stretch, so it needs no tuning."""

import math

import numpy as np

from mostly.program.arrays import Floats
from mostly.settings import Settings
from mostly.solvers.continuous.directions import ALWAYS, TURNS
from mostly.solvers.continuous.landscape import Tape, Walker, close_line, cost_at, gather_flat, open_line, refresh
from mostly.solvers.native import native
from mostly.solvers.streams import uniform

_MOST_TRIALS = 100  # the stretch has then shrunk below the precision of a double
_NUDGE = 1e-7  # well above the slack of a jump


@native
def sweep(tape: Tape, walker: Walker, trail: Floats, number: int, coldness: float, pressure: float) -> None:
    """One sweep for each row of `trail`, which gets the atoms after it. `number` counts the sweeps before.

    The density is `exp(-coldness * cost - pressure * excess)`, the excess being that of the hard rows with nodes.
    """
    refresh(tape, walker)
    for done in range(trail.shape[0]):
        for line in range(len(tape.turn)):
            if tape.turn[line] != ALWAYS and tape.turn[line] != (number + done) % TURNS:
                continue
            low, high = open_line(tape, walker, line)
            flat = gather_flat(tape, walker, line, low, high)
            at = ceiling = excess_before = 0.0
            for trial in range(_MOST_TRIALS + 1):
                cost, excess = cost_at(tape, walker, line, at, flat)
                if trial == 0:
                    ceiling, excess_before = coldness * cost - math.log(1.0 - uniform(walker.stream)), excess
                elif trial == _MOST_TRIALS or coldness * cost + pressure * (excess - excess_before) <= ceiling:
                    break
                else:
                    low, high = (at, high) if at < 0 else (low, at)
                at = low + uniform(walker.stream) * (high - low) if trial < _MOST_TRIALS - 1 else 0.0
            close_line(tape, walker, line, at)
        for atom in range(trail.shape[1]):
            trail[done, atom] = walker.values[atom]


@native
def nudge(tape: Tape, walker: Walker) -> None:
    """A tiny step along each line, to its cheaper side. It leaves a peak without volume, and enters any other."""
    refresh(tape, walker)
    for line in range(len(tape.turn)):
        low, high = open_line(tape, walker, line)
        flat = gather_flat(tape, walker, line, low, high)
        step = _NUDGE * (1.0 + uniform(walker.stream))
        best, least = 0.0, math.inf
        for trial in range(3):  # forwards, backwards, and then the better of them
            at = best if trial == 2 else step * (1 - 2 * trial)
            if low <= at <= high:
                cost, excess = cost_at(tape, walker, line, at, flat)
                if excess == 0.0 and cost < least:
                    best, least = at, cost
        close_line(tape, walker, line, best)


def anneal(tape: Tape, walker: Walker, coldness: Floats, pressure: Floats, settings: Settings) -> None:
    """One sweep at each step of the schedule, while there is time."""
    step = sweep.bind(tape, walker, np.zeros((1, 0)))
    for number, state in enumerate(zip(coldness.tolist(), pressure.tolist(), strict=True)):
        if settings.seconds_left <= 0:
            return
        step(number, *state)
