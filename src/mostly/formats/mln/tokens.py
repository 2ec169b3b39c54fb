"""A Markov logic file's tokens, statement by statement."""

import re
from collections.abc import Iterator

from mostly.formats.mln.program import Dialect
from mostly.formats.trees import NUMBER, Text, recast, token_pattern
from mostly.language.pieces import Token, token_at

WORD = r"[^\W\d](?:[\w']|-(?=\w)|\.(?=\w[\w.]*+[ \t]*[,)}]))*+"
"""A point belongs to a name only inside an argument, as in `cup.n.01`; elsewhere it ends a hard formula."""

QUOTED = r'"(?:[^"\\\n]|\\.)*+"'

_KINDS = {
    "OPEN": r"[(\[]",
    "CLOSE": r"[)\]]",
    "COMMA": ",",
    "DIRECTIVE": r"#[ \t]*\w*(?:[ \t]*<[^<>\n]*>)?",
    "RANGE": r"\.\.\.",
    "NUMBER": rf"{NUMBER}(?![^\W\d])",
    "NAME": rf"[?$]?{WORD}|[0-9]++[^\W\d][\w']*+(?![ \t]*\()",
    "NUMBER2": NUMBER,
    "STRING": rf"{QUOTED}|'[^'\n]*'",
    "IFF": "<=>",
    "IMPLIES": "=>",
    "DATALOG": ":-(?![0-9.])|:=",
    "RELATION": "=/=|!=|<>|<=|>=|==|[=<>]",
    "NOT": "!",
    "AND": r"\^|&&",
    "OR": r"\|\|",
    "BAR": r"\|",
    "PLUS": r"\+",
    "MINUS": "-",
    "TIMES": r"[*%]|/(?!\*)",
    "COLON": ":",
    "PERIOD": r"\.",
    "MARK": "[?@]",
    "OPEN_CURLY": r"\{",
    "CLOSE_CURLY": r"\}",
}
_PATTERN = token_pattern(_KINDS)
_PRAC_ARGUMENT = r"(?!'|[-0-9./][-+0-9./eE]*+[ \t]*[,)}])[-\w'.:;$~\\!/]++(?=[ \t]*[,)}])"
"""A PRAC constant may hold these signs. Without a letter it could be part of a weight, and is read as numbers."""
_PRAC_PATTERN = token_pattern({"NAME0": _PRAC_ARGUMENT, **_KINDS})
_ARGUMENT_END = re.compile(r"\s*[,)}]")
OPERAND_ENDS = frozenset({"NAME", "NUMBER", "STRING", "CLOSE"})
_LINE_ENDS = OPERAND_ENDS | {"CLOSE_CURLY", "DIRECTIVE", "PERIOD"}
_DEPTHS = {"OPEN": 1, "OPEN_CURLY": 1, "CLOSE": -1, "CLOSE_CURLY": -1}
_CONTINUATIONS = frozenset({"AND", "OR", "IMPLIES", "IFF", "COMMA", "DATALOG", "OPEN_CURLY", "PERIOD"})


def unquote(text: str, dialect: Dialect) -> str:
    """A constant without its quotes. Only Tuffy resolves escapes; the others keep the backslash."""
    if text[0] not in "\"'":
        return text
    return re.sub(r'\\(["\\])', r"\1", text[1:-1]) if dialect == "tuffy" else text[1:-1]


def statements(text: Text, dialect: Dialect) -> Iterator[list[Token]]:
    """A statement ends with its line, unless an operator stands on either side of the break."""
    tokens: list[Token] = []
    line_ended = False
    depth = 0
    binding = False
    for token in text.tokens(_PRAC_PATTERN if dialect == "prac" else _PATTERN):
        kind = token.type
        if kind == "NEWLINE":
            line_ended = True
            continue
        if token == "v" and tokens and tokens[-1].type in OPERAND_ENDS and not (binding or _ends_argument(token, text)):
            token = recast(token, "OR")
            kind = "OR"
        if binding and tokens[-1].type == "NAME" and kind != "COMMA":
            tokens.append(recast(tokens[-1], "COLON"))
            binding = False
        if tokens and not depth and _starts_anew(tokens, token, line_ended, dialect):
            yield tokens
            tokens = []
        line_ended = False
        if kind in _DEPTHS:
            depth += _DEPTHS[kind]
        elif kind == "NAME" and tokens:
            if tokens[-1].type == "NAME" and tokens[-1].lower() in ("exist", "forall") and token != "v":
                tokens[-1] = recast(tokens[-1], "BINDER")
                binding = True
            elif tokens[-1] == "+" and not _follows_operand(tokens):
                token = token_at("NAME", f"+{token}", tokens.pop().start, token.end)
        tokens.append(token)
    if tokens:
        yield tokens


def _follows_operand(tokens: list[Token]) -> bool:
    """Whether the last token stands after a term. A weight is none."""
    return len(tokens) > 2 and tokens[-2].type in OPERAND_ENDS


def _ends_argument(token: Token, text: Text) -> bool:
    """In Tuffy's `Edge(node u, node v)`, v is no operator."""
    return bool(_ARGUMENT_END.match(text.source.text, token.end))


def _starts_anew(tokens: list[Token], token: Token, line_ended: bool, dialect: Dialect) -> bool:
    last = tokens[-1]
    if token.type in _CONTINUATIONS or last.type not in _LINE_ENDS:
        return False
    if len(tokens) < 4 and all(each.type in ("NUMBER", "MINUS", "MARK", "PERIOD") for each in tokens):
        return line_ended and dialect != "tuffy"
    if dialect == "tuffy" and last.type == "CLOSE":
        return line_ended or token.type in ("NUMBER", "MARK", "MINUS")
    return line_ended or last.type == "PERIOD"
