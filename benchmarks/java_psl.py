"""Inference by Java PSL and by mostly, in turn, as whole processes. Both answers are scored by score.py.

python benchmarks/java_psl.py --data DIR [--linear] [WORKLOAD ...]

Needs Java and `pip install ".[benchmark]"`. Without --data, only the generated workloads run.
"""

import argparse
import importlib.util
import json
import tempfile
from pathlib import Path

import score
import workloads
from processes import MOSTLY, median_run, print_header, print_row, run


def java_command(model: Path, out: Path) -> list[object]:
    package = importlib.util.find_spec("pslpython")
    if package is None or package.origin is None:
        raise SystemExit('Java PSL is missing: pip install ".[benchmark]"')
    config = json.loads(model.read_text())
    config["options"]["runtime.inference.output.results.dir"] = str(out)
    model.with_name("java.json").write_text(json.dumps(config))
    jar = Path(package.origin).with_name("psl-runtime.jar")
    return ["java", "-cp", jar, "org.linqs.psl.runtime.Runtime", model.with_name("java.json")]


def compare(name: str, folder: Path, options: argparse.Namespace) -> None:
    model = workloads.make(name, folder, options.data, seed=options.seed, linear=options.linear)
    command = [MOSTLY, "infer", model, "--out", folder / "ours", "--json"]
    run(command)  # fills the kernel cache
    runs = [run(command) for _ in range(options.repeats)]
    ours = max(runs, key=lambda each: each.seconds)
    java = median_run(java_command(model, folder / "java"), options.repeats, cap=options.cap * ours.seconds)
    grounder = score.Grounder(folder)
    rows = grounder.rows()

    def quality(answer: str) -> str:
        return "{:.7g}, {:.0e}".format(*rows.score(grounder.read_answer(folder / answer)))

    more = "over " * java.capped
    print_row(
        f"`{name}`",
        f"{len(rows.offset):,}",
        f"{more}{java.seconds:.1f} s, {java.megabytes:,.0f} MB",
        f"{ours.seconds:.2f} s, {ours.megabytes:,.0f} MB",
        f"{more}{java.seconds / ours.seconds:.1f}x",
        "none" if java.capped else quality("java"),
        f"{quality('ours')}, {json.loads(ours.output)['status']}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=", ".join(workloads.MAKERS))
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--linear", action="store_true", help="linear hinges instead of squared ones")
    parser.add_argument("--cap", type=float, default=105, help="Java PSL is stopped after so many times our time")
    parser.add_argument("--repeats", type=int, default=3, help="runs: our worst counts, and Java PSL's median")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print_header(
        "Workload",
        "Ground rules",
        "Java PSL",
        "mostly",
        "Speed-up",
        "Java PSL: objective, violation",
        "mostly: the same",
    )
    for each in arguments.names or (workloads.MAKERS if arguments.data else workloads.GENERATED):
        with tempfile.TemporaryDirectory() as scratch:
            compare(each, Path(scratch), arguments)
