"""What a theory declares and uses, after every check that needs no data."""

import math
import operator
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

from mostly.errors import MostlyError, Span, counted, unknown_name
from mostly.language import syntax as s
from mostly.language.declaration_checks import check_declaration
from mostly.language.logic_checks import check_logic, check_query_logic
from mostly.language.nodes import all_nodes, check_nesting, rewrite, shape_of
from mostly.language.real_checks import check_real_predicates, check_truth_values
from mostly.language.rule_checks import MAGNITUDE_LIMIT, check_closed, check_rule, check_target
from mostly.language.views import base_of, view_of

_N = TypeVar("_N", bound=s.Node)
_D = TypeVar("_D", s.TypeDeclaration, s.PredicateDeclaration, s.QuantifierDeclaration)


@dataclass(frozen=True)
class Predicate:
    name: str
    arity: int
    types: tuple[str, ...] | None = None
    """None when the predicate is not declared."""
    properties: tuple[s.Property, ...] = ()
    span: Span | None = field(default=None, compare=False, repr=False)
    """Its declaration, or else its first use."""
    names: tuple[str, ...] = ()
    """Of its arguments, if the declaration gives them."""
    real: bool = False


@dataclass(frozen=True)
class Schema:
    theory: s.Theory
    """With each predicate spelled as first written, and each quantifier as declared."""
    predicates: dict[str, Predicate]
    """In order of first appearance, and then the views."""
    quantifiers: dict[str, s.QuantifierDeclaration]
    """The built-in ones included."""
    types: dict[str, s.TypeDeclaration]
    """Those that only a predicate's declaration names included, with no constants. `_` is not among them."""

    def find(self, name: str) -> Predicate | None:
        """The predicate of that name, whatever its case."""
        return self._folded_predicates.get(name.lower())

    @cached_property
    def base_predicates(self) -> dict[str, Predicate]:
        """Those that can be given data: all but the views."""
        return {name: predicate for name, predicate in self.predicates.items() if not view_of(name)}

    @cached_property
    def real_predicates(self) -> frozenset[str]:
        return frozenset(name for name, predicate in self.predicates.items() if predicate.real)

    @cached_property
    def weight_predicates(self) -> frozenset[str]:
        """Those that rules read only as weights, in lower case. Their values need not be crisp in Boolean logic."""
        rules = self.theory.rules
        weights = {rule.weight_atom.predicate.lower() for rule in rules if rule.weight_atom}
        read = (atom.predicate.lower() for rule in rules for atom in s.atoms_in(rule.formula))
        return frozenset(weights and weights.difference(read))

    @cached_property
    def named_constants(self) -> dict[str, set[tuple[str, int]]]:
        """Those that a rule or a target line names, each with the predicates and positions that it fills."""
        formulas = [part for rule in self.theory.rules for part in (rule.formula, rule.weight_atom)]
        formulas += [part for line in self.theory.select(s.Target) for part in (*line.atoms, line.condition)]
        named: dict[str, set[tuple[str, int]]] = {}
        for leaf in (node for formula in formulas if formula for node in s.walk(formula)):
            for position, term in enumerate(s.terms_of(leaf) if isinstance(leaf, s.Atom | s.Compare) else ()):
                if isinstance(term, s.Constant):
                    places = named.setdefault(term.text, set())
                    if isinstance(leaf, s.Atom):
                        places.add((leaf.predicate, position))
        return named

    @cached_property
    def _folded_predicates(self) -> dict[str, Predicate]:
        return {name.lower(): predicate for name, predicate in self.predicates.items()}


def analyse(theory: s.Theory) -> Schema:
    """Checks a theory, and gathers its predicates, quantifiers and types."""
    sample = s.Theory(theory.logic, _one_of_each_shape(theory.statements))
    for rule in sample.rules:
        check_nesting(rule.formula)  # The parser has done so, but other readers make theories too.
    declared = _unique(theory.select(s.QuantifierDeclaration), "quantifier")
    quantifiers = {each.name.lower(): each for each in s.BUILT_IN_QUANTIFIERS} | declared
    schema = Schema(theory, _predicates(sample), {each.name: each for each in quantifiers.values()}, _types(theory))
    checked = tuple(_resolved(schema, statement) for statement in sample.statements)
    for statement in checked:
        if schema.real_predicates:
            check_real_predicates(statement, schema.real_predicates)
        if isinstance(statement, s.Fact) and statement.atom.predicate in schema.real_predicates:
            check_declaration(replace(statement, value=1.0))
            continue
        if isinstance(statement, s.Rule):
            check_rule(statement)
        elif isinstance(statement, s.Target):
            check_target(statement)
        else:
            check_declaration(statement)
        if not (isinstance(statement, s.Fact) and statement.atom.predicate.lower() in schema.weight_predicates):
            check_logic(theory.logic, statement)
    statements = theory.statements
    if any(map(operator.is_not, checked, sample.statements)):
        statements = tuple(_resolved(schema, statement) for statement in statements)
    return replace(
        schema,
        theory=s.Theory(theory.logic, statements),
        quantifiers={name: _resolved(schema, each) for name, each in schema.quantifiers.items()},
    )


