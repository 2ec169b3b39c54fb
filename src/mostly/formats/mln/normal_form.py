"""Alchemy's conjunctive normal form, over whose clauses a formula's weight is shared."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import assert_never

from mostly.errors import MostlyError, Span
from mostly.formats.mln.program import FUNCTION_PREFIX
from mostly.formats.trees import plain_name
from mostly.language import syntax as s
from mostly.language.clauses import Literal, substitute

Clause = tuple[Literal, ...]
ConstantsOfType = Callable[[str], Sequence[str]]
CLAUSE_LIMIT = 4096
"""The most clauses of one formula. `EXIST y (A(y) ^ B(y))` has two to the power of the number of constants."""


class TooManyClauses(MostlyError):
    pass


def is_tautology(clause: Clause) -> bool:
    return not {each.formula for each in clause if each.positive}.isdisjoint(
        each.formula for each in clause if not each.positive
    )


def weight_shares(clauses: Sequence[Clause]) -> list[tuple[Clause, float]]:
    """Equal shares. The one-literal clauses together take one, as the clause of their opposites with a minus sign.

    As in Alchemy, a clause that repeats another or always holds takes a share too.
    """
    units = tuple(dict.fromkeys(clause[0] for clause in clauses if len(clause) == 1))
    signed = [(clause, 1.0) for clause in clauses if len(clause) > 1]
    if units:
        signed.append((units, 1.0) if len(units) == 1 else (tuple(map(Literal.opposite, units)), -1.0))
    return [(clause, sign / len(signed)) for clause, sign in signed if not is_tautology(clause)]


class NormalForm:
    """Universal variables become free. An existential is written out over its constants only where that matters.

    Without `domain`, or over a type with no constants, it stays one literal. `types` gains the variables made here.
    """

    def __init__(self, types: dict[str, str], domain: ConstantsOfType | None, span: Span | None) -> None:
        self.types = dict(types)
        self._domain = domain
        self._span = span
        self.written_out = False
        """Whether the clauses depend on the constants."""
        self._free: set[str] = set()

    def clauses(self, formula: s.Formula) -> list[Clause]:
        quantified = any(isinstance(node, s.Quantified) for node in s.walk(formula))
        self._free = set(s.free_variables(formula)) if quantified else set()
        return self._clauses(formula, True)

    def _clauses(self, formula: s.Formula, positive: bool) -> list[Clause]:
        match formula:
            case s.Not(operand):
                return self._clauses(operand, not positive)
            case s.And(operands) | s.Or(operands):
                parts = [self._clauses(operand, positive) for operand in operands]
                return self._all(parts) if isinstance(formula, s.And) == positive else self._any(parts)
            case s.Implies(body, head):
                return self._clauses(s.Or((s.Not(body), head)), positive)
            case s.Iff(left, right):
                return self._clauses(s.And((s.Or((s.Not(left), right)), s.Or((left, s.Not(right))))), positive)
            case s.Quantified("forall*") | s.SoftQuantified() | s.Mean():
                raise TypeError(f"{formula!r} has no clauses")
            case s.Quantified(kind, variables, body) if (kind == "forall") == positive:
                return self._clauses(
                    substitute(body, {each.name: self._freed(each.name) for each in variables}), positive
                )
            case s.Quantified():
                return self._existential(formula, positive)
            case s.Compare("!="):
                return [(Literal(replace(formula, operator="=="), not positive),)]
            case s.Atom() | s.Compare() | s.Number():
                return [(Literal(formula, positive),)]
            case _:
                assert_never(formula)

    def _freed(self, name: str) -> s.Variable:
        fresh = plain_name(name, self.types) if name in self._free else name
        self._free.add(fresh)
        self.types[fresh] = self.types.get(name, s.ANY_TYPE)
        return s.Variable(fresh)

    def _existential(self, formula: s.Quantified, positive: bool) -> list[Clause]:
        names = [each.name for each in formula.variables]
        domains = [self._domain(self.types[name]) if self._domain else () for name in names]
        if not all(domains) or (is_one_clause(formula.body, positive) and math.prod(map(len, domains)) > 1):
            body = formula.body if positive else s.Not(formula.body)
            return [(Literal(s.Quantified("exists", formula.variables, body, span=formula.span), True),)]
        self.written_out = True
        choices = (dict(zip(names, map(s.Constant, texts), strict=True)) for texts in itertools.product(*domains))
        return self._any(self._clauses(substitute(formula.body, choice), positive) for choice in choices)

    def _all(self, parts: Iterable[list[Clause]]) -> list[Clause]:
        clauses = [clause for part in parts for clause in part]
        self._check(sum(len(clause) > 1 for clause in clauses))  # Those of one literal stay together.
        return clauses

    def _any(self, parts: Iterable[list[Clause]]) -> list[Clause]:
        clauses: list[list[Literal]] = [[]]
        for part in parts:
            self._check(len(clauses) * len(part))
            if len(part) == 1:
                for clause in clauses:
                    clause += part[0]
            else:
                clauses = [[*first, *second] for first in clauses for second in part]
        return [tuple(dict.fromkeys(clause)) for clause in clauses]

    def _check(self, size: int) -> None:
        if size > CLAUSE_LIMIT:
            message = f"Alchemy would share this formula's weight among more than {CLAUSE_LIMIT:,} clauses"
            remedy = "Split it, or keep it whole, as --dialect pracmln and the rule language do."
            raise TooManyClauses(message, self._span, remedy)


def _defines_value(formula: s.Formula) -> bool:
    return isinstance(formula, s.Atom) and formula.predicate.startswith(FUNCTION_PREFIX)


def is_conjunction(formula: s.Formula) -> bool:
    """Of literals, and without quantifiers. Alchemy keeps such a formula whole."""
    return is_one_clause(formula, False) and not any(isinstance(each, s.Quantified) for each in s.walk(formula))


def is_one_clause(formula: s.Formula, positive: bool = True) -> bool:
    """Whether it is a disjunction of literals once its existentials are written out, for any constants."""
    match formula:
        case s.Not(operand):
            return is_one_clause(operand, not positive)
        case s.And((*definitions, claim)) if positive and all(map(_defines_value, definitions)):
            return is_one_clause(claim)  # They only name the values of functions.
        case s.And(operands) | s.Or(operands):
            return isinstance(formula, s.Or) == positive and all(is_one_clause(each, positive) for each in operands)
        case s.Implies(body, head):
            return positive and is_one_clause(body, False) and is_one_clause(head)
        case s.Quantified(kind, _, body):
            return kind == ("exists" if positive else "forall") and is_one_clause(body, positive)
    return isinstance(formula, s.Atom | s.Compare)
