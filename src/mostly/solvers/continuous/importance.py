"""The sampler of Lee and Wang: uniform draws, here each weighted by its density."""

from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats
from mostly.settings import Settings
from mostly.solvers.chains import exhausted
from mostly.solvers.continuous.constraints import linear_hard_rows
from mostly.solvers.continuous.histograms import Histograms, spread_of
from mostly.solvers.continuous.region import Region, Unsampleable
from mostly.solvers.graph import evaluate, score
from mostly.solvers.losses import objectives
from mostly.solvers.marginals import ENOUGH_DRAWS, GroundQuery, Marginals, answers_in

_WORK = 1_000_000_000  # entries read in a run without a time limit
_BATCH = 1_000_000  # entries read between two looks at the errors
_LARGEST_BATCH = 10_000


class _WeightedSums:
    """Of weights that are taken relative to the best world so far, and of their squares."""

    def __init__(self, atoms: int, queries: int) -> None:
        self.histograms = Histograms(atoms)
        self.least = np.inf
        self.draws = 0
        self.plain = np.zeros(1 + atoms + queries)
        self.squared = np.zeros((3, 1 + atoms + queries))

    def add(self, worlds: Floats, answers: Floats, costs: Floats) -> None:
        self.draws += len(costs)
        least = min(self.least, float(costs.min()))
        if least == np.inf:
            return
        shrink = np.exp(least - self.least)
        weights = np.exp(least - costs)
        self.least = least
        if shrink < 1:
            self.histograms.scale(shrink)
        self.histograms.add(worlds, weights)
        seen = np.column_stack([np.ones(len(costs)), worlds, answers])
        self.plain = shrink * self.plain + weights @ seen
        self.squared = shrink**2 * self.squared + [weights**2 @ seen**power for power in range(3)]

    def summary(self, settings: Settings, peak_cost: float) -> Marginals:
        total = self.plain[0]
        ones, firsts, seconds = self.squared
        mean = self.plain / total
        effective = total**2 / ones[0]
        # The delta method, and a term for what a few heavy draws cannot show.
        variance = np.maximum(seconds - 2 * mean * firsts + mean**2 * ones, 0.0) / total**2 + 0.25 / effective**2
        errors = np.sqrt(variance[1:])
        # A region that no draw has met is about as large as one draw's share, and may be as dense as the peak.
        unseen = min(0.5, float(np.expm1(np.clip(self.least - peak_cost, 0, 100)) / total))
        missed = unseen > max(settings.tolerance, errors.max(initial=0.0))
        missed |= effective < min(ENOUGH_DRAWS, self.draws / 2)
        errors = np.maximum(errors, unseen)
        reached = effective >= ENOUGH_DRAWS and bool((errors <= settings.tolerance).all())
        finished = reached if settings.samples is None else self.draws == settings.samples and not missed
        return Marginals(
            method="importance",
            values=np.clip(mean[1:], 0, 1),
            errors=errors,
            reason=None if finished else exhausted(settings),
            log_mass=float(np.log(total / self.draws) - self.least),
            sweeps=self.draws,
            effective_samples=effective,
        )


def weigh_draws(region: Region, queries: list[GroundQuery], settings: Settings, mode: Floats | None) -> Marginals:
    _refuse_equalities(region)
    # Hard rows without an atom hold to the tolerance, or there would be no region.
    program = region.program
    rows = region.program.rows
    live = np.flatnonzero(~program.hard_rows | (np.diff(rows.start) > 0))
    scored = replace(program, rows=rows.take(live))
    work = 20 * (1 + program.atoms) + len(rows.index) + sum(len(each.program.graph.child) for each in queries)
    work += len(program.graph.child)
    most = settings.samples or (_WORK // work + 1 if settings.time_limit is None else np.iinfo(np.int64).max)
    sums = _WeightedSums(program.atoms, len(queries))
    random = np.random.default_rng(settings.seed)
    peak_cost = np.inf if mode is None else score(program, mode)[0]
    with progress.task("Sampling") as update:
        while True:
            worlds = random.random((min(_BATCH // work + 1, _LARGEST_BATCH, most - sums.draws), program.atoms))
            sums.add(worlds, answers_in(queries, worlds), objectives(scored, worlds))
            spent = sums.draws == most or settings.seconds_left <= 0
            if sums.least < np.inf:
                found = sums.summary(settings, peak_cost)
                if spent or not found.reason:
                    return replace(found, spread=spread_of([sums.histograms]))
                update(sums.draws / most, f"{found.effective_samples:,.0f} effective draws")
            elif spent:
                broken = program.penalties.distances(rows, evaluate(program, worlds[0]))
                row = region.origin[np.where(program.penalties.hard[rows.rule], broken, 0.0).argmax()]
                reason = f"none of {sums.draws:,} uniform draws met it together with the other hard rules"
                raise Unsampleable(int(row), reason, "Use the method auto.")


def _refuse_equalities(region: Region) -> None:
    equalities = region.interior.equalities
    hard = linear_hard_rows(region.program)
    if len(equalities):
        rows = region.program.rows[hard]
        row = hard[np.where(rows.reads(equalities.index), np.abs(rows.at(region.interior.point)), np.inf).argmin()]
        reason = "it makes an equality, which no uniform draw can meet"
        raise Unsampleable(int(region.origin[row]), reason, "Use the method auto.")
