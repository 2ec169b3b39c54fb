"""Metropolis-Hastings moves of many atoms at once, between worlds that single flips do not connect.

`patterns.py` finds where each kind applies. A move is priced by flipping its atoms in the whole program, so a pattern
that is guessed wrongly costs time and never changes the distribution.
"""

import math
from typing import NamedTuple

from mostly.program.arrays import Floats, Ints, Mask, Offsets
from mostly.solvers.boolean.flips import commit, toggle
from mostly.solvers.boolean.network import FlipState, FlipTables
from mostly.solvers.boolean.sweeps import Blocks, Ladder, Replicas
from mostly.solvers.graph import Wiring
from mostly.solvers.native import TwoD, native
from mostly.solvers.streams import Stream, uniform

ROTATE, REASSIGN, RELABEL = range(3)
_CLOSING = 0.7  # the chance that a displaced row takes the column that the first one left
_MOST_ACCEPTED = 0.9  # below 1, so that a move between equally likely worlds cannot alternate for ever
_NONE, _SEVERAL = -1, -2


class AtomSets(NamedTuple):
    start: Offsets
    atom: Ints


class Matching(NamedTuple):
    """Atoms that pair a row with a column, where each row and each column has at most one true atom."""

    rows: AtomSets
    columns: AtomSets
    row_of: Ints  # (atoms,) or -1
    column_of: Ints


class Items(NamedTuple):
    """Atoms that say whether two items are in the same cluster."""

    pairs: AtomSets
    """Those of each item."""
    other: Ints
    """For each place in `pairs`, the other item."""


class Groups(NamedTuple):
    """Sites, each with an atom for each label, in groups that tend to share a label."""

    sites: AtomSets
    start: Offsets
    site: Ints


class JointMoves(NamedTuple):
    first: Offsets  # (components + 1,)
    move: TwoD[Offsets]
    """(moves, 4) One of: ROTATE, 0, the first row and the end; REASSIGN, an item; RELABEL, a group and two labels."""
    matching: Matching
    items: Items
    groups: Groups
    block_of: Ints  # (atoms,) -1 for an atom that is a block on its own


class Proposal(NamedTuple):
    """One chain's room for the move in hand."""

    flips: Offsets
    pair_with: Offsets  # (items,) the atom that links each to the item that moves, or -1
    joins: Mask  # (items,)
    acceptance: Floats  # (moves,) the largest chance that each has had on the first rung


def _true_atom(sets: AtomSets, number: int, values: Floats) -> int:
    found = _NONE
    for k in range(sets.start[number], sets.start[number + 1]):
        if values[sets.atom[k]] > 0.0:
            found = sets.atom[k] if found == _NONE else _SEVERAL
    return found


def _rotate(matching: Matching, first: int, end: int, values: Floats, flips: Offsets, stream: Stream) -> int:
    """A random row takes a random column, whose row does the same, until a column is free or the cycle is closed.

    The way back visits the same rows, so the proposal is symmetric. Gives the number of flips.
    """
    rows = matching.rows
    row = first + int(uniform(stream) * (end - first))
    held = _true_atom(rows, row, values)
    left = matching.column_of[held] if held >= 0 else -1
    if held == _SEVERAL or (left >= 0 and _true_atom(matching.columns, left, values) != held):
        return 0
    count = 0
    while True:
        closing = count > 0 and uniform(stream) < _CLOSING
        taken = _NONE
        if closing:
            for k in range(rows.start[row], rows.start[row + 1] if left >= 0 else 0):
                taken = rows.atom[k] if matching.column_of[rows.atom[k]] == left else taken
        else:
            k = rows.start[row] + int(uniform(stream) * (rows.start[row + 1] - rows.start[row] + 1))
            taken = rows.atom[k] if k < rows.start[row + 1] else _NONE
        if taken == held or (closing and taken == _NONE):
            return 0
        for side in range(2):
            flips[count] = taken if side else held
            count += flips[count] >= 0
        if closing or taken == _NONE or matching.column_of[taken] < 0:
            return count
        held = _true_atom(matching.columns, matching.column_of[taken], values)
        if held == _NONE:
            return count
        if held == _SEVERAL or _true_atom(rows, matching.row_of[held], values) != held:
            return 0
        row = matching.row_of[held]
        for n in range(count):
            if matching.row_of[flips[n]] == row:
                return 0


def _mark_neighbours(items: Items, item: int, proposal: Proposal, marked: bool) -> None:
    for k in range(items.pairs.start[item], items.pairs.start[item + 1]):
        proposal.pair_with[items.other[k]] = items.pairs.atom[k] if marked else -1


