"""Weights that lie many orders of magnitude apart.

A gap relative to the objective says nothing of the atoms that only light rules decide, once a heavy rule has a cost.
So those atoms are solved again on their own, with the atoms of the rows that have large dual variables held fixed.
"""

from collections.abc import Iterator

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, offsets_from, owners_from, sum_by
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
    owner = owners_from(rows.start)
    constant = fixed[rows.index]
    offset = rows.offset + sum_by(owner[constant], (rows.coefficient * values[rows.index])[constant], len(rows))
    widths = np.bincount(owner[~constant], minlength=len(rows))
    kept = np.flatnonzero(widths)
    start = offsets_from(widths[kept])
    return Hinges(start, rows.index[~constant], rows.coefficient[~constant], offset[kept], rows.rule[kept]), kept
