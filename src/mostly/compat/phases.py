"""Runs a configuration as Java PSL does: learning, validation, and inference with the learned rules."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mostly import progress
from mostly.api.bound import BoundModel
from mostly.api.grounded import infer
from mostly.api.learning import read
from mostly.api.result import Result, answer_of, breaks_hard_rules
from mostly.compat import methods, outputs
from mostly.compat.deep import weights as deep_weights
from mostly.compat.evaluators import evaluators_of
from mostly.errors import BrokenRules, MostlyError, collected_warnings, grouped_warnings, reissue
from mostly.formats.javapsl.config import Config
from mostly.formats.javapsl.loading import identity, phase_model, phase_rules
from mostly.formats.javapsl.options import JavaOptions, flag, warn_of_unused
from mostly.formats.javapsl.predicates import Phase
from mostly.grounding.evidence import Evidence
from mostly.language.printer import format_rule
from mostly.language.syntax import Rule
from mostly.learning.methods import learn

if TYPE_CHECKING:
    from mostly.compat.deep.running import DeepRun

_ALL_ATOMS = "runtime.output.atoms.all"
_CLEAR_RULES = "runtime.inference.clearrules"
_OBEYED = (*methods.OBEYED, *outputs.OBEYED, _ALL_ATOMS, _CLEAR_RULES)

Log = Callable[[str], object]


@dataclass(frozen=True)
class PhaseResults:
    learned: tuple[Rule, ...] = ()
    """One for each rule of the learning phase. A repeated rule has the weight learned for the first."""
    result: Result | None = None
    evaluations: tuple[str, ...] = ()
    with_observed: bool = False
    """Whether the options ask for the observed atoms beside the inferred ones."""


@grouped_warnings()
def run(read: Callable[[], Config], log: Log = print) -> PhaseResults:
    """Runs the configuration that `read` gives. `log` takes the lines of the learned model and of the evaluations."""
    with collected_warnings() as held:
        config = read()
    log = log if outputs.logs(config.common.options, "INFO") else lambda line: None
    if outputs.logs(config.common.options, "WARN"):
        reissue(held)
        return _run(config, log)
    try:
        with collected_warnings() as held:
            return _run(config, log)
    except BrokenRules:
        reissue(held[-1:])  # It names the rules, and so is part of the error.
        raise


def _run(config: Config, log: Log) -> PhaseResults:
    plan = _checked(config)
    deep = None
    if config.has_deep_predicates:
        from mostly.compat.deep.running import DeepRun

        deep = DeepRun(config)
    learned = _learn(config, deep) if config.runs("learn") else ()
    if learned:
        lines = list({identity(rule): format_rule(rule) for rule in learned}.values())
        for line in ("Learned Model:", *(f"   {line}" for line in lines)):
            log(line)
        if plan.model:
            outputs.send((f"{line}\n" for line in lines), plan.model, config.files)
        if config.runs("validation"):
            for line in _evaluate(config, "validation", _infer(_with_rules(config, learned), "validation", deep)):
                log(f"Validation results: {line}")
        if not flag(config.options("infer"), _CLEAR_RULES, False):
            config = _with_rules(config, learned)
    if not config.runs("infer"):
        return PhaseResults(learned)
    result = _infer(config, "infer", deep)
    _deliver(config, plan, result)
    evaluations = _evaluate(config, "infer", result)
    for line in evaluations:
        log(f"Evaluation results: {line}")
    return PhaseResults(learned, result, evaluations, flag(config.options("infer"), _ALL_ATOMS, False))


def warn_of_options(config: Config) -> None:
    sections = [section.options for section in (config.common, *config.phases.values())]
    sections += [each.options for predicate in config.predicates for each in predicate.evaluations]
    obeyed = _OBEYED + (deep_weights.OBEYED if config.has_deep_predicates else ())
    warn_of_unused(sections, obeyed, "Remove them: they tune Java PSL's own algorithms, database and log.")


def _checked(config: Config) -> outputs.Outputs:
    """Everything that can be refused without reading the data."""
    if not (config.runs("learn") or config.runs("infer")):
        raise MostlyError("both learning and inference are switched off", remedy="Set runtime.inference to true.")
    warn_of_options(config)
    for phase in ("validation", "infer"):
        methods.settings_of(config.options(phase))
        evaluators_of(config.predicates, config.options(phase))
        phase_rules(config, phase)
    plan = outputs.plan_outputs(config)
    if plan.listings:
        from mostly.compat.ground_rules import require_java_forms

        require_java_forms(config.rules("infer"))
    return plan


def _learn(config: Config, deep: "DeepRun | None") -> tuple[Rule, ...]:
    model = BoundModel.of(phase_model(config, "learn"))
    found = deep.learn(config, model) if deep else _learn_weights(config, model)
    weights = dict(zip(map(identity, model.loaded.theory.rules), found, strict=False))
    written = phase_rules(config, "learn")
    return tuple(rule if rule.hard else replace(rule, weight=weights[identity(rule)]) for rule in written)


def _learn_weights(config: Config, model: BoundModel) -> list[float]:
    options = config.options("learn")
    settings = methods.settings_of(options)
    learning = methods.learning_of(options, config.predicates)
    dataset = read(model, None, settings.workers)
    found = learn([dataset], replace(learning, predicates=_labelled(dataset.evidence)), settings)
    progress.notice(f"learned by the method {found.method}, from {found.labels:,} labels")
    if found.metric:
        progress.notice(str(found.metric))
    return found.parameters.weights.tolist()


def _labelled(evidence: Evidence) -> tuple[str, ...]:
    """Java PSL allows truth rows for a predicate that has no targets in this phase."""
    return tuple(name for name in evidence.truth if evidence.relations[name].target.any())


def _with_rules(config: Config, rules: tuple[Rule, ...]) -> Config:
    return replace(config, common=replace(config.common, rules=rules))


def _infer(config: Config, phase: Phase, deep: "DeepRun | None") -> Result:
    settings = methods.settings_of(config.options(phase))
    model = BoundModel.of(phase_model(config, phase))
    result = deep.infer(config, phase, model, settings) if deep else infer(model, settings, explained=False)
    if breaks_hard_rules(result, settings.tolerance):
        remedy = "Correct the rules that the warning names, or set the option inference.relax to true for a compromise."
        raise BrokenRules("the hard rules do not all hold", remedy=remedy)
    progress.notice(f"inference: {result.status}, objective {result.objective:.8g}")
    return result


def _evaluate(config: Config, phase: Phase, result: Result) -> tuple[str, ...]:
    evaluators = evaluators_of(config.predicates, config.options(phase))
    answer = answer_of(result)
    return tuple(filter(None, (each.line(answer.grounding, answer.values) for each in evaluators)))


def _deliver(config: Config, plan: outputs.Outputs, result: Result) -> None:
    if plan.listings:
        _list_ground_rules(config, plan, result)
    if plan.folder:
        result.save(plan.folder)
    elif plan.results:
        from mostly.compat.lines import result_lines

        outputs.send(result_lines(answer_of(result).grounding, answer_of(result).values), None, ())


def _list_ground_rules(config: Config, plan: outputs.Outputs, result: Result) -> None:
    from mostly.compat.ground_rules import ground_rules
    from mostly.compat.lines import listing

    instance = answer_of(result).grounding.instance
    rules = ground_rules(instance, answer_of(result).settings.workers)
    scale = _scale(instance.schema.theory.rules, config.options("infer"))
    for name, path in plan.listings.items():
        values = answer_of(result).values if name == outputs.SATISFACTION else None
        outputs.send(listing(rules, instance.evidence, scale, values), path, config.files)


def _scale(rules: tuple[Rule, ...], options: JavaOptions) -> float:
    """Java PSL lists weights as shares of the largest."""
    largest = max((rule.weight or 0.0 for rule in rules if not rule.hard), default=0.0)
    return largest if largest and flag(options, "inference.normalize", True) else 1.0
