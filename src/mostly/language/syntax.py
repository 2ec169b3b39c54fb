"""The syntax tree that every reader produces and all three logics share.

Nodes are immutable. Equality ignores positions, so a printed and reparsed model equals the original.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar, assert_never

from mostly.errors import Span

Logic = Literal["soft", "boolean", "fuzzy"]
Family = Literal["lukasiewicz", "godel", "product", "kleene"]
Semantics = Literal["ramp", "owa", "count"]
Property = Literal["symmetric", "functional", "partial_functional", "inverse_functional", "inverse_partial_functional"]

ANY_TYPE = "_"
"""As an argument type: every constant of the model and its data."""


@dataclass(frozen=True)
class Node:
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)


# Terms


@dataclass(frozen=True)
class Variable(Node):
    name: str


@dataclass(frozen=True)
class Constant(Node):
    text: str


@dataclass(frozen=True)
class SumVariable(Node):
    """`+X`, in arithmetic rules only."""

    name: str


Term = Variable | Constant | SumVariable


# Formulas


@dataclass(frozen=True)
class Atom(Node):
    """Its predicate may be a view, such as `@Ramp[Price, 10, 50]`: see `views`."""

    predicate: str
    arguments: tuple[Term, ...] = ()

    @property
    def is_general(self) -> bool:
        """Whether it stands for every atom of its predicate, with a variable of its own for each argument."""
        return len(free_variables(self)) == len(self.arguments)


@dataclass(frozen=True)
class Compare(Node):
    """A crisp test of two terms. `%` holds when the left one sorts strictly first."""

    operator: Literal["==", "!=", "%"]
    left: Term
    right: Term


@dataclass(frozen=True)
class Number(Node):
    """A truth value in a formula, or a coefficient in an arithmetic rule."""

    value: float


@dataclass(frozen=True)
class Mean(Node):
    """`@Mean[P]`: the mean of a predicate's observed values."""

    predicate: str


@dataclass(frozen=True)
class Not(Node):
    operand: "Formula"
    family: Family = "lukasiewicz"


@dataclass(frozen=True)
class And(Node):
    operands: tuple["Formula", ...]
    family: Family = "lukasiewicz"


@dataclass(frozen=True)
class Or(Node):
    operands: tuple["Formula", ...]
    family: Family = "lukasiewicz"


@dataclass(frozen=True)
class Implies(Node):
    body: "Formula"
    head: "Formula"
    family: Family = "lukasiewicz"


@dataclass(frozen=True)
class Iff(Node):
    left: "Formula"
    right: "Formula"


@dataclass(frozen=True)
class Quantified(Node):
    """`exists X, Y: F`, `forall X: F` or `forall* X: F`."""

    kind: Literal["exists", "forall", "forall*"]
    variables: tuple[Variable, ...]
    body: "Formula"


@dataclass(frozen=True)
class SoftQuantified(Node):
    """`Most(X, condition, claim)`: how far the claim holds for most X that meet the condition.

    `Most([X, Y], ...)` has several variables, and `Most(X, claim)` has the condition 1.
    """

    quantifier: str
    variables: tuple[Variable, ...]
    condition: "Formula"
    claim: "Formula"


Formula = Atom | Compare | Number | Mean | Not | And | Or | Implies | Iff | Quantified | SoftQuantified


def conjunction(operands: Sequence[Formula]) -> Formula:
    """A single operand stays as it is."""
    return operands[0] if len(operands) == 1 else And(tuple(operands))


def disjunction(operands: Sequence[Formula]) -> Formula:
    return operands[0] if len(operands) == 1 else Or(tuple(operands))


# Arithmetic


@dataclass(frozen=True)
class Cardinality(Node):
    """`|X|`: the number of atoms in the sum over `+X`."""

    variable: str


@dataclass(frozen=True)
class Operation(Node):
    """An operation on coefficients."""

    operator: Literal["+", "-", "*", "/", "min", "max"]
    left: "Coefficient"
    right: "Coefficient"


Coefficient = Number | Mean | Cardinality | Operation


@dataclass(frozen=True)
class Summand(Node):
    """`coefficient * atom`, or the coefficient alone. Signs and divisors are part of the coefficient."""

    coefficient: Coefficient
    atom: Atom | None = None


@dataclass(frozen=True)
class Filter(Node):
    """`{X: condition}` narrows the sum over `+X`."""

    variable: Variable
    condition: Formula


@dataclass(frozen=True)
class Arithmetic(Node):
    """`sum(left) relation sum(right)`, grounded only where every one of `comparisons` holds."""

    left: tuple[Summand, ...]
    relation: Literal["<=", ">=", "="]
    right: tuple[Summand, ...]
    comparisons: tuple[Compare, ...] = ()
    filters: tuple[Filter, ...] = ()


# Statements


