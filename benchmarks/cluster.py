"""`voters` on local workers against one process: time, the largest process's memory, and the bytes exchanged.

python benchmarks/cluster.py [--size PEOPLE] [--model FILE] [--boundaries MODEL ...]
"""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import workloads
from processes import MOSTLY, print_header, print_row, run

import mostly
from mostly.cluster.connection import connect
from mostly.cluster.inference import SharedProblem
from mostly.cluster.partition import partition
from mostly.cluster.shares import share_of
from mostly.grounding.grounder import ground, rules_of
from mostly.settings import Settings


def compare(model: Path, out: Path) -> None:
    """A command waits for its workers, so its peak memory is that of its largest process."""
    print_header("Run", "Time", "Of one process", "Largest process", "Of one process", "Status", "Objective")
    runs = []
    for option in (("--threads", "2"), ("--cluster", "local:2"), ("--cluster", "local:4")):
        runs.append(timed := run([MOSTLY, "infer", model, *option, "--out", out, "--json"]))
        time = f"{timed.seconds:.1f} s", f"{timed.seconds / runs[0].seconds:.2f}x"
        memory = f"{timed.megabytes:,.0f} MB", f"{timed.megabytes / runs[0].megabytes:.0%}"
        answer = json.loads(timed.output)
        print_row(f"`{' '.join(option)}`", *time, *memory, answer["status"], f"{answer['objective']:.7g}")


def traffic(path: Path) -> None:
    print_header(
        "Workers", "Ground rules", "Largest share", "Ghosts", "Iterations", "Bytes an iteration", "For a ghost"
    )
    model = mostly.load(path)
    for count in (2, 4):
        read = model._bound.reader()
        with connect(f"local:{count}") as client, SharedProblem(client, read, Settings()) as problem:
            iterations = problem.solve(Settings()).iterations
        rows, ghosts = [share.rows.sum() for share in problem.shares], sum(share.ghosts for share in problem.shares)
        sent = problem.sent / iterations
        sizes = f"{sum(rows):,}", f"{max(rows) / sum(rows):.0%}", f"{ghosts:,}"
        print_row(count, *sizes, iterations, f"{sent:,.0f}", f"{sent / max(ghosts, 1):.1f}")


def boundaries(paths: list[Path], count: int = 4) -> None:
    print_header("Model", "Targets", f"Ghosts of {count} shares, hashed", "By label propagation", "Largest share")
    for path in paths:
        model = mostly.load(path)
        instance = model._bound.read(2)
        rules = rules_of(instance.schema, instance.evidence)
        chosen, ghosts = partition(instance.evidence, rules, count), []
        hashed = replace(chosen, share=np.random.default_rng(0).integers(0, count, len(chosen.share), np.int32))
        for parts in (hashed, chosen):
            shares = [
                share_of(ground(instance, 2, within=parts.within(rules, n)), parts, n, count) for n in range(count)
            ]
            ghosts.append(f"{sum(share.ghost_start[-1] for share in shares):,}")
        rows, targets = [len(share.program.rows) for share in shares], sum(len(share.own) for share in shares)
        print_row(f"`{path.parent.name}`", f"{targets:,}", *ghosts, f"{max(rows) / sum(rows):.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=1_400_000, help="people")
    parser.add_argument("--model", type=Path, help="a workload that is made already, in place of --size")
    parser.add_argument("--boundaries", type=Path, nargs="+", help="only compare partitions, on these workloads")
    options = parser.parse_args()
    if options.boundaries:
        boundaries(options.boundaries)
    else:
        with tempfile.TemporaryDirectory() as temporary:
            scratch = Path(temporary)
            warm_up = workloads.make("voters", scratch / "small", scratch, size=30_000)
            run([MOSTLY, "infer", warm_up, "--cluster", "local:2"])  # compiles the kernels
            voters = options.model or workloads.make("voters", scratch / "voters", scratch, size=options.size)
            compare(voters, scratch / "out")
            print()
            traffic(voters)
