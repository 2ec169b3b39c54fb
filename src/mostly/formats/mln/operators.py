"""Recasts a formula's tokens so that one grammar gives each dialect's grouping, and checks that they are its own."""

from mostly.formats.mln.program import NOT_TUFFY, PRACMLN, Dialect, require_dialect
from mostly.formats.mln.tokens import OPERAND_ENDS
from mostly.formats.trees import Text, closing, recast
from mostly.language.pieces import Token

_OWNERS: dict[str, tuple[Dialect, ...]] = {
    "^": NOT_TUFFY,
    "<=>": NOT_TUFFY,
    "=/=": ("prac",),
    "[": ("alchemy", "tuffy"),
    **dict.fromkeys(("!=", "<", "<=", ">", ">="), ("alchemy", "tuffy")),
    **dict.fromkeys(("<>", "==", "&&", "||"), ("tuffy",)),
}
_CONDITION_WORDS = {"AND": "AND", "OR": "OR", "NOT": "NOT"}
_DEPTHS = {"OPEN": 1, "BINDER": 1, "CLOSE": -1, "COLON": -1}
_SWAPPED = {"AND": "OR", "OR": "AND"}


def is_and_sign(sign: str) -> bool:
    return sign.upper() in ("^", ",", "&&", "AND")


def arrange(tokens: list[Token], text: Text, dialect: Dialect) -> list[Token]:
    arranged: list[Token] = []
    for token in tokens:
        if token in _OWNERS and dialect not in _OWNERS[token]:
            require_dialect(dialect, _OWNERS[token], f"sign {token}", text.span(token))
        elif token.type == "BINDER" and token != "EXIST":
            require_dialect(dialect, ("alchemy",), f"quantifier {token}", text.span(token))
        if token == "*" and not (arranged and arranged[-1].type in OPERAND_ENDS):
            require_dialect(dialect, NOT_TUFFY, "* before an atom", text.span(token))
            token = recast(token, "NOT")
        elif token.type in _SWAPPED and dialect == "pracmln":
            token = recast(token, _SWAPPED[token.type])
        arranged.append(token)
    if dialect == "tuffy":
        return _tuffy_clause(arranged, text)
    _refuse_commas(arranged, text, dialect)
    return _with_bracketed_scopes(arranged, text, dialect) if dialect in PRACMLN else arranged


def _outer_commas(tokens: list[Token]) -> list[int]:
    """The commas outside brackets, apart from those between a quantifier's variables."""
    found = []
    depth = 0
    for index, token in enumerate(tokens):
        if token.type in _DEPTHS:
            depth += _DEPTHS[token.type]
        elif token.type == "COMMA" and not depth:
            found.append(index)
    return found


def _refuse_commas(tokens: list[Token], text: Text, dialect: Dialect) -> None:
    for index in _outer_commas(tokens):
        require_dialect(dialect, ("tuffy",), "comma between literals", text.span(tokens[index]))


def _with_bracketed_scopes(tokens: list[Token], text: Text, dialect: Dialect) -> list[Token]:
    """In pracmln a quantifier covers the brackets after it, and no more."""
    ends = set()
    for index, token in enumerate(tokens):
        if token.type == "COLON":
            if tokens[index + 1 : index + 2] != ["("]:
                require_dialect(dialect, ("alchemy", "tuffy"), "EXIST without parentheses", text.span(token))
            ends.add(closing(tokens, index + 1))
    if not ends:
        return tokens
    scoped = []
    for index, token in enumerate(tokens):
        scoped += [recast(token, "OPEN", "("), token] if token.type == "BINDER" else [token]
        scoped += [token] if index in ends else []
    return scoped


def _tuffy_clause(tokens: list[Token], text: Text) -> list[Token]:
    """Commas join the body, and a last `, [condition]` becomes a premise."""
    for token in tokens[1:]:
        if token.type == "BINDER":
            require_dialect("tuffy", NOT_TUFFY, "EXIST inside a formula", text.span(token))
    commas = _outer_commas(tokens)
    tokens = [recast(token, _CONDITION_WORDS[token]) if token in _CONDITION_WORDS else token for token in tokens]
    for index in commas:
        tokens[index] = recast(tokens[index], "AND")
    arrow = next((index for index, token in enumerate(tokens) if token.type == "IMPLIES"), -1)
    late = [index for index in commas if index > arrow]
    if not late:
        return tokens
    clause = tokens[: late[0]]
    condition = tokens[late[0] + 1 :]
    if condition[:1] != ["["] or closing(condition, 0) != len(condition) - 1:
        remedy = "Commas join the literals before =>; join the others with v."
        raise text.error("only a [condition] can follow this comma", tokens[late[0]], remedy)
    opener = recast(tokens[0], "OPEN", "(")
    closer = recast(tokens[-1], "CLOSE", ")")
    return [*condition, recast(tokens[late[0]], "IMPLIES"), opener, *clause, closer]
