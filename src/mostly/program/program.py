"""One ground form for all three logics."""

from dataclasses import dataclass, field, replace

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask
from mostly.program.graph import Graph, join_graphs
from mostly.program.hinges import Hinges, Penalties


@dataclass(frozen=True)
class Program:
    """Minimise the penalties of `rows` over `atoms` unknown values in [0, 1], or in {0, 1} for Boolean logic.

    A row reads atoms and nodes of `graph`. A clause over atoms is the row `1 - sum(literals)` and needs no node; any
    other formula enters through the node that holds its truth. Learning swaps `penalties` and `thresholds` with
    `dataclasses.replace` and keeps the structure.
    """

    atoms: int
    rows: Hinges
    penalties: Penalties
    graph: Graph = field(default_factory=Graph)
    thresholds: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """(expressions, 2) The low and high threshold of each soft quantifier expression, in the order written."""

    @property
    def hard_rows(self) -> Mask:
        return self.penalties.hard[self.rows.rule]

    def with_constants(self, fixed: Mask, values: Floats) -> "Program":
        """The marked atoms and nodes keep their numbers, but whatever read them has their `values` built in."""
        rows, graph = self.rows, self.graph
        constants = np.where(fixed, values, 0.0)
        levels = replace(rows.keep(~fixed[rows.index]), offset=rows.at(constants))
        graph = graph.with_constants(np.append(fixed, False)[graph.child], graph.inputs().at(constants))
        return replace(self, rows=Hinges.of(levels, rows.rule), graph=graph)

    def behind(self, graph: Graph) -> tuple[Hinges, Graph]:
        """Its rows, renumbered for a graph in which its nodes come after these others, and that graph."""

        def shifted(values: Ints) -> Ints:
            return np.where(values >= self.atoms, values + np.int32(len(graph)), values)

        own = replace(self.graph, child=shifted(self.graph.child))
        return replace(self.rows, index=shifted(self.rows.index)), join_graphs([graph, own])
