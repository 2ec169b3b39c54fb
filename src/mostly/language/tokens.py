"""Text to tokens, and tokens to statements. Layout and contextual keywords are settled here, not in the grammar."""

import re
from collections.abc import Iterator

from mostly.errors import MostlyError, Span
from mostly.language.pieces import Locate, Locator, Token, token_at
from mostly.language.spelling import DECLARATIONS, ESCAPES, NAME

_FAMILY = r"(?:\[[ \t]*\w*[ \t]*\])?"
_NUMBER = r"[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?"
_PATTERNS = {
    "NAME": NAME,
    "STRING": r""""(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'""",
    "COMMA": ",",
    "OPEN": r"\(",
    "CLOSE": r"\)",
    "NEWLINE": r"\n",
    "NUMBER": _NUMBER,
    "COMMENT": r"(?:#|//).*|/\*(?s:.*?)\*/",
    "IFF": "<->|[↔⇔]",
    "IMPLIES": f"(?:->|>>|[→⇒]){_FAMILY}",
    "IMPLIED": f"(?:<-|<<|[←⇐]){_FAMILY}",
    "SLIP": r"<=>|=>|=<|<>|:-|/\*|\*\*",
    "RELATION": "<=|>=|[≤≥]",
    "EXPONENT": rf"\^[ \t]*{_NUMBER}",
    "COMPARE": r"==|[!~]=|[≠%^]",
    "EQUALS": "=",
    "NOT": f"[!~¬]{_FAMILY}",
    "AND": f"(?:&&?|∧){_FAMILY}",
    "OR": rf"(?:\|\|?|∨){_FAMILY}",
    "BINDER": r"∃|∀\*?",
    "FUNCTION": r"@\w*",
    "RANGE": r"\.\.",
    "PERIOD": r"\.",
    "COLON": ":",
    "PLUS": r"\+",
    "MINUS": "[-−]",
    "TIMES": "[*/]",
    "OPEN_SQUARE": r"\[",
    "CLOSE_SQUARE": r"\]",
    "OPEN_CURLY": r"\{",
    "CLOSE_CURLY": r"\}",
    "END": r"\Z",
    "STRAY": ".",
}
_TOKEN = re.compile(r"[^\S\n]*+(?:" + "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PATTERNS.items()) + ")")
_CARDINALITY = re.compile(rf"\|\s*{NAME}\s*\|")
_NEGATIVE = re.compile(rf".[ \t]*({_NUMBER}|inf(?=\s*:))(\s*:)?")
_BINDER = re.compile(rf"(?:exists\s|forall(?:\s*\*|\s))(?=[ \t]*{NAME})")
_OPERAND_ENDS = frozenset({"NAME", "STRING", "NUMBER", "CLOSE", "CLOSE_SQUARE", "CARDINALITY"})
_OPERAND_STARTS = frozenset({"NAME", "STRING", "NUMBER", "OPEN", "CARDINALITY", "FUNCTION", "NOT", "MINUS"})
_RULE_ENDS = frozenset({"PERIOD", "EXPONENT", "CLOSE_CURLY"})
_LINE_ENDS = _OPERAND_ENDS | _RULE_ENDS
_SLIPS = {
    "=>": "Write -> for an implication, or >= to compare sums.",
    "=<": "Write <= instead.",
    "<=>": "Write <-> for an equivalence.",
    "<>": "Write != instead.",
    ":-": "Write head <- body.",
    "**": "Square a rule with ^2.",
    "<": "There is no strict comparison: write <= between sums, or X % Y for 'X sorts before Y'.",
    ">": "There is no strict comparison: write >= between sums, or Y % X for 'X sorts after Y'.",
    ";": "Put each statement on a line of its own, and write | for 'or'.",
    **dict.fromkeys("“”‘’`", "Quote constants with straight quotes, \" or '."),
}


