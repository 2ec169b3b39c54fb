"""Exact answers to queries over the exact components, however many of them a query spans.

A query is taken apart into terms over few atoms each, which join the model as rows of weight 0. A mean of terms needs
only their expectations. For a count or an extreme of terms, and any function of it, the whole distribution follows
from expected products.
"""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, owners_from, sum_by
from mostly.program.graph import SLACK, Kind, join_graphs
from mostly.program.hinges import Hinges
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.boolean.distribution import Distribution
from mostly.solvers.boolean.elimination import Elimination
from mostly.solvers.graph import extract, find_components, layers_of, score, value_bounds
from mostly.solvers.marginals import GroundQuery, answers_in, measured

_NARROW = 12  # a formula over this many atoms is tabulated at once
_PASSES = 8  # an expected product is cheaper than the elimination that it follows, by about this factor


def exact_answer(distribution: Distribution, chances: Floats, query: GroundQuery, effort: float) -> float | None:
    """None when the query reads a sampled atom, or would take more than `effort`."""
    program = query.program
    read = extract(program, np.arange(len(program.rows))).atoms
    if not distribution.exact.atoms[read].all():
        return None
    if not len(read):
        return float(answers_in([query], np.zeros((1, program.atoms), np.uint8))[0, 0])
    ways = [_by_distribution, _as_one_term] if len(read) > _NARROW else [_as_one_term, _by_distribution]
    if query.bounds is None:
        ways.insert(0, _by_linearity)
    answers = (way(_QueryTerms(distribution.program, program, read, chances, effort), query) for way in ways)
    return next((min(max(answer, 0.0), 1.0) for answer in answers if answer is not None), None)


class _QueryTerms:
    """Joins the components that a query reads with terms over the query's values."""

    def __init__(self, model: Program, query: Program, read: np.ndarray, chances: Floats, effort: float) -> None:
        self._model = model
        self._query = query
        self._read = read
        self.chances = chances
        self.effort = effort

    def eliminate(self, terms: SparseRows) -> tuple[Elimination, int] | None:
        """The terms, which must not be negative, are the last rows. Also gives where their tables begin."""
        model, query = self._model, self._query
        parts = find_components(self._model)
        rows = model.rows.take(np.flatnonzero(np.isin(parts.of_row, parts.of_atom[self._read])))
        first_term = len(rows)
        penalties = model.penalties

        def moved(index: np.ndarray) -> np.ndarray:
            return np.where(index >= model.atoms, index + len(model.graph), index).astype(np.int32)

        added = Hinges.of(replace(terms, index=moved(terms.index)), np.full(len(terms), len(penalties)))
        expression = np.where(query.graph.expression < 0, -1, query.graph.expression + len(model.thresholds))
        joined = Program(
            model.atoms,
            Hinges.join([rows, added]),
            penalties.with_rule(0.0),
            join_graphs([model.graph, replace(query.graph, child=moved(query.graph.child), expression=expression)]),
            np.vstack([model.thresholds, query.thresholds]),
        )
        exact = Elimination(extract(joined, np.arange(len(joined.rows))).program, self.effort)
        if not exact.rows.all():
            return None
        exact.weigh(joined.penalties.weight)
        return exact, int(exact.row_start[first_term])


def _as_one_term(terms: _QueryTerms, query: GroundQuery) -> float | None:
    found = terms.eliminate(query.program.rows)
    if found is None:
        return None
    exact, first = found
    return exact.expected_product(np.append(np.ones(first), measured(1 - exact.losses[first:], query.bounds))).real


def _by_linearity(terms: _QueryTerms, query: GroundQuery) -> float | None:
    """Open the sums that never clip, and add up the expectations of what is left."""
    program = query.program
    graph = query.program.graph
    level = query.program.rows
    bounds = value_bounds(program)
    if level.span(*bounds)[0].min() < -SLACK:
        return None
    least, most = graph.inputs().totals(graph.start).span(*bounds)
    linear = (graph.kind == Kind.SUM) & (least >= -SLACK) & (most <= 1 + SLACK)
    share = sum_by(level.index, level.coefficient, program.atoms + len(graph) + 1)
    distance = level.offset.sum()
    for layer in reversed(layers_of(program)):
        passed = np.where(linear, share[program.atoms : -1], 0.0)[layer.owners]
        distance += passed @ graph.shift[layer.inputs]
        np.add.at(share, graph.child[layer.inputs], passed * graph.scale[layer.inputs])
    distance += share[: program.atoms] @ terms.chances
    nodes = program.atoms + np.flatnonzero((share[program.atoms : -1] != 0) & ~linear)
    if len(nodes):
        found = terms.eliminate(SparseRows.variables(nodes))
        if found is None:
            return None
        distance += share[nodes] @ found[0].expectations()[1][-len(nodes) :]
    return float(1 - distance)


