"""Marginals, by logic."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mostly.api.answer import Answer
from mostly.api.bound import BoundModel
from mostly.api.cluster import spreading
from mostly.api.result import Result
from mostly.errors import MostlyError, counted, flush_warnings, warn
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.instance import Instance
from mostly.grounding.partition import complete_program, total_weight
from mostly.grounding.queries import ground_query, read_queries, sorts_with, with_constants_of
from mostly.grounding.review import review, warn_of_infeasibility
from mostly.language.parser import Query
from mostly.runtime.clock import Stopwatch
from mostly.settings import Settings
from mostly.solvers.graph import score
from mostly.solvers.marginals import ENOUGH_DRAWS, GroundQuery, Marginals
from mostly.solvers.methods import check_method, solve_marginals


def marginals_of(
    model: BoundModel,
    queries: Sequence[str],
    settings: Settings,
    cluster: Any = None,
    check: Callable[[Instance], object] = lambda instance: None,
) -> Result:
    """`check` may refuse the run once the data is read."""
    watch = Stopwatch()
    with settings.enforced():
        check(instance := model.read(settings.workers))
        with spreading(cluster):
            watch.lap("load")
            return marginals(instance, queries, settings, watch)


def marginals(
    instance: Instance, queries: Sequence[str], settings: Settings, watch: Stopwatch, grounding: Grounding | None = None
) -> Result:
    """`grounding` is the instance's own, if it has been made already."""
    logic = instance.schema.theory.logic
    check_method("marginals", logic, settings)
    asked = read_queries(instance.schema, queries, instance.conventions)
    instance = with_constants_of(instance, list(asked.values()))
    if logic == "boolean" and settings.method in ("auto", "lifted"):
        lifted = _lift(instance, list(asked.values()), settings)
        watch.lap("solve")
        if lifted:
            return _result(grounding or ground(instance, 1, rules=()), list(asked), *lifted, watch.seconds)
    grounding = grounding or review(ground(instance, settings.workers), most_probable=False)
    ground_queries = [_ground(instance, query, settings) for query in asked.values()]
    watch.lap("ground")
    flush_warnings()
    if logic == "boolean":
        found = solve_marginals(logic, grounding.program, ground_queries, settings)
        log_partition = None if found.log_mass is None else _log_partition(grounding, found.log_mass, settings)
    else:
        from mostly.api.continuous import continuous_marginals

        found = continuous_marginals(grounding, ground_queries, settings)
        log_partition = found.log_mass
    _warn_of_trouble(grounding, list(asked), found, settings)
    return _result(grounding, list(asked), found, log_partition, watch.lap("solve"))


def _lift(instance: Instance, queries: list[Query], settings: Settings) -> tuple[Marginals, float] | None:
    """None leaves the model to the grounder, which can also name the rules of an infeasible one."""
    from mostly.lifted import NotLiftable, lift

    try:
        if any(sorts_with(instance, query).of_place != instance.sorts.of_place for query in queries):
            raise NotLiftable("a query joins arguments whose types are not declared and that no rule joins")
        lifted = lift(instance, queries, settings)
    except NotLiftable as reason:
        if settings.method == "lifted":
            raise MostlyError(f"this model cannot be lifted: {reason}", remedy="Use the method auto.") from None
        return None
    if not lifted.feasible:
        return None
    values = np.append(lifted.values, lifted.queries)
    return Marginals(method="lifted", values=values, errors=np.zeros(len(values))), lifted.log_partition


def _ground(instance: Instance, query: Query, settings: Settings) -> GroundQuery:
    bounds = None if query.low is None or query.high is None else (query.low, query.high)
    return GroundQuery(ground_query(instance, query, settings.workers), bounds)


def _log_partition(grounding: Grounding, log_mass: float, settings: Settings) -> float | None:
    """The program leaves out a constant cost, which any one world shows."""
    if not (completed := complete_program(grounding, settings.workers)):
        return None
    complete, rules = completed
    world = np.zeros(grounding.program.atoms)
    program = grounding.program
    kept = replace(program, rows=program.rows.take(np.isin(program.penalties.rule_of(program.rows.rule), rules)))
    return total_weight(grounding) + log_mass - (score(complete, world)[0] - score(kept, world)[0])


def _warn_of_trouble(grounding: Grounding, queries: list[str], found: Marginals, settings: Settings) -> None:
    def name(place: int) -> str:
        atoms = grounding.program.atoms
        return grounding.atom_name(place) if place < atoms else f"the query {queries[place - atoms]}"

    if found.conflict is not None:
        warn_of_infeasibility(grounding, found.conflict)
    elif found.reason == "chains":
        count = int(np.count_nonzero(found.disputed))
        worst = int(found.disputed.argmax())
        other = ", or use the method tempering" if "gibbs" in found.method else ""
        warn(
            f"the sampler's independent chains disagree on {counted(count, 'value')}, so the values cannot be trusted."
            f" They differ most on {name(worst)}, whose R-hat is {found.disputed[worst]:.2f} and should be near 1",
            remedy=f"Take more samples{other}.",
        )
    elif found.swamped.any():
        worst = int(np.where(found.swamped, found.errors[: len(found.swamped)], 0.0).argmax())
        warn(
            f"the weights are so large that rounding may move {name(worst)} by {found.errors[worst]:.2g}",
            remedy="Make the heaviest rules hard, or give them smaller weights.",
        )
    elif found.frozen.any():
        warn(
            f"hard rules kept the sampler from ever changing {found.frozen.sum():,} of the targets, such as"
            f" {name(int(found.frozen.argmax()))}, so it may have missed some likely answers",
            remedy="Use the method tempering, which can pass through worlds that break hard rules.",
        )
    elif found.effective_samples is not None and found.effective_samples < ENOUGH_DRAWS:
        warn(
            f"the {found.sweeps:,} uniform draws are worth only {found.effective_samples:.3g} samples,"
            " so neither the values nor their errors can be trusted",
            remedy="Use the method auto.",
        )
    elif found.status == "limit":
        worst = int(found.errors.argmax())
        steps = "draws" if found.method == "importance" else "sweeps"
        longer = f"{'Raise the' if settings.time_limit else 'Set a'} time limit to sample for longer."
        warn(
            f"after {found.sweeps:,} {steps} the error of {name(worst)} is still {found.errors[worst]:.2g}",
            remedy="Take more samples." if settings.samples and found.reason != "time" else longer,
        )


def _result(
    grounding: Grounding, queries: list[str], found: Marginals, log_partition: float | None, seconds: dict[str, float]
) -> Result:
    atoms = grounding.program.atoms
    answers = zip(queries, found.values[atoms:].tolist(), found.errors[atoms:].tolist(), strict=True)
    columns = {"value": found.values[:atoms], "error": found.errors[:atoms]}
    spread = found.spread._asdict() if found.spread else {}
    histograms = spread.pop("histograms", None)
    return Result(
        status=found.status,
        reason=found.reason,
        method=found.method,
        log_partition=log_partition,
        seconds=seconds,
        queries={text: {"value": value, "error": error} for text, value, error in answers},
        violation=found.violation,
        effective_samples=found.effective_samples,
        _answer=Answer(grounding, columns | spread, histograms=histograms),
    )
