"""Inference and joint learning for a configuration with deep predicates."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from mostly import progress
from mostly.api.bound import BoundModel
from mostly.api.result import Result, result_of
from mostly.compat.deep.network import DeepNetwork, Entities
from mostly.compat.deep.weights import MirrorDescent
from mostly.compat.methods import LEARNER, settings_of, steps_of
from mostly.errors import BrokenRules, MostlyError
from mostly.formats.javapsl import CONFIG_SUFFIXES
from mostly.formats.javapsl.config import Config, read_config
from mostly.formats.javapsl.deep import APPLICATIONS
from mostly.formats.javapsl.loading import load_phase
from mostly.formats.javapsl.options import JavaOptions, class_name, flag
from mostly.formats.javapsl.predicates import Phase
from mostly.grounding.instance import Instance
from mostly.learning.losses import LOSSES
from mostly.learning.sensitivity import SMOOTHING
from mostly.neural.grounding import ground_with_inputs
from mostly.neural.soft import SoftInference
from mostly.program.arrays import Floats
from mostly.runtime.clock import Stopwatch
from mostly.runtime.stopping import check_cancelled
from mostly.settings import Settings

STEPS = 500
_LEARNERS = ("StructuredPerceptron", "Energy", "SquaredError", "BinaryCrossEntropy")
"""Those of Java PSL that train networks. The first is its default."""

Objective = Callable[[Floats, Floats], tuple[float, Floats, Floats]]
"""From the weights and the inputs to a loss and its derivatives by them."""


class DeepRun:
    """Keeps the networks from one phase to the next: validation uses those that have just been trained."""

    def __init__(self, config: Config) -> None:
        """Refuses what it can before any code runs."""
        for each in config.predicates:
            if each.deep:
                for application in APPLICATIONS:
                    each.deep.check(each.name, each.arity, application)
        self._networks: dict[tuple[str, str], DeepNetwork] = {}

    def infer(
        self,
        config: Config,
        phase: Phase,
        model: BoundModel,
        settings: Settings,
        check: Callable[[Instance], object] = lambda instance: None,
    ) -> Result:
        """`check` may refuse the run before it solves."""
        watch = Stopwatch()
        ground = _DeepPhase(config, phase, model, settings, self._networks)
        check(ground.rules.grounding.instance)
        watch.lap("ground")
        try:
            solution = SoftInference(ground.rules, settings).solution(ground.weights, ground.predict(learn=False))
        except BrokenRules as error:
            remedy = "Give this rule a weight, or set the option inference.relax to true for a compromise."
            raise BrokenRules(error.message, error.span, remedy) from None
        return result_of(ground.rules.grounding, solution, solution.values, watch.lap("solve"), settings)

    def learn(self, config: Config, model: BoundModel) -> list[float]:
        """Trains and saves the networks. Gives the weight of each of the phase's rules."""
        options = config.options("learn")
        settings = settings_of(options)
        learner = learner_of(options)
        steps = steps_of(options) or STEPS
        ground = _DeepPhase(config, "learn", model, settings, self._networks, complete=learner == "Energy")
        descent = MirrorDescent(ground.weights, options)
        objective = _objective(learner, ground, settings)
        losses = []
        with progress.task("Learning") as update:
            for step in range(steps):
                check_cancelled()
                loss, by_weight, by_input = objective(descent.weights, ground.predict(learn=True))
                descent.step(by_weight, step)
                ground.fit(by_input[0])
                losses.append(loss)
                update((step + 1) / steps, f"loss {loss:.5g}")
        progress.notice(f"learned by {learner} in {steps:,} steps: the loss went from {losses[0]:.5g} to {loss:.5g}")
        for network, _ in ground.sources.values():
            network.save()
        if any(predicate.evaluations for predicate in config.predicates):
            for name, (network, entities) in ground.sources.items():
                if figures := network.evaluate(entities):
                    progress.notice(f"{name} reports {figures}")
        by_rule = np.full(len(ground.rules.grounding.rules), np.inf)
        by_rule[ground.rules.weighted] = descent.weights
        return by_rule.tolist()


