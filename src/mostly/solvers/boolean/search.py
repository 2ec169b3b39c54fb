"""The most probable world. Each step takes the components that the steps before it have not settled."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.errors import OutOfTime
from mostly.program.arrays import Floats, Mask, sum_by
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.runtime.stopping import stoppable
from mostly.settings import TOLERANCE, Settings
from mostly.solvers import reductions
from mostly.solvers.boolean.bounds import roof_bound
from mostly.solvers.boolean.compound_moves import apply_compound_moves
from mostly.solvers.boolean.elimination import EFFORT, Elimination, effort_within
from mostly.solvers.boolean.feasibility import find_conflict, repair, within
from mostly.solvers.boolean.gibbs import GibbsChain, MoveSet
from mostly.solvers.boolean.presolve import Substitution
from mostly.solvers.boolean.scaling import compressed, normalised, weight_around
from mostly.solvers.certify import allowed_gap, certify, weight_range
from mostly.solvers.chains import for_each_chain
from mostly.solvers.context import SolveContext
from mostly.solvers.graph import Part, extract, find_components, score
from mostly.solvers.graph.parts import with_rows
from mostly.solvers.incumbent import Incumbent, broken_rows
from mostly.solvers.marginals import Infeasible
from mostly.solvers.solution import Solution
from mostly.solvers.streams import new_stream

_WORK = 2e9  # for each thread's annealing, in the units of `MoveSet.sweep_work`
_SWEEPS = (12, 1500)
_MOST_RESTARTS = 4
_QUENCHES = 3
_MOST_FUSED = 0.25  # worlds that differ in a larger share of their atoms do not fall apart
_SETTLED = 1e-7  # a relative gap that is only rounding
_SMALL, _SMALL_WITH_HARD_RULES = 3000, 40_000  # entries and inputs; annealing does worst with hard rules
_BRANCHING = 600_000  # the sum over the integer programs of their size times their nodes
_LEAST_SIZE = 1000
_BRIEF_ROWS = 50_000  # beyond, merely preparing the other steps would cost more than a brief search may
_CUT_SECONDS = 1e-6  # for each row. SciPy's maximum flow cannot be interrupted, so it starts only if it will fit
_BRANCHING_SECONDS = 30.0
_RELAXING_SECONDS = 10.0


def solve_boolean(program: Program, context: SolveContext) -> Solution:
    """The context's start is an answer to beat."""
    settings = context.settings
    try:
        if context.effort == "full":
            values, bound, methods = _solve(program, settings, context.points[-1] if context.start else None)
        else:
            values, bound, methods = _take_one_step(program, context)
    except Infeasible:
        values = np.zeros(program.atoms)
        bound = np.inf
        methods = [settings.method]
    objective, violation = score(program, values)
    found = Solution(
        status="infeasible" if bound == np.inf else "local",
        method="+".join(methods),
        values=values,
        objective=objective,
        bound=bound,
        violation=violation,
        conflict=find_conflict(program, settings) if bound == np.inf else (),
    )
    # Elimination is exact, so its world closes the gap even where the two sums round differently.
    gap = 0.0 if methods == ["elimination"] else None
    return certify(found, program.penalties, settings, feasibility=SLACK, gap=gap)


def search_briefly(moves: MoveSet, feasible: Floats, settings: Settings, effort: float) -> Floats:
    """The best world that a share of the usual effort finds, on any number of threads; at worst `feasible`."""
    program = moves.program
    brief = replace(within(settings, settings.seconds_left / 4), tolerance=TOLERANCE)
    if len(program.rows) > _BRIEF_ROWS:
        work = effort * _WORK
        annealed = _annealer(moves, int(np.clip(work / moves.sweep_work, *_SWEEPS)), brief)(0)
        world = apply_compound_moves(moves, annealed, work, brief)
    else:
        with progress.showing(progress.Display()):
            world = _solve(program, brief, feasible, effort)[0]
    return feasible if len(broken_rows(program, world, SLACK)) else world


@stoppable("searching")
def _take_one_step(program: Program, context: SolveContext) -> tuple[Floats, float, list[str]]:
    search = WorldSearch(program, context.settings)
    search.best.move_to(context.points[-1])
    if context.effort == "bound":
        search.cut()
    else:
        search.descend()
    return search.best.values, float(search.bound.sum()), ["cut" if context.effort == "bound" else "descent"]


