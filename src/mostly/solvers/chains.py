"""Running Markov chains until their averages are good enough: standard errors, split R-hat and when to stop.

Each chain's sweeps are averaged in batches. When the batches grow too many, neighbours are merged, so that their
length keeps pace with the run and the memory stays fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats
from mostly.runtime.stopping import ThreadPool
from mostly.settings import Settings
from mostly.solvers import remote
from mostly.solvers.solution import Reason

_R = TypeVar("_R")

CHAINS = 4
"""Whatever the number of threads, so that it does not change the result."""
HARD_PENALTY = 1e100
"""The penalty weight under which a chain never breaks a hard row that holds."""
DISAGREEMENT = 1.1
"""A split R-hat above this means that the chains have not mixed."""
MOST_BATCHES = 16
_CHECK_AT = (12, 16)
_LONGEST_FIRST_BATCH = 64
_LEAST_VARIANCE = 1e-5  # values that hardly move must not look disputed through rounding
_LARGEST_F = 8.0  # the variance between chains over what their batches predict, for one quantity
_SPREAD_RATIO = 100.0  # variances this far apart are those of different modes
_STEPS_A_RUN = 200  # the clock and Ctrl-C are looked at about this often in the longest run

Advance = Callable[[int, int], tuple[Floats, Floats]]
"""Moves one chain on by some sweeps, and gives each quantity's sum and sum of squares over them."""

_AdvanceAll = Callable[[int], list[tuple[Floats, Floats]]]


@dataclass(frozen=True)
class Estimate:
    """Of quantities that lie in [0, 1]."""

    values: Floats
    errors: Floats
    disputed: Floats
    """The split R-hat where the chains disagree by more than the tolerance; 0 elsewhere."""
    sweeps: int
    skipped: int
    """How many of the first sweeps were left out as further warm-up: 0, or `first_batch` times a power of two."""
    finished: bool
    """Whether the tolerance, or the requested number of sweeps, was reached without disagreement."""

    def reason(self, settings: Settings) -> Reason | None:
        if self.finished:
            return None
        cut_short = settings.seconds_left <= 0 and self.sweeps < _LONGEST_FIRST_BATCH  # they had no chance to agree
        return "chains" if self.disputed.any() and not cut_short else exhausted(settings)


def exhausted(settings: Settings) -> Reason:
    """Which budget ended a run."""
    return "time" if settings.seconds_left <= 0 else "iterations"


def for_each_chain(work: Callable[[int], _R], settings: Settings, chains: int = CHAINS) -> list[_R]:
    with ThreadPool(min(settings.workers, chains)) as pool:
        return list(pool.map(work, range(chains)))


