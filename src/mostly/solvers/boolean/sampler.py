"""Several Markov chains on one program, each with a ladder of temperatures if need be."""

import numpy as np

from mostly.errors import MostlyError
from mostly.program.arrays import Floats, Mask
from mostly.program.graph import SLACK, Kind
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.feasibility import repair
from mostly.solvers.boolean.gibbs import UNTEMPERED, GibbsChain, MoveSet
from mostly.solvers.boolean.schedule import Schedule
from mostly.solvers.boolean.search import search_briefly
from mostly.solvers.boolean.sweeps import GibbsSums, Ladder
from mostly.solvers.chains import CHAINS, HARD_PENALTY, first_batch, for_each_chain
from mostly.solvers.incumbent import broken_rows
from mostly.solvers.streams import new_stream

WORK = 3.5e9
"""What one chain of a default run may spend, in the units of `MoveSet.sweep_work`."""
_HEAVY = 4.0  # a rule over several atoms with this weight can hold a chain in one place
_RUNGS = (6, 32)
_FEW, _AMPLE = 500, 30_000  # tempered sweeps that are worth trying as a last resort, and as a precaution
_WARM_UP_BATCHES = 2
_LEAST_COOLING = 12
_SURVEY_SWEEPS = 40
_SURVEY_SHARE = 0.1  # of WORK
_FIRST_BETA = 0.01
_SEARCH_EFFORT = 0.05  # of a full search for the most probable world


