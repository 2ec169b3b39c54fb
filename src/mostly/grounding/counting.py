"""Counting groundings without listing them, for rules such as conjunctions that are false nearly everywhere."""

import itertools
import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mostly.grounding.assignments import connected, leaves_of
from mostly.grounding.guards import Guard, Listed, guard_of, is_sparse
from mostly.grounding.joiner import Joiner
from mostly.language.syntax import And, Atom, Formula, Quantified, SoftQuantified, atoms_in, walk
from mostly.program.arrays import Floats

Counts = NDArray[np.object_]
"""Of Python's integers, since a product of domains may pass 64 bits."""

_MOST_OPEN_ATOMS = 6  # each subset of them takes a query


def sparse_support(formula: Formula, joiner: Joiner) -> Guard | None:
    """Where the formula can be above 0, if that is sparse while the places where it can be below 1 are not."""
    schema = joiner.database.schema
    opened = joiner.database.undecided
    variables = joiner.variables_of(formula)
    if len(variables) < 2 or is_sparse(guard_of(formula, False, schema), variables):
        return None
    if not is_sparse(guard := guard_of(formula, True, schema), variables):
        return None
    quantified = (node for node in walk(formula) if isinstance(node, Quantified | SoftQuantified))
    hidden = any(atom.predicate in opened for node in quantified for atom in atoms_in(node))
    return None if hidden or len(_open_atoms(formula, joiner)) > _MOST_OPEN_ATOMS else guard


def count_outside(formula: Formula, guard: Guard, joiner: Joiner, *, complete: bool) -> Floats:
    """For each instance, the groundings that fail `guard`: all if `complete`, else those that mention a target."""
    variables = joiner.variables_of(formula)
    atoms = _open_atoms(formula, joiner)
    inside = joiner.count(guard, variables, [] if complete else [atoms])

    @cache
    def all_targets(group: tuple[Atom, ...]) -> Counts:
        names = joiner.variables_of(And(group))
        return joiner.count((tuple(map(Listed, group)),), sorted(names), [[atom] for atom in group]).astype(object)

    def with_targets(some: Sequence[Atom]) -> Counts:
        """The groundings in which these atoms are all targets. Atoms that share no variable are counted apart."""
        bound = joiner.variables_of(And(tuple(some)))
        free = math.prod(int(joiner.domain_size([name])) for name in variables if name not in bound)
        groups = [*connected(some, variables), *([atom] for atom in some if not joiner.variables_of(atom))]
        return math.prod((all_targets(tuple(group)) for group in groups), start=np.full(len(inside), free, object))

    mentioning = with_targets(())
    if not (complete or np.any([with_targets([atom]) == mentioning for atom in atoms], axis=0).all()):
        # By inclusion and exclusion.
        subsets = (subset for size in range(len(atoms)) for subset in itertools.combinations(atoms, size + 1))
        mentioning = sum(((1 if len(some) % 2 else -1) * with_targets(some) for some in subsets), 0 * mentioning)
    return np.array(mentioning - inside.astype(object), np.float64)


def _open_atoms(formula: Formula, joiner: Joiner) -> list[Atom]:
    opened = joiner.database.undecided
    return [leaf for leaf in leaves_of([formula]) if isinstance(leaf, Atom) and leaf.predicate in opened]
