"""What to learn and how, validated once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

from mostly.errors import MostlyError, unknown_name
from mostly.settings import require_whole

REGULARISATION = 0.1
LOSSES = ("auto", "log", "squared", "categorical")
_SCORES = "auc", "pr_plus", "pr_minus", "accuracy", "precision", "recall", "f1", "categorical_accuracy"
_RANKS = "reciprocal_rank", "hits_at_1", "hits_at_3", "hits_at_10"
METRICS = dict.fromkeys((*_SCORES, *_RANKS), 1) | {"mae": -1, "mse": -1}
"""1 where more is better, and -1 where less is."""


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str = "auto"
    quantifiers: bool = False
    predicates: tuple[str, ...] = ()
    """Those to predict. By default, those with a truth table, or else the open ones."""
    pin: tuple[int, ...] = ()
    """The rules that keep their weight, counted from 1."""
    regularisation: float = REGULARISATION
    loss: str = "auto"
    metric: str = "auto"
    """One to search for the best value of. By default the labels tell which to report."""
    steps: int | None = None
    """None leaves it to the method."""
    generative: bool = False
    """Predict every predicate."""
    statistics: tuple[tuple[int, float], ...] = ()
    """Rules, counted from 1, and the mean truth that each should have. They take the place of labels."""
    validation: Literal["held out", "training"] | None = None
    """Where to measure the metric before and after. Labels are held out only if there are enough."""
    interruptible: bool = False
    """Whether Ctrl-C ends a fit with its best weights so far."""

    def __post_init__(self) -> None:
        if not (isinstance(self.regularisation, Real) and 0 <= self.regularisation < math.inf):
            raise MostlyError(f"the regularisation is {self.regularisation!r}", remedy="Use a number of at least 0.")
        if self.loss not in LOSSES:
            raise MostlyError(f"no loss is called {self.loss!r}", remedy=f"Use one of {', '.join(LOSSES)}.")
        if self.metric not in ("auto", *METRICS):
            raise unknown_name("metric", str(self.metric), METRICS)
        if self.steps is not None:
            require_whole("the number of steps", self.steps, 1)
        for number in self.pin:
            require_whole("a pinned rule's number", number, 1)
        if self.generative and self.predicates:
            raise MostlyError("generative learning predicts every predicate", remedy="Leave out --predicate.")
        if self.statistics:
            self._check_statistics()

    def pinning(self, rules: Iterable[int]) -> "Options":
        """With these rules, counted from 0, pinned too."""
        return replace(self, pin=(*self.pin, *(rule + 1 for rule in sorted(rules))))

    def _check_statistics(self) -> None:
        for number, value in self.statistics:
            require_whole("the number of a rule with a statistic", number, 1)
            if not (isinstance(value, Real) and 0 <= value <= 1):
                raise MostlyError(f"the statistic of rule {number} is {value!r}", remedy="Use a number from 0 to 1.")
        if len(dict(self.statistics)) < len(self.statistics):
            raise MostlyError("a rule is given two statistics", remedy="Give each rule one.")
        others = self.quantifiers, self.predicates, self.pin, self.generative, self.regularisation != REGULARISATION
        if any(others) or self.method not in ("auto", "likelihood") or (self.loss, self.metric) != ("auto", "auto"):
            raise MostlyError(
                "statistics are met exactly, so they go with no option for learning from labels but --steps",
                remedy="Leave the others out. A rule without a statistic keeps its weight.",
            )
