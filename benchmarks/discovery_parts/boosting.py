"""Gradient boosting on every feature that discovery may choose from."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from mostly.api.bound import BoundModel
from mostly.api.discovery import outlined
from mostly.api.learning import read
from mostly.discovery.candidates import Candidates
from mostly.discovery.discover import SEARCHED_LABELS
from mostly.discovery.examples import examples_of
from mostly.discovery.features import FeatureValues


def predict(split: Path, predicate: str) -> tuple[np.ndarray, np.ndarray]:
    """The test labels and their predictions. The facts of both halves are equal or share no entity, so they merge."""
    names = {path.stem for path in split.glob("*/*.csv") if not path.stem.startswith(f"{predicate}.")}
    tables = {name: pd.concat(map(pd.read_csv, split.glob(f"*/{name}.csv"))).drop_duplicates() for name in names}
    train, test = (pd.read_csv(split / half / f"{predicate}.truth.csv") for half in ("train", "test"))
    truth = {predicate: pd.concat([train, test]).drop_duplicates(["arg1", "arg2"])}
    dataset = read(outlined(BoundModel.empty(tables), truth, predicate, 1)[0], truth, 1)
    random = np.random.default_rng(0)
    examples = examples_of(dataset, predicate, 1, random)
    text = dataset.evidence.constants.text
    atoms = pd.MultiIndex.from_arrays([list(map(text, codes)) for codes in examples.heads.arguments])
    tested = atoms.isin(pd.MultiIndex.from_frame(test[["arg1", "arg2"]]))
    labels = examples.likelihood.labels
    kept = ~tested & ((labels > 0) | (random.random(len(labels)) < SEARCHED_LABELS / len(train)))
    features = Candidates(examples.graph, examples.heads.take(kept), labels[kept], (), random).features()

    def matrix(rows: np.ndarray) -> np.ndarray:
        values = FeatureValues(examples.graph, examples.heads.take(rows), features)
        return np.column_stack([np.nan_to_num(values[each].astype(np.float32)) for each in features])

    trees = HistGradientBoostingClassifier(learning_rate=0.05, max_depth=5, max_iter=150, l2_regularization=1.0)
    trees.set_params(early_stopping=False).fit(matrix(kept), labels[kept])
    return labels[tested], trees.predict_proba(matrix(tested))[:, 1]
