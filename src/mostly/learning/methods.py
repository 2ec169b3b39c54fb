"""The learning methods of each logic, and the one way in to them."""

import importlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mostly import progress
from mostly.errors import MostlyError, OutOfTime, did_you_mean, flush_warnings, warn
from mostly.language.syntax import Theory
from mostly.learning.context import FitContext
from mostly.learning.dataset import Dataset
from mostly.learning.examples import TrainingExample, entries_of, training_examples
from mostly.learning.interruption import stopping_on_interrupt
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, prior_of
from mostly.learning.programs import given_labels, stack, thinned, without_labels, without_unlabelled_components
from mostly.learning.runaway import warn_of_runaways
from mostly.learning.scoring import task_metric
from mostly.learning.tracking import as_inferred
from mostly.learning.tuning import COSTLY_ENTRIES, FEW_WEIGHTS, CompassSearch
from mostly.learning.validation import MetricChange, validate
from mostly.program.arrays import Floats, Mask
from mostly.runtime.stopping import stoppable
from mostly.settings import Settings

_FITTING_SHARE = 0.85  # of the time that is left; the rest is for comparing the result with the written weights

Learner = Callable[[list[TrainingExample], FitContext], Parameters]


@dataclass(frozen=True)
class LearningMethod:
    module: str
    """Holds a `Learner` called `learn`, and is imported only when it is used."""
    learns_thresholds: bool = False
    takes_loss: bool = False
    infers_labels: bool = False
    """Whether it compares labels with the most probable world. Otherwise it fits their distribution."""


METHODS = {
    "soft": {
        "supervised": LearningMethod(
            "mostly.learning.supervised", learns_thresholds=True, takes_loss=True, infers_labels=True
        ),
        "perceptron": LearningMethod("mostly.learning.perceptron", infers_labels=True),
        "pseudolikelihood": LearningMethod("mostly.learning.pseudolikelihood"),
    },
    "boolean": {
        "likelihood": LearningMethod("mostly.learning.boolean.likelihood"),
        "pseudolikelihood": LearningMethod("mostly.learning.boolean.pseudolikelihood"),
    },
    "fuzzy": {"pseudolikelihood": LearningMethod("mostly.learning.pseudolikelihood")},
}
"""Each logic's first method is its default."""


@dataclass(frozen=True)
class Learned:
    method: str
    parameters: Parameters
    labels: int
    finished: bool
    """False when the time limit or Ctrl-C cut the learning short."""
    metric: MetricChange | None = None
    interrupted: bool = False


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
    method = METHODS[theory.logic][name]
    prior = prior_of(examples[0].program, len(theory.rules), options)
    metric = task_metric(examples, options.metric)
    predictions: dict[bytes, Floats] = {}
    leave_out = without_labels if method.infers_labels else given_labels
    change = None

    def fit(settings: Settings, examples: list[TrainingExample]) -> Parameters:
        shared = predictions if method.infers_labels else {}
        with progress.task("Learning") as update, progress.showing(progress.Display()):
            return _fit(method, examples, FitContext(theory.logic, prior, options, settings, update, shared))

    flush_warnings()
    with stopping_on_interrupt(settings, options.interruptible) as settings:
        for_fit = settings.with_share_of_time(_FITTING_SHARE if options.validation else 1.0)
        found = fit(for_fit, examples).rounded(prior.written)
        finished = for_fit.seconds_left > 0
        warn_of_runaways(theory.rules, found)

        def fit_without(masks: list[Mask]) -> Parameters:
            return fit(settings, list(map(leave_out, examples, masks)))

        if options.validation and settings.seconds_left > 0:
            refit = fit_without if options.validation == "held out" and finished else None
            with suppress(OutOfTime), progress.task("Scoring"):
                change = validate(theory.logic, examples, metric, prior.written, found, refit, settings)
        changed = (found.weights != prior.written.weights).any()
        if options.validation and changed and not change and settings.seconds_left <= 0:
            warn("there was no time left to compare the learned weights with the written ones")
    labels = sum(int(example.labelled.sum()) for example in examples)
    return Learned(name, found, labels, finished, change, bool(settings.interrupts))


def _fit(method: LearningMethod, examples: list[TrainingExample], context: FitContext) -> Parameters:
    """A stage that the time limit stops before it has an answer leaves that of the stage before."""
    options = context.options
    metric = task_metric(examples, options.metric)
    found = None
    with suppress(OutOfTime):
        if method.takes_loss:
            examples = thinned(examples, context.settings.seed)
        by_default = method.takes_loss and options.loss == "auto"
        # No smooth loss follows a count of right decisions closely, so the default goes on to search for it.
        counts = by_default and metric in ("categorical_accuracy", "f1")
        search_only = by_default and metric != "mse" and _needs_no_gradient(examples, counts, context)
        if not search_only:
            found = _fit_by(method, examples, context)
        searches = search_only or counts or options.metric != "auto"
        if searches and context.prior.free.any() and context.has_time:
            found = _search(examples, metric, found, context)
    return found or context.prior.written


@stoppable("learning")
def _search(examples: list[TrainingExample], metric: str, fitted: Parameters | None, context: FitContext) -> Parameters:
    return CompassSearch(stack(examples), metric, context).run(fitted)


def _needs_no_gradient(examples: list[TrainingExample], searches_anyway: bool, context: FitContext) -> bool:
    """A few weights can be searched for directly. Gradients are rough for linear hinges, and costly on large models."""
    squared = examples[0].program.penalties.squared[np.flatnonzero(context.prior.free)]
    if len(squared) > FEW_WEIGHTS or context.options.quantifiers:
        return False
    large = sum(entries_of(each.program) for each in examples) > COSTLY_ENTRIES
    return not squared.all() or (large and searches_anyway)


@stoppable("learning")
def _fit_by(method: LearningMethod, examples: list[TrainingExample], context: FitContext) -> Parameters:
    if context.options.quantifiers and not method.learns_thresholds:
        # The thresholds come from a method that can find them, and the weights from the one asked for.
        tuner = next(each for each in METHODS[context.logic].values() if each.learns_thresholds)
        written = replace(context.prior.written, thresholds=_fit_by(tuner, examples, context).thresholds)
        context = replace(context, prior=replace(context.prior, written=written))
        examples = [replace(example, program=written.applied_to(example.program)) for example in examples]
    if context.logic == "soft":
        examples = [as_inferred(example, context.settings) for example in examples]
    learner: Learner = importlib.import_module(method.module).learn
    return learner(list(map(without_unlabelled_components, examples)), context)
