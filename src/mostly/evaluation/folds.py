"""Making the folds of a test, and predicting one."""

from dataclasses import dataclass, replace

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.relation import Relation
from mostly.grounding.review import warn_of_infeasibility, with_loaded_values
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.language.schema import analyse
from mostly.learning import scoring
from mostly.learning.dataset import Dataset
from mostly.learning.labels import atoms_of, deal, observed_labels, require_two_classes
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


@dataclass(frozen=True)
class Prediction:
    values: Floats
    """One for each of the fold's labels."""
    status: Status
    reason: Reason | None
    learned: Learned | None


def split(dataset: Dataset, predicate: str, folds: int, seed: int) -> list[Relation]:
    labels = observed_labels(dataset.instance, predicate)
    parts = deal(dataset.instance, predicate, labels, folds, np.random.default_rng(seed))
    if len(parts) < folds:
        raise MostlyError(
            f"{predicate} has too few observed values for {folds} folds: {len(parts)} can be hidden apart",
            remedy="Use fewer folds, observe more values, or score against a truth table.",
        )
    require_two_classes(labels.value, f"the observed values of {predicate}")
    return parts


def predict(fold: Fold, settings: Settings) -> Prediction:
    """Hide the fold's atoms, learn from what is left if asked to, and infer them."""
    dataset = fold.dataset.hide({fold.predicate: fold.labels}, settings.workers)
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
    if learned and not learned.finished:
        return Prediction(values, "limit", "time", learned)
    return Prediction(values, solution.status, solution.reason, learned)


def _with_thresholds(dataset: Dataset, thresholds: Floats) -> Dataset:
    """Grounding folds thresholds into constants wherever it can, so they must be in the model beforehand."""
    text = rewritten(format_theory(dataset.instance.schema.theory), [], thresholds.tolist())
    return replace(dataset, instance=replace(dataset.instance, schema=analyse(parse(text))))
