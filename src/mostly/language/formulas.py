"""Reads Lark's trees as terms and formulas."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any, cast, get_args

from mostly.errors import MostlyError
from mostly.language import syntax as s
from mostly.language.pieces import Locator, Piece
from mostly.language.tokens import unquote
from mostly.language.trees import edge, listed, ungrouped
from mostly.language.views import View, ViewKind

_TERMS = ("NAME", "NUMBER", "STRING")
_COMPARISONS = {"==": "==", "=": "==", "%": "%", "^": "%"}
_BINDERS = {"∃": "exists", "∀": "forall", "∀*": "forall*"}
_FAMILIES: dict[str, tuple[s.Family, ...]] = {
    "NOT": ("lukasiewicz", "godel"),
    "AND": ("lukasiewicz", "godel", "product"),
    "OR": ("lukasiewicz", "godel", "product"),
    "IMPLIES": ("lukasiewicz", "godel", "product", "kleene"),
    "IMPLIED": ("lukasiewicz", "godel", "product", "kleene"),
}


def is_view(piece: Piece) -> bool:
    return piece.type == "function" and edge(piece) in get_args(ViewKind)


def is_term(piece: Piece) -> bool:
    return piece.type in _TERMS


class FormulaReader(Locator):
    def number(self, piece: Piece) -> float:
        if piece.type != "NUMBER":
            raise self.error("expected a number", piece, "Write one such as 0.25.")
        value = float(edge(piece))
        if math.isinf(value) and not edge(piece).endswith("inf"):
            raise self.error("this number is too large", piece, "Keep numbers below 1e308.")
        return value

    def variable(self, piece: Piece) -> s.Variable:
        if piece == "_":
            raise self.error("_ is not a variable", piece, "Give each variable a name of its own, such as X.")
        return s.Variable(str(edge(piece)), span=self.span(piece))

    def term(self, piece: Piece) -> s.Term:
        kind = piece.type
        if kind == "NAME":
            return self.variable(piece)
        if kind == "summed":
            return s.SumVariable(self.variable(piece.children[1]).name, span=self.span(piece))
        return self.constant(piece)

    def constant(self, piece: Piece) -> s.Constant:
        token = edge(piece)
        span = self.span(token)
        if token.type == "NAME":
            raise MostlyError(f"the constant {token} has no quotes", span, f'Write "{token}".')
        return s.Constant(unquote(token, span) if token.type == "STRING" else str(token), span=span)

    def atom(self, piece: Piece) -> s.Atom:
        arguments = listed(piece)
        for argument in arguments:
            if not is_term(argument) and argument.type != "summed":
                raise self.error(
                    "an argument must be a variable or a constant",
                    argument,
                    'Quote constants, as in "new-york". A soft quantifier reads Most(X, condition, claim), '
                    "or Most([X, Y], condition, claim) with several variables, and stands in logical rules only.",
                )
        return s.Atom(str(edge(piece)), tuple(map(self.term, arguments)), span=self.span(piece))

    def comparison(self, left: Piece, sign: Piece, right: Piece) -> s.Compare:
        operator = cast(Any, _COMPARISONS.get(edge(sign), "!="))
        return s.Compare(operator, self.term(left), self.term(right), span=self.span(left, right))

    def view(self, piece: Piece) -> s.Atom:
        kind = cast(ViewKind, str(edge(piece)))
        inner, *numbers = listed(piece)
        if inner.type not in ("NAME", "call") or len(numbers) != (2 if kind == "@Ramp" else 0):
            if kind == "@Ramp":
                raise self.error(
                    "@Ramp takes an atom and two numbers", piece, "Write it as in @Ramp[Price(F), 10, 50]."
                )
            raise self.error(f"{kind} takes one atom", piece, f"Write it as in {kind}[Trusts(A, B)].")
        atom = self.atom(inner)
        thresholds = tuple(map(self.number, numbers))
        if thresholds and math.isinf(thresholds[1] - thresholds[0]):
            raise self.error("the thresholds of @Ramp are too far apart", piece, "Keep their distance below 1e308.")
        if thresholds and thresholds[0] > thresholds[1]:
            ordered = View(kind, atom.predicate, thresholds[::-1]).applied_to(self.span(inner).text)
            raise self.error(
                "the thresholds of @Ramp are out of order", piece, f"Write {ordered}, with ! to reverse it."
            )
        return s.Atom(View(kind, atom.predicate, thresholds).name, atom.arguments, span=self.span(piece))

    def mean(self, piece: Piece) -> s.Mean:
        if edge(piece) != "@Mean":
            remedy = "There are @Mean[Predicate], @Ramp[atom, low, high], @True[atom], @False[atom], @Known[atom],"
            remedy += " @Listed[atom] and, in arithmetic rules, @Min[a, b] and @Max[a, b]."
            raise self.error(f"{edge(piece)} cannot stand here", edge(piece), remedy)
        if [each.type for each in listed(piece)] != ["NAME"]:
            raise self.error("@Mean takes the name of one predicate", piece, "Write it as in @Mean[Trusts].")
        return s.Mean(str(edge(listed(piece)[0])), span=self.span(piece))

    def formula(self, piece: Piece) -> s.Formula:
        piece = ungrouped(piece)
        span = self.span(piece)
        match piece.type, piece.children:
            case "NUMBER", _:
                return s.Number(self.number(piece), span=span)
            case "call", _ if _is_soft(listed(piece)):
                return self._soft_quantifier(piece)
            case "NAME" | "call", _:
                return self.atom(piece)
            case "function", _:
                return self.view(piece) if is_view(piece) else self.mean(piece)
            case "negation", [sign, operand]:
                return s.Not(self.formula(operand), self._family(sign), span=span)
            case "conjunction" | "disjunction", _:
                return self._chain(piece)
            case "implies", [body, sign, head]:
                return s.Implies(self.formula(body), self.formula(head), self._family(sign), span=span)
            case "implied", [head, sign, body]:
                return s.Implies(self.formula(body), self.formula(head), self._family(sign), span=span)
            case "iff", [left, _, right]:
                return s.Iff(self.formula(left), self.formula(right), span=span)
            case "quantified", [binder, *names, body]:
                kind = cast(Any, _BINDERS.get(edge(binder), str(edge(binder))))
                return s.Quantified(kind, tuple(map(self.variable, names[::2])), self.formula(body), span=span)
            case "comparison" | "sum" | "relation", [left, sign, right] if _compares_terms(left, sign, right):
                return self.comparison(left, sign, right)
        raise self._not_a_formula(piece)

    def _soft_quantifier(self, piece: Piece) -> s.SoftQuantified:
        name = str(edge(piece))
        bound, *others = listed(piece)
        if len(others) not in (1, 2):
            remedy = f"Write {name}([X, Y], claim) or {name}([X, Y], condition, claim)."
            raise self.error("a soft quantifier has one or two formulas after its variables", piece, remedy)
        variables = tuple(map(self.variable, bound.children[1::2] or [bound]))
        condition, claim = [s.Number(1.0), *map(self.formula, others)][-2:]
        return s.SoftQuantified(name, variables, condition, claim, span=self.span(piece))

    def _chain(self, piece: Piece) -> s.Formula:
        """One node for each run of like operators, grouped to the left."""
        connective = s.And if piece.type == "conjunction" else s.Or
        first, *rest = piece.children
        result = self.formula(first)
        for family, run in groupby(zip(rest[::2], rest[1::2], strict=True), lambda link: self._family(link[0])):
            operands = [operand for _, operand in run]
            result = connective((result, *map(self.formula, operands)), family, span=self.span(first, operands[-1]))
        return result

    def _family(self, sign: Piece) -> s.Family:
        operator, bracket, name = edge(sign).removesuffix("]").partition("[")
        known = _FAMILIES[sign.type]
        if bracket and name.strip() not in known:
            raise self.error(f"{operator} has no family '{name}'", sign, f"Choose from {', '.join(known)}.")
        return cast(s.Family, name.strip() or "lukasiewicz")

    def _not_a_formula(self, piece: Piece) -> MostlyError:
        if piece.type == "STRING":
            return self.error("a constant is not a formula", piece, 'Make it an argument, as in Smokes("anna").')
        if piece.type == "variables":
            return self.error("a list of variables is not a formula", piece, "Put it first: Most([X, Y], A(X), B(Y)).")
        if piece.type == "minus":
            return self.error("a formula cannot be subtracted", piece, "Write ! for 'not'.")
        if piece.type == "product" and piece.children[1].type != "TIMES":
            return self.error("an operator is missing before this", piece.children[1], "Join formulas with &, | or ->.")
        return self.error(
            "arithmetic cannot stand in a formula",
            piece,
            "An arithmetic rule is two sums joined by <=, >= or =, with no &, |, -> or ! around them.",
        )


def _is_soft(arguments: Sequence[Piece]) -> bool:
    """The form decides, not the name: a predicate may be called Most."""
    first, *others = [each.type for each in arguments] or [""]
    has_formula = len(others) <= 2 and "summed" not in others and not set(others).issubset(_TERMS)
    return first == "variables" or (first == "NAME" and has_formula)


def _compares_terms(left: Piece, sign: Piece, right: Piece) -> bool:
    return sign.type in ("COMPARE", "EQUALS", "MINUS") and is_term(left) and is_term(right)
