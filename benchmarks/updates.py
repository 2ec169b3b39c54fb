"""Changing 10 facts of `voters` and solving again, against starting afresh, in one warm process.

python benchmarks/updates.py
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import workloads
from processes import print_header, print_row

import mostly

FACTS, TRIALS = 10, 21


def main(folder: Path) -> None:
    model = mostly.load(workloads.make("voters", folder, Path()))
    leans, rng = np.loadtxt(folder / "leans_observations.tsv"), np.random.default_rng(0)
    problem, fresh_times, update_times = model.ground(), [], []
    problem.infer()
    for trial in range(TRIALS + 1):
        rows = rng.choice(len(leans), FACTS, replace=False)
        leans[rows, 2] = rng.random(FACTS)
        started = time.perf_counter()
        problem.update(facts={"Leans": leans[rows]})
        updated = problem.infer()
        update_times.append(time.perf_counter() - started)
        if trial % 7 == 0:
            started = time.perf_counter()
            fresh = model.infer({"Leans": leans})
            fresh_times.append(time.perf_counter() - started)
            if updated.status != "optimal" or abs(updated.objective - fresh.objective) > 1e-4 * fresh.objective:
                raise SystemExit(f"the answers differ: {updated} and {fresh}")
    afresh, updates = statistics.median(fresh_times), update_times[1:]  # the first may compile kernels
    print_header("Run", "Time", "Speed-up")
    print_row("Afresh", f"{afresh:.3f} s", "")
    for title, summary in [("median", statistics.median), ("mean", statistics.mean), ("slowest", max)]:
        print_row(f"Update and solve, {title}", f"{summary(updates):.3f} s", f"{afresh / summary(updates):.1f}x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
