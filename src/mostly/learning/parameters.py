"""What is learned, and what holds it back: pinned rules and regularisation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mostly.errors import MostlyError, warn
from mostly.learning.options import Options
from mostly.program.arrays import Floats, Mask
from mostly.program.program import Program

Loss = Callable[[Floats], tuple[float, Floats]]
"""Gives its value and its gradient."""

DIGITS = 5
"""Significant digits of a learned number in the model's text."""


@dataclass(frozen=True)
class Parameters:
    weights: Floats
    """(rules,) `inf` for a hard rule."""
    thresholds: Floats
    """(expressions, 2)"""
    runaway: tuple[int, ...] = ()
    """The rules, counted from 0, whose weights the labels do not bound."""

    @staticmethod
    def of(program: Program) -> "Parameters":
        return Parameters(program.penalties.weight[: program.penalties.rules], program.thresholds)

    def applied_to(self, program: Program) -> Program:
        """The program may have other predicate properties in force, whose hard rules come last."""
        weights = Parameters.of(program).weights.copy()
        weights[: len(self.weights)] = self.weights[: len(weights)]
        return replace(program, penalties=program.penalties.reweighed(weights), thresholds=self.thresholds)

    def rounded(self, written: "Parameters") -> "Parameters":
        """With the numbers that differ from the written ones cut to a readable length."""
        weights = np.array([float(f"{weight:.{DIGITS}g}") for weight in self.weights])
        thresholds = np.where(self.thresholds == written.thresholds, self.thresholds, self.thresholds.round(DIGITS - 1))
        weights = np.where(self.weights == written.weights, self.weights, weights)
        return replace(self, weights=weights, thresholds=np.sort(thresholds))


@dataclass(frozen=True)
class WeightPrior:
    """A learner changes only the `free` weights, and pays for moving them away from those written."""

    written: Parameters
    free: Mask
    """(rules,)"""
    strength: float

    @property
    def free_weights(self) -> Floats:
        """As written."""
        return self.written.weights[self.free]

    def penalty(self, change: Floats) -> tuple[float, Floats]:
        """A Gaussian prior on a change in the learner's own coordinates, and its gradient: add it to a summed loss."""
        return self.strength * float(change @ change) / 2, self.strength * change

    def added_to(self, loss: Loss, precision: Floats | float) -> Loss:
        """From a loss of all rules' weights to one of the free weights, with a Gaussian prior on those."""

        def penalised(point: Floats) -> tuple[float, Floats]:
            value, gradient = loss(self.weights(point))
            slope = precision * (point - self.free_weights)
            return value + float(slope @ (point - self.free_weights)) / 2, gradient[self.free] + slope

        return penalised

    def weights(self, learned: Floats) -> Floats:
        """All rules' weights, from the free ones."""
        weights = self.written.weights.copy()
        weights[self.free] = learned
        return weights

    def fitted(self, learned: Floats, runaway: Mask, thresholds: Floats | None = None) -> Parameters:
        """From the free weights, and which of those ran away."""
        rules = np.flatnonzero(self.free)[runaway]
        thresholds = self.written.thresholds if thresholds is None else thresholds
        return Parameters(self.weights(learned), thresholds, tuple(rules.tolist()))


def prior_of(program: Program, rules: int, options: Options) -> WeightPrior:
    """`rules` counts those that the model's text has."""
    if beyond := [number for number in options.pin if number > rules]:
        raise MostlyError(
            f"rule {beyond[0]} cannot be pinned: the model has {rules} rules",
            remedy="Count the rules from 1 in the order written, hard ones included.",
        )
    written = Parameters.of(program)
    free = np.isfinite(written.weights)
    free[[number - 1 for number in options.pin]] = False
    if not free.any() and not (options.quantifiers and len(program.thresholds)):
        raise MostlyError("there is nothing to learn: every rule is hard or pinned", remedy="Give a rule a weight.")
    if options.quantifiers and not len(program.thresholds):
        warn("--quantifiers has no effect, since no rule has a soft quantifier", remedy="Leave it out.")
    return WeightPrior(written, free, options.regularisation)
