"""Following a joint program's optimum while its weights change."""

from dataclasses import replace

import numpy as np

from mostly.learning.examples import infeasible
from mostly.program.arrays import Floats, Mask
from mostly.settings import Settings
from mostly.solvers.convex import ConvexSolver
from mostly.solvers.graph import find_components, fold_constants, freeze
from mostly.solvers.graph.structure import unknown_denominators
from mostly.solvers.soft.rounds import known_values
from mostly.solvers.solution import Solution
from mostly.solvers.staged.descent import JointDescent
from mostly.solvers.staged.joint import Joint
from mostly.solvers.staged.stages import Stages


class JointTracker:
    """What `mostly.learning.tracking.Tracker` is to a program on one machine."""

    def __init__(self, joint: Joint, settings: Settings) -> None:
        self._joint, self._settings = joint.over(fold_constants(joint.program)), replace(settings, method="local")
        program, peers = self._joint.program, joint.peers
        convex = not peers.any(len(program.graph))
        self._convex = ConvexSolver(program.rows, program.atoms, program.penalties, peers) if convex else None
        self._by_rounds = settings.rounds is not None and peers.any(unknown_denominators(program.graph).any())
        self._values: Floats | None = None

    def solve(self, weights: Floats) -> Floats:
        if self._convex:
            return _feasible(self._convex.solve(self._settings, weight=weights))
        program = replace(self._joint.program, penalties=replace(self._joint.program.penalties, weight=weights))
        if self._by_rounds:
            return _feasible(Stages(self._joint.over(program), self._settings, None, None).solve())
        if self._values is None:
            first = self._joint.over(freeze(program, program.graph.expression >= 0, known_values(program)))
            found = Stages(first, self._settings, None, None).solve()
            if found.status == "infeasible":  # which may be the fault of the frozen values alone
                _feasible(self._joint.over(program).relax(self._settings, None))
            self._values = found.values
        descent = JointDescent(self._joint.over(program), self._settings)
        self._values = descent.run(descent.best(self._values), lambda values: None, steps=1).values
        return self._values


def _feasible(found: Solution) -> Floats:
    if found.status == "infeasible":
        raise infeasible()
    return found.values


def near_labels(joint: Joint, labelled: Mask) -> Joint:
    """Without the components that hold no label. The news of one crosses one boundary a pass."""
    components, reached = find_components(joint.program), labelled
    while True:
        wanted = np.bincount(components.of_atom[reached], minlength=components.count) > 0
        before, reached = reached, joint.everywhere(wanted[components.of_atom])
        if not joint.peers.any((before != reached).any()):
            return joint.with_rows(wanted[components.of_row])
