"""The probability of each atom, and the expected answer to each query."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.runtime.stopping import stoppable
from mostly.settings import Settings
from mostly.solvers.boolean.definitions import find_definitions, has_unweighted_atoms
from mostly.solvers.boolean.distribution import EFFORTS, Distribution
from mostly.solvers.boolean.elimination import EFFORT, Elimination, effort_within
from mostly.solvers.boolean.feasibility import find_conflict
from mostly.solvers.boolean.presolve import presolve
from mostly.solvers.boolean.queries import exact_answer
from mostly.solvers.boolean.sampler import WORK
from mostly.solvers.chains import Estimate, estimate
from mostly.solvers.marginals import GroundQuery, Infeasible, Marginals, answers_in
from mostly.solvers.solution import Reason

_UNKNOWN = 0.5  # the error of an atom about which the chains have shown nothing
_EXACT = 1e-6  # the most that rounding may move a probability that is called exact
_PATIENCE = 700  # sweeps after which chains that disagree go over to tempering


def boolean_marginals(program: Program, queries: Sequence[GroundQuery], settings: Settings) -> Marginals:
    if settings.method in ("auto", "exact") and has_unweighted_atoms(program):
        found = _without_definitions(program, queries, settings)
        if found and found.conflict is None:
            return found
    return _marginals(program, queries, settings)


def _without_definitions(program: Program, queries: Sequence[GroundQuery], settings: Settings) -> Marginals | None:
    """With the defined atoms as queries. None if there are none, or if elimination manages with them."""
    program, substitution = presolve(program)
    queries = [replace(query, program=substitution.apply(query.program)) for query in queries]
    definitions = find_definitions(program, queries)
    if definitions is None or Elimination(program, effort_within(EFFORT, settings)).rows.all():
        return None
    found = _marginals(definitions.program, [*queries, *definitions.queries], settings)
    if found.conflict is not None:
        return found
    atoms = program.atoms
    asked = program.atoms + len(queries)

    def restored(figures: Floats, defined: Floats, restore: Callable[[Floats], Floats]) -> Floats:
        own = figures[:atoms].copy()
        own[definitions.atoms] = defined
        return np.append(restore(own), figures[atoms:asked])

    answers = found.values[asked:]
    return replace(
        found,
        values=restored(found.values, np.where(definitions.negated, 1 - answers, answers), substitution.restore),
        errors=restored(found.errors, found.errors[asked:], substitution.spread),
        disputed=restored(found.disputed, found.disputed[asked:], substitution.spread),
        # Without its definition an atom has two values in every world, and with it one.
        log_mass=None if found.log_mass is None else found.log_mass - len(definitions.atoms) * math.log(2),
        frozen=substitution.spread(found.frozen.astype(np.float64)) > 0,
        swamped=substitution.spread(found.swamped.astype(np.float64)) > 0,
    )


def _marginals(program: Program, queries: Sequence[GroundQuery], settings: Settings) -> Marginals:
    try:
        distribution = stoppable("eliminating variables and starting the chains")(Distribution)(program, settings)
    except Infeasible:
        return Marginals.infeasible(program.atoms + len(queries), settings.method, find_conflict(program, settings))
    substitution = distribution.substitution
    atoms = distribution.program.atoms
    queries = [replace(query, program=substitution.apply(query.program)) for query in queries]
    chances, rounding, answers = _exact_part(distribution, queries, settings)
    swamped = rounding > _EXACT
    values = np.append(chances, [np.nan if answer is None else answer for answer in answers])
    errors, disputed = np.zeros((2, len(values)))
    unanswered = [n for n, answer in enumerate(answers) if answer is None]
    if unanswered and settings.method == "exact":
        raise MostlyError(
            f"query {unanswered[0] + 1} links too many targets for exact inference",
            remedy="Use the method auto, which estimates it from independent samples.",
        )
    found = None
    sampler = distribution.sampler
    frozen = np.zeros(atoms)
    if sampler or unanswered:
        found = _sample(distribution, [queries[n] for n in unanswered], settings)
        sampled = np.append(distribution.rest.atoms, atoms + np.array(unanswered, np.int64))
        values[sampled] = found.values
        errors[sampled] = found.errors
        disputed[sampled] = found.disputed
    if sampler:
        frozen[distribution.rest.atoms] = sampler.frozen(values[distribution.rest.atoms])
        errors[:atoms][frozen > 0] = _UNKNOWN
        rounding[distribution.rest.atoms] = sampler.rounding_errors(values[distribution.rest.atoms])
        swamped[distribution.rest.atoms] = rounding[distribution.rest.atoms] > settings.tolerance
    if swamped.any():
        errors = np.maximum(errors, np.append(np.where(swamped, rounding, 0.0), np.full(len(queries), rounding.max())))
    reason: Reason | None = "stall" if swamped.any() or frozen.any() else None
    if found and (disputed.any() or not reason):
        reason = found.reason(settings)
    method = sampler.method if sampler else "elimination"
    if sampler and settings.method == "auto" and distribution.exact.atoms.any():
        method = f"elimination+{method}"
    return Marginals(
        reason=reason,
        method=method,
        values=np.append(substitution.restore(values[:atoms]), values[atoms:]),
        errors=np.append(substitution.spread(errors[:atoms]), errors[atoms:]),
        log_mass=None if sampler else distribution.log_mass,
        sweeps=found.sweeps if found else 0,
        disputed=np.append(substitution.spread(disputed[:atoms]), disputed[atoms:]),
        frozen=substitution.spread(frozen) > 0,
        swamped=substitution.spread(swamped.astype(np.float64)) > 0,
    )


@stoppable("eliminating variables")
def _exact_part(
    distribution: Distribution, queries: Sequence[GroundQuery], settings: Settings
) -> tuple[Floats, Floats, list[float | None]]:
    """The probabilities in the exact components, their rounding errors, and the answers that are exact."""
    rounding = distribution.exact.rounding_errors(distribution.program.penalties.weight)
    chances = distribution.exact.expectations()[0]
    effort = EFFORTS[settings.method]
    effort = effort if settings.method == "exact" else effort_within(effort, settings)
    return chances, rounding, [exact_answer(distribution, chances, query, effort) for query in queries]


def _sample(distribution: Distribution, queries: Sequence[GroundQuery], settings: Settings) -> Estimate:
    """Estimates for the sampled atoms, and then for the queries."""
    sampler = distribution.sampler

    def advance(chain: int, sweeps: int) -> tuple[Floats, Floats]:
        if sampler and not queries:
            return sampler.advance(chain, sweeps)[:2]
        sums = np.zeros((2, len(distribution.rest.atoms) + len(queries)))
        for run in distribution.runs(sweeps):
            worlds, of_atoms = distribution.draw(chain, run)
            answers = answers_in(queries, worlds)
            sums[0] += np.append(of_atoms.chance, answers.sum(axis=0))
            sums[1] += np.append(of_atoms.square, (answers * answers).sum(axis=0))
        return sums[0], sums[1]

    def most_sweeps() -> int:
        measuring = sum(10 * query.program.atoms + 3 * len(query.program.graph.child) for query in queries)
        return max(16, int(WORK / (100 + measuring + (sampler.sweep_work if sampler else 0))))

    if sampler and settings.method == "auto" and sampler.method == "gibbs" and sampler.can_temper:
        found = estimate(advance, settings, most_sweeps(), patience=_PATIENCE)
        trapped = found.disputed.any() or sampler.frozen(found.values[: len(distribution.rest.atoms)]).any()
        if not trapped or settings.seconds_left <= 0:
            return found
        sampler.temper()
    return estimate(advance, settings, most_sweeps())
