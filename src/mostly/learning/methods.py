"""The learning methods of each logic, and the one way in to them."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mostly import progress
from mostly.errors import MostlyError, did_you_mean, warn
from mostly.language.syntax import Theory
from mostly.learning.dataset import Dataset
from mostly.learning.examples import TrainingExample, training_examples
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, WeightPrior, prior_of
from mostly.learning.runaway import warn_of_runaways
from mostly.settings import Settings

Learner = Callable[[list[TrainingExample], WeightPrior, Options, Settings, progress.Update], Parameters]


@dataclass(frozen=True)
class Method:
    module: str
    """Holds a `Learner` called `learn`, and is imported only when it is used."""
    learns_thresholds: bool = False
    takes_loss: bool = False


METHODS = {
    "soft": {
        "supervised": Method("mostly.learning.supervised", learns_thresholds=True, takes_loss=True),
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
    if options.quantifiers and not any(method.learns_thresholds for method in methods.values()):
        raise MostlyError(f"logic {logic} cannot learn thresholds", remedy="Leave out --quantifiers.")
    name = next(iter(methods)) if options.method == "auto" else options.method
    if name not in methods:
        raise MostlyError(
            f"logic {logic} has no learning method called {name}{did_you_mean(str(name), methods)}",
            remedy=f"Use one of auto, {', '.join(methods)}.",
        )
    if options.loss != "auto" and not (methods[name].takes_loss or options.quantifiers):
        warn(f"--loss has no effect on the method {name}", remedy="Leave it out, or use the method supervised.")
    return name


def learn(databases: Sequence[Dataset], options: Options, settings: Settings) -> Learned:
    """The databases are independent worlds under the same rules."""
    theory = databases[0].instance.schema.theory
    choose_method(theory.logic, options)  # before any time goes into grounding
    if not options.statistics:
        return learn_from(training_examples(databases, options, settings), theory, options, settings)
    if len(databases) > 1:
        raise MostlyError("statistics are fitted on one database, and several were given", remedy="Give one.")
    from mostly.learning.boolean.entropy import weights_for

    with progress.task("Learning") as update, progress.showing(progress.Display()):
        found = weights_for(databases[0].instance, options, settings, update)
    warn_of_runaways(theory.rules, found)
    return Learned("entropy", found, 0, settings.seconds_left > 0)


def learn_from(examples: list[TrainingExample], theory: Theory, options: Options, settings: Settings) -> Learned:
    name = choose_method(theory.logic, options)
    prior = prior_of(examples[0].program, len(theory.rules), options)
    with progress.task("Learning") as update, progress.showing(progress.Display()):
        found = _fit(theory.logic, name, examples, prior, options, settings, update)
    warn_of_runaways(theory.rules, found)
    labels = sum(int(example.labelled.sum()) for example in examples)
    return Learned(name, found.rounded(prior.written), labels, settings.seconds_left > 0)


def _fit(
    logic: str,
    name: str,
    examples: list[TrainingExample],
    prior: WeightPrior,
    options: Options,
    settings: Settings,
    update: progress.Update,
) -> Parameters:
    method = METHODS[logic][name]
    if options.quantifiers and not method.learns_thresholds:
        # The thresholds come from a method that can find them, and the weights from the one asked for.
        tuner = next(each for each in METHODS[logic].values() if each.learns_thresholds)
        tuned = _learner(tuner)(examples, prior, options, settings, update)
        prior = replace(prior, written=replace(prior.written, thresholds=tuned.thresholds))
        examples = [replace(example, program=prior.written.applied_to(example.program)) for example in examples]
    return _learner(method)(examples, prior, options, settings, update)


def _learner(method: Method) -> Learner:
    return importlib.import_module(method.module).learn