class GibbsSampler:
    """`method` is `gibbs`, `tempering`, or `auto` for tempering where rules may make several modes and it is cheap."""

    def __init__(self, program: Program, settings: Settings, method: str, effort: float = 1.0) -> None:
        self._moves = MoveSet(program)
        self._schedule = Schedule(self._moves)
        self._settings = settings
        self._tempered = method == "tempering" or (
            method == "auto" and self._may_be_multimodal() and self._affords(_AMPLE)
        )
        self._streams = [new_stream(settings.seed, 0, chain) for chain in range(CHAINS)]
        worlds = for_each_chain(self._first_world, settings, CHAINS - 1)
        self._start([*worlds, search_briefly(self._moves, worlds[1], settings, effort * _SEARCH_EFFORT)])
        self._moves.pairs.mobile[:] = False  # the search for a start went through broken worlds
        self._survey(min(effort, 1.0) * _SURVEY_SHARE * WORK)
        self._warm_up()

    @property
    def method(self) -> str:
        return "tempering" if self._tempered else "gibbs"

    @property
    def sweep_work(self) -> float:
        return self._rung_work * len(self._ladder.beta)

    @property
    def can_temper(self) -> bool:
        return self._affords(_FEW)

    def frozen(self, chances: Floats) -> Mask:
        """The atoms that never could move, in components whose hard rows may make the chains reducible."""
        still = np.isin(chances, (0, 1)) & ~self._moves.pairs.mobile
        still &= self._moves.constrained and not self._tempered
        return still & self._moves.constrained_atoms() if still.any() else still

    def rounding_errors(self, chances: Floats) -> Floats:
        """A flip's cost is summed in one double, so it is uncertain by the last digit of the heaviest weight."""
        program, parts = self._moves.program, self._moves.parts
        weight = np.where(program.hard_rows, 0.0, np.abs(program.penalties.weight[program.rows.rule]))
        heaviest = np.zeros(parts.count)
        np.maximum.at(heaviest, parts.of_row, weight)
        return np.minimum(4 * np.spacing(heaviest)[parts.of_atom], 2.0) * chances * (1 - chances)

    def temper(self) -> None:
        self._tempered = True
        self._start([gibbs.world for gibbs in self._chains])
        self._warm_up()

    def weigh(self, weight: Floats) -> None:
        """The chains go on from where they are."""
        self._moves.network.weigh(weight)
        self._start([gibbs.world for gibbs in self._chains])

    def advance(self, chain: int, sweeps: int, *, worlds: bool = False) -> GibbsSums:
        if len(self._schedule.moves.move):
            return self._chains[chain].advance_jointly(self._ladder, sweeps, self._schedule.moves, worlds=worlds)[0]
        return self._chains[chain].advance(self._ladder, sweeps, worlds=worlds)

    @property
    def _rung_work(self) -> float:
        return self._moves.sweep_work + self._schedule.work

    def _survey(self, work: float) -> None:
        """Try every relabelling for a while, and keep the useful ones. From then on the moves are fixed."""
        schedule = self._schedule
        if not schedule.relabels.any():
            return
        acceptance = np.zeros(len(schedule.moves.move))

        def run(chain: int) -> Floats:
            return self._chains[chain].advance_jointly(self._ladder, 1, schedule.moves)[1]

        sweeps = min(_SURVEY_SWEEPS, int(work / self.sweep_work))
        for turn in range(sweeps):
            if self._settings.seconds_left > 0:
                seen = np.max(for_each_chain(run, self._settings), axis=0)
                # The first sweeps only leave the starts behind.
                acceptance = np.maximum(acceptance, seen) if 4 * turn >= sweeps else acceptance
        schedule.keep_useful(acceptance)

    def _first_world(self, chain: int) -> Floats:
        """All false, random or all true, so that disagreement shows a failure to mix. The last chain starts at MAP."""
        moves, settings = self._moves, self._settings
        world = moves.random_world(np.random.default_rng([settings.seed, 0, chain]), chain / (CHAINS - 2))
        has_extremes = np.isin(moves.network.rest.graph.kind, (Kind.MINIMUM, Kind.MAXIMUM)).any()
        if not (moves.constrained or has_extremes):
            return world
        gibbs = GibbsChain(moves, world, self._streams[chain])
        sweeps = max(_LEAST_COOLING, _WARM_UP_BATCHES * first_batch(int(WORK / moves.sweep_work)))
        if has_extremes:  # without annealing, the input that is swept last would stay the extreme one
            gibbs.anneal(_FIRST_BETA, 1.0, moves.penalty_weight(), sweeps, settings)
        else:
            gibbs.satisfy(sweeps, settings)
        world = repair(moves.program, gibbs.world, settings, chain)
        if len(broken_rows(moves.program, world, SLACK)):
            raise MostlyError(
                "no world that meets the hard rules was found to sample from, though none is ruled out",
                remedy="Give some of the hard rules a weight, or allow more time.",
            )
        return world

    def _start(self, worlds: list[Floats]) -> None:
        self._ladder = self._hot_ladder() if self._tempered else UNTEMPERED
        rungs = len(self._ladder.beta)
        self._chains = [GibbsChain(self._moves, world, self._streams[n], rungs) for n, world in enumerate(worlds)]

    def _warm_up(self) -> None:
        length = first_batch(int(WORK / self.sweep_work))
        for _ in range(_WARM_UP_BATCHES):
            if self._settings.seconds_left > 0:
                for_each_chain(lambda chain: self.advance(chain, length), self._settings)

    def _affords(self, tempered_sweeps: int) -> bool:
        return self._rung_work * self._rungs() * tempered_sweeps <= WORK

    def _may_be_multimodal(self) -> bool:
        network = self._moves.network
        weights = np.concatenate([network.quadratic.coupling / 2, network.links.weight[~network.rest.hard_rows]])
        return self._moves.constrained or bool((np.abs(weights) >= _HEAVY).any())

    def _rungs(self) -> int:
        """Neighbouring rungs must overlap, and the spread of a component's cost grows with the root of its size."""
        by_size = 2 * np.sqrt(np.diff(self._moves.blocks.first).max())
        return int(np.clip(max(by_size, np.log(self._top_temperature())), *_RUNGS))

    def _top_temperature(self) -> float:
        return max(self._moves.penalty_weight(), self._moves.network.flip_bounds().max(), 2.0)

    def _hot_ladder(self) -> Ladder:
        penalty_weight = self._moves.penalty_weight()
        beta = np.geomspace(1.0, 1 / self._top_temperature(), self._rungs())
        return Ladder(beta, np.append(HARD_PENALTY, beta[1:] * max(penalty_weight, 1.0)))
