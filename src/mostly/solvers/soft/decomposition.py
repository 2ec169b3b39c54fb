"""A lower bound by dual decomposition, which is tighter than that of the convex relaxation.

The relaxation lets each ground rule average over its own choice of worlds. Here all rules must agree on a distribution
for each variable, and the rules over that variable alone charge for its spread. In the dual, each other rule sends
every variable that it reads a concave function (see `ascent.py`), and the bound is the sum over the variables of the
least value of their own cost plus these. Own costs are lowered to piecewise linear ones, so that value lies at a knot.
"""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Offsets, lengths_from, offsets_from, owners_from, sum_by, take_segments
from mostly.program.hinges import Hinges, Penalties
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.convex.problem import ROUNDING
from mostly.solvers.graph import evaluate
from mostly.solvers.soft.ascent import Beliefs, CaseMinima, Disjunctions, add_tangents, update_blocks
from mostly.solvers.soft.bounds import Relaxation
from mostly.solvers.soft.cases import Cases, find_cases

_TANGENTS = np.array([-1, -0.55, -0.32, -0.16, -0.06, 0, 0.06, 0.16, 0.32, 0.55, 1])  # from the best point
_HEAT = (2.0, 0.05)  # the first and the last temperature, in a component's gap over its edges
_WORK = 3_000_000  # knots visited, once for each case
_SWEEPS = (2, 60)
_MOST_ENTRIES = 5_000_000  # of a relaxation: each takes some hundred bytes here
_BLOCKS_A_CALL = 50_000  # between two looks at the clock


def tighten(relaxation: Relaxation, atom_values: Floats, gaps: Floats, settings: Settings) -> tuple[Floats, Floats]:
    """The bound of each component that has a gap, and 0 for the others; and the atoms' values that reach the bounds.

    `atom_values` are the best known. They and the sizes of the gaps steer the work, but no bound rests on them.
    """
    if gaps.any() and len(relaxation.model.rows.index) <= _MOST_ENTRIES and settings.seconds_left > 0:
        decomposition = _Decomposition(relaxation, atom_values, gaps)
        if decomposition.ascend(settings):
            bounds, values = decomposition.bounds()
            moved = (gaps > 0)[relaxation.of_variable[: len(atom_values)]]
            return bounds, np.where(moved, values[: len(atom_values)], atom_values)
    return np.zeros(len(gaps)), atom_values


