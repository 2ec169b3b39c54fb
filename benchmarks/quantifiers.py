"""The two PSL^Q models beside their plain rules, the gaps on random non-convex models, and the cost of starting up.

python benchmarks/quantifiers.py [--data DIR] [--parts models gaps start]
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import networks
import numpy as np
from paper_parts import tasks
from processes import MOSTLY, median_run, print_header, print_row, run
from random_models import random_model

from mostly import examples

RANDOM_MODELS = 24
REPEATS = 3


def hide_an_eighth(signs: tasks.Tables, folder: Path) -> Path:
    rows = signs["Trusts"].to_numpy().astype(int)
    folder.mkdir()
    np.savetxt(folder / "Knows.tsv", rows[:, :2], "%d", "\t")
    np.savetxt(folder / "Trusts.tsv", rows[np.random.default_rng(0).permutation(len(rows)) % 8 > 0], "%d", "\t")
    return folder


def without_quantifiers(model: Path, scratch: Path) -> Path:
    lines = model.read_text(encoding="utf-8").splitlines()
    plain = scratch / model.name
    plain.write_text("\n".join(line for line in lines if "(X, " not in line and not line.startswith("quantifier")))
    return plain


def models(data: Path | None, scratch: Path) -> None:
    print_header("Model", "Plain rules", "With quantifiers", "Ratio", "Objective", "Bound", "Gap")
    (scratch / "netlog").mkdir()
    networks.profiling(scratch / "netlog", users=174_000, links=554_000, seed=0)
    jobs = [("`profiling`, 174,000 users and 554,000 links", "profiling", scratch / "netlog")]
    if data:
        jobs.append(("`trust` on Epinions", "trust", hide_an_eighth(tasks.epinions(data), scratch / "epinions")))
        jobs.append(("`trust` on Bitcoin OTC", "trust", hide_an_eighth(tasks.bitcoin(data), scratch / "bitcoin")))
    for title, name, folder in jobs:
        whole = examples.find(name).model
        commands = [
            [MOSTLY, "infer", model, "--data", folder, "--out", scratch / "out", "--json"]
            for model in (without_quantifiers(whole, scratch), whole)
        ]
        turns = [[run(command) for command in commands] for _ in range(REPEATS)]
        plain, quantified = (statistics.median(each.seconds for each in runs) for runs in zip(*turns, strict=True))
        answer = json.loads(turns[-1][1].output)
        figures = (
            f"{answer['objective']:.6g}",
            f"{answer['bound']:.6g}",
            f"{1 - answer['bound'] / answer['objective']:.1%}",
        )
        print_row(title, f"{plain:.2f} s", f"{quantified:.2f} s", f"{quantified / plain:.1f}", *figures)


def gaps(data: Path | None, scratch: Path) -> None:
    print_header("Seed", "Status", "Objective", "Bound", "Gap", "Time")
    shares = []
    for seed in range(RANDOM_MODELS):
        model, tables = random_model(seed)
        started = time.perf_counter()
        result = model.infer(tables)
        seconds = time.perf_counter() - started
        shares.append(1 - result.bound / result.objective)
        figures = f"{result.objective:.6g}", f"{result.bound:.6g}", f"{shares[-1]:.1%}"
        print_row(seed, result.status, *figures, f"{seconds:.1f} s")
    print_row("Median", "", "", "", f"{statistics.median(shares):.1%}", "")


def start(data: Path | None, scratch: Path) -> None:
    print_header("Run", "Time", "Memory")
    empty_caches = {"NUMBA_CACHE_DIR": str(scratch / "numba"), "XDG_CACHE_HOME": str(scratch / "cache")}
    first = run([MOSTLY, "example", "trust"], env=empty_caches)
    print_row("`mostly example trust`, compiling the kernels", f"{first.seconds:.1f} s", f"{first.megabytes:.0f} MB")
    for title, command in [
        ("mostly --help", [MOSTLY, "--help"]),
        ("import mostly", [sys.executable, "-c", "import mostly"]),
    ]:
        timed = median_run(command, 9)
        print_row(f"`{title}`", f"{timed.seconds:.2f} s", f"{timed.megabytes:.0f} MB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (models, gaps, start)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        for name in options.parts:
            parts[name](options.data, Path(temporary))
