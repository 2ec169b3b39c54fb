"""The learning methods of each logic, and the one way in to them."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from mostly import progress
from mostly.errors import MostlyError, did_you_mean
from mostly.language.syntax import Theory
from mostly.learning.dataset import Dataset
from mostly.learning.examples import TrainingExample, training_examples
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, WeightPrior, prior_of
from mostly.settings import Settings

Learner = Callable[[list[TrainingExample], WeightPrior, Options, Settings, progress.Update], Parameters]


@dataclass(frozen=True)
class Method:
    module: str
    """Holds a `Learner` called `learn`, and is imported only when it is used."""
    learns_thresholds: bool = False


METHODS = {
    "soft": {
        "supervised": Method("mostly.learning.supervised", learns_thresholds=True),
        "perceptron": Method("mostly.learning.perceptron"),
        "pseudolikelihood": Method("mostly.learning.pseudolikelihood"),
    },
    "boolean": {
        "likelihood": Method("mostly.learning.boolean.likelihood"),
        "pseudolikelihood": Method("mostly.learning.boolean.pseudolikelihood"),
    },
    "fuzzy": {"pseudolikelihood": Method("mostly.learning.fuzzy")},
}
"""Each logic's first method is its default."""


@dataclass(frozen=True)
class Learned:
    method: str
    parameters: Parameters
    labels: int
    finished: bool
    """False when the time limit cut the learning short."""


def choose_method(logic: str, options: Options) -> str:
    if options.statistics and logic != "boolean":
        raise MostlyError(f"statistics cannot be fitted in logic {logic}", remedy="Use logic boolean.")
    if options.generative and logic == "soft":
        raise MostlyError("logic soft has no generative learning", remedy="Leave out --generative, or use logic fuzzy.")
    if options.loss != "auto" and logic != "soft":
        raise MostlyError(f"no method of logic {logic} takes a loss", remedy="Leave out --loss.")
    methods = METHODS[logic]
    name = next(iter(methods)) if options.method == "auto" else options.method
    if name not in methods:
        raise MostlyError(
            f"logic {logic} has no learning method called {name}{did_you_mean(str(name), methods)}",
            remedy=f"Use one of auto, {', '.join(methods)}.",
        )
    return name


def learn(dataset: Dataset, options: Options, settings: Settings) -> Learned:
    theory = dataset.instance.schema.theory
    choose_method(theory.logic, options)  # before any time goes into grounding
    if options.statistics:
        return _meet_statistics(dataset, options, settings)
    return learn_from(training_examples(dataset, options, settings), theory, options, settings)


def _meet_statistics(dataset: Dataset, options: Options, settings: Settings) -> Learned:
    from mostly.learning.boolean.entropy import weights_for

    with progress.task("Learning") as update, progress.showing(progress.Display()):
        found = weights_for(dataset.instance, options, settings, update)
    return Learned("entropy", found, 0, settings.seconds_left > 0)


def learn_from(examples: list[TrainingExample], theory: Theory, options: Options, settings: Settings) -> Learned:
    name, methods = choose_method(theory.logic, options), METHODS[theory.logic]
    prior = prior_of(examples[0].program, len(theory.rules), options)
    start = prior.written
    with progress.task("Learning") as update, progress.showing(progress.Display()):
        if options.quantifiers and not methods[name].learns_thresholds:
            # The thresholds come from a method that can find them, and the weights from the one asked for.
            tuner = next((method for method in methods.values() if method.learns_thresholds), None)
            if tuner is None:
                raise MostlyError(f"logic {theory.logic} cannot learn thresholds", remedy="Leave out --quantifiers.")
            tuned = _learner(tuner)(examples, prior, options, settings, update)
            start = replace(start, thresholds=tuned.thresholds)
            examples = [replace(example, program=start.applied_to(example.program)) for example in examples]
        found = _learner(methods[name])(examples, replace(prior, written=start), options, settings, update)
    labels = sum(int(example.labelled.sum()) for example in examples)
    return Learned(name, found.rounded(prior.written), labels, settings.seconds_left > 0)


def _learner(method: Method) -> Learner:
    return importlib.import_module(method.module).learn
