"""Counting groundings without listing them, for rules such as conjunctions that are false nearly everywhere."""

import itertools
import math
from collections.abc import Sequence

from mostly.grounding.assignments import Search, leaves_of
from mostly.grounding.guards import Guard, Listed, is_sparse, may_lean
from mostly.grounding.joins import Join, plan_join
from mostly.language.syntax import Atom, Formula, Quantified, SoftQuantified, atoms_in, free_variables, walk

_MOST_OPEN_ATOMS = 6  # each subset of them takes a query


def seldom_true(formula: Formula, search: Search) -> Guard | None:
    """Where the formula can be above 0, if that is sparse while the places where it can be below 1 are not."""
    schema, opened, variables = search.database.schema, search.database.evidence.open, free_variables(formula)
    guard = may_lean(formula, True, schema)
    if len(variables) < 2 or is_sparse(may_lean(formula, False, schema), variables) or not is_sparse(guard, variables):
        return None
    quantified = (node for node in walk(formula) if isinstance(node, Quantified | SoftQuantified))
    hidden = any(atom.predicate in opened for node in quantified for atom in atoms_in(node))
    return None if hidden or len(_open_atoms(formula, search)) > _MOST_OPEN_ATOMS else guard


def count_outside(formula: Formula, guard: Guard, search: Search, *, complete: bool) -> int:
    """The groundings that fail `guard`: all of them if `complete`, else those that mention a target."""
    variables, atoms = free_variables(formula), _open_atoms(formula, search)
    inside = plan_join(search.database, search.sorts, guard, variables)
    if complete:
        return _with_targets((), variables, search) - _count(inside, search)
    inside.where(f"({' OR '.join([*(f'{inside.id(atom)} >= 0' for atom in atoms), 'false'])})")
    subsets = (subset for size in range(len(atoms)) for subset in itertools.combinations(atoms, size + 1))
    mentioning = sum((1 if len(some) % 2 else -1) * _with_targets(some, variables, search) for some in subsets)
    return mentioning - _count(inside, search)


def _open_atoms(formula: Formula, search: Search) -> list[Atom]:
    opened = search.database.evidence.open
    return [leaf for leaf in leaves_of([formula]) if isinstance(leaf, Atom) and leaf.predicate in opened]


def _with_targets(atoms: Sequence[Atom], variables: Sequence[str], search: Search) -> int:
    """The groundings in which all of `atoms` are targets. Atoms that share no variable are counted apart."""
    groups: list[tuple[set[str], list[Atom]]] = []
    for atom in atoms:
        names = set(free_variables(atom))
        touched, groups = [g for g in groups if g[0] & names], [g for g in groups if not g[0] & names]
        groups.append((names.union(*(g[0] for g in touched)), [atom, *(each for g in touched for each in g[1])]))
    bound = {name for names, _ in groups for name in names}
    count = math.prod(int(search.domain_size([name])) for name in variables if name not in bound)
    for names, members in groups:
        join = plan_join(search.database, search.sorts, (tuple(map(Listed, members)),), sorted(names))
        for atom in members:
            join.where(f"{join.id(atom)} >= 0")
        count *= _count(join, search)
    return count


def _count(join: Join, search: Search) -> int:
    return int(search.database.engine.execute(join.select({"found": "count(*)"}))[0][0])
