"""Any model as one `.mostly` file that holds its data too."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from mostly.data.table import Binding, Rows
from mostly.errors import MostlyError
from mostly.exports.contents import Export, renamed_theory
from mostly.formats.atom_text import as_lines, atom_texts, number_texts
from mostly.formats.loaded import Loaded
from mostly.formats.trees import claim_name
from mostly.grounding.evidence import declared_categories
from mostly.language import syntax as s
from mostly.language.printer import format_atom, format_constant, format_number, format_theory
from mostly.language.schema import Schema, analyse
from mostly.language.spelling import NAME


def to_mostly(loaded: Loaded, bindings: Sequence[Binding] | None = None) -> Export:
    """The model, with the rows of `bindings` (by default its own) as facts and targets. Notes are also comments."""
    schema = analyse(loaded.theory)
    predicates, types = _spellings(schema.base_predicates), _spellings(schema.types)
    notes = [f"{old} is now called {new}" for old, new in (predicates | types).items()]
    data = []
    bindings = loaded.bindings if bindings is None else bindings
    inferred = {atom.predicate for target in schema.theory.select(s.Target) for atom in target.atoms}
    inferred |= {binding.predicate for binding in bindings if binding.role != "observed"}
    for binding in bindings:
        predicate = schema.find(binding.predicate)
        if predicate is None or binding.role == "truth":
            notes.append(f"the {binding.role} table of {binding.predicate} is left out; give it with --data")
            continue
        try:
            rows = binding.read(predicate.arity)
        except MostlyError as error:
            if error.span:
                raise
            notes.append(f"the {binding.role} table of {predicate.name} is left out: {error.message}")
        else:
            if rows.if_inferred and (predicate.name in inferred or np.isnan(rows.truth_values()).any()):
                rows = rows.if_inferred(declared_categories(schema, predicate.name))
            data.append(_data_lines(predicates.get(predicate.name, predicate.name), rows, binding.role == "targets"))
    notes += _lost_conventions(loaded, schema)
    renamed = renamed_theory(schema.theory, predicates, types) if predicates or types else schema.theory
    text = format_theory(renamed) if loaded.text is None or predicates or types else loaded.text.rstrip("\n") + "\n"
    notes = list(dict.fromkeys(notes))
    comments = as_lines([f"# Note: {' '.join(note.split())}." for note in notes])
    return Export(comments + text + "".join(data), notes=tuple(notes))


def _spellings(names: Collection[str]) -> dict[str, str]:
    """New names for those that the rule language cannot spell."""
    taken = {name.lower() for name in names}
    return {name: claim_name(name, taken) for name in names if not re.fullmatch(NAME, name)}


def _data_lines(name: str, rows: Rows, targets: bool) -> str:
    atoms = atom_texts(name if rows.arguments else format_atom(name, []), rows.arguments, rows.size, format_constant)
    values = rows.truth_values()
    unknown = np.isnan(values) | targets
    endings = number_texts(values[~unknown], lambda value: "" if value == 1 else f" = {format_number(value)}")
    return as_lines("fact " + atoms[~unknown] + endings) + as_lines("target " + atoms[unknown])


def _lost_conventions(loaded: Loaded, schema: Schema) -> Iterator[str]:
    conventions = loaded.conventions
    hard = any(rule.hard for rule in schema.theory.rules) or any(p.properties for p in schema.predicates.values())
    if conventions.drops_broken_constraints and hard:
        yield "a hard rule that the observations alone break drew a warning, and now makes the model infeasible"
    if conventions.keep_loaded_values:
        yield "a target that no rule touches kept its loaded value, and is now 0"
    if conventions.drop_unlisted:
        yield "a grounding that needs an unlisted atom of an open predicate was dropped, and is now an error"
    if loaded.frozen_rules:
        numbers = ", ".join(str(number + 1) for number in sorted(loaded.frozen_rules))
        yield f"these rules had frozen weights; learn with --pin for each: {numbers}"
    if loaded.with_data and not schema.theory.select(s.Target):
        yield "no evidence was given, so there are no target lines, and a formula that had no weight has 0"
