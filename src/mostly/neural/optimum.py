"""A soft program's most probable world while some atoms are given, and its derivatives by those and the weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mostly.errors import warn
from mostly.learning.sensitivity import Optimum
from mostly.program.arrays import Floats, Mask, sum_by
from mostly.program.graph import Kind
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.presolve import Substitution
from mostly.solvers.context import SolveContext
from mostly.solvers.convex import solve_convex
from mostly.solvers.convex.sensitivity import ActiveSet, RowMatrix, matrix_of, polished
from mostly.solvers.graph import evaluate, pull_back, score
from mostly.solvers.graph.structure import step_nodes, unknown_denominators
from mostly.solvers.methods import solve_map
from mostly.solvers.soft.model import Convexifier
from mostly.solvers.solution import Solution

_ADJOINT_ACCURACY = 1e-2  # times the tolerance, for the linear solve of a large backward pass
_ROUNDING = 1e-12


class SplitRows:
    """Rows over the values that are not given, with the given ones in their offsets."""

    def __init__(self, rows: Hinges, given: Mask) -> None:
        self.given = given
        self.free = np.flatnonzero(~given)
        own = rows.keep(~given[rows.index])
        self._rows = Hinges.of(replace(own, index=(np.cumsum(~given) - 1).astype(np.int32)[own.index]), rows.rule)
        self.by_given = matrix_of(rows.keep(given[rows.index]), len(given))
        self.matrix = RowMatrix(self._rows, len(self.free))

    def at(self, values: Floats) -> Hinges:
        return replace(self._rows, offset=self._rows.offset + self.by_given @ values)


@dataclass(frozen=True)
class ConvexProblem:
    """Convex rows with the same optimum as a program, and a solution of them."""

    split: SplitRows
    rows: Hinges
    penalties: Penalties
    found: Solution

    @cached_property
    def active(self) -> ActiveSet:
        matrix = self.split.matrix
        make: Callable[..., ActiveSet] = polished if matrix.is_small else ActiveSet
        return make(matrix, self.rows, self.penalties, self.found.values, self.found.duals)

    @property
    def values(self) -> Floats:
        return self.active.values if self.split.matrix.is_small else self.found.values


class ConditionalMap:
    """Prepares for one program and one set of given atoms. Each solve starts from the solution that it is handed."""

    def __init__(self, program: Program, given: Mask) -> None:
        self.program = program
        self.given = given
        self.convexifier = Convexifier(program, lifted=True) if len(program.graph) else None
        self._split = None if self.convexifier else SplitRows(program.rows, given)

    def solve(self, values: Floats, weight: Floats, start: Solution | None, settings: Settings) -> "MapState":
        """`values` holds those of the given atoms, and `weight` goes by penalty."""
        program = replace(self.program, penalties=replace(self.program.penalties, weight=weight))
        penalties = program.penalties
        values = np.where(self.given, values, 0.0)
        if self._split:
            rows = self._split.at(values)
            # The dual variables of squared rows follow from the point.
            context = SolveContext(settings, start=start, duals="start" if penalties.squared.all() else True)
            found = solve_map("soft", Program(len(self._split.free), rows, penalties), context)
            convex = ConvexProblem(self._split, rows, penalties, found)
            if found.status != "infeasible":
                values[self._split.free] = convex.values
            return MapState(self, program, settings, found, values, convex)
        substitution = Substitution.fixing(self.given, values)
        found = solve_map("soft", substitution.apply(program), SolveContext(settings, start=start))
        values = substitution.restore(found.values)
        if found.status == "infeasible":
            return MapState(self, program, settings, found, values, None)
        convex = self._convex_model(values, weight, settings)
        refined = substitution.restore(convex.values[: substitution.atoms])
        (cost, violation), (refined_cost, refined_violation) = score(program, values), score(program, refined)
        allowance = _ROUNDING * (1 + cost) + violation * np.abs(convex.active.duals).sum()
        if refined_cost <= cost + allowance and refined_violation <= violation + _ROUNDING:
            values = refined
        return MapState(self, program, settings, found, values, convex)

    def _convex_model(self, values: Floats, weight: Floats, settings: Settings) -> ConvexProblem:
        """It is linear in the given atoms too, so that their derivatives are those of its offsets."""
        assert self.convexifier
        model = self.convexifier.model_at(values, settings.tolerance)
        penalties = replace(model.penalties, weight=np.append(weight, model.penalties.weight[len(weight) :]))
        split = SplitRows(model.rows, np.pad(self.given, (0, model.size - len(values))))
        rows = split.at(model.values)
        found = solve_convex(rows, len(split.free), penalties, settings, start=model.values[split.free], duals=True)
        return ConvexProblem(split, rows, penalties, found)


@dataclass(frozen=True)
class MapState:
    """The outcome of one solve. Derivatives come by atom, of which the given ones count, and by penalty."""

    problem: ConditionalMap
    program: Program
    settings: Settings
    found: Solution
    values: Floats
    """(atoms,)"""
    convex: ConvexProblem | None

    @cached_property
    def losses(self) -> Floats:
        """(penalties,) The derivative of the least cost by each weight; 0 for a hard rule."""
        rows = self.program.rows
        penalties = self.program.penalties
        losses = penalties.losses(rows, evaluate(self.program, self.values))
        return np.where(penalties.hard, 0.0, sum_by(rows.rule, losses, len(penalties)))

    def cost_gradient(self) -> Floats:
        """The derivative of the least cost by the given atoms, which is that of the Lagrangian."""
        assert self.convex
        return (self.convex.split.by_given.T @ self.convex.active.duals)[: self.program.atoms]

    def pull_back(self, derivative: Floats, smoothing: float) -> tuple[Floats, Floats]:
        """From a derivative by the atoms that are not given."""
        convex = self.convex
        assert convex
        split = convex.split
        atoms = self.program.atoms
        derivative = np.pad(derivative, (0, len(split.given) - atoms))[split.free]
        by_atom = np.zeros(atoms)
        if smoothing:
            rounded = Optimum(convex.rows, len(split.free), convex.penalties, convex.values, smoothing)
            rounded.solve(convex.penalties.weight, self.settings)
            by_weight, by_offset = rounded.pull_back(derivative, self.settings)
        else:
            adjoint = convex.active.pull_back(derivative, _ADJOINT_ACCURACY * self.settings.tolerance)
            if not adjoint.converged:
                message = "the backward pass did not converge, so the gradient is only approximate"
                warn(message, remedy="Add a squared prior on the targets, or bring the weights closer together.")
            by_weight = sum_by(convex.rows.rule, adjoint.by_weight, len(convex.penalties))
            by_offset = adjoint.by_offset
            if self.problem.convexifier:
                by_atom = self._through_denominators(self.problem.convexifier, convex, adjoint.direction)
        return by_atom + (split.by_given.T @ by_offset)[:atoms], by_weight[: len(self.program.penalties)]

    def _through_denominators(self, convexifier: Convexifier, convex: ConvexProblem, direction: Floats) -> Floats:
        """A denominator D that reads given atoms also scales the coefficients of its ratio's epigraph row.

        With that row's dual y, and the adjoint u of its variable, this adds `y * u / D` to the derivative by D.
        """
        program = convexifier.program
        graph = program.graph
        nodes = convexifier.variable_nodes
        is_ratio = (unknown_denominators(program) & (graph.kind == Kind.RATIO) & ~step_nodes(program))[nodes]
        if not is_ratio.any():
            return np.zeros(program.atoms)
        first_row = len(program.rows)
        force = convex.active.duals[first_row : first_row + len(nodes)] * direction[len(direction) - len(nodes) :]
        values = evaluate(program, self.values)
        denominators = graph.inputs(graph.start[nodes[is_ratio]] + 1)
        sizes = denominators.at(values)
        by_size = np.divide(force[is_ratio], sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        return pull_back(program, values, matrix_of(denominators, len(values)).T @ by_size)[0]