def _reassign(items: Items, item: int, values: Floats, proposal: Proposal, stream: Stream) -> int:
    """The item leaves its cluster for that of a random neighbour, or for none. Gives the number of flips."""
    start, atom = items.pairs
    chosen = start[item] + int(uniform(stream) * (start[item + 1] - start[item] + 1))
    if chosen < start[item + 1]:
        host = items.other[chosen]
        proposal.joins[host] = True
        for k in range(start[host], start[host + 1]):
            proposal.joins[items.other[k]] = values[atom[k]] > 0.0 and proposal.pair_with[items.other[k]] >= 0
    count = 0
    for k in range(start[item], start[item + 1]):
        proposal.flips[count] = atom[k]
        count += proposal.joins[items.other[k]] != (values[atom[k]] > 0.0)
        proposal.joins[items.other[k]] = False
    return count


def _ways_to_propose(items: Items, item: int, values: Floats, proposal: Proposal) -> int:
    """How many of the choices in `_reassign` give the item the pairs that it has."""
    start, atom = items.pairs
    size = 0
    for k in range(start[item], start[item + 1]):
        size += values[atom[k]] > 0.0
    ways = 0 if size else 1
    for k in range(start[item], start[item + 1]):
        if values[atom[k]] > 0.0:
            shared = 1
            for n in range(start[items.other[k]], start[items.other[k] + 1]):
                pair = proposal.pair_with[items.other[n]]
                if pair >= 0 and values[atom[n]] > 0.0:
                    shared += 1 if values[pair] > 0.0 else -size
            ways += shared == size
    return ways


def _relabel(groups: Groups, group: int, one: int, other: int, values: Floats, flips: Offsets) -> int:
    """Exchange two labels at each site, if that changes the first site. The label after the last stands for none."""
    sites = groups.sites
    count = 0
    for k in range(groups.start[group], groups.start[group + 1]):
        site = groups.site[k]
        atom = sites.atom[sites.start[site] + one]
        flips[count] = atom
        if sites.start[site] + other < sites.start[site + 1]:
            flips[count + 1] = sites.atom[sites.start[site] + other]
            count += 2 * (values[atom] != values[flips[count + 1]])
        else:
            held = _true_atom(sites, site, values)
            count += (held == atom) | (held == _NONE)
        if not count:
            break
    return count


def _keeps_blocks(moves: JointMoves, blocks: Blocks, values: Floats, flips: Offsets, count: int) -> bool:
    """The rows of the blocks are not among those that a flip is priced by."""
    for n in range(count):
        block = moves.block_of[flips[n]]
        if block >= 0:
            held = _true_atom(AtomSets(blocks.start, blocks.atom), block, values)
            if held == _SEVERAL or (held == _NONE and not blocks.optional[block]):
                return False
    return True


@native
def move_jointly(
    wiring: Wiring,
    links: FlipTables,
    blocks: Blocks,
    moves: JointMoves,
    mobile: Mask,
    ladder: Ladder,
    replicas: Replicas,
    proposal: Proposal,
    stream: Stream,
) -> None:
    """Offer each move once on each rung. `mobile` marks the atoms whose moves the hard rows have allowed."""
    flips = proposal.flips
    for part in range(len(moves.first) - 1):
        for rung in range(len(ladder.beta) if moves.first[part] < moves.first[part + 1] else 0):
            held = replicas.holder[part, rung]
            values = replicas.values[held]
            running = replicas.slope[held], replicas.level[held], replicas.total[held]
            state = FlipState(values, running[0], running[1], running[2], replicas.queue, replicas.mark)
            for move in range(moves.first[part], moves.first[part + 1]):
                kind = moves.move[move, 0]
                subject = moves.move[move, 1]
                odds = 1.0
                if kind == ROTATE:
                    count = _rotate(moves.matching, moves.move[move, 2], moves.move[move, 3], values, flips, stream)
                elif kind == RELABEL:
                    count = _relabel(moves.groups, subject, moves.move[move, 2], moves.move[move, 3], values, flips)
                else:
                    _mark_neighbours(moves.items, subject, proposal, True)
                    count = _reassign(moves.items, subject, values, proposal, stream)
                    odds = float(_ways_to_propose(moves.items, subject, values, proposal)) if count else 0.0
                for back in range(2 if count and odds > 0.0 else 0):
                    cost = 0.0
                    violation = 0.0
                    for n in range(count):
                        more_cost, more_violation = toggle(wiring, links, state, flips[n])
                        commit(links, state, flips[n])
                        cost += more_cost
                        violation += more_violation
                    if back or not _keeps_blocks(moves, blocks, values, flips, count):
                        continue
                    for n in range(count if violation == 0.0 else 0):
                        if not mobile[flips[n]]:
                            mobile[flips[n]] = True
                    if kind == REASSIGN:
                        odds /= _ways_to_propose(moves.items, subject, values, proposal)
                    energy = ladder.beta[rung] * cost + ladder.penalty_weight[rung] * violation
                    chance = min(odds * math.exp(min(-energy, 50.0)), 1.0)
                    if rung == 0:
                        proposal.acceptance[move] = max(proposal.acceptance[move], chance)
                    if uniform(stream) < _MOST_ACCEPTED * chance:
                        replicas.cost[part, held] += cost
                        replicas.violation[part, held] += violation
                        break
                if kind == REASSIGN:
                    _mark_neighbours(moves.items, subject, proposal, False)
