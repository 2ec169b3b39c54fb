"""Other systems' formulas, parsed by the rule language's grammar.

That grammar declares its tokens without spelling them, so a reader only has to say which of its signs plays which part.
"""

import re
from collections.abc import Container, Iterator, Mapping, Sequence
from functools import partial

from mostly.errors import MostlyError, Source, Span
from mostly.language.pieces import Locator, Piece, Token, token_at
from mostly.language.spelling import NAME
from mostly.language.trees import build_tree

NUMBER = r"(?>(?:[0-9]+\.[0-9]+|\.[0-9]+|[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_LAYOUT = frozenset({"COMMENT", "NEWLINE", "STRAY", "OPEN", "CLOSE", "OPEN_CURLY", "CLOSE_CURLY"})


def token_pattern(kinds: Mapping[str, str]) -> re.Pattern[str]:
    """Adds comments, line ends and stray characters. A digit after a kind's name tells alternatives apart."""
    every = {"COMMENT": r"//.*|/\*(?s:.*?)\*/", "NEWLINE": r"\n|\Z", **kinds, "STRAY": r"/\*|\S"}
    return re.compile(rf"[^\S\n]*+(?:{'|'.join(f'(?P<{kind}>{pattern})' for kind, pattern in every.items())})")


def recast(token: Token, kind: str, text: str | None = None) -> Token:
    """A token at the same place, that plays another part."""
    return token_at(kind, token if text is None else text, token.start, token.end)


def closing(tokens: Sequence[Token], opener: int) -> int:
    """Where the bracket at `opener` is closed."""
    depth = 0
    for index in range(opener, len(tokens)):
        depth += tokens[index].type.startswith("OPEN") - tokens[index].type.startswith("CLOSE")
        if not depth:
            break
    return index


def plain_name(name: str, taken: Container[str] = ()) -> str:
    """`name` as the rule language can spell it, and unlike those `taken`."""
    plain = re.sub(r"\W", "_", name)
    plain = plain if re.fullmatch(NAME, plain) else f"_{plain}"
    while plain in taken:
        plain += "_"
    return plain


def claim_name(name: str, taken: set[str]) -> str:
    """A `plain_name` that in lower case is not among those `taken`, to which it is added."""
    taken.add(lower := plain_name(name.lower(), taken))
    return plain_name(name).ljust(len(lower), "_")


class VariableNames(dict[str, str]):
    """Each variable of one formula as written, and as the rule language spells it. A look-up adds it."""

    def __init__(self) -> None:
        self._spelled: set[str] = set()

    def __missing__(self, written: str) -> str:
        name = written if written.isascii() and written.isidentifier() else plain_name(written.lstrip("?#"))
        while name in self._spelled:
            name += "_"
        self._spelled.add(name)
        self[written] = name
        return name


class Text(Locator):
    """One file: its tokens, its trees, and errors that point into it. `usage` is the remedy for bad syntax."""

    def __init__(self, source: Source, usage: str) -> None:
        super().__init__(partial(Span, source))
        self.source = source
        self.usage = usage

    def error(self, message: str, piece: Piece, remedy: str | None = None) -> MostlyError:
        return MostlyError(message, self.span(piece), remedy or self.usage)

    def unsupported(self, construct: str, piece: Piece, remedy: str) -> MostlyError:
        return self.error(f"{construct} are not supported", piece, remedy)

    def tokens(self, pattern: re.Pattern[str]) -> Iterator[Token]:
        """With balanced brackets, and a NEWLINE for each line end outside them."""
        brackets: list[Token] = []
        kinds = {number: name.rstrip("0123456789") for name, number in pattern.groupindex.items()}
        for found in pattern.finditer(self.source.text):
            group = found.lastindex or 0
            kind = kinds[group]
            token = token_at(kind, found[group], found.start(group), found.end())
            if kind not in _LAYOUT:
                yield token
            elif kind == "STRAY":
                raise self.stray(token, self.usage)
            elif kind not in ("COMMENT", "NEWLINE"):
                self.match_bracket(token, brackets)
                yield token
            elif "\n" in token and not brackets:
                yield recast(token, "NEWLINE")
        self.require_closed(brackets)

    def tree(self, tokens: list[Token]) -> Piece:
        try:
            return build_tree(tokens, "formula", self)
        except MostlyError as error:
            remedy = self.usage if error.message.startswith("expected") else error.remedy
            raise MostlyError(error.message, error.span, remedy) from None
