"""Flipping one atom, at a cost that grows with what the flip changes. These functions are for use inside kernels.

Each gives the change in the cost, and the change in the violation of the hard rows.
"""

import math

from mostly.program.graph import SLACK, Kind
from mostly.program.hinges import hinge_distance, hinge_loss
from mostly.solvers.boolean.network import HARD, SQUARED, TWO_SIDED, FlipState, FlipTables
from mostly.solvers.graph import Wiring, node_value

_SUM, _TOTAL, _MINIMUM, _MAXIMUM = int(Kind.SUM), int(Kind.TOTAL), int(Kind.MINIMUM), int(Kind.MAXIMUM)
_QUEUED, _STALE = 1, 2


def _loss(form: int, level: float) -> float:
    distance = hinge_distance(level, form & TWO_SIDED != 0)
    if form & HARD:  # multiples of a power of two add up exactly, so a violation of 0 is never blurred by rounding
        return 0.5 + math.floor(distance * 512.0 + 0.5) / 1024.0 if distance > SLACK else 0.0
    return hinge_loss(distance, form & SQUARED != 0)


def _move_rows(links: FlipTables, state: FlipState, value: int, step: float, keep: bool) -> tuple[float, float]:
    cost = violation = 0.0
    for k in range(links.row_start[value], links.row_start[value + 1]):
        row = links.row[k]
        level = state.level[row] + step * links.coefficient[k]
        change = _loss(links.form[row], level) - _loss(links.form[row], state.level[row])
        if links.form[row] & HARD:
            violation += change
        else:
            cost += links.weight[row] * change
        if keep:
            state.level[row] = level
    return cost, violation


def _settle(wiring: Wiring, state: FlipState, node: int) -> float:
    """The node's value after its inputs have changed."""
    kind, mark = wiring.kind[node], state.mark[node]
    state.mark[node] = 0
    if kind > _MAXIMUM:
        return node_value(wiring, node, state.values)
    if mark == _STALE:
        sign = 1.0 if kind == _MAXIMUM else -1.0
        best, second = -math.inf, -math.inf
        for k in range(wiring.start[node], wiring.start[node + 1]):
            reading = sign * (wiring.shift[k] + wiring.scale[k] * state.values[wiring.child[k]])
            best, second = max(best, reading), max(second, min(best, reading))
        state.total[node], state.total[len(state.mark) + node] = sign * best, sign * second
    total: float = state.total[node]
    return min(max(total, 0.0), 1.0) if kind == _SUM else total


def _follow_extreme(state: FlipState, node: int, sign: float, was: float, now: float) -> int:
    """Note that one input has changed, and give the node's mark. The inputs are read again only if the lead is lost."""
    runner_up = len(state.mark) + node
    best = sign * state.total[node]
    second = sign * state.total[runner_up]
    now = sign * now
    if sign * was < best - SLACK:
        state.total[runner_up] = sign * max(second, min(best, now))
        if now <= best:
            return 0
    elif now < second:
        return _STALE
    state.total[node] = sign * now
    return _QUEUED


def toggle(wiring: Wiring, links: FlipTables, state: FlipState, atom: int) -> tuple[float, float]:
    """Flip the atom in the rows and nodes. Either toggle it back, or `commit` it."""
    atoms, room = len(state.slope), len(state.queue)
    value = atom + 0
    new = 1.0 - state.values[atom]
    front, back = 0, 0
    cost = (2.0 * new - 1.0) * state.slope[atom]
    violation = 0.0
    while True:
        old = state.values[value]
        if new != old:
            state.values[value] = new
            more_cost, more_violation = _move_rows(links, state, value, new - old, True)
            cost, violation = cost + more_cost, violation + more_violation
            for k in range(links.node_start[value], links.node_start[value + 1]):
                node = links.node[k]
                mark = _QUEUED
                kind, before = wiring.kind[node], state.total[node]
                if kind <= _TOTAL:
                    state.total[node] = after = before + links.scale[k] * (new - old)
                    if kind == _SUM and (max(before, after) <= 0.0 or min(before, after) >= 1.0):
                        continue
                elif kind <= _MAXIMUM:
                    was, now = links.shift[k] + links.scale[k] * old, links.shift[k] + links.scale[k] * new
                    mark = _follow_extreme(state, node, 1.0 if kind == _MAXIMUM else -1.0, was, now)
                    if not mark:
                        continue
                if not state.mark[node]:
                    state.queue[back] = node
                    back = back + 1 if back + 1 < room else 0
                if mark > state.mark[node]:
                    state.mark[node] = mark
        if front == back:
            return cost, violation
        waiting = state.queue[front]
        front = front + 1 if front + 1 < room else 0
        value = atoms + waiting
        new = _settle(wiring, state, waiting)


def commit(links: FlipTables, state: FlipState, atom: int) -> None:
    step = 2.0 * state.values[atom] - 1.0
    for k in range(links.pair_start[atom], links.pair_start[atom + 1]):
        state.slope[links.partner[k]] += step * links.coupling[k]


def probe(wiring: Wiring, links: FlipTables, state: FlipState, atom: int) -> tuple[float, float]:
    """What a flip would do."""
    if links.node_start[atom] == links.node_start[atom + 1]:
        step = 1.0 - 2.0 * state.values[atom]
        cost, violation = _move_rows(links, state, atom, step, False)
        return cost + step * state.slope[atom], violation
    cost = violation = 0.0
    for _ in range(2):
        cost, violation = toggle(wiring, links, state, atom)
    return -cost, -violation
