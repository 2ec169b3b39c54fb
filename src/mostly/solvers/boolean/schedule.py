"""Which joint moves a sampler offers before each sweep, and what they cost."""

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, lengths_from, offsets_from, owners_from, sum_by
from mostly.solvers.boolean.gibbs import STRONG, MoveSet
from mostly.solvers.boolean.joint_moves import REASSIGN, RELABEL, ROTATE, AtomSets, JointMoves
from mostly.solvers.boolean.patterns import find_groups, find_items, find_matching, label_pairs

_OFFERS = 3  # to each row of a matching and each item of a clustering
_USEFUL = 2e-3  # the chance of acceptance that a relabelling must have had at some time in the survey
_MOST_WORK = 2.0  # of the relabellings that are kept, in sweeps


class Schedule:
    """At first with every relabelling of every group. After a survey of these, `keep_useful` drops most of them."""

    def __init__(self, flips: MoveSet) -> None:
        self._flips = flips
        part = flips.parts.of_atom
        items = find_items(flips.program, STRONG)
        matching = find_matching(flips.program, part, items)
        groups, optional = find_groups(flips.network.quadratic, flips.blocks, flips.single, STRONG)
        block_of = np.full(len(part), -1, np.int32)
        block_of[flips.blocks.atom] = np.where(flips.single[flips.blocks.atom], -1, owners_from(flips.blocks.start))
        self.moves = JointMoves(np.zeros(1, np.int64), np.zeros((0, 4), np.int64), matching, items, groups, block_of)

        row_part, item_part, site_part = (
            part[sets.atom[sets.start[:-1]]] for sets in (matching.rows, items.pairs, groups.sites)
        )
        rotations = np.zeros((len(row_part), 4), np.int64)
        rotations[:, 0] = ROTATE
        rotations[:, 2:] = np.column_stack([np.searchsorted(row_part, row_part, side) for side in ("left", "right")])
        reassignments = np.zeros((len(item_part), 4), np.int64)
        reassignments[:, 0] = REASSIGN
        reassignments[:, 1] = np.arange(len(item_part))
        relabellings = np.pad(label_pairs(groups, optional), ((0, 0), (1, 0)), constant_values=RELABEL)
        group = relabellings[:, 1]
        leader = groups.site[groups.start[:-1]][group]

        # A move flips its atoms there and back. Most relabellings end at the first site, which has neither label.
        by_group = sum_by(owners_from(groups.start), self._flip_work(groups.sites)[groups.site], len(optional))
        self._full_work = 4 * by_group[group]
        relabelling_work = 10 + self._full_work * 2 / lengths_from(groups.sites.start)[leader]
        offered = np.tile(np.vstack([rotations, reassignments]), (_OFFERS, 1))
        work = np.tile(np.append(6 * self._flip_work(matching.rows), 8 * self._flip_work(items.pairs)), _OFFERS)
        self._part = np.append(np.tile(np.append(row_part, item_part), _OFFERS), site_part[leader])
        self._move = np.vstack([offered, relabellings])
        self._work = np.append(work, relabelling_work)
        self._full_work = np.append(work, self._full_work)
        self._choose(np.argsort(self._part, kind="stable"))

    @property
    def work(self) -> float:
        """Of offering all moves on one rung, in the units of `MoveSet.sweep_work`."""
        return float(self._work.sum())

    @property
    def relabels(self) -> Mask:
        relabels: Mask = self._move[:, 0] == RELABEL
        return relabels

    def keep_useful(self, acceptance: Floats) -> None:
        """The relabellings that were likeliest to be accepted, as far as they are cheap beside a sweep."""
        useful = np.flatnonzero(self.relabels & (acceptance >= _USEFUL))
        useful = useful[np.argsort(-acceptance[useful], kind="stable")]
        self._work = self._full_work / np.where(self.relabels, 2, 1)
        useful = useful[np.cumsum(self._work[useful]) <= _MOST_WORK * self._flips.sweep_work + 1e4]
        self._choose(np.union1d(useful, np.flatnonzero(~self.relabels)))

    def _choose(self, chosen: Offsets) -> None:
        self._part = self._part[chosen]
        self._move = self._move[chosen]
        self._work = self._work[chosen]
        self._full_work = self._full_work[chosen]
        first = offsets_from(np.bincount(self._part, minlength=self._flips.parts.count))
        self.moves = self.moves._replace(first=first, move=self._move)

    def _flip_work(self, sets: AtomSets) -> Floats:
        """Of flipping an average atom of each set."""
        links = self._flips.network.links
        work = 5.0 + 6.0 * lengths_from(links.row_start)[sets.atom] + lengths_from(links.pair_start)[sets.atom]
        return sum_by(owners_from(sets.start), work.astype(np.float64), len(sets.start) - 1) / lengths_from(sets.start)
