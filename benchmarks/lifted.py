"""Whole runs of `mostly marginals --method lifted`: python benchmarks/lifted.py [--people N] [--repeats N]"""

import argparse
import json
import tempfile
from pathlib import Path

from processes import MOSTLY, median_run, print_header, print_row

NETWORK = """logic boolean
type Person = 1..{people}
predicate Friends(Person, Person) {property}
predicate Smokes(Person)
predicate Cancer(Person)
target Friends(X, Y), Smokes(X), Cancer(X)
1.5: Smokes(X) -> Cancer(X)
"""
SMOKERS = "!Friends(X, X) .\n0.01: Friends(X, Y) & Smokes(X) -> Smokes(Y)\n-3: Friends(X, Y)\n"
LARGEST_DEGREE = "exists X forall* Y: Friends(X, Y)"
INFLUENCER = "exists X forall* Y: Smokes(X) & Friends(X, Y) & Smokes(Y)"


def models(people: int) -> dict[str, tuple[str, str]]:
    """Each model's text and its query."""
    mutual, directed = (NETWORK.format(people=people, property=each) for each in ("symmetric", ""))
    facts = [f"fact Smokes({n}) = {n % 2}\n" for n in range(1, people // 5)]
    facts += [f"fact Cancer({n}) = {int(n % 3 == 0)}\n" for n in range(people // 10, people // 2)]
    share = "forall* X: Smokes(X)"
    return {
        "friends and smokers": (mutual + SMOKERS, share),
        "the same, with unary evidence": (mutual + SMOKERS + "".join(facts), share),
        "largest degree": (f"{directed}-2: Friends(X, Y)\n{people}: {LARGEST_DEGREE}\n", LARGEST_DEGREE),
        "influencer": (f"{directed}-2: Friends(X, Y)\n{people}: {INFLUENCER}\n", INFLUENCER),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print_header("Model", "Whole process (s)", "Counting (s)", "Memory (MB)", "Query")
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "model.mostly"), Path(folder, "out")
        for name, (text, query) in models(options.people).items():
            path.write_text(text)
            command = [MOSTLY, "marginals", path, "--method", "lifted", "--query", query, "--out", out, "--json"]
            run = median_run(command, options.repeats)
            answer = json.loads(run.output)
            seconds, value = answer["seconds"]["solve"], answer["queries"][query]["value"]
            print_row(name, f"{run.seconds:.2f}", f"{seconds:.2f}", f"{run.megabytes:.0f}", f"{value:.6f}")


if __name__ == "__main__":
    main()
