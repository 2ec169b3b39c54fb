"""Gibbs sweeps over a ladder of temperatures. With one rung that is plain Gibbs sampling, or a step of annealing."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, Offsets
from mostly.solvers.boolean.flips import commit, probe, toggle
from mostly.solvers.boolean.network import Links, State
from mostly.solvers.graph import Wiring
from mostly.solvers.native import native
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
    """Atoms that hold each other in place, and that are therefore also offered a flip together."""

    first: Offsets  # (components + 1,)
    atoms: Ints  # (pairs, 2)
    mobile: Mask
    """For each atom, whether the hard rows have ever allowed it such a flip."""


class Ladder(NamedTuple):
    """Rung r weighs a world by `exp(-coldness[r] * cost - firmness[r] * breach)`."""

    coldness: Floats
    firmness: Floats


class Replicas(NamedTuple):
    """One state a rung. Components are independent, so each trades rungs between the states on its own."""

    values: Floats
    slope: Floats
    level: Floats
    total: Floats
    queue: Ints
    mark: NDArray[np.int8]
    holder: Ints  # (components, rungs) which state is on each rung
    cost: Floats  # (components, rungs) by state, relative to the world that all of them started from
    breach: Floats
    option_cost: Floats  # room for the largest block
    option_breach: Floats


class Tally(NamedTuple):
    """Of the coldest rung. Averaging each atom's conditional chance has less variance than counting."""

    chance: Floats
    square: Floats
    worlds: NDArray[np.uint8]  # (sweeps, atoms), or without rows


def _weigh_options(replicas: Replicas, count: int, coldness: float, firmness: float) -> None:
    """Turn the first `count` option costs into probabilities."""
    cost, breach = replicas.option_cost, replicas.option_breach
    least_breach = least = math.inf
    for n in range(count):
        least_breach = min(least_breach, breach[n])
    for n in range(count):
        cost[n] = coldness * cost[n] + firmness * (breach[n] - least_breach)
        least = min(least, cost[n])
    mass = 0.0
    for n in range(count):
        cost[n] = math.exp(least - cost[n]) if cost[n] - least < _CERTAIN else 0.0
        mass += cost[n]
    for n in range(count):
        cost[n] /= mass


def _record(tally: Tally, atom: int, chance: float) -> None:
    tally.chance[atom] += chance
    tally.square[atom] += chance * chance


def _choose(blocks: Blocks, replicas: Replicas, tally: Tally, block: int, luck: float, record: bool) -> int:
    """The atom of the option that `luck` falls on, or -1 for none."""
    chosen = -1
    for n in range(blocks.start[block + 1] - blocks.start[block]):
        atom, chance = blocks.atom[blocks.start[block] + n], replicas.option_cost[n]
        if luck >= 0.0 and chance > 0.0:
            chosen = atom
        luck -= chance
        if record:
            _record(tally, atom, chance)
    return -1 if luck >= 0.0 and blocks.optional[block] else chosen


def _flip_pair(
    wiring: Wiring, links: Links, state: State, pairs: Pairs, pair: int, coldness: float, firmness: float, luck: float
) -> tuple[float, float]:
    """Barker's rule: unlike Metropolis's, it cannot make a pair alternate for ever."""
    cost = breach = 0.0
    for step in range(4):
        atom = pairs.atoms[pair, step & 1]
        more_cost, more_breach = toggle(wiring, links, state, atom)
        commit(links, state, atom)
        cost, breach = cost + more_cost, breach + more_breach
        if step == 1:
            if breach == 0.0 and not (pairs.mobile[atom] and pairs.mobile[pairs.atoms[pair, 0]]):
                pairs.mobile[atom] = pairs.mobile[pairs.atoms[pair, 0]] = True
            if luck * (1.0 + math.exp(min(coldness * cost + firmness * breach, 700.0))) < 1.0:
                return cost, breach
    return 0.0, 0.0


def _trade(ladder: Ladder, replicas: Replicas, stream: Stream, part: int, parity: int) -> None:
    """Even and odd neighbours take turns, which carries a state along the ladder faster than random pairs do."""
    for rung in range(parity, len(ladder.coldness) - 1, 2):
        cold, hot = replicas.holder[part, rung], replicas.holder[part, rung + 1]
        cost = replicas.cost[part, cold] - replicas.cost[part, hot]
        breach = replicas.breach[part, cold] - replicas.breach[part, hot]
        gain = (ladder.coldness[rung] - ladder.coldness[rung + 1]) * cost
        gain += (ladder.firmness[rung] - ladder.firmness[rung + 1]) * breach
        if gain >= 0.0 or uniform(stream) < math.exp(gain):
            replicas.holder[part, rung], replicas.holder[part, rung + 1] = hot, cold


@native
def sweep(
    wiring: Wiring,
    links: Links,
    blocks: Blocks,
    pairs: Pairs,
    ladder: Ladder,
    replicas: Replicas,
    stream: Stream,
    tally: Tally,
    done: int,
    sweeps: int,
) -> None:
    for turn in range(sweeps):
        for part in range(len(blocks.first) - 1):
            for rung in range(len(ladder.coldness)):
                held, coldness, firmness = replicas.holder[part, rung], ladder.coldness[rung], ladder.firmness[rung]
                sums = replicas.slope[held], replicas.level[held], replicas.total[held]
                state = State(replicas.values[held], sums[0], sums[1], sums[2], replicas.queue, replicas.mark)
                for block in range(blocks.first[part], blocks.first[part + 1]):
                    first, size = blocks.start[block], blocks.start[block + 1] - blocks.start[block]
                    # A larger block is cleared first, in a loop because each call of `toggle` is compiled anew.
                    for clearing in range(1 if size > 1 else 0, -1, -1):
                        chosen, cost, breach = -1, 0.0, 0.0
                        for n in range(size):
                            atom = blocks.atom[first + n]
                            if not clearing:
                                cost, breach = probe(wiring, links, state, atom)
                                replicas.option_cost[n], replicas.option_breach[n] = cost, breach
                            elif state.values[atom]:
                                chosen = atom
                        if size == 1:
                            atom, energy = blocks.atom[first], coldness * cost + firmness * breach
                            chance = 0.0 if energy > _CERTAIN else 1.0 / (1.0 + math.exp(energy))
                            if rung == 0:
                                _record(tally, atom, abs(state.values[atom] - chance))
                            chosen = atom if uniform(stream) < chance else -1
                        elif not clearing:
                            replicas.option_cost[size] = replicas.option_breach[size] = 0.0
                            _weigh_options(replicas, size + blocks.optional[block], coldness, firmness)
                            chosen = _choose(blocks, replicas, tally, block, uniform(stream), rung == 0)
                        if chosen >= 0:
                            cost, breach = toggle(wiring, links, state, chosen)
                            commit(links, state, chosen)
                            replicas.cost[part, held] += cost
                            replicas.breach[part, held] += breach
                for pair in range(pairs.first[part], pairs.first[part + 1]):
                    cost, breach = _flip_pair(
                        wiring, links, state, pairs, pair, coldness, firmness, 1 - uniform(stream)
                    )
                    replicas.cost[part, held] += cost
                    replicas.breach[part, held] += breach
                if rung == 0 and len(tally.worlds):
                    for k in range(blocks.start[blocks.first[part]], blocks.start[blocks.first[part + 1]]):
                        tally.worlds[turn, blocks.atom[k]] = state.values[blocks.atom[k]] > 0.0
            _trade(ladder, replicas, stream, part, (done + turn) & 1)
