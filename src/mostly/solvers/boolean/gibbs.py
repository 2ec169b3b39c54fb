"""Gibbs chains over a program's worlds, for sampling and for simulated annealing."""

from functools import cached_property

import numpy as np

from mostly.program.arrays import Floats, Mask, offsets_from
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.blocks import find_blocks
from mostly.solvers.boolean.joint_moves import JointMoves, Proposal, move_jointly
from mostly.solvers.boolean.network import FlipModel
from mostly.solvers.boolean.sweeps import Blocks, GibbsSums, Ladder, Pairs, Replicas, sweep
from mostly.solvers.chains import HARD_PENALTY
from mostly.solvers.graph import find_components
from mostly.solvers.graph.parts import with_rows
from mostly.solvers.streams import Stream

UNTEMPERED = Ladder(np.ones(1), np.full(1, HARD_PENALTY))
_STAGES = 60
STRONG = 3.0  # a coupling that keeps its atoms from flipping one at a time
_GREEDY_BETA = 1e6
_HARDENING = (1.0, 12.0)


class MoveSet:
    """What all chains on a program share. Disjoint one-of-k rows become blocks, which no move ever breaks."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.parts = find_components(program)
        taken, leader, optional = find_blocks(program)
        self.network = FlipModel(with_rows(program, np.flatnonzero(~taken)) if taken.any() else program)
        atom = np.lexsort((leader, self.parts.of_atom)).astype(np.int32)
        start = np.flatnonzero(np.diff(leader[atom], prepend=-1, append=-1))
        leaders = leader[atom[start[:-1]]]
        first = offsets_from(np.bincount(self.parts.of_atom[leaders], minlength=self.parts.count))
        self.blocks = Blocks(first, start, atom, optional[leaders])
        self.single = np.bincount(leader, minlength=program.atoms)[leader] == 1
        """The atoms that are blocks on their own."""
        self.pairs = self._strong_pairs()

    def _strong_pairs(self) -> Pairs:
        """Those that share a hard row or a strong coupling; the strongest, if they outnumber the atoms."""
        quadratic = self.network.quadratic
        rest = self.network.rest
        atoms = self.program.atoms
        hard = rest.rows.take(np.flatnonzero(rest.hard_rows & (np.diff(rest.rows.start) == 2))).index.reshape(-1, 2)
        strength = np.abs(quadratic.coupling)
        strong = np.flatnonzero(strength >= STRONG)
        strong = strong[np.argsort(-strength[strong], kind="stable")]
        ends = np.vstack([hard[(hard < atoms).all(axis=1)], np.column_stack([quadratic.left, quadratic.right])[strong]])
        ends = ends[self.single[ends].all(axis=1)][:atoms]
        part = self.parts.of_atom[ends[:, 0]]
        first = offsets_from(np.bincount(part, minlength=self.parts.count))
        return Pairs(first, ends[np.argsort(part, kind="stable")], np.zeros(atoms, bool))

    @cached_property
    def sweep_work(self) -> float:
        """Roughly the nanoseconds that one sweep on one rung takes."""
        links = self.network.links
        rows, nodes, partners = (
            np.diff(s[: len(self.single) + 1]) for s in (links.row_start, links.node_start, links.pair_start)
        )
        visits = 22.0 + 6.0 * rows + 10.0 * nodes + 0.25 * partners
        return float(visits.sum() + 1.5 * (visits + partners)[self.pairs.atoms].sum() + 10.0 * len(links.node))

    @property
    def constrained(self) -> bool:
        """Whether a move can break a hard row."""
        return bool(self.network.rest.hard_rows.any())

    def constrained_atoms(self) -> Mask:
        """Those of the components in which a move can break a hard row."""
        rest = self.network.rest
        read = rest.rows.take(np.flatnonzero(rest.hard_rows)).index
        parts = find_components(rest)
        linked = np.isin(parts.of_atom, np.append(parts.of_atom, parts.of_node)[read])
        return np.isin(self.parts.of_atom, self.parts.of_atom[linked])

    def penalty_weight(self) -> float:
        """A weight for the violation of hard rows that exceeds what one flip can gain."""
        if not self.constrained:
            return 0.0
        bound = self.network.flip_bounds()[self.constrained_atoms()].max(initial=0)
        return float(bound + np.log(self.network.rest.hard_rows.sum()) + 1)

    def random_world(self, random: np.random.Generator, density: float = 0.5) -> Floats:
        """`density` is the chance that a block which may be empty is not."""
        blocks = self.blocks
        world = np.zeros(self.program.atoms)
        choice = blocks.start[:-1] + random.integers(np.diff(blocks.start))
        world[blocks.atom[choice[~blocks.optional | (random.random(len(choice)) < density)]]] = 1.0
        return world

    def respects_blocks(self, world: Floats) -> bool:
        true = np.add.reduceat(world[self.blocks.atom], self.blocks.start[:-1])
        return bool(((true == 1) | ((true == 0) & self.blocks.optional)).all())


class GibbsChain:
    """Starts with `world` on every rung."""

    def __init__(self, moves: MoveSet, world: Floats, stream: Stream, rungs: int = 1) -> None:
        self._moves = moves
        self._stream = stream
        self._done = 0
        self._wiring = moves.network.wiring()
        state = moves.network.state(world)
        parts = moves.parts.count
        options = int(np.diff(moves.blocks.start).max(initial=0)) + 1
        values, slope, level, total = (np.tile(array, (rungs, 1)) for array in state[:4])
        holder = np.tile(np.arange(rungs, dtype=np.int32), (parts, 1))
        (cost, violation), (option_cost, option_violation) = np.zeros((2, parts, rungs)), np.zeros((2, options))
        self._replicas = Replicas(
            values, slope, level, total, state.queue, state.mark, holder, cost, violation, option_cost, option_violation
        )

    def advance(self, ladder: Ladder, sweeps: int, *, worlds: bool = False) -> GibbsSums:
        moves = self._moves
        atoms = self._moves.program.atoms
        sums = GibbsSums(np.zeros(atoms), np.zeros(atoms), np.zeros((sweeps if worlds else 0, atoms), np.uint8))
        shared = self._wiring, moves.network.links, moves.blocks, moves.pairs
        sweep(*shared, ladder, self._replicas, self._stream, sums, self._done, sweeps)
        self._done += sweeps
        return sums

    def advance_jointly(
        self, ladder: Ladder, sweeps: int, joint: JointMoves, *, worlds: bool = False
    ) -> tuple[GibbsSums, Floats]:
        """With these moves before each sweep. Also gives the largest chance of acceptance that each had."""
        moves = self._moves
        atoms = moves.program.atoms
        items = len(joint.items.pairs.start) - 1
        proposal = Proposal(
            np.zeros(atoms + 2, np.int64), np.full(items, -1), np.zeros(items, bool), np.zeros(len(joint.move))
        )
        sums = GibbsSums(np.zeros(atoms), np.zeros(atoms), np.zeros((1 if worlds else 0, atoms), np.uint8))
        drawn = np.zeros((sweeps if worlds else 0, atoms), np.uint8)
        shared = self._wiring, moves.network.links, moves.blocks
        offer = move_jointly.bind(*shared, joint, moves.pairs.mobile, ladder, self._replicas, proposal, self._stream)
        sweep_once = sweep.bind(*shared, moves.pairs, ladder, self._replicas, self._stream, sums)
        for turn in range(sweeps):
            offer()
            sweep_once(self._done + turn, 1)
            if worlds:
                drawn[turn] = sums.worlds[0]
        self._done += sweeps
        return sums._replace(worlds=drawn), proposal.acceptance

    def anneal(
        self, first_beta: float, last_beta: float, penalty_weight: float, sweeps: int, settings: Settings
    ) -> None:
        """Raise the inverse temperature geometrically. A unit of violation costs `penalty_weight`."""
        beta = np.geomspace(first_beta, last_beta, min(_STAGES, sweeps))
        self._cool(Ladder(beta, beta * penalty_weight), sweeps, settings)

    def satisfy(self, sweeps: int, settings: Settings) -> None:
        """Anneal on the hard rows alone, which favours none of the worlds that meet them."""
        penalty_weight = np.append(np.geomspace(*_HARDENING, min(_STAGES, sweeps) - 1), HARD_PENALTY)
        self._cool(Ladder(np.zeros(len(penalty_weight)), penalty_weight), sweeps, settings)

    def _cool(self, stages: Ladder, sweeps: int, settings: Settings) -> None:
        for n in range(len(stages.beta)):
            if settings.seconds_left > 0:
                self.advance(Ladder(*(each[n : n + 1] for each in stages)), sweeps // len(stages.beta))

    def quench(self, scale: float) -> None:
        """Take only the flips that lower the cost, where `scale` is the size of a small change in it."""
        self.advance(UNTEMPERED._replace(beta=np.full(1, _GREEDY_BETA / scale)), 2)

    @property
    def world(self) -> Floats:
        """The one on the first rung."""
        part = self._moves.parts.of_atom
        return self._replicas.values[self._replicas.holder[part, 0], np.arange(len(part))]
