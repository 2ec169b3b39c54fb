"""Making the folds of a test, and predicting one."""

from dataclasses import dataclass, replace

import numpy as np

from mostly.discovery.discover import DiscoveredRules, discover_rules, with_rules
from mostly.discovery.examples import with_evident_symmetry, with_negatives
from mostly.discovery.options import DiscoveryOptions
from mostly.errors import MostlyError
from mostly.grounding.relation import Relation
from mostly.grounding.review import warn_of_infeasibility, with_loaded_values
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.language.schema import analyse
from mostly.learning import scoring
from mostly.learning.dataset import Dataset
from mostly.learning.labels import atoms_of, deal, observed_labels, require_two_classes, truth_labels
from mostly.learning.methods import Learned, learn
from mostly.learning.options import Options
from mostly.learning.rewriting import rewritten
from mostly.program.arrays import Floats
from mostly.settings import Settings
from mostly.solvers.solution import Reason, Status


@dataclass(frozen=True)
class Fold:
    """All that one prediction needs. Its labels serve only to name the atoms to hide."""

    dataset: Dataset
    predicate: str
    labels: Relation
    learning: Options | None
    discovery: DiscoveryOptions | None = None


@dataclass(frozen=True)
class Prediction:
    values: Floats
    """One for each of the fold's labels."""
    status: Status
    reason: Reason | None
    learned: Learned | None
    discovered: DiscoveredRules | None = None


def split(dataset: Dataset, predicate: str, folds: int, seed: int, *, discovering: bool = False) -> list[Relation]:
    """For discovery the labels are completed and tied as it does itself, and may be those of a truth table."""
    instance = dataset.instance
    random = np.random.default_rng(seed)
    if discovering:
        labels = with_negatives(dataset, predicate, _labels_to_discover_from(dataset, predicate), random)
        instance = with_evident_symmetry(instance, predicate)
    else:
        labels = observed_labels(instance, predicate)
    parts = deal(instance, predicate, labels, folds, random)
    if len(parts) < folds:
        raise MostlyError(
            f"{predicate} has too few observed values for {folds} folds: {len(parts)} can be hidden apart",
            remedy="Use fewer folds, observe more values, or score against a truth table.",
        )
    require_two_classes(labels.value, f"the observed values of {predicate}")
    return parts


def has_only_truth(dataset: Dataset, predicate: str) -> bool:
    return predicate in dataset.evidence.truth and bool(dataset.evidence.relations[predicate].target.all())


def _labels_to_discover_from(dataset: Dataset, predicate: str) -> Relation:
    return (truth_labels if has_only_truth(dataset, predicate) else observed_labels)(dataset.instance, predicate)


def predict(fold: Fold, settings: Settings) -> Prediction:
    """Hide the fold's atoms, discover or learn from what is left if asked to, and infer them."""
    dataset = fold.dataset.hide({fold.predicate: fold.labels}, settings.workers)
    discovered = None
    if fold.discovery:
        if has_only_truth(fold.dataset, fold.predicate):
            labels = _labels_to_discover_from(fold.dataset, fold.predicate)
            dataset = dataset.with_labels(fold.predicate, labels.take(fold.labels.find(labels) < 0), settings.workers)
        discovered = discover_rules(dataset, fold.predicate, fold.discovery, settings.with_share_of_time(0.8))
        dataset = with_rules(dataset, discovered.text, settings.workers)
    options = fold.learning
    learned = None
    if options:
        learned = learn([dataset], replace(options, predicates=(fold.predicate,)), settings.with_share_of_time(0.8))
    if learned and options and options.quantifiers:
        dataset = _with_thresholds(dataset, learned.parameters.thresholds)
    grounding = dataset.ground(settings.workers)
    program = learned.parameters.applied_to(grounding.program) if learned else grounding.program
    solution = scoring.predict(dataset.instance.schema.theory.logic, program, settings)
    if solution.status == "infeasible":
        warn_of_infeasibility(grounding, solution.conflict or ())
    values = with_loaded_values(grounding, solution.values)
    values = values[atoms_of(grounding, fold.predicate, fold.labels)]
    if any(each and not each.finished for each in (learned, discovered)):
        return Prediction(values, "limit", "time", learned, discovered)
    return Prediction(values, solution.status, solution.reason, learned, discovered)


def _with_thresholds(dataset: Dataset, thresholds: Floats) -> Dataset:
    """Grounding folds thresholds into constants wherever it can, so they must be in the model beforehand."""
    text = rewritten(format_theory(dataset.instance.schema.theory), [], thresholds.tolist())
    return replace(dataset, instance=replace(dataset.instance, schema=analyse(parse(text))))
