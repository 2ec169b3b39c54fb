"""The most probable world. Each step takes the components that the steps before it have not settled."""

from collections.abc import Callable

import numpy as np

from mostly import progress
from mostly.errors import MostlyError
from mostly.program.arrays import Floats, Mask, owners_from, sum_by
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.bounds import roof_bound
from mostly.solvers.boolean.elimination import EFFORT, Elimination
from mostly.solvers.boolean.feasibility import Infeasible, find_conflict, repair, within
from mostly.solvers.boolean.leaps import leap
from mostly.solvers.boolean.presolve import Substitution, hard_rows, presolve, with_rows
from mostly.solvers.boolean.walkers import Landscape, Walker
from mostly.solvers.chains import for_each_chain
from mostly.solvers.graph import evaluate, extract, find_components, score
from mostly.solvers.graph.gap import allowed_gap
from mostly.solvers.solution import Solution, Status
from mostly.solvers.streams import new_stream

METHODS = ("auto", "exact", "local")

_WORK = 2e9  # for each thread's annealing, in the units of `Landscape.sweep_work`
_SWEEPS = (12, 1500)
_MOST_RESTARTS = 4
_MOST_FUSED = 0.25  # worlds that differ in a larger share of their atoms do not fall apart
_SETTLED = 1e-7  # a relative gap that is only rounding
_SMALL, _SMALL_WITH_HARD_RULES = 3000, 40_000  # entries and inputs; annealing is at its weakest among hard rules
_BRANCHING = 600_000  # the sum over the integer programs of their size times their nodes
_LEAST_SIZE = 1000
_BRANCHING_SECONDS = 30.0


def solve_boolean(program: Program, settings: Settings, *, start: Solution | None = None) -> Solution:
    """`start` is an answer to beat."""
    if settings.method not in METHODS:
        remedy = f"Use one of {', '.join(METHODS)}."
        raise MostlyError(f"inference in boolean logic has no method called {settings.method!r}", remedy=remedy)
    if settings.rounds is not None:
        raise MostlyError("rounds are a method of soft logic", remedy="Leave the option out.")
    try:
        values, bound, methods = _solve(program, settings, start)
    except Infeasible:
        values, bound, methods = np.zeros(program.atoms), np.inf, [settings.method]
    objective, violation = score(program, values)
    status: Status = "limit" if violation > SLACK or settings.seconds_left <= 0 else "local"
    if bound == np.inf:
        status = "infeasible"
    elif violation <= SLACK and objective - bound <= allowed_gap(objective, program.penalties, settings.tolerance):
        status = "optimal"
    return Solution(
        status=status,
        method="+".join(methods),
        values=values,
        objective=objective,
        bound=None if status == "infeasible" else min(bound, objective),
        violation=violation,
        conflict=find_conflict(program, settings) if status == "infeasible" else (),
    )


def _solve(program: Program, settings: Settings, start: Solution | None) -> tuple[Floats, float, list[str]]:
    program, substitution = presolve(program)
    exact = Elimination(program, 0.0 if settings.method == "local" else EFFORT / 4)
    world, bound = exact.best_world()
    if bound == np.inf:
        raise Infeasible
    if exact.rows.all():
        return substitution.restore(world), bound, ["elimination"]
    rest = extract(program, np.flatnonzero(~exact.rows))
    search = _Search(rest.program, settings)
    if start is not None:
        search.offer(substitution.reduce(start.values)[rest.atoms])
    steps = {"cut": search.cut, "annealing": search.anneal} | (
        {} if settings.method == "local" else {"mip": search.branch}
    )
    used = ["elimination"] * bool(exact.atoms.any() and settings.method != "local")
    with progress.task("Searching") as update:
        for done, (name, step) in enumerate(steps.items()):
            update(done / len(steps), name)
            if search.unsettled.any() and step():
                used.append(name)
    world[rest.atoms] = search.world
    return substitution.restore(world), bound + float(search.bound.sum()), used


