"""Queries: their text checked against a model and its data, and their ground form."""

from collections.abc import Sequence
from dataclasses import replace

from mostly.errors import MostlyError, did_you_mean
from mostly.formats.loaded import Conventions
from mostly.formats.reading import read_query
from mostly.grounding.constants import FIRST_WORD
from mostly.grounding.grounder import ground
from mostly.grounding.instance import Instance
from mostly.language.clauses import as_clause
from mostly.language.parser import Query
from mostly.language.schema import Schema
from mostly.language.sorts import Sorts, infer_sorts
from mostly.language.syntax import ANY_TYPE, And, Atom, Compare, Constant, Number, Rule, terms_of, walk
from mostly.program.program import Program

_MOST_SUGGESTED_FROM = 20_000


def read_queries(schema: Schema, texts: Sequence[str], conventions: Conventions | None = None) -> dict[str, Query]:
    """By their text."""
    if isinstance(texts, str) or not all(isinstance(text, str) for text in texts):
        raise MostlyError("the queries must be a list of strings", remedy='Write queries=["exists X: Smokes(X)"].')
    return {text: read_query(text, schema, conventions or Conventions()) for text in texts}


def with_constants_of(instance: Instance, queries: Sequence[Query]) -> Instance:
    """Give the queries' constants their codes. A query never adds a constant to a type: an unknown one is refused."""
    evidence, sorts = instance.evidence, instance.sorts
    named = [
        (term, sorts.of_place[leaf.predicate, position] if isinstance(leaf, Atom) else ANY_TYPE)
        for query in queries
        for leaf in walk(query.formula)
        if isinstance(leaf, Atom | Compare)
        for position, term in enumerate(terms_of(leaf))
        if isinstance(term, Constant)
    ]
    if not named:
        return instance
    codes = [evidence.constants.code(term.text) for term, _ in named]
    for (term, sort), code in zip(named, codes, strict=True):
        declared = sort in instance.schema.types
        domain = instance.domains.of_type(sort if declared else ANY_TYPE)
        if code not in domain:
            words = domain[domain >= FIRST_WORD][:_MOST_SUGGESTED_FROM]
            hint = did_you_mean(term.text, evidence.constants.decode(words).to_pylist()) if len(words) else ""
            where = f"the type {sort}" if declared else "the model or its data"
            message = f'"{term.text}" is not a constant of {where}{hint}'
            raise MostlyError(message, term.span, "A query can name only constants that the model or its data have.")
    coded = {term.text: code for (term, _), code in zip(named, codes, strict=True)}
    return replace(instance, evidence=replace(evidence, codes=evidence.codes | coded))


def sorts_with(instance: Instance, query: Query) -> Sorts:
    """A query's variables join undeclared types as a rule's would, for that query alone."""
    theory = instance.schema.theory
    theory = replace(theory, statements=(*theory.statements, Rule(query.formula)))
    return infer_sorts(replace(instance.schema, theory=theory))


def ground_query(instance: Instance, query: Query, workers: int) -> Program:
    """At most one row, of weight 1, whose distance is 1 less the formula's truth."""
    formula = query.formula
    literals = as_clause(query.formula)
    if len(set(literals)) < len(literals):  # only in a rule of soft logic does a repeated literal count once
        formula = And((formula, Number(1.0)))
    conventions = replace(instance.conventions, drop_unlisted=False)  # a query without a row would count as true
    asked = replace(instance, sorts=sorts_with(instance, query), conventions=conventions)
    return ground(asked, workers, rules=[Rule(formula, 1.0, span=query.formula.span)], complete=True).program
