"""Moves of many atoms at once, for formulas that reward no single flip, such as `exists X forall* Y`.

A move drives one wide subformula to its bound, releases the rival input that held the extreme above it, and then undoes
each flip that does not lower the cost. The move is kept if the whole lowers the cost.
"""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, Offsets, owners_from, sum_by
from mostly.program.graph import SLACK, Kind
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.flips import commit, toggle
from mostly.solvers.boolean.gibbs import MoveSet
from mostly.solvers.boolean.network import FlipState, FlipTables
from mostly.solvers.graph import Wiring, layers_of, polarities, value_bounds, wiring_of
from mostly.solvers.graph.structure import input_directions
from mostly.solvers.native import TwoD, native

_WIDE = 6  # annealing finds its way into a formula with fewer atoms
_MOST_PASSES = 4
_MAXIMUM = int(Kind.MAXIMUM)
_DROP_RIVAL, _PUSH, _TRIM, _TRIM_RIVAL, _UNDO = range(5)


class _CompoundMoves(NamedTuple):
    value: Ints
    direction: Floats
    """1 to raise the value, -1 to lower it."""
    extreme: Ints
    """The maximum or minimum that the value competes in, or -1."""


class _Scratch(NamedTuple):
    movable: Mask
    seen: Offsets
    below: TwoD[Offsets]  # (2, values) those under the move, and those under its rival alone
    direction: Floats
    flipped: Offsets
    falls: Mask
    """For each input, whether its node falls as the value that it reads rises."""


def _collect(wiring: Wiring, scratch: _Scratch, side: int, top: int, direction: float, visit: int) -> int:
    """List the unseen values under `top`, each with the direction that moves `top` its way."""
    atoms = len(scratch.movable)
    count, at = 0, 0
    if top >= 0 and scratch.seen[top] != visit:
        scratch.below[side, 0] = top
        scratch.direction[top] = direction
        scratch.seen[top] = visit
        count = 1
    while at < count:
        node = scratch.below[side, at] - atoms
        at += 1
        if node >= 0:
            for k in range(wiring.start[node], wiring.start[node + 1]):
                child = wiring.child[k]
                if child >= 0 and scratch.seen[child] != visit:
                    scratch.direction[child] = scratch.direction[atoms + node] * (-1.0 if scratch.falls[k] else 1.0)
                    scratch.below[side, count], scratch.seen[child] = child, visit
                    count += 1
    return count


@native
def _try_moves(
    formulas: Wiring,
    wiring: Wiring,
    links: FlipTables,
    state: FlipState,
    candidates: _CompoundMoves,
    scratch: _Scratch,
    allowance: float,
) -> tuple[float, float]:
    """How many moves were kept, and what is left of the allowance of work."""
    atoms = len(scratch.movable)
    kept = 0.0
    for move in range(len(candidates.value)):
        if allowance <= 0:
            break
        rival = -1
        away = 0.0
        node = candidates.extreme[move]
        if node >= 0:
            for k in range(formulas.start[node], formulas.start[node + 1]):
                reading = formulas.shift[k] + formulas.scale[k] * state.values[formulas.child[k]]
                if abs(reading - state.values[atoms + node]) <= SLACK:
                    raises = (formulas.scale[k] < 0) == (formulas.kind[node] == _MAXIMUM)
                    rival = formulas.child[k]
                    away = 1.0 if raises else -1.0
            allowance -= formulas.start[node + 1] - formulas.start[node]
        own = _collect(formulas, scratch, 0, candidates.value[move], candidates.direction[move], move)
        other = _collect(formulas, scratch, 1, rival, away, move)
        cost = 0.0
        violation = 0.0
        flips = 0
        for stage in range(5):
            side = 1 if stage == _DROP_RIVAL or stage == _TRIM_RIVAL else 0  # noqa: SIM109 (a tuple compiles slowly)
            if stage == _UNDO and (violation < 0.0 or (violation == 0.0 and cost < -SLACK)):
                kept += 1.0
                break
            for n in range(flips if stage == _UNDO else other if side else own):
                atom = scratch.flipped[n] if stage == _UNDO else scratch.below[side, n]
                allowance -= 10.0
                if atom >= atoms or not scratch.movable[atom]:
                    continue
                if stage <= _PUSH and (state.values[atom] > 0.0) == (scratch.direction[atom] > 0.0):
                    continue
                allowance -= 20.0 * (links.node_start[atom + 1] - links.node_start[atom])
                for back in range(2):
                    more_cost, more_violation = toggle(wiring, links, state, atom)
                    improves = more_violation < 0.0 or (more_violation == 0.0 and more_cost < -SLACK)
                    if not back and (improves or stage <= _PUSH or stage == _UNDO):
                        commit(links, state, atom)
                        cost, violation = cost + more_cost, violation + more_violation
                        if stage != _UNDO:
                            scratch.flipped[flips] = atom
                            flips += 1
                        break
    return kept, allowance


