"""Java PSL's names of learners and reasoners, and its options, as this project's settings."""

import math
from collections.abc import Collection

from mostly.errors import did_you_mean
from mostly.formats.javapsl import options as java
from mostly.formats.javapsl.document import Value
from mostly.learning.options import Options
from mostly.settings import SEED, Settings

LEARNER = "runtime.learn.method"
REASONER = "runtime.inference.method"
_STEPS = ("gradientdescent.numsteps", "votedperceptron.numsteps")
OBEYED = (LEARNER, REASONER, *_STEPS, "random.seed", "parallel.numthreads")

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
_KINDS = ("ADMM", "MPE", "SGD", "SGDStreaming", "DCD", "DCDStreaming", "DualBCD", "DistributedDualBCD")
_REASONERS = tuple(f"{kind}Inference" for kind in (*_KINDS, "GradientDescent", "Gurobi"))
"""All of these seek the same optimum. Lazy and online inference do not: they make atoms as they go."""


def settings_of(options: java.Options) -> Settings:
    if REASONER in options:
        _known_class(options[REASONER], _REASONERS, "inference method")
    seed = java.whole_number(options, "random.seed", least=-math.inf)
    threads = java.whole_number(options, "parallel.numthreads")
    return Settings(seed=SEED if seed is None else abs(seed), threads=threads)


def learning_of(options: java.Options) -> Options:
    steps = next((java.whole_number(options, name) for name in _STEPS if name in options), None)
    if LEARNER not in options:
        return Options(steps=steps)
    method, loss = _LEARNERS[_known_class(options[LEARNER], _LEARNERS, "learner")]
    return Options(method=method, loss=loss, steps=steps)


def _known_class(value: Value, known: Collection[str], what: str) -> str:
    name = java.class_name(value)
    if name not in known:
        message = f"the {what} {name} is not supported{did_you_mean(name, known)}"
        raise value.error(message, f"Choose from {', '.join(known)}.")
    return name
