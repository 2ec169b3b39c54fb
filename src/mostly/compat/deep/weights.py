"""The steps that the rules' weights take beside the networks, with the options and the defaults of Java PSL 2.4."""

import numpy as np

from mostly.formats.javapsl.options import JavaOptions, flag, number
from mostly.program.arrays import Floats

_PREFIX = "gradientdescent."
_NUMBERS = {
    "stepsize": 0.1,
    "maxgradientmagnitude": 25.0,
    "l2regularization": 0.0,
    "negativelogregularization": 1.0,
    "negativeentropyregularization": 10.0,
}
_SWITCHES = ("scalestepsize", "clipweightgradient", "runfulliterations")
OBEYED = tuple(_PREFIX + name for name in (*_NUMBERS, *_SWITCHES))
_LEAST = 1e-8  # stands in for a smaller weight in the regularisers' slopes


class MirrorDescent:
    """Exponentiated gradient descent over weights that sum to 1. Were they free, an energy would send them all to 0."""

    def __init__(self, written: Floats, options: JavaOptions) -> None:
        self.weights = written / written.sum() if written.any() else np.ones(len(written)) / max(len(written), 1)
        self._numbers = {name: number(options, _PREFIX + name, default) for name, default in _NUMBERS.items()}
        self._shrinks = flag(options, f"{_PREFIX}scalestepsize", True)
        self._clips = flag(options, f"{_PREFIX}clipweightgradient", True)

    def step(self, gradient: Floats, done: int) -> None:
        if not len(gradient):
            return
        numbers = self._numbers
        weights = np.maximum(self.weights, _LEAST)
        gradient = (
            gradient
            + 2 * numbers["l2regularization"] * weights
            - numbers["negativelogregularization"] / weights
            + numbers["negativeentropyregularization"] * (np.log(weights) + 1)
        )
        largest = np.abs(gradient).max()
        if self._clips and largest > numbers["maxgradientmagnitude"]:
            gradient *= numbers["maxgradientmagnitude"] / largest
        size = numbers["stepsize"] / (done + 1 if self._shrinks else 1)
        with np.errstate(divide="ignore"):
            logarithms = np.log(self.weights) - size * gradient
        moved = np.exp(logarithms - logarithms.max())
        self.weights = moved / moved.sum()
