"""Gradient boosting on counts of degrees, triangles and returned links: the baseline that knows no rules."""

from argparse import Namespace
from itertools import product

import numpy as np
from processes import print_header, print_row
from scipy import sparse

import mostly
from mostly.api.learning import read
from mostly.evaluation.folds import split
from mostly.evaluation.summary import means
from mostly.grounding.relation import Relation
from mostly.learning.metrics import Metrics, ranking_metrics
from mostly.program.arrays import Floats
from mostly.settings import SEED
from paper_parts import tasks
from paper_parts.tables import cells


def baseline(options: Namespace) -> None:
    print_header("Data", "PR+", "PR-", "AUC")
    for name, data in (("Epinions", tasks.epinions(options.data)), ("Bitcoin OTC", tasks.bitcoin(options.data))):
        print_row(name, *cells(cross_validated(data)))


def cross_validated(data: tasks.Tables) -> Metrics:
    """On the eight folds that `mostly evaluate` deals."""
    folds = split(read(mostly.Model(tasks.PAPER)._bound.given(data), None, 1), "Trusts", 8, SEED)
    return means([_score(folds, test) for test in folds])


def _score(folds: list[Relation], test: Relation) -> Metrics:
    """Each other fold is hidden in turn to make the training rows."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from threadpoolctl import threadpool_limits

    rest = [fold for fold in folds if fold is not test]
    rows = [_counts(folds, [other for other in rest if other is not fold], fold) for fold in rest]
    with threadpool_limits(1):
        trees = HistGradientBoostingClassifier(learning_rate=0.05, max_depth=5, max_iter=150, random_state=SEED)
        trees.fit(np.vstack(rows), np.concatenate([fold.value for fold in rest]))
        return ranking_metrics(test.value, trees.predict_proba(_counts(folds, rest, test))[:, 1])


def _counts(folds: list[Relation], seen: list[Relation], asked: Relation) -> Floats:
    everything, known = Relation.join(folds, 2), Relation.join(seen, 2)
    size = int(np.max(everything.arguments)) + 1
    trust, distrust, links = (
        sparse.csr_array((values, relation.arguments), shape=(size, size))
        for relation, values in ((known, known.value), (known, 1 - known.value), (everything, np.ones(len(everything))))
    )
    a, c = asked.arguments
    columns = [each.sum(axis=axis)[user] for each in (trust, distrust, links) for axis in (0, 1) for user in (a, c)]
    columns += [each[c, a] for each in (trust, distrust, links)]
    sides = [trust, distrust, trust.T.tocsr(), distrust.T.tocsr()]
    columns += [one[a].multiply(other[c]).sum(axis=1) for one, other in product(sides, sides)]
    return np.column_stack(columns)
