"""Tokens and parse trees, and their places in a text. Every format's reader uses these."""

from collections.abc import Callable, Sequence

from mostly.errors import MostlyError, Span
from mostly.language.spelling import NESTING_LIMIT, too_deep

Locate = Callable[[int, int], Span]
"""Turns the start and end of a piece of the text being parsed into its place in a file."""

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token(str):
    """Its `type` is a terminal of the grammar, in upper case. Make one with `token_at`."""

    __slots__ = ("end", "start", "type")
    type: str
    start: int
    end: int
    children: Sequence["Piece"] = ()


def token_at(kind: str, text: str, start: int, end: int) -> Token:
    token = Token(text)
    token.type = kind
    token.start = start
    token.end = end
    return token


class Tree:
    """Its `type` is a rule of the grammar, in lower case."""

    __slots__ = ("children", "end", "start", "type")

    def __init__(self, kind: str, children: Sequence["Piece"]) -> None:
        self.type = kind
        self.children = children
        self.start: int = children[0].start
        self.end: int = children[-1].end


Piece = Tree | Token


class Locator:
    """Spans and errors for the pieces of one text."""

    def __init__(self, locate: Locate) -> None:
        self.locate = locate

    def span(self, first: Piece, last: Piece | None = None) -> Span:
        return self.locate(first.start, (first if last is None else last).end)

    def error(self, message: str, piece: Piece, remedy: str) -> MostlyError:
        return MostlyError(message, self.span(piece), remedy)

    def match_bracket(self, token: Token, brackets: list[Token]) -> None:
        """Updates the stack of open `brackets`."""
        if token in _CLOSERS:
            brackets.append(token)
            if len(brackets) > NESTING_LIMIT:
                raise too_deep(self.span(token))
        elif not brackets:
            raise self.error(f"this {token} closes nothing", token, "Remove it, or add the opening bracket.")
        elif (closer := _CLOSERS[opener := brackets.pop()]) != token:
            raise self.error(f"this {opener} is closed by a {token}", opener, f"Close it with a {closer}.")

    def require_closed(self, brackets: list[Token]) -> None:
        if brackets:
            raise self.error(f"this {brackets[-1]} is never closed", brackets[-1], f"Add a {_CLOSERS[brackets[-1]]}.")

    def stray(self, token: Token, remedy: str) -> MostlyError:
        if token in ("'", '"'):
            return self.error("this quote is never closed", token, f"End the constant with {token} on the same line.")
        if token == "/*":
            return self.error("this comment is never closed", token, "End it with */.")
        shown = token if token.isprintable() else f"the character U+{ord(token):04X}"
        return self.error(f"{shown} has no meaning in a model", token, remedy)
