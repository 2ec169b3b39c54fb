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
from mostly.solvers.streams import Stream

HOLDS = 1e-12
"""A hard row that reads a node may miss by this much."""
_PARALLEL = 1e-9  # a row whose slope along a line is below this share of its largest coefficient does not change


class Tape(NamedTuple):
    """What each line moves and meets, and then the rows."""

    steps: KernelRows
    turn: Ints
    walls: KernelRows
    """The hard inequalities over atoms alone, with their slopes."""
    flat: KernelRows
    """The weighted rows over atoms alone, with their slopes."""
    nodes: Reach
    bent: Reach
    """The rows that read a node."""
    rows: KernelRows
    weight: Floats
    squared: Mask


class Walker(NamedTuple):
    """The state of one chain or one search."""

    wiring: Wiring
    values: Floats
    """The atoms and then the nodes."""
    levels: Floats
    """Kept up to date for the rows over atoms alone."""
    origin: Floats
    """The values of the open line's atoms at 0."""
    kinks: Floats
    """The level, slope, linear weight and squared weight of each row that has its kink on the open line."""
    stream: Stream


class Landscape:
    """The lines must keep the program's linear hard equalities: nothing else looks at them."""

    def __init__(self, program: Program, lines: Lines) -> None:
        hard = program.penalties.hard[program.rows.rule]
        self.program = program = split_two_sided(narrow(program), ~hard | reads_nodes(program))[0]
        rows, penalties, steps = program.rows, program.penalties, lines.steps
        levels, hard, bent = rows, penalties.hard[rows.rule], reads_nodes(program)
        owner = owners_from(rows.start)

        def slopes(chosen: Mask) -> KernelRows:
            along = steps.substitute(levels.keep(chosen[owner]).transposed(program.atoms)).merged()
            return along.keep(np.abs(along.coefficient) > _PARALLEL * levels.largest()[along.index]).for_kernel(
                len(rows)
            )

        moves = owners_from(steps.start).astype(np.int64), steps.index.astype(np.int64)
        self.tape = Tape(
            steps.for_kernel(program.atoms),
            plain(lines.turn, np.int32),
            slopes(hard & ~bent & ~penalties.two_sided[rows.rule]),
            slopes(~hard & ~bent),
            *find_reach(_only_bent(program), *moves, len(steps)),
            rows.for_kernel(program.atoms + len(program.graph)),
            penalties.weight[rows.rule],
            (penalties.squared & ~penalties.hard)[rows.rule],
        )

    def walker(self, atom_values: Floats, stream: Stream) -> Walker:
        longest, most_rows = (int(np.diff(each.start).max(initial=0)) for each in (self.tape.steps, self.tape.flat))
        values, levels = evaluate(self.program, atom_values), np.zeros(len(self.program.rows))
        padding = 16  # keeps the threads off each other's cache lines
        scratch = np.zeros(longest + padding), np.zeros((most_rows + padding, 4))
        return Walker(wiring_of(self.program), values, levels, *scratch, stream)


def work_along(program: Program, steps: SparseRows) -> Floats:
    """For each line, a bound on the entries that a visit to one of its points reads."""
    narrowed = narrow(program)
    by_atom = (
        1
        + work_by_atom(_only_bent(narrowed))
        + np.bincount(program.rows.index, minlength=program.atoms)[: program.atoms]
    )
    return steps.plus_entries(by_atom[steps.index])


def _only_bent(program: Program) -> Program:
    """With the other rows emptied."""
    rows = program.rows
    return replace(program, rows=Hinges.of(rows.keep(reads_nodes(program)[owners_from(rows.start)]), rows.rule))


def refresh(tape: Tape, walker: Walker) -> None:
    """Compute the levels anew, which clears the rounding that moves have left in them."""
    for row in range(len(tape.rows.offset)):
        walker.levels[row] = row_level(tape.rows, row, walker.values)


