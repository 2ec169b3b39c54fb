"""The values against the truth tables: metrics and curves."""

from collections.abc import Iterator

import numpy as np

from mostly.errors import MostlyError, counted, warn
from mostly.learning.labels import atoms_of, truth_labels
from mostly.learning.metrics import DECIMALS, THRESHOLD, decision_metrics, error_metrics, ranking_metrics
from mostly.program.arrays import Floats
from mostly.report.findings import Findings
from mostly.report.markup import Html, figure, note, table, tag
from mostly.report.plots import Line, line_plot, linear_axis

_NAMES = {
    "auc": "Area under the ROC curve",
    "pr_plus": "Average precision, positives",
    "pr_minus": "Average precision, negatives",
    "accuracy": "Accuracy",
    "f1": "F1",
    "mae": "Mean absolute error",
}


def truth_of(findings: Findings) -> Floats:
    """Each atom's label, or NaN."""
    grounding = findings.grounding
    truth = np.full(len(findings.columns["value"]), np.nan)
    for predicate in (name for name in findings.predicates if name in grounding.evidence.truth):
        try:
            labels = truth_labels(grounding.instance, predicate)
        except MostlyError as error:  # The rest of the report is still worth having.
            warn(error.message, error.span, error.remedy)
        else:
            truth[atoms_of(grounding, predicate, labels)] = labels.value
    return truth


def accuracy(findings: Findings, truth: Floats) -> Iterator[Html]:
    for predicate in findings.predicates:
        atoms = findings.grounding.atoms_of(predicate)
        labelled = ~np.isnan(truth[atoms])
        if labelled.any():
            labels = truth[atoms][labelled]
            values = findings.columns["value"][atoms][labelled].round(DECIMALS)
            yield tag("div", _metrics(predicate, labels, values), _curves(predicate, labels, values), class_="cards")


def _metrics(predicate: str, labels: Floats, values: Floats) -> Html:
    scores = ranking_metrics(labels, values) | decision_metrics(labels, values) | error_metrics(labels, values)
    rows = [(name, figure(scores[key])) for key, name in _NAMES.items()]
    about = f"{counted(len(labels), 'label')}, {(labels >= THRESHOLD).sum():,} positive"
    return tag("div", tag("h3", predicate), note(about), table(("Metric", "Value"), rows, texts=1), class_="card")


def _curves(predicate: str, labels: Floats, values: Floats) -> Iterator[Html]:
    from sklearn.metrics import precision_recall_curve, roc_curve

    positive = labels >= THRESHOLD
    if positive.all() or not positive.any():
        yield note("With labels of one class only, there are no curves to draw.")
        return
    false, true, _ = roc_curve(positive, values)
    lines = [Line(predicate, false, true), Line("chance", (0, 1), (0, 1), "guide")]
    yield line_plot("ROC curve", "", linear_axis("false positive rate"), linear_axis("true positive rate"), lines)
    precision, recall, _ = precision_recall_curve(positive, values)
    # Drawn as steps, the area under the curve is the average precision.
    steps = Line(predicate, recall.repeat(2)[1:-1], precision[:-1].repeat(2))
    lines = [steps, Line("chance", (0, 1), [positive.mean()] * 2, "guide")]
    yield line_plot("Precision and recall", "", linear_axis("recall"), linear_axis("precision"), lines)
