"""Choosing rule bodies one by one, each for its Newton gain after the chosen ones are projected out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from mostly.discovery.candidates import LEAST_SUPPORT
from mostly.discovery.conditions import Conditions, Floats32, further_steps, single_ramp
from mostly.discovery.features import Body, BodyCondition, FeatureValues, conjunction
from mostly.discovery.likelihood import RIDGE, LabelDistribution, fit_weights, hessian, penalised_loss
from mostly.discovery.thresholds import fine_ramps
from mostly.program.arrays import Floats

MOST_CONDITIONS = 3

_SHORTLIST = 300
_RULES_PER_SHORTLIST = 4
_BLOCK = 256  # conditions screened at once


@dataclass(frozen=True)
class LeastGain:
    """The rise in log-likelihood that a rule must give. Longer bodies are many more, so chance favours them."""

    rule: float
    per_condition: float
    per_step: float

    def surcharge(self, body: Body) -> float:
        return self.per_condition * max(0, len(body) - 1) + self.per_step * sum(map(further_steps, body))


@dataclass(frozen=True)
class Fit:
    bodies: tuple[Body, ...]
    columns: Floats
    """(fixed + bodies, labels) First columns that stay in the model, such as the constant; then the bodies' truths."""
    weights: Floats
    scores: Floats
    loss: float

    @property
    def fixed(self) -> int:
        return len(self.columns) - len(self.bodies)

    def without(self, rule: int, likelihood: LabelDistribution) -> "Fit":
        columns, weights = (np.delete(each, self.fixed + rule, axis=0) for each in (self.columns, self.weights))
        return fitted(likelihood, self.bodies[:rule] + self.bodies[rule + 1 :], columns, weights)


def fitted(likelihood: LabelDistribution, bodies: tuple[Body, ...], columns: Floats, start: Floats) -> Fit:
    weights = fit_weights(likelihood, columns, start)
    scores = weights @ columns
    return Fit(bodies, columns, weights, scores, penalised_loss(likelihood, scores, weights))


