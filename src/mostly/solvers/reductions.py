"""Rewrites of a program that keep its optimum. Each gives a simpler program and the way back from its solutions.

A solver applies one of the chains at the end of this file. Rewrites that depend on the current point (`freeze`, and the
convex models of `soft.model`) are steps of a search, and the convex solver's own presolve works on kernel arrays.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Offsets, sum_by
from mostly.program.program import Program
from mostly.runtime.stopping import check_time
from mostly.solvers.graph import Part, extract, fold_constants, value_bounds
from mostly.solvers.graph.parts import with_rows
from mostly.solvers.peers import ALONE, Peers


@dataclass(frozen=True)
class Restore:
    """How a reduced program stands to the given one."""

    origin: Offsets | None
    """(reduced rows,) The given row behind each; None where rows cannot be traced."""
    values: Callable[[Floats], Floats] = np.asarray
    """From the reduced program's atoms to the given one's."""
    start: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray
    """The other way."""
    constant: float = 0.0
    """What to add to the reduced program's objective."""

    def conflict(self, rows: Sequence[int]) -> tuple[int, ...]:
        assert self.origin is not None
        return tuple(dict.fromkeys(self.origin[list(rows)].tolist()))

    def then(self, later: "Restore") -> "Restore":
        return Restore(
            None if self.origin is None or later.origin is None else self.origin[later.origin],
            lambda values: self.values(later.values(values)),
            lambda values: later.start(self.start(values)),
            self.constant + later.constant,
        )


Reduction = Callable[[Program, Peers], tuple[Program, Restore]]


def reduce(program: Program, chain: Sequence[Reduction], peers: Peers = ALONE) -> tuple[Program, Restore]:
    """Apply the reductions in order. What comes back undoes them in reverse."""
    program, restore = chain[0](program, peers)
    for reduction in chain[1:]:
        check_time("preparing the solver")
        program, step = reduction(program, peers)
        restore = restore.then(step)
    return program, restore


def part_of(program: Program, rows: Offsets, peers: Peers) -> Part:
    """`extract`, except that peers keep all their atoms, since they exchange values by position."""
    if peers.count == 1:
        return extract(program, rows)
    return Part(with_rows(program, rows), np.arange(program.atoms), rows)


def fold_constant_nodes(program: Program, peers: Peers) -> tuple[Program, Restore]:
    return fold_constants(program), Restore(np.arange(len(program.rows)))


def drop_costless_rows(program: Program, peers: Peers) -> tuple[Program, Restore]:
    """Those that always hold or have the weight 0, and the atoms that no other row reads. Such atoms come back as 0."""
    rows, penalties = program.rows, program.penalties
    breakable = (rows.span(*value_bounds(program))[1] > 0) | penalties.two_sided[rows.rule]
    part = part_of(program, np.flatnonzero(breakable & (penalties.weight[rows.rule] > 0)), peers)
    whole, kept = program.atoms, part.atoms
    return part.program, Restore(part.rows, lambda values: sum_by(kept, values, whole), lambda values: values[kept])


def make_weights_positive(program: Program, peers: Peers) -> tuple[Program, Restore]:
    from mostly.solvers.fuzzy.rewards import without_rewards

    positive, origin, constant = without_rewards(program)
    return positive, Restore(origin, constant=constant)


def unfold_nodes(program: Program, peers: Peers) -> tuple[Program, Restore]:
    from mostly.solvers.graph.unfolding import unfold

    unfolded, origin = unfold(program)
    return unfolded, Restore(origin)


def propagate_hard_rows(program: Program, peers: Peers) -> tuple[Program, Restore]:
    from mostly.solvers.boolean.presolve import presolve

    reduced, substitution = presolve(program)
    return reduced, Restore(None, substitution.restore, substitution.reduce)


NON_CONVEX = (fold_constant_nodes, drop_costless_rows)
FUZZY = (make_weights_positive, unfold_nodes)
BOOLEAN = (propagate_hard_rows,)
