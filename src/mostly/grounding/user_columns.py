"""The user's own name and type for each argument of a predicate, from its declaration and the tables that bind it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from mostly.data.matching import is_made_up
from mostly.data.names import squeeze
from mostly.data.table import SourceColumn
from mostly.grounding.instance import Instance
from mostly.language.clauses import rename_apart
from mostly.language.sorts import Place
from mostly.language.syntax import Arithmetic, Atom, Constant, Formula, Target, atoms_in
from mostly.language.views import base_of


class UserColumns:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._origins: dict[Place, list[SourceColumn]] = {}
        by_role = sorted(instance.evidence.tables, key=lambda table: table.role != "targets")
        for table in (table for table in by_role if table.size):
            for position, origin in enumerate(table.origins):
                self._origins.setdefault((table.predicate, position), []).append(origin)

    def of_arguments(self, predicate: str) -> list[SourceColumn]:
        """With names that differ from each other and from `value`."""
        declared = self._instance.schema.predicates[predicate]
        found = []
        for position in range(declared.arity):
            name = declared.names[position] if declared.names else None
            found.append(_chosen(self._candidates((predicate, position)), name, f"arg{position + 1}"))
        counts = Counter(["value", *(origin.name for origin in found)])
        return [
            replace(origin, name=f"{origin.name}_{position}") if counts[origin.name] > 1 else origin
            for position, origin in enumerate(found, 1)
        ]

    def of_entities(self, predicate: str) -> SourceColumn:
        """For a list of the constants that a predicate links: the column of a table that has a row for each."""
        sorts = self._instance.sorts.of_place
        for table in self._instance.evidence.tables:
            is_list = len(table.origins) == 1 or (table.reading and table.reading.is_entity_table)
            if not (is_list and table.origins and _has_name(table.origins[0])):
                continue
            if sorts[table.predicate, 0] in (sorts[predicate, 0], sorts[predicate, 1]):
                return table.origins[0]
        return self.of_arguments(predicate)[0]

    def library(self, origins: list[SourceColumn]) -> str:
        """Polars if those columns came from it, or else if the data did."""
        everywhere = (origin for each in self._origins.values() for origin in each)
        libraries = {origin.library for origin in origins} - {None} or {origin.library for origin in everywhere}
        return "polars" if "polars" in libraries else "pandas"

    def _candidates(self, place: Place) -> list[SourceColumn]:
        """The place's own columns, then those that share a variable with it, then any of its type."""
        sorts = self._instance.sorts
        places = dict.fromkeys([place, *self._joined_with(place), *sorts.places(sorts.of_place[place])])
        return [origin for name, position in places for origin in self._origins.get((base_of(name), position), ())]

    def _joined_with(self, place: Place) -> Iterator[Place]:
        """In target lines first, and in rules after them; and first in the atoms that share the most variables."""
        predicate, position = place
        theory = self._instance.schema.theory
        lines = [(each.atoms, _atoms(each.condition)) for each in theory.select(Target) if each.condition]
        rules = [(atoms, atoms) for atoms in (_atoms(rule.formula) for rule in theory.rules)]
        for statements in (lines, rules):
            pairs = [
                (_variables(own), _variables(other), other.predicate)
                for heads, body in statements
                for own in heads
                if own.predicate == predicate
                for other in body
                if other.predicate != predicate
            ]
            pairs.sort(key=lambda pair: (-len(set(pair[0]) & set(pair[1]) - {None}), pair[0] != pair[1]))
            for own_terms, other_terms, name in pairs:
                if own_terms[position] and own_terms[position] in other_terms:
                    yield name, other_terms.index(own_terms[position])


def _atoms(formula: Formula | Arithmetic) -> tuple[Atom, ...]:
    return atoms_in(formula if isinstance(formula, Arithmetic) else rename_apart(formula))


def _variables(atom: Atom) -> list[str | None]:
    return [None if isinstance(term, Constant) else term.name for term in atom.arguments]


def _has_name(origin: SourceColumn) -> bool:
    return origin.name is not None and not (isinstance(origin.name, str) and is_made_up(origin.name))


def _chosen(candidates: list[SourceColumn], declared: str | None, fallback: str) -> SourceColumn:
    """A column that matches a named argument keeps its own spelling, so that the result merges back on it."""
    named = [origin for origin in candidates if _has_name(origin)]
    if declared:
        named = [origin for origin in named if squeeze(str(origin.name)) == squeeze(declared)]
    if named:
        return named[0]
    return replace(candidates[0] if candidates else SourceColumn(is_integer=True), name=declared or fallback)
