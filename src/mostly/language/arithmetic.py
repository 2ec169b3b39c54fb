"""Reads Lark's trees as arithmetic rules."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from mostly.language import syntax as s
from mostly.language.formulas import FormulaReader, is_term, is_view
from mostly.language.pieces import Piece
from mostly.language.spelling import NESTING_LIMIT, too_deep
from mostly.language.trees import edge, listed, subtrees, ungrouped

_RELATIONS = {"≤": "<=", "≥": ">="}
_EXTREMES = {"@Min": "min", "@Max": "max"}
_ONE = s.Number(1.0)


class ArithmeticReader:
    """Reads one rule, given the tree of its two sums and their relation."""

    def __init__(self, reader: FormulaReader, relation: Piece) -> None:
        self.reader = reader
        self.relation = relation
        self.comparisons: list[s.Compare] = []
        calls = (piece for piece in subtrees(relation) if piece.type == "call")
        self.variables = {str(edge(each)) for call in calls for each in listed(call) if each.type == "NAME"}

    def read(self, filters: tuple[s.Filter, ...]) -> s.Arithmetic:
        left, sign, right = self.relation.children
        relation = cast(Any, _RELATIONS.get(edge(sign), str(edge(sign))))
        lesser, greater = self._side(left), self._side(right)
        span = self.reader.span(self.relation)
        return s.Arithmetic(lesser, relation, greater, tuple(self.comparisons), filters, span=span)

    def _side(self, piece: Piece) -> tuple[s.Summand, ...]:
        span = self.reader.span(piece)
        return tuple(self._summands(piece)) or (s.Summand(s.Number(0.0, span=span), span=span),)

    def _summands(self, piece: Piece) -> list[s.Summand]:
        """The summands of an expression. Its term comparisons add nothing, and are set aside."""
        inner = ungrouped(piece)
        span = self.reader.span(inner)
        match inner.type, inner.children:
            case "NAME" | "call", _:
                return [s.Summand(s.Number(1.0, span=span), self.reader.atom(inner), span=span)]
            case "function", _ if is_view(inner):
                return [s.Summand(s.Number(1.0, span=span), self.reader.view(inner), span=span)]
            case "comparison", [left, sign, right]:
                self.comparisons.append(self.reader.comparison(left, sign, right))
                return []
            case "minus", [_, operand]:
                return [_negated(each) for each in self._summands(operand)]
            case "sum", pieces if inner is piece or not _is_coefficient(inner):
                return self._sum(pieces)
            case "product", _ if not _is_coefficient(inner):
                return self._product(inner)
        return [s.Summand(self._coefficient(inner), span=span)]

    def _sum(self, pieces: Sequence[Piece]) -> list[s.Summand]:
        found: list[s.Summand] = []
        index = 0
        while index < len(pieces):
            if self._is_difference_of_terms(pieces[index : index + 3]):
                self.comparisons.append(self.reader.comparison(*pieces[index : index + 3]))
                index += 4
                continue
            summands = self._summands(pieces[index])
            found += map(_negated, summands) if index and pieces[index - 1].type == "MINUS" else summands
            index += 2
        return found

    def _is_difference_of_terms(self, pieces: Sequence[Piece]) -> bool:
        """Java PSL spells `X != Y` also `X - Y`, which could as well subtract two atoms without arguments."""
        if len(pieces) < 3 or pieces[1].type != "MINUS":
            return False
        return all(is_term(each) and (each.type == "STRING" or each in self.variables) for each in pieces[::2])

    def _product(self, product: Piece) -> list[s.Summand]:
        """A product in which one factor holds atoms. The other factors scale each of its summands."""
        factors = _factors(product)
        at, *others = (index for index, (_, factor) in enumerate(factors) if not _is_coefficient(factor))
        if others or factors[at][0] == "/":
            remedy = "Sums must be linear: join atoms with + or -, and scale them by numbers."
            raise self.reader.error("atoms cannot be multiplied or divided by", factors[(others or [at])[0]][1], remedy)
        if len(factors) > NESTING_LIMIT:
            raise too_deep(self.reader.span(product))
        compared = len(self.comparisons)
        summands = self._summands(factors[at][1])
        if len(self.comparisons) > compared:
            raise self.reader.error("a comparison has no value to scale", product, "Add it by itself: + (X != Y).")
        span = self.reader.span(product)
        before = self._folded(factors[:at], None) if at else None
        scaled = []
        for each in summands:
            coefficient = each.coefficient
            if before is not None:
                coefficient = before if coefficient == _ONE else s.Operation("*", before, coefficient, span=span)
            scaled.append(s.Summand(self._folded(factors[at + 1 :], coefficient), each.atom, span=span))
        return scaled

    def _folded(self, steps: list[tuple[str, Piece]], start: s.Coefficient | None) -> s.Coefficient:
        """Applies each operator and operand in turn. With no `start`, the first operand is the start."""
        result = start or self._coefficient(steps[0][1])
        for operator, operand in steps if start else steps[1:]:
            if not operator:
                raise self.reader.error("an operator is missing before this", operand, "Put * or + between the two.")
            span = self.reader.span(steps[0][1], operand)
            result = s.Operation(cast(Any, operator), result, self._coefficient(operand), span=span)
        return result

    def _coefficient(self, piece: Piece) -> s.Coefficient:
        piece = ungrouped(piece)
        span = self.reader.span(piece)
        match piece.type:
            case "NUMBER":
                return s.Number(self.reader.number(piece), span=span)
            case "CARDINALITY":
                return s.Cardinality(str(edge(piece)), span=span)
            case "minus":
                return _negated(s.Summand(self._coefficient(piece.children[1]))).coefficient
            case "sum" | "product":
                return self._folded(_factors(piece), None)
            case "function" if is_view(piece):
                pass
            case "function" if edge(piece) not in _EXTREMES:
                return self.reader.mean(piece)
            case "function" if len(listed(piece)) == 2:
                left, right = map(self._coefficient, listed(piece))
                return s.Operation(cast(Any, _EXTREMES[edge(piece)]), left, right, span=span)
            case "function":
                raise self.reader.error(f"{edge(piece)} takes two coefficients", piece, "Write it as in @Max[1, |X|].")
        remedy = "A sum holds atoms, scaled by coefficients made of numbers, |X|, @Mean, @Min and @Max."
        raise self.reader.error("expected a coefficient", piece, remedy)


def _factors(piece: Piece) -> list[tuple[str, Piece]]:
    """The operands of a sum or a product, each with the operator before it, which is empty where there is none."""
    found = []
    operator = ""
    for part in piece.children:
        if part.type in ("PLUS", "MINUS", "TIMES"):
            operator = edge(part).replace("−", "-")
        else:
            found.append((operator, part))
            operator = ""
    return found


def _is_coefficient(piece: Piece) -> bool:
    """Whether an expression is free of atoms and terms."""
    pieces = subtrees(piece, opaque="function")
    return not any(each.type in ("NAME", "STRING", "COMPARE") or is_view(each) for each in pieces)


def _negated(summand: s.Summand) -> s.Summand:
    old = summand.coefficient
    if isinstance(old, s.Number):
        return replace(summand, coefficient=replace(old, value=-old.value))
    return replace(summand, coefficient=s.Operation("*", s.Number(-1.0, span=old.span), old, span=old.span))