def apply_compound_moves(moves: MoveSet, world: Floats, work: float, settings: Settings) -> Floats:
    """A world that is no worse."""
    network = moves.network
    program = network.formulas
    candidates = _candidates(network.formulas)
    if not len(candidates.value):
        return world
    state = network.state(world)
    size = program.atoms + len(program.graph)
    least, most = value_bounds(program)
    falls = input_directions(program, jumps=False) < 0
    reach = np.where(candidates.direction > 0, most[candidates.value], 1 - least[candidates.value])
    for _ in range(_MOST_PASSES):
        # The work may not stretch to all of them: take in turn those that are nearest, and those that reach farthest.
        now = np.where(candidates.direction > 0, state.values[candidates.value], 1 - state.values[candidates.value])
        ranks = [np.argsort(np.argsort(-key, kind="stable")) for key in (now, now + reach, reach)]
        order = np.argsort(np.min(ranks, axis=0), kind="stable")
        below = np.empty((2, size), np.int64)
        flipped = np.empty(2 * program.atoms, np.int64)
        scratch = _Scratch(moves.single, np.full(size, -1), below, np.zeros(size), flipped, falls)
        ordered = _CompoundMoves(candidates.value[order], candidates.direction[order], candidates.extreme[order])
        kept, work = _try_moves(wiring_of(program), network.wiring(), network.links, state, ordered, scratch, work)
        if not kept or settings.seconds_left <= 0:
            break
    return state.values[: program.atoms]


def _candidates(program: Program) -> _CompoundMoves:
    """The wide values that a row reads, and the wide inputs of the extremes that the cost rewards."""
    graph = program.graph
    rows = program.rows
    atoms = program.atoms
    leaves = np.concatenate([np.ones(atoms), np.zeros(len(graph) + 1)])
    for layer in layers_of(program):
        leaves += sum_by(atoms + layer.owners, leaves[graph.child[layer.inputs]], len(leaves))
    rising, falling = polarities(program)
    owner = owners_from(graph.start)
    raised, lowered = (graph.kind == Kind.MAXIMUM) & falling[atoms:], (graph.kind == Kind.MINIMUM) & rising[atoms:]
    inputs = np.flatnonzero((raised | lowered)[owner] & (leaves[graph.child] >= _WIDE))
    entries = np.flatnonzero((leaves[rows.index] >= _WIDE) & ~np.isin(rows.index, atoms + owner[inputs]))
    weight = np.where(program.hard_rows, 1.0, program.penalties.weight[rows.rule])[owners_from(rows.start)[entries]]
    slopes = np.where(raised[owner[inputs]], 1.0, -1.0) * graph.scale[inputs], -weight * rows.coefficient[entries]
    return _CompoundMoves(
        np.concatenate([graph.child[inputs], rows.index[entries]]),
        np.sign(np.concatenate(slopes)),
        np.concatenate([owner[inputs], np.full(len(entries), -1, np.int32)]),
    )