class _Decomposition:
    """It starts from the relaxation's dual variables."""

    def __init__(self, relaxation: Relaxation, atom_values: Floats, gaps: Floats) -> None:
        model = relaxation.model
        self._relaxation = relaxation
        wanted = (gaps > 0)[relaxation.of_row]
        values = evaluate(relaxation.convexifier.program, atom_values)
        cases = find_cases(relaxation.convexifier, model, values, wanted)
        wanted[cases.origin] = False
        convex = np.flatnonzero(wanted)
        rows = Hinges.of(model.rows[convex].merged(), model.rows.rule[convex])
        width = lengths_from(rows.start)
        own = (width == 1) & ~model.penalties.hard[rows.rule]
        self._constants = convex[width == 0]
        centre = relaxation.convexifier.variables_at(values)
        coupling = ~own & (width > 0)
        cases = _with_convex_rows(cases, convex[coupling], rows.take(coupling))
        self._own, cells = _with_cells(_own_costs(rows.take(own), model.penalties, centre), cases)
        self._beliefs = self._own._replace(value=self._own.value.copy())
        self._blocks = blocks = _blocks_of(cases, model.penalties, self._own, cells)
        edges = lengths_from(blocks.edge_start)
        self._order = np.flatnonzero(edges)
        self._order = self._order[np.argsort(cases.origin[self._order], kind="stable")]
        component = relaxation.of_row[cases.origin]
        branching = sum_by(component, np.where(lengths_from(cases.case_start) > 1, edges, 0.0), len(gaps))
        blocks.temperature[:] = (gaps / np.maximum(branching, 1.0))[component]
        self._knot_of_message = take_segments(self._own.start, blocks.variable)[1]
        self._warm_start(cases)
        shape = lengths_from(cases.case_start).max(initial=0) + 1, edges.max(initial=0)
        slope, least, mean, variance = np.zeros((4, *shape))
        self._minima = CaseMinima(slope, least, mean, variance, np.zeros(shape[0]), np.zeros(shape[0]))
        knots = lengths_from(blocks.message_start[blocks.edge_start])
        sweep_work = int((knots * lengths_from(cases.case_start)).sum())
        self._sweeps = int(np.clip(_WORK / max(sweep_work, 1), *_SWEEPS))

    def _warm_start(self, cases: Cases) -> None:
        """Each block sends the slopes that it has in the relaxation."""
        blocks = self._blocks
        model = self._relaxation.model
        duals = self._relaxation.duals[cases.origin]
        blocks.dual[cases.row_start[:-1]] = duals[owners_from(cases.case_start)]
        weight = model.penalties.weight[cases.rows.rule]
        force = np.abs(duals)[owners_from(cases.row_start[cases.case_start])]
        blocks.radius[:] = np.where(np.isinf(weight), force, np.maximum(force, weight)) / 2
        slopes = model.rows[cases.origin] * duals
        edges = owners_from(blocks.edge_start).astype(np.int64) * model.size + blocks.variable
        entries = owners_from(slopes.start).astype(np.int64) * model.size + slopes.index
        place = np.searchsorted(edges, entries)
        known = np.append(edges, -1)[place] == entries
        slope = sum_by(place[known], slopes.coefficient[known], len(edges))
        blocks.message[:] = slope[owners_from(blocks.message_start)] * self._own.knot[self._knot_of_message]
        self._beliefs.value[:] += sum_by(self._knot_of_message, blocks.message, len(self._own.knot))

    def ascend(self, settings: Settings) -> bool:
        """Whether the time sufficed for the last sweep, which alone makes the messages a proof."""
        runs = np.split(self._order, range(_BLOCKS_A_CALL, len(self._order), _BLOCKS_A_CALL))
        calls = [update_blocks.bind(self._beliefs, self._blocks, self._minima, run) for run in runs]
        for heat in (*np.geomspace(*_HEAT, self._sweeps).tolist(), 0.0):
            for call in calls:
                if settings.seconds_left <= 0:
                    return False
                call(heat)
        return True

    def bounds(self) -> tuple[Floats, Floats]:
        """And the variables' values. The messages are summed afresh, as the beliefs have gathered rounding errors."""
        relaxation = self._relaxation
        own = self._own
        message = self._blocks.message
        count = len(own.knot)
        terms = 1 + np.bincount(self._knot_of_message, minlength=count)
        size = np.abs(own.value) + sum_by(self._knot_of_message, np.abs(message), count)
        beliefs = own.value + sum_by(self._knot_of_message, message, count) - ROUNDING * terms * size
        least = np.minimum.reduceat(beliefs, own.start[:-1])
        variable = owners_from(own.start)
        best = np.flatnonzero(beliefs == least[variable])
        values = np.zeros(len(least))
        values[variable[best]] = own.knot[best]
        components = len(relaxation.bounds)
        bounds = sum_by(relaxation.of_variable, least - ROUNDING * np.abs(least), components)
        bounds += sum_by(relaxation.of_row[self._constants], relaxation.row_terms[self._constants], components)
        return bounds, values


