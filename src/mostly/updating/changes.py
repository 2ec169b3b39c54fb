"""Changes to the evidence."""

from dataclasses import replace
from typing import Any

import numpy as np

from mostly.data.sources import bind
from mostly.data.table import Role
from mostly.errors import MostlyError
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence, read_relations
from mostly.grounding.relation import Relation
from mostly.language.schema import Schema
from mostly.program.arrays import Offsets


def changed(schema: Schema, listed: Evidence, engine: Engine, *, facts: Any, remove: Any, targets: Any) -> Evidence:
    """`listed` without the rows of `remove`, and with those of `facts` and `targets` in place of their old ones."""

    def read(*given: tuple[Any, Role]) -> dict[str, Relation]:
        predicates = schema.base_predicates.values()
        bindings = [binding for data, role in given for binding in bind(data, predicates, role=role)]
        for binding in bindings:
            if binding.function or binding.role == "truth" or binding.predicate in listed.functions:
                what = "labels" if binding.role == "truth" else "function"
                raise MostlyError(f"the {what} of {binding.predicate} cannot change", remedy="Ground the model again.")
        return read_relations(schema, bindings, listed, engine)

    def ways(name: str, rows: Relation) -> list[Relation]:
        """A row of a closed symmetric predicate may be listed either way round."""
        mirrored = "symmetric" in schema.predicates[name].properties and name not in listed.open
        return [rows, rows.mirrored()] if mirrored else [rows]

    relations = dict(listed.relations)
    for name, rows in read((remove, "targets")).items():
        places = [relations[name].find(way) for way in ways(name, rows)]
        missing = np.max(places, axis=0) < 0
        if missing.any():
            atom = listed.name(name, rows, int(missing.argmax()))
            raise MostlyError(f"{atom} cannot be removed: no fact or table lists it", remedy="Check its constants.")
        relations[name] = without(relations[name], *places)
    for name, rows in read((facts, "observed"), (targets, "targets")).items():
        relations[name] = _with(relations[name], rows, ways(name, rows))
    opened = {name for name, new in relations.items() if new is not listed.relations[name] and new.target.any()}
    return replace(listed, relations=relations, open=listed.open | opened)


def _with(relation: Relation, rows: Relation, ways: list[Relation]) -> Relation:
    places = relation.find(rows)
    if len(ways) > 1 or (places < 0).any():
        return rows.with_rows(without(relation, *map(relation.find, ways)))
    value, target = relation.value.copy(), relation.target.copy()
    value[places], target[places] = rows.value, rows.target
    return Relation(relation.arguments, value, target)


def without(relation: Relation, *places: Offsets) -> Relation:
    kept = np.ones(len(relation) + 1, bool)  # the spare last place takes the -1 of rows that are not found
    kept[np.concatenate(places)] = False
    return relation.take(kept[:-1])
