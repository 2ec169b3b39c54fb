"""Rules and queries as quantifier-free pieces over at most two variables, X and Y.

Each quantifier gives way to an atom whose name no user can write. A *row* quantifier has one free variable, and a
*closed* one has none.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mostly.errors import Span
from mostly.grounding.instance import Instance
from mostly.language import syntax as s
from mostly.language.clauses import map_children, rename_apart, substitute
from mostly.language.nodes import rewrite
from mostly.language.parser import Query
from mostly.language.prefixes import is_graded, negation, unchain

MOST_GROUPS = 64
VARIABLES = X, Y = s.Variable("X"), s.Variable("Y")

Domain = frozenset[str] | str | None
"""The constants that some types share, one constant, or all of them."""
Counting = Literal["exists", "forall", "forall*", "one", "at most one"] | s.QuantifierDeclaration


class NotLiftable(Exception):
    """The model, its evidence or a query is outside the lifted class. `str()` gives the reason."""

    def __init__(self, reason: str, span: Span | None = None) -> None:
        super().__init__(f"{reason} ({span.place})" if span else reason)


@dataclass(frozen=True)
class SentencePiece:
    formula: s.Formula
    domains: tuple[Domain, ...] = ()
    """Those of X and Y, as far as it has them."""

    @property
    def names(self) -> set[str]:
        return {atom.predicate for atom in s.atoms_in(self.formula)}


@dataclass(frozen=True)
class CountingQuantifier:
    """A function of how often each part holds as the last variable runs through its domain."""

    kind: Counting
    parts: tuple[SentencePiece, ...]
    """The body; or a soft quantifier's condition, unless it counts, and its condition and claim together."""

    @property
    def domains(self) -> tuple[Domain, ...]:
        return self.parts[0].domains


@dataclass(frozen=True)
class WeightedPiece:
    piece: SentencePiece
    weight: float = math.inf
    squared: bool = False
    averaged: tuple[Domain, ...] = ()
    """The domains of the leading `forall*` variables, whose groundings share the weight."""


@dataclass(frozen=True)
class Measure:
    """The mean over a piece's groundings of its truth, or of whether that lies within the bounds."""

    piece: SentencePiece
    bounds: tuple[float, float] | None = None


