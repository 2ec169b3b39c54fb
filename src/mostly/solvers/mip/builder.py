"""A mixed-integer linear model, written a vector of constraints at a time, and its run through HiGHS."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, owners_from
from mostly.program.sparse import SparseRows

MARGIN = 1e-7
"""A strict inequality must hold by this much. Bounds say nothing of the points that lie closer to a jump."""
_FEASIBILITY = 1e-9  # well below MARGIN, or HiGHS could take either side of a jump
_POLL_SECONDS = 0.1
_COSTLY_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")  # dearer than a small model's proof


@dataclass(frozen=True)
class Outcome:
    values: Floats | None
    """Of the columns; None when no feasible point was found."""
    bound: float
    """Infinite when the model is infeasible."""
    finished: bool
    nodes: int


class Builder:
    def __init__(self) -> None:
        self._lower, self._upper, self._integer = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self._constraints = [SparseRows.constants(np.zeros(0))]
        self.has_jumps = False

    def columns(self, lower: Floats, upper: Floats, integer: Mask | bool = False) -> SparseRows:
        first = len(self._lower)
        self._lower, self._upper = np.append(self._lower, lower), np.append(self._upper, upper)
        self._integer = np.append(self._integer, np.broadcast_to(integer, len(lower)))
        return SparseRows.variables(np.arange(first, len(self._lower)))

    def fractions(self, count: int, *, integer: bool = False) -> SparseRows:
        """New columns in [0, 1], or in {0, 1}."""
        return self.columns(np.zeros(count), np.ones(count), integer)

    def span(self, forms: SparseRows) -> tuple[Floats, Floats]:
        return forms.span(self._lower, self._upper)

    def at_most(self, left: SparseRows, right: SparseRows | Floats | float) -> None:
        self._constraints.append(left - right)

    def at_most_if(self, switch: SparseRows, left: SparseRows, right: SparseRows | Floats | float) -> None:
        """`left <= right` wherever the binary `switch` is 1."""
        excess = left - right
        self.at_most(excess, (-switch + 1.0) * np.maximum(self.span(excess)[1], 0.0))

    def at_most_largest(self, value: SparseRows, options: SparseRows, start: Offsets) -> None:
        """Each value is at most the largest of its run of options."""
        chosen = self.fractions(len(options), integer=True)
        self.at_most(-chosen.totals(start), -1.0)
        self.at_most_if(chosen, value[owners_from(start)], options)

    def is_reached(self, level: SparseRows) -> SparseRows:
        """Binaries that are 1 where the level is at least 0, and 0 elsewhere."""
        self.has_jumps |= len(level) > 0
        reached = self.fractions(len(level), integer=True)
        self.at_most_if(reached, -level, 0.0)
        self.at_most_if(-reached + 1.0, level, -MARGIN)
        return reached

    def minimise(self, objective: SparseRows, *, gap: float, seconds: float, node_limit: int | None) -> Outcome:
        """Minimise the sum of the forms, to the relative `gap`."""
        import highspy

        highs = highspy.Highs()
        options = {
            "output_flag": False,
            "threads": 1,
            # Presolve has cut off the optimum of models whose constraints differ by no more than the margin.
            "presolve": "off" if self.has_jumps else "on",
            **{f"mip_heuristic_run_{name}": False for name in _COSTLY_HEURISTICS},
            "mip_rel_gap": gap,
            "mip_abs_gap": 0.0,
            "mip_feasibility_tolerance": _FEASIBILITY,
            "primal_feasibility_tolerance": _FEASIBILITY,
            "time_limit": max(seconds, 0.0),
            "mip_max_nodes": highspy.kHighsIInf if node_limit is None else node_limit,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        self._load(highs, objective)
        _run_interruptibly(highs)
        status, info = highs.getModelStatus(), highs.getInfo()
        nodes = max(int(info.mip_node_count), 1)
        if status == highspy.HighsModelStatus.kInfeasible:
            return Outcome(None, np.inf, True, nodes)
        finished = status == highspy.HighsModelStatus.kOptimal
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        linear_bound = info.objective_function_value if finished else -np.inf
        bound = info.mip_dual_bound if self._integer.any() else linear_bound
        return Outcome(np.array(highs.getSolution().col_value) if found else None, bound, finished, nodes)

    def _load(self, highs: Any, objective: SparseRows) -> None:
        count, rows = len(self._lower), SparseRows.stack(*self._constraints).merged()
        every = np.arange(count, dtype=np.int32)
        highs.addVars(count, self._lower, self._upper)
        highs.changeColsCost(count, every, np.bincount(objective.index, objective.coefficient, count))
        highs.changeObjectiveOffset(float(objective.offset.sum()))
        highs.changeColsIntegrality(count, every, self._integer.astype(np.uint8))
        limits = np.full(len(rows), -np.inf), -rows.offset
        start = rows.start[:-1].astype(np.int32)
        highs.addRows(len(rows), *limits, len(rows.index), start, rows.index, rows.coefficient)


def _run_interruptibly(highs: Any) -> None:
    """Python sees Ctrl-C only between its own instructions, so HiGHS runs on another thread."""
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(highs.run)
        try:
            while not wait([running], _POLL_SECONDS).done:
                pass
        except BaseException:
            highs.cancelSolve()
            raise
        running.result()
