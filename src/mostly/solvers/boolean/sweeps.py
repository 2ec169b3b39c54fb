"""Gibbs sweeps over a ladder of temperatures. With one rung that is plain Gibbs sampling, or a step of annealing."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, Offsets
from mostly.solvers.boolean.flips import commit, probe, toggle
from mostly.solvers.boolean.network import FlipState, FlipTables
from mostly.solvers.graph import Wiring
from mostly.solvers.native import TwoD, native
from mostly.solvers.streams import Stream, uniform

_CERTAIN = 36.0  # beyond this many nats the other outcome is lost in rounding


class Blocks(NamedTuple):
    """Sets of atoms of which at most one is true, component by component. Most hold a single atom."""

    first: Offsets  # (components + 1,)
    start: Offsets  # (blocks + 1,)
    atom: Ints
    optional: Mask
    """Whether all the block's atoms may be false."""


class Pairs(NamedTuple):
    """Strongly coupled atoms, which seldom flip alone and are therefore also offered a joint flip."""

    first: Offsets  # (components + 1,)
    atoms: TwoD[Ints]  # (pairs, 2)
    mobile: Mask
    """For each atom, whether the hard rows have ever allowed it such a flip."""


class Ladder(NamedTuple):
    """Rung r has the inverse temperature `beta[r]`, and weighs a world by:

    `exp(-beta[r] * cost - penalty_weight[r] * violation)`.
    """

    beta: Floats
    penalty_weight: Floats


class Replicas(NamedTuple):
    """One state a rung. Components are independent, so each exchanges rungs between the states on its own."""

    values: TwoD[Floats]
    slope: TwoD[Floats]
    level: TwoD[Floats]
    total: TwoD[Floats]
    queue: Ints
    mark: NDArray[np.int8]
    holder: TwoD[Ints]  # (components, rungs) which state is on each rung
    cost: TwoD[Floats]  # (components, rungs) by state, relative to the world that all of them started from
    violation: TwoD[Floats]
    option_cost: Floats  # room for the largest block
    option_violation: Floats


class GibbsSums(NamedTuple):
    """Of the rung at beta 1. Averaging each atom's conditional chance has less variance than counting."""

    chance: Floats
    square: Floats
    worlds: TwoD[NDArray[np.uint8]]  # (sweeps, atoms), or without rows


def _weigh_options(replicas: Replicas, count: int, beta: float, penalty_weight: float) -> None:
    """Turn the first `count` option costs into probabilities."""
    cost, violation = replicas.option_cost, replicas.option_violation
    least_violation = least = math.inf
    for n in range(count):
        least_violation = min(least_violation, violation[n])
    for n in range(count):
        cost[n] = beta * cost[n] + penalty_weight * (violation[n] - least_violation)
        least = min(least, cost[n])
    mass = 0.0
    for n in range(count):
        cost[n] = math.exp(least - cost[n]) if cost[n] - least < _CERTAIN else 0.0
        mass += cost[n]
    for n in range(count):
        cost[n] /= mass


def _record(sums: GibbsSums, atom: int, chance: float) -> None:
    sums.chance[atom] += chance
    sums.square[atom] += chance * chance


def _choose(blocks: Blocks, replicas: Replicas, sums: GibbsSums, block: int, draw: float, record: bool) -> int:
    """The atom of the option that `draw` falls on, or -1 for none."""
    chosen = -1
    for n in range(blocks.start[block + 1] - blocks.start[block]):
        atom = blocks.atom[blocks.start[block] + n]
        chance = replicas.option_cost[n]
        if draw >= 0.0 and chance > 0.0:
            chosen = atom
        draw -= chance
        if record:
            _record(sums, atom, chance)
    return -1 if draw >= 0.0 and blocks.optional[block] else chosen


def _flip_pair(
    wiring: Wiring,
    links: FlipTables,
    state: FlipState,
    pairs: Pairs,
    pair: int,
    beta: float,
    penalty_weight: float,
    draw: float,
) -> tuple[float, float]:
    """Barker's rule: unlike Metropolis's, it cannot make a pair alternate for ever."""
    cost = violation = 0.0
    for step in range(4):
        atom = pairs.atoms[pair, step & 1]
        more_cost, more_violation = toggle(wiring, links, state, atom)
        commit(links, state, atom)
        cost, violation = cost + more_cost, violation + more_violation
        if step == 1:
            if violation == 0.0 and not (pairs.mobile[atom] and pairs.mobile[pairs.atoms[pair, 0]]):
                pairs.mobile[atom] = pairs.mobile[pairs.atoms[pair, 0]] = True
            if draw * (1.0 + math.exp(min(beta * cost + penalty_weight * violation, 700.0))) < 1.0:
                return cost, violation
    return 0.0, 0.0


