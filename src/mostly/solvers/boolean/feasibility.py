"""Worlds that meet the hard rows, and conflicting rows when there are none."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Offsets
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.settings import TOLERANCE, Settings
from mostly.solvers.boolean.elimination import EFFORT, Elimination
from mostly.solvers.boolean.gibbs import GibbsChain, MoveSet
from mostly.solvers.boolean.presolve import presolve
from mostly.solvers.conflicts import shrink_conflict
from mostly.solvers.graph import extract, find_components
from mostly.solvers.incumbent import broken_rows
from mostly.solvers.marginals import Infeasible
from mostly.solvers.streams import new_stream

_SEARCH_WORK = (2e7, 2e8, 2e9)
_NODES = 2000
_PROOF_SECONDS = 60.0


def repair(program: Program, world: Floats, settings: Settings, key: int = 0) -> Floats:
    """`world`, with new values in each group of hard rows that it breaks. It may stay broken if the search gives up."""
    broken = broken_rows(program, world, SLACK)
    if not len(broken):
        return world
    hard = extract(program, np.flatnonzero(program.hard_rows))
    group = find_components(hard.program).of_row
    part = extract(program, hard.rows[np.isin(group, group[np.searchsorted(hard.rows, broken)])])
    world = world.copy()
    world[part.atoms] = _satisfy(part.program, settings, key)
    return world


def _satisfy(program: Program, settings: Settings, key: int, works: tuple[float, ...] = _SEARCH_WORK) -> Floats:
    """All the program's rows are hard."""
    program, substitution = presolve(program)
    exact = Elimination(program, EFFORT / 10)
    world, cost = exact.best_world()
    if cost == np.inf:
        raise Infeasible
    if not exact.rows.all():
        rest = extract(program, np.flatnonzero(~exact.rows))
        world[rest.atoms] = _search(rest.program, settings, key, works)
    return substitution.restore(world)


def _search(program: Program, settings: Settings, key: int, works: tuple[float, ...]) -> Floats:
    moves = MoveSet(program)
    stream = new_stream(settings.seed, 1, key)
    world = moves.random_world(np.random.default_rng([settings.seed, key]))
    for work in works:
        gibbs = GibbsChain(moves, world, stream)
        gibbs.satisfy(max(10, int(work / moves.sweep_work)), settings)
        world = gibbs.world
        if not len(broken_rows(program, world, SLACK)):
            return world
    from mostly.solvers.mip import solve_mip

    proof = within(replace(settings, tolerance=TOLERANCE), _PROOF_SECONDS)
    solution = solve_mip(program, proof, boolean=True, start=world, node_limit=_NODES)
    if solution.status == "infeasible":
        raise Infeasible
    return solution.values


def within(settings: Settings, seconds: float) -> Settings:
    """Settings whose time is up after `seconds` from now, at the latest."""
    return Settings(
        tolerance=settings.tolerance,
        time_limit=max(min(seconds, settings.seconds_left), 1e-9),
        threads=settings.threads,
        seed=settings.seed,
    )


def find_conflict(program: Program, settings: Settings) -> tuple[int, ...]:
    """Few hard rows of an infeasible program that cannot hold together."""

    def clash(rows: Offsets) -> bool:
        try:
            _satisfy(extract(program, rows).program, within(settings, _PROOF_SECONDS / 20), 0, _SEARCH_WORK[:1])
        except Infeasible:
            return True
        return False

    rows = np.flatnonzero(program.hard_rows)
    rows = rows[np.argsort(find_components(extract(program, rows).program).of_row, kind="stable")]
    return tuple(shrink_conflict(rows, clash, settings).tolist())
