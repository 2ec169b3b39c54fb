"""What a kind of node must tell the solvers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, Offsets, owners_from, sum_by
from mostly.program.graph import Kind
from mostly.program.linear import LinearModel
from mostly.program.program import Program
from mostly.program.sparse import SparseRows


class Wiring(NamedTuple):
    """A graph as kernels take it. A constant input reads the last value times 0, so values must be finite."""

    kind: NDArray[np.int8]
    start: Offsets
    child: Ints
    scale: Floats
    shift: Floats
    low: Floats  # (nodes,)
    high: Floats  # (nodes,)
    order: Offsets
    """Room to sort a node's members. Each thread needs a wiring of its own."""


@dataclass(frozen=True)
class NodeGroup:
    """Some nodes of one kind. Arrays "by input" hold the inputs of these nodes alone, end to end."""

    program: Program
    nodes: Offsets
    start: Offsets
    positions: Offsets
    """Where the graph has each input."""

    @cached_property
    def owner(self) -> Ints:
        return owners_from(self.start)

    @property
    def first(self) -> Offsets:
        return self.start[:-1]

    @property
    def inputs(self) -> SparseRows:
        return self.program.graph.inputs(self.positions)

    @property
    def thresholds(self) -> Floats:
        """(2, nodes) The low and the high one."""
        return self.program.thresholds[self.program.graph.expression[self.nodes]].T


class Slopes(NamedTuple):
    inputs: Floats
    """Of each node with respect to each of its inputs."""
    thresholds: Floats | float = 0.0
    """(nodes, 2) Of each node with respect to its low and high threshold."""


class Affine(NamedTuple):
    """Each node as its `base` plus the sum of its inputs times their `gain`."""

    gain: Floats
    base: Floats


class SideMaximum(NamedTuple):
    """Each node's value, or with `down` 1 minus its value, is the largest of some rows."""

    down: bool
    rows: SparseRows
    owner: NDArray[np.integer]
    exact: bool = True
    """If not, all that is known is that it is 0 just when no row is above 0."""


class NodeColumns(NamedTuple):
    """Nodes in a linear model, and whether each must be held `above` and `below` its true value."""

    value: SparseRows
    above: Mask
    below: Mask


class NodeOp(ABC):
    """The defaults suit a node that rises with all its inputs and is neither convex nor concave.

    Arguments named `inputs`, `low` and `high` go by input. On a kink the slope is 0, and ties share theirs equally.
    """

    kind: Kind
    partial: Kind | None = None
    """The kind that can take over a part of the inputs, if they can be grouped at will."""
    piecewise_linear = False
    """Whether `constrain` is exact, as long as the denominators are constants."""
    affine = False
    """Whether the node is a clip of its `tangent` to [0, 1], or a step at 0, as long as denominators are constants."""
    clipped = True

    @abstractmethod
    def slopes(self, group: NodeGroup, inputs: Floats, values: Floats) -> Slopes:
        """`values` are the nodes' own, at these inputs."""

    @abstractmethod
    def constrain(self, model: LinearModel, group: NodeGroup, columns: NodeColumns) -> None:
        """Tie the columns to their inputs. Every point of the program must satisfy the constraints."""

    def directions(self, group: NodeGroup) -> Floats:
        """1 for an input that never lowers its node, -1 for one that never raises it, and 0 for any other.

        The jump where the denominators reach 0 does not count.
        """
        return np.ones(len(group.positions))

    def denominators(self, group: NodeGroup) -> Mask:
        """The inputs by whose sum the node divides. It is 0 where that is."""
        return np.zeros(len(group.positions), bool)

    def work(self, group: NodeGroup) -> Floats:
        """What one evaluation of each node costs, in inputs read."""
        return np.diff(group.start).astype(np.float64)

    def steps(self, group: NodeGroup) -> Mask:
        return np.zeros(len(group.nodes), bool)

    def bounds(
        self, group: NodeGroup, low: Floats, high: Floats, at: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """`at` gives the nodes' values at some inputs. Two corners bound a monotone node."""
        falls = self.directions(group) < 0
        return at(np.where(falls, high, low)), at(np.where(falls, low, high))

    def tangent(self, group: NodeGroup, inputs: Floats, values: Floats) -> tuple[Affine, Mask]:
        """The linearisation at a point, and the nodes that are too steep there for it to be of use."""
        gain = self.slopes(group, inputs, values).inputs
        base = values - sum_by(group.owner, gain * inputs, len(values))
        return Affine(gain, base), np.zeros(len(values), bool)

    def envelope(self, group: NodeGroup, lower: Floats, upper: Floats) -> tuple[Affine, Affine]:
        """Like tangents, but nowhere above and nowhere below, while the program's values lie within these bounds."""
        flat = np.zeros(len(group.positions))
        own = group.program.atoms + group.nodes
        return Affine(flat, lower[own]), Affine(flat, upper[own])

    def crossing(self, group: NodeGroup, values: Floats, lower: Floats, upper: Floats) -> Affine:
        """For an `affine` node: a function that equals `values` where its unclipped argument does, and elsewhere lies
        between the two. That of a step is 0 at its threshold."""
        return self.envelope(group, lower, upper)[0]

    def options(self, group: NodeGroup) -> SideMaximum | None:
        return None

    def largest_argument(self, group: NodeGroup, lower: Floats, upper: Floats) -> Floats:
        """For a quantifier: the most that its ramp can be applied to, within these bounds on the program's values."""
        return np.ones(len(group.nodes))

    def at_evidence(self, group: NodeGroup) -> Floats:
        """For a quantifier: constant inputs that stand for just the members that the evidence decides."""
        return group.program.graph.shift[group.positions]
