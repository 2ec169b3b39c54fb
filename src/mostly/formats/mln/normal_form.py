"""Alchemy's conjunctive normal form, over whose clauses a formula's weight is shared."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from mostly.errors import MostlyError, Span
from mostly.formats.trees import plain_name
from mostly.language import syntax as s
from mostly.language.clauses import Literal, substitute

Clause = tuple[Literal, ...]
Domain = Callable[[str], Sequence[str]]
CLAUSE_LIMIT = 4096
"""The most clauses of one formula. `EXIST y (A(y) ^ B(y))` has two to the power of the number of constants."""


class TooManyClauses(MostlyError):
    pass


def opposite(literal: Literal) -> Literal:
    return Literal(literal.formula, not literal.positive)


def disjunction(clause: Clause) -> s.Formula:
    operands = tuple(each.formula if each.positive else s.Not(each.formula) for each in clause)
    return operands[0] if len(operands) == 1 else s.Or(operands) if operands else s.Number(0.0)


def weight_shares(clauses: Sequence[Clause]) -> list[tuple[Clause, float]]:
    """Equal shares. The one-literal clauses together take one, as the clause of their opposites with a minus sign."""
    units = [clause[0] for clause in clauses if len(clause) == 1]
    if len(units) < 2:
        return [(clause, 1 / len(clauses)) for clause in clauses]
    share = 1 / (len(clauses) - len(units) + 1)
    return [(tuple(map(opposite, units)), -share), *((clause, share) for clause in clauses if len(clause) != 1)]


class NormalForm:
    """Universal variables become free. An existential is written out over its constants only where that matters.

    Without `domain`, or over a type with no constants, it stays one literal. `types` gains the variables made here.
    """

    def __init__(self, types: dict[str, str], domain: Domain | None, span: Span | None) -> None:
        self.types, self._domain, self._span = dict(types), domain, span
        self.written_out = False
        """Whether the clauses depend on the constants."""
        self._free: set[str] = set()
        self._steps = 0

    def clauses(self, formula: s.Formula) -> list[Clause]:
        self._free = set(s.free_variables(formula))
        return self._clauses(formula, True)

    def _clauses(self, formula: s.Formula, positive: bool) -> list[Clause]:
        self._steps += 1
        self._check(self._steps // 100)  # Each <=> visits its sides twice, however few clauses remain.
        match formula:
            case s.Not(operand):
                return self._clauses(operand, not positive)
            case s.And(operands) | s.Or(operands):
                parts = [self._clauses(operand, positive) for operand in operands]
                return self._all(parts) if isinstance(formula, s.And) == positive else self._any(parts)
            case s.Implies(body, head):
                return self._clauses(s.Or((s.Not(body), head)), positive)
            case s.Iff(left, right):
                right = right if positive else s.Not(right)
                return self._clauses(s.And((s.Or((s.Not(left), right)), s.Or((left, s.Not(right))))), True)
            case s.Quantified(kind, variables, body) if (kind == "forall") == positive:
                return self._clauses(
                    substitute(body, {each.name: self._freed(each.name) for each in variables}), positive
                )
            case s.Quantified():
                return self._existential(formula, positive)
            case s.Compare("!="):
                return [(Literal(replace(formula, operator="=="), not positive),)]
            case s.Number(value):
                return [] if bool(value) == positive else [()]
        return [(Literal(formula, positive),)]

    def _freed(self, name: str) -> s.Variable:
        fresh = plain_name(name, {each: each for each in self.types}) if name in self._free else name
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

    def _all(self, parts: Iterable[Iterable[Clause]]) -> list[Clause]:
        distinct = {frozenset(clause): clause for part in parts for clause in part}
        self._check(len(distinct))
        return list(distinct.values())

    def _any(self, parts: Iterable[list[Clause]]) -> list[Clause]:
        common: list[Literal] = []
        clauses: list[Clause] = [()]
        for part in parts:
            if len(clauses) == len(part) == 1:
                common += part[0]
                continue
            self._check(len(clauses) * len(part))
            clauses, common = [(*first, *common, *second) for first in clauses for second in part], []
        merged = [dict.fromkeys((*clause, *common)) for clause in clauses]
        return self._all([[tuple(each) for each in merged if not any(opposite(literal) in each for literal in each)]])

    def _check(self, size: int) -> None:
        if size > CLAUSE_LIMIT:
            message = f"Alchemy would share this formula's weight among more than {CLAUSE_LIMIT:,} clauses"
            remedy = "Split it, or keep it whole, as --dialect pracmln and the rule language do."
            raise TooManyClauses(message, self._span, remedy)


def is_one_clause(formula: s.Formula, positive: bool = True) -> bool:
    """Whether it is a disjunction of literals once its existentials are written out, for any constants."""
    match formula:
        case s.Not(operand):
            return is_one_clause(operand, not positive)
        case s.And(operands) | s.Or(operands):
            return isinstance(formula, s.Or) == positive and all(is_one_clause(each, positive) for each in operands)
        case s.Implies(body, head):
            return positive and is_one_clause(body, False) and is_one_clause(head)
        case s.Quantified(kind, _, body):
            return kind == ("exists" if positive else "forall") and is_one_clause(body, positive)
    return isinstance(formula, s.Atom | s.Compare)
