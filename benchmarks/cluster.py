"""`voters` on local workers against one process: time, memory, the rows held and the bytes exchanged.

python benchmarks/cluster.py [--size PEOPLE] [--model FILE] [--cap MEGABYTES] [--shares MODEL ...]
"""

import argparse
import json
import tempfile
from pathlib import Path

import workloads
from processes import MOSTLY, print_header, print_row, run

import mostly
from mostly.cluster.connection import connect
from mostly.cluster.inference import SharedProblem
from mostly.settings import Settings

WORKERS = 4


def compare(model: Path, out: Path, cap: int) -> None:
    """A command waits for its workers, so its peak memory is that of its largest process."""
    print_header("Run", "Address space of a process", "Time", "Largest process", "Status", "Objective", "By phase")
    for option, limit in ((("--threads", "2"), 0), (("--threads", "2"), cap), (("--cluster", f"local:{WORKERS}"), cap)):
        title = f"`{' '.join(option)}`", f"{limit:,} MB" if limit else "no limit"
        try:
            timed = run([MOSTLY, "infer", model, *option, "--out", out, "--json"], megabytes=limit)
        except RuntimeError as error:
            print_row(*title, "", "", " ".join(str(error).splitlines()[1:2]), "", "")
            continue
        answer = json.loads(timed.output)
        phases = ", ".join(f"{phase} {spent:.1f}" for phase, spent in answer["seconds"].items())
        figures = f"{timed.seconds:.1f} s", f"{timed.megabytes:,.0f} MB", answer["status"], f"{answer['objective']:.7g}"
        print_row(*title, *figures, phases)


def shares(paths: list[Path]) -> None:
    print_header(
        "Model",
        "Targets",
        "Most evidence on a worker",
        "Largest share of the ground rules",
        "Ghosts",
        "Iterations",
        "Bytes an iteration",
    )
    with connect(f"local:{WORKERS}") as client:
        for path in paths:
            with SharedProblem(client, mostly.load(path)._bound.reader(), Settings()) as problem:
                iterations = problem.solve(Settings()).iterations
            rows = [share.rows.sum() for share in problem.shares]
            print_row(
                f"`{path.parent.name}`",
                f"{sum(len(share.own) for share in problem.shares):,}",
                f"{max(share.most_held for share in problem.shares):.1%}",
                f"{max(rows) / sum(rows):.0%}",
                f"{sum(share.ghosts for share in problem.shares):,}",
                iterations,
                f"{problem.sent / max(iterations, 1):,.0f}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=1_400_000, help="people")
    parser.add_argument("--model", type=Path, help="a workload that is made already, in place of --size")
    parser.add_argument("--cap", type=int, default=1600, help="megabytes of address space for each process")
    parser.add_argument("--shares", type=Path, nargs="+", help="only describe the shares of these workloads")
    options = parser.parse_args()
    if options.shares:
        shares(options.shares)
    else:
        with tempfile.TemporaryDirectory() as temporary:
            scratch = Path(temporary)
            warm_up = workloads.make("voters", scratch / "small", scratch, size=30_000)
            run([MOSTLY, "infer", warm_up, "--cluster", "local:2"])  # compiles the kernels
            voters = options.model or workloads.make("voters", scratch / "voters", scratch, size=options.size)
            compare(voters, scratch / "out", options.cap)
            print()
            shares([voters])
