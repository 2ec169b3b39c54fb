"""From labelled heads to weighted rules.

Among thousands of alike conditions, the one that fits the labels best is partly the luckiest. So the first rules are
chosen to imitate a ridge regression on all conditions, whose predictions carry far less noise than the labels. Their
weights are then fitted to the labels, and further rules are added only where the labels clearly ask for them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mostly.discovery.conditions import Conditions, cut_into_ramps
from mostly.discovery.dense import dense_scores
from mostly.discovery.features import Body, Feature, FeatureValues
from mostly.discovery.likelihood import LabelDistribution
from mostly.discovery.selection import Fit, LeastGain, RuleSelection, fitted
from mostly.discovery.validation import without_useless_rules
from mostly.program.arrays import Floats, Ints

IMITATING = LeastGain(rule=0.6, per_condition=0.4, per_step=0.2)
ON_LABELS = LeastGain(rule=4.0, per_condition=3.0, per_step=2.0)
MOST_IMITATING_RULES = 30

_BEYOND_CHANCE = 4.0
"""By chance the best of n conditions gains about log(n), and a fit gains nothing on held-out labels. There is
something to find if either is beaten by this much."""


@dataclass(frozen=True)
class SearchProblem:
    values: FeatureValues
    features: Sequence[Feature]
    likelihood: LabelDistribution
    fold: Ints
    contexts: Sequence[Body]
    """For a one-of-k predicate, that the head has each category."""


def search(problem: SearchProblem, most_rules: int, keep_going: Callable[[int], bool]) -> Fit:
    likelihood, values = problem.likelihood, problem.values
    fit = fitted(likelihood, (), np.ones((1, len(problem.fold))), np.zeros(1))
    conditions = cut_into_ramps(values, problem.features, likelihood, fit.scores)
    if not conditions.listed or not _has_signal(problem, conditions, fit):
        return fit
    if keep_going(0):
        smoothed = replace(likelihood, labels=likelihood.means(_dense(problem, likelihood, conditions, fit)))
        most = min(most_rules, MOST_IMITATING_RULES)
        fit = RuleSelection(values, conditions, smoothed, fit, IMITATING).run(most, problem.contexts, keep_going)
        fit = without_useless_rules(likelihood, fitted(likelihood, fit.bodies, fit.columns, fit.weights), problem.fold)
    fit = RuleSelection(values, conditions, likelihood, fit, ON_LABELS).run(most_rules, problem.contexts, keep_going)
    return without_useless_rules(likelihood, fit, problem.fold)


def _dense(problem: SearchProblem, likelihood: LabelDistribution, conditions: Conditions, fit: Fit) -> Floats:
    contexts = problem.values.columns(problem.contexts).astype(np.float32)
    return dense_scores(likelihood, conditions, contexts, fit.columns, fit.weights)


def _has_signal(problem: SearchProblem, conditions: Conditions, fit: Fit) -> bool:
    likelihood = problem.likelihood
    chance = float(np.log(len(conditions.listed) * (1 + len(problem.contexts))))
    # Two labels that are in each other's features count twice towards a gain, so chance gives up to twice as much.
    strict = LeastGain(rule=2 * chance + _BEYOND_CHANCE, per_condition=0.0, per_step=0.0)
    if RuleSelection(problem.values, conditions, likelihood, fit, strict).can_add(problem.contexts):
        return True
    # For the same reason the held-out labels must not be in the features of the others.
    held_out = problem.fold == 0
    problem = replace(problem, values=problem.values.without_labels(held_out, problem.features))
    conditions = cut_into_ramps(problem.values, problem.features, likelihood, fit.scores)
    if not conditions.listed:
        return False
    training = replace(likelihood, counts=np.where(held_out, 0.0, likelihood.counts))
    scores = _dense(problem, training, conditions, fit)
    test = likelihood.take(held_out)
    return test.loss(scores[held_out]) < test.loss(fit.scores[held_out]) - _BEYOND_CHANCE
