"""How long after `--time-limit`, and after Ctrl-C, the command ends in each phase. Fill the cache first."""

import argparse
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from processes import MOSTLY, print_header, print_row

Writer = Callable[[Path, np.random.Generator], str]
"""Writes tables into a folder, and gives the model's text."""

VOTES = "target Votes(A)\n0.21: Knows(A, B) & Votes(A) -> Votes(B)\n1: Votes(A) = Leans(A)"


def write(path: Path, *columns: np.ndarray) -> None:
    table = pa.table({f"c{n}": column for n, column in enumerate(columns)})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(include_header=False))


def network(people: int, text: str = VOTES, *, labelled: bool = False, crisp: bool = False) -> Writer:
    def writer(folder: Path, random: np.random.Generator) -> str:
        write(folder / "Knows.csv", *random.integers(people, size=(2, 5 * people)))
        leans = random.random(people)
        write(folder / "Leans.csv", np.arange(people), leans.round() if crisp else leans)
        if labelled:
            write(folder / "Votes.csv", np.arange(people // 2), (random.random(people) < leans)[: people // 2] * 1.0)
        return text

    return writer


def cycles(folder: Path, random: np.random.Generator) -> str:
    """Paths are many, and none closes."""
    first, second = np.sort(random.integers(3000, size=(2, 150_000)), axis=0)
    write(folder / "Edge.csv", first, second + 1)
    return "target On(A)\n1: Edge(A, B) & Edge(B, C) & Edge(C, D) & Edge(D, E) & Edge(E, A) -> On(A)"


def clauses(folder: Path, random: np.random.Generator) -> str:
    """Random maximum satisfiability."""
    for name in ("P", "N"):
        write(folder / f"{name}.csv", *random.integers(400, size=(3, 2500)))
    return "logic boolean\ntarget X(A)\n1: P(A, B, C) -> X(A) | X(B) | X(C)\n1: N(A, B, C) -> !X(A) | !X(B) | !X(C)"


def many_rules(folder: Path, random: np.random.Generator) -> str:
    return "target A(1)\n" + "".join(f"1: A({n}) & A({n + 1}) -> A({n + 2}) ^2\n" for n in range(400_000))


SMOKERS = "logic boolean\ntarget Votes(A)\n0.5: Knows(A, B) & Votes(A) -> Votes(B)\n1: Leans(A) <-> Votes(A)"
SQUARED = "target Votes(A)\n1: Knows(A, B) & Votes(A) -> Votes(B) ^2\n1: Votes(A) = Leans(A) ^2"
MOST = f"quantifier Many = ramp(0.3, 0.7)\n{SQUARED}\n1: Many(X, Knows(A, X) & Votes(X), Leans(X)) -> Votes(A) ^2"
FUZZY = "logic fuzzy\ntarget Votes(A)\n-1: Knows(A, B) & Votes(A) -> Votes(B)\n1: Leans(A) -> Votes(A)"
PHASES: dict[str, tuple[Writer, str]] = {
    "parsing": (many_rules, "infer"),
    "reading": (network(6_000_000), "infer"),
    "grounding": (cycles, "infer"),
    "compiling": (network(100), "infer"),
    "convex": (network(200_000), "infer --tolerance 1e-10"),
    "quantifiers": (network(30_000, MOST), "infer"),
    "fuzzy": (network(200_000, FUZZY), "infer"),
    "highs": (clauses, "infer --method exact"),
    "local-search": (network(600_000, SMOKERS.replace("-> Votes(B)", "-> !Votes(B)"), crisp=True), "infer"),
    "gibbs": (network(30_000, SMOKERS, crisp=True), "marginals --tolerance 1e-4"),
    "slice": (network(30_000), "marginals --tolerance 1e-4"),
    "learning": (network(600_000, SQUARED, labelled=True), "learn"),
    "boolean-learning": (network(30_000, SMOKERS, labelled=True, crisp=True), "learn"),
    "evaluating": (network(30_000, SQUARED, labelled=True), "evaluate --folds 4 --learn=auto"),
}


def stopped(command: list[str], seconds: float, *, interrupt: bool, cache: str | None) -> tuple[str, str]:
    """The seconds past the mark, which include starting Python for the time limit, and how it ended."""
    environment = os.environ | ({"MOSTLY_CACHE": cache} if cache else {})
    limit = [] if interrupt else ["--time-limit", str(seconds)]
    mark = time.perf_counter() + seconds
    with subprocess.Popen([*command, *limit], stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment) as run:
        if interrupt:
            time.sleep(seconds)
            run.send_signal(signal.SIGINT)
        out, err = (stream.decode().splitlines() for stream in run.communicate())
    late = time.perf_counter() - mark
    telling = [line for line in [*out, *err] if line.startswith(("status", "error", "Traceback", "Interrupted"))]
    telling += [line for line in err if "early" in line]
    return f"{late:.1f}", f"{run.returncode}: {' '.join(telling[0].split())[:70] if telling else ''}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PHASES, action="append", help="run this phase; may be repeated")
    parser.add_argument("--seconds", type=float, default=3, help="when to stop")
    options = parser.parse_args()
    print_header("Phase", "Seconds past the limit", "Exit code", "Seconds past Ctrl-C", "Exit code")
    for name in options.only or PHASES:
        writer, words = PHASES[name]
        with tempfile.TemporaryDirectory() as folder:
            (data := Path(folder, "data")).mkdir()
            (model := Path(folder, "m.mostly")).write_text(writer(data, np.random.default_rng(0)))
            command = [MOSTLY, *words.split(), str(model), *(["--data", str(data)] if any(data.iterdir()) else [])]
            cache = f"{folder}/cache" if name == "compiling" else None
            limited = ("", "not charged") if cache else stopped(command, options.seconds, interrupt=False, cache=None)
            print_row(name, *limited, *stopped(command, options.seconds, interrupt=True, cache=cache))


if __name__ == "__main__":
    main()
