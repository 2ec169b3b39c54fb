"""Counting groundings without listing them, for rules such as conjunctions that are false nearly everywhere."""

import itertools
import math
from collections.abc import Sequence

from mostly.grounding.assignments import Joiner, leaves_of
from mostly.grounding.guards import Guard, Listed, guard_of, is_sparse
from mostly.grounding.joins import Join, plan_join
from mostly.language.syntax import Atom, Formula, Quantified, SoftQuantified, atoms_in, free_variables, walk

_MOST_OPEN_ATOMS = 6  # each subset of them takes a query


def sparse_support(formula: Formula, joiner: Joiner) -> Guard | None:
    """Where the formula can be above 0, if that is sparse while the places where it can be below 1 are not."""
    schema, opened, variables = joiner.database.schema, joiner.database.evidence.open, free_variables(formula)
    guard = guard_of(formula, True, schema)
    if len(variables) < 2 or is_sparse(guard_of(formula, False, schema), variables) or not is_sparse(guard, variables):
        return None
    quantified = (node for node in walk(formula) if isinstance(node, Quantified | SoftQuantified))
    hidden = any(atom.predicate in opened for node in quantified for atom in atoms_in(node))
    return None if hidden or len(_open_atoms(formula, joiner)) > _MOST_OPEN_ATOMS else guard


def count_outside(formula: Formula, guard: Guard, joiner: Joiner, *, complete: bool) -> int:
    """The groundings that fail `guard`: all of them if `complete`, else those that mention a target."""
    variables, atoms = free_variables(formula), _open_atoms(formula, joiner)
    inside = plan_join(joiner.database, joiner.sorts, guard, variables)
    if complete:
        return _with_targets((), variables, joiner) - _count(inside, joiner)
    inside.where(inside.any_target(atoms))
    subsets = (subset for size in range(len(atoms)) for subset in itertools.combinations(atoms, size + 1))
    mentioning = sum((1 if len(some) % 2 else -1) * _with_targets(some, variables, joiner) for some in subsets)
    return mentioning - _count(inside, joiner)


def _open_atoms(formula: Formula, joiner: Joiner) -> list[Atom]:
    opened = joiner.database.evidence.open
    return [leaf for leaf in leaves_of([formula]) if isinstance(leaf, Atom) and leaf.predicate in opened]


def _with_targets(atoms: Sequence[Atom], variables: Sequence[str], joiner: Joiner) -> int:
    """The groundings in which all of `atoms` are targets. Atoms that share no variable are counted apart."""
    groups: list[tuple[set[str], list[Atom]]] = []
    for atom in atoms:
        names = set(free_variables(atom))
        touched, groups = [g for g in groups if g[0] & names], [g for g in groups if not g[0] & names]
        groups.append((names.union(*(g[0] for g in touched)), [atom, *(each for g in touched for each in g[1])]))
    bound = {name for names, _ in groups for name in names}
    count = math.prod(int(joiner.domain_size([name])) for name in variables if name not in bound)
    for names, members in groups:
        join = plan_join(joiner.database, joiner.sorts, (tuple(map(Listed, members)),), sorted(names))
        for atom in members:
            join.where(f"{join.id(atom)} >= 0")
        count *= _count(join, joiner)
    return count


def _count(join: Join, joiner: Joiner) -> int:
    return int(joiner.database.engine.execute(join.select({"found": "count(*)"}))[0][0])
