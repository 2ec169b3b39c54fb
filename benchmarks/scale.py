"""`voters` on one machine at a tenth and at the whole size, and the main kernel against the memory's bandwidth.

python benchmarks/scale.py [--size PEOPLE] [--models TENTH WHOLE] [--threads N]
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import workloads
from processes import MOSTLY, median_run, print_header, print_row

import mostly
from mostly.settings import Settings
from mostly.solvers.convex import ConvexSolver
from mostly.solvers.convex.iteration import Iteration
from mostly.solvers.threads import Team

BUFFER = 1 << 29  # bytes: far more than any cache
ITERATIONS = 20


def growth(models: list[Path], threads: int, out: Path) -> None:
    print_header("Size", "Time", "Growth", "Memory", "Growth", "Status", "Seconds by phase")
    runs = []
    for title, model in zip(("a tenth", "whole"), models, strict=True):
        runs.append(
            timed := median_run([MOSTLY, "infer", model, "--threads", threads, "--out", out, "--json"], 3, enough=8)
        )
        answer = json.loads(timed.output)
        seconds = f"{timed.seconds:.1f} s", f"{timed.seconds / runs[0].seconds:.1f}x"
        memory = f"{timed.megabytes:,.0f} MB", f"{timed.megabytes / runs[0].megabytes:.1f}x"
        phases = ", ".join(f"{phase} {spent:.1f}" for phase, spent in answer["seconds"].items())
        print_row(title, *seconds, *memory, answer["status"], phases)


def best_time(work, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def bandwidth(team: Team) -> float:
    """Bytes read and written a second while the threads add one large array to another."""
    total, more = np.ones((2, team.workers, BUFFER // 8 // team.workers))

    def add(part: int, parts: int) -> None:
        total[part] += more[part]

    return 3 * total.nbytes / best_time(lambda: team.run(add, team.workers), 5)


def bytes_an_iteration(iteration: Iteration) -> int:
    """Each array once for reading and once for writing. A cache miss fetches a whole line, so more is really moved."""
    working, state = iteration.working, iteration.state
    atoms, (values, duals) = len(state.inverse_step), (state.values, state.duals)
    wide_rows = len(working.origin) - int(working.ends[1])
    read = [working.atom, working.coefficient, working.offset, working.two_sided, working.limit, state.step]
    read += [duals.anchor, duals.current, values.anchor, values.current, state.inverse_step, state.cells, state.cells]
    written = [duals.current, duals.latest, values.current, values.latest, state.cells, state.cells]
    pieces = atoms * 8 * (3 + 5)  # its first and current piece, the latter written too; two ends, two slopes, a curve
    return sum(array.nbytes for array in read + written) + wide_rows * working.start.itemsize + pieces


def kernel(model: Path, threads: int) -> None:
    program = mostly.load(model).ground(threads=threads)._ground.grounding.program
    solver = ConvexSolver(program.rows, program.atoms, program.penalties)
    done, iteration = solver.solve(Settings(threads=threads)).iterations, solver._search._iteration
    with Team(threads) as team:
        seconds = best_time(lambda: iteration._run(ITERATIONS, team), 3) / ITERATIONS
        moved, most = bytes_an_iteration(iteration), bandwidth(team)
    print_header("Atoms and ground rules", "Iterations", "Each takes", "And moves", "A second", "Bandwidth", "Share")
    rates = f"{moved / seconds / 1e9:.1f} GB", f"{most / 1e9:.1f} GB/s", f"{moved / seconds / most:.0%}"
    print_row(
        f"{program.atoms + len(program.rows):,}", done, f"{seconds * 1e3:.0f} ms", f"{moved / 1e6:.0f} MB", *rates
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=1_400_000, help="people at the whole size")
    parser.add_argument("--models", type=Path, nargs=2, help="workloads that are made already, in place of --size")
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        scratch, sizes = Path(temporary), (options.size // 10, options.size)
        models = options.models or [workloads.make("voters", scratch / str(n), scratch, size=n) for n in sizes]
        growth(models, options.threads, scratch / "out")
        print()
        kernel(models[1], options.threads)
