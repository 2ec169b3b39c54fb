"""From the answer of a clausal model's relaxation to a Boolean world, by the method of conditional expectations.

After Goemans and Williamson, "New 3/4-approximation algorithms for the maximum satisfiability problem" (1994).
"""

import math

import numpy as np

from mostly.errors import MostlyError
from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from, owners_from, sum_by
from mostly.program.graph import SLACK
from mostly.program.hinges import Hinges
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.native import native


def round_world(program: Program, values: Floats, seed: int) -> Floats:
    """A world of 0s and 1s. The seed chooses the order in which the atoms are fixed.

    Without hard rules, it costs no more than is expected when each atom is 1 with the chance `1/4 + value / 2`. So it
    satisfies at least 3/4 of the weight that `values` satisfies, where an atom repeated in a ground clause counts once.
    A hard clause weighs more than all others together, but may end up broken: score the result.
    """
    atom, row, positive, weights = _clauses(program)
    chance = 0.25 + np.clip(values[: program.atoms], 0, 1) / 2
    failing = np.log(np.where(positive, 1 - chance[atom], chance[atom]))
    world = np.zeros(program.atoms)
    order = np.random.default_rng(seed).permutation(program.atoms)
    start = offsets_from(np.bincount(atom, minlength=program.atoms))
    _fix_in_turn(order, start, row, positive, failing, weights, sum_by(row, failing, len(weights)), world)

    def badness(candidate: Floats) -> tuple[bool, float]:
        objective, violation = program.penalties.score(program.rows, candidate)
        return violation > SLACK, objective

    # The nearest world keeps an answer that is Boolean already, which the squeezed chances need not.
    return min((chance > 0.5).astype(np.float64), world, key=badness)


def _clauses(program: Program) -> tuple[Ints, Offsets, Mask, Floats]:
    """Each distinct literal's atom, clause and sign, sorted by atom; and what each clause costs when it is broken."""
    rows, penalties = program.rows, program.penalties
    both_ways = penalties.two_sided[rows.rule]
    rows = Hinges.of(SparseRows.stack(rows, -rows[both_ways]), np.append(rows.rule, rows.rule[both_ways]))
    merged = rows.merged()
    by_atom = merged.transposed(program.atoms + len(program.graph))
    atom = owners_from(by_atom.start)
    row = by_atom.index.astype(np.int64)
    coefficient = by_atom.coefficient
    worst = np.maximum(merged.unit_span()[1], 0)
    # In a clause, any one literal that holds takes the whole distance away.
    if len(program.graph) or (np.abs(coefficient) < worst[row] - SLACK).any() or (penalties.weight < 0).any():
        raise MostlyError(
            "only clauses with weights of at least 0 can be rounded", remedy="Infer with `logic boolean` instead."
        )
    hard = penalties.hard[rows.rule]
    weights = np.where(hard, 0.0, penalties.weight[rows.rule]) * penalties.losses_at(rows.rule, worst)
    return atom, row, coefficient < 0, np.where(hard & (worst > SLACK), weights.sum() + 1, weights)


@native
def _fix_in_turn(
    order: Offsets,
    start: Offsets,
    row: Offsets,
    positive: Mask,
    failing: Floats,
    weights: Floats,
    broken: Floats,
    world: Floats,
) -> None:
    """`failing` and `broken` are the logarithms of the chances that a literal and a clause are false."""
    for atom in order:
        gain = 0.0
        for k in range(start[atom], start[atom + 1]):
            broken[row[k]] -= failing[k]
            at_stake = weights[row[k]] * math.exp(broken[row[k]])
            gain += at_stake if positive[k] else -at_stake
        world[atom] = gain > 0
        for k in range(start[atom], start[atom + 1]):
            if positive[k] == (gain > 0):
                broken[row[k]] = -math.inf
