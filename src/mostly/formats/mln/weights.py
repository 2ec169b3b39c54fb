"""The weight in front of a formula: a number, or in pracmln an expression such as `log(0.9/0.1)`."""

import math
import operator
from collections.abc import Callable

from mostly.formats.mln.program import PRACMLN, MlnProgram, require_dialect
from mostly.formats.trees import Text, closing
from mostly.language.pieces import Piece, Token
from mostly.language.trees import ungrouped

_LOGX_OF_ZERO = -100.0
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "log": math.log,
    "logx": lambda value: math.log(value) if value else _LOGX_OF_ZERO,
    "exp": math.exp,
    "sqrt": math.sqrt,
    "float": float,
}
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "%": operator.mod}


def split_weight(tokens: list[Token], text: Text, program: MlnProgram) -> tuple[float | None, list[Token]]:
    """The statement's weight, if it has one, and the tokens after it."""
    end = _operand_end(tokens, 0, program)
    if not end or tokens[end : end + 1] and tokens[end].type == "RELATION":
        return None, tokens
    while end < len(tokens) and tokens[end] in _OPERATIONS and (further := _operand_end(tokens, end + 1, program)):
        end = further
    written = tokens[1:end] if tokens[0] == "+" else tokens[:end]
    if [token.type for token in written] not in (["NUMBER"], ["MINUS", "NUMBER"]):
        require_dialect(program.dialect, PRACMLN, "expressions as weights", text.span(tokens[0], tokens[end - 1]))
    try:
        weight = _value(text.tree(written), text)
    except (ArithmeticError, ValueError):
        weight = math.nan
    if math.isnan(weight):
        raise text.error("this weight has no value", tokens[0], "Write a number, or end a hard formula with a period.")
    if end + 1 < len(tokens) and tokens[end] == "." and tokens[end].start == tokens[end - 1].end:
        end += 1  # The point of `2. Smokes(x)`.
    return weight, tokens[end:]


def _operand_end(tokens: list[Token], start: int, program: MlnProgram) -> int:
    """Where the signed number or call that begins at `start` ends; 0 if there is none."""
    start += tokens[start : start + 1] in (["-"], ["+"])
    if start < len(tokens) and tokens[start].type == "NUMBER":
        return start + 1
    if tokens[start + 1 : start + 2] == ["("] and tokens[start] in _FUNCTIONS and not program.find(tokens[start]):
        end = closing(tokens, start + 1) + 1
        return end if end < len(tokens) else 0  # Alone, it declares a predicate of that name.
    return 0


def _value(piece: Piece, text: Text) -> float:
    piece = ungrouped(piece)
    inner = piece.children
    match piece.type:
        case "NUMBER" if math.isfinite(value := float(str(piece))):
            return value
        case "STRING":
            return float(str(piece)[1:-1])
        case "minus":
            return -_value(inner[1], text)
        case "call" if len(inner) == 4 and inner[0] in _FUNCTIONS:
            return _FUNCTIONS[str(inner[0])](_value(inner[2], text))
        case "sum" | "product" if len(inner) % 2 and all(sign in _OPERATIONS for sign in inner[1::2]):
            value = _value(inner[0], text)
            for sign, operand in zip(inner[1::2], inner[2::2], strict=True):
                value = _OPERATIONS[str(sign)](value, _value(operand, text))
            return value
    raise text.error(
        "this cannot be part of a weight", piece, f"Use finite numbers, + - * / and {', '.join(_FUNCTIONS)}."
    )
