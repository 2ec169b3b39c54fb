"""Text to syntax trees."""

import contextlib
import itertools
from dataclasses import dataclass
from functools import partial

from mostly.errors import MostlyError, Source, Span
from mostly.language.nodes import check_nesting
from mostly.language.pieces import Locate, Token
from mostly.language.spelling import DECLARATIONS
from mostly.language.statements import StatementReader
from mostly.language.syntax import Atom, Formula, Logic, Rule, Statement, Theory
from mostly.language.tokens import Scanner, inner_boundaries
from mostly.language.trees import build_tree, word_remedy

_BOUNDARIES_TRIED = 20
"""Each try parses the text again, so this keeps a long faulty rule from taking quadratic time."""


@dataclass(frozen=True)
class Query:
    """A formula, whose expected truth is wanted; or `low <= formula <= high`, whose probability is."""

    formula: Formula
    low: float | None = None
    high: float | None = None


def locator(text: str, name: str) -> Locate:
    """Places in a text that is a whole file."""
    return partial(Span, Source(name, text))


def parse(text: str, name: str = "<model>") -> Theory:
    """The model in `text`. `name` is what messages call it. Only the syntax is checked; see `schema.analyse`."""
    reader = StatementReader(locator(text, name))
    logic: Logic | None = None
    statements: list[Statement] = []
    for tokens in Scanner(text, reader.locate).statements():
        tree = build_tree(tokens, "statement", reader)
        if tree.type == "logic":
            if logic:
                raise reader.error("the logic is already chosen", tree, "Keep one logic line.")
            logic = reader.logic(tree)
            continue
        try:
            statements.append(reader.statement(tree))
        except MostlyError as error:
            raise MostlyError(error.message, error.span, word_remedy(tokens) or error.remedy) from None
    return Theory(logic or "soft", tuple(statements))


def parse_formula(text: str, name: str = "<formula>") -> Formula:
    reader = StatementReader(locator(text, name))
    return _formula(_single_statement(text, reader), reader)


def parse_query(text: str, name: str = "<query>") -> Query:
    reader = StatementReader(locator(text, name))
    tokens = _single_statement(text, reader)
    relations = [token for token in tokens if token.type == "RELATION"]
    if not relations:
        return Query(_formula(tokens, reader))
    if len(tokens) < 5 or not {tokens[1], tokens[-2]} <= {"<=", "≤"}:
        raise reader.error("a query has no bounds, or one on each side", relations[0], "Write 0.5 <= F <= 1.")
    low, high = checked_bounds(reader.number(tokens[0]), reader.number(tokens[-1]), reader.span(tokens[0]))
    return Query(_formula(tokens[2:-2], reader), low, high)


def checked_bounds(low: float, high: float, span: Span) -> tuple[float, float]:
    if not 0 <= low <= high <= 1:
        raise MostlyError("the bounds must be in order and in [0, 1]", span, "Write 0.5 <= F <= 1.")
    return low, high


def parse_java_rules(text: str, locate: Locate) -> tuple[Rule, ...]:
    """Rules in the free layout of Java PSL. For a whole file, `locate` is `locator(text, name)`."""
    reader = StatementReader(locate)
    statements = Scanner(text, locate, free_layout=True).statements()
    return tuple(rule for tokens in statements for rule in _java_rules(tokens, text, reader))


def _java_rules(tokens: list[Token], text: str, reader: StatementReader) -> list[Rule]:
    """One rule, or two: nothing marks where a weighted rule with no exponent ends and a hard one begins."""

    def read(part: list[Token]) -> Rule:
        return reader.rule(build_tree(part, "statement", reader))

    for word, following in itertools.pairwise(tokens):
        if word in DECLARATIONS and word.type == following.type == "NAME":
            remedy = "Predicates, facts and targets go in its data. The ending .mostly allows such lines."
            raise reader.error(f"a Java PSL rule file holds only rules, and no {word} lines", word, remedy)
    if any(token.type == "PERIOD" for token in tokens) and tokens[1:2] == [":"]:
        for boundary in inner_boundaries(tokens, text)[:_BOUNDARIES_TRIED]:
            with contextlib.suppress(MostlyError):
                weighted, hard = read(tokens[:boundary]), read(tokens[boundary:])
                # A lone atom is no rule in Java PSL: `1: A(X) = 2 B(X) .` is one rule with a stray period.
                if not isinstance(hard.formula, Atom):
                    return [weighted, hard]
    return [read(tokens)]


def _single_statement(text: str, reader: StatementReader) -> list[Token]:
    tokens = [token for statement in Scanner(text, reader.locate).statements() for token in statement]
    if not tokens:
        raise MostlyError("expected a formula", reader.locate(0, 0), 'Write one such as Smokes("anna").')
    return tokens


def _formula(tokens: list[Token], reader: StatementReader) -> Formula:
    formula = reader.formula(build_tree(tokens, "formula", reader))
    check_nesting(formula)
    return formula
