"""Which statements each logic accepts. `fuzzy` accepts them all."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, assert_never

from mostly.errors import MostlyError, Span
from mostly.language import syntax as s


class _Objection(NamedTuple):
    what: str
    span: Span | None
    alternative: str = ""
    """How to stay within the logic."""


def check_logic(logic: s.Logic, statement: s.Statement) -> None:
    if logic == "soft":
        _refuse(logic, _soft_objections(statement), _boolean_objections(statement))
    elif logic == "boolean":
        _refuse(logic, _boolean_objections(statement), _soft_objections(statement))


def check_query_logic(logic: s.Logic, formula: s.Formula) -> None:
    """A query is only evaluated, so it need not be a clause; in `boolean` logic its parts must still be crisp."""
    if logic == "boolean":
        check_logic(logic, s.Rule(formula))


def _refuse(logic: s.Logic, objections: Iterator[_Objection], against_other: Iterator[_Objection]) -> None:
    """Raises the first objection. `against_other` are those of the other one of `soft` and `boolean`."""
    for what, span, alternative in objections:
        other = "boolean" if logic == "soft" else "soft"
        choices = "`logic fuzzy`" if next(against_other, None) else f"`logic {other}` or `logic fuzzy`"
        remedy = f"{alternative}, or choose {choices}" if alternative else f"Choose {choices}"
        raise MostlyError(f"{logic} logic does not accept {what}", span, f"{remedy}, which would accept it.")


def _family_objections(formula: s.Formula | s.Arithmetic) -> Iterator[_Objection]:
    for node in s.walk(formula):
        if isinstance(node, s.Not | s.And | s.Or | s.Implies) and node.family != "lukasiewicz":
            yield _Objection(f"the operator family {node.family}", node.span, f"Remove [{node.family}]")


def _boolean_objections(statement: s.Statement) -> Iterator[_Objection]:
    if isinstance(statement, s.Fact) and statement.value not in (0, 1):
        yield _Objection("a fact that is neither 0 nor 1", statement.span)
    if formula := _formula_of(statement):
        yield from _family_objections(formula)
        for node in s.walk(formula):
            if isinstance(node, s.Mean):
                yield _Objection("@Mean as a truth value", node.span)
            elif isinstance(node, s.Number) and node.value not in (0, 1):
                yield _Objection("a truth value other than 0 and 1", node.span)


def _formula_of(statement: s.Statement) -> s.Formula | s.Arithmetic | None:
    if isinstance(statement, s.Rule):
        return statement.formula
    return statement.condition if isinstance(statement, s.Target) else None


def _soft_objections(statement: s.Statement) -> Iterator[_Objection]:
    if formula := _formula_of(statement):
        yield from _family_objections(formula)
    if not isinstance(statement, s.Rule):
        return
    if statement.weight is not None and statement.weight < 0:
        what = "a negative weight, which makes the problem non-convex"
        yield _Objection(what, statement.weight_span or statement.span, "Use a weight of at least 0")
    if not isinstance(statement.formula, s.Arithmetic):
        yield from _clause_objections(statement.formula, True, None)


def _clause_objections(node: s.Formula, positive: bool, side: Literal["body", "head"] | None) -> Iterator[_Objection]:
    """Why `node`, or its negation unless `positive`, is not a disjunction of literals. `side` is that of an `->`."""
    match node:
        case s.Not(operand):
            yield from _clause_objections(operand, not positive, side)
        case s.And(operands) | s.Or(operands) if isinstance(node, s.Or) == positive:
            for operand in operands:
                yield from _clause_objections(operand, positive, side)
        case s.Implies(body, head) if positive:
            yield from _clause_objections(body, False, "body")
            yield from _clause_objections(head, True, "head")
        case s.SoftQuantified() if side == "body" or (side is None and not positive):
            yield from _inner_objections(node, s.SoftQuantified, "a soft quantifier")
        case s.Quantified("exists") if positive:
            yield from _inner_objections(node, s.Quantified, "exists")
        case s.And():
            yield _Objection("& outside a rule's body", node.span, "Write one rule for each part")
        case s.Or():
            yield _Objection("| in a rule's body, or negated", node.span, "Write one rule for each part")
        case s.Iff():
            yield _Objection("<->", node.span, "Write one rule for each direction")
        case s.Implies() | s.Quantified("exists"):
            yield _Objection(f"{_name(node)} in a rule's body, or negated", node.span)
        case s.SoftQuantified():
            yield _Objection("a soft quantifier outside a rule's body", node.span, "Move it before the ->")
        case s.Quantified(kind):
            yield _Objection(kind, node.span, "Leave the variable free, for one grounding each")
        case s.Atom() | s.Compare() | s.Number() | s.Mean():
            pass
        case _:
            assert_never(node)


def _inner_objections(outer: s.Formula, same: type, name: str) -> Iterator[_Objection]:
    """Inside a quantifier stand &, |, ! and further quantifiers of the `same` kind."""
    for node in s.walk(outer):
        nests = isinstance(node, same) and _name(node) not in ("forall", "forall*")
        if isinstance(node, s.Implies | s.Iff | s.Quantified | s.SoftQuantified) and not nests:
            yield _Objection(f"{_name(node)} inside {name}", node.span, "Use only &, | and ! there")


def _name(node: s.Formula | s.Arithmetic) -> str:
    if isinstance(node, s.Quantified):
        return node.kind
    return "->" if isinstance(node, s.Implies) else "<->" if isinstance(node, s.Iff) else "a soft quantifier"
