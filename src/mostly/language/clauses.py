"""Rewrites that prepare a formula for grounding."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar, assert_never, cast

from mostly.language.nodes import rewrite
from mostly.language.syntax import (
    And,
    Arithmetic,
    Atom,
    Compare,
    Formula,
    Iff,
    Implies,
    Mean,
    Node,
    Not,
    Number,
    Or,
    Quantified,
    SoftQuantified,
    Summand,
    Term,
    Variable,
    bound_variables,
)

_F = TypeVar("_F", bound=Formula)


@dataclass(frozen=True)
class Literal:
    formula: Formula
    positive: bool


def as_clause(formula: Formula, positive: bool = True) -> tuple[Literal, ...]:
    """The literals whose Łukasiewicz disjunction equals `formula`. What cannot be split stays one literal."""
    match formula:
        case Not(family="lukasiewicz"):
            return as_clause(formula.operand, not positive)
        case Or(family="lukasiewicz") if positive:
            return tuple(literal for operand in formula.operands for literal in as_clause(operand))
        case And(family="lukasiewicz") if not positive:
            return tuple(literal for operand in formula.operands for literal in as_clause(operand, False))
        case Implies(family="lukasiewicz") if positive:
            return as_clause(formula.body, False) + as_clause(formula.head)
    return (Literal(formula, positive),)


def map_children(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """`formula` with `change` applied to each formula directly inside it, in the order written."""
    match formula:
        case Not():
            return replace(formula, operand=change(formula.operand))
        case And() | Or():
            return replace(formula, operands=tuple(map(change, formula.operands)))
        case Implies():
            return replace(formula, body=change(formula.body), head=change(formula.head))
        case Iff():
            return replace(formula, left=change(formula.left), right=change(formula.right))
        case Quantified():
            return replace(formula, body=change(formula.body))
        case SoftQuantified():
            return replace(formula, condition=change(formula.condition), claim=change(formula.claim))
        case Atom() | Compare() | Number() | Mean():
            return formula
        case _:
            assert_never(formula)


def substitute(formula: Formula, terms: Mapping[str, Term]) -> Formula:
    """`formula` with its free variables replaced. The new terms must not be captured by its quantifiers."""

    def swap(term: Term) -> Term:
        return terms.get(term.name, term) if isinstance(term, Variable) else term

    if isinstance(formula, Atom):
        return replace(formula, arguments=tuple(map(swap, formula.arguments)))
    if isinstance(formula, Compare):
        return replace(formula, left=swap(formula.left), right=swap(formula.right))
    free = {name: term for name, term in terms.items() if name not in bound_variables(formula)}
    return map_children(formula, lambda child: substitute(child, free))


def substitute_in_sums(rule: Arithmetic, terms: Mapping[str, Term]) -> Arithmetic:
    def swap(formula: _F) -> _F:
        return cast(_F, substitute(formula, terms))

    def side(summands: tuple[Summand, ...]) -> tuple[Summand, ...]:
        return tuple(replace(each, atom=each.atom and swap(each.atom)) for each in summands)

    filters = tuple(replace(each, condition=swap(each.condition)) for each in rule.filters)
    return Arithmetic(side(rule.left), rule.relation, side(rule.right), tuple(map(swap, rule.comparisons)), filters)


def rename_apart(formula: Formula) -> Formula:
    """Give every quantified variable a name of its own, which no user can write."""
    numbers = itertools.count()

    def visit(node: Formula) -> Formula:
        fresh = {name: Variable(f"{name}#{next(numbers)}") for name in bound_variables(node)}
        node = map_children(node, lambda child: visit(substitute(child, fresh) if fresh else child))
        if isinstance(node, Quantified | SoftQuantified):
            return replace(node, variables=tuple(fresh.values()))
        return node

    return visit(formula)


def as_written(literal: Literal) -> Literal:
    """The literal with the names that `rename_apart` replaced."""

    def restore(node: Node) -> Node:
        return replace(node, name=node.name.partition("#")[0]) if isinstance(node, Variable) else node

    return Literal(rewrite(literal.formula, restore), literal.positive)
