"""Chains of the slice sampler: their starts, their warm-up and their sweeps."""

import numpy as np

from mostly.errors import MostlyError
from mostly.program.arrays import Floats, Mask, Offsets
from mostly.program.graph import SLACK
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.chains import CHAINS, HARD_PENALTY, first_batch, for_each_chain
from mostly.solvers.continuous.constraints import constraints_of, distinct_constraints
from mostly.solvers.continuous.directions import ALWAYS, TURNS, Lines, lines_within, null_space
from mostly.solvers.continuous.histograms import ChainHistograms
from mostly.solvers.continuous.line_cost import HOLDS, LineCost, work_along
from mostly.solvers.continuous.region import Region, Unsampleable
from mostly.solvers.continuous.slices import anneal, nudge, sweep
from mostly.solvers.graph import evaluate, find_components
from mostly.solvers.graph.structure import reads_nodes
from mostly.solvers.marginals import GroundQuery, answers_in
from mostly.solvers.streams import new_stream

_WORK = 550_000_000  # entries that a chain reaches in a run without a time limit
_FEWEST_SWEEPS, _MOST_SWEEPS = 64, 1_000_000
_LARGEST_SWEEP = 200_000_000  # entries: what each line reaches is held in memory
_LINE_WORK = 12  # the entries that the fixed cost of a line is worth
_WARM_UP = (8, 300)  # the sweeps of each stage
_ENTRIES = 5  # attempts to get inside the hard rows with nodes
_PENALTY_WEIGHTS = (1.0, 1e5)  # any higher, and the 1e-9 of slack at a jump would pass for room
_SNAPSHOTS = 4
_THIN = (0.05, 2e-3, 2e-5)
_THIN_EFFORT = 3_000_000
_INWARDS = 0.02  # from a corner of the linear hard rows to their interior point: at the corner lines have no length
_HELD_VALUES = 500_000  # values held between two countings


