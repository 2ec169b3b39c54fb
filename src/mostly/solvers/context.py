"""What a solve is given besides its program.

One machine, a cluster, a warm start and a checkpoint run the same code, each with another context.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints
from mostly.settings import Settings
from mostly.solvers.peers import ALONE, Peers
from mostly.solvers.solution import Duals, Solution


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """Where a solve stands. Any such state is a valid start, so nothing that a solve proves rests on it."""

    points: Floats
    """(points, atoms) During the paper's rounds, the answers that still matter, the latest last. Otherwise one."""
    rounds: int = 0
    """How many of those rounds are done."""
    iterations: int = 0
    keys: NDArray[np.uint64] = field(default_factory=lambda: np.zeros(0, np.uint64))
    duals: Floats = field(default_factory=lambda: np.zeros(0))
    """The dual variables of the rows with these keys. A squared row's follows from the point, and is left out."""

    def at(self, atoms: NDArray[np.integer]) -> "Snapshot":
        return replace(self, points=self.points[:, atoms])


SnapshotHook = Callable[[Callable[[], Snapshot]], None]
"""Is handed a way to take a snapshot, on all peers at the same moments. Most are never taken, and so cost nothing."""


@dataclass(frozen=True)
class SolveContext:
    settings: Settings
    peers: Peers = ALONE
    """With peers, a solution's figures are those of the whole program, and its arrays are this peer's part."""
    start: Solution | Snapshot | None = None
    on_snapshot: SnapshotHook | None = None
    names: Ints | None = None
    """(atoms,) The number that each has in the keys of a snapshot. Needed to take one, or to use its duals."""
    changed: Ints | None = None
    """If `start` was optimal until the rows around a few atoms changed, those atoms."""
    duals: Duals = False
    effort: Literal["full", "descent", "bound"] = "full"
    """Boolean logic can do less than a full search: only flip atoms of the start, or only bound the optimum."""

    @property
    def points(self) -> list[Floats]:
        """The atoms' values to start from."""
        if self.start is None:
            return []
        return list(self.start.points) if isinstance(self.start, Snapshot) else [self.start.values]

    def inner(self, start: Solution | Snapshot | None = None, *, duals: bool = False) -> "SolveContext":
        """For a solve within this one, of which no snapshot is taken."""
        return SolveContext(self.settings, self.peers, start, duals=duals)

    def in_time(self) -> bool:
        return self.peers.in_time(self.settings)
