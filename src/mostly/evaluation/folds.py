"""Making the folds of a test, and predicting one."""

from dataclasses import dataclass, replace

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.relation import Relation
from mostly.grounding.review import warn_of_infeasibility, with_loaded_values
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.language.schema import analyse
from mostly.learning.dataset import Dataset
from mostly.learning.labels import atoms_of, deal, observed_labels, require_two_classes
from mostly.learning.methods import Learned, learn
from mostly.learning.options import Options
from mostly.learning.rewriting import rewritten
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import STANDARD_ERROR, TOLERANCE, Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.marginals import Marginals
from mostly.solvers.methods import solve_map, solve_marginals
from mostly.solvers.solution import Solution, Status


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
    dataset, options = fold.dataset.hide({fold.predicate: fold.labels}, settings.workers), fold.learning
    learned = learn([dataset], replace(options, predicates=(fold.predicate,)), settings) if options else None
    if learned and options and options.quantifiers:
        dataset = _with_thresholds(dataset, learned.parameters.thresholds)
    grounding = dataset.ground(settings.workers)
    program = learned.parameters.applied_to(grounding.program) if learned else grounding.program
    solution = _infer(dataset.instance.schema.theory.logic, program, settings)
    if solution.status == "infeasible":
        warn_of_infeasibility(grounding, solution.conflict)
    values = with_loaded_values(grounding, solution.values)
    status = "limit" if learned and not learned.finished else solution.status
    return Prediction(values[atoms_of(grounding, fold.predicate, fold.labels)], status, learned)


def _infer(logic: str, program: Program, settings: Settings) -> Solution | Marginals:
    """A Boolean world ranks nothing, so there the prediction is each atom's probability."""
    if logic != "boolean":
        return solve_map(logic, program, SolveContext(settings))
    error = STANDARD_ERROR if settings.tolerance == TOLERANCE else settings.tolerance
    return solve_marginals(logic, program, (), replace(settings, tolerance=error))


def _with_thresholds(dataset: Dataset, thresholds: Floats) -> Dataset:
    """Grounding folds thresholds into constants wherever it can, so they must be in the model beforehand."""
    text = rewritten(format_theory(dataset.instance.schema.theory), [], thresholds.tolist())
    return replace(dataset, instance=replace(dataset.instance, schema=analyse(parse(text))))
