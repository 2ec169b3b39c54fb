"""A program's distribution over worlds: exact on the components that allow it, and sampled on the others."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mostly.errors import MostlyError
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.elimination import EFFORT, Elimination, effort_within
from mostly.solvers.boolean.presolve import presolve
from mostly.solvers.boolean.sampler import GibbsSampler
from mostly.solvers.boolean.sweeps import GibbsSums
from mostly.solvers.chains import CHAINS
from mostly.solvers.graph import extract
from mostly.solvers.marginals import Infeasible
from mostly.solvers.streams import new_stream

EFFORTS = {"auto": EFFORT, "exact": 4 * EFFORT, "gibbs": 0.0, "tempering": 0.0}
_MOST_CELLS = 1 << 24


class Distribution:
    """Raises `Infeasible`. Everything here is numbered as in the presolved `program`."""

    def __init__(self, original: Program, settings: Settings, patience: float = 1.0) -> None:
        """`patience` scales the effort that goes into exact inference, and into the search for the chains' start."""
        self.program, self.substitution = presolve(original)
        effort = patience * EFFORTS[settings.method]
        if settings.method == "auto":  # chains mix badly among hard rows, which makes elimination worth twice as much
            effort = effort_within(2 * effort if self.program.hard_rows.any() else effort, settings)
        self.exact = Elimination(self.program, effort)
        self.log_mass = -self.exact.weigh(original.penalties.weight)
        """Of the exact components."""
        if self.log_mass == -np.inf:
            raise Infeasible
        self.rest = extract(self.program, np.flatnonzero(~self.exact.rows))
        rest = self.rest.program
        if rest.atoms and settings.method == "exact":
            raise MostlyError(
                f"{rest.atoms:,} targets are too closely linked for exact inference",
                remedy="Use the method auto, which samples just those.",
            )
        self.sampler = GibbsSampler(rest, settings, settings.method, patience) if rest.atoms else None
        self._streams = [new_stream(settings.seed, 2, chain) for chain in range(CHAINS)]

    def weigh(self, weight: Floats) -> None:
        """Change the rules' weights. Hard rules must stay hard, and the others finite."""
        self.program = replace(self.program, penalties=self.program.penalties.reweighed(weight))
        weight = self.program.penalties.weight
        self.log_mass = -self.exact.weigh(weight)
        if self.sampler:
            self.sampler.weigh(weight)

    def runs(self, sweeps: int) -> list[int]:
        """`sweeps` cut into runs whose worlds take little memory."""
        longest = max(1, _MOST_CELLS // max(self.program.atoms, 1))
        return [min(longest, sweeps - done) for done in range(0, sweeps, longest)]

    def draw(self, chain: int, sweeps: int) -> tuple[NDArray[np.uint8], GibbsSums]:
        """A chain's next worlds, and its sums of the sampled atoms."""
        worlds = self.exact.draw(sweeps, self._streams[chain])
        if not self.sampler:
            return worlds, GibbsSums(np.zeros(0), np.zeros(0), worlds[:, :0])
        sums = self.sampler.advance(chain, sweeps, worlds=True)
        worlds[:, self.rest.atoms] = sums.worlds
        return worlds, sums
