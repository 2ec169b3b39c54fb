"""Who advises whom in UW-CSE (Richardson and Domingos 2006): learn on four research areas, and predict the fifth.

python benchmarks/uw_cse.py --data DIR [METHOD ...]

DIR holds mln/uw-cse. The formulas are those of its knowledge base that mention advisedBy, each starting from the weight
0, and one more for advisedBy alone. All other predicates are evidence, and every pair of an area's people is scored.
"""

import argparse
import tempfile
import time
from pathlib import Path

from processes import MOSTLY, print_header, print_row, run
from sklearn.metrics import average_precision_score, roc_auc_score

AREAS = ("ai", "graphics", "language", "systems", "theory")
METHODS = {"pseudolikelihood": ("-g", "-priorStdDev", 2), "likelihood": ("-d",)}


def prepare(source: Path, scratch: Path) -> None:
    rules = [
        line.split(maxsplit=1)[1] for line in (source / "ai/rules").read_text().splitlines() if "advisedBy(" in line
    ]
    lines = [*(source / "ai/predicates").read_text().splitlines(), *rules, "advisedBy(s, p)"]
    (scratch / "model.mln").write_text("\n".join(lines))
    for area in AREAS:
        advised = [atom for atom, true in labels(source, area).items() if true]
        (scratch / f"{area}.db").write_text("\n".join([(source / area / "facts").read_text(), *advised]))


def labels(source: Path, area: str) -> dict[str, bool]:
    lines = (source / area / "queries").read_text().replace(" ", "").split()
    return {line.lstrip("!"): not line.startswith("!") for line in lines}


def held_out(source: Path, scratch: Path, area: str, method: str) -> tuple[float, float]:
    learned, results = scratch / "learned.mln", scratch / "results"
    training = ",".join(str(scratch / f"{other}.db") for other in AREAS if other != area)
    files = "-i", scratch / "model.mln", "-t", training, "-o", learned
    options = "-ne", "advisedBy", "-multipleDatabases", "-noAddUnitClauses", *METHODS[method]
    run([MOSTLY, "alchemy", "learnwts", *files, *options])
    closed = ",".join(line.partition("(")[0] for line in (source / area / "predicates").read_text().splitlines())
    files = "-i", learned, "-e", source / area / "facts", "-r", results
    run([MOSTLY, "alchemy", "infer", *files, "-q", "advisedBy", "-cw", closed.replace(",advisedBy", "")])
    found, truth = dict(map(str.split, results.read_text().splitlines())), labels(source, area)
    scored = list(truth.values()), [float(found[atom]) for atom in truth]
    return average_precision_score(*scored), roc_auc_score(*scored)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    arguments = parser.parse_args()
    if unknown := set(arguments.methods) - set(METHODS):
        parser.error(f"no method is called {unknown.pop()}")
    folder = arguments.data / "mln" / "uw-cse"
    print_header("Average precision", *AREAS, "Mean", "Mean AUC", "Seconds")
    chance = [sum(each.values()) / len(each) for each in (labels(folder, area) for area in AREAS)]
    print_row("Chance", *(f"{x:.3f}" for x in (*chance, sum(chance) / len(AREAS), 0.5)), "")
    with tempfile.TemporaryDirectory() as temporary:
        prepare(folder, Path(temporary))
        for name in arguments.methods or METHODS:
            started = time.perf_counter()
            precisions, areas = zip(*(held_out(folder, Path(temporary), area, name) for area in AREAS), strict=True)
            figures = *precisions, sum(precisions) / len(AREAS), sum(areas) / len(AREAS)
            print_row(f"`{name}`", *(f"{x:.3f}" for x in figures), f"{time.perf_counter() - started:.0f}")
