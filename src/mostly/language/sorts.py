"""The type of every argument: the declared one, or else the one it inherits through shared variables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from mostly.language.clauses import rename_apart, whole_formula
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
        return self._places.get(sort, [])

    @cached_property
    def _places(self) -> dict[str, list[Place]]:
        found = defaultdict(list)
        for place, sort in self.of_place.items():
            found[sort].append(place)
        return found


def formulas_in(theory: Theory) -> Iterator[Formula | Arithmetic]:
    """Each rule and each target line as one formula whose variables have distinct names."""
    for rule in theory.rules:
        yield whole_formula(rule)
    for target in theory.select(Target):
        for atom in target.atoms:
            yield And((atom, rename_apart(target.condition))) if target.condition else atom


def infer_sorts(schema: Schema) -> Sorts:
    declared = {
        (predicate.name, position): sort
        for predicate in schema.predicates.values()
        for position, sort in enumerate(predicate.types or ())
    }
    groups = {
        (predicate.name, position): [(predicate.name, position)]
        for predicate in schema.predicates.values()
        for position in range(predicate.arity)
        if predicate.types is None
    }
    for name, position in groups:  # A view's arguments are those of its base.
        _merge(groups, [(base_of(name), position), (name, position)])
    meets: dict[Place, set[str]] = defaultdict(set)
    for formula in formulas_in(schema.theory) if groups else ():
        for places in _places(atoms_in(formula)).values():
            if undeclared := [place for place in places if place in groups]:
                _merge(groups, undeclared)
                meets[undeclared[0]].update(declared[place] for place in places if place in declared)

    of_place = declared | dict.fromkeys(groups, "")
    includes = {}
    for members in {id(each): each for each in groups.values()}.values():
        met = frozenset(sort for member in members for sort in meets[member])
        if len(met) == 1:
            (sort,) = met
        else:
            sort = "{}#{}".format(*min((base_of(name), position) for name, position in members))
            includes[sort] = met
        of_place.update(dict.fromkeys(members, sort))
    return Sorts(of_place, includes)


def _merge(groups: dict[Place, list[Place]], places: list[Place]) -> None:
    """Union by size: a place moves only into a group at least twice as large, so at most log n times."""
    largest = max((groups[place] for place in places), key=len)
    for place in places:
        if (members := groups[place]) is not largest:
            largest += members
            groups.update(dict.fromkeys(members, largest))


def _places(atoms: Iterable[Atom]) -> dict[str, list[Place]]:
    found = defaultdict(list)
    for atom in atoms:
        for position, term in enumerate(atom.arguments):
            if not isinstance(term, Constant):
                found[term.name].append((atom.predicate, position))
    return found
