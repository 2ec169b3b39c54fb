"""Learning on large models, as whole processes.

python benchmarks/learning.py --data DIR [ROW ...]

DIR holds mln/webkb and records/cora.
"""

import argparse
import json
import random
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
from processes import MOSTLY, print_header, print_row, run
from recipe_parts.scores import citations

from mostly import examples

Commands = Iterator[tuple[str, list[object]]]
CLASSES = ("Course", "Department", "Faculty", "ResearchProject", "Staff", "Student")
TRANSITIVITY = """predicate Same(Record, Record) symmetric
target Same(A, B) where Candidate(A, B)
1: Score(A, B) -> Same(A, B) ^2
1: Same(A, B) -> Score(A, B) ^2
1: Same(A, B) & Same(B, C) & Candidate(A, C) & A != C -> Same(A, C) ^2
"""


def webkb(data: Path, scratch: Path) -> Commands:
    folder = data / "mln/webkb"
    targets = ",".join(f"PageClass{name}" for name in CLASSES)
    for name in ("fold12-train1", "fold34-train4"):
        files = folder / "webkb.mln", "--data", folder / f"webkb-{name}.db"
        yield f"`webkb`, the page classes of `{name}`", [*files, "--target", targets]


def transitivity(data: Path, scratch: Path) -> Commands:
    pairs = citations(data / "records/cora", 0)[0].query("not test")
    both = pd.concat([pairs, pairs.rename(columns={"a": "b", "b": "a"})])
    pairs[["a", "b", "truth"]].to_csv(scratch / "Same.truth.csv", index=False)
    pairs[["a", "b", "score"]].to_csv(scratch / "Score.csv", index=False)
    model = examples.find("duplicates").model
    yield "`records/cora`, the `duplicates` recipe", [model, "--data", scratch, "--pin", "1,4"]
    both[["a", "b", "score"]].to_csv(scratch / "Score.csv", index=False)
    both[["a", "b"]].to_csv(scratch / "Candidate.csv", index=False)
    (scratch / "model.mostly").write_text(TRANSITIVITY)
    yield "`records/cora`, squared transitivity", [scratch / "model.mostly", "--data", scratch]


def words(data: Path, scratch: Path) -> Commands:
    """A clause for each word, over 200 pages. Each word is on three of them."""
    for count in (1, 500, 5000):
        draw = random.Random(0)
        rules = [f"!Has(p, W{n}) v Sport(p)" for n in range(count)]
        facts = [f"Has(P{page}, W{n})" for n in range(max(count, 200)) for page in draw.sample(range(200), 3)]
        (scratch / "words.mln").write_text("\n".join(["Has(page, word)", "Sport(page)", *rules]))
        (scratch / "words.db").write_text("\n".join([*facts, *(f"Sport(P{page})" for page in range(0, 200, 2))]))
        files = scratch / "words.mln", "--data", scratch / "words.db"
        yield f"{count:,} word clauses", [*files, "--target", "Sport", "--dialect", "alchemy"]


ROWS: dict[str, Callable[[Path, Path], Commands]] = {"webkb": webkb, "transitivity": transitivity, "words": words}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row called {', '.join(unknown)}")
    print_header("Learning", "Time", "Memory", "Metric before and after")
    for name in options.rows or ROWS:
        with tempfile.TemporaryDirectory() as scratch:
            for work, arguments in ROWS[name](options.data, Path(scratch)):
                done = run([MOSTLY, "learn", *arguments, "--json"])
                change = "`{name}` {before:.3f}, {after:.3f}".format(**json.loads(done.output)["metric"])
                print_row(work, f"{done.seconds:.1f} s", f"{done.megabytes:,.0f} MB", change)


if __name__ == "__main__":
    main()
