"""The folds of `mostly evaluate`, grounded once and kept, so that many learners and thresholds can share them."""

from dataclasses import dataclass, replace

import numpy as np

import mostly
from mostly.api.learning import read
from mostly.evaluation.folds import split
from mostly.evaluation.running import map_folds
from mostly.grounding.relation import Relation
from mostly.language.syntax import Theory
from mostly.learning.examples import TrainingExample, training_examples
from mostly.learning.labels import atoms_of
from mostly.learning.methods import learn_from
from mostly.learning.metrics import Metrics, all_metrics
from mostly.learning.options import Options
from mostly.learning.ties import category_positions
from mostly.program.arrays import Floats, Offsets
from mostly.program.program import Program
from mostly.settings import SEED, Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.soft import solve_soft
from paper_parts.tasks import Tables


@dataclass(frozen=True)
class Trial:
    theory: Theory
    examples: list[TrainingExample]
    test: Program
    labels: Relation
    atoms: Offsets
    categories: tuple[int, ...]

    def with_ramp(self, ramp: tuple[float, float]) -> "Trial":
        def changed(program: Program) -> Program:
            return replace(program, thresholds=np.full_like(program.thresholds, ramp))

        examples = [replace(each, program=changed(each.program)) for each in self.examples]
        return replace(self, examples=examples, test=changed(self.test))

    def learned(self, method: str, settings: Settings) -> Program:
        """The test program with the learned weights."""
        return learn_from(self.examples, self.theory, Options(method=method), settings).parameters.applied_to(self.test)

    def score(self, values: Floats) -> Metrics:
        predicted = values[self.atoms].round(6)
        return all_metrics(self.labels.value, predicted, self.labels.arguments, categories=self.categories)


def trials(text: str, data: Tables, predicate: str, folds: int = 8, *, tunable: bool = False) -> list[Trial]:
    dataset = read(mostly.Model(text)._bound.given(data), None, 1)
    schema = dataset.instance.schema

    def prepare(labels: Relation, settings: Settings) -> Trial:
        rest = dataset.hide({predicate: labels}, settings.workers)
        examples = training_examples([rest], Options(predicates=(predicate,), quantifiers=tunable), settings)
        test = rest.ground(settings.workers, tunable=tunable)
        atoms, categories = atoms_of(test, predicate, labels), category_positions(schema, predicate)
        return Trial(schema.theory, examples, test.program, labels, atoms, categories)

    return map_folds(prepare, split(dataset, predicate, folds, SEED), Settings())


def scores(folds: list[Trial], method: str, rounds: tuple[int | None, ...] = (None,)) -> list[list[Metrics]]:
    """For each number of rounds, the folds' metrics. The weights are learned for the first number."""

    def run(trial: Trial, settings: Settings) -> list[Metrics]:
        program = trial.learned(method, settings)
        return [
            trial.score(solve_soft(program, SolveContext(replace(settings, rounds=count))).values) for count in rounds
        ]

    return [list(each) for each in zip(*map_folds(run, folds, Settings(rounds=rounds[0])), strict=True)]
