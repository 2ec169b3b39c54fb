"""Restarted Halpern iteration of a diagonally scaled primal-dual step, stopped on the duality gap."""

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats, owners_from, sum_by
from mostly.program.hinges import Hinges, Penalties
from mostly.settings import Settings
from mostly.solvers.kernels import kernel
from mostly.solvers.solution import Solution, Status

MOST_ITERATIONS = 200_000
SMALL = 20_000  # entries; up to here extra accuracy is nearly free


@kernel
def _iterate(start, index, coefficient, offset, low, high, curve, sigma, tau, x, y, x0, y0, x1, y1, age, count):  # type: ignore[no-untyped-def]
    pull, ahead, moved = np.zeros(len(x)), np.zeros(len(x)), 0.0
    for i in range(len(y)):
        for k in range(start[i], start[i + 1]):
            pull[index[k]] += coefficient[k] * y[i]
    for step in range(count):
        keep, moved = (age + step + 1) / (age + step + 2), 0.0
        for j in range(len(x)):
            x1[j] = min(1.0, max(0.0, x[j] - tau[j] * pull[j]))
            moved += (x1[j] - x[j]) ** 2 / tau[j]
            ahead[j], pull[j] = 2 * x1[j] - x[j], 0.0
            x[j] = keep * ahead[j] + (1 - keep) * x0[j]
        for i in range(len(y)):
            level = offset[i]
            for k in range(start[i], start[i + 1]):
                level += coefficient[k] * ahead[index[k]]
            y1[i] = min(high[i], max(low[i], (y[i] + sigma[i] * level) / (1 + sigma[i] * curve[i])))
            moved += (y1[i] - y[i]) ** 2 / sigma[i]
            y[i] = keep * (2 * y1[i] - y[i]) + (1 - keep) * y0[i]
            for k in range(start[i], start[i + 1]):
                pull[index[k]] += coefficient[k] * y[i]
    return np.sqrt(moved)


class ConvexSolver:
    """Prepares once, then solves for many weight vectors, each time starting from its last answer."""

    def __init__(self, rows: Hinges, size: int, penalties: Penalties) -> None:
        self._rows, self._size, self._penalties = rows, size, penalties
        self._owner = owners_from(rows.start)
        self._x, self._y = np.zeros(size), np.zeros(len(rows))

    def _pull(self, y: Floats) -> Floats:
        return sum_by(self._rows.index, self._rows.coefficient * y[self._owner], self._size)

    def solve(
        self,
        settings: Settings,
        *,
        weight: Floats | None = None,
        start: Solution | Floats | None = None,
        forces: bool = False,
    ) -> Solution:
        rows, size, owner, given = self._rows, self._size, self._owner, self._penalties
        penalties = given if weight is None else Penalties(weight, given.squared, given.two_sided)
        w = penalties.weight[rows.rule]
        hard, squared = np.isinf(w), penalties.squared[rows.rule] & (w > 0)
        high = np.where(squared, np.inf, w)
        low = np.where(penalties.two_sided[rows.rule], -high, 0.0)
        curve = np.where(squared, 0.5 / np.where(squared, w, 1.0), 0.0)
        magnitude = np.abs(rows.coefficient)
        norm = sum_by(owner, magnitude, len(rows))
        norm[norm == 0] = 1
        soft = np.where(hard, 0.0, w)
        around = sum_by(rows.index, magnitude * soft[owner], size)
        pace = np.where(hard, sum_by(owner, magnitude * around[rows.index], len(rows)) / norm**2, soft)
        typical = pace[pace > 0].mean() if pace.any() else 1.0
        pace[pace == 0] = typical * np.where(hard, 1, 1e-9)[pace == 0]
        load = sum_by(rows.index, magnitude * pace[owner], size)
        sigma, tau = pace / norm, 0.99 / np.where(load > 0, load, 1.0)
        first = self._x if start is None else start.values if isinstance(start, Solution) else start
        x, y = np.clip(first, 0, 1) * (load > 0), np.clip(self._y, low, high)
        x0, y0, x1, y1 = x.copy(), y.copy(), x.copy(), y.copy()
        floor = 1e-4 * soft[soft > 0].min() if soft.any() else 1.0
        done, age, balance, reference, last = 0, 0, 1.0, np.inf, np.inf
        history = []
        status: Status = "limit"
        conflict: tuple[int, ...] = ()
        with progress.task("Solving") as update:
            while True:
                count = min(200, 10 + done // 10)
                steps = (sigma * balance, tau / balance)
                structure = (rows.start, rows.index, rows.coefficient, rows.offset, low, high, curve)
                moved = _iterate(*structure, *steps, x, y, x0, y0, x1, y1, age, count)
                done, age = done + count, age + count
                objective, violation = penalties.score(rows, x1)
                bound = float(y1 @ (rows.offset - curve * y1 / 2) + np.minimum(self._pull(y1), 0).sum())
                bound = max(bound, 0.0)
                undercut = float(np.abs(y1[hard]) @ penalties.distances(rows, x1)[hard])
                history.append((done, objective, bound, violation))
                error = max((abs(objective - bound) + undercut) / max(bound, floor), violation)
                status = "optimal" if error <= settings.tolerance else "limit"
                update(0.0, f"gap {error:.0e}")
                ray = np.where(hard, np.maximum(y1 - y0, low), 0.0)
                if ray @ rows.offset + np.minimum(self._pull(ray), 0).sum() > 1e-7 * np.abs(ray).sum():
                    status = "infeasible"
                    conflict = tuple(np.argsort(-np.abs(ray))[: np.count_nonzero(ray)].tolist())
                    break
                polishing = len(rows.index) < SMALL and done < 3000 and error > 1e-9
                if (status == "optimal" and not polishing) or done >= MOST_ITERATIONS or settings.seconds_left <= 0:
                    break
                if moved <= 0.2 * reference or last < moved <= 0.8 * reference or age >= 0.36 * done:
                    primal, dual = np.sum((x1 - x0) ** 2 / tau), np.sum((y1 - y0) ** 2 / sigma)
                    if min(primal, dual) > 1e-28:
                        balance = float(np.clip(np.sqrt(balance * np.sqrt(dual / primal)), balance / 4, balance * 4))
                    x[:], x0[:], y[:], y0[:], age, reference = x1, x1, y1, y1, 0, moved
                last = moved
        self._x, self._y = x1.copy(), y1.copy()
        return Solution(
            status=status,
            method="primal-dual",
            values=x1,
            objective=objective,
            bound=None if status == "infeasible" else bound,
            violation=violation,
            multipliers=y1 if forces else None,
            iterations=done,
            history=tuple(history),
            conflict=conflict,
        )


def solve_convex(
    rows: Hinges,
    size: int,
    penalties: Penalties,
    settings: Settings,
    *,
    start: Solution | Floats | None = None,
    forces: bool = False,
) -> Solution:
    """Minimise the penalties of `rows` over `size` values in [0, 1]."""
    return ConvexSolver(rows, size, penalties).solve(settings, start=start, forces=forces)
