"""The distribution of each atom, and the expected answer to each query."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.chains import estimate
from mostly.solvers.continuous.importance import weigh_draws
from mostly.solvers.continuous.region import Infeasible, Region, region_of
from mostly.solvers.continuous.sampler import Sampler
from mostly.solvers.continuous.tally import Spread, spread_of
from mostly.solvers.graph.structure import reads_nodes
from mostly.solvers.marginals import GroundQuery, Marginals, why_unfinished


@dataclass(frozen=True, kw_only=True)
class Distributions(Marginals):
    """`log_mass` is an estimate of the log of the integral of exp(-objective)."""

    spread: Spread | None = None
    """None when infeasible."""
    effective_samples: float | None = None
    violation: float | None = None


def sample_marginals(
    program: Program, queries: list[GroundQuery], settings: Settings, find_mode: Callable[[], Floats] | None = None
) -> Distributions:
    """Raises `Unsampleable` for a hard row that the method cannot honour.

    `find_mode` gives the most probable world. A convex cost has no other peak to miss, and does without it.
    """
    try:
        region = region_of(program, settings)
    except Infeasible as proof:
        return infeasible(program.atoms + len(queries), settings.method, proof.conflict)
    convex = not reads_nodes(region.program).any() and not (program.penalties.weight < 0).any()
    mode = None if convex or find_mode is None else find_mode()
    return (_by_importance if settings.method == "importance" else _by_slices)(region, queries, settings, mode)


def infeasible(quantities: int, method: str, conflict: tuple[int, ...]) -> Distributions:
    nothing = np.full(quantities, np.nan)
    return Distributions(status="infeasible", method=method, values=nothing, errors=nothing, conflict=conflict)


def _by_slices(region: Region, queries: list[GroundQuery], settings: Settings, mode: Floats | None) -> Distributions:
    sampler = Sampler(region, queries, settings, mode)
    found = estimate(
        sampler.advance, settings, sampler.most_sweeps, records=sampler.tallies, spreads=region.program.atoms
    )
    return Distributions(
        status="sampled" if found.finished else "limit",
        reason=None if found.finished else why_unfinished(bool(found.disputed.any()), settings),
        method="slice",
        values=found.values,
        errors=found.errors,
        sweeps=found.sweeps,
        disputed=found.disputed,
        spread=spread_of([tally for chain in sampler.tallies for tally in chain.after(found.skipped)]),
        violation=region.violation or None,
    )


def _by_importance(
    region: Region, queries: list[GroundQuery], settings: Settings, mode: Floats | None
) -> Distributions:
    found = weigh_draws(region, queries, settings, mode)
    return Distributions(
        status="sampled" if found.finished else "limit",
        reason=None if found.finished else why_unfinished(False, settings),
        method="importance",
        values=found.values,
        errors=found.errors,
        log_mass=found.log_mass,
        sweeps=found.draws,
        spread=spread_of([found.tally]),
        effective_samples=found.effective,
        violation=region.violation or None,
    )
