"""What a translation needs to know of the data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mostly.errors import MostlyError, Span
from mostly.language import syntax as s
from mostly.language.schema import Schema
from mostly.language.sorts import infer_sorts
from mostly.translation.record import FreshNames

if TYPE_CHECKING:
    from mostly.grounding.instance import Instance


@dataclass(frozen=True)
class Extent:
    constants: Mapping[str, tuple[str, ...]]
    """Those of each argument's type, by its name in `Sorts`."""
    complete: frozenset[str]
    """The predicates whose atoms are all listed."""

    def shared_by(self, sorts: Iterable[str]) -> tuple[str, ...]:
        first, *others = (self.constants[sort] for sort in sorted(sorts))
        shared = set(first).intersection(*others)
        return tuple(text for text in first if text in shared)


def extent_of(instance: "Instance") -> Extent:
    domains, evidence = instance.domains, instance.evidence
    constants = {
        sort: tuple(map(str, evidence.constants.decode(domains.of_type(sort)).to_pylist()))
        for sort in dict.fromkeys(instance.sorts.of_place.values())
    }
    return Extent(constants, frozenset(filter(domains.lists_every_atom, evidence.relations)))


def constants_of(extent: Extent | None, sorts: frozenset[str], span: Span | None) -> tuple[str, ...]:
    """The range of a quantifier whose translation depends on it."""
    if extent is None:
        raise MostlyError("this quantifier's translation depends on the constants", span, "Give the model's data.")
    if not (constants := extent.shared_by(sorts)):
        raise MostlyError("this quantifier ranges over no constants", span, "Declare some, or give the model's data.")
    return constants


class Types:
    """A declared type for every argument and variable, so that new rules and predicates change no variable's range."""

    def __init__(self, schema: Schema, extent: Extent) -> None:
        self._schema = schema
        self._extent = extent
        self._sorts = infer_sorts(schema)
        self._names = FreshNames([*schema.types, *schema.predicates])
        self._declared = {frozenset([name]): each for name, each in schema.types.items()}

    def name(self, sorts: frozenset[str]) -> str:
        """A type with the constants that these share."""
        known = self._declared.get(sorts) or s.TypeDeclaration(self._names.fresh("Type"))
        if not isinstance(known.constants, range) and sorts <= self._extent.constants.keys():
            known = replace(known, constants=self._extent.shared_by(sorts))
        self._declared[sorts] = known
        return known.name

    def declare(self, statements: Iterable[s.Statement]) -> list[s.Statement]:
        """The statements, with every type and predicate of the model declared ahead of them."""
        predicates = [
            s.PredicateDeclaration(
                name,
                tuple(self.name(frozenset([self._sorts.of_place[name, n]])) for n in range(each.arity)),
                each.properties,
                each.names,
                each.real,
                span=each.span,
            )
            for name, each in self._schema.base_predicates.items()
        ]
        rest = [
            each
            for each in statements
            if not isinstance(each, s.TypeDeclaration)
            and not (isinstance(each, s.PredicateDeclaration) and each.name in self._schema.predicates)
        ]
        return [*self._declared.values(), *predicates, *rest]
