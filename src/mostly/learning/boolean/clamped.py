"""The worlds that agree with an example's labels."""

import numpy as np

from mostly.learning.boolean.soft_labels import drawn_copies
from mostly.learning.examples import TrainingExample, infeasible
from mostly.program.arrays import Floats
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.feasibility import find_conflict
from mostly.solvers.boolean.presolve import Substitution
from mostly.solvers.boolean.statistics import Expectations, RuleLosses
from mostly.solvers.incumbent import broken_rows
from mostly.solvers.losses import losses_by_rule
from mostly.solvers.marginals import Infeasible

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
        return RuleLosses(self._losses, self._losses[None, None], -cost)


class Clamped:
    """Refuses labels with which the hard rules cannot hold. Soft labels give a mean over `copies` of the example."""

    def __init__(self, example: TrainingExample, settings: Settings) -> None:
        self.example, self.copies = drawn_copies(example, settings.seed)
        program = self.example.program
        self._labels = np.nan_to_num(self.example.labels)
        self._fixing = Substitution.fixing(self.example.labelled, self._labels)
        self.latent = not self.example.labelled.all()
        self._losses: Expectations | Given
        if self.latent:
            program = self._fixing.apply(program)
            try:
                self._losses = Expectations(program, settings)
            except Infeasible:
                raise infeasible(conflicting_rules(program, settings)) from None
        elif len(broken := broken_rows(program, self._labels, SLACK)):
            raise infeasible(program.penalties.rule_of(program.rows.rule[broken]).tolist())
        else:
            self._losses = Given(losses_by_rule(program, self._labels[None].astype(np.uint8))[0])
        self.exact = self._losses.exact

    def at(self, weight: Floats, sweeps: int, warm_up: int = 0) -> RuleLosses:
        """The draws keep the covariance of one copy."""
        found = self._losses.at(weight, sweeps, warm_up)
        if self.copies == 1:
            return found
        log_mass = None if found.log_mass is None else found.log_mass / self.copies
        return RuleLosses(found.mean / self.copies, found.totals / np.sqrt(self.copies), log_mass)

    def draw(self, weight: Floats) -> Floats:
        """A world of all the copies."""
        if isinstance(self._losses, Given):
            return self._labels
        return self._fixing.restore(self._losses.draw(weight, _SWEEPS_A_DRAW))
