"""The three recipes on public data, each beside the usual tool on the same scores.

python benchmarks/recipes.py --data DIR [--seeds N] [ROW ...]

DIR holds records/ and planetoid-cora/. The models are those of the bundled examples. Every weight and threshold is
chosen on the training half, or for the graph on the validation nodes. A seed deals the records into the two halves.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from processes import print_header, print_row
from recipe_parts.graph import correct_and_smooth, papers
from recipe_parts.scores import citations, products
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import pair_confusion_matrix

import mostly
from mostly import examples

Figures = Iterator[tuple[str, float]]
THRESHOLDS = np.concatenate([[0, 0.001, 0.003, 0.01, 0.03], np.arange(0.05, 0.9, 0.05), np.arange(0.9, 1, 0.01)])


def recipe(name: str) -> mostly.Model:
    return mostly.load(examples.find(name).model)


def variants(name: str, score: str, atom: str, data: dict, labels: dict) -> Iterator[tuple[str, mostly.Model]]:
    """The learned recipe, the same in Boolean logic, and one that is learned with the score as a truth value."""
    learned = recipe(name).learn(data, labels)
    yield "`mostly`", learned
    yield "`mostly`, the same weights in `boolean` logic", mostly.Model(f"logic boolean\n{learned.text}")
    text = recipe(name).text.replace(f"1 * {score}: {atom}", f"1: {score} -> {atom} ^2")
    yield f"`mostly`, with `{score} -> {atom} ^2`", mostly.Model(text).learn(data, labels)


def matching(data: Path, seed: int) -> Figures:
    pairs, gold = products(data / "records/abt-buy", seed)

    def f1(chosen: pd.DataFrame, test: bool = True) -> float:
        found = pairs[pairs.test == test].merge(chosen[["a", "b"]])
        return 2 * found.truth.sum() / (len(found) + (gold.test == test).sum())

    def tuned(candidates: pd.DataFrame) -> float:
        return f1(max((candidates[candidates.score >= cut] for cut in THRESHOLDS), key=lambda each: f1(each, False)))

    table = pairs.pivot(index="a", columns="b", values="score").fillna(0)
    rows, columns = linear_sum_assignment(table, maximize=True)
    assigned = pairs.merge(pd.DataFrame({"a": table.index[rows], "b": table.columns[columns]}))
    yield "The scores from 0.5 up", f1(pairs[pairs.score >= 0.5])
    yield "Hungarian matching", f1(assigned)
    yield "Hungarian matching, then a tuned threshold", tuned(assigned)
    scores = {"Score": pairs[["a", "b", "score"]]}
    labels = {"Same": pairs.loc[~pairs.test, ["a", "b", "truth"]]}
    for name, model in variants("matching", "Score(A, B)", "Same(A, B)", scores, labels):
        yield name, f1(model.infer(scores).frame("Same").query("value >= 0.5"))


def duplicates(data: Path, seed: int) -> Figures:
    pairs, records = citations(data / "records/cora", seed)
    train, test = pairs[~pairs.test], pairs[pairs.test]

    def f1(cluster: np.ndarray, test: bool = True) -> float:
        half = (records.test == test).to_numpy()
        (_, false), (missed, right) = pair_confusion_matrix(records.entity[half], cluster[half])
        return 2 * right / (2 * right + false + missed)

    def components(threshold: float) -> np.ndarray:
        linked = pairs[pairs.score >= threshold]
        return connected_components(coo_array((linked.score, (linked.a, linked.b)), shape=(len(records),) * 2))[1]

    yield "Connected components from 0.5 up", f1(components(0.5))
    yield "The same at a tuned threshold", f1(max(map(components, THRESHOLDS), key=lambda each: f1(each, False)))
    distances = 1 - coo_array((pairs.score, (pairs.a, pairs.b)), shape=(len(records),) * 2).toarray()
    tree = linkage(distances[np.triu_indices(len(records), 1)], "average")
    cuts = (fcluster(tree, 1 - threshold, "distance") for threshold in THRESHOLDS)
    yield "Average linkage at a tuned threshold", f1(max(cuts, key=lambda each: f1(each, False)))
    labels = {"Same": train[["a", "b", "truth"]]}
    written = recipe("duplicates")
    learned = written.learn({"Score": train[["a", "b", "score"]]}, labels, pin=[1, 4], regularisation=10)
    for name, model in (("`mostly`", learned), ("`mostly`, the written weights", written)):
        found = model.infer({"Score": test[["a", "b", "score"]]}).clusters("Same")
        cluster = -1 - np.arange(len(records))  # a record without candidates stays alone
        cluster[found.a] = found.cluster
        yield name, f1(cluster)


def topics(data: Path, seed: int) -> Figures:
    """The split is the public one, whatever the seed."""
    nodes, edges, candidates = papers(data / "planetoid-cora")
    scores = candidates[0]

    def accuracy(classes: np.ndarray) -> float:
        return (classes == nodes.label)[nodes.split == "test"].mean()

    yield "The highest score", accuracy(scores.argmax(axis=1))
    yield "Correct and Smooth", accuracy(correct_and_smooth(nodes, edges, candidates))
    links = pd.concat([edges, edges.set_axis(["target", "source"], axis=1)])
    degree = links.source.value_counts()
    links["weight"] = (links.source.map(degree) * links.target.map(degree)) ** -0.5
    known, labels = (mostly.tables(nodes[nodes.split == name], key="node")["label"] for name in ("train", "val"))
    tables = {"Score": mostly.Table(pd.DataFrame(scores), wide=True), "Link": links, "Topic": known}
    for name, model in variants("topics", "Score(A, K)", "Topic(A, K)", tables, {"Topic": labels}):
        best = model.infer(tables).top("Topic")
        yield name, accuracy(best.set_index("node").topic.reindex(nodes.node).to_numpy())


ROWS: dict[str, Callable[[Path, int], Figures]] = {"matching": matching, "duplicates": duplicates, "topics": topics}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row called {', '.join(unknown)}")
    print_header("Recipe", "Seed", "Method", "F1 or accuracy on the test data", "Seconds since the last row")
    for name in options.rows or ROWS:
        seeds = 1 if name == "topics" else options.seeds
        by_method = defaultdict(list)
        for seed in range(seeds):
            started = time.perf_counter()
            for method, figure in ROWS[name](options.data, seed):
                print_row(name, seed, method, f"{figure:.4f}", f"{time.perf_counter() - started:.1f}")
                by_method[method].append(figure)
                started = time.perf_counter()
        if seeds > 1:
            for method, figures in by_method.items():
                print_row(name, "mean", method, f"{np.mean(figures):.4f}", "")


if __name__ == "__main__":
    main()
