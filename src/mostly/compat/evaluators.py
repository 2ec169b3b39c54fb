"""Java PSL's evaluators, and the lines that they print."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mostly.errors import unknown_name, warn
from mostly.formats.javapsl.options import JavaOptions, flag, number
from mostly.formats.javapsl.predicates import EvaluationConfig, PredicateConfig
from mostly.grounding.grounder import Grounding
from mostly.grounding.relation import Relation
from mostly.learning.labels import groups_of
from mostly.learning.metrics import THRESHOLD, Metrics, categorical_accuracy, decision_metrics, error_metrics
from mostly.program.arrays import Floats, Mask


@dataclass(frozen=True)
class _Answers:
    atoms: Relation
    """Those that may be scored, with their inferred values."""
    labels: Floats
    """For each of them. NaN where it has none."""
    truth: Relation

    def pairs(self) -> tuple[Floats, Floats]:
        labelled = ~np.isnan(self.labels)
        return self.labels[labelled], self.atoms.value[labelled]


_ScoreAnswers = Callable[[_Answers], Metrics]


@dataclass(frozen=True)
class Evaluator:
    """One evaluation of one predicate. Making it checks its options, before any time goes into solving."""

    name: str
    predicate: PredicateConfig
    score: _ScoreAnswers
    with_observed: bool
    closed_truth: bool

    def line(self, grounding: Grounding, values: Floats) -> str | None:
        """None, with a warning, where no atom has a label."""
        answers = self._answers(grounding, values)
        if answers is None or np.isnan(answers.labels).all():
            message = f"{self.name} is skipped: no target of {self.predicate.name} has a truth row"
            warn(message, self.predicate.span, "Give the predicate truth data for this phase.")
            return None
        figures = ", ".join(f"{label}: {value or 0.0:.6f}" for label, value in self.score(answers).items())
        return f"Evaluator: {self.name}, Predicate: {self.predicate.name.upper()}, Results -- {figures}"

    def _answers(self, grounding: Grounding, values: Floats) -> _Answers | None:
        name = self.predicate.name
        listed = grounding.solved(name, values)
        truth = grounding.evidence.truth.get(name)
        if truth is None:
            return None
        atoms = listed.take(listed.target | self.with_observed)
        found = truth.find(atoms)
        unlisted = np.where(atoms.target & self.closed_truth, 0.0, np.nan)
        return _Answers(atoms, np.where(found >= 0, np.append(truth.value, 0.0)[found], unlisted), truth)


def evaluators_of(predicates: Sequence[PredicateConfig], options: JavaOptions) -> list[Evaluator]:
    return [_evaluator(each, predicate, options) for predicate in predicates for each in predicate.evaluations]


def _evaluator(evaluation: EvaluationConfig, predicate: PredicateConfig, common: JavaOptions) -> Evaluator:
    name = evaluation.evaluator
    options = {**common, **evaluation.options}
    if name not in _SCORERS:
        raise unknown_name("evaluator", name, _SCORERS, evaluation.span)
    score = _SCORERS[name](options, name.lower(), predicate.arity)
    return Evaluator(name, predicate, score, *(flag(options, f"eval.{x}", False) for x in ("includeobs", "closetruth")))


def _ones(chosen: Mask) -> Floats:
    return chosen.astype(np.float64)


def _continuous(options: JavaOptions, prefix: str, arity: int) -> _ScoreAnswers:
    def score(answers: _Answers) -> Metrics:
        errors = error_metrics(*answers.pairs())
        return {"MAE": errors["mae"], "MSE": errors["mse"], "RMSE": (errors["mse"] or 0.0) ** 0.5}

    return score


def _discrete(options: JavaOptions, prefix: str, arity: int) -> _ScoreAnswers:
    threshold = number(options, f"{prefix}.threshold", THRESHOLD)

    def score(answers: _Answers) -> Metrics:
        # In single precision, as Java PSL has it, so that an optimum of 0.5 is not lost to the last digits.
        true, chosen = (_ones(each.astype(np.float32) >= np.float32(threshold)) for each in answers.pairs())
        classes = {"Positive": decision_metrics(true, chosen), "Negative": decision_metrics(1 - true, 1 - chosen)}
        return {"Accuracy": classes["Positive"]["accuracy"], "F1": classes["Positive"]["f1"]} | {
            f"{name} Class {key.title()}": found[key]
            for name, found in classes.items()
            for key in ("precision", "recall")
        }

    return score


def _ranking(options: JavaOptions, prefix: str, arity: int) -> _ScoreAnswers:
    threshold = number(options, f"{prefix}.threshold", THRESHOLD)

    def score(answers: _Answers) -> Metrics:
        from sklearn.metrics import auc, precision_recall_curve, roc_auc_score

        def area(positive: Floats, predicted: Floats) -> float:
            """By trapezoids, unlike the average precision of `mostly evaluate`."""
            return float(auc(*precision_recall_curve(positive, predicted)[1::-1])) if positive.any() else 0.0

        labels, predicted = answers.pairs()
        true = _ones(labels > threshold)
        return {
            "AUROC": float(roc_auc_score(true, predicted) if np.ptp(true) else true[0]),
            "Positive Class AUPRC": area(true, predicted),
            "Negative Class AUPRC": area(1 - true, -predicted),
        }

    return score


def _categorical(options: JavaOptions, prefix: str, arity: int) -> _ScoreAnswers:
    given = options.get(f"{prefix}.categoryindexes")
    texts = str(given.data).split(":") if given else ["-1"]
    if given and not all(re.fullmatch(r"\s*-?[0-9]{1,3}\s*", text) and -arity <= int(text) < arity for text in texts):
        remedy = f"Count from 0 to {arity - 1}, or back from -1, and put colons between several."
        raise given.error("these are not positions of the predicate's arguments", remedy)

    def score(answers: _Answers) -> Metrics:
        atoms = answers.atoms
        true = answers.labels == 1
        groups = groups_of(atoms.arguments, len(atoms), [int(text) % arity for text in texts])
        hits = (categorical_accuracy(_ones(true), atoms.value, groups) or 0.0) * len(np.unique(groups[true]))
        return {"Categorical Accuracy": hits / max(int((answers.truth.value == 1).sum()), 1)}

    return score


_SCORERS = {
    "ContinuousEvaluator": _continuous,
    "DiscreteEvaluator": _discrete,
    "AUCEvaluator": _ranking,
    "RankingEvaluator": _ranking,
    "CategoricalEvaluator": _categorical,
}
