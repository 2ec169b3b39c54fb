"""Other systems' formulas, parsed by the rule language's grammar.

That grammar declares its tokens without spelling them, so a reader only has to say which of its signs plays which part.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

from lark import Token

from mostly.errors import MostlyError, Source, Span
from mostly.language.spelling import NAME, NESTING_LIMIT, too_deep
from mostly.language.tokens import extent
from mostly.language.trees import Piece, build_tree, edge

NUMBER = r"(?>(?:[0-9]+\.[0-9]+|\.[0-9]+|[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def token_pattern(kinds: Mapping[str, str]) -> re.Pattern[str]:
    """Adds comments, line ends and stray characters. A digit after a kind's name tells alternatives apart."""
    every = {"COMMENT": r"//.*|/\*(?s:.*?)\*/", "NEWLINE": r"\n", **kinds, "STRAY": r"/\*|\S"}
    return re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in every.items()))


def recast(token: Token, kind: str, text: str | None = None) -> Token:
    """A token at the same place, that plays another part."""
    return Token(kind, token.value if text is None else text, token.start_pos, end_pos=token.end_pos)


def closing(tokens: Sequence[Token], opener: int) -> int:
    """Where the bracket at `opener` is closed."""
    depth = 0
    for index in range(opener, len(tokens)):
        depth += tokens[index].type.startswith("OPEN") - tokens[index].type.startswith("CLOSE")
        if not depth:
            break
    return index


def plain_name(name: str, taken: Mapping[str, str]) -> str:
    """`name` as the rule language can spell it, and unlike the values of `taken`."""
    plain = re.sub(r"\W", "_", name)
    plain = plain if re.fullmatch(NAME, plain) else f"_{plain}"
    while plain in taken.values():
        plain += "_"
    return plain


class Text:
    """One file: its tokens, its trees, and errors that point into it. `usage` is the remedy for bad syntax."""

    def __init__(self, source: Source, usage: str) -> None:
        self.source, self.usage = source, usage

    def locate(self, start: int, end: int) -> Span:
        return Span(self.source, start, end)

    def span(self, first: Piece, last: Piece | None = None) -> Span:
        return self.locate(extent(edge(first))[0], extent(edge(first if last is None else last, -1))[1])

    def error(self, message: str, piece: Piece, remedy: str | None = None) -> MostlyError:
        return MostlyError(message, self.span(piece), remedy or self.usage)

    def unsupported(self, construct: str, piece: Piece, remedy: str) -> MostlyError:
        return self.error(f"{construct} are not supported", piece, remedy)

    def tokens(self, pattern: re.Pattern[str]) -> Iterator[Token]:
        """With balanced brackets, and a NEWLINE for each line end outside them."""
        brackets: list[Token] = []
        for found in pattern.finditer(self.source.text):
            token = Token((found.lastgroup or "").rstrip("0123456789"), found[0], found.start(), end_pos=found.end())
            if token.type in ("COMMENT", "NEWLINE"):
                if "\n" in token and not brackets:
                    yield recast(token, "NEWLINE")
                continue
            if token.type == "STRAY":
                raise self._stray(token)
            if token.type.startswith("OPEN"):
                brackets.append(token)
                if len(brackets) > NESTING_LIMIT:
                    raise too_deep(self.span(token))
            elif token.type.startswith("CLOSE") and (not brackets or _CLOSERS[brackets.pop()] != token):
                raise self.error(f"this {token} has no matching bracket", token, "Check the brackets before it.")
            yield token
        if brackets:
            raise self.error(f"this {brackets[-1]} is never closed", brackets[-1], f"Add a {_CLOSERS[brackets[-1]]}.")

    def tree(self, tokens: list[Token]) -> Piece:
        try:
            return build_tree(tokens, "formula", self.locate)
        except MostlyError as error:
            remedy = self.usage if error.message.startswith("expected") else error.remedy
            raise MostlyError(error.message, error.span, remedy) from None

    def _stray(self, token: Token) -> MostlyError:
        if token == "/*":
            return self.error("this comment is never closed", token, "End it with */.")
        if token in ('"', "'"):
            return self.error("this quote is never closed", token, f"End the constant with {token} on the same line.")
        shown = token.value if token.isprintable() else f"the character U+{ord(token):04X}"
        return self.error(f"{shown} has no meaning here", token)
