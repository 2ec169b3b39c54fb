"""Where a solve stands, in terms that depend neither on the order of the rows nor on who holds them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Offsets
from mostly.program.hinges import Hinges, Penalties
from mostly.program.sparse import KernelRows
from mostly.solvers.convex import Peers
from mostly.solvers.convex.problem import span
from mostly.solvers.native import native

Keys = NDArray[np.uint64]

PAUSE = 1.0
"""The fewest seconds between two snapshots."""

_BRIEF = 0.025  # seconds: a snapshot that takes longer stretches the next pause in proportion


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """Any such state is a valid start, so nothing that a solve proves rests on it."""

    points: Floats
    """(points, atoms) During the paper's rounds, the answers that still matter, the latest last. Otherwise one."""
    rounds: int = 0
    """How many of those rounds are done."""
    iterations: int = 0
    keys: Keys = field(default_factory=lambda: np.zeros(0, np.uint64))
    forces: Floats = field(default_factory=lambda: np.zeros(0))
    """The multipliers of the rows with these keys. A squared row's follows from the point, and is left out."""

    def at(self, atoms: Ints) -> "Snapshot":
        return replace(self, points=self.points[:, atoms])

    @staticmethod
    def join(parts: Sequence["Snapshot"], atoms: Sequence[Ints]) -> "Snapshot":
        """From the snapshots that the peers took together, and the atoms that each owns."""
        points = np.empty((len(parts[0].points), sum(map(len, atoms))))
        for part, own in zip(parts, atoms, strict=True):
            points[:, own] = part.points
        keys, forces = np.concatenate([p.keys for p in parts]), np.concatenate([p.forces for p in parts])
        return replace(parts[0], points=points, keys=keys, forces=forces)


class Diary:
    """Hands `save` a snapshot of this peer's own atoms now and then. All peers take theirs at the same moments."""

    def __init__(self, save: Callable[[Snapshot], None], peers: Peers, pause: float) -> None:
        self._save, self._peers, self._pause = save, peers, pause
        self._due = time.monotonic() + pause

    def offer(self, take: Callable[[], Snapshot]) -> None:
        if self._peers.any(time.monotonic() >= self._due):
            self.enter(take)

    def enter(self, take: Callable[[], Snapshot]) -> None:
        started, snapshot = time.monotonic(), take()
        own = snapshot.points.shape[1] - self._peers.ghosts
        self._save(replace(snapshot, points=snapshot.points[:, :own].clip(0.0, 1.0)))
        self._due = time.monotonic() + self._pause * max(1.0, (time.monotonic() - started) / _BRIEF)


def keyed_forces(rows: Hinges, penalties: Penalties, names: Ints, multipliers: Floats) -> tuple[Keys, Floats]:
    """The rows' keys and multipliers, for a snapshot. `names` has each value's number among all atoms, or -1."""
    chosen = _kept_rows(rows, penalties)
    chosen = chosen[multipliers[chosen] != 0]
    return _keys_of(rows, penalties, names, chosen), multipliers[chosen]


def restored_forces(rows: Hinges, penalties: Penalties, names: Ints, values: Floats, snapshot: Snapshot) -> Floats:
    """A multiplier for every row. Rows with one key share their mean, and those that the snapshot lacks get 0."""
    multipliers = np.empty(len(rows))
    slopes = np.where(penalties.squared & ~penalties.hard, 2 * penalties.weight, 0.0)
    _stretch(rows.for_kernel(len(names)), slopes, values, multipliers)
    if len(snapshot.keys):
        known, group, count = np.unique(snapshot.keys, return_inverse=True, return_counts=True)
        chosen = _kept_rows(rows, penalties)
        keys = _keys_of(rows, penalties, names, chosen)
        place = np.searchsorted(known, keys).clip(max=len(known) - 1)
        multipliers[chosen] = (np.bincount(group, snapshot.forces) / count)[place] * (known[place] == keys)
    return multipliers


def _kept_rows(rows: Hinges, penalties: Penalties) -> Offsets:
    return np.flatnonzero((penalties.hard | ~penalties.squared)[rows.rule])


def _keys_of(rows: Hinges, penalties: Penalties, names: Ints, chosen: Offsets) -> Keys:
    keys = np.empty(len(chosen), np.uint64)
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
        for k in span(rows.start, row):
            if names[rows.column[k]] >= 0:
                key += _term(2 * np.int64(names[rows.column[k]]) + 2, rows.coefficient[k])  # type: ignore[arg-type]
        keys[place] = key


@native
def _stretch(rows: KernelRows, slopes: Floats, values: Floats, multipliers: Floats) -> None:
    """The solver itself clips the force of a one-sided row."""
    for row in range(len(multipliers)):
        level = rows.offset[row]
        for k in span(rows.start, row):
            level += rows.coefficient[k] * values[rows.column[k]]
        multipliers[row] = slopes[rows.rule[row]] * level
