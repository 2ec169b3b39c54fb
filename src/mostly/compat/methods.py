"""Java PSL's names of learners and reasoners, and its options, as this project's settings."""

import math
from collections.abc import Collection, Sequence

from mostly.errors import did_you_mean
from mostly.formats.javapsl import options as java
from mostly.formats.javapsl.document import Value
from mostly.formats.javapsl.predicates import PredicateConfig
from mostly.learning.options import Options
from mostly.settings import SEED, Settings

LEARNER = "runtime.learn.method"
REASONER = "runtime.inference.method"
_STEPS = ("gradientdescent.numsteps", "votedperceptron.numsteps")

_PERCEPTRONS = ("StructuredPerceptron", "MaxLikelihoodMPE", "HardEM", "PairedDualLearner")
_LIKELIHOODS = ("Energy", "MaxPseudoLikelihood", "MaxPiecewisePseudoLikelihood")
_GRIDS = ("GridSearch", "RandomGridSearch", "GuidedRandomGridSearch", "ContinuousRandomGridSearch")
_SEARCHES = (*_GRIDS, "Hyperband", "GaussianProcessPrior", "RankSearch")
_LEARNERS = {
    **dict.fromkeys((*_PERCEPTRONS, "perceptron"), ("perceptron", "auto")),
    **dict.fromkeys((*_LIKELIHOODS, "pseudolikelihood"), ("pseudolikelihood", "auto")),
    **dict.fromkeys((*_SEARCHES, "supervised"), ("supervised", "auto")),
    "SquaredError": ("supervised", "squared"),
    "BinaryCrossEntropy": ("supervised", "log"),
}
"""The method and the loss."""
_RANKING = {"AUROC": "auc", "POSITIVE_AUPRC": "pr_plus", "NEGATIVE_AUPRC": "pr_minus"}
_METRICS = {
    "ContinuousEvaluator": {"MSE": "mse", "RMSE": "mse", "MAE": "mae"},
    "DiscreteEvaluator": {
        "F1": "f1",
        "ACCURACY": "accuracy",
        "POSITIVE_PRECISION": "precision",
        "POSITIVE_RECALL": "recall",
    },
    "AUCEvaluator": _RANKING,
    "RankingEvaluator": _RANKING,
    "CategoricalEvaluator": {"ACCURACY": "categorical_accuracy"},
}
"""For each evaluator, the metric of each representative figure. The first is its default."""
_REPRESENTATIVES = tuple(f"{evaluator.lower()}.representative" for evaluator in _METRICS)
OBEYED = (LEARNER, REASONER, *_STEPS, *_REPRESENTATIVES, "random.seed", "parallel.numthreads")
_KINDS = ("ADMM", "MPE", "SGD", "SGDStreaming", "DCD", "DCDStreaming", "DualBCD", "DistributedDualBCD")
_REASONERS = tuple(f"{kind}Inference" for kind in (*_KINDS, "GradientDescent", "Gurobi"))
"""All of these seek the same optimum. Lazy and online inference do not: they make atoms as they go."""


def settings_of(options: java.JavaOptions) -> Settings:
    if REASONER in options:
        _known_class(options[REASONER], _REASONERS, "inference method")
    seed = java.whole_number(options, "random.seed", least=-math.inf)
    threads = java.whole_number(options, "parallel.numthreads")
    return Settings(seed=SEED if seed is None else abs(seed), threads=threads)


def steps_of(options: java.JavaOptions) -> int | None:
    return next((java.whole_number(options, name) for name in _STEPS if name in options), None)


def learning_of(options: java.JavaOptions, predicates: Sequence[PredicateConfig]) -> Options:
    steps = steps_of(options)
    if LEARNER not in options:
        return Options(steps=steps, validation="training")
    name = _known_class(options[LEARNER], _LEARNERS, "learner")
    method, loss = _LEARNERS[name]
    metric = _primary_metric(options, predicates) if name in _SEARCHES else "auto"
    return Options(method=method, loss=loss, metric=metric, steps=steps, validation="training")


def _primary_metric(options: java.JavaOptions, predicates: Sequence[PredicateConfig]) -> str:
    """What a search scores weights by: the representative figure of the primary evaluation, or else of the first."""
    evaluations = [each for predicate in predicates for each in predicate.evaluations if each.evaluator in _METRICS]
    if not evaluations:
        return "auto"
    primary = next((each for each in evaluations if each.primary), evaluations[0])
    metrics = _METRICS[primary.evaluator]
    given = {**options, **primary.options}.get(f"{primary.evaluator.lower()}.representative")
    if given is None:
        return next(iter(metrics.values()))
    if str(given.data).upper() not in metrics:
        raise given.error(f"weights cannot be searched for by {given.data}", f"Choose from {', '.join(metrics)}.")
    return metrics[str(given.data).upper()]


def _known_class(value: Value, known: Collection[str], what: str) -> str:
    name = java.class_name(value)
    if name not in known:
        message = f"the {what} {name} is not supported{did_you_mean(name, known)}"
        raise value.error(message, f"Choose from {', '.join(known)}.")
    return name
