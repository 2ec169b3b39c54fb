"""Reading data in which some tables only list the atoms whose values a network will give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mostly.data.table import Binding, Role, Rows
from mostly.errors import MostlyError
from mostly.formats.loaded import Loaded
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence, declared_categories, inline_rows
from mostly.grounding.instance import Instance, read_instance
from mostly.grounding.relation import Relation
from mostly.grounding.views import with_views
from mostly.language.schema import Schema
from mostly.language.syntax import Fact
from mostly.program.arrays import Offsets


@dataclass(frozen=True)
class InputTables:
    instance: Instance
    """In which every input atom is observed, with the value 1."""
    listed: dict[str, Relation]
    """Each input's atoms, in the order of its tensor."""

    def places(self, name: str, atoms: Relation) -> Offsets:
        """Where the inputs, laid end to end, have these atoms of `name` or their mirror images; else -1."""
        listed = self.listed[name]
        places = listed.find(atoms)
        if "symmetric" in self.instance.schema.predicates[name].properties:
            places = np.where(places < 0, listed.find(atoms.mirrored()), places)
        first = sum(len(self.listed[other]) for other in list(self.listed)[: list(self.listed).index(name)])
        return np.where(places < 0, -1, first + places)


def read_with_inputs(
    loaded: Loaded, schema: Schema, inputs: Sequence[str], roles: Sequence[Role], workers: int
) -> InputTables:
    """An input's atoms are its rows of the first of `roles` that has any; else its facts, or else its targets."""
    bindings = list(loaded.bindings)
    tables: dict[str, list[Rows]] = {}
    for name in inputs:
        own = [each for each in bindings if each.predicate.lower() == name.lower()]
        if any(each.function for each in own):
            raise MostlyError(f"the input {name} is given by a function", remedy="List its atoms in a table.")
        for role in roles:
            chosen = [each for each in own if each.role == role]
            if rows := [rows for rows in (_listing(each, schema, name) for each in chosen) if rows.size]:
                tables[name] = rows
                bindings = [each for each in bindings if each not in chosen]
                bindings += [Binding(name, "observed", partial(_same, each)) for each in rows]
                break
    instance = read_instance(schema, bindings, loaded.conventions, loaded.paths, workers)
    evidence = instance.evidence
    listed = {name: _atoms_in_order(schema, evidence, name, tables.get(name, [])) for name in inputs}
    relations = dict(evidence.relations)
    for name, atoms in listed.items():
        _require_distinct(schema, evidence, name, atoms)
        relation = relations[name]
        given = atoms.find(relation) >= 0
        relations[name] = Relation(relation.arguments, np.where(given, 1.0, relation.value), relation.target & ~given)
    return InputTables(replace(instance, evidence=with_views(schema, replace(evidence, relations=relations))), listed)


def _same(rows: Rows, arity: int) -> Rows:
    return rows


def _listing(binding: Binding, schema: Schema, name: str) -> Rows:
    """Without the values. An empty cell of a wide table lists its atom too."""
    rows = binding.read(schema.predicates[name].arity)
    if rows.if_inferred:
        rows = rows.if_inferred(declared_categories(schema, name))
    return replace(rows, values=None, blank=None, if_inferred=None)


def _atoms_in_order(schema: Schema, evidence: Evidence, name: str, tables: list[Rows]) -> Relation:
    facts = [fact for fact in schema.theory.select(Fact) if fact.atom.predicate == name]
    if facts and tables:
        message = f"the input {name} has both facts and a table"
        raise MostlyError(message, facts[0].span, "Remove the facts: all of its values come from the tensor.")
    if facts:
        tables = [inline_rows([(fact.atom, fact.value) for fact in facts])]
    if not tables:
        relation = evidence.relations[name]
        if not len(relation):
            remedy = f'List its atoms in the data, as in {{"{name}": table}}. The values in it are not used.'
            raise MostlyError(f"the input {name} has no atoms", schema.predicates[name].span, remedy)
        return relation
    return Relation.join([coded_rows(evidence, rows) for rows in tables], schema.predicates[name].arity)


def coded_rows(evidence: Evidence, rows: Rows) -> Relation:
    """A table's atoms in its own order."""
    with Engine(1) as engine:
        codes = evidence.constants.encode(engine, list(rows.arguments))
    return Relation(tuple(codes), np.ones(rows.size), np.zeros(rows.size, bool))


def _require_distinct(schema: Schema, evidence: Evidence, name: str, atoms: Relation) -> None:
    own = np.arange(len(atoms))
    if len(repeats := np.flatnonzero(atoms.find(atoms) != own)):
        message = f"the input {name} lists {evidence.name(name, atoms, repeats[0])} twice"
        raise MostlyError(message, remedy="Remove the repeated rows: each row gets a value of its own.")
    if "symmetric" in schema.predicates[name].properties and name not in evidence.open:
        mirror = atoms.find(atoms.mirrored())
        if len(repeats := np.flatnonzero((mirror >= 0) & (mirror != own))):
            atom = evidence.name(name, atoms, repeats[0])
            message = f"the input {name} is symmetric, and lists both {atom} and its mirror image"
            raise MostlyError(message, schema.predicates[name].span, "List each pair once, or remove `symmetric`.")
