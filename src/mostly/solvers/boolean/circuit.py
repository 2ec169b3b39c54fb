"""An elimination as an arithmetic circuit, which is evaluated for many weight vectors at once and differentiated twice.

The hard rows are decided when the circuit is made, so it holds only the table entries that they allow. A *leaf* is an
entry of a factor, and a *gate* an entry of a message: the sum over its terms of the product of their operands.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from, plain, take_segments
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.solvers.boolean.elimination import Elimination
from mostly.solvers.boolean.messages import BucketTree, message_of, project
from mostly.solvers.marginals import Infeasible
from mostly.solvers.native import TwoD, native


class Gates(NamedTuple):
    """Operands number the leaves and then the gates. The last gate is the whole mass."""

    gate_start: Offsets  # (gates + 1,) offsets into the terms
    term_start: Offsets  # (terms + 1,) offsets into `operand`
    operand: Ints


class Moments(NamedTuple):
    """For each weight vector. Where no world is possible, the cost is infinite and the others are 0."""

    cost: Floats
    """Minus the log of the mass of all worlds."""
    mean: Floats
    """(vectors, penalties) The expected total loss, which is the derivative of `cost` by the penalty's weight."""
    covariance: Floats
    """(vectors, penalties) Of that loss with the cost under other weights, if any were given."""


class _Room(NamedTuple):
    """By leaf and gate; but `share` goes by term."""

    cost: Floats
    tangent: Floats
    belief: Floats
    covariance: Floats
    share: Floats


class Circuit:
    """`elimination` must have taken on the whole program. Raises `Infeasible`."""

    def __init__(self, program: Program, elimination: Elimination) -> None:
        tree = elimination.tree
        penalty = program.rows.rule.repeat(np.diff(elimination.row_start))
        hard = program.penalties.hard[penalty]
        allowed = np.ones(tree.table_start[len(tree.width) - (len(tree.member_start) - 1)], bool)
        allowed[elimination.entry[hard & (elimination.losses > SLACK)]] = False
        leaves = int(allowed.sum())
        number = np.full(len(tree.chance), -1, np.int32)
        number[np.flatnonzero(allowed)] = np.arange(leaves)
        kept = ~hard & (elimination.losses != 0) & allowed[elimination.entry]
        entries = elimination.losses[kept], (number[elimination.entry[kept]], penalty[kept])
        losses = sparse.csr_array(entries, shape=(leaves, len(program.penalties)))

        place, first = np.empty(elimination.largest, np.int32), np.empty(elimination.largest, np.int64)
        counts = np.zeros(3, np.int64)
        _make_gates(tree, number, place, first, counts, Gates(counts[:0], counts[:0], place[:0]), leaves)
        count, terms, operands = counts.tolist()
        roots = number[elimination.roots]
        if (roots < 0).any():
            raise Infeasible
        gates = Gates(
            np.full(count + 2, terms + 1),
            np.full(terms + 2, operands + len(roots)),
            np.append(np.empty(operands, np.int32), roots),
        )
        _make_gates(tree, number, place, first, counts, gates, leaves)
        gates.gate_start[count] = terms
        gates.term_start[terms] = operands
        self._gates, needed = _pruned(gates, np.diff(losses.indptr) > 0)
        self._losses = losses[needed]
        self._transposed = self._losses.T.tocsr()

    def moments(self, weights: Floats, others: Floats | None = None) -> Moments:
        """Both are (vectors, penalties). An infinite weight forbids any loss; those of hard rules are not read."""
        leaves = self._losses.shape[0]
        beliefs = plain((self._losses @ weights.T).T, np.float64)
        covariances = np.zeros((0, leaves)) if others is None else plain((self._losses @ others.T).T, np.float64)
        cost = np.empty(len(weights))
        by_node = np.zeros((4, leaves + len(self._gates.gate_start) - 1))
        room = _Room(by_node[0], by_node[1], by_node[2], by_node[3], np.empty(len(self._gates.term_start) - 1))
        _sweep(self._gates, room, cost, beliefs, covariances, leaves)
        return Moments(cost, (self._transposed @ beliefs.T).T, (self._transposed @ covariances.T).T)


def _pruned(gates: Gates, has_cost: Mask) -> tuple[Gates, Offsets]:
    """Without the nodes that no world uses, that cost nothing or that only pass a cost on; and the leaves that stay."""
    leaves = len(has_cost)
    same = np.arange(leaves + len(gates.gate_start) - 1, dtype=np.int32)
    same[:leaves][~has_cost] = -1
    used = np.zeros(len(same), bool)
    _find_used(gates, same, used, leaves)
    gate_start, terms = take_segments(gates.gate_start, np.flatnonzero(used[leaves:]))
    term_start, places = take_segments(gates.term_start, terms)
    operand = same[gates.operand[places]]
    kept = operand >= 0
    number = (np.cumsum(used) - 1).astype(np.int32)
    pruned = Gates(gate_start, offsets_from(kept.view(np.int8))[term_start], number[operand[kept]])
    return pruned, np.flatnonzero(used[:leaves])


