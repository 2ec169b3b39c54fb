"""A program's cost along lines, laid out for kernels, and the functions by which they read it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, owners_from, plain
from mostly.program.hinges import Hinges, hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import KernelRows, SparseRows, row_level
from mostly.solvers.continuous.directions import Lines
from mostly.solvers.graph import Wiring, evaluate, node_value, wiring_of
from mostly.solvers.graph.narrowing import narrow
from mostly.solvers.graph.parts import split_two_sided
from mostly.solvers.graph.reach import Reach, find_reach, work_by_atom
from mostly.solvers.graph.structure import reads_nodes
from mostly.solvers.native import TwoD
from mostly.solvers.streams import Stream

HOLDS = 1e-12
"""A hard row that reads a node may miss by this much."""
_PARALLEL = 1e-9  # a row whose slope along a line is below this share of its largest coefficient does not change


class LineTables(NamedTuple):
    """For each line, the atoms that it moves and the rows and nodes that they reach; and then all rows."""

    steps: KernelRows
    turn: Ints
    inequalities: KernelRows
    """The hard inequalities over atoms alone, with their slopes."""
    affine: KernelRows
    """The weighted rows over atoms alone, with their slopes."""
    nodes: Reach
    nonlinear: Reach
    """The rows that read a node."""
    rows: KernelRows
    weight: Floats
    squared: Mask


class LineState(NamedTuple):
    """The state of one chain or one search."""

    wiring: Wiring
    values: Floats
    """The atoms and then the nodes."""
    levels: Floats
    """Kept up to date for the rows over atoms alone."""
    origin: Floats
    """The values of the open line's atoms at 0."""
    kinks: TwoD[Floats]
    """The level, slope, linear weight and squared weight of each row that has its kink on the open line."""
    stream: Stream


class LineCost:
    """The lines must keep the program's linear hard equalities: nothing else looks at them."""

    def __init__(self, program: Program, lines: Lines) -> None:
        hard = program.hard_rows
        self.program = program = split_two_sided(narrow(program), ~hard | reads_nodes(program))[0]
        rows = program.rows
        penalties = program.penalties
        steps = lines.steps
        levels = rows
        hard = penalties.hard[rows.rule]
        nonlinear = reads_nodes(program)
        owner = owners_from(rows.start)

        def slopes(chosen: Mask) -> KernelRows:
            along = steps.substitute(levels.keep(chosen[owner]).transposed(program.atoms)).merged()
            return along.keep(np.abs(along.coefficient) > _PARALLEL * levels.largest()[along.index]).for_kernel(
                len(rows)
            )

        moves = owners_from(steps.start).astype(np.int64), steps.index.astype(np.int64)
        self.tables = LineTables(
            steps.for_kernel(program.atoms),
            plain(lines.turn, np.int32),
            slopes(hard & ~nonlinear & ~penalties.two_sided[rows.rule]),
            slopes(~hard & ~nonlinear),
            *find_reach(_only_nonlinear(program), *moves, len(steps)),
            rows.for_kernel(program.atoms + len(program.graph)),
            penalties.weight[rows.rule],
            (penalties.squared & ~penalties.hard)[rows.rule],
        )

    def state(self, atom_values: Floats, stream: Stream) -> LineState:
        longest, most_rows = (
            int(np.diff(each.start).max(initial=0)) for each in (self.tables.steps, self.tables.affine)
        )
        values = evaluate(self.program, atom_values)
        levels = np.zeros(len(self.program.rows))
        padding = 16  # keeps the threads off each other's cache lines
        scratch = np.zeros(longest + padding), np.zeros((most_rows + padding, 4))
        return LineState(wiring_of(self.program), values, levels, *scratch, stream)


def work_along(program: Program, steps: SparseRows) -> Floats:
    """For each line, a bound on the entries that a visit to one of its points reads."""
    narrowed = narrow(program)
    by_atom = (
        1
        + work_by_atom(_only_nonlinear(narrowed))
        + np.bincount(program.rows.index, minlength=program.atoms)[: program.atoms]
    )
    return steps.plus_entries(by_atom[steps.index])


def _only_nonlinear(program: Program) -> Program:
    """With the other rows emptied."""
    rows = program.rows
    return replace(program, rows=Hinges.of(rows.keep(reads_nodes(program)[owners_from(rows.start)]), rows.rule))


