"""A soft model as a Java PSL rule file, with a configuration where it has data."""

import json
import re
from typing import Any

import numpy as np

from mostly.exports.contents import Export, instance_of, not_in_java, unresolved_targets
from mostly.exports.psl_rules import NO_ARGUMENT, PslRuleWriter
from mostly.exports.views import without_views
from mostly.formats.atom_text import as_lines, cell_texts, number_texts
from mostly.grounding.grounder import rules_of
from mostly.grounding.instance import Instance
from mostly.grounding.relation import Relation
from mostly.language import syntax as s
from mostly.language.printer import format_number
from mostly.language.schema import Schema


def to_psl(model: s.Theory | Schema | Instance) -> Export:
    """The rules. With facts, tables or targets, a companion `.json` holds the same rules and the data."""
    instance, notes = without_views(instance_of(model), "Java PSL")
    schema, evidence = instance.schema, instance.evidence
    if schema.theory.logic != "soft":
        remedy = "Choose `logic soft`" + (", or convert to mln." if schema.theory.logic == "boolean" else ".")
        raise not_in_java(f"{schema.theory.logic} logic", None, remedy)
    for predicate in schema.predicates.values():
        if not re.fullmatch(r"[A-Za-z]\w*", predicate.name, re.ASCII):
            remedy = "Begin its name with a letter, and keep to ASCII letters, digits and underscores."
            raise not_in_java(f"a predicate called {predicate.name}", predicate.span, remedy)
    writer = PslRuleWriter(instance)
    rules = writer.lines(rules_of(schema, evidence))
    notes += unresolved_targets(instance)
    notes += [f"{name} gains the argument '{NO_ARGUMENT}'" for name, p in schema.predicates.items() if not p.arity]
    if not (evidence.open or writer.constants or any(map(len, evidence.relations.values()))):
        return Export(as_lines(rules), notes=tuple(notes))
    predicates = {name: _predicate(instance, name, writer.integer_sorts) for name in schema.predicates}
    if writer.constants:
        rows = [[text, text] for text in writer.constants]
        predicates[writer.constant_predicate] = {"arity": 1, "observations": rows}
        notes.append(f"{writer.constant_predicate} holds the numbers that stand in formulas, so use the .json file")
    # Java PSL divides the weights by the largest, and sets them all to 1 if that is 0.
    options = {"inference.normalize": any(not rule.hard and rule.weight for rule in schema.theory.rules)}
    options["pam.throw"] = not instance.conventions.drop_unlisted
    changed = {name: value for name, value in options.items() if not value}
    described = ",\n".join(f"    {json.dumps(name)}: {json.dumps(each)}" for name, each in predicates.items())
    head = json.dumps({"options": changed, "rules": rules}, indent=2).removesuffix("\n}")
    return Export(as_lines(rules), {".json": f'{head},\n  "predicates": {{\n{described}\n  }}\n}}\n'}, tuple(notes))


def _predicate(instance: Instance, name: str, integer_sorts: set[str]) -> dict[str, Any]:
    evidence = instance.evidence
    arity = instance.schema.predicates[name].arity
    relation = evidence.relations[name]
    integers = [instance.sorts.of_place[name, place] in integer_sorts for place in range(arity)] or [False]
    described: dict[str, Any] = {"types": ["UniqueIntID" if each else "UniqueStringID" for each in integers]}
    tables = {"observations": relation.observed(), "targets": relation.targets()}
    tables |= {"truth": evidence.truth[name]} if name in evidence.truth else {}
    return described | {role: _rows(instance, rows) for role, rows in tables.items() if len(rows)}


def _rows(instance: Instance, relation: Relation) -> list[list[str]]:
    """A target's value is where Java PSL starts, and stays if no rule touches it."""
    columns = [cell_texts(instance.evidence.constants.decode(codes)) for codes in relation.arguments]
    keeps = instance.conventions.keep_loaded_values
    values = np.where(relation.target & (not keeps), 0.0, np.nan_to_num(relation.value, nan=1.0))
    columns = columns or [np.full(len(relation), NO_ARGUMENT, object)]
    return np.column_stack([*columns, number_texts(values, format_number)]).tolist()
