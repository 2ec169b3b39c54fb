"""Weights that lie many orders of magnitude apart.

A gap relative to the objective says nothing of the atoms that only light rules decide, once a heavy rule has a cost.
So those atoms are solved again on their own, with the atoms of the rows that have large dual variables held fixed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets
from mostly.program.hinges import Hinges, Penalties
from mostly.solvers.peers import Peers

SPAN = 1e6
"""One solve resolves weights that lie within this factor of the heaviest."""


def dual_thresholds(penalties: Penalties, peers: Peers) -> Iterator[float]:
    """For each class of weights after the heaviest, a size that its rows' dual variables stay well below."""
    weights = penalties.weight[~penalties.hard]
    heaviest = peers.largest(weights.max(initial=0.0))
    while (heaviest := peers.largest(weights[weights < heaviest / SPAN].max(initial=0.0))) > 0:
        yield heaviest * SPAN**0.5


def with_fixed_atoms(rows: Hinges, fixed: Mask, values: Floats) -> tuple[Hinges, Offsets]:
    """The rows that read an atom that is not fixed, with the fixed atoms in their offsets; and which rows those are."""
    moved = replace(rows.keep(~fixed[rows.index]), offset=rows.at(np.where(fixed, values, 0.0)))
    kept = np.flatnonzero(np.diff(moved.start))
    return Hinges.of(moved, rows.rule).take(kept), kept
