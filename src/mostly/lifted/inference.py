"""Choosing a sum, bounding its cost and its rounding error, and reading the answers from it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mostly.grounding.instance import Instance
from mostly.grounding.queries import with_constants_of
from mostly.language import syntax as s
from mostly.language.parser import Query
from mostly.language.views import is_ramp
from mostly.lifted.cells import Cells, LiftedModel, values_of
from mostly.lifted.logs import NOTHING, WorldSums
from mostly.lifted.pairs import PairSum
from mostly.lifted.population import Population, require_few_constants
from mostly.lifted.rows import RowSum, require_plain_rows
from mostly.lifted.sentences import NotLiftable, SentencePiece, Sentences, WeightedPiece
from mostly.program.arrays import Floats
from mostly.runtime.stopping import stoppable
from mostly.settings import Settings

MOST_WORK = 3e8
"""Numbers touched, at some tens of millions a second. Past it, other methods are likely to be quicker."""
MOST_WORK_ON_REQUEST = 1e10
_WORK_A_SECOND = 3e7
MOST_HELD = 3e7
MOST_CONTEXTS = 64
ACCURACY = 1e-6
"""The most that rounding may move a probability."""
_NEGLIGIBLE = 50.0  # nats


@dataclass(frozen=True)
class Lifted:
    values: Floats
    """The probability of each target, in the program's numbering. All NaN, like the queries, unless `feasible`."""
    queries: tuple[float, ...]
    log_partition: float
    """The logarithm of the sum over worlds of exp(sum of weight * truth over all groundings of weighted rules)."""
    feasible: bool


@stoppable("counting worlds")
def lift(instance: Instance, queries: Sequence[Query], settings: Settings) -> Lifted:
    """Exact marginals without grounding, or `NotLiftable`. `method="lifted"` allows a longer sum."""
    schema = instance.schema
    if schema.theory.logic != "boolean":
        raise NotLiftable(f"the logic is {schema.theory.logic}, not boolean")
    if instance.evidence.functions:
        raise NotLiftable("a predicate is computed by a function")
    if schema.real_predicates or any(map(is_ramp, schema.predicates)):
        raise NotLiftable("a real predicate or @Ramp gives values other than 0 and 1")
    require_few_constants(schema.theory.rules)
    instance = with_constants_of(instance, queries)
    sentences = Sentences(instance, queries)
    population = Population(instance, sentences)
    symmetric = {name for name, predicate in schema.predicates.items() if "symmetric" in predicate.properties}
    crisp = all(row.kind in ("exists", "forall") for row in sentences.rows.values())
    hardened = _harden(sentences, population) if _noise(sentences, population) > ACCURACY else None
    reasons = []
    for skolem in (each for each, applies in ((True, crisp), (False, sentences.rows)) if applies):
        setting = LiftedModel(sentences, population, frozenset(symmetric & instance.evidence.open), skolem)
        try:
            with np.errstate(divide="ignore", under="ignore"):
                lifted = _read(_sum(setting, settings), instance, setting)
            if hardened is None:
                return lifted
            if lifted.feasible:
                return replace(lifted, log_partition=lifted.log_partition + hardened)
            raise NotLiftable("the weights are too large for an accurate sum")
        except NotLiftable as refusal:
            reasons.append(str(refusal))
    raise NotLiftable(", and ".join(dict.fromkeys(reasons)))


def _sum(setting: LiftedModel, settings: Settings) -> WorldSums:
    noise = _noise(setting.sentences, setting.population)
    accuracy = min(ACCURACY, settings.tolerance)
    if noise > accuracy:
        raise NotLiftable("the weights are too large for an accurate sum")
    total = NOTHING
    for summary in itertools.chain.from_iterable(each.summaries() for each in _plan(setting, settings)):
        total += summary
        if settings.seconds_left <= 0:
            raise NotLiftable("the time limit ended the sum")
    if noise * total.magnitude > accuracy * total.weight:
        raise NotLiftable("the terms for `exists` and `forall` cancel too far for an accurate sum")
    return total


def _noise(sentences: Sentences, population: Population) -> float:
    """The relative error of one term: a few roundings of the largest logarithm that can arise."""
    return 4 * math.ulp(1.0) * _largest_log(sentences.factors, population)


