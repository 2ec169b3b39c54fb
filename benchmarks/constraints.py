"""Boolean marginals under permutation and transitivity constraints beside the exact ones, and two of Tuffy's samples.

python benchmarks/constraints.py [--tuffy SAMPLES]

SAMPLES is the folder `samples` of HazyResearch/tuffy.
"""

import argparse
import itertools
import json
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from processes import MOSTLY, print_header, print_row, run

import mostly

Pairs = list[tuple[int, int]]


def permutation(size: int) -> tuple[str, Pairs, NDArray[np.bool_]]:
    """The hard rules, the atoms that get a weight, and their values in every feasible world."""
    pairs = list(itertools.product(range(size), repeat=2))
    orders = np.array(list(itertools.permutations(range(size))))
    return "P(A, +B) = 1 .\nP(+A, B) = 1 .", pairs, np.column_stack([orders[:, a] == b for a, b in pairs])


def clustering(size: int) -> tuple[str, Pairs, NDArray[np.bool_]]:
    pairs = list(itertools.combinations(range(size), 2))
    partitions: list[list[int]] = [[]]
    for _ in range(size):
        partitions = [[*each, label] for each in partitions for label in range(max(each, default=-1) + 2)]
    labels = np.array(partitions)
    rules = "P(A, A) .\nP(A, B) -> P(B, A) .\nP(A, B) & P(B, C) -> P(A, C) ."
    return rules, pairs, np.column_stack([labels[:, a] == labels[:, b] for a, b in pairs])


def against_enumeration(title: str, rules: str, pairs: Pairs, worlds: NDArray[np.bool_]) -> None:
    weights = np.random.default_rng(0).normal(size=len(pairs)).round(2)
    items = ", ".join(f'"{item}"' for item in np.unique(pairs))
    lines = ["logic boolean", f"type Item = {{{items}}}", "predicate P(Item, Item)", "target P(A, B)", rules]
    lines += [f'{weight}: P("{a}", "{b}")' for weight, (a, b) in zip(weights, pairs, strict=True)]
    started = time.perf_counter()
    result = mostly.Model("\n".join(lines)).marginals()
    seconds = time.perf_counter() - started
    found = {(int(a), int(b)): (value, error) for a, b, value, error in result["P"].itertuples(index=False)}
    values, errors = np.array([found[pair] for pair in pairs]).T
    misses = np.abs(values - np.average(worlds, axis=0, weights=np.exp(worlds @ weights)))
    answer = f"`{result.status}`: at most {misses.max():.3f}, or {(misses / errors).max():.1f} errors, from the exact"
    print_row(title, f"{seconds:.1f} s", answer)


def tuffy(samples: Path, out: Path) -> None:
    for verb, name, target in (("infer", "cse", "advisedBy"), ("marginals", "class", "category")):
        model, evidence = (samples / name / file for file in ("prog.mln", "evidence.db"))
        timed = run([MOSTLY, verb, model, "--data", evidence, "--target", target, "--out", out, "--json"])
        answer = json.loads(timed.output)
        figures = ", ".join(f"{key} {answer[key]:.1f}" for key in ("objective", "bound") if answer.get(key) is not None)
        print_row(f"`{verb}` on `{name}`", f"{timed.seconds:.1f} s", f"`{answer['status']}` {figures}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tuffy", type=Path)
    options = parser.parse_args()
    print_header("Run", "Time", "Answer")
    against_enumeration("A permutation of 8", *permutation(8))
    against_enumeration("A clustering of 9", *clustering(9))
    if options.tuffy:
        with tempfile.TemporaryDirectory() as temporary:
            tuffy(options.tuffy, Path(temporary))