@native
def _find_used(gates: Gates, same: Ints, used: Mask, leaves: int) -> None:
    """`same` gets, for each node, the earliest one that always has its cost; -1 if that cost is 0."""
    last = len(gates.gate_start) - 2
    for gate in range(last):
        term = gates.gate_start[gate]
        count = 0
        only = -1
        for k in range(gates.term_start[term], gates.term_start[term + 1]):
            if same[gates.operand[k]] >= 0:
                count += 1
                only = same[gates.operand[k]]
        if count <= 1 and gates.gate_start[gate + 1] == term + 1:
            same[leaves + gate] = only
    used[leaves + last] = True
    for gate in range(last, -1, -1):
        if used[leaves + gate]:
            for k in range(gates.term_start[gates.gate_start[gate]], gates.term_start[gates.gate_start[gate + 1]]):
                if same[gates.operand[k]] >= 0:
                    used[same[gates.operand[k]]] = True


@native
def _make_gates(
    tree: BucketTree, number: Ints, place: Ints, first: Offsets, counts: Offsets, gates: Gates, leaves: int
) -> None:
    """Number the messages' entries that have a possible term. Count, and fill in `gates` unless they are empty."""
    fill = len(gates.gate_start) > 0
    gate = term = operand = 0
    for atom in tree.order:
        message = message_of(tree, atom)
        size = 1 << tree.width[message]
        members = tree.member_start[atom + 1] - tree.member_start[atom]
        for entry in range(2 * size):
            first[entry] = 0
        for k in range(tree.member_start[atom], tree.member_start[atom + 1]):
            project(tree, atom, tree.member[k], place)
            for entry in range(2 * size):
                if number[tree.table_start[tree.member[k]] + place[entry]] < 0:
                    first[entry] = -1
        for entry in range(size):
            if first[2 * entry] < 0 and first[2 * entry + 1] < 0:
                continue
            number[tree.table_start[message] + entry] = leaves + gate
            if fill:
                gates.gate_start[gate] = term
            gate += 1
            for case in range(2 * entry, 2 * entry + 2):
                if first[case] >= 0:
                    first[case] = operand
                    if fill:
                        gates.term_start[term] = operand
                    term += 1
                    operand += members
        for k in range(members if fill else 0):
            factor = tree.member[tree.member_start[atom] + k]
            project(tree, atom, factor, place)
            for entry in range(2 * size):
                if first[entry] >= 0:
                    gates.operand[first[entry] + k] = number[tree.table_start[factor] + place[entry]]
    counts[0] = gate
    counts[1] = term
    counts[2] = operand


def _term_total(gates: Gates, term: int, figures: Floats) -> float:
    total = 0.0
    for k in range(gates.term_start[term], gates.term_start[term + 1]):
        total += figures[gates.operand[k]]
    return total


def _sweep_up(gates: Gates, room: _Room, leaves: int, second: bool) -> None:
    """Each gate's cost, its terms' shares of its mass and, for `second` derivatives, the mean of the other cost."""
    for gate in range(len(gates.gate_start) - 1):
        term = gates.gate_start[gate]
        cost = _term_total(gates, term, room.cost)
        room.share[term] = 1.0
        if gates.gate_start[gate + 1] - term == 2:
            other = _term_total(gates, term + 1, room.cost)
            odds = math.exp(-abs(cost - other)) if max(cost, other) < math.inf else 0.0
            room.share[term] = (1.0 if cost <= other else odds) / (1.0 + odds)
            room.share[term + 1] = (odds if cost <= other else 1.0) / (1.0 + odds)
            cost = min(cost, other) - math.log(1.0 + odds)
        room.cost[leaves + gate] = cost
        if second:
            tangent = 0.0
            for each in range(term, gates.gate_start[gate + 1]):
                tangent += room.share[each] * _term_total(gates, each, room.tangent)
            room.tangent[leaves + gate] = tangent


def _sweep_down(gates: Gates, room: _Room, leaves: int, second: bool) -> None:
    """The probability that a world uses each node, and the covariance of that event with the other cost."""
    for gate in range(len(gates.gate_start) - 2, -1, -1):
        node = leaves + gate
        if room.belief[node] == 0.0:
            continue
        for term in range(gates.gate_start[gate], gates.gate_start[gate + 1]):
            belief = room.share[term] * room.belief[node]
            covariance = 0.0
            if second:
                surplus = _term_total(gates, term, room.tangent) - room.tangent[node]
                covariance = room.share[term] * room.covariance[node] + belief * surplus
            for k in range(gates.term_start[term], gates.term_start[term + 1]):
                room.belief[gates.operand[k]] += belief
                room.covariance[gates.operand[k]] += covariance


@native
def _sweep(gates: Gates, room: _Room, cost: Floats, first: TwoD[Floats], other: TwoD[Floats], leaves: int) -> None:
    """`first` holds the leaves' costs and gets their beliefs. `other`, unless empty, gets their covariances."""
    second = len(other) > 0
    top = len(room.cost) - 1
    for vector in range(len(cost)):
        for leaf in range(leaves):
            room.cost[leaf] = first[vector, leaf]
            room.tangent[leaf] = other[vector, leaf] if second else 0.0
        _sweep_up(gates, room, leaves, second)
        cost[vector] = room.cost[top]
        for node in range(top + 1):
            room.belief[node] = 0.0
            room.covariance[node] = 0.0
        room.belief[top] = 1.0 if room.cost[top] < math.inf else 0.0
        _sweep_down(gates, room, leaves, second)
        for leaf in range(leaves):
            first[vector, leaf] = room.belief[leaf]
            if second:
                other[vector, leaf] = room.covariance[leaf]