def _own_costs(rows: Hinges, penalties: Penalties, centre: Floats) -> Beliefs:
    """The upper envelope of some tangents to the cost of the rows, which read one variable each."""
    size = len(centre)
    points = np.clip(centre[:, None] + _TANGENTS, 0.0, 1.0)
    slope, intercept = np.zeros((2, *points.shape))
    add_tangents(rows.for_kernel(size), penalties.for_kernel(), points, slope, intercept)
    bend = np.diff(slope)
    meeting = np.clip(-np.diff(intercept) / np.where(bend > 0, bend, 1.0), points[:, :-1], points[:, 1:])
    knots = np.column_stack([np.zeros(size), meeting, np.ones(size)])
    # The ends of each piece lie on or below one tangent, wherever rounding has put them.
    before = np.append(0, np.arange(len(_TANGENTS)))
    after = np.minimum(np.arange(len(_TANGENTS) + 1), len(_TANGENTS) - 1)
    values = np.minimum(*(intercept[:, side] + slope[:, side] * knots for side in (before, after)))
    kept = (slope[:, before] != slope[:, after]) | (intercept[:, before] != intercept[:, after])
    kept[:, [0, -1]] = True
    return Beliefs(offsets_from(kept.sum(axis=1)), knots[kept], values[kept])


def _with_cells(own: Beliefs, cases: Cases) -> tuple[Beliefs, Offsets]:
    """The same functions with knots at the levels between the cases of epigraph rows, and the knots of each case."""
    defined = cases.defined[owners_from(cases.case_start)]
    later = np.ones(len(defined), bool)
    later[cases.case_start[:-1]] = False
    cut = np.flatnonzero(later & (defined >= 0))
    variable = np.append(owners_from(own.start), defined[cut])
    knot = np.append(own.knot, cases.level[cut])
    order = np.lexsort((knot, variable))
    place = np.argsort(order)[len(own.knot) :]
    left = place - np.argsort(np.argsort(place)) - 1
    right = np.minimum(left + 1, own.start[defined[cut] + 1] - 1)
    width = own.knot[right] - own.knot[left]
    share = (cases.level[cut] - own.knot[left]) / np.where(width > 0, width, 1.0)
    ends = np.array([(1 - share) * own.value[left], share * own.value[right]])
    value = np.append(own.value, (ends - ROUNDING * np.abs(ends)).sum(axis=0))
    start = offsets_from(np.bincount(variable))
    cells = np.column_stack([start[defined], start[defined + 1]])
    cells[cut, 0] = place
    cells[cut - 1, 1] = place + 1
    return Beliefs(start, knot[order], value[order]), cells


def _with_convex_rows(cases: Cases, origin: Offsets, rows: Hinges) -> Cases:
    """Each is its own only case."""
    further = 1 + np.arange(len(rows))
    return Cases(
        np.append(cases.origin, origin),
        np.append(cases.case_start, cases.case_start[-1] + further),
        np.append(cases.row_start, cases.row_start[-1] + further),
        Hinges.of(SparseRows.stack(cases.rows.merged(), rows), np.append(cases.rows.rule, rows.rule)),
        np.append(cases.defined, np.full(len(rows), -1)),
        np.append(cases.level, np.zeros(len(rows))),
    )


def _blocks_of(cases: Cases, penalties: Penalties, beliefs: Beliefs, cells: Offsets) -> Disjunctions:
    rows = cases.rows
    size = len(beliefs.start) - 1
    count = len(cases.origin)
    block = owners_from(rows.start[cases.row_start[cases.case_start]])
    edges, edge = np.unique(block.astype(np.int64) * size + rows.index, return_inverse=True)
    edge_start = offsets_from(np.bincount(edges // size, minlength=count))
    variable = (edges % size).astype(np.int32)
    message_start = offsets_from(lengths_from(beliefs.start)[variable])
    local = replace(rows, index=(edge - edge_start[block]).astype(np.int32))
    return Disjunctions(
        edge_start,
        variable,
        message_start,
        np.zeros(message_start[-1]),
        cases.case_start,
        cases.row_start,
        cases.defined.astype(np.int32),
        cells,
        local.for_kernel(size),
        penalties.for_kernel(),
        np.zeros(len(rows)),
        np.zeros(len(rows)),
        np.zeros(count),
    )
