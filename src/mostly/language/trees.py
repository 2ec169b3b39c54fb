"""Tokens to parse trees, with syntax errors put in the user's words."""

from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache

import lark

from mostly.errors import MostlyError, did_you_mean
from mostly.language.grammar import tables
from mostly.language.pieces import Locator, Piece, Token, Tree
from mostly.language.spelling import DECLARATIONS, NESTING_LIMIT, too_deep

_FORMS = {
    "LOGIC": "logic soft",
    "TYPE": 'type Person = {"anna", "bob"}, or type Day = 1..30',
    "PREDICATE": "predicate Friends(Person, Person) symmetric",
    "FACT": 'fact Friends("anna", "bob") = 0.8',
    "TARGET": "target Trusts(A, B) where Knows(A, B)",
    "QUANTIFIER": "quantifier Some = ramp(0, 0.25)",
}
_WORDS = {"and": "&", "or": "|", "not": "!", "v": "|", "implies": "->"}
_EXPECTATIONS = (
    ("NOT", "a formula"),
    ("CARDINALITY", "an atom or a number"),
    ("STRING", "a variable or a constant"),
    ("AND", "an operator"),
    ("NUMBER", "a number"),
    ("COLON", "a colon"),
    ("NAME", "a name"),
    ("CLOSE", "a comma or )"),
    ("CLOSE_CURLY", "a comma or }"),
    ("CLOSE_SQUARE", "a comma or ]"),
    ("EQUALS", "="),
    ("OPEN", "("),
    ("RANGE", ".."),
)


def edge(piece: Piece) -> Token:
    """The first token of a piece."""
    while isinstance(piece, Tree):
        piece = piece.children[0]
    return piece


def ungrouped(piece: Piece) -> Piece:
    while piece.type == "group":
        piece = piece.children[1]
    return piece


def listed(piece: Piece) -> Sequence[Piece]:
    """What stands between the commas of `Name(a, b)`."""
    return piece.children[2:-1:2]


def subtrees(piece: Piece, opaque: str = "") -> Iterator[Piece]:
    """The piece and all that is in it, apart from what is inside trees of the type `opaque`."""
    waiting = [piece]
    while waiting:
        piece = waiting.pop()
        yield piece
        if piece.type != opaque:
            waiting += piece.children


def build_tree(tokens: list[Token], start: str, locator: Locator) -> Piece:
    try:
        reductions = _reductions(tables(), tuple([token.type for token in tokens]), start)
    except lark.UnexpectedToken as error:
        index = len(tokens) if error.token.type == "$END" else error.token.value
        raise _complaint(tokens, index, error.expected, locator) from None
    pieces: list[Piece] = list(tokens)
    for kind, children in reductions:
        pieces.append(Tree(kind, [pieces[child] for child in children]))
    if len(tokens) > NESTING_LIMIT and _is_too_deep(pieces[-1]):
        raise too_deep(locator.span(pieces[-1]))
    return pieces[-1]


@lru_cache(maxsize=1024)
def _reductions(parser: lark.Lark, kinds: tuple[str, ...], start: str) -> list[tuple[str, list[int]]]:
    """Each tree's type and children, innermost first. Tokens are numbered first, and then the trees.

    A parse depends only on the kinds of the tokens, which most statements of a large model share.
    """
    state = parser.parse_interactive("", start)
    for index, kind in enumerate(kinds):
        state.feed_token(lark.Token(kind, index))
    root = state.feed_eof()
    trees = list(root.iter_subtrees()) if isinstance(root, lark.Tree) else []
    numbers = {id(tree): number for number, tree in enumerate(trees, len(kinds))}
    return [
        (str(tree.data), [numbers[id(each)] if isinstance(each, lark.Tree) else each.value for each in tree.children])
        for tree in trees
    ]


def _is_too_deep(tree: Piece) -> bool:
    """Keeps the readers' recursion short. The exact limit is applied to the formula that they return."""
    level = [tree]
    for _ in range(NESTING_LIMIT + 10):
        level = [ungrouped(part) for piece in level for part in piece.children]
    return bool(level)


