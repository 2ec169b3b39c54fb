"""From a model and its data to the learned model."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mostly.api.bound import BoundModel
from mostly.api.cluster import learn_on
from mostly.data.table import Binding
from mostly.data.writing import check_file
from mostly.errors import MostlyError, warn
from mostly.formats.javapsl.config import CONFIG_SUFFIXES, read_config
from mostly.formats.javapsl.loading import identity, load_phase
from mostly.formats.loaded import Loaded, WithData
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.language.syntax import QuantifierDeclaration, Rule, Theory
from mostly.learning.dataset import Dataset, read_dataset
from mostly.learning.methods import Learned, choose_method, learn
from mostly.learning.options import Options
from mostly.learning.rewriting import rewritten
from mostly.settings import Settings


@dataclass(frozen=True)
class Lesson:
    before: BoundModel
    """Its first rules are those of `after`."""
    after: BoundModel
    learned: Learned
    seconds: dict[str, float]


def listed(given: Any) -> tuple[Any, ...]:
    """An option that takes one value or several."""
    if given is None:
        return ()
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def statistics_of(given: Any) -> tuple[tuple[int, float], ...]:
    if not isinstance(given, Mapping | None):
        raise MostlyError(f"the statistics are {given!r}", remedy="Map rules' numbers to values, as in {1: 0.3}.")
    return tuple((given or {}).items())


def read(model: BoundModel, truth: Any, workers: int) -> Dataset:
    return read_dataset(model.schema, _bind(model, truth), model.loaded, workers)


def _bind(model: BoundModel, truth: Any) -> list[Binding]:
    """The tables in `truth` take the place of the same predicates' truth tables in `data`."""
    labels = [each for each in model.tables(truth, "truth") if each.role == "truth"]
    if truth is not None and not labels:
        raise MostlyError("the truth holds no labels", remedy="Give a table for a predicate, as in --truth NAME=FILE.")
    replaced = {each.predicate.lower() for each in labels}
    kept = [each for each in model.bindings if each.role != "truth" or each.predicate.lower() not in replaced]
    return kept + labels


def learning_phase(model: BoundModel) -> BoundModel | None:
    """For a Java PSL configuration: its rules and data for learning, with the weights that `model` has now."""
    paths = model.loaded.paths
    if not paths or Path(paths[0]).suffix.lower() not in CONFIG_SUFFIXES:
        return None
    phase = BoundModel.of(load_phase(read_config(Path(paths[0])), "learn"), model.data)
    current = {identity(rule): rule for rule in model.schema.theory.rules}
    theory = phase.schema.theory
    statements = (current.get(identity(each), each) if isinstance(each, Rule) else each for each in theory.statements)
    return phase.changed(theory=Theory(theory.logic, tuple(statements)))


def teach(
    model: BoundModel,
    truth: Any,
    options: Options,
    settings: Settings,
    out: Path | None = None,
    cluster: Any = None,
) -> Lesson:
    """Refuses an `out` file that could not take the answer before any time goes into learning."""
    choose_method(model.logic, options)
    if options.statistics and truth is not None:
        raise MostlyError("both statistics and labels were given", remedy="Learn from one of the two.")
    markov_file, bare = model.is_markov_file, model.loaded
    if markov_file:
        model, options = _with_evidence(model, truth, options)
    else:
        model = model.resolved()
    started, phase = time.perf_counter(), learning_phase(model)
    pupil = phase or model
    bindings = _bind(pupil, truth)
    if out:
        check_file(out, inputs=[*pupil.loaded.paths, *(each.path for each in bindings if each.path)])
    read_with = partial(read_dataset, pupil.schema, bindings, pupil.loaded)
    if cluster is None:
        dataset, loaded = read_with(settings.workers), time.perf_counter()
        learned = learn(dataset, options, settings)
    else:
        learned, loaded = learn_on(cluster, pupil, read_with, options, settings)
    if not learned.finished:
        warn("the time limit ended the learning early", remedy="Allow more time for better weights.")
    before = _with_rules_of(phase, model) if phase else model
    parameters, weights = learned.parameters, learned.parameters.weights[: len(pupil.schema.theory.rules)]
    if markov_file:
        from mostly.api.markov_files import reweighted

        after = reweighted(model, weights.tolist())
    else:
        text = rewritten(before.text, weights.tolist(), parameters.thresholds.tolist() if options.quantifiers else None)
        theory = parse(text)
        with_data = bare.with_data and partial(_with_learned_rules, bare.with_data, theory)
        after = BoundModel.of(replace(bare, theory=theory, text=text, with_data=with_data))
    return Lesson(before, after, learned, {"load": loaded - started, "learn": time.perf_counter() - loaded})


def _with_learned_rules(with_data: WithData, learned: Theory, data: Any, **options: Any) -> Loaded:
    loaded = with_data(data, **options)
    kept = (each for each in loaded.theory.statements if not isinstance(each, Rule | QuantifierDeclaration))
    statements = (*kept, *learned.select(QuantifierDeclaration), *learned.rules)
    return replace(loaded, theory=Theory(learned.logic, statements))


def _with_evidence(model: BoundModel, truth: Any, options: Options) -> tuple[BoundModel, Options]:
    """A Markov logic file takes its labels from its evidence, unless others are given."""
    from mostly.api.markov_files import with_labels

    if options.statistics:
        raise MostlyError(
            "a Markov logic file shares a formula's weight among clauses, so its rules cannot take statistics",
            remedy="Convert it first, with `mostly convert --to mostly`.",
        )
    if truth is not None:
        model = model.resolved()
        return model, options.pinning(model.loaded.frozen_rules)
    model = with_labels(model, options.predicates, generative=options.generative)
    return model, replace(options, generative=False).pinning(model.loaded.frozen_rules)


def _with_rules_of(phase: BoundModel, model: BoundModel) -> BoundModel:
    """As in Java PSL, inference uses the learned rules and then those that are for inference alone."""
    theory = phase.schema.theory
    learned = set(map(identity, theory.rules))
    others = (rule for rule in model.schema.theory.rules if identity(rule) not in learned)
    merged = Theory(theory.logic, (*theory.statements, *others))
    return model.changed(theory=merged, text=format_theory(merged))