def _one_of_each_shape(statements: Iterable[s.Statement]) -> tuple[s.Statement, ...]:
    """Without the rules that repeat an earlier one but for their constants and weight: they pass the same checks."""
    first: dict[Hashable, s.Statement] = {}
    for number, statement in enumerate(statements):
        key: Hashable = number
        if isinstance(statement, s.Rule):
            weight = statement.weight
            if weight and abs(weight) <= MAGNITUDE_LIMIT:
                weight = math.copysign(1, weight)
            with suppress(RecursionError):  # `check_nesting` refuses such a rule.
                key = weight, *[shape_of(value) for name, value in vars(statement).items() if name != "weight"]
        first.setdefault(key, statement)
    return tuple(first.values())


def check_formula(schema: Schema, formula: s.Formula) -> s.Formula:
    """Checks a query against a model, and returns it with the model's spellings."""
    formula = _resolved(schema, formula)
    check_closed(formula)
    check_truth_values(formula, schema.real_predicates)
    check_query_logic(schema.theory.logic, formula)
    return formula


def _unique(declarations: Iterable[_D], what: str) -> dict[str, _D]:
    """The declarations by their names in lower case."""
    found: dict[str, _D] = {}
    for each in declarations:
        if first := found.get(each.name.lower()):
            raise MostlyError(
                f"the {what} {each.name} is already declared{_on_line(first.span)}", each.span, "Keep one."
            )
        found[each.name.lower()] = each
    return found


def _on_line(span: Span | None) -> str:
    return f" on line {span.line}" if span else ""


def _types(theory: s.Theory) -> dict[str, s.TypeDeclaration]:
    types = _unique(theory.select(s.TypeDeclaration), "type")
    for predicate in theory.select(s.PredicateDeclaration):
        for name in predicate.types:
            known = types.setdefault(name.lower(), s.TypeDeclaration(name, span=predicate.span))
            if known.name != name:
                message = f"the types {name} and {known.name} differ only in case"
                raise MostlyError(message, predicate.span, f"Write {known.name}, or choose another name.")
    return {each.name: each for each in types.values() if each.name != s.ANY_TYPE}


def _predicates(theory: s.Theory) -> dict[str, Predicate]:
    declared = _unique(theory.select(s.PredicateDeclaration), "predicate")
    names: dict[str, str] = {}
    first_uses: dict[str, s.Atom] = {}
    views: dict[str, s.Atom] = {}
    for statement in theory.statements:
        for node in (statement.atom,) if isinstance(statement, s.Fact) else _as_written(all_nodes(statement)):
            if isinstance(node, s.Atom | s.Mean | s.PredicateDeclaration):
                name = node.name if isinstance(node, s.PredicateDeclaration) else base_of(node.predicate)
                names.setdefault(name.lower(), name)
            if isinstance(node, s.Atom):
                first_uses.setdefault(name.lower(), node)
                if name != node.predicate:
                    views.setdefault(node.predicate, node)
    predicates = {}
    for key, name in names.items():
        if found := declared.get(key):
            predicates[name] = Predicate(
                name, len(found.types), found.types, found.properties, found.span, found.names, found.real
            )
        elif use := first_uses.get(key):
            predicates[name] = Predicate(name, len(use.arguments), span=use.span)
    for written, use in views.items():
        view = view_of(written)
        assert view
        base = predicates[names[view.base.lower()]]
        name = replace(view, base=base.name).name
        predicates.setdefault(name, Predicate(name, base.arity, base.types, span=use.span))
    return predicates


def _as_written(nodes: Iterable[s.Node]) -> list[s.Node]:
    """In the order of the text, which differs from the tree's in `head <- body`."""
    return sorted(nodes, key=lambda node: node.span.start if node.span else 0)


def _resolved(schema: Schema, root: _N) -> _N:
    """`root` with each name checked and spelled as the schema spells it."""

    def resolve(node: s.Node) -> s.Node:
        match node:
            case s.Atom() | s.Mean():
                name = _predicate_of(schema, node).name
                return node if name == node.predicate else replace(node, predicate=name)
            case s.PredicateDeclaration() if found := schema.find(node.name):
                return node if found.name == node.name else replace(node, name=found.name)
            case s.SoftQuantified():
                name = _quantifier_of(schema, node)
                return node if name == node.quantifier else replace(node, quantifier=name)
        return node

    if isinstance(root, s.Fact) and _predicate_of(schema, root.atom).name == root.atom.predicate:
        return root  # A model may hold a great many facts, so they are spared the general pass.
    return rewrite(root, resolve)


def _predicate_of(schema: Schema, node: s.Atom | s.Mean) -> Predicate:
    found = schema.find(node.predicate)
    if found is None and (view := view_of(node.predicate)) and schema.find(view.base):
        message = f"a query can use {view.kind} only as the model's rules do"
        raise MostlyError(message, node.span, "Give it the predicate and the numbers that it has in a rule.")
    if found is None:
        remedy = "Name a predicate that the model declares, or uses in an atom."
        raise unknown_name("predicate", base_of(node.predicate), schema.base_predicates, node.span, remedy)
    if isinstance(node, s.Atom) and len(node.arguments) != found.arity:
        count = counted(found.arity, "argument")
        message = f"{base_of(found.name)} has {count}{_on_line(found.span)}, but {len(node.arguments)} here"
        raise MostlyError(message, node.span, "Give a predicate the same number of arguments everywhere.")
    return found


def _quantifier_of(schema: Schema, node: s.SoftQuantified) -> str:
    for name in schema.quantifiers:
        if name.lower() == node.quantifier.lower():
            return name
    remedy = f"Declare it, as in: quantifier {node.quantifier} = ramp(0.25, 0.75)"
    raise unknown_name("quantifier", node.quantifier, schema.quantifiers, node.span, remedy)