def open_line(tape: Tape, walker: Walker, line: int) -> tuple[float, float]:
    """The stretch of the line that lies in the box and breaks no wall further. The walker stands at 0."""
    low, high, first = -np.inf, np.inf, tape.steps.start[line]
    for k in range(first, tape.steps.start[line + 1]):
        value, scale = walker.values[tape.steps.column[k]], 1.0 / tape.steps.coefficient[k]
        walker.origin[k - first] = value
        low = max(low, min(-value * scale, (1.0 - value) * scale))
        high = min(high, max(-value * scale, (1.0 - value) * scale))
    for k in range(tape.walls.start[line], tape.walls.start[line + 1]):
        end = max(0.0, -walker.levels[tape.walls.column[k]]) / tape.walls.coefficient[k]
        if tape.walls.coefficient[k] > 0:
            high = min(high, end)
        else:
            low = max(low, end)
    return low, high


def gather_flat(tape: Tape, walker: Walker, line: int, low: float, high: float) -> tuple[float, float, int]:
    """The linear and square coefficient of the flat rows that cost all along the stretch, and the count of kinks."""
    linear, square, kinks = 0.0, 0.0, 0
    for k in range(tape.flat.start[line], tape.flat.start[line + 1]):
        row, slope = tape.flat.column[k], tape.flat.coefficient[k]
        level, squared = walker.levels[row], tape.weight[row] * tape.squared[row]
        straight, left, right = tape.weight[row] - squared, level + slope * low, level + slope * high
        # Written without branches, which a processor could not predict here.
        always = 1.0 * (min(left, right) >= -HOLDS)
        linear += always * slope * (straight + 2.0 * squared * level)
        square += always * slope * slope * squared
        walker.kinks[kinks, 0], walker.kinks[kinks, 1] = level, slope
        walker.kinks[kinks, 2], walker.kinks[kinks, 3] = straight, squared
        kinks += (min(left, right) < -HOLDS) & (max(left, right) > HOLDS)
    return linear, square, kinks


def cost_at(tape: Tape, walker: Walker, line: int, at: float, flat: tuple[float, float, int]) -> tuple[float, float]:
    """Move to a point of the open line. Gives its cost, up to a constant, and how far the bent hard rows miss."""
    values, first, atoms = walker.values, tape.steps.start[line], len(walker.values) - len(walker.wiring.kind)
    for k in range(first, tape.steps.start[line + 1]):
        values[tape.steps.column[k]] = min(1.0, max(0.0, walker.origin[k - first] + at * tape.steps.coefficient[k]))
    for k in range(tape.nodes.start[line], tape.nodes.start[line + 1]):
        node = np.int64(tape.nodes.item[k])
        values[atoms + node] = node_value(walker.wiring, node, values)  # type: ignore[arg-type]
    cost, excess = at * (flat[0] + at * flat[1]), 0.0
    for k in range(flat[2]):
        distance = max(0.0, walker.kinks[k, 0] + at * walker.kinks[k, 1])
        cost += distance * (walker.kinks[k, 2] + distance * walker.kinks[k, 3])
    for k in range(tape.bent.start[line], tape.bent.start[line + 1]):
        row = np.int64(tape.bent.item[k])
        distance = max(0.0, row_level(tape.rows, row, values))  # type: ignore[arg-type]
        if tape.weight[row] < np.inf:
            cost += tape.weight[row] * hinge_loss(distance, tape.squared[row])
        elif distance > HOLDS:
            excess += distance
    return cost, excess


def close_line(tape: Tape, walker: Walker, line: int, at: float) -> None:
    """Stay at the point that was visited last."""
    for k in range(tape.walls.start[line], tape.walls.start[line + 1]):
        walker.levels[tape.walls.column[k]] += at * tape.walls.coefficient[k]
    for k in range(tape.flat.start[line], tape.flat.start[line + 1]):
        walker.levels[tape.flat.column[k]] += at * tape.flat.coefficient[k]
