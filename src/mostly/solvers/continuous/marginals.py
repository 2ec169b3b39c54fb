"""The distribution of each atom, and the expected answer to each query."""

from collections.abc import Callable
from dataclasses import replace

from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.runtime.stopping import stoppable
from mostly.settings import Settings
from mostly.solvers.chains import estimate
from mostly.solvers.continuous.histograms import spread_of
from mostly.solvers.continuous.importance import weigh_draws
from mostly.solvers.continuous.region import Region, region_of
from mostly.solvers.continuous.sampler import SliceSampler
from mostly.solvers.graph.structure import reads_nodes
from mostly.solvers.marginals import GroundQuery, Infeasible, Marginals


def sample_marginals(
    program: Program, queries: list[GroundQuery], settings: Settings, find_mode: Callable[[], Floats] | None = None
) -> Marginals:
    """Raises `Unsampleable` for a hard row that the method cannot honour.

    `find_mode` gives the most probable world. A convex cost has no other peak to miss, and does without it.
    """
    try:
        region = stoppable("finding a point inside the hard rules")(region_of)(program, settings)
    except Infeasible as proof:
        return Marginals.infeasible(program.atoms + len(queries), settings.method, proof.args)
    convex = not reads_nodes(region.program).any() and not (program.penalties.weight < 0).any()
    mode = None if convex or find_mode is None else find_mode()
    found = (weigh_draws if settings.method == "importance" else _by_slices)(region, queries, settings, mode)
    return replace(found, violation=region.violation or None)


def _by_slices(region: Region, queries: list[GroundQuery], settings: Settings, mode: Floats | None) -> Marginals:
    sampler = stoppable("starting the chains")(SliceSampler)(region, queries, settings, mode)
    atoms = region.program.atoms
    found = estimate(sampler.advance, settings, sampler.most_sweeps, records=sampler.histograms, spreads=atoms)
    return Marginals(
        method="slice",
        values=found.values,
        errors=found.errors,
        reason=found.reason(settings),
        sweeps=found.sweeps,
        disputed=found.disputed,
        spread=spread_of([part for chain in sampler.histograms for part in chain.after(found.skipped)]),
    )
