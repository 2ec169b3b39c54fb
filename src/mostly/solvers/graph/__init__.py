"""What all three logics do with a program's graph: evaluate it, bound it, differentiate it and take it apart."""

from mostly.program.ops import node_value, wiring_of
from mostly.program.ops.base import Wiring
from mostly.solvers.graph.bounds import value_bounds
from mostly.solvers.graph.derivatives import pull_back, value_forces
from mostly.solvers.graph.nodes import evaluate, score
from mostly.solvers.graph.parts import Components, Part, extract, find_components, fold_constants, freeze
from mostly.solvers.graph.structure import layers_of, polarities

__all__ = [
    "Components",
    "Part",
    "Wiring",
    "evaluate",
    "extract",
    "find_components",
    "fold_constants",
    "freeze",
    "layers_of",
    "node_value",
    "polarities",
    "pull_back",
    "score",
    "value_bounds",
    "value_forces",
    "wiring_of",
]
