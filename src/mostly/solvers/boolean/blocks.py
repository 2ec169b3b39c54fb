"""Sets of atoms of which hard rows allow at most one to be true."""

import numpy as np

from mostly.program.arrays import Mask, Offsets, owners_from, sum_by
from mostly.program.program import Program


def find_blocks(program: Program) -> tuple[Mask, Offsets, Mask]:
    """The rows that are blocks, the first atom of each atom's block, and for those whether the block may be empty."""
    taken = _block_rows(program)
    members = program.rows[taken]
    leader = np.arange(program.atoms)
    optional = np.ones(program.atoms, bool)
    leader[members.index] = members.index[members.start[:-1]][owners_from(members.start)]
    optional[members.index[members.start[:-1]]] = ~program.penalties.two_sided[program.rows.rule[taken]]
    return taken, leader, optional


def one_of_k_rows(program: Program) -> Mask:
    """Hard rows that make exactly one, or at most one, of their atoms true."""
    rows = program.rows
    two_sided = program.penalties.two_sided[rows.rule]
    owner = owners_from(rows.start)
    size = np.diff(rows.start)
    fits = (rows.index < program.atoms) & (rows.coefficient == -rows.offset[owner])
    sound = program.hard_rows & (size > 1) & ((rows.offset < -0.5) | (two_sided & (rows.offset > 0.5)))
    sound &= np.bincount(owner[fits], minlength=len(rows)) == size
    return sound


def _block_rows(program: Program) -> Mask:
    """Some `one_of_k_rows` that share no atom."""
    rows = program.rows
    two_sided = program.penalties.two_sided[rows.rule]
    owner = owners_from(rows.start)
    size = np.diff(rows.start)
    sound = one_of_k_rows(program)
    # Each atom goes to the largest row that reads it, and a row counts if it gets all its atoms, once each.
    entries = np.flatnonzero(sound[owner])
    entries = entries[np.argsort(-(2 * size + two_sided)[owner[entries]], kind="stable")]
    won = entries[np.unique(rows.index[entries], return_index=True)[1]]
    return sound & (sum_by(owner[won], np.ones(len(won)), len(rows)) == size)
