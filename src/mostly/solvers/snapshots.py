"""Taking snapshots of a solve, in terms that depend neither on the order of the rows nor on who holds them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Offsets
from mostly.program.hinges import Hinges, Penalties
from mostly.program.sparse import KernelRows, row_level
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.native import native
from mostly.solvers.solution import Solution

Keys = NDArray[np.uint64]

PAUSE = 1.0
"""The fewest seconds between two snapshots."""

_BRIEF = 0.025  # seconds: a snapshot that takes longer stretches the next pause in proportion


def join_snapshots(parts: Sequence[Snapshot], atoms: Sequence[Ints]) -> Snapshot:
    """From the snapshots that the peers took together, and the atoms that each owns."""
    points = np.empty((len(parts[0].points), sum(map(len, atoms))))
    for part, own in zip(parts, atoms, strict=True):
        points[:, own] = part.points
    keys, duals = np.concatenate([p.keys for p in parts]), np.concatenate([p.duals for p in parts])
    return replace(parts[0], points=points, keys=keys, duals=duals)


class SnapshotWriter:
    """Hands `save` a snapshot of this peer's own atoms now and then. All peers take theirs at the same moments."""

    def __init__(self, context: SolveContext, save: Callable[[Snapshot], None], pause: float) -> None:
        self.context = replace(context, on_snapshot=self._offer)
        """The one to solve in."""
        self._save = save
        self._pause = pause
        self._earlier = context.start.iterations if isinstance(context.start, Snapshot) else 0
        self._latest: Callable[[], Snapshot] | None = None
        self._due = time.monotonic() + pause

    def finish(self, solution: Solution, *, save: bool) -> Solution:
        """Count the start's iterations in. If asked, save where the solve ended, for a later one to go on from."""
        if save and solution.status != "infeasible" and (self._latest or not self.context.start):
            self._write(self._latest or partial(Snapshot, points=solution.values[None]))
        self._latest = None
        return replace(solution, iterations=self._earlier + solution.iterations)

    def _offer(self, take: Callable[[], Snapshot]) -> None:
        self._latest = take
        if self.context.peers.any(time.monotonic() >= self._due):
            self._write(take)

    def _write(self, take: Callable[[], Snapshot]) -> None:
        started = time.monotonic()
        snapshot = take()
        points = snapshot.points[:, : snapshot.points.shape[1] - self.context.peers.ghosts].clip(0.0, 1.0)
        self._save(replace(snapshot, points=points, iterations=self._earlier + snapshot.iterations))
        self._due = time.monotonic() + self._pause * max(1.0, (time.monotonic() - started) / _BRIEF)


def keyed_duals(rows: Hinges, penalties: Penalties, names: Ints, duals: Floats) -> tuple[Keys, Floats]:
    """The rows' keys and duals, for a snapshot. `names` has each value's number among all atoms, or -1."""
    chosen = _kept_rows(rows, penalties)
    chosen = chosen[duals[chosen] != 0]
    return _keys_of(rows, penalties, names, chosen), duals[chosen]


def restored_duals(rows: Hinges, penalties: Penalties, names: Ints, values: Floats, snapshot: Snapshot) -> Floats:
    """A dual variable for every row. Rows with one key share their mean, and those that the snapshot lacks get 0."""
    duals = np.empty(len(rows))
    slopes = np.where(penalties.squared & ~penalties.hard, 2 * penalties.weight, 0.0)
    _squared_duals(rows.for_kernel(len(names)), slopes, values, duals)
    if len(snapshot.keys):
        known, group, count = np.unique(snapshot.keys, return_inverse=True, return_counts=True)
        chosen = _kept_rows(rows, penalties)
        keys = _keys_of(rows, penalties, names, chosen)
        place = np.searchsorted(known, keys).clip(max=len(known) - 1)
        duals[chosen] = np.where(known[place] == keys, (np.bincount(group, snapshot.duals) / count)[place], 0.0)
    return duals


def _kept_rows(rows: Hinges, penalties: Penalties) -> Offsets:
    return np.flatnonzero((penalties.hard | ~penalties.squared)[rows.rule])


def _keys_of(rows: Hinges, penalties: Penalties, names: Ints, chosen: Offsets) -> Keys:
    keys = np.empty(len(chosen), np.uint64)
    rows = replace(rows, rule=penalties.rule_of(rows.rule))
    _hash_rows(rows.for_kernel(len(names)), np.ascontiguousarray(names, np.int32), chosen, keys)
    return keys


def _mix(bits: np.uint64) -> np.uint64:
    """SplitMix64's finaliser. Checkpoints depend on it, so it never changes."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _term(tag: int, number: float) -> np.uint64:
    return _mix(_mix(np.uint64(tag)) + np.uint64(np.int64(np.floor(min(max(number, -1e12), 1e12) * 65536 + 0.5))))


@native
def _hash_rows(rows: KernelRows, names: Ints, chosen: Offsets, keys: Keys) -> None:
    for place in range(len(chosen)):
        row = chosen[place]
        key = _term(2 * np.int64(rows.rule[row]) + 1, rows.offset[row])  # type: ignore[arg-type]
        for k in range(rows.start[row], rows.start[row + 1]):
            if names[rows.column[k]] >= 0:
                key += _term(2 * np.int64(names[rows.column[k]]) + 2, rows.coefficient[k])  # type: ignore[arg-type]
        keys[place] = key


@native
def _squared_duals(rows: KernelRows, slopes: Floats, values: Floats, duals: Floats) -> None:
    """The solver itself clips the dual of a one-sided row."""
    for row in range(len(duals)):
        duals[row] = slopes[rows.rule[row]] * row_level(rows, row, values)