def refresh(tables: LineTables, state: LineState) -> None:
    """Compute the levels anew, which clears the rounding that moves have left in them."""
    for row in range(len(tables.rows.offset)):
        state.levels[row] = row_level(tables.rows, row, state.values)


def open_line(tables: LineTables, state: LineState, line: int) -> tuple[float, float]:
    """The stretch of the line that lies in the box and breaks no inequality further. The current point is at 0."""
    low = -np.inf
    high = np.inf
    first = tables.steps.start[line]
    for k in range(first, tables.steps.start[line + 1]):
        value = state.values[tables.steps.column[k]]
        scale = 1.0 / tables.steps.coefficient[k]
        state.origin[k - first] = value
        low = max(low, min(-value * scale, (1.0 - value) * scale))
        high = min(high, max(-value * scale, (1.0 - value) * scale))
    for k in range(tables.inequalities.start[line], tables.inequalities.start[line + 1]):
        end = max(0.0, -state.levels[tables.inequalities.column[k]]) / tables.inequalities.coefficient[k]
        if tables.inequalities.coefficient[k] > 0:
            high = min(high, end)
        else:
            low = max(low, end)
    return low, high


def gather_affine(tables: LineTables, state: LineState, line: int, low: float, high: float) -> tuple[float, float, int]:
    """The linear and square coefficient of the affine rows that cost all along the stretch, and the count of kinks."""
    linear = 0.0
    square = 0.0
    kinks = 0
    for k in range(tables.affine.start[line], tables.affine.start[line + 1]):
        row, slope = tables.affine.column[k], tables.affine.coefficient[k]
        level = state.levels[row]
        squared = tables.weight[row] * tables.squared[row]
        straight = tables.weight[row] - squared
        left = level + slope * low
        right = level + slope * high
        # Written without branches, which a processor could not predict here.
        always = 1.0 * (min(left, right) >= -HOLDS)
        linear += always * slope * (straight + 2.0 * squared * level)
        square += always * slope * slope * squared
        state.kinks[kinks, 0], state.kinks[kinks, 1] = level, slope
        state.kinks[kinks, 2], state.kinks[kinks, 3] = straight, squared
        kinks += (min(left, right) < -HOLDS) & (max(left, right) > HOLDS)
    return linear, square, kinks


def cost_at(
    tables: LineTables, state: LineState, line: int, at: float, affine: tuple[float, float, int]
) -> tuple[float, float]:
    """Move to a point of the open line. Gives its cost, up to a constant, and how far the nonlinear hard rows miss."""
    values = state.values
    first = tables.steps.start[line]
    atoms = len(state.values) - len(state.wiring.kind)
    for k in range(first, tables.steps.start[line + 1]):
        values[tables.steps.column[k]] = min(1.0, max(0.0, state.origin[k - first] + at * tables.steps.coefficient[k]))
    for k in range(tables.nodes.start[line], tables.nodes.start[line + 1]):
        node = np.int64(tables.nodes.item[k])
        values[atoms + node] = node_value(state.wiring, node, values)  # type: ignore[arg-type]
    cost = at * (affine[0] + at * affine[1])
    violation = 0.0
    for k in range(affine[2]):
        distance = max(0.0, state.kinks[k, 0] + at * state.kinks[k, 1])
        cost += distance * (state.kinks[k, 2] + distance * state.kinks[k, 3])
    for k in range(tables.nonlinear.start[line], tables.nonlinear.start[line + 1]):
        row = np.int64(tables.nonlinear.item[k])
        distance = max(0.0, row_level(tables.rows, row, values))  # type: ignore[arg-type]
        if tables.weight[row] < np.inf:
            cost += tables.weight[row] * hinge_loss(distance, tables.squared[row])
        elif distance > HOLDS:
            violation += distance
    return cost, violation


def close_line(tables: LineTables, state: LineState, line: int, at: float) -> None:
    """Stay at the point that was visited last."""
    for k in range(tables.inequalities.start[line], tables.inequalities.start[line + 1]):
        state.levels[tables.inequalities.column[k]] += at * tables.inequalities.coefficient[k]
    for k in range(tables.affine.start[line], tables.affine.start[line + 1]):
        state.levels[tables.affine.column[k]] += at * tables.affine.coefficient[k]
