"""The influencers sentence on a generated network with partly unknown links and labels.

python benchmarks/influencers.py

The data of the bundled examples comes from here too:

python benchmarks/influencers.py --people 40 --write influencers src/mostly/examples/influencers/data
python benchmarks/influencers.py --people 40 --write smokers src/mostly/examples/smokers/data
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from processes import MOSTLY, print_header, print_row, run

SENTENCE = "exists X forall* Y: Smokes(X) & Knows(X, Y) & Smokes(Y)"
MODEL = """logic boolean
type Person = 1..{people}
predicate Knows(Person, Person)
predicate Smokes(Person)
target Smokes(X){more_targets}
{weight}: {sentence}
-{link_cost}: Knows(X, Y)
-0.5: Smokes(X)
"""


def network(people: int, links_each: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Links and labels, with half of each marked unknown. Person 1 smokes, and knows a third of the people."""
    rng = np.random.default_rng(seed)
    hub = np.column_stack([np.ones(people // 3, int), rng.choice(people, people // 3, replace=False) + 1])
    pairs = np.unique(np.vstack([hub, rng.integers(1, people + 1, (links_each * people, 2))]), axis=0)
    links = pd.DataFrame(pairs[pairs[:, 0] != pairs[:, 1]], columns=["from", "to"])
    person = np.arange(1, people + 1)
    smokes = (rng.random(people) < np.where(np.isin(person, hub[:, 1]), 0.8, 0.25)) | (person == 1)
    labels = pd.DataFrame({"person": person, "value": np.where(rng.random(people) < 0.5, "?", smokes.astype(int))})
    return links.assign(value=np.where(rng.random(len(links)) < 0.5, "?", "1")), labels


def least_objective(links: pd.DataFrame, labels: pd.DataFrame, link_cost: float, all_pairs: bool) -> float:
    """Found without the solver: once the influencer is chosen, every other person is a choice on their own."""
    people = len(labels)
    price = np.full((people, people), link_cost if all_pairs else np.inf)
    price[links["from"] - 1, links["to"] - 1] = np.where(links["value"] == "?", link_cost, 0)
    habit = labels["value"].map({"1": 0, "?": 0.5, "0": np.inf}).to_numpy()
    gain = np.maximum(link_cost + 1 - price - np.where(np.eye(people), 0, habit), 0).sum(axis=1) - habit
    all_false = (link_cost + 1) * people - price[np.isfinite(price)].sum() - habit[np.isfinite(habit)].sum()
    return float(all_false - gain.max())


def write(folder: Path, **tables: pd.DataFrame) -> None:
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


def measure(people: int, seed: int) -> None:
    print_header("Unknown links", "Command", "Seconds", "MB", "Status", "Method", "Answer")
    for unknown, more_targets, link_cost in (("candidates", "", 1), ("all pairs", ", Knows(X, Y)", 3)):
        with tempfile.TemporaryDirectory() as name:
            folder, (links, labels) = Path(name), network(people, 10, seed)
            (folder / "data").mkdir()
            write(folder / "data", Knows=links, Smokes=labels)
            # A link from the influencer to a smoker earns 1 more than it costs.
            weights = {"weight": (link_cost + 1) * people, "link_cost": link_cost}
            least = least_objective(links, labels, link_cost, bool(more_targets))
            model = folder / "influencers.mostly"
            model.write_text(MODEL.format(people=people, more_targets=more_targets, sentence=SENTENCE, **weights))
            for command, *more in (["infer"], ["marginals", "--query", SENTENCE]):
                files = [model, "--data", folder / "data", "--out", folder / "out"]
                done = run([MOSTLY, command, *files, "--json", *more], cap=120)
                found = json.loads(done.output)
                if command == "infer":
                    answer = f"objective {found['objective']:.1f}, optimum {least:.1f}"
                else:
                    answer = "sentence {value:.4f} ± {error:.4f}".format(**found["queries"][SENTENCE])
                figures = f"{done.seconds:.1f}", f"{done.megabytes:.0f}"
                print_row(unknown, command, *figures, found["status"], found["method"], answer)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--people", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", nargs=2, metavar=("EXAMPLE", "DIR"), help="write an example's data instead")
    options = parser.parse_args()
    if not options.write:
        measure(options.people, options.seed)
    elif options.write[0] == "smokers":
        links, labels = network(options.people, 1, options.seed)
        write(Path(options.write[1]), Friends=links[["from", "to"]], Smokes=labels)
    else:
        links, labels = network(options.people, 3, options.seed)
        write(Path(options.write[1]), Knows=links, Smokes=labels)


if __name__ == "__main__":
    main()
