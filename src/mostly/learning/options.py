"""What to learn and how, validated once."""

import math
from dataclasses import dataclass
from numbers import Real

from mostly.errors import MostlyError
from mostly.settings import require_whole

REGULARISATION = 0.1
LOSSES = ("auto", "log", "squared")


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
    steps: int | None = None
    """None leaves it to the method."""

    def __post_init__(self) -> None:
        if not (isinstance(self.regularisation, Real) and 0 <= self.regularisation < math.inf):
            raise MostlyError(f"the regularisation is {self.regularisation!r}", remedy="Use a number of at least 0.")
        if self.loss not in LOSSES:
            raise MostlyError(f"no loss is called {self.loss!r}", remedy=f"Use one of {', '.join(LOSSES)}.")
        if self.steps is not None:
            require_whole("the number of steps", self.steps, 1)
        for number in self.pin:
            require_whole("a pinned rule's number", number, 1)
