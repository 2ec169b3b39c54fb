"""The search of `soft` programs, with local search from several starts before its convex steps."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Mask
from mostly.program.graph import Kind
from mostly.program.hinges import Hinges
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.progress import Update
from mostly.solvers.continuous.constraints import constraints_of
from mostly.solvers.fuzzy.starts import LocalSearch
from mostly.solvers.graph import Part, evaluate, freeze, polarities
from mostly.solvers.graph.structure import curved_nodes
from mostly.solvers.graph.unfolding import unfold
from mostly.solvers.incumbent import Incumbent
from mostly.solvers.soft.descent import MOST_STEPS, Descent
from mostly.solvers.soft.search import ComponentSearch

# In entries, like the other budgets.
_RELAXED_SIZE = 100_000  # a larger non-convex part gets no bound
_STEP_BUDGET = 2_500_000  # summed over the convex steps of one descent
_RESTART_BUDGET = 2_000  # for the further starts of the convex steps, which add little to those of the local search
_POLISH_BUDGET = 2_000  # summed over the starts that get convex steps of their own
_MOST_POLISHED = 3
_BRANCH_BUDGET = 600_000  # nodes of branch and bound times rows
_CURVED_BUDGET = 10_000  # the same, where branching can prove infeasibility or give a bound but seldom an optimum
_FEW_CURVED = 3


class FuzzySearch(ComponentSearch):
    """Takes weights of at least 0."""

    def _search(self, update: Update, effort: float, further_starts: bool) -> None:
        thorough = self._settings.method != "local"
        self._solve_convex_components()
        update(0.1, "relaxing")
        part = self._part(self._non_convex)
        relaxed = [self._relax(self._non_convex)] if thorough and part and _size(part.program) <= _RELAXED_SIZE else []
        update(0.2, "searching")
        if (part := self._part(self._open())) is not None:
            self._search_locally(part, update)
        if (part := self._part(self._open())) and (
            _size(part.program) <= _RESTART_BUDGET or self._best.point.excess.any()
        ):
            self._descend_from_starts(relaxed, effort * _RESTART_BUDGET / 20 if further_starts else 0.0)
        if thorough:
            update(0.8, "bounding")
            self._decompose()
            update(0.9, "branching")
            curved = np.zeros(self._components.count, bool)
            curved[self._components.of_node[curved_nodes(self._program)]] = True
            self._branch(effort * _BRANCH_BUDGET, ~curved)
            self._branch(
                effort * _CURVED_BUDGET, curved & ((self._best.point.excess > 0) | (curved.sum() <= _FEW_CURVED))
            )

    def _search_locally(self, part: Part, update: Update) -> None:
        program = part.program
        local = LocalSearch(program, self._settings)
        ends = local.from_starts(self._best.values[part.atoms])
        best = Incumbent(program, ends[0], self._settings.tolerance)
        for values in ends[1:]:
            best.offer(values)
        self._offer(part, best.values)
        update(0.6, "polishing")
        for values in (best.values, *ends[: min(_MOST_POLISHED, _POLISH_BUDGET // _size(program))]):
            if self._open().any():
                best.move_to(values)
                self._polish(local, best)
                self._offer(part, best.values)

    def _polish(self, local: LocalSearch, best: Incumbent) -> None:
        """Moves of single atoms stall on ridges and at jumps. Convex steps move along them."""
        program = best.program
        helpful = _helpful_implications(program)
        # Implications that must be repaired together are out of a descent's reach, so first all are made to hold.
        if (helpful & (evaluate(program, best.values)[program.atoms :] < 1)).any():
            best.offer(self._step_with(program, helpful, best.values))
        holds = evaluate(program, best.values)[program.atoms :] == 1
        values = self._step_with(program, holds & helpful, best.values)
        best.offer(values)
        best.offer(local.descend(values))

    def _step_with(self, program: Program, implications: Mask, values: Floats) -> Floats:
        """Convex steps during which the marked implications must hold."""
        if not (steps := min(MOST_STEPS, _STEP_BUDGET // _size(program))):
            return values
        held = _holding(program, implications)
        values, iterations = Descent(held, self._context).run(values, steps)
        self._iterations += iterations
        # The convex solver holds `x <= y` only to the tolerance, and an implication jumps well within that.
        return constraints_of(held).project(values)


def _size(program: Program) -> int:
    return 1 + len(program.rows.index) + len(program.graph.child)


def _helpful_implications(program: Program) -> Mask:
    """The Gödel implications whose truth never raises the cost."""
    helpful: Mask = (program.graph.kind == Kind.GODEL_IMPLIES) & ~polarities(program)[0][program.atoms :]
    return helpful


def _holding(program: Program, holds: Mask) -> Program:
    """With the marked implications as the constant 1, and hard rows that keep them so."""
    graph = program.graph
    inputs = graph.inputs()
    first = graph.start[:-1][holds]
    levels = SparseRows.stack(program.rows, inputs[first] - inputs[first + 1])
    rows = Hinges.of(levels, np.append(program.rows.rule, np.full(len(first), len(program.penalties))))
    held = replace(program, rows=rows, penalties=program.penalties.with_rule(np.inf))
    return unfold(freeze(held, holds, np.ones(len(graph))))[0]