def first_batch(most_sweeps: int) -> int:
    """Cheap sweeps get long batches at once; dear ones must still fill every batch within `most_sweeps`."""
    return max(1, min(_LONGEST_FIRST_BATCH, most_sweeps // MOST_BATCHES))


def estimate(
    advance: Advance,
    settings: Settings,
    most_sweeps: int,
    *,
    patience: int | None = None,
    records: list[Any] | None = None,
    spreads: int = 0,
) -> Estimate:
    """Average warmed-up chains for `settings.samples` sweeps each, or until every error is within the tolerance.

    `most_sweeps` is what a run without a time limit can afford. Chains that still disagree after `patience` sweeps
    are given up. On a cluster copies of the chains move, and of what they change only `records[chain]` comes back.
    On the first `spreads` quantities the chains must agree in their variance too.
    """
    batches = _Batches(spreads)
    if cluster := remote.installed():
        with cluster.chains(advance, CHAINS, records or []) as advance_all:
            return _estimate(advance_all, batches, settings, most_sweeps, patience)
    return _estimate(partial(_advance_here, advance, settings), batches, settings, most_sweeps, patience)


def _advance_here(advance: Advance, settings: Settings, sweeps: int) -> list[tuple[Floats, Floats]]:
    return for_each_chain(lambda chain: advance(chain, sweeps), settings)


def _estimate(
    advance: _AdvanceAll, batches: "_Batches", settings: Settings, most_sweeps: int, patience: int | None
) -> Estimate:
    step = max(1, most_sweeps // _STEPS_A_RUN)
    with progress.task("Sampling") as update:
        if settings.samples is not None:
            count = min(MOST_BATCHES, settings.samples)
            for batch in range(count):
                batches.extend(advance, (settings.samples + batch) // count, step, settings)
                update(batches.sweeps / settings.samples, f"{batches.sweeps:,} sweeps")
                if settings.seconds_left <= 0:
                    break
            return batches.summary(settings.tolerance, batches.sweeps == settings.samples)
        length = first_batch(most_sweeps)
        while True:
            batches.extend(advance, length, step, settings)
            spent = settings.seconds_left <= 0 or (settings.time_limit is None and batches.sweeps >= most_sweeps)
            if spent or len(batches) in _CHECK_AT:
                found = batches.summary(settings.tolerance)
                settled = found.finished and not batches.holds_warm_up()
                if spent or settled or (patience and found.sweeps >= patience and found.disputed.any()):
                    return found
                largest = found.errors.max()
                update((settings.tolerance / largest) ** 2, f"largest error {largest:.2g}")
            if len(batches) == MOST_BATCHES:
                batches.merge()
                length *= 2


class _Batches:
    """Means and variances are (chains, quantities), in single precision, which halves the memory."""

    def __init__(self, spreads: int) -> None:
        self._lengths: list[int] = []
        self._means: list[np.ndarray] = []
        self._variances: list[np.ndarray] = []
        self._skipped = 0
        self._spreads = spreads

    def __len__(self) -> int:
        return len(self._lengths)

    @property
    def sweeps(self) -> int:
        return sum(self._lengths)

    def extend(self, advance: _AdvanceAll, length: int, step: int, settings: Settings) -> None:
        """Add a batch, which is cut short if the time runs out."""
        done = 0
        sums = np.zeros(())
        while done < length and (not done or settings.seconds_left > 0):
            sweeps = min(step, length - done)
            sums = sums + np.array(advance(sweeps))
            done += sweeps
        mean = sums[:, 0] / done
        self._lengths.append(done)
        self._means.append(mean.astype(np.float32))
        self._variances.append(np.maximum(sums[:, 1] / done - mean**2, 0.0).astype(np.float32))

    def merge(self) -> None:
        """A run that needs longer batches needed a longer warm-up too, so from now on its first batch is left out."""
        pairs = range(0, len(self), 2)
        means, variances = self._means, self._variances
        self._lengths = [self._lengths[n] + self._lengths[n + 1] for n in pairs]
        self._means = [(means[n] + means[n + 1]) / 2 for n in pairs]
        self._variances = [(variances[n] + variances[n + 1]) / 2 + (means[n] - means[n + 1]) ** 2 / 4 for n in pairs]
        self._skipped = 1

    def holds_warm_up(self) -> bool:
        """Whether a chain reached a narrow mode only during the batches that count, which would inflate the spread."""
        early, late = (half.max(axis=(0, 1)) for half in np.array_split(self._spread_variances(), 2))
        return bool((early > _SPREAD_RATIO * late + _LEAST_VARIANCE**2).any())

    def _spread_variances(self) -> np.ndarray:
        return np.array([batch[:, : self._spreads] for batch in self._variances[self._skipped :]])

    def summary(self, tolerance: float, finished: bool | None = None) -> Estimate:
        lengths, means = self._lengths[self._skipped :], self._means[self._skipped :]
        draws = CHAINS * sum(lengths)
        parts = [part for part in np.array_split(np.arange(len(lengths)), 2) if len(part)]
        half_lengths = [sum(lengths[n] for n in part) for part in parts]
        halves = [
            sum((means[n] * np.float64(lengths[n] / whole) for n in part), np.zeros(()))
            for part, whole in zip(parts, half_lengths, strict=True)
        ]
        by_chain = np.average(halves, axis=0, weights=half_lengths)
        values = by_chain.mean(axis=0)

        def spread(groups: list[np.ndarray], sizes: list[int]) -> Floats:
            """The variance of the groups' means."""
            terms = (size * ((group - values) ** 2).sum(axis=0) for group, size in zip(groups, sizes, strict=True))
            return sum(terms, np.zeros(())) / draws

        of_batches, of_halves = spread(means, lengths), spread(halves, half_lengths)
        by_halves = of_halves / (CHAINS * len(halves) - 1)
        # Whole half-chains show slow drift that batches hide. The last term stands for states that no chain has met.
        errors = np.sqrt(np.maximum(of_batches / (CHAINS * len(means) - 1), by_halves) + 1 / draws**2)
        within = sum(n * v.sum(axis=0) for n, v in zip(lengths, self._variances[self._skipped :], strict=True)) / draws
        total = np.maximum(within + of_batches, of_halves) + _LEAST_VARIANCE
        r_hat = np.sqrt(total / (total - of_halves))
        apart = r_hat > DISAGREEMENT
        if len(means) >= MOST_BATCHES // 2:
            of_chains = by_chain.var(axis=0)
            predicted = (of_batches - of_chains) * (CHAINS - 1) / (CHAINS * (len(means) - 1))
            apart |= of_chains > (_LARGEST_F + np.log(max(len(values), 1))) * predicted
        # Chains in different modes say nothing of the modes' masses, so the truth may lie at any one of them.
        disagreement = np.where(apart, np.abs(by_chain - values).max(axis=0), 0.0)
        if self._spreads and len(means) >= MOST_BATCHES // 2:
            variances = self._spread_variances()
            narrow = variances.max(axis=0).min(axis=0)
            wide = np.median(variances, axis=0).max(axis=0)
            in_spread = np.where(wide > _SPREAD_RATIO * narrow, np.sqrt(wide), 0.0)
            disagreement[: self._spreads] = np.maximum(disagreement[: self._spreads], in_spread)
        errors = np.maximum(errors, disagreement)
        disputed = np.where(disagreement > tolerance, r_hat, 0.0)
        finished = bool((errors <= tolerance).all()) if finished is None else finished and not disputed.any()
        skipped = sum(self._lengths[: self._skipped])
        return Estimate(np.clip(values, 0, 1), errors, disputed, self.sweeps, skipped, finished)
