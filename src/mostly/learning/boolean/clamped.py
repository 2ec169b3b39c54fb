"""The worlds that agree with an example's labels."""

import numpy as np

from mostly.learning.examples import TrainingExample, infeasible
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.feasibility import Infeasible, broken_rows, find_conflict
from mostly.solvers.boolean.presolve import Substitution
from mostly.solvers.boolean.statistics import Expectations, RuleLosses
from mostly.solvers.chains import CHAINS
from mostly.solvers.losses import losses_by_rule

_SWEEPS_A_DRAW = 30


def conflicting_rules(program: Program, settings: Settings) -> list[int]:
    return program.penalties.rule_of(program.rows.rule[list(find_conflict(program, settings))]).tolist()


class Given:
    """Losses that do not depend on the weights, in the form of `Expectations`."""

    exact = True

    def __init__(self, losses: Floats) -> None:
        self._losses = losses

    def at(self, weight: Floats, sweeps: int, warm_up: int = 0) -> RuleLosses:
        cost = float(np.where(np.isinf(weight), 0.0, weight) @ self._losses)
        return RuleLosses(self._losses, np.broadcast_to(self._losses, (CHAINS, sweeps, len(weight))), -cost)


class Clamped:
    """Refuses labels with which the hard rules cannot hold."""

    def __init__(self, example: TrainingExample, settings: Settings) -> None:
        self._labels = np.nan_to_num(example.labels)
        self._fixing, self.latent = Substitution.fixing(example.labelled, self._labels), not example.labelled.all()
        self.losses: Expectations | Given
        if not self.latent:
            if (broken := broken_rows(example.program, self._labels)).any():
                raise infeasible(example.program.penalties.rule_of(example.program.rows.rule[broken]).tolist())
            self.losses = Given(losses_by_rule(example.program, self._labels[None].astype(np.uint8))[0])
            return
        program = self._fixing.apply(example.program)
        try:
            self.losses = Expectations(program, settings)
        except Infeasible:
            raise infeasible(conflicting_rules(program, settings)) from None

    def draw(self, weight: Floats) -> Floats:
        if isinstance(self.losses, Given):
            return self._labels
        return self._fixing.restore(self.losses.draw(weight, _SWEEPS_A_DRAW))
