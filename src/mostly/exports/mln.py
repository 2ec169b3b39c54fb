"""A Boolean model as Alchemy's files, with the same distribution under Alchemy's sharing of weights."""

import math
from collections.abc import Iterator

import numpy as np

from mostly.errors import MostlyError
from mostly.exports.contents import Export, cannot_express, instance_of, relation_texts, unresolved_targets
from mostly.exports.mln_rules import MlnRuleWriter
from mostly.exports.views import without_views
from mostly.formats.atom_text import as_lines, cell_texts
from mostly.formats.mln.dialects import header
from mostly.formats.mln.printer import exact_constant, format_declaration, format_domain, is_name
from mostly.formats.mln.queries import QUERY_SUFFIX
from mostly.formats.trees import plain_name
from mostly.grounding.grounder import rules_of
from mostly.grounding.instance import Instance
from mostly.language.properties import wholly_open
from mostly.language.schema import Schema
from mostly.language.syntax import Theory

_FALSE_ATOM_LIMIT = 20_000_000


def to_mln(model: Theory | Schema | Instance) -> Export:
    """The model's text. Facts and tables make a companion `.db`, and the open predicates a `.query.db`."""
    instance, notes = without_views(instance_of(model), "Alchemy")
    schema, evidence = instance.schema, instance.evidence
    if schema.theory.logic != "boolean":
        remedy = "Its atoms are true or false: choose `logic boolean`, or convert to psl."
        raise cannot_express("Alchemy", f"{schema.theory.logic} logic", None, remedy)
    for predicate in schema.predicates.values():
        if not is_name(predicate.name):
            raise cannot_express("Alchemy", f"a predicate called {predicate.name}", predicate.span, "Rename it.")
    types = _type_names(instance)
    writer = MlnRuleWriter(instance, types)
    formulas = [line for rule in rules_of(schema, evidence) for line in writer.lines(rule)]
    blocks = [
        [header("alchemy", [name for name in schema.predicates if name in evidence.open])],
        list(_domain_lines(instance, types)),
        list(map(format_declaration, writer.declarations.values())),
    ]
    companions = {}
    if evidence.open or any(map(len, evidence.relations.values())):
        companions[".db"] = "".join(_evidence(instance, name) for name in schema.predicates)
    if evidence.open:
        # Alchemy opens a predicate only if its query file has it as an atom, not as a bare name.
        arities = {name: predicate.arity for name, predicate in schema.predicates.items() if name in evidence.open}
        atoms = (f"{name}({','.join(f'a{n + 1}' for n in range(arity))})" for name, arity in arities.items())
        companions[QUERY_SUFFIX] = as_lines([atom.removesuffix("()") for atom in atoms])
    notes += unresolved_targets(instance)
    if auxiliary := [each.name for each in writer.declarations.values() if each.name not in schema.predicates]:
        notes.append(f"{', '.join(auxiliary)} stand for parts of formulas, and must stay open and without evidence")
    return Export("\n".join(as_lines(block) for block in [*blocks, formulas] if block), companions, tuple(notes))


def _type_names(instance: Instance) -> dict[str, str]:
    """Alchemy wants them in lower case, and unlike every predicate and every variable."""
    taken = [*instance.schema.predicates, "v", "exist", "forall"]
    names: dict[str, str] = {}
    for sort in dict.fromkeys(instance.sorts.of_place.values()):
        word = sort.lower() if sort[0].isalpha() and sort.rstrip("0123456789").lower() != "a" else f"type{sort}"
        names[sort] = plain_name(word, [*taken, *names.values()])
    return names


def _domain_lines(instance: Instance, types: dict[str, str]) -> Iterator[str]:
    for sort, name in types.items():
        codes = instance.domains.of_type(sort)
        declared = instance.schema.types.get(sort)
        if declared and isinstance(declared.constants, range) and len(codes) == len(declared.constants) > 0:
            yield format_domain(name, declared.constants, "alchemy")
        elif len(codes):
            constants = cell_texts(instance.evidence.constants.decode(codes), exact_constant)
            yield f"{name} = {{{', '.join(constants)}}}"


def _evidence(instance: Instance, name: str) -> str:
    """Alchemy infers all unlisted atoms of a predicate or none, and takes one that is never mentioned as open."""
    evidence = instance.evidence
    predicate = instance.schema.predicates[name]
    relation = evidence.relations[name]
    codes = instance.domains.of_arguments(name)
    if name not in evidence.open:
        codes = [each[:1] for each in codes]
    if name not in wholly_open(instance.schema.theory) and (name in evidence.open or not len(relation)):
        size = math.prod(map(len, codes))
        if size > _FALSE_ATOM_LIMIT:
            message = f"Alchemy would need all {size:,} atoms of {name} listed, to infer only some"
            raise MostlyError(message, predicate.span, "Make every atom a target, or use smaller types.")
        relation = relation.or_zeros(codes)
    observed = relation.observed()
    if ((observed.value != 0) & (observed.value != 1)).any():
        raise cannot_express("Alchemy", f"values of {name} between 0 and 1", predicate.span, "Round them.")
    signs = np.where(observed.value == 1, "", "!").astype(object)
    return as_lines(signs + relation_texts(evidence, name, observed, exact_constant, ","))