class RuleSelection:
    def __init__(
        self, values: FeatureValues, conditions: Conditions, likelihood: LabelDistribution, start: Fit, least: LeastGain
    ) -> None:
        """The bodies of `start` stay as they are."""
        self._values = values
        self._conditions = conditions
        self._likelihood = likelihood
        self._least = least
        self._kept = len(start.bodies)
        self._surcharges = np.array([least.surcharge((each,)) for each in conditions.listed], np.float32)
        self._fit = fitted(likelihood, start.bodies, start.columns, start.weights)

    def run(self, most_rules: int, contexts: Sequence[Body], keep_going: Callable[[int], bool]) -> Fit:
        """`contexts` are always tried in conjunctions. `keep_going` is told how many rules there are."""
        tuned = 0
        while self._conditions.listed and keep_going(len(self._fit.bodies)):
            before = self._fit.loss
            if (room := most_rules - len(self._fit.bodies)) > 0:
                self._add_from(self._shortlist(contexts), min(room, _RULES_PER_SHORTLIST))
            if self._fit.loss == before or len(self._fit.bodies) - self._kept >= 2 * tuned:
                self._prune()
                self._tune(keep_going)
                self._prune()
                tuned = len(self._fit.bodies) - self._kept
                if self._fit.loss > before - 2 * self._least.rule:
                    break
        return self._fit

    def can_add(self, contexts: Sequence[Body]) -> bool:
        """Whether any one rule gains enough."""
        self._add_from(self._shortlist(contexts), 1)
        return len(self._fit.bodies) > self._kept

    def _contexts(self, given: Sequence[Body]) -> Iterator[Body]:
        yield from given
        for body in self._fit.bodies:
            if len(body) < MOST_CONDITIONS:
                yield body
                yield (*body[:-1], _negation(body[-1]))
            if len(body) > 1:
                yield body[-1:]

    def _shortlist(self, given: Sequence[Body]) -> list[tuple[Body, Floats32]]:
        conditions, truths = self._conditions.listed, self._conditions.truths
        alone = _largest(self._gains(truths, self._fit) - self._surcharges, _SHORTLIST // 6)
        shortlist: list[tuple[Body, Floats32]] = [((conditions[row],), truths[row]) for row in alone]
        if contexts := list(dict.fromkeys(self._contexts(given))):
            within = np.array([self._values.truths(body) for body in contexts], np.float32)
            gains = self._gains_within(within) - self._surcharges[:, None]
            gains -= np.array([self._least.surcharge(body) for body in contexts], np.float32)
            for place in _largest(gains.ravel(), _SHORTLIST // 2):
                row, context = divmod(place, len(contexts))
                for literal, each in ((conditions[row], truths[row]), (_negation(conditions[row]), 1 - truths[row])):
                    shortlist.append(((*contexts[context], literal), np.maximum(within[context] + each - 1, 0)))
        return shortlist

    def _gains_within(self, contexts: Floats32) -> Floats32:
        """A quick guess at `_gains` for each condition times each context, with only that context projected out."""
        residuals = contexts * self._likelihood.residuals(self._fit.scores).astype(np.float32)
        curvatures = contexts * contexts * self._likelihood.curvatures(self._fit.scores).astype(np.float32)
        whole_slope = residuals.sum(axis=1)
        whole_curvature = curvatures.sum(axis=1) + RIDGE
        gains = np.empty((len(self._conditions.listed), len(contexts)), np.float32)
        for first in range(0, len(gains), _BLOCK):
            block = self._conditions.truths[first : first + _BLOCK]
            mean = block @ curvatures.T / whole_curvature
            slope = block @ residuals.T - mean * whole_slope
            curvature = np.maximum((block * block) @ curvatures.T - mean * mean * whole_curvature, 0)
            gains[first : first + _BLOCK] = slope * slope / (2 * (curvature + RIDGE))
        return gains

    def _gains(self, candidates: Floats32, fit: Fit) -> Floats:
        """By how much the loss would fall, to second order, with each candidate as one more column."""
        basis = self._likelihood.whitened(fit.scores, fit.columns)
        factor = np.linalg.cholesky(basis @ basis.T + RIDGE * np.eye(len(basis)))
        orthonormal = (solve_triangular(factor, np.eye(len(basis)), lower=True) @ basis).astype(np.float32)
        residuals = self._likelihood.residuals(fit.scores).astype(np.float32)
        gains = np.empty(len(candidates))
        for first in range(0, len(gains), _BLOCK):
            block = candidates[first : first + _BLOCK]
            root = self._likelihood.whitened(fit.scores, block)
            along = root @ orthonormal.T
            curvature = np.einsum("ij,ij->i", root, root) - np.einsum("ij,ij->i", along, along)
            gains[first : first + _BLOCK] = (block @ residuals) ** 2 / (2 * (np.maximum(curvature, 0) + RIDGE))
        return gains

    def _with(self, fit: Fit, body: Body) -> Fit:
        columns = np.vstack([fit.columns, self._values.truths(body)])
        return fitted(self._likelihood, (*fit.bodies, body), columns, np.append(fit.weights, 0.0))

    def _add_from(self, shortlist: list[tuple[Body, Floats32]], most: int) -> None:
        candidates = np.array([truths for _, truths in shortlist])
        needed = self._least.rule + np.array([self._least.surcharge(body) for body, _ in shortlist])
        fingerprints = _fingerprints(candidates)
        needed[np.count_nonzero(candidates, axis=1) < LEAST_SUPPORT] = np.inf
        for _ in range(most):
            # A second copy of a column would gain only by weakening the prior on its weight.
            needed[np.isin(fingerprints, _fingerprints(self._fit.columns))] = np.inf
            gains = self._gains(candidates, self._fit)
            # The second-order gain can be far off for a rare body, so the best few are fitted in full.
            best = [each for each in _largest(gains - needed, 3) if gains[each] > needed[each] / 2]
            trials = {each: self._with(self._fit, shortlist[each][0]) for each in best}
            net = {each: self._fit.loss - trial.loss - needed[each] for each, trial in trials.items()}
            if max(net.values(), default=0) <= 0:
                return
            chosen = max(net, key=net.__getitem__)
            self._fit = trials[chosen]
            needed[chosen] = np.inf

    def _prune(self) -> None:
        """Drop the rules that later ones have made redundant."""
        while len(self._fit.bodies) > self._kept:
            fit = self._fit
            variances = np.diag(np.linalg.inv(hessian(self._likelihood, fit.scores, fit.columns)))
            weakest = int(np.argmin((fit.weights**2 / variances)[fit.fixed + self._kept :]))
            smaller = fit.without(self._kept + weakest, self._likelihood)
            if smaller.loss > fit.loss + self._least.rule / 2:
                return
            self._fit = smaller

    def _tune(self, keep_going: Callable[[int], bool]) -> None:
        """Put the best variant of each rule in its place: with other thresholds, or with a condition less."""
        surcharge = self._least.surcharge
        for body in self._fit.bodies[self._kept :]:
            if not keep_going(len(self._fit.bodies)) or not (variants := list(self._variants(body))):
                continue
            rest = self._fit.without(self._fit.bodies.index(body, self._kept), self._likelihood)
            gains = self._gains(np.array([truths for _, truths in variants], np.float32), rest)
            best = variants[int(np.argmax(gains - [surcharge(variant) for variant, _ in variants]))][0]
            trial = self._with(rest, best)
            if trial.loss + surcharge(best) < self._fit.loss + surcharge(body) - self._least.per_condition / 2:
                self._fit = trial

    def _variants(self, body: Body) -> Iterator[tuple[Body, Floats]]:
        for place, condition in enumerate(body):
            others = body[:place] + body[place + 1 :]
            rest = self._values.truths(others)
            if others:
                yield others, rest
            values = self._values[condition.feature]
            for low, high in fine_ramps(condition.feature, values):
                truths = single_ramp(values, low, high).astype(float)
                variant = (*body[:place], replace(condition, low=low, high=high), *body[place + 1 :])
                yield variant, conjunction(rest, 1 - truths if condition.negated else truths)


def _negation(condition: BodyCondition) -> BodyCondition:
    return replace(condition, negated=not condition.negated)


def _fingerprints(columns: Floats | Floats32) -> list[int]:
    return [hash((column * 100 + 0.37).astype(np.uint8).tobytes()) for column in columns]


def _largest(values: Floats | Floats32, most: int) -> list[int]:
    """The places of the largest values, largest first, and the earlier of equals."""
    return np.argsort(-values, kind="stable")[:most].tolist()
