"""From a model and its data to the learned model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mostly.api.bound import BoundModel
from mostly.api.databases import are_separate, split_databases
from mostly.api.weights import with_text
from mostly.data.table import Binding, overridden
from mostly.data.writing import check_file
from mostly.errors import MostlyError, warn
from mostly.formats.javapsl import CONFIG_SUFFIXES
from mostly.formats.javapsl.config import read_config
from mostly.formats.javapsl.loading import identity, load_phase
from mostly.language.printer import format_theory
from mostly.language.syntax import Theory
from mostly.learning.dataset import Dataset, read_dataset
from mostly.learning.methods import Learned, choose_method, learn
from mostly.learning.options import Options
from mostly.learning.rewriting import rewritten
from mostly.runtime.clock import Stopwatch
from mostly.settings import Settings, one_or_many


@dataclass(frozen=True)
class FittedModel:
    before: BoundModel
    """Its first rules are those of `after`."""
    after: BoundModel
    learned: Learned
    seconds: dict[str, float]


def listed(given: Any) -> tuple[Any, ...]:
    """An option that takes one value or several."""
    return () if given is None else one_or_many(given)


def statistics_of(given: Any) -> tuple[tuple[int, float], ...]:
    if not isinstance(given, Mapping | None):
        raise MostlyError(f"the statistics are {given!r}", remedy="Map rules' numbers to values, as in {1: 0.3}.")
    return tuple((given or {}).items())


def read(model: BoundModel, truth: Any, workers: int, predicted: Sequence[str] = ()) -> Dataset:
    return read_dataset(model.schema, _bind(model, truth), model.loaded, workers, predicted)


def _bind(model: BoundModel, truth: Any) -> list[Binding]:
    """The tables in `truth` take the place of the same predicates' truth tables in `data`."""
    labels = [each for each in model.tables(truth, "truth") if each.role == "truth"]
    if truth is not None and not labels:
        raise MostlyError("the truth holds no labels", remedy="Give a table for a predicate, as in --truth NAME=FILE.")
    return overridden(model.bindings, labels)


def learning_phase(model: BoundModel) -> BoundModel | None:
    """For a Java PSL configuration: its rules and data for learning, with the weights that `model` has now."""
    paths = model.loaded.paths
    if not paths or Path(paths[0]).suffix.lower() not in CONFIG_SUFFIXES:
        return None
    phase = BoundModel.of(load_phase(read_config(Path(paths[0])), "learn"), model.data)
    current = {identity(rule): rule for rule in model.schema.theory.rules}
    theory = phase.schema.theory
    return phase.changed(theory=theory.with_rules(current.get(identity(rule), rule) for rule in theory.rules))


def fit(
    model: BoundModel,
    truth: Any,
    options: Options,
    settings: Settings,
    out: Path | None = None,
    cluster: Any = None,
    databases: str = "auto",
) -> FittedModel:
    """Refuses an `out` file that could not take the answer before any time goes into learning."""
    choose_method(model.logic, options)
    if options.statistics and truth is not None:
        raise MostlyError("both statistics and labels were given", remedy="Learn from one of the two.")
    if settings.rounds is not None and model.logic != "soft":
        warn(f"--rounds has no effect on learning in logic {model.logic}", remedy="Leave it out.")
    watch = Stopwatch()
    given = _resolved_databases(model, truth, options, are_separate(databases))
    resolved = given[0][0]
    if model.is_markov_file:
        options = replace(options, generative=options.generative and truth is not None)
        options = options.pinning(resolved.loaded.frozen_rules)
    phase = learning_phase(resolved)
    training = [(learning_phase(each) or each, labels) for each, labels in given]
    bindings = [_bind(each, labels) for each, labels in training]
    if out:
        paths = [path for each, _ in training for path in each.loaded.paths]
        check_file(out, inputs=[*paths, *(table.path for tables in bindings for table in tables if table.path)])
    readers = [
        partial(read_dataset, each.schema, tables, each.loaded, predicted=options.predicates)
        for (each, _), tables in zip(training, bindings, strict=True)
    ]
    if cluster is None:
        datasets = [reader(settings.workers) for reader in readers]
        watch.lap("load")
        learned = learn(datasets, options, settings)
    elif len(readers) > 1:
        raise MostlyError("a cluster learns from one database", remedy="Leave out --cluster.")
    else:
        from mostly.api.cluster import learn_on

        learned = learn_on(cluster, phase or resolved, readers[0], options, settings, watch)
    if learned.interrupted and not learned.finished:
        warn("Ctrl-C ended the learning early; the weights are the best found so far")
    elif not learned.finished:
        warn("the time limit ended the learning early", remedy="Allow more time for better weights.")
    before = _with_rules_of(phase, resolved) if phase else resolved
    weights = learned.parameters.weights[: len((phase or resolved).schema.theory.rules)].tolist()
    if model.is_markov_file:
        from mostly.api.markov_files import reweighted

        after = reweighted(resolved, weights)
    else:
        text = rewritten(before.text, weights, learned.parameters.thresholds.tolist() if options.quantifiers else None)
        after = with_text(model, text)
    return FittedModel(before, after, learned, watch.lap("learn"))


def _resolved_databases(
    model: BoundModel, truth: Any, options: Options, separate: bool | None
) -> list[tuple[BoundModel, Any]]:
    """Each database with its truth. A Markov logic file takes its labels from its evidence, unless others are given."""
    if model.is_markov_file and options.statistics:
        raise MostlyError(
            "a Markov logic file shares a formula's weight among clauses, so its rules cannot take statistics",
            remedy="Convert it first, with `mostly convert --to mostly`.",
        )
    parts = split_databases(model, truth, separate)
    if model.is_markov_file and truth is None:
        from mostly.api.markov_files import with_labels

        labelled = (with_labels(each, options.predicates, options.generative, separate) for each, _ in parts)
        found = [(each, None) for group in labelled for each in group]
    else:
        found = [(each.resolved(), labels) for each, labels in parts]
    if separate and len(found) == 1:
        raise MostlyError(
            "--databases separate was given, but the data makes up one database",
            remedy="Give each as a folder or a dict of tables, or as an evidence file that holds its own labels.",
        )
    return found


def _with_rules_of(phase: BoundModel, model: BoundModel) -> BoundModel:
    """As in Java PSL, inference uses the learned rules and then those that are for inference alone."""
    theory = phase.schema.theory
    learned = set(map(identity, theory.rules))
    others = (rule for rule in model.schema.theory.rules if identity(rule) not in learned)
    merged = Theory(theory.logic, (*theory.statements, *others))
    return model.changed(theory=merged, text=format_theory(merged))
