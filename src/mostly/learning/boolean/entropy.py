"""The maximum-entropy relational marginal problem (Gutiérrez-Basulto, Jung and Kuželka 2018, Section 4.3).

Its dual is the likelihood of data that would have the statistics asked for.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError, warn
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.instance import Instance
from mostly.grounding.partition import total_weight
from mostly.grounding.review import drop_broken_constraints
from mostly.language.schema import analyse
from mostly.language.syntax import Arithmetic
from mostly.learning.boolean.clamped import Given, conflicting_rules
from mostly.learning.boolean.likelihood import Likelihood, follow_samples
from mostly.learning.boolean.scales import WeightScales
from mostly.learning.context import FitContext
from mostly.learning.examples import infeasible
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, WeightPrior
from mostly.learning.rewriting import with_rule_weights
from mostly.program.arrays import Floats, Mask
from mostly.program.program import Program
from mostly.progress import Update
from mostly.settings import Settings
from mostly.solvers.boolean.statistics import Expectations, flip_losses
from mostly.solvers.context import SolveContext
from mostly.solvers.marginals import Infeasible
from mostly.solvers.methods import solve_map

_RIDGE = 1e-7  # keeps the weights finite when the statistics lie on or beyond the edge of what can be reached
_CLOSE = 1e-4
_EXTREMES = {0.0: -np.inf, 1.0: np.inf}


def weights_for(instance: Instance, options: Options, settings: Settings, update: Update) -> Parameters:
    """Rules without a statistic keep their weights. The statistic 1 gives the weight `inf`, and 0 `-inf`."""
    asked = {number - 1: float(value) for number, value in options.statistics}
    _check_rules(instance, asked)
    certain = {rule: _EXTREMES[value] for rule, value in asked.items() if value in _EXTREMES}
    grounding = ground(_hardened(instance, certain), settings.workers, complete=True)
    if not grounding.program.atoms:
        raise MostlyError("the model has no targets, so its statistics are fixed", remedy="Add a `target` line.")
    counts = _groundings(grounding, instance, asked)
    grounding = drop_broken_constraints(grounding, keep=[*certain])
    program = grounding.program
    model = _expectations(program, certain, asked, settings)
    found = written = Parameters.of(program)
    free = (counts > 0) & np.isfinite(written.weights)
    if free.any():
        wanted = np.where(free, counts * np.array([1 - asked.get(rule, 1.0) for rule in range(len(free))]), 0.0)
        context = FitContext("boolean", WeightPrior(written, free, _RIDGE), options, settings, update)
        scales = WeightScales.of(flip_losses(program, model.draw(written.weights, 1)), context.prior)
        likelihood = Likelihood(model, Given(wanted), program)
        if likelihood.exact:
            found = scales.descend(likelihood.loss, context)
            reached = bool((np.abs(likelihood.loss(found.weights)[1]) <= _CLOSE * counts)[free].all())
        else:
            found, reached = follow_samples(likelihood, scales, written, context)
        if not reached and context.has_time:
            _explain_miss(_out_of_reach(program, scales, found.weights[free], wanted, settings), asked)
    weights = found.weights.copy()
    weights[list(certain)] = list(certain.values())
    return replace(found, weights=weights).rounded(written)


def _check_rules(instance: Instance, asked: Mapping[int, float]) -> None:
    theory = instance.schema.theory
    for number in asked:
        if number >= len(theory.rules):
            raise MostlyError(
                f"rule {number + 1} cannot have a statistic: the model has {len(theory.rules)} rules",
                remedy="Count the rules from 1 in the order written, hard ones included.",
            )
        rule = theory.rules[number]
        if rule.hard or rule.squared or isinstance(rule.formula, Arithmetic):
            kind = "hard" if rule.hard else "squared" if rule.squared else "arithmetic"
            message = f"rule {number + 1} cannot have a statistic, because it is {kind}"
            raise MostlyError(message, rule.span, "Write a logical formula with a weight to start from, such as 0.")


def _hardened(instance: Instance, certain: Mapping[int, float]) -> Instance:
    theory = instance.schema.theory
    weights = [certain.get(number, rule.weight) for number, rule in enumerate(theory.rules)]
    return replace(instance, schema=analyse(with_rule_weights(theory, weights)))


def _groundings(grounding: Grounding, written: Instance, asked: Mapping[int, float]) -> Floats:
    """(rules,) How many each rule with a statistic has; 0 for the others."""
    counts = np.zeros(len(grounding.rules))
    for number in asked:
        rule = written.schema.theory.rules[number]
        counts[number] = total_weight(replace(grounding, rules=(replace(rule, weight=1.0),)))
        if not counts[number]:
            message = f"rule {number + 1} has no groundings, and so no statistic"
            raise MostlyError(message, rule.span, "List the constants of its types, or give data that has them.")
    return counts


def _expectations(
    program: Program, certain: Mapping[int, float], asked: Mapping[int, float], settings: Settings
) -> Expectations:
    try:
        return Expectations(program, settings)
    except Infeasible:
        blamed = conflicting_rules(program, settings)
        if own := sorted(set(blamed) & set(certain)):
            raise _unreachable(own, asked) from None
        raise infeasible(blamed) from None


def _out_of_reach(
    program: Program, scales: WeightScales, learned: Floats, wanted: Floats, settings: Settings
) -> list[int]:
    """Weights that chase unreachable statistics run off in a direction along which every world has more loss."""
    free = scales.prior.free
    direction, size = np.zeros((2, len(free)))
    direction[free] = learned - scales.prior.free_weights
    size[free] = np.abs(direction[free]) * scales.flip_size
    for involved in (size == size.max(), size >= size.max() / 20, size > 0):
        if size.any() and _separates(program, direction / size.max(), involved, wanted, settings):
            return np.flatnonzero(involved).tolist()
    return []


def _explain_miss(out_of_reach: list[int], asked: Mapping[int, float]) -> None:
    if out_of_reach:
        raise _unreachable(out_of_reach, asked)
    warn(
        "the weights found do not give the statistics asked for, though those are not proven to be out of reach",
        remedy="Allow more --steps, and check the result with `mostly marginals --query`.",
    )


def _separates(program: Program, direction: Floats, involved: Mask, wanted: Floats, settings: Settings) -> bool:
    direction = np.where(involved, direction, 0.0)
    penalties = program.penalties.reweighed(np.where(np.isinf(Parameters.of(program).weights), np.inf, direction))
    context = SolveContext(replace(settings, method="auto"))
    bound = solve_map("boolean", replace(program, penalties=penalties), context).bound
    return bound is not None and bound > float(direction @ wanted + 1e-9 * (1 + np.abs(direction) @ wanted))


def _unreachable(rules: list[int], asked: Mapping[int, float]) -> MostlyError:
    demands = " and ".join(f"rule {rule + 1} the statistic {asked[rule]:g}" for rule in rules)
    return MostlyError(
        f"the statistics are unreachable: with this evidence and these hard rules, no distribution gives {demands}",
        remedy="Change or leave out one of them. Statistics measured on a domain of another size may not fit this one.",
    )
