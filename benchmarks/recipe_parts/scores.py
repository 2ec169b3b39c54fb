"""Candidate pairs and a classifier's scores for them, by scikit-learn and RapidFuzz.

The entities are dealt at random into a training half and a test half. A classifier is fitted to the training half.
That half's own scores are out of fold.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from rapidfuzz import fuzz
from rapidfuzz.process import cpdist
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.base import BaseEstimator
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

NEIGHBOURS = 10
"""In matching, the candidates of each record."""

WHOLE, TITLE = 0.25, 0.4
"""Among duplicates, a candidate pair has one of these cosines at least."""

SAME_TITLE = 0.7
"""Citations whose titles have this cosine may be versions of one paper, and go into one fold."""

MISSING = 0.5
"""The similarity of two fields when either is empty."""


def products(folder: Path, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Abt-Buy's candidates `a, b, truth, test, score`, and its true pairs `a, b, test`."""
    abt, buy = (_read(folder / f"{name}.csv").set_index("id") for name in ("abt", "buy"))
    gold = _read(folder / "gt.csv").set_axis(["a", "b"], axis=1)
    gold["test"] = np.random.default_rng(seed).permutation(len(gold)) % 2 == 1
    names = _cosines(abt.name.map(_squeezed), buy.name.map(_squeezed))
    i, j = np.nonzero((names >= _kth(names)[:, None]) | (names >= _kth(names.T)))
    last_words = abt.name.str.split().str[-1]  # often a model number
    features = [
        names[i, j],
        _cosines(abt.name, buy.name, "word")[i, j],
        _cosines(abt.name + " " + abt.description, buy.name + " " + buy.description, "word")[i, j],
        cpdist(abt.name.iloc[i], buy.name.iloc[j], scorer=fuzz.token_set_ratio, processor=str.lower),
        cpdist(last_words.iloc[i], buy.name.iloc[j], scorer=fuzz.partial_ratio, processor=_squeezed),
    ]
    pairs = pd.DataFrame({"a": abt.index[i], "b": buy.index[j]})
    partner = gold.set_index("a").loc[pairs.a]
    pairs["truth"] = (partner.b.to_numpy() == pairs.b).astype(int)
    pairs["test"] = partner.test.to_numpy()
    regression = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    return _scored(pairs, regression, np.column_stack(features), i), gold


def citations(folder: Path, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Cora's candidates `a, b, truth, test, score` with a < b, and each record's `entity` and `test`."""
    records = _read(folder / "cora.csv").drop(columns="Entity Id")
    gold = np.loadtxt(folder / "cora_gt.csv", delimiter="|", dtype=int)
    count, entity = connected_components(coo_array((np.ones(len(gold)), gold.T), shape=(len(records),) * 2))
    test = np.random.default_rng(seed).permutation(count)[entity] % 2 == 1
    whole = records.agg(" ".join, axis=1)
    cosines = _cosines(whole, whole)
    titles = _cosines(records.title, records.title)
    i, j = np.nonzero(np.triu((cosines >= WHOLE) | (titles >= TITLE), 1) & (test[:, None] == test))

    def where_given(field: pd.Series, similarities: np.ndarray) -> np.ndarray:
        empty = (field.str.strip() == "").to_numpy()
        return np.where(empty[i] | empty[j], MISSING, similarities)

    features = [cosines[i, j], titles[i, j]]
    for text in (records.author, records.venue + " " + records.institution):
        features.append(where_given(text, _cosines(text, text)[i, j]))
    year = whole.str.extract(r"\b(19\d\d)")[0].fillna("")
    first_page = records.pages.str.extract(r"(\d{1,3})")[0].fillna("")
    for number in (year, first_page):
        features.append(where_given(number, number.to_numpy()[i] == number.to_numpy()[j]))
    pairs = pd.DataFrame({"a": i, "b": j, "truth": (entity[i] == entity[j]).astype(int), "test": test[i]})
    # An entity of n records has n^2 pairs. So weighted, it counts n times.
    size = np.bincount(entity)[entity]
    weights = (size[i] * size[j])[~pairs.test] ** -0.5
    forest = ExtraTreesClassifier(min_samples_leaf=30, random_state=0)
    works = connected_components(titles > SAME_TITLE)[1]
    scored = _scored(pairs, forest, np.column_stack(features), works[i], sample_weight=weights)
    return scored, pd.DataFrame({"entity": entity, "test": test})


def _scored(
    pairs: pd.DataFrame, classifier: BaseEstimator, features: np.ndarray, groups: np.ndarray, **fitting: np.ndarray
) -> pd.DataFrame:
    train = ~pairs.test.to_numpy()
    known = features[train], pairs.truth[train]
    scores = classifier.fit(*known, **fitting).predict_proba(features)
    scores[train] = cross_val_predict(
        classifier, *known, groups=groups[train], cv=GroupKFold(5), params=fitting, method="predict_proba"
    )
    return pairs.assign(score=scores[:, 1])


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep="|", dtype=str, keep_default_na=False, index_col=False)


def _squeezed(text: str) -> str:
    return re.sub(r"[^a-z0-9 ]", "", text.lower())


def _cosines(left: pd.Series, right: pd.Series, analyzer: str = "char_wb") -> np.ndarray:
    vectoriser = TfidfVectorizer(analyzer=analyzer, ngram_range=(1, 1) if analyzer == "word" else (3, 3))
    vectoriser.fit(pd.concat([left, right]))
    return (vectoriser.transform(left) @ vectoriser.transform(right).T).toarray()


def _kth(similarities: np.ndarray) -> np.ndarray:
    return np.sort(similarities, axis=1)[:, -NEIGHBOURS]
