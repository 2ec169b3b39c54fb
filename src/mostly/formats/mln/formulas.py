"""Parse trees to formulas: types are gathered, and functions become predicates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from mostly.errors import MostlyError, Span, did_you_mean
from mostly.formats.mln.built_ins import ARITHMETIC, COMPARISONS, declare_built_in
from mostly.formats.mln.operators import is_and_sign
from mostly.formats.mln.program import (
    COMPUTED,
    FUNCTION_PREFIX,
    NOT_TUFFY,
    STARRED,
    Declaration,
    Dialect,
    MlnProgram,
    require_dialect,
)
from mostly.formats.mln.tokens import unquote
from mostly.formats.trees import Text, VariableNames
from mostly.language import syntax as s
from mostly.language.nodes import all_nodes
from mostly.language.pieces import Piece, Token
from mostly.language.spelling import NESTING_LIMIT, too_deep
from mostly.language.trees import edge, listed, ungrouped


@dataclass(frozen=True)
class Starred(s.Not):
    """`*Atom`: one copy of the formula has the atom, and one has its negation."""


def is_variable(name: str, dialect: Dialect) -> bool:
    if dialect == "rockit":
        return name[0].isalpha()
    return name.startswith("?") or (dialect != "prac" and name[0].islower())


class MlnFormulaReader:
    """Reads one formula, and adds what it reveals to the program: constants, and predicates for built-in functions."""

    def __init__(self, text: Text, program: MlnProgram) -> None:
        self.types: dict[str, str] = {}
        self.per_constant: dict[str, None] = {}
        self.names = VariableNames()
        self.unused: list[s.Variable] = []
        """Those that a quantifier names, and its formula lacks."""
        self._text = text
        self._program = program
        self._dialect = program.dialect
        self._definitions: dict[tuple[str, tuple[s.Term, ...]], s.Atom] = {}

    def read(self, tree: Piece) -> s.Formula:
        self._gather_types(tree)
        formula = self._defining(self._formula(tree), None)
        for node in all_nodes(formula) if not self.types.keys() >= set(self.names.values()) else ():
            if isinstance(node, s.Variable) and node.name not in self.types:
                remedy = "Use it as an argument of a predicate, or write a constant in its place."
                raise MostlyError(f"the variable {node.name} occurs in no atom", node.span, remedy)
        return formula

    def _only(self, allowed: tuple[Dialect, ...], what: str, piece: Piece) -> None:
        if self._dialect not in allowed:
            require_dialect(self._dialect, allowed, what, self._text.span(piece))

    def _gather_types(self, tree: Piece) -> None:
        """Comes first, because a comparison or a sum may precede the atom that gives its variables their type.

        A variable that stands only in sums, as in `On(t + 1)`, takes the type of the sum's place.
        """
        waiting: list[tuple[Piece, str | None, bool]] = [(tree, None, False)]
        in_sums: dict[str, str] = {}
        while waiting:
            piece, place, direct = waiting.pop()
            if isinstance(piece, Token):
                if place and piece.type == "NAME" and (name := self._variable(piece)):
                    (self.types if direct else in_sums).setdefault(name, place)
            elif piece.type == "call" and (types := self._argument_types(edge(piece))):
                waiting += reversed([(each, name, True) for each, name in zip(listed(piece), types, strict=False)])
            else:
                inner = listed(piece) if piece.type == "call" else piece.children
                waiting += [(each, place, False) for each in reversed(inner)]
        self.types = in_sums | self.types

    def _argument_types(self, name: str) -> tuple[str, ...]:
        if predicate := self._program.find(name):
            return predicate.types
        function = self._program.find(FUNCTION_PREFIX + name)
        return function.types[1:] if function else ()

    def _formula(self, piece: Piece) -> s.Formula:
        piece = ungrouped(piece)
        inner = piece.children
        span = self._text.span(piece)
        match piece.type:
            case "call" | "NAME":
                return self._atom(piece, span)
            case "negation" if inner[0] == "*":
                if not isinstance(operand := self._formula(inner[1]), s.Atom):
                    raise self._text.error("* can stand only before an atom", inner[0])
                return Starred(operand, span=span)
            case "negation":
                return s.Not(self._formula(inner[1]), span=span)
            case "conjunction" | "disjunction":
                join = s.And if is_and_sign(str(inner[1])) else s.Or
                return join(tuple(map(self._formula, inner[::2])), span=span)
            case "implies":
                return self._implication(piece)
            case "iff":
                return s.Iff(self._formula(inner[0]), self._formula(inner[2]), span=span)
            case "quantified":
                return self._quantified(piece)
            case "relation":
                return self._comparison(piece)
            case "product" if "*" not in inner:
                raise self._text.error("expected an operator before this", inner[1])
            case "product" | "sum" | "minus":
                raise self._text.unsupported(
                    "hybrid (numeric) terms", piece, "Keep to formulas that are true or false."
                )
        raise self._text.error("expected a formula", piece)

    def _implication(self, piece: Piece) -> s.Formula:
        """A chain groups to the left."""
        chain = list[Piece]()
        span = self._text.span(piece)
        while piece.type == "implies":
            if chain:
                self._only(("alchemy",), "chain of => without parentheses", piece.children[1])
            chain.append(piece.children[0])
            piece = piece.children[2]
        return reduce(lambda body, head: s.Implies(body, head, span=span), map(self._formula, [*chain, piece]))

    def _quantified(self, piece: Piece) -> s.Formula:
        binder, *names, _, body = piece.children
        variables = []
        for name in names[::2]:
            if not isinstance(variable := self._name(edge(name)), s.Variable):
                raise self._text.error(f"{name} is a constant, and cannot be quantified", name)
            variables.append(variable)
        exists = str(binder).upper() == "EXIST"
        formula = self._defining(self._formula(body), {each.name for each in variables}, exists=exists)
        free = set(s.free_variables(formula))
        used = tuple(dict.fromkeys(each for each in variables if each.name in free))
        self.unused += [each for each in variables if each.name not in free]
        span = self._text.span(piece)
        return s.Quantified("exists" if exists else "forall", used, formula, span=span) if used else formula

    def _defining(self, formula: s.Formula, bound: set[str] | None, *, exists: bool = False) -> s.Formula:
        """Adds the atoms that define the function values which depend on `bound` variables, or with None all."""
        taken = []
        for key, atom in list(self._definitions.items()):
            if bound is None or bound.intersection(s.free_variables(atom)):
                taken.append(self._definitions.pop(key))
                bound = bound and bound | set(s.free_variables(atom)[:1])
        if not taken:
            return formula
        values = tuple(term for atom in taken if isinstance(term := atom.arguments[0], s.Variable))
        if exists:
            return s.Quantified("exists", values, s.And((*taken, formula)), span=formula.span)
        formula = s.Implies(s.conjunction(taken), formula, span=formula.span)
        return formula if bound is None else s.Quantified("forall", values, formula, span=formula.span)

    def _comparison(self, piece: Piece) -> s.Formula:
        first, sign, second = piece.children
        if known := self._type_of(first):  # In `u = t + 1`, t may stand nowhere else.
            self.types = dict.fromkeys(self._variables_in(second), known) | self.types
        left, right = self._term(first, None), self._term(second, None)
        span = self._text.span(piece)
        if sign in COMPARISONS:
            return self._built_in(str(sign), None, (left, right), piece)
        return s.Compare("==" if sign in ("=", "==") else "!=", left, right, span=span)

    def _variables_in(self, piece: Piece) -> list[str]:
        names = (self._name(edge(each)) for each in piece.children if piece.type != "call" and each.type == "NAME")
        return [term.name for term in names if isinstance(term, s.Variable)]

    def _type_of(self, piece: Piece) -> str | None:
        term = self._name(edge(piece)) if piece.type == "NAME" else None
        return self.types.get(term.name) if isinstance(term, s.Variable) else None

    def _atom(self, piece: Piece, span: Span) -> s.Atom:
        name, arguments = edge(piece), listed(piece)
        if not arguments:
            self._only(("alchemy",), "predicates without arguments", piece)
        declared = self._program.find(name) or self._undeclared(name, arguments)
        return s.Atom(declared.name, self._arguments(declared.types, arguments, piece), span=span)

    def _arguments(self, types: tuple[str, ...], arguments: Sequence[Piece], call: Piece) -> tuple[s.Term, ...]:
        if len(arguments) != len(types):
            message = f"{edge(call)} is declared with {len(types)} argument(s), but has {len(arguments)} here"
            raise self._text.error(message, call, f"Write one for each of its types: {', '.join(types)}.")
        terms = tuple(map(self._term, arguments, types))
        for term, type_name in zip(terms, types, strict=True):
            if isinstance(term, s.Constant):
                self._program.domains.setdefault(type_name, []).append((term.text,))
        return terms

    def _undeclared(self, name: Token, arguments: Sequence[Piece]) -> Declaration:
        """Its types are taken from its variables, unless it looks like a slip."""
        if name.startswith("+"):
            raise self._text.unsupported("Tuffy's + marks before a literal", name, "Remove the +.")
        if name in ("contains", "startsWith", "endsWith", "substr"):
            raise self._text.unsupported("built-in string functions", name, "List the results as evidence.")
        types = tuple(found for each in arguments if (found := self._type_of(each)))
        guess = did_you_mean(name, self._program.names)
        if guess or not types or len(types) < len(arguments):
            remedy = f"Declare it before the formulas, as in {name}(person)."
            raise self._text.error(f"no predicate is called {name}{guess}", name, remedy)
        declared = Declaration(str(name), types, self._text.span(name), implicit=True)
        return self._program.predicates.setdefault(name.lower(), declared)

    def _term(self, piece: Piece, type_name: str | None) -> s.Term:
        piece = ungrouped(piece)
        if piece.type == "NAME":
            return self._name(edge(piece))
        inner = piece.children
        span = self._text.span(piece)
        match piece.type:
            case "STRING":
                self._only(("alchemy", "prac", *STARRED), "quoted constants", piece)
                if len(str(piece)) > 2:
                    return s.Constant(unquote(str(piece), self._dialect), span=span)
            case "NUMBER":
                return s.Constant(str(piece), span=span)
            case "minus" if inner[1].type == "NUMBER":
                return s.Constant(f"-{inner[1]}", span=span)
            case "sum" | "product" if self._dialect == "prac" and re.fullmatch(r"[-0-9./]+", span.text):
                return s.Constant(span.text, span=span)
            case "call":
                return self._call(piece, type_name)
            case "sum" | "product" if len(inner) % 2 and all(sign in ARITHMETIC for sign in inner[1::2]):
                if len(inner) > NESTING_LIMIT:
                    raise too_deep(span)
                value = self._term(inner[0], None)
                for index in range(1, len(inner), 2):
                    result = type_name if index + 2 == len(inner) else None
                    value = self._computed(
                        str(inner[index]), result, (value, self._term(inner[index + 1], None)), piece
                    )
                return value
        raise self._text.error("expected a variable or a constant", piece)

    def _variable(self, token: Token) -> str | None:
        written = token.removeprefix("+")
        return self.names[written] if is_variable(written, self._dialect) else None

    def _name(self, token: Token) -> s.Term:
        name = self._variable(token)
        if token[0] in "+?$":
            self._read_marks(token, name)
        span = self._text.span(token)
        return s.Variable(name, span=span) if name else s.Constant(str(token), span=span)

    def _read_marks(self, token: Token, variable: str | None) -> None:
        written = token.removeprefix("+")
        if written.startswith("$") and self._dialect != "prac":
            raise self._text.unsupported("$ variables", token, "Write the value in its place.")
        if written.startswith("?"):
            self._only(("prac",), "variables that begin with ?", token)
        if written != token:
            if variable is None:
                raise self._text.error(f"+ marks a variable, but {written} is a constant", token)
            self._only(NOT_TUFFY, "+ before a variable", token)
            self.per_constant[variable] = None

    def _call(self, piece: Piece, type_name: str | None) -> s.Term:
        name, arguments = edge(piece), listed(piece)
        self._only(("alchemy", "tuffy"), "functions", piece)
        if declared := self._program.find(FUNCTION_PREFIX + name):
            terms = self._arguments(declared.types[1:], arguments, piece)
            value = self._fresh(declared.types[0])
            atom = s.Atom(declared.name, (value, *terms), span=self._text.span(piece))
            return self._definitions.setdefault((declared.name, terms), atom).arguments[0]
        if name == "succ" and len(arguments) == 1:
            return self._computed("+", type_name, (self._term(arguments[0], None), s.Constant("1")), piece)
        if self._program.find(name):
            raise self._text.unsupported("hybrid (numeric) terms", piece, "Use a predicate as an atom, not as a value.")
        if name in ("concat", "substr", "len", "upper", "lower", "trim", "replace", "split_part", "strpos"):
            raise self._text.unsupported(
                "built-in string functions", name, "Declare it, and list its values as evidence."
            )
        raise self._text.error(f"no function is called {name}", name, f"Declare it, as in: person {name}(person)")

    def _fresh(self, type_name: str) -> s.Variable:
        name = self.names[f"#value{len(self.names)}"]
        self.types[name] = type_name
        return s.Variable(name)

    def _computed(self, sign: str, result: str | None, operands: tuple[s.Term, s.Term], piece: Piece) -> s.Term:
        self._only(("alchemy", "tuffy"), "arithmetic", piece)
        atom = self._built_in(
            sign, self._fresh(result or f"{COMPUTED}{len(self._program.predicates)}"), operands, piece
        )
        return self._definitions.setdefault((f"{sign}{result}", operands), atom).arguments[0]

    def _built_in(self, sign: str, value: s.Variable | None, operands: tuple[s.Term, s.Term], piece: Piece) -> s.Atom:
        variables = [*([value] if value else []), *(each for each in operands if isinstance(each, s.Variable))]
        for each in variables:
            if each.name not in self.types and "int" not in self._program.domains:
                remedy = "Use it as an argument of a predicate, or list the type int, as in int = {1,...,10}."
                raise MostlyError(f"the variable {each.name} has no type", each.span, remedy)
        constants = tuple(each.text if isinstance(each, s.Constant) else None for each in operands)
        types = tuple(self.types.setdefault(each.name, "int") for each in variables)
        span = self._text.span(piece)
        return s.Atom(declare_built_in(self._program, sign, constants, types, span).name, tuple(variables), span=span)
