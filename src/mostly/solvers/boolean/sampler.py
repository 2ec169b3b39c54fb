"""Several Markov chains on one program, each with a ladder of temperatures if need be."""

import numpy as np

from mostly.errors import MostlyError
from mostly.program.arrays import Floats, Mask
from mostly.program.graph import SLACK, Kind
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.feasibility import repair
from mostly.solvers.boolean.presolve import hard_rows
from mostly.solvers.boolean.search import search_briefly
from mostly.solvers.boolean.sweeps import Ladder, Tally
from mostly.solvers.boolean.walkers import COLD, Landscape, Walker
from mostly.solvers.chains import CHAINS, HARD_PENALTY, first_batch, for_each_chain
from mostly.solvers.incumbent import broken_rows
from mostly.solvers.streams import new_stream

WORK = 3.5e9
"""What one chain of a default run may spend, in the units of `Landscape.sweep_work`."""
_HEAVY = 4.0  # a rule over several atoms with this weight can hold a chain in one place
_RUNGS = (6, 32)
_FEW, _AMPLE = 500, 30_000  # tempered sweeps that are worth trying as a last resort, and as a precaution
_WARM_UP_BATCHES = 2
_LEAST_COOLING = 12
_MOLTEN = 0.01
_SEARCH_EFFORT = 0.05  # of a full search for the most probable world


class Sampler:
    """`method` is `gibbs`, `tempering`, or `auto` for tempering where rules can trap a chain and it is cheap."""

    def __init__(self, program: Program, settings: Settings, method: str, effort: float = 1.0) -> None:
        self._landscape, self._settings = Landscape(program), settings
        self._tempered = method == "tempering" or (method == "auto" and self._has_traps() and self._affords(_AMPLE))
        self._streams = [new_stream(settings.seed, 0, chain) for chain in range(CHAINS)]
        worlds = for_each_chain(self._first_world, settings, CHAINS - 1)
        self._start([*worlds, search_briefly(program, worlds[1], settings, effort * _SEARCH_EFFORT)])
        self._landscape.pairs.mobile[:] = False  # the search for a start went through broken worlds
        self._warm_up()

    @property
    def method(self) -> str:
        return "tempering" if self._tempered else "gibbs"

    @property
    def sweep_work(self) -> float:
        return self._landscape.sweep_work * len(self._ladder.coldness)

    @property
    def can_temper(self) -> bool:
        return self._affords(_FEW)

    def frozen(self, chances: Floats) -> Mask:
        """The atoms that never could move, in components whose hard rows may wall some worlds off from the chains."""
        still = np.isin(chances, (0, 1)) & ~self._landscape.pairs.mobile
        still &= self._landscape.constrained and not self._tempered
        return still & self._landscape.constrained_atoms() if still.any() else still

    def rounding_errors(self, chances: Floats) -> Floats:
        """A flip's cost is summed in one double, so it is uncertain by the last digit of the heaviest weight."""
        program, parts = self._landscape.program, self._landscape.parts
        weight = np.where(hard_rows(program), 0.0, np.abs(program.penalties.weight[program.rows.rule]))
        heaviest = np.zeros(parts.count)
        np.maximum.at(heaviest, parts.of_row, weight)
        return np.minimum(4 * np.spacing(heaviest)[parts.of_atom], 2.0) * chances * (1 - chances)

    def temper(self) -> None:
        self._tempered = True
        self._start([walker.world for walker in self._walkers])
        self._warm_up()

    def weigh(self, weight: Floats) -> None:
        """The chains go on from where they are."""
        self._landscape.network.weigh(weight)
        self._start([walker.world for walker in self._walkers])

    def advance(self, chain: int, sweeps: int, *, worlds: bool = False) -> Tally:
        return self._walkers[chain].advance(self._ladder, sweeps, worlds=worlds)

    def _first_world(self, chain: int) -> Floats:
        """All false, random or all true, so that disagreement shows a failure to mix. The last chain starts at MAP."""
        landscape, settings = self._landscape, self._settings
        world = landscape.random_world(np.random.default_rng([settings.seed, 0, chain]), chain / (CHAINS - 2))
        contested = np.isin(landscape.network.rest.graph.kind, (Kind.MINIMUM, Kind.MAXIMUM)).any()
        if not (landscape.constrained or contested):
            return world
        walker = Walker(landscape, world, self._streams[chain])
        sweeps = max(_LEAST_COOLING, _WARM_UP_BATCHES * first_batch(int(WORK / landscape.sweep_work)))
        if contested:  # a sudden start would hand an extreme for good to whichever input is swept last
            walker.anneal(_MOLTEN, 1.0, landscape.firmness(), sweeps, settings)
        else:
            walker.satisfy(sweeps, settings)
        world = repair(landscape.program, walker.world, settings, chain)
        if len(broken_rows(landscape.program, world, SLACK)):
            raise MostlyError(
                "no world that meets the hard rules was found to sample from, though none is ruled out",
                remedy="Give some of the hard rules a weight, or allow more time.",
            )
        return world

    def _start(self, worlds: list[Floats]) -> None:
        self._ladder = self._hot_ladder() if self._tempered else COLD
        rungs = len(self._ladder.coldness)
        self._walkers = [Walker(self._landscape, world, self._streams[n], rungs) for n, world in enumerate(worlds)]

    def _warm_up(self) -> None:
        length = first_batch(int(WORK / self.sweep_work))
        for _ in range(_WARM_UP_BATCHES):
            if self._settings.seconds_left > 0:
                for_each_chain(lambda chain: self.advance(chain, length), self._settings)

    def _affords(self, tempered_sweeps: int) -> bool:
        return self._landscape.sweep_work * self._rungs() * tempered_sweeps <= WORK

    def _has_traps(self) -> bool:
        network = self._landscape.network
        weights = np.concatenate([network.quadratic.coupling / 2, network.links.weight[~hard_rows(network.rest)]])
        return self._landscape.constrained or bool((np.abs(weights) >= _HEAVY).any())

    def _rungs(self) -> int:
        """Neighbouring rungs must overlap, and the spread of a component's cost grows with the root of its size."""
        by_size = 2 * np.sqrt(np.diff(self._landscape.blocks.first).max())
        return int(np.clip(max(by_size, np.log(self._hottest())), *_RUNGS))

    def _hottest(self) -> float:
        return max(self._landscape.firmness(), self._landscape.network.pulls().max(), 2.0)

    def _hot_ladder(self) -> Ladder:
        firmness = self._landscape.firmness()
        coldness = np.geomspace(1.0, 1 / self._hottest(), self._rungs())
        return Ladder(coldness, np.append(HARD_PENALTY, coldness[1:] * max(firmness, 1.0)))