def _complaint(tokens: list[Token], index: int, expected: Collection[str], locator: Locator) -> MostlyError:
    """Why `tokens[index]`, or the end of the statement, cannot come next."""
    wanted = next((words for kind, words in _EXPECTATIONS if kind in expected), "the end of the statement")
    if index == len(tokens):
        message = f"expected {wanted} after {tokens[-1][:40]}"
        return MostlyError(message, locator.span(tokens[-1]), _usual_form(tokens[0]))
    token = tokens[index]
    remedy = _remedy(tokens, index, locator) or _usual_form(tokens[0])
    return MostlyError(f"expected {wanted}, not {token[:40]}", locator.span(token), remedy)


def _usual_form(first: Token) -> str:
    if first.type in _FORMS:
        return f"This statement has the form: {_FORMS[first.type]}"
    return "A weighted rule reads 2: Knows(A, B) -> Trusts(A, B) ^2, and a hard one Votes(A, +P) <= 1 ."


def _remedy(tokens: list[Token], index: int, locator: Locator) -> str | None:
    """Advice for the common slips."""
    token = tokens[index]
    previous = tokens[max(index - 1, 0)]
    around = [each.type for each in tokens[max(index - 1, 0) : index + 2]]
    if hint := word_remedy(tokens[: index + 1]):
        return hint
    if around[1:] == ["PERIOD", "NUMBER"] or around[:2] in (["PERIOD", "NUMBER"], ["PERIOD", "COLON"]):
        return "A number has digits on both sides of its point, as in 0.5 and 1.0; a period ends a hard rule."
    if token.type == "PERIOD" and tokens[0].type in _FORMS:
        return "Remove the period: only a hard rule ends with one."
    if index == 0:
        return "To continue the line before, end it with the operator, or put the rule in brackets."
    if previous.type in ("PERIOD", "EXPONENT"):
        return f"The rule ends at {previous}. Start the next one on a new line."
    if "OPEN_SQUARE" in (token.type, previous.type):
        return "Square brackets list the variables of a soft quantifier, as in Most([X, Y], condition, claim)."
    if token.type == "COMMA" and tokens[0].type not in _FORMS:
        return "Join atoms with & or |."
    if token == "==":
        return "== compares variables and constants. Write = between sums, or <-> between formulas."
    if token == "^":
        return "Write & for 'and'; ^ compares two variables, and ^2 squares a rule."
    if token.type == "NOT" and previous.type in ("PLUS", "MINUS", "TIMES", "RELATION", "EQUALS"):
        return "An atom in a sum cannot be negated: write 1 - A for !A."
    if (first_line := locator.span(tokens[0]).line) < locator.span(token).line:
        return f"The statement of line {first_line} runs on to here. Check its brackets, and how each line ends."
    return None


def word_remedy(tokens: list[Token]) -> str | None:
    """Advice for a statement that fails because of a misspelt keyword, a spelt-out connective or a lost colon."""
    first = tokens[0]
    second = tokens[min(1, len(tokens) - 1)]
    for token, following in zip(tokens, tokens[1:], strict=False):
        if token.type == "NAME" and token.lower() in _WORDS and following.type in ("NAME", "NOT"):
            return f"Write {_WORDS[token.lower()]} for '{token}'."
    if first == "fact" and second.type == "NOT":
        return 'A false atom is a fact with the value 0: fact Smokes("anna") = 0'
    if len(tokens) > 1 and first.type == second.type == "NAME" and (guess := did_you_mean(first, DECLARATIONS)):
        return f"No statement begins with {first}{guess}"
    has_relation = any(token.type in ("RELATION", "EQUALS") for token in tokens)
    if first.type == "NUMBER" and second.type in ("NAME", "NOT", "OPEN", "BINDER") and not has_relation:
        return f"Put a colon after the weight: {first}:"
    return None
