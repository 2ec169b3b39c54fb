"""Descent along lines without derivatives. It tries the very points where an implication jumps."""

from mostly.program.arrays import Floats
from mostly.program.graph import SLACK, Kind
from mostly.solvers.continuous.line_cost import (
    LineState,
    LineTables,
    close_line,
    cost_at,
    gather_affine,
    open_line,
    refresh,
)
from mostly.solvers.native import native
from mostly.solvers.streams import uniform

_GODEL_IMPLIES = int(Kind.GODEL_IMPLIES)
_SHORTEST_STRIDE = 1e-6  # a parabola through closer points is all rounding
_ROUNDING = 1e-13
_HERE, _AHEAD, _BEHIND, _VERTEX, _JUMP_AHEAD, _JUMP_BEHIND, _ANY_JUMP, _LOW, _HIGH, _ANYWHERE, _BEST = range(11)


def _find_jumps(tables: LineTables, state: LineState, line: int, gaps: Floats, at: float) -> tuple[float, float, float]:
    """At 0, note how far each implication is from its jump. Elsewhere, extrapolate to the jumps from there.

    Gives the nearest jump ahead, the nearest behind and one at random; 0 for none.
    """
    _, start, child, scale, shift, _, _, _ = state.wiring
    ahead = behind = chosen = seen = 0.0
    for k in range(tables.nodes.start[line], tables.nodes.start[line + 1]):
        node = tables.nodes.item[k]
        if state.wiring.kind[node] != _GODEL_IMPLIES:
            continue
        x = start[node]
        gap = shift[x] + scale[x] * state.values[child[x]] - shift[x + 1] - scale[x + 1] * state.values[child[x + 1]]
        if at == 0.0:
            gaps[node] = gap
        elif abs(gap - gaps[node]) > _ROUNDING and abs(gaps[node]) > SLACK:
            root = at * gaps[node] / (gaps[node] - gap)
            seen += 1.0
            chosen = root if uniform(state.stream) * seen < 1.0 else chosen
            ahead = root if root > 0 and (ahead == 0.0 or root < ahead) else ahead
            behind = root if root < 0 and (behind == 0.0 or root > behind) else behind
    return ahead, behind, chosen


@native
def descend(
    tables: LineTables, state: LineState, strides: Floats, gaps: Floats, penalty_weight: float, revisits: float
) -> float:
    """One sweep, which gives how much it gained. Each line keeps a stride that follows the size of its last move.

    Of the lines that have come to rest, only the share `revisits` is tried.
    """
    refresh(tables, state)
    gain = 0.0
    for line in range(len(tables.turn)):
        if strides[line] == _SHORTEST_STRIDE and uniform(state.stream) > revisits:
            continue
        low, high = open_line(tables, state, line)
        affine = gather_affine(tables, state, line, low, high)
        ahead = min(strides[line], high)
        behind = max(-strides[line], low)
        best = least = here = rise_ahead = rise_behind = 0.0
        jumps = (0.0, 0.0, 0.0)
        for stage in range(_BEST + 1):
            if stage <= _BEHIND:
                at = 0.0 if stage == _HERE else ahead if stage == _AHEAD else behind
            elif stage == _VERTEX:
                curve = (rise_ahead - rise_behind) / (ahead - behind) if ahead * behind < 0 else 0.0
                at = (ahead - rise_ahead / curve) / 2 if curve > 0 else 0.0
            elif stage <= _ANY_JUMP:
                at = jumps[0] if stage == _JUMP_AHEAD else jumps[1] if stage == _JUMP_BEHIND else jumps[2]
            elif stage <= _HIGH:
                at = low if stage == _LOW else high
            else:
                at = low + uniform(state.stream) * (high - low) if stage == _ANYWHERE else best
            if (at == 0.0 or at < low or at > high) and _HERE < stage < _BEST:
                continue
            cost, violation = cost_at(tables, state, line, at, affine)
            cost += penalty_weight * violation
            if stage == _HERE or (stage <= _BEHIND and (stage == _AHEAD) == (ahead >= -behind)):
                jumps = _find_jumps(tables, state, line, gaps, at)
            if stage == _HERE:
                here = least = cost
            elif stage == _AHEAD:
                rise_ahead = (cost - here) / at
            elif stage == _BEHIND:
                rise_behind = (cost - here) / at
            if cost < least - _ROUNDING * abs(least):
                best, least = at, cost
        close_line(tables, state, line, best)
        gain += here - least
        strides[line] = max(_SHORTEST_STRIDE, 2 * abs(best) if best != 0.0 else strides[line] / 8)
    return gain
