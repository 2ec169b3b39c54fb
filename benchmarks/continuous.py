"""Marginals of the soft workloads, and local search in a large non-convex fuzzy model, as whole processes.

python benchmarks/continuous.py run WORKLOADS       the folder that benchmarks/workloads.py wrote
python benchmarks/continuous.py supply src/mostly/examples/supply/data --plants 60
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from processes import MOSTLY, median_run, print_header, print_row, run

PLANTS = 40_000  # which gives the supply model over 100,000 groundings
TIERS = 4


def write_supply(folder: Path, plants: int, seed: int = 0) -> None:
    """Plants in tiers, each with up to three suppliers in the tier before."""
    random, width = np.random.default_rng(seed), plants // TIERS
    plants = width * TIERS
    works = np.where(random.random(plants) < 0.12, random.uniform(0.2, 0.7, plants), 1.0)
    delivers, needs = works.copy(), set()
    for plant in range(width, plants):
        suppliers = (plant // width - 1) * width + random.integers(width, size=random.integers(2, 4))
        needs |= {(plant, supplier) for supplier in suppliers.tolist()}
        delivers[plant] *= delivers[suppliers].min()
    known = np.flatnonzero(random.random(plants) < 0.6)
    tables = {
        "Plant": [f"p{plant}" for plant in range(plants)],
        "Needs": [f"p{plant},p{supplier}" for plant, supplier in sorted(needs)],
        "Delivers": [f"p{plant},{delivers[plant]:.2f}" for plant in known],
        "Works.truth": [f"p{plant},{share:.2f}" for plant, share in enumerate(works)],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


def measure(workloads: Path, scratch: Path) -> None:
    import mostly
    from mostly.examples import find

    def report(title: str, command: list[object], env: dict[str, str] | None = None) -> None:
        timed = (
            run([MOSTLY, *command, "--json"], env=env) if env else median_run([MOSTLY, *command, "--json"], 3, enough=5)
        )
        found = json.loads(timed.output)
        if "errors" in found:
            errors = [row[-1] for rows in found["errors"].values() for row in rows]
            figure = f"largest error {max(errors):.4f}, median {np.median(errors):.4f}"
        else:
            figure = f"objective {found['objective']:.6g}, bound {found['bound']:.6g}"
        print_row(title, f"{timed.seconds:.1f} s", f"{timed.megabytes:.0f} MB", f"{found['status']}: {figure}")

    print_header("Run", "Time", "Memory", "Answer")
    supply = find("supply")
    for command in ("infer", "marginals"):
        arguments = [command, supply.model, "--data", supply.data]
        report(f"`{command}` on the supply example, compiling", arguments, {"MOSTLY_CACHE": str(scratch / command)})
        report(f"`{command}` on the supply example", arguments)
    for name in ("trust", "citations"):
        report(f"`marginals` on {name}", ["marginals", workloads / name / "model.json"])
        report(
            f"`marginals --tolerance 0.01` on {name}",
            ["marginals", workloads / name / "model.json", "--tolerance", 0.01],
        )
    write_supply(scratch / "supply", PLANTS)
    groundings = mostly.load(supply.model).ground(scratch / "supply").ground_rules
    report(
        f"`infer` on a supply chain of {groundings:,} ground rules",
        ["infer", supply.model, "--data", scratch / "supply"],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["run", "supply"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plants", type=int, default=PLANTS)
    options = parser.parse_args()
    if options.action == "supply":
        write_supply(options.folder, options.plants)
    else:
        with tempfile.TemporaryDirectory() as temporary:
            measure(options.folder, Path(temporary))