def _solve(
    program: Program, settings: Settings, start: Floats | None, effort: float = 1.0
) -> tuple[Floats, float, list[str]]:
    restore, world, bound, rest = _eliminate(program, settings, effort)
    if not len(rest.rows):
        return restore.values(world), bound, ["elimination"]
    search = WorldSearch(rest.program, settings, effort)
    if start is not None:
        search.offer(restore.start(start)[rest.atoms])
    steps = {"cut": search.cut, "annealing": search.anneal, "mip": search.branch, "relaxation": search.relax}
    used = ["elimination"] if len(rest.atoms) < len(world) and settings.method != "local" else []
    with progress.task("Searching") as update, suppress(OutOfTime):  # the best world so far is the answer then
        for done, (name, step) in enumerate(steps.items()):
            update(done / len(steps), name)
            if search.unsettled.any() and stoppable("searching")(step)():
                used.append(name)
    world[rest.atoms] = search.best.values
    return restore.values(world), bound + float(search.bound.sum()), used


@stoppable("eliminating variables")
def _eliminate(program: Program, settings: Settings, effort: float) -> tuple[reductions.Restore, Floats, float, Part]:
    """After presolving: a world that is best in the components that allow elimination, their cost, and the others."""
    program, restore = reductions.reduce(program, reductions.BOOLEAN)
    exact = Elimination(program, 0.0 if settings.method == "local" else effort_within(effort * EFFORT / 4, settings))
    world, cost = exact.best_world()
    if cost == np.inf:
        raise Infeasible
    return restore, world, cost, extract(program, np.flatnonzero(~exact.rows))


