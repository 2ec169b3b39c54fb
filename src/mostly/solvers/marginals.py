"""What a computation of marginals is asked, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Mask
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.solvers.solution import Reason, Status

ENOUGH_DRAWS = 200
"""With a smaller effective sample, the estimated errors cannot be trusted either."""


class Infeasible(Exception):
    """The hard rows are proven not to hold together. Its arguments, if any, are rows that conflict."""


@dataclass(frozen=True)
class GroundQuery:
    """A closed formula as a program over the model's atoms: its truth is 1 less the distance of its row, if any."""

    program: Program
    bounds: tuple[float, float] | None = None
    """With bounds, the query asks how likely the truth is to lie within them."""


def measured(truths: Floats, bounds: tuple[float, float] | None) -> Floats:
    """The quantity whose expectation a query asks for."""
    if bounds is None:
        return truths
    return ((truths >= bounds[0] - SLACK) & (truths <= bounds[1] + SLACK)).astype(np.float64)


def answers_in(queries: Sequence[GroundQuery], worlds: NDArray[Any]) -> Floats:
    """(worlds, queries)"""
    from mostly.solvers.losses import objectives

    columns = [measured(1 - objectives(query.program, worlds), query.bounds) for query in queries]
    return np.array(columns).reshape(-1, len(worlds)).T


class Spread(NamedTuple):
    """By atom."""

    sd: Floats
    low: Floats
    high: Floats
    histograms: Floats
    """(atoms, bins) The probability of each equal part of [0, 1]."""


@dataclass(frozen=True, kw_only=True)
class Marginals:
    method: str
    values: Floats
    """The expected value of each atom, and then of each query."""
    errors: Floats
    """Their standard errors; 0 for what is exact."""
    reason: Reason | None = None
    """Why the tolerance was not reached, if it was not."""
    log_mass: float | None = None
    """The log of the sum of exp(-objective) when it is known exactly; or an estimate of the log of its integral."""
    sweeps: int = 0
    """Of each chain, or the number of independent draws."""
    disputed: Floats = field(default_factory=lambda: np.zeros(0))
    """After sampling: the split R-hat of each value that the chains disagree on, and 0 for the others."""
    frozen: Mask = field(default_factory=lambda: np.zeros(0, bool))
    """After sampling: the atoms that hard rows never let move, in a method that cannot get around hard rows."""
    swamped: Mask = field(default_factory=lambda: np.zeros(0, bool))
    """The atoms whose error is the rounding of huge weights."""
    conflict: tuple[int, ...] | None = None
    """When infeasible: hard rows that cannot hold together."""
    spread: Spread | None = None
    """Of continuous atoms."""
    effective_samples: float | None = None
    """Kish's effective sample size, of weighted draws."""
    violation: float | None = None

    @staticmethod
    def infeasible(quantities: int, method: str, conflict: tuple[int, ...]) -> "Marginals":
        nothing = np.full(quantities, np.nan)
        return Marginals(method=method, values=nothing, errors=nothing, conflict=conflict)

    @property
    def status(self) -> Status:
        if self.conflict is not None:
            return "infeasible"
        return "limit" if self.reason else "sampled" if self.sweeps else "exact"