class _Search:
    """The best world so far, with each component's cost, breach of hard rows and lower bound."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self._program, self._settings, self._parts = program, settings, find_components(program)
        self.world, self.bound = np.zeros(program.atoms), np.full(self._parts.count, -np.inf)
        self._cost, self._breach = self._score(self.world)

    @property
    def unsettled(self) -> Mask:
        weights = np.abs(self._program.penalties.weight[~self._program.penalties.hard])
        return (self._breach > 0) | (self._cost - self.bound > _SETTLED * (np.abs(self._cost) + weights.sum()))

    def offer(self, world: Floats) -> None:
        cost, breach = self._score(world)
        better = (breach < self._breach) | ((breach == self._breach) & (cost < self._cost - SLACK))
        self.world = np.where(better[self._parts.of_atom], world, self.world)
        self._cost, self._breach = np.where(better, cost, self._cost), np.where(better, breach, self._breach)

    def cut(self) -> bool:
        program = self._program
        weights = np.where(hard_rows(program), 0.0, np.abs(program.penalties.weight[program.rows.rule]))
        around = sum_by(program.rows.index, weights[owners_from(program.rows.start)], 1)
        self.bound, world = roof_bound(program, self._parts, 4 * around.max() + 1)
        self.offer(world)
        return True

    def anneal(self) -> bool:
        part = extract(self._program, np.flatnonzero(self.unsettled[self._parts.of_row]))
        settings, landscape = self._settings, Landscape(part.program)
        affordable = int(_WORK / landscape.sweep_work)
        sweeps = int(np.clip(affordable, *_SWEEPS))
        run = _annealer(landscape, sweeps, settings)

        def adopt(values: Floats) -> None:
            world = self.world.copy()
            world[part.atoms] = values
            self.offer(world)

        runs = max(2, settings.workers) * int(np.clip(affordable // sweeps, 1, _MOST_RESTARTS))
        for values in for_each_chain(run, settings, runs):
            adopt(_fuse(part.program, self.world[part.atoms], values, settings))
        if settings.seconds_left > 0 and landscape.respects_blocks(self.world[part.atoms]):
            adopt(leap(landscape, self.world[part.atoms], _WORK))
        self.offer(repair(self._program, self.world, settings))
        return True

    def branch(self) -> bool:
        program, parts, unlimited = self._program, self._parts, self._settings.method == "exact"
        size = parts.total(np.diff(program.rows.start).astype(np.float64))
        size += sum_by(parts.of_node, np.diff(program.graph.start).astype(np.float64), parts.count)
        small = size <= np.where(parts.total(hard_rows(program).astype(np.float64)) > 0, _SMALL_WITH_HARD_RULES, _SMALL)
        chosen = np.flatnonzero(self.unsettled & (small | unlimited))
        if not len(chosen):
            return False
        from mostly.solvers.mip import solve_mip

        settings = self._settings if unlimited else within(self._settings, _BRANCHING_SECONDS)
        pool = extract(program, np.flatnonzero(np.isin(parts.of_row, chosen)))
        world, allowance = self.world.copy(), float(_BRANCHING)
        for number in chosen[np.argsort(size[chosen], kind="stable")]:
            node_price = max(size[number], _LEAST_SIZE)
            if settings.seconds_left <= 0 or (allowance < node_price and not unlimited):
                break
            part = extract(pool.program, np.flatnonzero(parts.of_row[pool.rows] == number))
            atoms, nodes = pool.atoms[part.atoms], None if unlimited else int(allowance / node_price / 2) + 1
            solution = solve_mip(part.program, settings, boolean=True, start=world[atoms], node_limit=nodes)
            if solution.status == "infeasible":
                raise Infeasible
            world[atoms], allowance = solution.values, allowance - node_price * solution.iterations
            self.bound[number] = max(self.bound[number], -np.inf if solution.bound is None else solution.bound)
        self.offer(world)
        return True

    def _score(self, world: Floats) -> tuple[Floats, Floats]:
        program, hard = self._program, hard_rows(self._program)
        losses = program.penalties.losses(program.rows, evaluate(program, world))
        weight = np.where(hard, 0.0, program.penalties.weight[program.rows.rule])
        return self._parts.total(weight * losses), self._parts.total(np.where(hard & (losses > SLACK), losses, 0.0))


def _fuse(program: Program, first: Floats, second: Floats, settings: Settings) -> Floats:
    """Fix the atoms on which two worlds agree. The rest falls apart into pieces, which are solved or chosen from."""
    differ = first != second
    if differ.sum() > _MOST_FUSED * len(differ) or settings.seconds_left <= 0:
        return second
    substitution = Substitution.fixing(~differ, first)
    pieces = substitution.apply(program)
    pieces = with_rows(pieces, np.flatnonzero(np.diff(pieces.rows.start)))
    search, exact = _Search(pieces, settings), Elimination(pieces, EFFORT / 100)
    for world in (first[differ], second[differ], exact.best_world()[0]):
        search.offer(world)
    return substitution.restore(search.world)


def _annealer(landscape: Landscape, sweeps: int, settings: Settings) -> Callable[[int], Floats]:
    """From where a typical atom moves freely, to where even the lighter rules hold it still."""
    network, firmness = landscape.network, landscape.firmness()
    pulls = network.pulls()
    forces = np.abs(np.concatenate([pulls, network.quadratic.bias, network.quadratic.coupling, network.links.weight]))
    forces, pulls = forces[(forces > SLACK) & np.isfinite(forces)], pulls[pulls > SLACK]
    light, typical = (np.quantile(forces, 0.1), np.median(pulls)) if len(pulls) else (1.0, 1.0)
    hottest = 2 / max(typical, firmness)

    def run(number: int) -> Floats:
        world = landscape.random_world(np.random.default_rng([settings.seed, 3, number]))
        walker = Walker(landscape, world, new_stream(settings.seed, 3, number))
        walker.anneal(hottest, max(12 / light, 6 * hottest), firmness, sweeps, settings)
        walker.quench(light)
        return walker.world

    return run
