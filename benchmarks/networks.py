"""Generated social networks: the data of the bundled examples, and a graph of Netlog's size.

python benchmarks/networks.py trust src/mostly/examples/trust/data --users 120 --links 900
python benchmarks/networks.py trust src/mostly/examples/reputation/data --users 150 --links 1500 --seed 1
python benchmarks/networks.py profiling src/mostly/examples/profiling/data --users 300 --links 1800
python benchmarks/networks.py churn src/mostly/examples/churn/data --users 600 --links 4000
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def write_labels(folder: Path, predicate: str, labels: pd.DataFrame, hidden: NDArray[np.bool_]) -> None:
    labels[~hidden].to_csv(folder / f"{predicate}.csv", index=False, lineterminator="\n")
    labels[hidden].to_csv(folder / f"{predicate}.truth.csv", index=False, lineterminator="\n")


def popularity(rng: np.random.Generator, users: int, shape: float) -> NDArray[np.float64]:
    pull = np.minimum(rng.pareto(shape, users) + 1, np.sqrt(users))
    return pull / pull.sum()


def trust(folder: Path, users: int, links: int, seed: int) -> None:
    """Two camps that distrust each other, some users whom few trust, and some who trust few. An eighth is hidden."""
    rng = np.random.default_rng(seed)
    pairs = rng.choice(users, (4 * links, 2), p=popularity(rng, users, 1.5))
    pairs[1::5] = pairs[0::5][: len(pairs[1::5]), ::-1]  # some links are returned
    edges = pd.DataFrame(pairs[pairs[:, 0] != pairs[:, 1]], columns=["from", "to"]).drop_duplicates().head(links)
    edges = edges.sort_values(["from", "to"])
    source, target = edges.to_numpy().T
    camp, disliked, wary = rng.random((3, users)) < [[0.15], [0.08], [0.05]]
    odds = 3.5 - 4.5 * (camp[source] != camp[target]) - 3.5 * disliked[target] - 3 * wary[source]
    trusts = rng.random(len(edges)) < 1 / (1 + np.exp(-odds))
    edges.to_csv(folder / "Knows.csv", index=False, lineterminator="\n")
    write_labels(folder, "Trusts", edges.assign(value=trusts.astype(int)), rng.permutation(len(edges)) % 8 == 0)


def profiling(folder: Path, users: int, links: int, seed: int) -> None:
    """Heavy-tailed friendships that prefer another gender and the same age. A tenth of the users is hidden."""
    rng = np.random.default_rng(seed)
    female, young = rng.random((2, users)) < [[0.47], [0.53]]
    pull = popularity(rng, users, 1.1)
    first = np.concatenate([np.arange(users), rng.choice(users, links, p=pull)])  # everybody has a friend
    second, pending = np.zeros_like(first), np.arange(len(first))
    while len(pending):
        one, other = first[pending], rng.choice(users, len(pending), p=pull)
        liking = np.where(female[one] != female[other], 1, 0.45) * np.where(young[one] == young[other], 1, 0.3)
        second[pending] = other
        pending = pending[(rng.random(len(pending)) > liking) | (one == other)]
    pairs = pd.DataFrame(np.sort([first, second], axis=0).T).drop_duplicates().head(links // 2).to_numpy()
    edges = pd.DataFrame(np.vstack([pairs, pairs[:, ::-1]]), columns=["user", "friend"]).sort_values(["user", "friend"])
    edges.to_csv(folder / "Friend.csv", index=False, lineterminator="\n")
    hidden = rng.permutation(users) % 10 == 0
    for predicate, values in (("Female", female), ("Young", young)):
        write_labels(folder, predicate, pd.DataFrame({"user": np.arange(users), "value": values.astype(int)}), hidden)


def churn(folder: Path, users: int, links: int, seed: int) -> None:
    """Customers leave with their circle, when they are new and on a monthly plan, or after a complaint.

    For a fifth of them it is not known yet.
    """
    rng = np.random.default_rng(seed)
    names = np.array([f"c{number}" for number in range(users)])
    circle = np.arange(users) // 10
    caller = rng.integers(users, size=links)
    near = circle[caller] * 10 + rng.integers(10, size=links)
    called = np.where(rng.random(links) < 0.85, np.minimum(near, users - 1), rng.integers(users, size=links))
    calls = pd.DataFrame({"customer": caller, "other": called}).query("customer != other").drop_duplicates()
    plan = rng.choice(["monthly", "yearly", "family"], users, p=[0.45, 0.35, 0.2])
    months = rng.integers(1, 61, users)
    complained = rng.random(users) < 0.15
    tempted = rng.random(circle[-1] + 1) < 0.25
    odds = -3.5 + 4.5 * tempted[circle] + 4 * ((plan == "monthly") & (months < 18)) + 2.5 * complained
    left = rng.random(users) < 1 / (1 + np.exp(-odds))
    tables = {
        "Calls": calls.sort_values(["customer", "other"]).map(names.__getitem__),
        "Plan": pd.DataFrame({"customer": names, "plan": plan}),
        "Months": pd.DataFrame({"customer": names, "value": months}),
        "Complained": pd.DataFrame({"customer": names[complained]}),
        "Leaves": pd.DataFrame({"customer": names, "value": left.astype(int)})[rng.permutation(users) % 5 > 0],
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    kinds = {"trust": trust, "profiling": profiling, "churn": churn}
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--users", type=int, required=True)
    parser.add_argument("--links", type=int, required=True, help="directed links")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    kinds[options.kind](options.folder, options.users, options.links, options.seed)
