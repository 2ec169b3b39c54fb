"""What is kept of the sampled worlds: the moments and histograms of the atoms."""

import numpy as np

from mostly.program.arrays import Floats
from mostly.solvers.chains import MOST_BATCHES
from mostly.solvers.marginals import Spread
from mostly.solvers.native import TwoD, native

BINS = 20
"""Of the histograms that are handed out. The credible intervals come from finer ones."""
TAIL = 0.025
_CELLS = 2_000_000  # atoms times fine bins
_MOST_DIVISIONS = 500


class Histograms:
    """Weighted sums over worlds."""

    def __init__(self, atoms: int) -> None:
        self.counts = np.zeros((atoms, BINS * int(np.clip(_CELLS // (BINS * max(atoms, 1)), 1, _MOST_DIVISIONS))))
        self.moments = np.zeros((2, atoms))

    def add(self, worlds: Floats, weights: Floats) -> Floats:
        """Gives the weighted sums and sums of squares of these worlds alone."""
        moments = np.zeros_like(self.moments)
        _count(worlds, weights, moments, self.counts)
        self.moments += moments
        return moments

    def scale(self, factor: float) -> None:
        self.counts *= factor
        self.moments *= factor


class ChainHistograms:
    """One chain's worlds, in stretches of doubling length, so that the first can still be left out as warm-up."""

    def __init__(self, atoms: int, first_batch: int) -> None:
        self._open = Histograms(atoms)
        self._closed: dict[int, Histograms] = {}  # by the sweep at which each ends
        self._sweeps = 0
        self._next_end = 2 * first_batch

    def add(self, worlds: Floats) -> Floats:
        """Where the run leaves batches out, the worlds never straddle the end of one."""
        moments = self._open.add(worlds, np.ones(len(worlds)))
        self._sweeps += len(worlds)
        if self._sweeps == self._next_end:
            self._open.counts = self._open.counts.astype(np.min_scalar_type(self._sweeps))
            self._closed[self._sweeps] = self._open
            self._closed.pop(self._sweeps // (2 * MOST_BATCHES), None)  # it lies within the first batch
            self._open = Histograms(worlds.shape[1])
            self._next_end *= 2
        return moments

    def after(self, skipped: int) -> list[Histograms]:
        return [self._open, *(part for end, part in self._closed.items() if end > skipped)]


def spread_of(histograms: list[Histograms]) -> Spread:
    below = np.cumsum(sum((part.counts for part in histograms), np.zeros(1)), axis=1)
    total = below[:, -1].copy()
    below /= total[:, None]
    mean, square = sum(part.moments for part in histograms) / total
    sd = np.sqrt(np.maximum(square - mean**2, 0.0))
    atom = np.arange(len(total))
    # Cantelli's inequality places the quantiles of an atom that is narrower than a bin.
    farthest = sd * np.sqrt(1 / TAIL - 1)

    def quantile(share: float) -> Floats:
        place = (below < share).sum(axis=1)
        before = np.where(place > 0, below[atom, place - 1], 0.0)
        within = (share - before) / (below[atom, place] - before)
        return np.clip(np.clip((place + within) / below.shape[1], mean - farthest, mean + farthest), 0.0, 1.0)

    step = below.shape[1] // BINS
    return Spread(sd, quantile(TAIL), quantile(1 - TAIL), np.diff(below[:, step - 1 :: step], prepend=0.0))


@native
def _count(worlds: TwoD[Floats], weights: Floats, moments: TwoD[Floats], counts: TwoD[Floats]) -> None:
    bins = counts.shape[1]
    for atom in range(worlds.shape[1]):
        for world in range(worlds.shape[0]):
            value = worlds[world, atom]
            moments[0, atom] += weights[world] * value
            moments[1, atom] += weights[world] * value * value
            counts[atom, min(bins - 1, int(value * bins))] += weights[world]