class Sentences:
    """`measures` has one entry for each predicate, in order, and then one for each query."""

    def __init__(self, instance: Instance, queries: Sequence[Query]) -> None:
        self._instance = instance
        self._schema = instance.schema
        self._domains: dict[str, Domain] = {}
        self._named: set[str] = set()
        self._fresh = itertools.count()
        self.factors: list[WeightedPiece] = []
        self.rows: dict[str, CountingQuantifier] = {}
        self.closed: dict[str, CountingQuantifier] = {}
        self.guesses: list[str] = []
        """Atoms that stand for closed quantifiers beneath a variable. A hard factor ties each to its sentence."""
        self.functions: list[s.PredicateDeclaration] = []
        for predicate in self._schema.predicates.values():
            if predicate.arity > 2:
                raise NotLiftable(f"{predicate.name} has more than two arguments", predicate.span)
        for rule in self._schema.theory.rules:
            self._add_rule(rule)
        for declaration in self._schema.theory.select(s.PredicateDeclaration):
            self._add_properties(declaration)
        self.measures = [
            Measure(SentencePiece(s.Atom(each.name, VARIABLES[: each.arity]), (None,) * each.arity))
            for each in self._schema.predicates.values()
        ]
        self.measures += map(self._measure, queries)

    def pieces(self) -> Iterator[SentencePiece]:
        yield from (each.piece for each in self.factors)
        yield from (each.piece for each in self.measures)
        yield from (part for each in (self.rows | self.closed).values() for part in each.parts)

    def _add_rule(self, rule: s.Rule) -> None:
        if isinstance(rule.formula, s.Arithmetic):
            raise NotLiftable("a rule is arithmetic", rule.span)
        if rule.weight_atom:
            raise NotLiftable("a weight comes from the data", rule.span)
        formula = self._enter(rule.formula)
        if rule.weight is None or rule.hard:
            formula = negation(formula) if rule.weight == -math.inf else formula
            self.factors.append(
                WeightedPiece(self._outermost(self._strip(formula, ("forall", "forall*"))[0], rule.span))
            )
        else:
            formula, averaged = self._strip(formula, () if rule.squared else ("forall*",))
            self.factors.append(WeightedPiece(self._outermost(formula, rule.span), rule.weight, rule.squared, averaged))

    def _add_properties(self, declaration: s.PredicateDeclaration) -> None:
        for name in declaration.properties:
            if name != "symmetric":
                order = slice(None, None, -1 if name.startswith("inverse") else 1)
                domains = tuple(frozenset([sort]) for sort in declaration.types[order])
                body = SentencePiece(s.Atom(declaration.name, VARIABLES[: len(domains)][order]), domains)
                count = self._name(CountingQuantifier("at most one" if "partial" in name else "one", (body,)))
                self.factors.append(
                    WeightedPiece(SentencePiece(s.Atom(count, VARIABLES[: len(domains) - 1]), domains[:-1]))
                )
                self.functions.append(declaration)

    def _measure(self, query: Query) -> Measure:
        formula = self._enter(query.formula)
        if query.low is None or query.high is None:
            return Measure(self._outermost(self._strip(formula, ("forall*",))[0], query.formula.span))
        return Measure(self._outermost(formula, query.formula.span), (query.low, query.high))

    def _enter(self, formula: s.Formula) -> s.Formula:
        """The formula with one variable to a quantifier. Its variables' domains become the current ones."""
        formula = unchain(rename_apart(formula))
        self._domains = dict(self._instance.sorts.of_variables(s.atoms_in(formula)))
        return formula

    def _strip(self, formula: s.Formula, kinds: tuple[str, ...]) -> tuple[s.Formula, tuple[Domain, ...]]:
        """Frees the variables of leading quantifiers of these kinds, and gives their domains."""
        freed = []
        while isinstance(formula, s.Quantified) and formula.kind in kinds:
            freed.append(self._domains[formula.variables[0].name])
            formula = formula.body
        return formula, tuple(freed)

    def _outermost(self, formula: s.Formula, span: Span | None) -> SentencePiece:
        """Where there is room, constants become variables with one value, which needs no quantifier."""
        constants = _constants_in(formula)
        if len(constants) + len(s.free_variables(formula)) <= 2:
            opened = formula
            for text in constants:
                opened, _ = self._open(opened, text)
            if all(len(s.free_variables(node)) == 1 for node in s.walk(opened) if s.bound_variables(node)):
                formula = opened
        return self._piece(formula, s.free_variables(formula), span)

    def _open(self, formula: s.Formula, text: str) -> tuple[s.Formula, s.Variable]:
        variable = s.Variable(f"'{next(self._fresh)}")
        self._domains[variable.name] = text
        self._named.add(text)
        if len(self._named) > MOST_GROUPS:  # each is a group of its own
            raise NotLiftable(f"the rules and queries name more than {MOST_GROUPS} constants")
        return rewrite(formula, lambda node: variable if node == s.Constant(text) else node), variable

    def _piece(self, formula: s.Formula, variables: Sequence[str], span: Span | None) -> SentencePiece:
        if len(variables) > 2:
            raise NotLiftable("a formula needs more than two variables at once", span)
        flat = substitute(self._flatten(formula, bool(variables), span), dict(zip(variables, VARIABLES, strict=False)))
        return SentencePiece(flat, tuple(self._domains[name] for name in variables))

    def _flatten(self, node: s.Formula, beneath: bool, span: Span | None) -> s.Formula:
        if isinstance(node, s.Compare):
            if node.operator == "%":
                raise NotLiftable("% tells the constants apart", node.span)
            if isinstance(node.left, s.Constant) and isinstance(node.right, s.Constant):
                return s.Number(float((node.left == node.right) == (node.operator == "==")))
        if isinstance(node, s.Atom) and (constants := _constants_in(node)):
            opened, variable = self._open(node, constants[0])
            node = s.Quantified("exists", (variable,), opened)
        if not isinstance(node, s.Quantified | s.SoftQuantified):
            return map_children(node, lambda child: self._flatten(child, beneath, span))
        free = s.free_variables(node)
        kind, bodies = self._counting(node)
        parts = tuple(self._piece(body, free + s.bound_variables(node), span) for body in bodies)
        atom = s.Atom(self._name(CountingQuantifier(kind, parts)), tuple(map(s.Variable, free)))
        return self._guess(atom, node) if beneath and not free else atom

    def _counting(self, node: s.Quantified | s.SoftQuantified) -> tuple[Counting, tuple[s.Formula, ...]]:
        if isinstance(node, s.Quantified):
            return node.kind, (node.body,)
        declaration = self._schema.quantifiers[node.quantifier]
        if declaration.observed:
            raise NotLiftable(f"the quantifier {declaration.name} is `observed`", node.span)
        if len(node.variables) > 1:
            raise NotLiftable(f"the quantifier {declaration.name} binds several variables", node.span)
        if declaration.semantics == "count":
            return declaration, (s.And((node.condition, node.claim)),)
        if smoothing := declaration.smoothing:
            prior = rewrite(smoothing.prior, self._instance.evidence.mean_as_number)
            declaration = replace(declaration, smoothing=replace(smoothing, prior=prior))
        return declaration, (node.condition, s.And((node.condition, node.claim)))

    def _name(self, quantifier: CountingQuantifier) -> str:
        """Equal quantifiers share a name, so a query that repeats a rule costs nothing more."""
        known, mark = (self.rows, "#row") if len(quantifier.domains) == 2 else (self.closed, "#closed")
        name = next((name for name, other in known.items() if other == quantifier), f"{mark}{len(known)}")
        known[name] = quantifier
        return name

    def _guess(self, atom: s.Atom, sentence: s.Formula) -> s.Atom:
        if any(map(is_graded, s.walk(sentence))):
            raise NotLiftable("a closed `forall*` or soft quantifier stands beneath a variable", sentence.span)
        guess = s.Atom(f"{atom.predicate}?")
        if guess.predicate not in self.guesses:
            self.guesses.append(guess.predicate)
            self.factors.append(WeightedPiece(SentencePiece(s.Iff(guess, atom))))
        return guess


def _constants_in(formula: s.Formula) -> list[str]:
    terms = (term for atom in s.atoms_in(formula) for term in atom.arguments)
    return list(dict.fromkeys(term.text for term in terms if isinstance(term, s.Constant)))
