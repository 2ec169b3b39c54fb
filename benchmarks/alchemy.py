"""Markov logic by Alchemy 2 and by mostly, in turn, as whole processes on the same files.

python benchmarks/alchemy.py --data DIR [--alchemy BIN] [PART ...]

DIR holds mln/bench. BIN is the folder of Alchemy's `infer` and `learnwts`; without it, Alchemy's figures are those
recorded on one core of an AMD EPYC.
"""

import argparse
import json
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import clause_cost
from processes import MOSTLY, Run, print_header, print_row, run

CHAINS, ALCHEMY_CHAINS = 4, 2
SWEEPS = {"fs2000": 5000, "uw": 2000}
LONG_RUN = 30_000
CAPS = {"map": 36, "gibbs": 70, "marginals": 12, "learning": 20}
"""Seconds after which Alchemy is stopped."""
RECORDED_MAP = {"fs100": "21.6, 0.3 s", "fs500": "229.6, 0.9 s", "fs2000": "954.3, 1.7 s", "uw": "17,730, 34 s"}
RECORDED_SWEEPS = {"fs2000": 97.0, "uw": 15.0}
RECORDED_MARGINALS, RECORDED_LEARNING = "0.173, 7.2 s", "over 120 s"


@dataclass(frozen=True)
class Bench:
    folder: Path
    binaries: Path | None
    out: Path

    def files(self, name: str) -> tuple[Path, Path, str]:
        model, queries = ("uw.mln", "advisedBy") if name == "uw" else ("fs.mln", "Smokes,Cancer")
        return self.folder / model, self.folder / f"{name}.db", queries

    def flags(self, name: str) -> list[object]:
        model, evidence, queries = self.files(name)
        return ["-i", model, "-e", evidence, "-q", queries, "-r", self.out]

    def ours(self, *words: object) -> Run:
        return run([MOSTLY, "alchemy", *words])

    def theirs(self, part: str, program: str, *words: object) -> Run:
        assert self.binaries
        return run([self.binaries / program, *words], cap=CAPS[part])

    def probabilities(self) -> dict[str, float]:
        return {atom: float(value) for atom, value in map(str.split, self.out.read_text().splitlines())}


def timed(done: Run) -> str:
    return f"over {done.seconds:.0f} s" if done.capped else f"{done.seconds:.1f} s"


def most_probable(bench: Bench) -> None:
    def scored(name: str, done: Run) -> str:
        if done.capped:
            return timed(done)
        model, evidence, queries = bench.files(name)
        return f"{clause_cost.cost(model, evidence, queries.split(','), bench.out):,.1f}, {timed(done)}"

    for name, peer in RECORDED_MAP.items():
        words = ["infer", *bench.flags(name), "-m"]
        if bench.binaries:
            peer = scored(name, bench.theirs("map", *words))
        print_row(f"MAP on `{name}`: cost, time", peer, scored(name, bench.ours(*words)))


def gibbs(bench: Bench) -> None:
    """Alchemy's rate is that of its first 100 sweeps of each chain. Ours is charged for set-up and warm-up as well."""
    for name, rate in RECORDED_SWEEPS.items():
        bound = ""
        if bench.binaries:
            options = "-p", "-numChains", ALCHEMY_CHAINS, "-maxSteps", 100, "-mwsMaxSteps", 1000
            done = bench.theirs("gibbs", "infer", *bench.flags(name), *options)
            found = re.search(r"chain\) 100, time elapsed = ([\d.]+) secs", done.output)
            rate, bound = (100 * ALCHEMY_CHAINS / float(found[1]), "") if found else (0.0, "no sweep reported in time")
        model, evidence, queries = bench.files(name)
        command = [MOSTLY, "marginals", model, "--data", evidence, "--target", queries, "--dialect", "alchemy"]
        done = run([*command, "--method", "gibbs", "--samples", SWEEPS[name], "--threads", 1, "--json"])
        ours = CHAINS * SWEEPS[name] / json.loads(done.output)["seconds"]["solve"]
        ratio = f" ({ours / rate:,.0f}x)" if rate else ""
        print_row(f"Gibbs sweeps a second on `{name}`, one core", bound or f"{rate:,.0f}", f"{ours:,.0f}{ratio}")


def marginals(bench: Bench) -> None:
    words = ["infer", *bench.flags("fs2000")]
    bench.ours(*words, "-p", "-maxSteps", LONG_RUN, "-seed", 1)
    reference = bench.probabilities()

    def scored(done: Run) -> str:
        found = {} if done.capped else bench.probabilities()
        error = f"{max(abs(found[atom] - value) for atom, value in reference.items()):.3f}, " if found else ""
        return error + timed(done)

    peer = scored(bench.theirs("marginals", *words, "-ms")) if bench.binaries else RECORDED_MARGINALS
    title = f"Marginals on `fs2000`: largest difference from {CHAINS * LONG_RUN:,} Gibbs sweeps, time"
    print_row(title, peer, scored(bench.ours(*words)))


def learning(bench: Bench) -> None:
    files = "-i", bench.folder / "fs-learn.mln", "-t", bench.folder / "fs2000-train.db", "-o", bench.out
    words = ["learnwts", "-d", *files, "-ne", "Smokes,Cancer", "-noAddUnitClauses"]
    peer = timed(bench.theirs("learning", *words)) if bench.binaries else RECORDED_LEARNING
    print_row("Discriminative learning on `fs2000`", peer, timed(bench.ours(*words)))


PARTS = {"map": most_probable, "gibbs": gibbs, "marginals": marginals, "learning": learning}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    parser.add_argument("--alchemy", type=Path, metavar="BIN", help="the folder of Alchemy 2's binaries")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    print_header("Task", "Alchemy 2" if arguments.alchemy else "Alchemy 2 (recorded, not run now)", "mostly")
    with tempfile.TemporaryDirectory() as scratch:
        setup = Bench(arguments.data / "mln" / "bench", arguments.alchemy, Path(scratch) / "answer")
        for method in ("-m", "-p"):  # fills the kernel cache
            setup.ours("infer", *setup.flags("fs500"), method)
        for part in arguments.parts or PARTS:
            PARTS[part](setup)
