"""Planetoid's Cora: a classifier's scores for each paper, and Correct and Smooth (Huang et al. 2021)."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression

_ITERATIONS = 50
_ALPHAS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)


def papers(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The nodes, the edges, and the class probabilities of a logistic regression on the training nodes' words."""
    nodes, edges, words = (pd.read_csv(folder / f"{name}.csv") for name in ("nodes", "edges", "words"))
    features = TfidfTransformer().fit_transform(sparse.csr_matrix((np.ones(len(words)), (words.node, words.word))))
    train, validation = ((nodes.split == name).to_numpy() for name in ("train", "val"))
    fits = [LogisticRegression(C=c, max_iter=1000).fit(features[train], nodes.label[train]) for c in (1, 10, 100)]
    best = max(fits, key=lambda each: each.score(features[validation], nodes.label[validation]))
    return nodes, edges, best.predict_proba(features)


def correct_and_smooth(nodes: pd.DataFrame, edges: pd.DataFrame, scores: np.ndarray) -> np.ndarray:
    """Each node's class, by the autoscaled variant. Its two shares of propagation are chosen on the validation nodes."""
    links = sparse.coo_array((np.ones(len(edges)), (edges.source, edges.target)), shape=(len(nodes),) * 2)
    links = (links + links.T).tocsr()
    scale = sparse.diags_array(np.maximum(links.sum(axis=1), 1) ** -0.5)
    adjacency = scale @ links @ scale
    train, validation = ((nodes.split == name).to_numpy() for name in ("train", "val"))
    known = np.eye(scores.shape[1])[nodes.label[train]]

    def propagated(start: np.ndarray, alpha: float) -> np.ndarray:
        values = start
        for _ in range(_ITERATIONS):
            values = (1 - alpha) * start + alpha * (adjacency @ values)
        return values

    def classes(correcting: float, smoothing: float) -> np.ndarray:
        errors = np.zeros_like(scores)
        errors[train] = known - scores[train]
        spread = propagated(errors, correcting)
        size = np.abs(spread).sum(axis=1, keepdims=True)
        corrected = scores + np.abs(errors[train]).sum(axis=1).mean() * spread / np.where(size > 0, size, 1)
        corrected[train] = known
        return propagated(corrected, smoothing).argmax(axis=1)

    found = (classes(*pair) for pair in itertools.product(_ALPHAS, repeat=2))
    return max(found, key=lambda each: (each == nodes.label)[validation].mean())
