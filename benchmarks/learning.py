"""Learning on large models, as whole processes.

python benchmarks/learning.py --data DIR [ROW ...]

DIR holds mln/webkb and records/cora.
"""

import argparse
import json
import random
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
from processes import MOSTLY, Run, print_header, print_row, run
from recipe_parts.scores import citations
from sklearn.metrics import average_precision_score

from mostly import examples

Row = tuple[str, Run, str]
CLASSES = ",".join(
    f"PageClass{name}" for name in ("Course", "Department", "Faculty", "ResearchProject", "Staff", "Student")
)
TRANSITIVITY = """predicate Same(Record, Record) symmetric
target Same(A, B) where Candidate(A, B)
1: Score(A, B) -> Same(A, B) ^2
1: Same(A, B) -> Score(A, B) ^2
1: Same(A, B) & Same(B, C) & Candidate(A, C) & A != C -> Same(A, C) ^2
"""


def learned(work: str, *arguments: object) -> Row:
    done = run([MOSTLY, "learn", *arguments, "--json"])
    return work, done, "`{name}` {before:.3f} before, {after:.3f} after".format(**json.loads(done.output)["metric"])


def webkb(data: Path, scratch: Path) -> Iterator[Row]:
    """Learns the page classes of the first fold's two universities, and predicts the other two from their links."""
    folder = data / "mln/webkb"
    model = folder / "webkb.mln"
    train = [folder / f"webkb-fold12-train{number}.db" for number in (1, 2)]
    out = scratch / "learned.mln"
    files = "-i", model, "-t", ",".join(map(str, train)), "-o", out
    done = run([MOSTLY, "alchemy", "learnwts", "-d", *files, "-ne", CLASSES, "-multipleDatabases"])
    sizes = Counter(fact.partition("(")[0] for path in train for fact in path.read_text().split())
    scores = [_precisions(out, folder / f"webkb-fold34-train{number}.db", sizes, scratch) for number in (3, 4)]
    outcome = "; ".join(f"average precision {found:.3f}, by class sizes {plain:.3f}" for found, plain in scores)
    yield "`webkb`, two universities, by `mostly alchemy learnwts -d`", done, outcome
    yield learned("`webkb`, one university, by `mostly learn`", model, "--data", train[0], "--target", CLASSES)


def _precisions(model: Path, test: Path, sizes: Counter[str], scratch: Path) -> tuple[float, float]:
    """The average precision of the model on the pages of `test`, and that of ranking the classes by their `sizes`."""
    facts = set(test.read_text().split())
    pages = ", ".join(sorted(set(re.findall(r"Pid\d+", test.read_text()))))
    (scratch / "pages.mln").write_text(f"page = {{{pages}}}\n{model.read_text()}")
    (scratch / "links.db").write_text("\n".join(sorted(fact for fact in facts if fact.startswith("Linked"))))
    files = "-i", scratch / "pages.mln", "-e", scratch / "links.db", "-r", scratch / "results"
    run([MOSTLY, "alchemy", "infer", *files, "-q", CLASSES, "-maxSteps", 200])
    found = dict(map(str.split, (scratch / "results").read_text().splitlines()))
    truth = [atom in facts for atom in found]
    by_model = average_precision_score(truth, list(map(float, found.values())))
    return by_model, average_precision_score(truth, [sizes[atom.partition("(")[0]] for atom in found])


def transitivity(data: Path, scratch: Path) -> Iterator[Row]:
    pairs = citations(data / "records/cora", 0)[0].query("not test")
    both = pd.concat([pairs, pairs.rename(columns={"a": "b", "b": "a"})])
    pairs[["a", "b", "truth"]].to_csv(scratch / "Same.truth.csv", index=False)
    pairs[["a", "b", "score"]].to_csv(scratch / "Score.csv", index=False)
    model = examples.find("duplicates").model
    yield learned(
        "`records/cora`, the `duplicates` recipe", model, "--data", scratch, "--pin", "1,4", "--regularisation", 10
    )
    both[["a", "b", "score"]].to_csv(scratch / "Score.csv", index=False)
    both[["a", "b"]].to_csv(scratch / "Candidate.csv", index=False)
    (scratch / "model.mostly").write_text(TRANSITIVITY)
    yield learned("`records/cora`, squared transitivity", scratch / "model.mostly", "--data", scratch)


def words(data: Path, scratch: Path) -> Iterator[Row]:
    """A clause for each word, over 200 pages. Each word is on three of them."""
    for count in (1, 500, 5000):
        draw = random.Random(0)
        rules = [f"!Has(p, W{n}) v Sport(p)" for n in range(count)]
        facts = [f"Has(P{page}, W{n})" for n in range(max(count, 200)) for page in draw.sample(range(200), 3)]
        (scratch / "words.mln").write_text("\n".join(["Has(page, word)", "Sport(page)", *rules]))
        (scratch / "words.db").write_text("\n".join([*facts, *(f"Sport(P{page})" for page in range(0, 200, 2))]))
        files = scratch / "words.mln", "--data", scratch / "words.db"
        yield learned(f"{count:,} word clauses", *files, "--target", "Sport", "--dialect", "alchemy")


ROWS: dict[str, Callable[[Path, Path], Iterator[Row]]] = {"webkb": webkb, "transitivity": transitivity, "words": words}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row called {', '.join(unknown)}")
    print_header("Learning", "Time", "Memory", "Result")
    for name in options.rows or ROWS:
        with tempfile.TemporaryDirectory() as scratch:
            for work, done, outcome in ROWS[name](options.data, Path(scratch)):
                print_row(work, f"{done.seconds:.1f} s", f"{done.megabytes:,.0f} MB", outcome)


if __name__ == "__main__":
    main()