def _exchange(ladder: Ladder, replicas: Replicas, stream: Stream, part: int, parity: int) -> None:
    """Replica exchange. Alternating even and odd neighbours moves a state along the ladder faster than random pairs."""
    for rung in range(parity, len(ladder.beta) - 1, 2):
        cold = replicas.holder[part, rung]
        hot = replicas.holder[part, rung + 1]
        cost = replicas.cost[part, cold] - replicas.cost[part, hot]
        violation = replicas.violation[part, cold] - replicas.violation[part, hot]
        gain = (ladder.beta[rung] - ladder.beta[rung + 1]) * cost
        gain += (ladder.penalty_weight[rung] - ladder.penalty_weight[rung + 1]) * violation
        if gain >= 0.0 or uniform(stream) < math.exp(gain):
            replicas.holder[part, rung], replicas.holder[part, rung + 1] = hot, cold


@native
def sweep(
    wiring: Wiring,
    links: FlipTables,
    blocks: Blocks,
    pairs: Pairs,
    ladder: Ladder,
    replicas: Replicas,
    stream: Stream,
    sums: GibbsSums,
    done: int,
    sweeps: int,
) -> None:
    for turn in range(sweeps):
        for part in range(len(blocks.first) - 1):
            for rung in range(len(ladder.beta)):
                held = replicas.holder[part, rung]
                beta = ladder.beta[rung]
                penalty_weight = ladder.penalty_weight[rung]
                running = replicas.slope[held], replicas.level[held], replicas.total[held]
                state = FlipState(
                    replicas.values[held], running[0], running[1], running[2], replicas.queue, replicas.mark
                )
                for block in range(blocks.first[part], blocks.first[part + 1]):
                    first = blocks.start[block]
                    size = blocks.start[block + 1] - blocks.start[block]
                    # A larger block is cleared first, in a loop because each call of `toggle` is compiled anew.
                    for clearing in range(1 if size > 1 else 0, -1, -1):
                        chosen = -1
                        cost = 0.0
                        violation = 0.0
                        for n in range(size):
                            atom = blocks.atom[first + n]
                            if not clearing:
                                cost, violation = probe(wiring, links, state, atom)
                                replicas.option_cost[n], replicas.option_violation[n] = cost, violation
                            elif state.values[atom]:
                                chosen = atom
                        if size == 1:
                            atom = blocks.atom[first]
                            energy = beta * cost + penalty_weight * violation
                            chance = 0.0 if energy > _CERTAIN else 1.0 / (1.0 + math.exp(energy))
                            if rung == 0:
                                _record(sums, atom, abs(state.values[atom] - chance))
                            chosen = atom if uniform(stream) < chance else -1
                        elif not clearing:
                            replicas.option_cost[size] = replicas.option_violation[size] = 0.0
                            _weigh_options(replicas, size + blocks.optional[block], beta, penalty_weight)
                            chosen = _choose(blocks, replicas, sums, block, uniform(stream), rung == 0)
                        if chosen >= 0:
                            cost, violation = toggle(wiring, links, state, chosen)
                            commit(links, state, chosen)
                            replicas.cost[part, held] += cost
                            replicas.violation[part, held] += violation
                for pair in range(pairs.first[part], pairs.first[part + 1]):
                    cost, violation = _flip_pair(
                        wiring, links, state, pairs, pair, beta, penalty_weight, 1 - uniform(stream)
                    )
                    replicas.cost[part, held] += cost
                    replicas.violation[part, held] += violation
                if rung == 0 and len(sums.worlds):
                    for k in range(blocks.start[blocks.first[part]], blocks.start[blocks.first[part + 1]]):
                        sums.worlds[turn, blocks.atom[k]] = state.values[blocks.atom[k]] > 0.0
            _exchange(ladder, replicas, stream, part, (done + turn) & 1)
