"""A small set of hard ground rules that cannot all hold."""

from collections.abc import Sequence

import numpy as np

from mostly import progress
from mostly.program.arrays import Offsets
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.graph import extract
from mostly.solvers.methods import solve_map

MOST_SOLVES = 200


def shrink_conflict(logic: str, program: Program, rows: Sequence[int], settings: Settings) -> Offsets:
    """Drop ever smaller blocks of `rows` while the rest stays infeasible.

    Unless the solves run out, no single row can be dropped from the result.
    """
    kept, solves = np.array(rows, np.int64), 0
    block = len(kept)
    settings = Settings(tolerance=settings.tolerance, threads=1, seed=settings.seed)
    with progress.showing(progress.Display()):
        while block > 1:
            block, end = (block + 1) // 2, len(kept)
            while end > 0 and solves < MOST_SOLVES:
                begin, solves = max(0, end - block), solves + 1
                rest = np.delete(kept, slice(begin, end))
                if (
                    len(rest)
                    and solve_map(logic, extract(program, rest).program, SolveContext(settings)).status == "infeasible"
                ):
                    kept = rest
                end = begin
    return np.sort(kept)
