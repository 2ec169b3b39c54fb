"""Lower bounds by roof duality (Hammer, Hansen and Simeone), which is exact where neighbours only attract."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Ints, sum_by
from mostly.program.program import Program
from mostly.solvers.boolean.network import Quadratic
from mostly.solvers.boolean.tables import Tabulator
from mostly.solvers.graph import Components, evaluate, value_bounds

_LARGEST_CAPACITY = 1 << 29  # SciPy's flows are 32-bit integers
_ROUNDING = 2.0**-46


def roof_bound(program: Program, parts: Components, penalty_weight: float) -> tuple[Floats, Floats]:
    """A bound for each component, and a world that reaches it where the relaxation is tight.

    Rows over at most two atoms are bounded together, with hard ones at the weight `penalty_weight`. Others count alone.
    """
    penalties, rows = program.penalties, program.rows
    tabulator = Tabulator(program, 2)
    weight = np.where(penalties.hard, penalty_weight, penalties.weight)
    narrow = tabulator.width <= 2
    form = Quadratic(replace(program, penalties=replace(penalties, weight=weight)), tabulator, np.flatnonzero(narrow))
    least, most = rows.span(*value_bounds(program))
    ends = np.array([penalties.losses_at(rows.rule, level) for level in (least, most, np.clip(0.0, least, most))])
    at_zero = penalties.losses(rows, evaluate(program, np.zeros(program.atoms)))
    alone = (weight[rows.rule] * ends).min(axis=0)
    by_row = np.where(narrow, weight[rows.rule] * at_zero, alone)

    bias = form.bias + sum_by(form.left, np.minimum(form.coupling, 0), program.atoms)
    by_atom = np.minimum(bias, 0)
    world = (bias < 0).astype(np.float64)
    if form.coupling.any():
        paired, places = np.unique([form.left, form.right], return_inverse=True)
        left, right = places.reshape(2, -1).astype(np.int32)
        flow, world[paired] = _cut(bias[paired], left, right, form.coupling)
        by_atom[paired] += flow
    bound = parts.total(by_row) + sum_by(parts.of_atom, by_atom, parts.count)
    # The terms of the quadratic form cancel, so the bound is only as accurate as their sizes allow.
    rounding = _ROUNDING * parts.total(np.where(narrow, np.abs(weight[rows.rule]) * ends.max(axis=0), 0.0))
    return np.maximum(bound - rounding, parts.total(alone)), world


def _cut(bias: Floats, left: Ints, right: Ints, coupling: Floats) -> tuple[Floats, Floats]:
    """Each atom's share of the bound, and its side of a least cut.

    Vertex i is atom i and vertex n + i its negation. An edge is paid when it leads from a true vertex to a false one.
    Capacities are rounded down, which keeps the bound valid.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    count = len(bias)
    source = 2 * count
    sink = 2 * count + 1

    def negated(vertex: np.ndarray) -> np.ndarray:
        return (vertex + count) % (2 * count)

    wanted = np.arange(count) + np.where(bias > 0, count, 0)
    head = right + np.where(coupling > 0, count, 0)
    tails = np.concatenate([np.full(count, source), negated(wanted), left, negated(head)])
    heads = np.concatenate([wanted, np.full(count, sink), head, negated(left)])
    capacity = np.abs(np.concatenate([bias, bias, coupling, coupling]))
    unit = capacity.max() / _LARGEST_CAPACITY
    edges = tails.astype(np.int32), heads.astype(np.int32)
    graph = csr_array(((capacity / unit).astype(np.int32), edges), shape=(sink + 1, sink + 1))
    flow = maximum_flow(graph, source, sink).flow
    sent = flow[[source]].toarray()[0] * (unit / 2)
    true = np.zeros(sink + 1)
    true[breadth_first_order(graph - flow > 0, source, return_predecessors=False)] = 1.0
    return sent[:count] + sent[count:source], true[:count]
