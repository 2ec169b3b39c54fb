"""Models whose grounding is too large to list, solved by lazy grounding, as whole processes.

python benchmarks/lazy.py [--data DIR] [--records N] [ROW ...]
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from processes import MOSTLY, print_header, print_row, run

MODEL = """logic {logic}
type Record = 0..{last}
predicate Same(Record, Record)
target Same(A, B)
3: Similar(A, B) -> Same(A, B) {power}
1: !Same(A, B) {power}
{transitivity}
"""
TRANSITIVE = "Same(A, B) & Same(B, C) -> Same(A, C)"
TRANSITIVITY = {
    "squared": ("soft", "^2", f"5: {TRANSITIVE} ^2"),
    "linear": ("soft", "", f"5: {TRANSITIVE}"),
    "hard": ("soft", "^2", f"{TRANSITIVE} ."),
    "boolean": ("boolean", "", f"{TRANSITIVE} ."),
}


def similarities(records: int, seed: int = 0) -> np.ndarray:
    """Rows (a, b, similarity): 70% of the pairs within entities of about five records, and a false link a record."""
    random = np.random.default_rng(seed)
    entity = random.integers(0, records // 5, records)
    value = np.where(entity[:, None] == entity, random.uniform(0.5, 1, (records, records)), 0.0)
    value[random.random(value.shape) < 0.3] = 0
    false = random.integers(0, records, (2, records // 2))
    value[false.min(axis=0), false.max(axis=0)] = random.uniform(0.1, 0.6, records // 2)
    value = np.triu(value, 1)
    value += value.T
    return np.column_stack([*np.nonzero(value), value[value > 0]])


def transitivity(name: str, records: int, folder: Path) -> list[object]:
    logic, power, rule = TRANSITIVITY[name]
    rows = similarities(records)
    if logic == "boolean":
        rows[:, 2] = rows[:, 2] > 0.55
    (folder / "data").mkdir(parents=True)
    np.savetxt(folder / "data" / "Similar.tsv", rows, ["%d", "%d", "%.3f"], "\t")
    (folder / "model.mostly").write_text(MODEL.format(logic=logic, last=records - 1, power=power, transitivity=rule))
    return [folder / "model.mostly", "--data", folder / "data"]


def cora(data: Path) -> list[object]:
    folder = data / "mln" / "cora-er"
    return [folder / "model.mln", "--data", folder / "facts.db", "--target", "SameBib,SameAuthor,SameTitle,SameVenue"]


def main(names: list[str], data: Path | None, records: int, scratch: Path) -> None:
    print_header("Model", "Groundings of the lazy rules", "Of those, ground", "Time", "Memory", "Answer")
    for name in names or [*TRANSITIVITY, *(["cora-er"] if data else [])]:
        words = cora(data) if name == "cora-er" else transitivity(name, records, scratch / name)
        timed = run([MOSTLY, "infer", *words, "--out", scratch / name / "out", "--json", "--quiet"])
        found = json.loads(timed.output)
        lazy = [rule for rule in found["rules"] if rule["estimated_ground_rules"]]
        sizes = (sum(rule[key] for rule in lazy) for key in ("estimated_ground_rules", "ground_rules"))
        answer = "{status}: objective {objective:.6g}, bound {bound:.6g}".format(**found)
        print_row(name, *map("{:,}".format, sizes), f"{timed.seconds:.1f} s", f"{timed.megabytes:.0f} MB", answer)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join([*TRANSITIVITY, "cora-er"]))
    parser.add_argument("--data", type=Path, help="the folder of public data sets, for cora-er")
    parser.add_argument("--records", type=int, default=1000)
    arguments = parser.parse_args()
    if "cora-er" in arguments.rows and not arguments.data:
        parser.error("cora-er needs --data")
    with tempfile.TemporaryDirectory() as temporary:
        main(arguments.rows, arguments.data, arguments.records, Path(temporary))
