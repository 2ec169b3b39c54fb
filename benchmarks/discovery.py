"""Rule discovery with its default settings, beside gradient boosting, BoostSRL and AnyBURL on the same splits.

python benchmarks/discovery.py DATA [ROW ...] [--boosting] [--boostsrl JAR --modes DIR] [--anyburl JAR]

DATA holds epinions/, bitcoin-otc/, relational/ and triples/. DIR has BoostSRL's mode declarations as NAME.txt for each
data set of relational/. Times are those of whole processes.
"""

import argparse
import json
import tempfile
import time
from functools import partial
from pathlib import Path

import networks
import numpy as np
from discovery_parts import anyburl, boosting, boostsrl
from paper_parts import tasks
from paper_parts.boosting import cross_validated
from processes import MOSTLY, Run, print_header, print_row, run
from sklearn.metrics import average_precision_score, roc_auc_score


def mostly(*words: object) -> tuple[Run, dict]:
    done = run([MOSTLY, *words, "--json", "--quiet"])
    return done, json.loads(done.output)


def signed(name: str, options: argparse.Namespace, scratch: Path) -> None:
    tables = getattr(tasks, name)(options.data)
    for predicate, table in tables.items():
        table.to_csv(scratch / f"{predicate}.csv", index=False)
    done, found = mostly("evaluate", "--discover", "--data", scratch, "--predicate", "Trusts", "--folds", 8)
    rules = [fold["rules"] for fold in found["folds"]]
    print_header(name, "AUC", "PR-", "Rules", "Seconds for 8 folds")
    scores = found["metrics"]
    figures = f"{scores['auc']:.4f}", f"{scores['pr_minus']:.4f}", f"{min(rules)} to {max(rules)}"
    print_row("`mostly`", *figures, f"{done.seconds:.0f}")
    if options.boosting:
        scores = cross_validated(tables)
        print_row("Gradient boosting", f"{scores['auc']:.4f}", f"{scores['pr_minus']:.4f}", "", "")


def relational(name: str, predicate: str, options: argparse.Namespace, scratch: Path) -> None:
    folder, model = options.data / "relational" / name, scratch / "model.mostly"
    rows: dict[str, list[tuple[float, ...]]] = {}

    def scores(labels: np.ndarray, predicted: np.ndarray) -> tuple[float, float]:
        if not len(labels):
            return np.nan, np.nan
        return roc_auc_score(labels, predicted), average_precision_score(labels, predicted)

    for split in sorted(folder.glob("fold*")) or [folder]:
        done, found = mostly("discover", "--data", split / "train", "--predicate", predicate, "--out", model)
        tested = mostly("evaluate", model, "--data", split / "test")[1]["metrics"]
        rows.setdefault("`mostly`", []).append((tested["auc"], tested["pr_plus"], found["rules"], done.seconds))
        if options.boosting:
            started = time.perf_counter()
            figures = scores(*boosting.predict(split, predicate))
            rows.setdefault("Gradient boosting", []).append((*figures, np.nan, time.perf_counter() - started))
        if options.boostsrl:
            modes = options.modes / f"{name}.txt"
            done, *found = boostsrl.predict(options.boostsrl, modes, split, predicate, options.cap)
            title = "BoostSRL, stopped" if done.capped else "BoostSRL"
            rows.setdefault(title, []).append((*scores(*found), np.nan, done.seconds))
    print_header(name, "AUC", "Average precision", "Rules", "Seconds a split")
    for title, splits in rows.items():
        cells = (f"{mean:.{digits}f}" for mean, digits in zip(np.mean(splits, axis=0), (4, 4, 0, 1), strict=True))
        print_row(title, *(cell.replace("nan", "") for cell in cells))


def triples(name: str, peer_seconds: int, options: argparse.Namespace, scratch: Path) -> None:
    folder, model = options.data / "triples" / name, scratch / "model.mostly"
    test, known = (folder / f"{each}.txt" for each in (("valid", "test") if options.valid else ("test", "valid")))
    learning, found = mostly("discover", "--triples", folder / "train.txt", "--out", model)
    ranking, tested = mostly("evaluate", model, "--triples", folder / "train.txt", "--test", test, "--known", known)
    rows = {"`mostly`": (tested["metrics"]["reciprocal_rank"], found["rules"], learning.seconds, ranking.seconds)}
    if options.anyburl:
        rows["AnyBURL"] = anyburl.rank(options.anyburl, folder, peer_seconds)
    print_header(name, "MRR", "Rules", "Seconds of learning + ranking")
    for title, (mrr, rules, first, second) in rows.items():
        print_row(title, f"{mrr:.4f}", f"{rules:,}", f"{first:.0f} + {second:.0f}")


def scale(options: argparse.Namespace, scratch: Path) -> None:
    print_header("Links", "Seconds", "GB", "Rules", "AUC on the hidden eighth")
    for links in (100_000, 1_000_000):
        networks.trust(scratch, links // 10, links, 0)
        truth = (scratch / "Trusts.truth.csv").rename(scratch / "hidden")
        model = scratch / "model.mostly"
        tables = [word for name in ("Knows", "Trusts") for word in ("--data", scratch / f"{name}.csv")]
        done, found = mostly("discover", *tables, "--predicate", "Trusts", "--out", model)
        truth = truth.rename(scratch / "Trusts.truth.csv")
        auc = mostly("evaluate", model, *tables, "--data", truth)[1]["metrics"]["auc"]
        print_row(f"{links:,}", f"{done.seconds:.0f}", f"{done.megabytes / 1024:.1f}", found["rules"], f"{auc:.4f}")


ROWS = {
    "epinions": partial(signed, "epinions"),
    "bitcoin": partial(signed, "bitcoin"),
    "drug-interactions": partial(relational, "drug-interactions", "interacts"),
    "uw-cse": partial(relational, "uw-cse", "advisedby"),
    "icml": partial(relational, "icml", "coauthor"),
    "umls": partial(triples, "umls", 30),
    "kinship": partial(triples, "kinship", 30),
    "wn18rr": partial(triples, "wn18rr", 100),
    "scale": scale,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=lambda text: Path(text).resolve())
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; all by default")
    parser.add_argument("--boosting", action="store_true")
    for flag in ("--boostsrl", "--modes", "--anyburl"):
        parser.add_argument(flag, type=lambda text: Path(text).resolve())
    parser.add_argument("--cap", type=float, default=3600, help="the most seconds for BoostSRL to learn one split")
    parser.add_argument("--valid", action="store_true", help="rank the validation triples instead of the test triples")
    chosen = parser.parse_args()
    if unknown := set(chosen.rows) - set(ROWS):
        parser.error(f"no row is called {', '.join(unknown)}")
    for row in chosen.rows or ROWS:
        with tempfile.TemporaryDirectory() as directory:
            ROWS[row](chosen, Path(directory))
        print(flush=True)
