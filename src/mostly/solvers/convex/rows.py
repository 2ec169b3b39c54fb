"""A convex solve in a context: with its peers, from its start, and with snapshots."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Offsets
from mostly.program.hinges import Hinges, Penalties
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.convex.certificate import Iterate
from mostly.solvers.convex.solver import solve_convex
from mostly.solvers.snapshots import keyed_duals, restored_duals
from mostly.solvers.solution import Solution


def solve_rows(rows: Hinges, size: int, penalties: Penalties, context: SolveContext, extra: int = 0) -> Solution:
    """Minimise over the context's atoms and `extra` further variables. A start has all `size`; a snapshot the atoms."""
    atoms = size - extra
    ghosts = context.peers.ghosts
    order: Offsets | slice = slice(None)
    place: Offsets | slice = slice(None)
    if extra and ghosts:  # the solver needs the ghosts last
        order = np.r_[: atoms - ghosts, atoms:size, atoms - ghosts : atoms]
        place = np.argsort(order)
        rows = replace(rows, index=place.astype(np.int32)[rows.index])
    names = None if context.names is None else np.append(context.names, np.full(extra, -1, np.int32))[order]

    start: Floats | None = context.points[-1][order] if context.start else None
    duals = None
    if isinstance(context.start, Solution) and context.start.status != "infeasible":
        duals = context.start.duals
    elif isinstance(context.start, Snapshot) and start is not None and names is not None:
        duals = restored_duals(rows, penalties, names, start, context.start)

    def watch(iterations: int, point: Iterate) -> None:
        def take() -> Snapshot:
            assert names is not None
            keys, kept = keyed_duals(rows, penalties, names, point.duals)
            return Snapshot(points=point.values[place][None, :atoms], iterations=iterations, keys=keys, duals=kept)

        assert context.on_snapshot
        context.on_snapshot(take)

    found = solve_convex(
        rows,
        size,
        penalties,
        context.settings,
        start=start if start is None or duals is None else (start, duals),
        duals=context.duals,
        watch=watch if context.on_snapshot else None,
        peers=context.peers,
    )
    return replace(found, values=found.values[place])
