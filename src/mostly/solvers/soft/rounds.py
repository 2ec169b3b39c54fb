"""Algorithm 1 of Farnadi et al., which freezes quantifiers with unknown denominators, and the search after it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mostly import progress
from mostly.errors import OutOfTime
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.solvers.certify import certify
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.convex.rows import solve_rows
from mostly.solvers.graph import evaluate, freeze, score
from mostly.solvers.graph.parts import hold_at_evidence
from mostly.solvers.graph.structure import unknown_denominators
from mostly.solvers.soft.search import ComponentSearch, with_duals
from mostly.solvers.solution import Solution

STARTING_ROUNDS = 5
"""The default method never ends above the objective of this many rounds, or of fewer."""
ROUND_EFFORT = 0.1  # of a full search, so that the starting rounds together take less than the search after them


def solve_quantified(program: Program, context: SolveContext) -> Solution:
    with progress.task("Solving") as update, progress.showing(progress.Display()):
        if context.peers.any(unknown_denominators(program).any()):
            rounds = Rounds(program, context, context.settings.rounds or STARTING_ROUNDS)
            try:
                if context.settings.rounds:
                    return rounds.solve(update)
                for _ in rounds:
                    pass
                found = ComponentSearch(program, rounds.context_after()).run(update)
            except OutOfTime:
                if (so_far := rounds.so_far()) is None:
                    raise
                return so_far
            found = replace(found, iterations=rounds.iterations + found.iterations)
        else:
            found = ComponentSearch(program, context).run(update)
        if context.duals and found.status != "infeasible":
            with suppress(OutOfTime):
                return with_duals(program, context.settings, found)
        return found


def freeze_quantifiers(program: Program, atom_values: Floats) -> Program:
    """A program without nodes, but with the same atoms and rows: every quantifier keeps its value at this point."""
    return freeze(program, np.ones(len(program.graph), bool), evaluate(program, atom_values)[program.atoms :])


def known_values(program: Program) -> Floats:
    """(nodes,) Each quantifier over just the members that the evidence decides; 0 if there are none."""
    quantifiers = program.graph.expression >= 0
    values = evaluate(hold_at_evidence(program, quantifiers), np.zeros(program.atoms))
    return np.where(quantifiers, values[program.atoms :], 0.0)


class Rounds:
    """Iterating runs those of `count` rounds that the context's start has not done."""

    def __init__(self, program: Program, context: SolveContext, count: int) -> None:
        self._program = program
        self._context = context
        self._count = count
        self._done = context.start.rounds if isinstance(context.start, Snapshot) else 0
        self._answers = context.points
        self._on_snapshot = context.on_snapshot
        self.iterations = 0

    def __iter__(self) -> Iterator[tuple[Program, Solution]]:
        """Each round's frozen program and its answer, until a round would only repeat the one before."""
        program, context = self._program, self._context
        unknown = unknown_denominators(program)
        node_values = self._node_values() if self._done else known_values(program)
        start: Solution | Snapshot | None = Snapshot(points=self._answers[-1][None]) if self._done else None
        further_starts = True  # the frozen programs are much alike, so starts that one did not need are not tried again
        while self._done < self._count:
            frozen = freeze(program, unknown, node_values)
            if context.peers.any(len(frozen.graph)):
                search = ComponentSearch(frozen, context.inner(start))
                found = search.run(lambda share, note: None, ROUND_EFFORT, further_starts=further_starts)
                further_starts = search.starts_helped
            else:
                found = solve_rows(frozen.rows, frozen.atoms, frozen.penalties, context.inner(start, duals=True))
            self._answers = [found.values] if context.settings.rounds else [*self._answers, found.values]
            self.iterations += found.iterations
            yield frozen, found
            if not context.in_time():
                self._on_snapshot = None  # a round that was cut short must be run again, so nothing after it counts
                return
            start = None if found.status == "infeasible" and not len(frozen.graph) else found
            before = node_values
            node_values = self._node_values()
            moved = context.peers.any((before != node_values)[unknown].any())
            self._done = self._done + 1 if moved else self._count
            self._offer(partial(Snapshot, points=np.array(self._answers)))

    def context_after(self) -> SolveContext:
        """For the search that starts from the rounds' answers."""
        start = Snapshot(points=np.array(self._answers))
        return replace(self._context, start=start, on_snapshot=self._on_snapshot and self._offer)

    def solve(self, update: progress.Update) -> Solution:
        """The last round's answer, under the true objective. Its duals are those of the frozen program."""
        program, context = self._program, self._context
        history: list[tuple[int, float, float, float]] = []
        last = None
        for last in self:
            objective, violation = context.peers.overall(*score(program, last[1].values))
            history.append((self._done + 1, objective, 0.0, violation))
            update((self._done + 1) / self._count, f"round {self._done + 1}")
        frozen, found = last or (program, None)  # a checkpoint may have done them all
        if found and found.status == "infeasible":  # which may be the fault of the frozen values alone
            unfrozen = ComponentSearch(program, context.inner(found)).run(update)
            if unfrozen.status == "infeasible":
                return unfrozen
        elif found and context.duals and found.duals is None:
            found = with_duals(frozen, context.settings, found)
        objective, violation = context.peers.overall(*score(program, self._answers[-1]))
        answer = Solution(
            status="limit" if found and found.status in ("limit", "infeasible") else "local",
            reason=found.reason if found else None,
            method="rounds",
            values=self._answers[-1],
            objective=objective,
            bound=None,
            violation=violation,
            duals=found.duals if found and context.duals else None,
            iterations=self.iterations,
            history=tuple(history),
        )
        return certify(answer, program.penalties, context.settings, peers=context.peers)

    def so_far(self) -> Solution | None:
        """The best of the rounds' answers, the least violation first, when there is no time for more."""
        if not self._answers:
            return None
        scored = [(*score(self._program, values), values) for values in self._answers]
        tolerance = self._context.settings.tolerance
        objective, violation, values = min(scored, key=lambda each: (max(each[1], tolerance), each[0]))
        return Solution(
            status="limit",
            reason="time",
            method="rounds",
            values=values,
            objective=objective,
            bound=None,
            violation=violation,
            iterations=self.iterations,
        )

    def _node_values(self) -> Floats:
        return evaluate(self._program, self._answers[-1])[self._program.atoms :]

    def _offer(self, take: Callable[[], Snapshot]) -> None:
        done, earlier = self._done, self.iterations

        def counted() -> Snapshot:
            snapshot = take()
            return replace(snapshot, rounds=done, iterations=earlier + snapshot.iterations)

        if self._on_snapshot:
            self._on_snapshot(counted)