@dataclass(frozen=True)
class Rule(Node):
    """A hard rule has no weight. Weight `inf` asks for truth 1 and `-inf` for truth 0, in every grounding."""

    formula: Formula | Arithmetic
    weight: float | None = None
    squared: bool = False
    weight_atom: Atom | None = None
    """A closed atom whose value multiplies the weight in each grounding."""
    weight_span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    @property
    def hard(self) -> bool:
        return self.weight is None or math.isinf(self.weight)

    @property
    def exponent(self) -> int:
        return 2 if self.squared else 1


@dataclass(frozen=True)
class TypeDeclaration(Node):
    """`type T = {"a", "b"}`, or `type T = 1..30`, whose constants `%` orders as numbers."""

    name: str
    constants: tuple[str, ...] | range = ()


@dataclass(frozen=True)
class PredicateDeclaration(Node):
    name: str
    types: tuple[str, ...] = ()
    properties: tuple[Property, ...] = ()
    names: tuple[str, ...] = ()
    """Of all the arguments, or of none."""
    real: bool = False
    """Whether its values are any finite numbers. It is then closed."""


@dataclass(frozen=True)
class Smoothing(Node):
    """`smoothed(strength, prior)`: the ratio gains `strength` imaginary members whose claim is worth `prior`.

    The prior is a number, `@Mean[P]` or `!@Mean[P]`.
    """

    strength: float
    prior: Formula


@dataclass(frozen=True)
class QuantifierDeclaration(Node):
    name: str
    low: float
    high: float
    semantics: Semantics = "ramp"
    observed: bool = False
    smoothing: Smoothing | None = None


@dataclass(frozen=True)
class Fact(Node):
    atom: Atom
    value: float = 1.0


@dataclass(frozen=True)
class Target(Node):
    """`target A(X), B(X) where condition`; the condition applies to each of the atoms."""

    atoms: tuple[Atom, ...]
    condition: Formula | None = None


Statement = Rule | TypeDeclaration | PredicateDeclaration | QuantifierDeclaration | Fact | Target
_S = TypeVar("_S", bound=Statement)

BUILT_IN_QUANTIFIERS = (QuantifierDeclaration("Most", 0.25, 0.75), QuantifierDeclaration("Few", 0.1, 0.4))


@dataclass(frozen=True)
class Theory:
    """A whole model, with its statements in the order written."""

    logic: Logic = "soft"
    statements: tuple[Statement, ...] = ()

    def select(self, kind: type[_S]) -> tuple[_S, ...]:
        return tuple(statement for statement in self.statements if isinstance(statement, kind))

    @property
    def rules(self) -> tuple[Rule, ...]:
        return self.select(Rule)

    def with_rules(self, rules: Iterable[Rule]) -> "Theory":
        """With each rule replaced, in turn, by one of these."""
        new = iter(rules)
        return Theory(self.logic, tuple(next(new) if isinstance(each, Rule) else each for each in self.statements))


# Walking


def children(node: Formula | Arithmetic) -> tuple[Formula, ...]:
    """The formulas directly inside `node`, in the order written."""
    match node:
        case Atom():
            return ()
        case Not():
            return (node.operand,)
        case And() | Or():
            return node.operands
        case Implies():
            return node.body, node.head
        case Iff():
            return node.left, node.right
        case Quantified():
            return (node.body,)
        case SoftQuantified():
            return node.condition, node.claim
        case Arithmetic():
            atoms = (summand.atom for summand in node.left + node.right if summand.atom)
            return *atoms, *node.comparisons, *(each.condition for each in node.filters)
        case Compare() | Number() | Mean():
            return ()
        case _:
            assert_never(node)


def walk(node: Formula | Arithmetic) -> Iterator[Formula | Arithmetic]:
    """`node` and every formula inside it, outermost first."""
    waiting = [node]
    while waiting:
        node = waiting.pop()
        yield node
        if type(node) is not Atom:
            waiting += reversed(children(node))


def atoms_in(node: Formula | Arithmetic) -> tuple[Atom, ...]:
    return tuple(each for each in walk(node) if isinstance(each, Atom))


def terms_of(node: Atom | Compare) -> tuple[Term, ...]:
    return node.arguments if isinstance(node, Atom) else (node.left, node.right)


def bound_variables(node: Formula | Arithmetic) -> tuple[str, ...]:
    """The variables that `node` itself quantifies or sums over."""
    match node:
        case Quantified() | SoftQuantified():
            return tuple(variable.name for variable in node.variables)
        case Arithmetic():
            return tuple(t.name for atom in atoms_in(node) for t in atom.arguments if isinstance(t, SumVariable))
        case Atom() | Compare() | Number() | Mean() | Not() | And() | Or() | Implies() | Iff():
            return ()
        case _:
            assert_never(node)


def free_variables(node: Formula | Arithmetic) -> tuple[str, ...]:
    """The names of the free variables, in order of first appearance."""
    if isinstance(node, Atom | Compare):
        return tuple(dict.fromkeys(term.name for term in terms_of(node) if isinstance(term, Variable)))
    bound = set(bound_variables(node))
    return tuple(dict.fromkeys(name for child in children(node) for name in free_variables(child) if name not in bound))