def _by_distribution(terms: _QueryTerms, query: GroundQuery) -> float | None:
    program = query.program
    graph = query.program.graph
    node = _pivot(program)
    if node is None or graph.kind[node] > Kind.MAXIMUM:
        return None
    inputs = graph.inputs()[np.arange(graph.start[node], graph.start[node + 1])]
    floors = inputs.span(*value_bounds(program))[0]
    found = terms.eliminate(inputs - floors)
    if found is None:
        return None
    exact, first = found
    owner = owners_from(exact.row_start[-len(inputs) - 1 :])
    most_passes = int(_PASSES * terms.effort / max(exact.work, 1))
    if graph.kind[node] <= Kind.TOTAL:
        law = _law_of_sum(exact, first, owner, most_passes)
        law = law and ((law[0] + floors.sum()).clip(0, 1 if graph.kind[node] == Kind.SUM else None), law[1])
    else:
        sign = 1.0 if graph.kind[node] == Kind.MAXIMUM else -1.0
        law = _law_of_maximum(exact, first, sign * (exact.losses[first:] + floors[owner]), most_passes)
        law = law and (sign * law[0], law[1])
    return law and float(measured(_truths_given(program, node, law[0]), query.bounds) @ law[1])


def _pivot(program: Program) -> int | None:
    """The first node on the way down that has several unknown inputs, if the query depends on it alone."""
    graph = program.graph
    below = np.unique(program.rows.index)
    while len(below) == 1 and below[0] >= program.atoms:
        node = int(below[0]) - program.atoms
        children = graph.child[graph.start[node] : graph.start[node + 1]]
        below = np.unique(children[children >= 0])
        if len(below) > 1:
            return node
    return None


def _law_of_sum(exact: Elimination, first: int, owner: np.ndarray, most_passes: int) -> tuple[Floats, Floats] | None:
    """Terms that are multiples of one step have a sum whose law is the Fourier transform of expected products."""
    values = exact.losses[first:]
    step = values[values > SLACK].min(initial=1.0)
    counts = np.rint(values / step)
    largest = np.zeros(owner[-1] + 1)
    np.maximum.at(largest, owner, counts)
    size = int(largest.sum()) + 1
    if size // 2 > most_passes or np.abs(counts * step - values).max() > SLACK:
        return None
    turns = np.append(np.zeros(first), counts) * (-2j * np.pi / size)
    spectrum = [exact.expected_product(np.exp(turns * frequency)) for frequency in range(size // 2 + 1)]
    return step * np.arange(size), np.fft.irfft(spectrum, size)


def _law_of_maximum(exact: Elimination, first: int, values: Floats, most_passes: int) -> tuple[Floats, Floats] | None:
    levels = np.unique(values.round(12))
    if len(levels) > most_passes:
        return None
    at_most = [exact.expected_product(np.append(np.ones(first), values <= level + SLACK)).real for level in levels]
    return levels, np.diff(at_most, prepend=0.0)


def _truths_given(program: Program, node: int, values: Floats) -> Floats:
    """The query's truth at each value of its pivot."""
    graph = program.graph
    # With the pivot's first input reading atom 0 and its others nothing, that atom stands in for the pivot.
    inputs = slice(graph.start[node], graph.start[node + 1])
    kind = graph.kind.copy()
    child = graph.child.copy()
    scale = graph.scale.copy()
    shift = graph.shift.copy()
    child[inputs] = -1
    scale[inputs] = 0.0
    shift[inputs] = 0.0
    kind[node] = Kind.TOTAL
    child[inputs.start] = 0
    scale[inputs.start] = 1.0
    above = replace(program, graph=replace(graph, kind=kind, child=child, scale=scale, shift=shift))
    above = extract(above, np.arange(len(program.rows))).program
    return np.array([1 - score(above, np.full(1, value))[0] for value in values])
