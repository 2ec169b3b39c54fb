"""The metrics against their definitions, on data full of ties."""

from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ttest_rel
from sklearn import metrics

from mostly.evaluation.summary import means, paired_tests
from mostly.learning.metrics import all_metrics, decision_metrics

ATOMS = st.lists(st.tuples(st.integers(0, 1), st.integers(0, 1), st.sampled_from([0, 0.5, 1])), min_size=1, max_size=6)


def mean_or_none(values):
    return pytest.approx(np.mean(values)) if len(values) else None


def average_precision(positives, negatives):
    return np.mean([sum(positives >= p) / (sum(positives >= p) + sum(negatives >= p)) for p in positives])


@settings(max_examples=40)
@given(ATOMS)
def test_metrics_follow_their_definitions(atoms):
    group, labels, predicted = np.array(atoms, float).T
    found = all_metrics(
        labels, predicted, [group.astype(np.int32), np.arange(len(atoms), dtype=np.int32)], categories=[1]
    )
    ones, zeros = predicted[labels == 1], predicted[labels == 0]
    assert found["auc"] == mean_or_none([(one > zero) + (one == zero) / 2 for one, zero in product(ones, zeros)])
    if len(ones) and len(zeros):
        assert found["pr_plus"] == pytest.approx(average_precision(ones, zeros))
        assert found["pr_minus"] == pytest.approx(average_precision(-zeros, -ones))
        assert found["f1"] == pytest.approx(2 * sum(ones >= 0.5) / (len(ones) + sum(predicted >= 0.5)))
    assert found["accuracy"] == mean_or_none((predicted >= 0.5) == labels)
    assert (found["mae"], found["mse"]) == tuple(mean_or_none(abs(labels - predicted) ** p) for p in (1, 2))

    ranks, choices = [], []
    for tie_break in permutations(range(len(atoms))):
        order = np.lexsort((tie_break, -predicted))
        for members in (labels[order][group[order] == number] for number in (0, 1)):
            choices += [members[0]] if members.any() else []
            ranks += [1 + sum(members[:at] == 0) for at in np.flatnonzero(members) if not members.all()]
    assert found["categorical_accuracy"] == mean_or_none(choices)
    assert found["reciprocal_rank"] == mean_or_none([1 / rank for rank in ranks])
    assert found["hits_at_3"] == mean_or_none([rank <= 3 for rank in ranks])


def test_metrics_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    labels, predicted = random.integers(2, size=200), random.random(200).round(1)
    expected = {
        "auc": metrics.roc_auc_score(labels, predicted),
        "pr_plus": metrics.average_precision_score(labels, predicted),
        "pr_minus": metrics.average_precision_score(1 - labels, -predicted),
        "precision": metrics.precision_score(labels, predicted >= 0.5),
        "recall": metrics.recall_score(labels, predicted >= 0.5),
        "f1": metrics.f1_score(labels, predicted >= 0.5),
    }
    found = all_metrics(labels, predicted)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_the_threshold_applies_to_labels_and_predictions():
    labels, predicted = np.array([0.3, 0.1]), np.array([0.25, 0.21])
    assert decision_metrics(labels, predicted, threshold=0.2) == pytest.approx(
        {"accuracy": 0.5, "precision": 0.5, "recall": 1, "f1": 2 / 3}
    )


def test_means_and_paired_tests_leave_out_undefined_folds():
    first, second = ([{"auc": value} for value in values] for values in ([0.7, 0.9, 0.8, None], [0.6, 0.5, 0.85, 0.1]))
    expected = ttest_rel([0.7, 0.9, 0.8], [0.6, 0.5, 0.85])
    assert means(first) == {"auc": pytest.approx(0.8)}
    assert paired_tests(first, second)["auc"] == pytest.approx(
        {"difference": 0.15, "t": expected.statistic, "p": expected.pvalue}
    )
    assert paired_tests(first, first)["auc"] == {"difference": 0, "t": None, "p": None}