class SliceSampler:
    def __init__(self, region: Region, queries: list[GroundQuery], settings: Settings, mode: Floats | None) -> None:
        """`mode` is the most probable world, where the density may have several peaks."""
        self._region = region
        self._settings = settings
        self._atoms = region.program.atoms
        self._random = np.random.default_rng(settings.seed)
        self._streams = [new_stream(settings.seed, chain) for chain in range(CHAINS)]
        self._queries = queries
        self._asking = sum(query.program.atoms // 8 + len(query.program.graph.child) // 4 for query in queries)
        self._swept = [0] * CHAINS
        lines = lines_within(region.interior.equalities, np.ones(self._atoms), self._random)
        self._lay(lines, np.tile(region.interior.point, (CHAINS, 1)))
        self._warm_up(mode)
        self.histograms = [ChainHistograms(self._atoms, first_batch(self.most_sweeps)) for _ in range(CHAINS)]

    def advance(self, chain: int, sweeps: int) -> tuple[Floats, Floats]:
        """The sums and the sums of squares of the atoms, and then of the answers."""
        sums = np.zeros(())
        most = max(1, _HELD_VALUES // max(self._atoms, 1))
        for done in range(0, sweeps, most):
            draws = self._run(chain, min(most, sweeps - done))
            moments = self.histograms[chain].add(draws)
            answers = answers_in(self._queries, draws)
            sums = sums + np.hstack([moments, [answers.sum(axis=0), (answers * answers).sum(axis=0)]])
        return sums[0], sums[1]

    def _run(self, chain: int, sweeps: int) -> Floats:
        draws = np.zeros((sweeps, self._atoms))
        sweep(self._line_cost.tables, self._states[chain], draws, self._swept[chain], 1.0, HARD_PENALTY)
        self._swept[chain] += sweeps
        return draws

    def _lay(self, lines: Lines, points: Floats) -> None:
        work = work_along(self._region.program, lines.steps)
        if work.sum() > _LARGEST_SWEEP:
            raise MostlyError(
                f"the model is too densely connected to sample: one sweep would read {work.sum():.2g} values",
                remedy="Narrow the conditions of the quantifiers that range over most targets, or use `infer`.",
            )
        a_sweep = 1 + self._asking + (work + _LINE_WORK) @ np.where(lines.turn == ALWAYS, 1.0, 1 / TURNS)
        self.most_sweeps = int(np.clip(_WORK / a_sweep, _FEWEST_SWEEPS, _MOST_SWEEPS))
        self._stage = int(np.clip(self.most_sweeps // 100, *_WARM_UP))
        self._line_cost = LineCost(self._region.program, lines)
        self._place(points)

    def _place(self, points: Floats) -> None:
        self._states = [self._line_cost.state(*each) for each in zip(points, self._streams, strict=True)]

    def _points(self) -> Floats:
        return np.array([state.values[: self._atoms] for state in self._states])

    def _anneal(self, beta: Floats | float, penalty_weight: Floats | float, settings: Settings | None = None) -> None:
        cold, firm = np.broadcast_arrays(beta, penalty_weight)
        tables = self._line_cost.tables
        settings = settings or self._settings
        for_each_chain(lambda chain: anneal(tables, self._states[chain], cold, firm, settings), settings)

    def _warm_up(self, mode: Floats | None) -> None:
        """Scatter the chains over the feasible worlds, cool them, and fit the lines to where they settle."""
        penalties = self._region.program.penalties
        largest = np.abs(penalties.weight[~penalties.hard]).max(initial=1.0)
        self._anneal(np.zeros(self._stage // 2), 0.0)
        self._enter()
        self._anneal(np.geomspace(0.3 / largest, 1.0, self._stage), HARD_PENALTY)
        if mode is not None:
            self._start_apart(mode)
        snapshots = []
        for _ in range(_SNAPSHOTS):
            self._anneal(np.ones(self._stage // _SNAPSHOTS), HARD_PENALTY)
            snapshots.append(self._points())
        if self._settings.seconds_left > 0 and self._adapt(np.concatenate(snapshots)):
            self._anneal(np.ones(self._stage), HARD_PENALTY)

    def _start_apart(self, mode: Floats) -> None:
        """Move three chains to the mode, to all 0 and to all 1, in the components where the hard rows allow that."""
        program = self._region.program
        interior = self._region.interior.point
        constraints = constraints_of(program)
        components = find_components(program)
        points = self._points()
        inwards = np.where(np.bincount(constraints.levels.index, minlength=self._atoms) > 0, _INWARDS, 0.0)
        hard = np.flatnonzero(program.hard_rows)
        for chain, start in enumerate([mode, np.zeros(self._atoms), np.ones(self._atoms)]):
            start = constraints.project(start)
            if chain:
                start += inwards * (interior - start)
            broken = self._broken(hard, start, np.where(reads_nodes(program)[hard], HOLDS, SLACK))
            holds = np.bincount(components.of_row[hard], broken, components.count) == 0
            points[chain] = np.where(holds[components.of_atom], start, points[chain])
        self._place(points)
        for state in self._states:
            nudge(self._line_cost.tables, state)

    def _broken(self, rows: Offsets, point: Floats, slack: Floats | float = HOLDS) -> Mask:
        program = self._region.program
        return program.penalties.distances(program.rows.take(rows), evaluate(program, point)) > slack

    def _enter(self) -> None:
        """Raise the penalty on nonlinear hard rows until they hold. Random moves reach a set only if it has volume."""
        program = self._region.program
        nonlinear = np.flatnonzero(program.hard_rows & reads_nodes(program))
        if not len(nonlinear):
            return
        components = find_components(program)
        points = self._points()
        inside = np.zeros((CHAINS, components.count), bool)
        for attempt in range(1, _ENTRIES + 1):
            self._anneal(
                0.0, np.geomspace(*_PENALTY_WEIGHTS, attempt * self._stage), Settings(threads=self._settings.threads)
            )
            reached = self._points()
            broken = np.array([self._broken(nonlinear, each) for each in reached])
            holds = np.array(
                [np.bincount(components.of_row[nonlinear], each, components.count) == 0 for each in broken]
            )
            points = np.where((holds & ~inside)[:, components.of_atom], reached, points)
            inside = inside | holds
            if inside.all():
                break
        if (missed := inside.sum(axis=0) < 2).any():  # one chain may have been lucky
            raise Unsampleable(
                int(
                    self._region.origin[nonlinear[(broken.sum(axis=0) * missed[components.of_row[nonlinear]]).argmax()]]
                ),
                "it is not linear, and no region with any volume was found in which it holds",
                "Give the rule a large weight instead, or write it as linear equalities.",
            )
        source = inside.argmax(axis=0)[components.of_atom]
        self._place(np.where(inside[:, components.of_atom], points, points[source, np.arange(self._atoms)]))

    def _adapt(self, snapshots: Floats) -> bool:
        """Add lines along the rows that all chains stay close to. From here on the lines never change."""
        program = self._region.program
        equalities = self._region.interior.equalities
        room = np.minimum(snapshots, 1 - snapshots).mean(axis=0) + 1e-12
        rows = program.rows[~reads_nodes(program)].merged()
        rows = rows[np.diff(rows.start) > 1]
        width = np.zeros(len(rows))
        for values in snapshots:
            width = np.maximum(width, np.abs(rows.at(values)))
        width /= rows.largest()
        slides = []
        seen = 0
        for limit in _THIN:
            if (thin := width < limit).sum() not in (0, seen):
                kept = SparseRows.stack(equalities, rows[thin], SparseRows.variables(np.flatnonzero(room < limit / 3)))
                kept = distinct_constraints(kept - kept.offset, np.ones(len(kept), bool)).levels
                basis = null_space(kept, room, self._random, effort=_THIN_EFFORT)
                moved = rows[thin].index
                slides.append(basis[basis.reads(moved)])
            seen = thin.sum()
        if not len(equalities) and not slides:
            return False
        lines = lines_within(equalities, room, self._random)
        self._lay(lines.and_always(SparseRows.stack(*slides)) if slides else lines, self._points())
        return True