def _largest_log(factors: list[WeightedPiece], population: Population) -> float:
    constants = float(population.sizes.sum())
    worlds = constants**2 * len(population.links) + constants * (len(population.own) + math.log(constants))
    weights = sum(abs(each.weight) * _groundings(each, population) for each in factors if math.isfinite(each.weight))
    return worlds + len(population.alone) + 1 + weights


def _groundings(factor: WeightedPiece, population: Population) -> float:
    """How many times the factor's whole weight counts."""
    return math.prod(map(population.size, factor.piece.domains)) / math.prod(map(population.size, factor.averaged))


def _harden(sentences: Sentences, population: Population) -> float | None:
    """Make hard the crisp factors of which one broken grounding outweighs all other factors and all worlds.

    Unless that leaves no world, it changes no probability. Gives the log weight that those factors then always add.
    """
    quantifiers = sentences.rows | sentences.closed
    graded = {name for name, each in quantifiers.items() if each.kind not in ("exists", "forall")}
    if any(part.names & graded for each in quantifiers.values() for part in each.parts):
        graded = set(quantifiers)

    def step(factor: WeightedPiece) -> float:
        """The least that breaking the factor costs."""
        if factor.piece.names & graded or any(isinstance(node, s.Number) for node in s.walk(factor.piece.formula)):
            return 0.0
        return abs(factor.weight) / math.prod(map(population.size, factor.averaged))

    factors = sorted(sentences.factors, key=step)
    for count, factor in enumerate(factors):
        if _NEGLIGIBLE + _largest_log(factors[:count], population) < step(factor) < math.inf:
            heavy = [each for each in factors[count:] if math.isfinite(each.weight)]
            sentences.factors = [each for each in factors if each not in heavy] + [
                WeightedPiece(each.piece if each.weight > 0 else replace(each.piece, formula=s.Not(each.piece.formula)))
                for each in heavy
            ]
            return sum(max(each.weight, 0.0) * _groundings(each, population) for each in heavy)
    return None


def _plan(setting: LiftedModel, settings: Settings) -> list[PairSum | RowSum]:
    """One sum for each choice of the atoms without arguments."""
    if not setting.skolem:
        require_plain_rows(setting)
    choices = {name: values_of(state) for name, state in setting.population.alone.items()}
    choices |= {name: [0, 1] for name in setting.sentences.guesses}
    if math.prod(map(len, choices.values())) > MOST_CONTEXTS:
        raise NotLiftable("too many atoms and inner sentences have no variable")
    sums: list[PairSum | RowSum] = []
    left = (
        MOST_WORK_ON_REQUEST
        if settings.method == "lifted"
        else min(MOST_WORK, max(settings.seconds_left, 1) * _WORK_A_SECOND)
    )
    for values in itertools.product(*choices.values()):
        cells = Cells(setting, dict(zip(choices, values, strict=True)))
        if cells.possible:
            sums.append(PairSum(cells) if setting.skolem else RowSum(cells))
            work, held = sums[-1].cost()
            left -= work
            if left < 0 or held > MOST_HELD:
                raise NotLiftable(f"the sum over {len(cells.kinds)} kinds of constant would be too large")
    return sums


def _read(total: WorldSums, instance: Instance, setting: LiftedModel) -> Lifted:
    population = setting.population
    measures = setting.sentences.measures
    names = list(instance.schema.predicates)
    feasible = bool(total.magnitude > 0)
    groups = len(population.sizes)
    means = (
        np.clip(total.means / total.weight, 0, 1) if feasible else np.full((len(measures), groups, groups + 1), np.nan)
    )
    values = [population.spread(name, means[names.index(name)]) for name in instance.evidence.relations]
    queries = tuple(_mean(population, measures[n].piece, means[n]) for n in range(len(names), len(measures)))
    log_partition = float(total.shift) + math.log(total.weight) if feasible else -math.inf
    return Lifted(np.concatenate([np.zeros(0), *values]), queries, log_partition, feasible)


def _mean(population: Population, piece: SentencePiece, means: Floats) -> float:
    """The mean over the piece's groundings."""
    if not piece.domains:
        return float(means[0, -1])
    first, last = (population.sizes * population.within[piece.domains[end]] for end in (0, -1))
    if len(piece.domains) == 1:
        return float(first @ means[:, -1] / first.sum())
    same = np.minimum(first, last)
    total = ((np.outer(first, last) - np.diag(same)) * means[:, :-1]).sum() + same @ means[:, -1]
    return float(total / (first.sum() * last.sum()))
