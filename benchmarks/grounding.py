"""Models with many rules, long rules or very many groundings, as whole processes.

python benchmarks/grounding.py --data DIR [--pracmln PYTHON] [ROW ...]

DIR holds mln/. PYTHON is an interpreter that has pracmln, whose enumeration is then timed beside `objects`.
lazy.py times the most probable worlds that need lazy grounding, and learning.py the learning of `webkb`.
"""

import argparse
import itertools
import json
import random
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from processes import MOSTLY, Run, median_run, print_header, print_row, run

PAGES = 40
ENUMERATION = """
import json, sys
from pracmln import MLN, Database, query
mln = MLN(logic="FirstOrderLogic", grammar="PRACGrammar", mlnfile=sys.argv[1])
answer = query(queries="object", method="EnumerationAsk", mln=mln, db=Database(mln, dbfile=sys.argv[2]), cw=True).run()
print(json.dumps({str(atom): float(value) for atom, value in answer.results.items()}))
"""
# Its refusal has the exit code 2, which `run` would take for a failure.
REFUSED = '"$@" 2>&1; test $? = 2'


@dataclass
class Bench:
    networks: Path
    folder: Path
    pracmln: Path | None
    repeats: int

    def time(self, *words: object) -> Run:
        """After one run that is not counted if it had kernels to compile."""
        first = run([MOSTLY, *words], cap=300)
        return first if first.seconds > 15 else median_run([MOSTLY, *words], self.repeats, cap=300)

    def write(self, name: str, lines: list[str]) -> Path:
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(lines) + "\n")
        return path

    def words(self, clauses: int) -> Run:
        """What learning makes of `!Has(p, +w) v Sport(p)`. Each word is on three pages."""
        draw = random.Random(0)
        rules = [f"{draw.uniform(-1, 1):.3f} !Has(p, W{n}) v Sport(p)" for n in range(clauses)]
        facts = [f"Has(P{page}, W{n})" for n in range(max(clauses, PAGES)) for page in draw.sample(range(PAGES), 3)]
        model = self.write("words.mln", ["Has(page, word)", "Sport(page)", *rules])
        evidence = self.write("words.db", facts)
        return self.time("marginals", model, "--data", evidence, "--target", "Sport", "--dialect", "alchemy", "--json")

    def paths(self, rules: int, tables: int = 20) -> Run:
        """Paths of two and three steps, each in either direction, over tables of 60 rows."""
        draw = random.Random(0)
        names = [f"R{n}" for n in range(tables)]
        for name in names:
            self.write(
                f"paths{tables}/{name}.csv", sorted({f"{draw.randrange(30)},{draw.randrange(30)}" for _ in range(60)})
            )
        lines = [*(f"predicate {name}(Node, Node)" for name in [*names, "T"]), "type Node = 0..29", "target T(X, Y)"]
        for _ in range(rules):
            ends = itertools.pairwise(draw.choice(["XAY", "XABY"]))
            body = " & ".join(f"{draw.choice(names)}({', '.join(draw.sample(pair, 2))})" for pair in ends)
            lines.append(f"{draw.uniform(0.1, 1):.3f}: {body} -> T(X, Y) ^2")
        model = self.write("paths.mostly", [*lines, f"{max(1, rules / 10)}: !T(X, Y) ^2"])
        return self.time("infer", model, "--data", self.folder / f"paths{tables}", "--json")

    def long_rule(self, terms: int, sign: str) -> Run:
        rule = f" {sign} ".join(f"P({n + 1})" for n in range(terms))
        header = [f"type T = 1..{terms}", "predicate P(T)", "target P(X)", "1: !P(X) ^2"]
        model = self.write("long.mostly", [*header, f"5: {rule}" if sign == "|" else f"{rule} >= 1 ."])
        return self.time("infer", model, "--json")

    @cached_property
    def one_word(self) -> Run:
        return self.words(1)

    @cached_property
    def one_path(self) -> Run:
        return self.paths(1)


def report(work: str, done: Run, note: str = "") -> None:
    status = json.loads(done.output)["status"] if done.output.startswith("{") else None
    seconds = f"over {done.seconds:.0f} s" if done.capped else f"{done.seconds:.1f} s"
    print_row(work, seconds, f"{done.megabytes:,.0f} MB", "; ".join(filter(None, [status and f"`{status}`", note])))


