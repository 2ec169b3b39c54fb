"""Rewrites that prepare a formula for grounding."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar, assert_never, cast

from mostly.language import syntax as s
from mostly.language.nodes import rewrite

_W = TypeVar("_W", bound=s.Formula | s.Arithmetic)
_F = TypeVar("_F", bound=s.Formula)


@dataclass(frozen=True)
class Literal:
    formula: s.Formula
    positive: bool

    @property
    def signed(self) -> s.Formula:
        return self.formula if self.positive else s.Not(self.formula)

    def opposite(self) -> "Literal":
        return Literal(self.formula, not self.positive)


def as_clause(formula: s.Formula, positive: bool = True) -> tuple[Literal, ...]:
    """The literals whose Łukasiewicz disjunction equals `formula`. What cannot be split stays one literal."""
    match formula:
        case s.Not(family="lukasiewicz"):
            return as_clause(formula.operand, not positive)
        case s.Or(family="lukasiewicz") if positive:
            return tuple(literal for operand in formula.operands for literal in as_clause(operand))
        case s.And(family="lukasiewicz") if not positive:
            return tuple(literal for operand in formula.operands for literal in as_clause(operand, False))
        case s.Implies(family="lukasiewicz") if positive:
            return as_clause(formula.body, False) + as_clause(formula.head)
    return (Literal(formula, positive),)


def signed_atoms(literals: Iterable[Literal]) -> list[tuple[s.Atom, bool]]:
    """The literals that are atoms, each with whether it is positive."""
    return [(each.formula, each.positive) for each in literals if isinstance(each.formula, s.Atom)]


def map_children(formula: s.Formula, change: Callable[[s.Formula], s.Formula]) -> s.Formula:
    """`formula` with `change` applied to each formula directly inside it, in the order written."""
    match formula:
        case s.Not():
            return replace(formula, operand=change(formula.operand))
        case s.And() | s.Or():
            return replace(formula, operands=tuple(map(change, formula.operands)))
        case s.Implies():
            return replace(formula, body=change(formula.body), head=change(formula.head))
        case s.Iff():
            return replace(formula, left=change(formula.left), right=change(formula.right))
        case s.Quantified():
            return replace(formula, body=change(formula.body))
        case s.SoftQuantified():
            return replace(formula, condition=change(formula.condition), claim=change(formula.claim))
        case s.Atom() | s.Compare() | s.Number() | s.Mean():
            return formula
        case _:
            assert_never(formula)


def substitute(formula: s.Formula, terms: Mapping[str, s.Term]) -> s.Formula:
    """`formula` with its free variables replaced. The new terms must not be captured by its quantifiers."""

    def swap(term: s.Term) -> s.Term:
        return terms.get(term.name, term) if isinstance(term, s.Variable) else term

    if isinstance(formula, s.Atom):
        return replace(formula, arguments=tuple(map(swap, formula.arguments)))
    if isinstance(formula, s.Compare):
        return replace(formula, left=swap(formula.left), right=swap(formula.right))
    bound = s.bound_variables(formula)
    free = {name: term for name, term in terms.items() if name not in bound} if bound else terms
    return map_children(formula, lambda child: substitute(child, free))


def substitute_in_sums(rule: s.Arithmetic, terms: Mapping[str, s.Term]) -> s.Arithmetic:
    def swap(formula: _F) -> _F:
        return cast(_F, substitute(formula, terms))

    def side(summands: tuple[s.Summand, ...]) -> tuple[s.Summand, ...]:
        return tuple(replace(each, atom=each.atom and swap(each.atom)) for each in summands)

    filters = tuple(replace(each, condition=swap(each.condition)) for each in rule.filters)
    return s.Arithmetic(side(rule.left), rule.relation, side(rule.right), tuple(map(swap, rule.comparisons)), filters)


def substitute_in_rule(rule: s.Rule, terms: Mapping[str, s.Term]) -> s.Rule:
    formula = rule.formula
    formula = substitute_in_sums(formula, terms) if isinstance(formula, s.Arithmetic) else substitute(formula, terms)
    weight_atom = cast(s.Atom, substitute(rule.weight_atom, terms)) if rule.weight_atom else None
    return replace(rule, formula=formula, weight_atom=weight_atom)


def whole_formula(rule: s.Rule) -> s.Formula | s.Arithmetic:
    """All of a rule's atoms in one formula, renamed apart. `split_weight` takes the weight's atom off again."""
    formula, atom = rule.formula, rule.weight_atom
    if isinstance(formula, s.Arithmetic):
        return replace(formula, left=(s.Summand(s.Number(0.0), atom), *formula.left)) if atom else formula
    return s.Implies(atom, rename_apart(formula)) if atom else rename_apart(formula)


def split_weight(whole: _W, rule: s.Rule) -> tuple[s.Atom | None, _W]:
    if rule.weight_atom is None:
        return None, whole
    if isinstance(whole, s.Arithmetic):
        return whole.left[0].atom, cast(_W, replace(whole, left=whole.left[1:]))
    assert isinstance(whole, s.Implies) and isinstance(whole.body, s.Atom)
    return whole.body, cast(_W, whole.head)


def rename_apart(formula: s.Formula) -> s.Formula:
    """Give every quantified variable a name of its own, which no user can write."""
    if not any(map(s.bound_variables, s.walk(formula))):
        return formula
    numbers = itertools.count()

    def visit(node: s.Formula) -> s.Formula:
        fresh = {name: s.Variable(f"{name}#{next(numbers)}") for name in s.bound_variables(node)}
        node = map_children(node, lambda child: visit(substitute(child, fresh) if fresh else child))
        if isinstance(node, s.Quantified | s.SoftQuantified):
            return replace(node, variables=tuple(fresh.values()))
        return node

    return visit(formula)


def as_written(literal: Literal) -> Literal:
    """The literal with the names that `rename_apart` replaced."""

    def restore(node: s.Node) -> s.Node:
        return replace(node, name=node.name.partition("#")[0]) if isinstance(node, s.Variable) else node

    return Literal(rewrite(literal.formula, restore), literal.positive)
