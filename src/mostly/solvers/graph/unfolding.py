"""Rows over nodes rewritten as rows over atoms, wherever that changes no cost and no feasible world.

A row rises with one *side* of each node that it reads: the value, or 1 minus the value. Many sides are the largest of
a few affine *options*. A hard row then holds if it holds with each option in the side's place, and a weighted row costs
the sum of those copies if no two of them can be broken at once.
"""

from dataclasses import dataclass, replace

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from, owners_from, take_segments
from mostly.program.graph import SLACK, Kind
from mostly.program.hinges import Hinges
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.runtime.stopping import check_time
from mostly.solvers.graph.bounds import value_bounds
from mostly.solvers.graph.parts import fold_constants, freeze
from mostly.solvers.graph.structure import envelopes, is_of_kind, side_options, step_nodes, unknown_denominators

_ROUNDING = 1e-12
_MOST_ROUNDS = 64  # each takes one node out of every row
_MOST_NODES = 3  # in a hard row that is copied: each of them multiplies the copies
_MOST_COPIES = 20_000  # entries that writing one shared node into its readers may add


@dataclass(frozen=True)
class _SideOptions:
    """Side n is the value of node n, and side `nodes + n` is 1 minus it."""

    options: SparseRows
    start: Offsets
    capped: Mask
    """The side is the largest option only up to 1."""
    only_at_zero: Mask
    """All that is known is that the side is 0 just when no option is above 0."""
    exclusive: Mask
    """No two options are above 0 at once."""


def unfold(program: Program) -> tuple[Program, Offsets]:
    """An equivalent program over the same atoms and rules, and the old number of each of its rows."""
    if not len(program.graph):
        return program, np.arange(len(program.rows))
    program = fold_constants(program)
    bounds = value_bounds(program)
    check_time("preparing the solver")
    sides = _sides_of(program, bounds)
    rule = program.rows.rule
    levels: SparseRows = program.rows
    origin = np.arange(len(rule))
    finished, origins = [], []
    for _ in range(_MOST_ROUNDS):
        check_time("preparing the solver")
        levels = levels.merged()
        copies, source, kept = _unfold_once(program, sides, bounds, levels, rule[origin])
        finished.append(levels[kept])
        origins.append(origin[kept])
        levels = copies
        origin = origin[source]
        if not len(levels):
            break
    origin = np.concatenate([*origins, origin])
    order = np.argsort(origin, kind="stable")
    unfolded = replace(program, rows=Hinges.of(SparseRows.stack(*finished, levels)[order], rule[origin[order]]))
    return freeze(unfolded, np.zeros(len(program.graph), bool), np.zeros(len(program.graph))), origin[order]


def _unfold_once(
    program: Program, sides: _SideOptions, bounds: tuple[Floats, Floats], levels: SparseRows, rule: Ints
) -> tuple[SparseRows, Offsets, Mask]:
    """The new rows, the row that each comes from, and the rows that stay as they are."""
    owner = owners_from(levels.start)
    penalties = program.penalties
    entry = np.flatnonzero((levels.index >= program.atoms) & ~penalties.two_sided[rule][owner])
    side = levels.index[entry] - program.atoms + np.where(levels.coefficient[entry] < 0, len(program.graph), 0)
    width = np.diff(sides.start + sides.options.start[sides.start])[side]
    usable = (width > 0) & ((width - 1) * (np.bincount(side)[side] - 1) <= _MOST_COPIES)
    nodes_in_row = np.bincount(owner[entry], minlength=len(levels))
    entry, side = entry[usable], side[usable]
    row = owner[entry]
    coefficient = levels.coefficient[entry]
    size = np.abs(coefficient)
    hard = penalties.hard[rule[row]]

    # The range of the row without this side.
    ends = coefficient * bounds[0][levels.index[entry]], coefficient * bounds[1][levels.index[entry]]
    least, most = (end[row] + np.minimum(coefficient, 0.0) for end in levels.span(*bounds))
    least, most = least - np.minimum(*ends), most - np.maximum(*ends)

    start, option = take_segments(sides.start, side)
    user = owners_from(start)
    breakable = most[user] + size[user] * sides.options.span(*bounds)[1][option] > _ROUNDING
    copies = np.bincount(user[breakable], minlength=len(entry))
    exact = np.where(sides.only_at_zero[side], hard & (least >= -_ROUNDING), True)
    exact &= ~sides.capped[side] | (hard & (least + size > SLACK))
    may_copy = np.where(hard, nodes_in_row[row] <= _MOST_NODES, sides.exclusive[side] & (most <= _ROUNDING))
    chosen = np.flatnonzero(exact & ((copies <= 1) | may_copy))
    chosen = chosen[np.diff(row[chosen], prepend=-1) > 0]

    taken = breakable & np.isin(user, chosen, kind="table")
    user, option = user[taken], option[taken]
    others, kept = np.ones(len(owner), bool), np.ones(len(levels), bool)
    others[entry[chosen]] = kept[row[chosen]] = False
    rest = levels.keep(others)[row[user]] + np.minimum(coefficient[user], 0.0)
    return rest + sides.options[option] * size[user], row[user].astype(np.int64), kept


def _sides_of(program: Program, bounds: tuple[Floats, Floats]) -> _SideOptions:
    count = len(program.graph)
    affine = np.flatnonzero(
        is_of_kind(program, lambda op: op.affine) & ~step_nodes(program) & ~unknown_denominators(program)
    )
    argument = envelopes(program, *bounds)[0][affine]
    clipped = np.tile(is_of_kind(program, lambda op: op.clipped)[affine], 2)
    affine = np.append(affine, count + affine)
    argument = SparseRows.stack(argument, -argument + 1.0)
    least, most = argument.merged().span(*bounds)
    floored = affine[clipped & (least < -_ROUNDING)]
    capped = np.zeros(2 * count, bool)
    capped[affine] = clipped & (most > 1 + _ROUNDING)
    options, side, only_at_zero = side_options(program)
    options = SparseRows.stack(argument, options, SparseRows.constants(np.zeros(len(floored))))
    side = np.concatenate([affine, side, floored])
    return _SideOptions(
        options[np.argsort(side, kind="stable")].merged(),
        offsets_from(np.bincount(side, minlength=2 * count)),
        capped,
        only_at_zero,
        np.append(np.zeros(count, bool), _equivalences(program, program.graph.inputs(), bounds)),
    )


def _equivalences(program: Program, inputs: SparseRows, bounds: tuple[Floats, Floats]) -> Mask:
    """The minima of two sums of which one always reaches 1, as in `A <-> B`."""
    graph = program.graph
    is_sum = np.concatenate([np.zeros(program.atoms, bool), graph.kind == Kind.SUM, [False]])
    plain = is_sum[graph.child] & (graph.scale == 1) & (graph.shift == 0)
    nodes = np.flatnonzero((graph.kind == Kind.MINIMUM) & (np.diff(graph.start) == 2))
    nodes = nodes[plain[graph.start[nodes]] & plain[graph.start[nodes] + 1]]
    left, right = (inputs.totals(graph.start)[graph.child[graph.start[nodes] + n] - program.atoms] for n in (0, 1))
    found = np.zeros(len(graph), bool)
    found[nodes] = (left + right).merged().span(*bounds)[0] >= 2 - _ROUNDING
    return found
