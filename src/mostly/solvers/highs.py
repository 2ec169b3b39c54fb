"""The one way to HiGHS. Every call's status is checked here.

HiGHS's tolerances are absolute: it takes a cost below 1e-7 for 0, drops tiny coefficients and rejects huge ones. So
rows and costs are scaled into the range in which it is reliable, and its bound is lowered by what it may still miss.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mostly.errors import OutOfTime
from mostly.program.arrays import Floats, sum_by
from mostly.program.linear import LinearModel
from mostly.program.sparse import SparseRows
from mostly.runtime.stopping import on_cancel, stoppable

_FEASIBILITY = 1e-9  # well below the margin of a strict inequality, or HiGHS could take either side of a jump
_ROW_SIZES = (1e-2, 1e4)  # a row whose largest coefficient lies outside is scaled
_SMALLEST_COEFFICIENT = 1e-12  # HiGHS keeps none that is smaller, whatever its options
_LARGEST_OFFSET = 1e15  # beyond any level that a scaled row can reach, and below HiGHS's infinity
_LARGEST_COST = 1e7  # in HiGHS's units
_ROUNDING = 1e-15
_COSTLY_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")  # dearer than a small model's proof
_CUT_SHORT = ("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt")
_INFEASIBLE = ("kInfeasible", "kUnboundedOrInfeasible")  # no model is unbounded, since no column is


@dataclass(frozen=True)
class Outcome:
    values: Floats | None
    """Of the columns; None when no feasible point was found."""
    bound: float
    """Infinite when the model is infeasible."""
    finished: bool
    nodes: int
    duals: Floats | None = None
    """Of the constraints, for a linear program that was solved to the end. They are at least 0."""


def minimise(
    model: LinearModel,
    objective: SparseRows,
    *,
    expected: float,
    gap: float,
    seconds: float = np.inf,
    node_limit: int | None = None,
) -> Outcome:
    """Minimise the sum of the rows. The bound always holds, and is within the relative `gap` if `expected` is apt.

    `expected` is a guess at the minimum that is not 0, such as the cost of a known point. It sets the unit of cost.
    """
    import highspy

    cost = sum_by(objective.index, objective.coefficient, len(model.lower))
    offset = float(objective.offset.sum())
    cheapest = np.where(cost < 0, model.upper, model.lower)
    least = offset + float(cost @ cheapest)
    rows, row_scale = _scaled_rows(model)
    # Each column and each slack may have a reduced cost that is wrong by the tolerance, over its whole range.
    tolerance = 1e-7 if gap >= 1e-6 else 1e-9
    error = tolerance * (float((model.upper - model.lower).sum()) + len(rows) + 1)
    unit = _unit_of_cost(cost, abs(expected) / np.clip(16 * error / gap, 1.0, 1e6), expected - least)
    # A cost is cut down towards its column's cheapest end. No point gets dearer, so the bound still holds.
    cap = max(_LARGEST_COST * unit, 1e3 * (expected - least))
    capped = cost.clip(-cap, cap)
    highs = _loaded(model, rows, capped / unit, (offset + float((cost - capped) @ cheapest)) / unit)
    options = {
        "threads": 1,
        # Presolve has cut off the optimum of models whose constraints differ by no more than the margin.
        "presolve": "off" if model.has_jumps else "on",
        "mip_rel_gap": gap,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": _FEASIBILITY,
        "primal_feasibility_tolerance": _FEASIBILITY,
        "dual_feasibility_tolerance": tolerance,
        "time_limit": float(max(seconds, 0.0)),
        "mip_max_nodes": highspy.kHighsIInf if node_limit is None else node_limit,
    }
    for name, value in options.items():
        require(highs.setOptionValue(name, value), f"set {name}")
    for name in _COSTLY_HEURISTICS:  # an older HiGHS refuses these switches, and is only slower for it
        highs.setOptionValue(f"mip_heuristic_run_{name}", False)
    found = _run(highs, bool(model.integer.any()))
    rounding = _ROUNDING * (abs(offset) + float(np.abs(cost) @ np.abs(cheapest)) + float(np.abs(capped).sum()))
    bound = max((found.bound - error) * unit - rounding, least)
    return replace(found, bound=bound, duals=None if found.duals is None else found.duals * row_scale * unit)


def load(model: LinearModel, objective: SparseRows) -> Any:
    """The model in a `highspy.Highs`, with its costs as they are."""
    cost = sum_by(objective.index, objective.coefficient, len(model.lower))
    return _loaded(model, _scaled_rows(model)[0], cost, float(objective.offset.sum()))


def require(status: Any, action: str) -> None:
    if status.name == "kError":
        raise RuntimeError(f"HiGHS could not {action}")


def _unit_of_cost(cost: Floats, wanted: float, spread: float) -> float:
    """The least cost times a power of two, so that HiGHS can still tell when all costs are whole multiples of it."""
    lightest = float(np.abs(cost[cost != 0]).min()) if cost.any() else wanted
    return lightest * 2.0 ** float(np.floor(np.log2(max(wanted, spread / _LARGEST_COST) / lightest) + 1e-9))


def _scaled_rows(model: LinearModel) -> tuple[SparseRows, Floats]:
    """The constraints, and the factor of each. A negligible entry is fixed at the end that loosens its row."""
    rows = model.constraints()
    size = rows.largest()  # before merging, so that what is left of a cancellation is not magnified
    scale = np.divide(size.clip(*_ROW_SIZES), size, out=np.ones(len(size)), where=size > 0)
    rows = (rows * scale).merged()
    negligible = np.abs(rows.coefficient) <= _SMALLEST_COEFFICIENT
    offset = model.span(rows.keep(negligible))[0].clip(-_LARGEST_OFFSET, _LARGEST_OFFSET)
    return replace(rows.keep(~negligible), offset=offset), scale


def _loaded(model: LinearModel, rows: SparseRows, cost: Floats, offset: float) -> Any:
    import highspy

    highs = highspy.Highs()
    count = len(cost)
    every = np.arange(count, dtype=np.int32)
    start = rows.start[:-1].astype(np.int32)
    limits = np.full(len(rows), -np.inf), -rows.offset
    require(highs.setOptionValue("output_flag", False), "be silenced")
    require(highs.setOptionValue("small_matrix_value", _SMALLEST_COEFFICIENT), "keep small coefficients")
    require(highs.addVars(count, model.lower, model.upper), "add the columns")
    require(highs.changeColsCost(count, every, cost), "take the costs")
    require(highs.changeObjectiveOffset(offset), "take the constant cost")
    require(highs.changeColsIntegrality(count, every, model.integer.astype(np.uint8)), "mark the integer columns")
    require(highs.addRows(len(rows), *limits, len(rows.index), start, rows.index, rows.coefficient), "add the rows")
    return highs


@stoppable("solving")
def _solve(highs: Any) -> Any:
    highs.HandleUserInterrupt = True
    with on_cancel(highs.cancelSolve):
        return highs.run()


def _run(highs: Any, mixed: bool) -> Outcome:
    """In HiGHS's units."""
    import highspy

    try:
        status = "kSolveError" if _solve(highs).name == "kError" else highs.getModelStatus().name
    except OutOfTime:  # in some of its phases HiGHS does not look at the clock
        return Outcome(None, -np.inf, False, 1)
    info = highs.getInfo()
    solution = highs.getSolution()
    nodes = max(int(info.mip_node_count), 1)
    if status in _INFEASIBLE:
        return Outcome(None, np.inf, True, nodes)
    values = np.array(solution.col_value) if info.primal_solution_status == highspy.kSolutionStatusFeasible else None
    if status == "kOptimal" and not mixed:
        return Outcome(values, info.objective_function_value, True, nodes, np.maximum(-np.array(solution.row_dual), 0))
    if mixed and status in ("kOptimal", *_CUT_SHORT) and np.isfinite(info.mip_dual_bound):
        return Outcome(values, info.mip_dual_bound, status == "kOptimal", nodes)
    return Outcome(values, -np.inf, False, nodes)  # a simplex run that was cut short, or a failure, proves nothing
