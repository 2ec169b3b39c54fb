"""Algorithm 1 of Farnadi et al., which freezes quantifiers with unknown denominators, and the search after it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats, offsets_from, owners_from
from mostly.program.graph import Graph, Kind, ramp
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.convex import solve_convex
from mostly.solvers.graph import evaluate, freeze, score
from mostly.solvers.graph.structure import node_thresholds, unknown_denominators
from mostly.solvers.soft.search import Search, with_duals
from mostly.solvers.solution import Solution

STARTING_ROUNDS = 5
"""The default method never ends above the objective of this many rounds, or of fewer."""
ROUND_EFFORT = 0.1  # of a full search, so that the starting rounds together take less than the search after them


def solve_quantified(program: Program, settings: Settings, start: Solution | None, duals: bool) -> Solution:
    freezes = unknown_denominators(program.graph).any()
    with progress.task("Solving") as update, progress.showing(progress.Display()):
        if freezes and settings.rounds is not None:
            return _solve_by_rounds(program, settings, settings.rounds, duals, update)
        starts = [] if start is None else [start.values]
        if freezes:
            starts += [found.values for _, found in each_round(program, settings, STARTING_ROUNDS)]
        solution = Search(program, settings, starts).run(update)
        return with_duals(program, settings, solution) if duals and solution.status != "infeasible" else solution


def freeze_quantifiers(program: Program, atom_values: Floats) -> Program:
    """A program without nodes, but with the same atoms and rows: every quantifier keeps its value at this point."""
    return freeze(program, np.ones(len(program.graph), bool), evaluate(program, atom_values)[program.atoms :])


def known_values(program: Program) -> Floats:
    """(nodes,) Each quantifier over just the members that the evidence decides; 0 if there are none."""
    graph = program.graph
    ratios = np.where(np.isnan(graph.known_ratio), 0.0, ramp(graph.known_ratio, *node_thresholds(program)))
    owner = owners_from(graph.start)
    members = np.flatnonzero(graph.kind[owner] == Kind.OWA).reshape(-1, 2)
    inputs = members[(graph.child[members] < 0).all(axis=1)].ravel()
    averages = Graph(
        np.full(len(graph), Kind.OWA, np.int8),
        offsets_from(np.bincount(owner[inputs], minlength=len(graph))),
        graph.child[inputs],
        graph.scale[inputs],
        graph.shift[inputs],
        graph.expression,
        graph.known_ratio,
    )
    return np.where(graph.kind == Kind.OWA, evaluate(replace(program, atoms=0, graph=averages), np.zeros(0)), ratios)


def each_round(program: Program, settings: Settings, count: int) -> Iterator[tuple[Program, Solution]]:
    """Each round's frozen program and its answer, until a round would only repeat the one before."""
    unknown, node_values = unknown_denominators(program.graph), known_values(program)
    found = None
    for _ in range(count):
        frozen = freeze(program, unknown, node_values)
        if len(frozen.graph):
            search = Search(frozen, settings, [] if found is None else [found.values])
            found = search.run(lambda share, note: None, effort=ROUND_EFFORT)
        else:
            start = None if found is None or found.status == "infeasible" else found
            found = solve_convex(frozen.rows, frozen.atoms, frozen.penalties, settings, start=start, duals=True)
        yield frozen, found
        before, node_values = node_values, evaluate(program, found.values)[program.atoms :]
        if settings.seconds_left <= 0 or np.array_equal(before[unknown], node_values[unknown]):
            return


def _solve_by_rounds(
    program: Program, settings: Settings, count: int, duals: bool, update: progress.Update
) -> Solution:
    """The last round's answer, under the true objective. Its duals are those of the frozen program."""
    history, iterations = [], 0
    for number, last in enumerate(each_round(program, settings, count), 1):
        objective, violation = score(program, last[1].values)
        history.append((number, objective, 0.0, violation))
        iterations += last[1].iterations
        update(number / count, f"round {number}")
    frozen, found = last
    if found.status == "infeasible":  # which may be the fault of the frozen values alone
        unfrozen = Search(program, settings, [found.values]).run(update)
        if unfrozen.status == "infeasible":
            return unfrozen
    elif duals and found.duals is None:
        found = with_duals(frozen, settings, found)
    finished = found.status in ("optimal", "local") and settings.seconds_left > 0
    return Solution(
        status="local" if finished and violation <= settings.tolerance else "limit",
        method="rounds",
        values=found.values,
        objective=objective,
        bound=None,
        violation=violation,
        duals=found.duals if duals else None,
        iterations=iterations,
        history=tuple(history),
    )
