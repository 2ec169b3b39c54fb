"""Planetoid's Cora: a classifier's scores for each paper, and Correct and Smooth (Huang et al. 2021)."""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression

_ITERATIONS = 50
_ALPHAS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)


def papers(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame, list[np.ndarray]]:
    """The nodes, the edges, and the class probabilities of three logistic regressions, the best on validation first."""
    nodes, edges, words = (pd.read_csv(folder / f"{name}.csv") for name in ("nodes", "edges", "words"))
    features = TfidfTransformer().fit_transform(sparse.csr_matrix((np.ones(len(words)), (words.node, words.word))))
    train = (nodes.split == "train").to_numpy()
    fits = [LogisticRegression(C=c, max_iter=1000).fit(features[train], nodes.label[train]) for c in (1, 10, 100)]
    scores = [each.predict_proba(features) for each in fits]
    return nodes, edges, sorted(scores, key=lambda each: -_validation_accuracy(nodes, each.argmax(axis=1)))


def _validation_accuracy(nodes: pd.DataFrame, classes: np.ndarray) -> float:
    return (classes == nodes.label)[nodes.split == "val"].mean()


def correct_and_smooth(nodes: pd.DataFrame, edges: pd.DataFrame, candidates: list[np.ndarray]) -> np.ndarray:
    """Each node's class. The validation nodes choose the scores, the two alphas and the scale of the correction."""
    links = sparse.coo_array((np.ones(len(edges)), (edges.source, edges.target)), shape=(len(nodes),) * 2)
    links = (links + links.T).tocsr()
    scale = sparse.diags_array(np.maximum(links.sum(axis=1), 1) ** -0.5)
    adjacency = scale @ links @ scale
    train = (nodes.split == "train").to_numpy()
    known = np.eye(nodes.label.nunique())[nodes.label[train]]

    def propagated(start: np.ndarray, alpha: float) -> np.ndarray:
        values = start
        for _ in range(_ITERATIONS):
            values = (1 - alpha) * start + alpha * (adjacency @ values)
        return values

    def classes() -> Iterator[np.ndarray]:
        for scores, correcting in itertools.product(candidates, _ALPHAS):
            errors = np.zeros_like(scores)
            errors[train] = known - scores[train]
            spread = propagated(errors, correcting)
            size = np.abs(spread).sum(axis=1, keepdims=True)
            automatic = np.abs(errors[train]).sum(axis=1).mean() / np.where(size > 0, size, 1)
            for factor, smoothing in itertools.product((automatic, 0, 1, 3), _ALPHAS):
                corrected = scores + factor * spread
                corrected[train] = known
                yield propagated(corrected, smoothing).argmax(axis=1)

    return max(classes(), key=partial(_validation_accuracy, nodes))