def infer_file(path: Path, settings: Settings, check: Callable[[Instance], object]) -> Result | None:
    """The inference phase of a configuration whose code the user has allowed; None if the file names no code."""
    if path.suffix.lower() not in CONFIG_SUFFIXES:
        return None
    config = read_config(path, allow_code=True)
    if not config.has_deep_predicates:
        return None
    return DeepRun(config).infer(config, "infer", BoundModel.of(load_phase(config)), settings, check)


def learner_of(options: JavaOptions) -> str:
    name = class_name(options[LEARNER]) if LEARNER in options else _LEARNERS[0]
    if name not in _LEARNERS:
        message = f"the learner {name} cannot train the network of a deep predicate"
        raise options[LEARNER].error(message, f"Choose from {', '.join(_LEARNERS)}.")
    return name


class _DeepPhase:
    """The ground rules of a phase, in which the targets of deep predicates are inputs."""

    def __init__(
        self,
        config: Config,
        phase: Phase,
        model: BoundModel,
        settings: Settings,
        networks: dict[tuple[str, str], DeepNetwork],
        *,
        complete: bool = False,
    ) -> None:
        loaded = model.loaded
        with_targets = {each.predicate for each in loaded.bindings if each.role == "targets"}
        deep = [each for each in config.predicates if each.deep and each.name in with_targets]
        application = "inference" if phase == "infer" else "learning"
        integer_ids = flag(config.options(phase), "runtime.db.intids", False)
        names = [each.name for each in deep]
        self.rules = ground_with_inputs(
            loaded, model.schema, names, settings.workers, roles=("targets",), complete=complete
        )
        grounding = self.rules.grounding
        self.weights = np.array([grounding.rules[number].weight for number in self.rules.weighted], np.float64)
        self.sources: dict[str, tuple[DeepNetwork, Entities]] = {}
        for each in deep:
            if (each.name, application) not in networks:
                networks[each.name, application] = DeepNetwork(each, application, integer_ids)
            network = networks[each.name, application]
            self.sources[each.name] = network, network.entities(self.rules.listed[each.name], grounding.evidence)

    def predict(self, *, learn: bool) -> Floats:
        """(1, inputs)"""
        parts = [network.predict(entities, learn=learn) for network, entities in self.sources.values()]
        return np.concatenate([np.zeros(0), *parts])[None]

    def fit(self, gradient: Floats) -> None:
        ends = np.cumsum([len(atoms) for atoms in self.rules.listed.values()], dtype=np.int64)
        for (network, entities), part in zip(self.sources.values(), np.split(gradient, ends), strict=False):
            network.fit(entities, part)

    def labels(self) -> Floats:
        """(1, atoms) NaN where there is no truth row. As in Java PSL, those of a deep predicate are not used."""
        grounding = self.rules.grounding
        labels = np.full(self.rules.program.atoms, np.nan)
        for name, truth in grounding.evidence.truth.items():
            relation = grounding.evidence.relations[name]
            found = truth.find(relation.targets())
            labels[grounding.atoms_of(name)] = np.append(truth.value, np.nan)[found]
        return np.where(self.rules.given, np.nan, labels)[None]


def _objective(learner: str, ground: _DeepPhase, settings: Settings) -> Objective:
    labels = ground.labels()
    labelled = ~np.isnan(labels)
    if learner != "Energy" and not labelled.any():
        message = f"the learner {learner} needs labels, and no target of the learning phase has a truth row"
        raise MostlyError(message, remedy="Add truth data, or choose Energy, which can learn from the rules alone.")
    penalties = ground.rules.program.penalties
    inference = SoftInference(ground.rules, settings, 0.0 if (penalties.squared | penalties.hard).all() else SMOOTHING)

    def of_costs(weights: Floats, inputs: Floats) -> tuple[float, Floats, Floats]:
        cost, pull_back = (inference.least_cost if learner == "Energy" else inference.energy)(weights, inputs, labels)
        return float(cost[0]), *pull_back(np.ones(1))

    def of_values(weights: Floats, inputs: Floats) -> tuple[float, Floats, Floats]:
        values, pull_back = inference.values(weights, inputs)
        loss_of = LOSSES["squared" if learner == "SquaredError" else "log"]
        derivative = np.zeros(values.shape)
        loss, derivative[labelled] = loss_of(labels[labelled], values[labelled], np.arange(labelled.sum()))
        return loss, *pull_back(derivative)

    return of_values if learner in ("SquaredError", "BinaryCrossEntropy") else of_costs