def times(done: Run, base: Run, what: str) -> str:
    return f"{done.seconds / base.seconds:.1f} times {what} ({base.seconds:.1f} s)"


def words(bench: Bench) -> None:
    done = bench.words(5000)
    report(f"5,000 word clauses over {PAGES} pages, marginals", done, times(done, bench.one_word, "one rule"))
    larger = bench.words(50_000)
    report("50,000 word clauses", larger, times(larger, done, "5,000"))


def paths(bench: Bench) -> None:
    done = bench.paths(1000)
    report("1,000 path rules over 20 small tables", done, times(done, bench.one_path, "one rule"))
    larger = bench.paths(10_000)
    report("10,000 path rules", larger, times(larger, done, "1,000"))
    spread = bench.paths(1000, tables=1000)
    report("1,000 path rules over 1,000 small tables", spread, times(spread, bench.one_path, "one rule"))


def long_rules(bench: Bench) -> None:
    for name, sign in (("clause", "|"), ("sum", "+")):
        done = bench.long_rule(10_000, sign)
        report(f"One {name} of 10,000 terms", done, times(done, bench.long_rule(1000, sign), "1,000 terms"))


def meals(bench: Bench) -> None:
    folder = bench.networks / "pracmln-meals"
    files = [folder / "mlns/meals_any_for.mln", "--data", folder / "dbs/query1.db", "--dialect", "pracmln"]
    asked = ["--target", "consumesAnyIn", "--target", "usesAnyIn"]
    report("`pracmln-meals`, marginals", bench.time("marginals", *files, *asked, "--json"))


def objects(bench: Bench) -> None:
    folder = bench.networks / "pracmln-objects"
    model, evidence = folder / "mlns/learnt.cll.scenes-new-object-detection.mln", folder / "dbs/test.db"
    others = ("color", "goggles", "goggles_Logo", "goggles_Product", "goggles_Text", "scene", "shape")
    closed = [word for name in others for word in ("--closed", name)]
    done = bench.time("marginals", model, "--data", evidence, "--target", "object", *closed, "--json")
    note = ""
    if bench.pracmln:
        theirs = run([bench.pracmln, "-c", ENUMERATION, model, evidence])
        values = json.loads(theirs.output.splitlines()[-1])
        ours = json.loads(done.output)["atoms"]["object"]
        apart = max(abs(value - values[f"object({cluster},{kind})"]) for cluster, kind, value in ours)
        note = f"pracmln's enumeration: {theirs.seconds:.1f} s, and its values differ by at most {apart:.0e}"
    report("`pracmln-objects`, marginals with the other predicates closed", done, note)


def cora_marginals(bench: Bench) -> None:
    files = [bench.networks / "cora-er/model.mln", "--data", bench.networks / "cora-er/facts.db"]
    targets = [word for name in ("SameAuthor", "SameTitle", "SameVenue") for word in ("--target", name)]
    done = bench.time("marginals", *files, *targets, "--closed", "SameBib", "--json")
    report("`cora-er`, marginals with `SameBib` closed", done)


def refusal(bench: Bench) -> None:
    header = ["type N = 1..3000", "predicate Same(N, N)", "target Same(A, B)"]
    model = bench.write("large.mostly", [*header, "1: Same(A, B) & Same(B, C) -> Same(A, C) ^2"])
    done = median_run(["sh", "-c", REFUSED, "sh", MOSTLY, "marginals", model], bench.repeats)
    report("Refusing the marginals of 27 thousand million groundings over 9 million targets", done)


ROWS: dict[str, Callable[[Bench], None]] = {
    "words": words,
    "paths": paths,
    "long": long_rules,
    "meals": meals,
    "objects": objects,
    "cora-marginals": cora_marginals,
    "refusal": refusal,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--pracmln", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row called {', '.join(unknown)}")
    print_header("Work", "Time", "Memory", "Result")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.data / "mln", Path(folder), options.pracmln, options.repeats)
        for name in options.rows or ROWS:
            ROWS[name](bench)


if __name__ == "__main__":
    main()