class WorldSearch:
    """The best world so far and each component's lower bound, with the steps that improve them."""

    def __init__(self, program: Program, settings: Settings, effort: float = 1.0) -> None:
        self._program = program
        self._settings = settings
        self._effort = effort
        self.best = Incumbent(program, np.zeros(program.atoms), SLACK)
        self._parts = self.best.components
        self._lightest = weight_range(program.penalties)[0]
        self.bound = np.full(self._parts.count, -np.inf)

    @property
    def unsettled(self) -> Mask:
        _, cost, excess = self.best.point
        weights = np.abs(self._program.penalties.weight[~self._program.penalties.hard])
        rounding = _SETTLED * (np.abs(cost) + weights.sum())
        allowed = allowed_gap(cost, self._program.penalties, self._settings.tolerance)
        return (excess > 0) | (cost - self.bound > np.minimum(rounding, allowed))

    def offer(self, world: Floats) -> None:
        self.best.offer(world, SLACK * self._lightest)

    def cut(self) -> bool:
        if len(self._program.rows) * _CUT_SECONDS > max(self._settings.seconds_left, 0.1):
            return False
        self._cut(self._program)
        # A cut has 29 bits of precision. Lowering positive weights keeps the bound valid, and the light rules visible.
        if self.unsettled.any() and (lighter := compressed(self._program)) is not self._program:
            weight = np.minimum(lighter.penalties.weight, self._program.penalties.weight)
            self._cut(replace(lighter, penalties=replace(lighter.penalties, weight=weight)))
        return True

    def _cut(self, program: Program) -> None:
        penalty_weight = 4 * weight_around(program, ~program.hard_rows) + self._lightest
        bound, world = roof_bound(program, self._parts, penalty_weight)
        self.bound = np.maximum(self.bound, bound)
        self.offer(world)

    def descend(self) -> None:
        """Flip atoms while that lowers the violation or the cost."""
        program = normalised(compressed(self._program))
        moves = MoveSet(program)
        if moves.respects_blocks(self.best.values):
            gibbs = GibbsChain(moves, self.best.values, new_stream(self._settings.seed, 4))
            for _ in range(_QUENCHES):
                gibbs.quench(weight_range(program.penalties)[0])
            self.offer(gibbs.world)

    def anneal(self) -> bool:
        part = extract(self._program, np.flatnonzero(self.unsettled[self._parts.of_row]))
        settings = self._settings
        moves = MoveSet(normalised(compressed(part.program)))
        work = self._effort * _WORK
        affordable = int(work / moves.sweep_work)
        sweeps = int(np.clip(affordable, *_SWEEPS))
        run = _annealer(moves, sweeps, settings)

        def adopt(values: Floats) -> None:
            self.offer(self.best.replaced(part.atoms, values))

        threads = max(2, settings.workers) if self._effort == 1 else 2
        runs = threads * int(np.clip(affordable // sweeps, 1, _MOST_RESTARTS))
        for values in for_each_chain(run, settings, runs):
            adopt(_fuse(part.program, self.best.values[part.atoms], values, settings))
        if settings.seconds_left > 0 and moves.respects_blocks(self.best.values[part.atoms]):
            adopt(apply_compound_moves(moves, self.best.values[part.atoms], work, settings))
        self.offer(repair(self._program, self.best.values, settings))
        return True

    def branch(self) -> bool:
        program, parts = self._program, self._parts
        unlimited = self._settings.method == "exact"
        size = parts.total(np.diff(program.rows.start).astype(np.float64))
        size += sum_by(parts.of_node, np.diff(program.graph.start).astype(np.float64), parts.count)
        small = size <= np.where(parts.total(program.hard_rows.astype(np.float64)) > 0, _SMALL_WITH_HARD_RULES, _SMALL)
        allowance = self._effort * _BRANCHING
        small &= np.maximum(size, _LEAST_SIZE) <= allowance
        chosen = np.flatnonzero(self.unsettled & (small | unlimited))
        if not len(chosen) or self._settings.method == "local" or self._settings.seconds_left <= 0:
            return False
        from mostly.solvers.mip import solve_mip

        settings = self._settings if unlimited else within(self._settings, self._effort * _BRANCHING_SECONDS)
        pool = extract(program, np.flatnonzero(np.isin(parts.of_row, chosen)))
        world = self.best.values.copy()
        for number in chosen[np.argsort(size[chosen], kind="stable")]:
            node_price = max(size[number], _LEAST_SIZE)
            if settings.seconds_left <= 0 or (allowance < node_price and not unlimited):
                break
            part = extract(pool.program, np.flatnonzero(parts.of_row[pool.rows] == number))
            atoms = pool.atoms[part.atoms]
            nodes = None if unlimited else int(allowance / node_price / 2) + 1
            solution = solve_mip(part.program, settings, boolean=True, start=world[atoms], node_limit=nodes)
            if solution.status == "infeasible":
                raise Infeasible
            world[atoms] = solution.values
            allowance -= node_price * solution.iterations
            self.bound[number] = max(self.bound[number], -np.inf if solution.bound is None else solution.bound)
        self.offer(world)
        return True

    def relax(self) -> bool:
        if self._effort < 1 or self._settings.method == "local" or self._settings.seconds_left <= 0:
            return False
        from mostly.solvers.boolean.linear_bound import linear_bound

        part = extract(self._program, np.flatnonzero(self.unsettled[self._parts.of_row]))
        parts = find_components(part.program)
        found = linear_bound(part.program, parts, within(self._settings, _RELAXING_SECONDS))
        if found is None:
            return False
        np.maximum.at(self.bound, self._parts.of_atom[part.atoms], found[0][parts.of_atom])
        self.offer(self.best.replaced(part.atoms, found[1]))
        return True


def _fuse(program: Program, first: Floats, second: Floats, settings: Settings) -> Floats:
    """Fix the atoms on which two worlds agree. The rest falls apart into pieces, which are solved or chosen from."""
    differ = first != second
    if differ.sum() > _MOST_FUSED * len(differ) or settings.seconds_left <= 0:
        return second
    substitution = Substitution.fixing(~differ, first)
    pieces = substitution.apply(program)
    pieces = with_rows(pieces, np.flatnonzero(np.diff(pieces.rows.start)))
    search = WorldSearch(pieces, settings)
    exact = Elimination(pieces, EFFORT / 100)
    for world in (first[differ], second[differ], exact.best_world()[0]):
        search.offer(world)
    return substitution.restore(search.best.values)


def _annealer(moves: MoveSet, sweeps: int, settings: Settings) -> Callable[[int], Floats]:
    """From a temperature near a typical flip's cost, to a twelfth of the lighter weights."""
    network = moves.network
    penalty_weight = moves.penalty_weight()
    flip_bounds = network.flip_bounds()
    sizes = np.abs(
        np.concatenate([flip_bounds, network.quadratic.bias, network.quadratic.coupling, network.links.weight])
    )
    sizes = sizes[(sizes > SLACK) & np.isfinite(sizes)]
    flip_bounds = flip_bounds[flip_bounds > SLACK]
    light, typical = (np.quantile(sizes, 0.1), np.median(flip_bounds)) if len(flip_bounds) else (1.0, 1.0)
    first_beta = 2 / max(typical, penalty_weight)

    def run(number: int) -> Floats:
        world = moves.random_world(np.random.default_rng([settings.seed, 3, number]))
        gibbs = GibbsChain(moves, world, new_stream(settings.seed, 3, number))
        gibbs.anneal(first_beta, max(12 / light, 6 * first_beta), penalty_weight, sweeps, settings)
        gibbs.quench(light)
        return gibbs.world

    return run