class Scanner(Locator):
    """Reads one text. With `free_layout`, as in Java PSL's rule files, line ends mean nothing."""

    def __init__(self, text: str, locate: Locate, *, free_layout: bool = False) -> None:
        super().__init__(locate)
        self.text = text
        self.free_layout = free_layout

    def statements(self) -> Iterator[list[Token]]:
        """The tokens of each statement. See `inner_boundaries` for the one boundary that free layout hides."""
        tokens: list[Token] = []
        brackets: list[Token] = []
        position = 0
        line_ended = False
        while (found := _TOKEN.match(self.text, position)) and (kind := found.lastgroup or "END") != "END":
            start, position = found.span(kind)
            if kind in ("NEWLINE", "COMMENT"):
                if not self.free_layout and tokens and not brackets and "\n" in found[kind]:
                    line_ended = line_ended or tokens[-1].type in _LINE_ENDS
                continue
            # A filter cannot begin a statement, so it belongs to the rule on the line before.
            if line_ended and kind != "OPEN_CURLY":
                yield tokens
                tokens = []
            line_ended = False
            token = self._in_context(token_at(kind, found[kind], start, position), tokens)
            position = token.end
            if self.free_layout and tokens and not brackets:
                if token.type == "COLON" and tokens[-1].type == "NUMBER" and len(tokens) > 1:
                    yield tokens[:-1]
                    tokens = tokens[-1:]
                elif tokens[-1].type in _RULE_ENDS and token.type not in _RULE_ENDS and kind != "OPEN_CURLY":
                    yield tokens
                    tokens = []
            if kind.startswith(("OPEN", "CLOSE")):
                self.match_bracket(token, brackets)
            tokens.append(token)
        self.require_closed(brackets)
        if tokens:
            yield tokens

    def _in_context(self, token: Token, before: list[Token]) -> Token:
        """The token as it reads after those of its statement so far; it may grow to the right."""
        kind = token.type
        if kind in ("SLIP", "STRAY"):
            raise self.stray(token, _SLIPS.get(token, "Remove it, or put it inside a quoted constant."))
        if kind == "NAME":
            return self._name(token, before)
        if kind == "COLON" and len(before) == 1 and before[0] == "inf":
            before[0].type = "NUMBER"
        elif kind in ("OR", "MINUS"):
            start = token.start
            prefix = not before or before[-1].type not in _OPERAND_ENDS
            # Java PSL has no atoms without arguments, so there `|X|` is a count wherever it stands.
            if (prefix or self.free_layout) and (found := _CARDINALITY.match(self.text, start)):
                return token_at("CARDINALITY", found[0].strip("|").strip(), start, found.end())
            if kind == "MINUS" and (found := _NEGATIVE.match(self.text, start)) and (prefix or found[2]):
                return token_at("NUMBER", f"-{found[1]}", start, found.end(1))
        return token

    def _name(self, token: Token, before: list[Token]) -> Token:
        """A word is a keyword only where a name could not stand."""
        start = token.start
        if len(before) == 1 and before[0].type == "NAME" and before[0] in DECLARATIONS and not self.free_layout:
            before[0].type = before[0].upper()
        elif token == "where" and before and before[0].type == "TARGET" and before[-1].type in _OPERAND_ENDS:
            token.type = "WHERE"
        elif token in ("exists", "forall") and (found := _BINDER.match(self.text, start)) and "\n" not in found[0]:
            return token_at("BINDER", "".join(found[0].split()), start, start + len(found[0].rstrip()))
        return token


def inner_boundaries(tokens: list[Token], text: str) -> list[int]:
    """Where a weighted rule with no exponent may end and a hard one begin: line starts first, then from the right."""
    depth = 0
    found = []
    for index, (previous, token) in enumerate(zip(tokens, tokens[1:], strict=False), start=1):
        depth += previous.type.startswith("OPEN") - previous.type.startswith("CLOSE")
        if depth == 0 and previous.type in _OPERAND_ENDS and token.type in _OPERAND_STARTS:
            on_new_line = "\n" in text[previous.end : token.start]
            if on_new_line or (previous.type, token.type) != ("NAME", "OPEN"):
                found.append((on_new_line, index))
    return [index for _, index in sorted(found, reverse=True)]


def unquote(token: Token, span: Span) -> str:
    """The text of a quoted constant."""

    def unescape(found: re.Match[str]) -> str:
        code = found[1]
        if len(code) > 1:
            return chr(int(code[1:], 16))
        if code not in ESCAPES:
            raise MostlyError(
                f"\\{code} is not an escape", span, r"""Write \\, \", \', \t, \n, \r or \u and four digits."""
            )
        return ESCAPES[code]

    text = token[1:-1]
    if "\\" in text:
        text = re.sub(r"\\(u[0-9a-fA-F]{4}|.)", unescape, text)
    if not text.isascii() and re.search("[\ud800-\udfff]", text):
        raise MostlyError("this constant is not valid Unicode", span, "Write the character itself, in UTF-8.")
    return text
