"""Soft logic for a batch of inputs: the most probable worlds and the least costs, each with its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mostly.errors import MostlyError, warn
from mostly.grounding.review import with_loaded_values
from mostly.language.syntax import SoftQuantified, walk
from mostly.neural.grounding import InputGrounding, depends_on
from mostly.neural.optimum import ConditionalMap, MapState
from mostly.program.arrays import Floats, offsets_from
from mostly.program.graph import Kind
from mostly.program.hinges import Hinges, Penalties
from mostly.program.ops import groups_of
from mostly.program.program import Program
from mostly.settings import SMALLEST_TOLERANCE, Settings
from mostly.solvers.soft.model import Convexifier
from mostly.solvers.solution import Solution

PullBack = Callable[[Floats], tuple[Floats, Floats]]
"""From a derivative by a result to those by the weights and by the inputs."""

_MOST_TIGHTENING = 100  # a batch is certified as a whole, to the tolerance over its size or over this


@dataclass
class _WarmStart:
    """What one kind of solve keeps for the next, by the part of the batch."""

    problems: dict[int, ConditionalMap] = field(default_factory=dict)
    solutions: dict[int, Solution] = field(default_factory=dict)


class SoftInference:
    """Labels are (batch, atoms), with NaN for an atom that has none."""

    def __init__(self, ground: InputGrounding, settings: Settings, smoothing: float = 0.0) -> None:
        self._ground = ground
        self._settings = settings
        self._smoothing = smoothing
        _refuse_curved_quantifiers(ground)
        # The search shares one budget among all components, so a batch that needs it is solved one by one.
        self._together = not (len(ground.program.graph) and Convexifier(ground.program).nonconvex.any())
        self._loaded = with_loaded_values(ground.grounding, np.full(ground.program.atoms, np.nan))
        self._free = _WarmStart()
        self._labelled = _WarmStart()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_free": _WarmStart(), "_labelled": _WarmStart()}

    def values(self, weights: Floats, inputs: Floats) -> tuple[Floats, PullBack]:
        """(batch, atoms) The most probable worlds."""
        ground = self._ground
        states = self._solve(weights, inputs, None)
        values = _by_member([state.values for state in states], len(inputs))

        def pull_back(derivative: Floats) -> tuple[Floats, Floats]:
            if not (self._smoothing or ground.atom_reads or ground.program.penalties.squared.any()):
                message = (
                    "the most probable world of linear rules moves in jumps with their weights, so its gradient is 0"
                )
                warn(message, remedy="Give the layer a smoothing such as 1, add a squared rule, or train on `energy`.")
            parts = zip(states, derivative.reshape(len(states), -1), strict=True)
            by_atom, by_penalty = zip(*(state.pull_back(part, self._smoothing) for state, part in parts), strict=True)
            return ground.pull_back(
                weights, inputs, _by_member(by_atom, len(inputs)), _by_member(by_penalty, len(inputs))
            )

        return np.where(np.isnan(self._loaded) | ground.given, values, self._loaded), pull_back

    def least_cost(self, weights: Floats, inputs: Floats, labels: Floats | None) -> tuple[Floats, PullBack]:
        """(batch,) Among the worlds that agree with the labels."""
        states = self._solve(weights, inputs, labels)
        losses = _by_member([state.losses for state in states], len(inputs))
        weight = self._ground.penalty_weights(weights, inputs)

        def pull_back(derivative: Floats) -> tuple[Floats, Floats]:
            by_atom = _by_member([state.cost_gradient() for state in states], len(inputs))
            return self._ground.pull_back(weights, inputs, by_atom * derivative[:, None], losses * derivative[:, None])

        return (np.where(np.isinf(weight), 0.0, weight) * losses).sum(axis=1), pull_back

    def energy(self, weights: Floats, inputs: Floats, labels: Floats) -> tuple[Floats, PullBack]:
        """(batch,) The least cost given the labels, less the least cost."""
        free, free_back = self.least_cost(weights, inputs, None)
        labelled, labelled_back = self.least_cost(weights, inputs, labels)

        def pull_back(derivative: Floats) -> tuple[Floats, Floats]:
            with_labels, without = labelled_back(derivative), free_back(derivative)
            return with_labels[0] - without[0], with_labels[1] - without[1]

        return np.maximum(labelled - free, 0.0), pull_back

    def solution(self, weights: Floats, inputs: Floats) -> Solution:
        """For a batch of one, with the inputs among its values."""
        (state,) = self._solve(weights, inputs, None)
        return replace(state.found, values=state.values, duals=None)

    def _solve(self, weights: Floats, inputs: Floats, labels: Floats | None) -> list[MapState]:
        ground = self._ground
        values = ground.atom_values(inputs)
        if labels is not None:
            values = np.where(ground.given, values, labels)
        weight = ground.penalty_weights(weights, inputs)
        copies = len(inputs) if self._together else 1
        tolerance = max(self._settings.tolerance / min(copies, _MOST_TIGHTENING), SMALLEST_TOLERANCE)
        settings = replace(self._settings, tolerance=tolerance)
        warm = self._free if labels is None else self._labelled
        states = []
        for part in range(len(inputs) // copies):
            members = slice(part * copies, (part + 1) * copies)
            given = ~np.isnan(values[members].ravel())
            problem = warm.problems.get(part)
            if problem is None or not np.array_equal(problem.given, given):
                warm.solutions.pop(part, None)
                problem = warm.problems.get(0)
                if problem is None or not np.array_equal(problem.given, given):
                    problem = ConditionalMap(side_by_side(ground.program, copies), given)
                warm.problems[part] = problem
            solve = partial(problem.solve, values[members].ravel(), weight[members].ravel(), warm.solutions.get(part))
            state = solve(settings)
            if state.found.status == "infeasible" and copies > 1:  # the inputs' rounding may be all that breaks a rule
                state = solve(self._settings)
            self._check(state.found, members.start if len(inputs) > 1 else None, labelled=labels is not None)
            warm.solutions[part] = state.found
            states.append(state)
        return states

    def _check(self, found: Solution, first_member: int | None, *, labelled: bool) -> None:
        if found.status == "infeasible":
            members, rows = np.divmod(np.array(found.conflict, np.int64), max(len(self._ground.program.rows), 1))
            given = "inputs and labels" if labelled else "inputs"
            where = "" if first_member is None or not len(rows) else f" of batch member {first_member + members[0]}"
            remedy = f"Correct the {given}, or give this rule a weight."
            raise self._ground.broken_rules(
                f"the hard rules cannot all hold with the {given}{where}", rows.tolist(), remedy
            )
        if found.status == "local":
            message = "the solve ended with the status local: a quantifier is not convex, so a better world may exist"
            warn(message, remedy="The gradient is that of the world found. For a proven optimum, use ramp(low, 1).")
        elif found.status != "optimal":
            message = f"the solve ended with the status {found.status} ({found.reason}), short of a proven optimum"
            warn(message, remedy="Its values and gradient are approximate. Raise the tolerance, or use squared rules.")


def side_by_side(program: Program, copies: int) -> Program:
    """Each copy has atoms, nodes and penalties of its own."""
    if copies == 1:
        return program
    rows = program.rows
    graph = program.graph
    penalties = program.penalties
    copy = np.arange(copies)[:, None]

    def renumbered(values: Any) -> Any:
        as_node = values + (copies - 1) * program.atoms + copy * len(graph)
        moved = np.where(values >= program.atoms, as_node, values + copy * program.atoms)
        return np.where(values < 0, -1, moved).astype(np.int32).ravel()

    levels = replace(rows[np.tile(np.arange(len(rows)), copies)], index=renumbered(rows.index))
    tiled: dict[str, Any] = {name: np.tile(array, copies) for name, array in vars(graph).items()}
    tiled |= {"start": offsets_from(np.tile(np.diff(graph.start), copies)), "child": renumbered(graph.child)}
    return Program(
        program.atoms * copies,
        Hinges.of(levels, (rows.rule + copy * len(penalties)).ravel()),
        Penalties(
            np.tile(penalties.weight, copies), np.tile(penalties.squared, copies), np.tile(penalties.two_sided, copies)
        ),
        replace(graph, **tiled),
        program.thresholds,
    )


def _by_member(parts: Any, members: int) -> Floats:
    return np.concatenate(parts).reshape(members, -1)


def _refuse_curved_quantifiers(ground: InputGrounding) -> None:
    """The backward pass needs quantifiers that are piecewise linear in the targets."""
    program = ground.program
    graph = program.graph
    moving = depends_on(program, ~ground.given)
    for op, group in groups_of(program, np.flatnonzero(graph.expression >= 0)):
        curved = moving[graph.child[group.positions]] & (op.denominators(group) | (op.kind == Kind.OWA))
        if curved.any():
            written = [
                n for rule in ground.grounding.rules for n in walk(rule.formula) if isinstance(n, SoftQuantified)
            ]
            formula = written[graph.expression[group.nodes[group.owner[curved.argmax()]]]]
            if op.kind == Kind.OWA:
                why, remedy = "is an ordered average of targets", "Use a ramp or a count."
            else:
                why, remedy = "has targets in its condition", "Move them into its claim, or use a count."
            message = f"the quantifier {formula.quantifier} {why}, so it is not convex and cannot be differentiated"
            raise MostlyError(message, formula.span, remedy)
