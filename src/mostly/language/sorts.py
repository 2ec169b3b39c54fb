"""The type of every argument: the declared one, or else the one it inherits through shared variables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from mostly.language.clauses import rename_apart
from mostly.language.schema import Schema
from mostly.language.syntax import And, Arithmetic, Atom, Constant, Formula, Target, Theory, atoms_in
from mostly.language.views import base_of

Place = tuple[str, int]
"""A predicate and the position of one of its arguments."""


@dataclass(frozen=True)
class Sorts:
    of_place: dict[Place, str]
    includes: dict[str, frozenset[str]]
    """For an undeclared type that meets several declared ones: those, whose constants it takes in."""

    def of_variables(self, atoms: Iterable[Atom]) -> dict[str, frozenset[str]]:
        """The types of the arguments that each variable fills. It ranges over the constants that they all share."""
        return {name: frozenset(map(self.of_place.__getitem__, found)) for name, found in _places(atoms).items()}

    def places(self, sort: str) -> list[Place]:
        return [place for place, other in self.of_place.items() if other == sort]


def formulas_in(theory: Theory) -> Iterator[Formula | Arithmetic]:
    """Each rule and each target line as one formula whose variables have distinct names."""
    for rule in theory.rules:
        yield rule.formula if isinstance(rule.formula, Arithmetic) else rename_apart(rule.formula)
    for target in theory.select(Target):
        for atom in target.atoms:
            yield And((atom, rename_apart(target.condition))) if target.condition else atom


def infer_sorts(schema: Schema) -> Sorts:
    declared = {
        (predicate.name, position): sort
        for predicate in schema.predicates.values()
        for position, sort in enumerate(predicate.types or ())
    }
    group = {
        (predicate.name, position): {(predicate.name, position)}
        for predicate in schema.predicates.values()
        for position in range(predicate.arity)
        if predicate.types is None
    }
    for name, position in group:  # A view's arguments are those of its base.
        group[name, position] = group[base_of(name), position]
        group[name, position].add((name, position))
    meets: dict[Place, set[str]] = defaultdict(set)
    for formula in formulas_in(schema.theory):
        for places in _places(atoms_in(formula)).values():
            merged = {member for place in places for member in group.get(place, ())}
            for place in merged:
                group[place] = merged
                meets[place].update(declared[other] for other in places if other in declared)

    of_place = dict(declared)
    includes = {}
    for place, members in group.items():
        met = frozenset(sort for member in members for sort in meets[member])
        if len(met) == 1:
            (of_place[place],) = met
        else:
            of_place[place] = "{}#{}".format(*min((base_of(name), position) for name, position in members))
            includes[of_place[place]] = met
    return Sorts(of_place, includes)


def _places(atoms: Iterable[Atom]) -> dict[str, list[Place]]:
    found = defaultdict(list)
    for atom in atoms:
        for position, term in enumerate(atom.arguments):
            if not isinstance(term, Constant):
                found[term.name].append((atom.predicate, position))
    return found
