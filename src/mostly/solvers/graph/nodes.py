"""The values of all nodes."""

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.ops import node_value, wiring_of
from mostly.program.ops.base import Wiring
from mostly.program.program import Program
from mostly.solvers.native import native


@native
def fill_nodes(wiring: Wiring, values: Floats) -> None:
    """Compute the nodes, which are the last of `values`."""
    atoms = len(values) - len(wiring.kind)
    for node in range(len(wiring.kind)):
        values[atoms + node] = node_value(wiring, node, values)


def evaluate(program: Program, atom_values: Floats) -> Floats:
    """The values of the atoms and then of the nodes."""
    values = np.zeros(program.atoms + len(program.graph))
    values[: program.atoms] = atom_values
    if len(program.graph):
        fill_nodes(wiring_of(program), values)
    return values


def score(program: Program, atom_values: Floats) -> tuple[float, float]:
    """The objective, and the largest distance of a hard row."""
    return program.penalties.score(program.rows, evaluate(program, atom_values))
