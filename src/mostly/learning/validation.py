"""The task's metric before and after learning."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mostly.errors import MostlyError, collected_warnings, warn
from mostly.learning.examples import TrainingExample
from mostly.learning.options import METRICS
from mostly.learning.parameters import Parameters
from mostly.learning.programs import stack
from mostly.learning.scoring import Scorer, held_out
from mostly.program.arrays import Floats, Mask
from mostly.runtime.stopping import stoppable
from mostly.settings import Settings

_EXACT_NOISE = 1e-3
_SAMPLED_NOISE = 1e-2
_ERROR_NOISE = 0.05  # the share by which a mean error may differ by chance
_SHARE_GAP = 0.1  # between the predicted and the labelled share of true atoms

FitWithout = Callable[[list[Mask]], Parameters]
"""Learns anew, without the marked labels of each example."""


@dataclass(frozen=True)
class MetricChange:
    name: str
    before: float
    after: float
    labels: int
    held_out: bool
    """If so, `after` is for weights that were learned from the other labels alone."""
    standard_error: float | None
    """Roughly, of either figure. None for a metric that is not a share."""

    @property
    def loss(self) -> float:
        """How much worse it became: the fall of a score, or the relative rise of an error."""
        if METRICS[self.name] > 0:
            return self.before - self.after
        return (self.after - self.before) / (self.before + _EXACT_NOISE)

    @property
    def where(self) -> str:
        return f"on {self.labels:,} {'held-out' if self.held_out else 'training'} labels"

    def __str__(self) -> str:
        verdict = ""
        if self.loss > 0:
            slight = self.standard_error and self.loss < self.standard_error
            verdict = ": worse, by less than a standard error" if slight else ": worse"
        return f"{self.name} {self.before:.4g} before, {self.after:.4g} after, {self.where}{verdict}"


@stoppable("scoring")
def validate(
    logic: str,
    examples: list[TrainingExample],
    metric: str,
    written: Parameters,
    found: Parameters,
    fit_without: FitWithout | None,
    settings: Settings,
) -> MetricChange | None:
    """Warns if learning did harm. None if the metric is not defined, or the time ran out first."""
    whole = stack(examples)
    held = held_out(whole, settings.seed)
    scorer = Scorer(logic, whole, held, metric, settings)
    before = scorer.predict(written)

    def change(after: Floats, chosen: Mask, is_held_out: bool) -> MetricChange | None:
        scores = scorer.score(before, chosen), scorer.score(after, chosen)
        if scores[0] is None or scores[1] is None or settings.seconds_left <= 0:
            return None
        error = scorer.standard_error(scores[0], chosen) if METRICS[metric] > 0 else None
        return MetricChange(metric, scores[0], scores[1], int(chosen.sum()), is_held_out, error)

    if settings.seconds_left <= 0:
        return None
    predicted = scorer.predict(found)
    on_training = change(predicted, scorer.scored, False)
    on_held_out = None
    if on_training and fit_without and held is not None:
        masks = np.split(held, np.cumsum([each.program.atoms for each in examples])[:-1])
        if (refitted := _quietly(fit_without, masks)) and settings.seconds_left > 0:
            on_held_out = change(scorer.predict(refitted), held, True)
    noise = _SAMPLED_NOISE if scorer.sampled else _EXACT_NOISE
    unchanged = np.array_equal(found.weights, written.weights) and np.array_equal(found.thresholds, written.thresholds)
    # The held-out figure is for other weights than those returned, so chance alone must not condemn these.
    if on_held_out and on_held_out.loss > max(noise, on_held_out.standard_error or _ERROR_NOISE) and not unchanged:
        _warn_of_harm(on_held_out)
    elif on_training and on_training.loss > noise:
        _warn_of_harm(on_training)
    if logic == "boolean" and on_training and -on_training.loss < (on_training.standard_error or _ERROR_NOISE):
        _warn_of_wrong_share(predicted[scorer.scored], whole.labels[scorer.scored], scorer.units)
    return on_held_out or on_training


def _warn_of_wrong_share(probabilities: Floats, labels: Floats, units: float) -> None:
    """At the greatest likelihood, a rule of one literal makes the two shares equal."""
    predicted = probabilities.mean()
    labelled = labels.mean()
    if abs(predicted - labelled) > max(_SHARE_GAP, 2 / np.sqrt(units)):  # four standard errors at least
        warn(
            f"learning gained little, and the model expects {predicted:.0%} of the labelled atoms to be true, "
            f"where {labelled:.0%} are",
            remedy="Give each predicted predicate a prior: a rule of that one literal, with a weight to learn. "
            "`mostly alchemy learnwts` adds these to a Markov logic file.",
        )


def _warn_of_harm(change: MetricChange) -> None:
    warn(
        f"the learned weights score worse than the written ones: {change.name} {change.before:.4g} before, "
        f"{change.after:.4g} after, {change.where}",
        remedy=f"Keep the written weights, or try --metric {change.name}, more regularisation or more labels.",
    )


def _quietly(fit_without: FitWithout, masks: list[Mask]) -> Parameters | None:
    """This fit's warnings would be about weights that nobody gets, and the labels that are left may not suffice."""
    try:
        with collected_warnings():
            return fit_without(masks)
    except MostlyError:
        return None
