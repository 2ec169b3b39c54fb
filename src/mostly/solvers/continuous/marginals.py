"""The distribution of each atom, and the expected answer to each query."""

from dataclasses import dataclass

import numpy as np

from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.chains import estimate
from mostly.solvers.continuous.importance import weigh_draws
from mostly.solvers.continuous.region import Infeasible, Region, region_of
from mostly.solvers.continuous.sampler import Sampler
from mostly.solvers.continuous.tally import Spread, spread_of
from mostly.solvers.marginals import GroundQuery, Marginals


@dataclass(frozen=True, kw_only=True)
class Distributions(Marginals):
    """`log_mass` is an estimate of the log of the integral of exp(-objective)."""

    spread: Spread | None = None
    """None when infeasible."""
    effective_samples: float | None = None
    violation: float | None = None


def sample_marginals(program: Program, queries: list[GroundQuery], settings: Settings) -> Distributions:
    """Raises `Unsampleable` for a hard row that the method cannot honour."""
    try:
        region = region_of(program, settings)
    except Infeasible as proof:
        return infeasible(program.atoms + len(queries), settings.method, proof.conflict)
    return (_by_importance if settings.method == "importance" else _by_slices)(region, queries, settings)


def infeasible(quantities: int, method: str, conflict: tuple[int, ...]) -> Distributions:
    nothing = np.full(quantities, np.nan)
    return Distributions(status="infeasible", method=method, values=nothing, errors=nothing, conflict=conflict)


def _by_slices(region: Region, queries: list[GroundQuery], settings: Settings) -> Distributions:
    sampler = Sampler(region, queries, settings)
    found = estimate(sampler.advance, settings, sampler.most_sweeps, records=sampler.tallies)
    return Distributions(
        status="sampled" if found.finished else "limit",
        method="slice",
        values=found.values,
        errors=found.errors,
        sweeps=found.sweeps,
        disputed=found.disputed,
        spread=spread_of(sampler.tallies),
        violation=region.violation or None,
    )


def _by_importance(region: Region, queries: list[GroundQuery], settings: Settings) -> Distributions:
    found = weigh_draws(region, queries, settings)
    return Distributions(
        status="sampled" if found.finished else "limit",
        method="importance",
        values=found.values,
        errors=found.errors,
        log_mass=found.log_mass,
        sweeps=found.draws,
        spread=spread_of([found.tally]),
        effective_samples=found.effective,
        violation=region.violation or None,
    )
