"""OWA, of importances and values in turn: the quantifier `owa`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Mask, Offsets, sum_by
from mostly.program.graph import SLACK, Kind, ramp
from mostly.program.linear import LinearModel
from mostly.program.ops.base import Affine, NodeColumns, NodeGroup, NodeOp, Slopes, Wiring
from mostly.program.ops.ratio import ramp_slopes, ramp_value

_SORTED_AT_ONCE = 128  # inputs


def owa_value(wiring: Wiring, node: int, values: Floats) -> float:
    _, start, child, scale, shift, low, high, order = wiring
    members, total = 0, 0.0
    for k in range(start[node], start[node + 1], 2):
        total += shift[k] + scale[k] * values[child[k]]
        order[members] = k + 1
        members += 1
    if total <= SLACK:
        return 0.0
    gap = members
    while gap > 1:  # Shell's sort: a native kernel cannot allocate
        gap = (gap + 1) // 3
        for placed in range(gap, members):
            k = order[placed]
            at = placed
            value = shift[k] + scale[k] * values[child[k]]
            while at >= gap:
                before = order[at - gap]
                if shift[before] + scale[before] * values[child[before]] >= value:
                    break
                order[at] = before
                at -= gap
            order[at] = k
    average = seen = share = 0.0
    for at in range(members):
        k = order[at]
        seen += shift[k - 1] + scale[k - 1] * values[child[k - 1]]
        reached = ramp_value(seen / total, low[node], high[node])
        average += (reached - share) * (shift[k] + scale[k] * values[child[k]])
        share = reached
    return average


class Ranking:
    """The members of many averages, each in order of falling value. Averages without importance are left out."""

    def __init__(self, owner: NDArray[np.integer], importances: Floats, values: Floats, count: int) -> None:
        totals = sum_by(owner, importances, count)
        order = np.lexsort((-values, owner))
        self.order: Offsets = order[totals[owner[order]] > SLACK]
        self.owner = owner[self.order]
        self.total = totals[self.owner]
        self._first = np.diff(self.owner, prepend=-1) > 0
        self.last = np.roll(self._first, -1)
        shares = importances[self.order] / self.total
        self.share = np.where(self.last, 1.0, self.sums_before(shares) + shares)
        """`S_j / T`"""

    def sums_before(self, terms: Floats) -> Floats:
        running = np.cumsum(terms) - terms
        return running - running[self._first][np.cumsum(self._first) - 1]

    def weights(self, low: Floats | float, high: Floats | float) -> Floats:
        reached = ramp(self.share, low, high)
        return reached - np.where(self._first, 0.0, np.roll(reached, 1))


class OrderedAverage(NodeOp):
    kind = Kind.OWA

    def directions(self, group: NodeGroup) -> Floats:
        return np.tile([0.0, 1.0], len(group.positions) // 2)

    def denominators(self, group: NodeGroup) -> Mask:
        return np.tile([True, False], len(group.positions) // 2)

    def work(self, group: NodeGroup) -> Floats:
        """Past some dozens of members the sort takes over, which grows at worst with the power 3/2."""
        inputs = super().work(group)
        return inputs * np.sqrt(np.maximum(inputs / _SORTED_AT_ONCE, 1.0))

    def slopes(self, group: NodeGroup, inputs: Floats, values: Floats) -> Slopes:
        """By parts, an average is the sum over j of `ramp(S_j / T)` times the drop from the j-th value to the next."""
        ranking = Ranking(group.owner[::2], inputs[::2], inputs[1::2], len(values))
        owner = ranking.owner
        value = inputs[1::2][ranking.order]
        low, high = group.thresholds[:, owner]
        drop = value - np.where(ranking.last, 0.0, np.roll(value, -1))
        slope, by_threshold = ramp_slopes(ranking.share, low, high)
        by_sum = slope * drop / ranking.total
        by_input = np.zeros(len(inputs))
        by_node = np.zeros((len(values), 2))
        by_total = sum_by(owner, by_sum * (1 - ranking.share), len(values))
        by_input[2 * ranking.order] = by_total[owner] - ranking.sums_before(by_sum)
        by_input[2 * ranking.order + 1] = ranking.weights(low, high)
        np.add.at(by_node, owner, by_threshold * drop[:, None])
        return Slopes(by_input, by_node)

    def bounds(
        self, group: NodeGroup, low: Floats, high: Floats, at: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """With unknown importances, an average lies between its extreme values, unless they can all vanish."""
        owner = group.owner[::2]
        count = len(group.nodes)
        smallest, largest = np.ones(count), np.zeros(count)
        np.minimum.at(smallest, owner, low[1::2])
        np.maximum.at(largest, owner, high[1::2])
        smallest[sum_by(owner, low[::2], count) <= SLACK] = 0.0
        unknown = np.bincount(owner[low[::2] < high[::2]], minlength=count) > 0
        return np.where(unknown, smallest, at(low)), np.where(unknown, largest, at(high))

    def envelope(self, group: NodeGroup, lower: Floats, upper: Floats) -> tuple[Affine, Affine]:
        """A ramp lies between `(s - low) / (1 - low)` and `s / high`, so an average lies between these of the mean.

        That takes known importances. Each line is used where it beats the constant bound at the middle of the box.
        """
        count = len(group.nodes)
        owner = group.owner[::2]
        least, most = group.inputs.span(lower, upper)
        total = sum_by(owner, least[::2], count)
        known = (total > SLACK) & (np.bincount(owner[least[::2] < most[::2]], minlength=count) == 0)
        share = least[::2] / np.where(known, total, np.inf)[owner]
        middle = sum_by(owner, share * (least + most)[1::2] / 2, count)
        low, high = group.thresholds
        floor, ceiling = (constant.base for constant in super().envelope(group, lower, upper))

        def line(used: Mask, foot: Floats | float, width: Floats, otherwise: Floats) -> Affine:
            slope = np.divide(1.0, width, np.zeros(count), where=used)
            gain = np.column_stack([np.zeros(len(owner)), share * slope[owner]]).ravel()
            return Affine(gain, np.where(used, -foot * slope, otherwise))

        top = high - np.where(low < high, 0.0, SLACK)
        below = line(known & (low < 1) & (middle - low > floor * (1 - low)), low, 1 - low, floor)
        return below, line(known & (middle < ceiling * top), 0.0, top, ceiling)

    def constrain(self, model: LinearModel, group: NodeGroup, columns: NodeColumns) -> None:
        """It is held by its bounds alone."""

    def at_evidence(self, group: NodeGroup) -> Floats:
        graph = group.program.graph
        decided = (graph.child[group.positions].reshape(-1, 2) < 0).all(axis=1)
        return np.where(decided.repeat(2), graph.shift[group.positions], 0.0)
