"""The atoms of views, computed from the evidence of their base predicates."""

from dataclasses import replace
from typing import assert_never

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.evidence import Evidence
from mostly.grounding.relation import Relation
from mostly.language.schema import Schema
from mostly.language.views import View, view_of
from mostly.program.arrays import Floats


def with_views(schema: Schema, evidence: Evidence) -> Evidence:
    """Whoever changes which atoms are listed or observed must call this, or a view would show the old values."""
    for name in schema.real_predicates & evidence.open:
        message = f"{name} is real, and only truth values can be inferred"
        raise MostlyError(message, schema.predicates[name].span, "Remove its targets, or the word real.")
    views = {name: view for name in schema.predicates if (view := view_of(name))}
    if not views:
        return evidence
    relations = dict(evidence.relations)
    functions = dict(evidence.functions)
    for name, view in views.items():
        if view.kind == "@Ramp" and view.base in evidence.open:
            message = f"@Ramp reads observed values, but {view.base} has targets"
            remedy = "Apply it to a closed predicate. Use the atom itself, or @True for its observed values."
            raise MostlyError(message, schema.predicates[name].span, remedy)
        base = evidence.relations[view.base]
        rows = base if view.kind == "@Listed" or not base.target.any() else base.observed()
        relations[name] = Relation(rows.arguments, view_values(view, rows.value), np.zeros(len(rows), bool))
        if view.base in functions:
            functions[name] = functions[view.base]
    return replace(evidence, relations=relations, functions=functions)


def view_values(view: View, values: Floats) -> Floats:
    match view.kind:
        case "@Ramp":
            low, high = view.thresholds
            if low == high:
                return (values >= low).astype(np.float64)
            return (np.clip(values, low, high) - low) / (high - low)
        case "@True":
            return values
        case "@False":
            return 1 - values
        case "@Known" | "@Listed":
            return np.ones(len(values))
        case _:
            assert_never(view.kind)
