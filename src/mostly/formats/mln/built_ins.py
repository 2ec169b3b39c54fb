"""Arithmetic and order on integers, as closed predicates whose rows are computed from the domains."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from mostly.data.buffers import number_column, text_column
from mostly.data.table import Rows
from mostly.errors import MostlyError, Span
from mostly.formats.mln.program import FUNCTION_PREFIX, VALUE, Declaration, MlnProgram
from mostly.formats.trees import NUMBER, claim_name
from mostly.language.rule_checks import MAGNITUDE_LIMIT

ARITHMETIC = {"+": "plus", "-": "minus", "*": "times", "/": "dividedBy", "%": "mod"}
COMPARISONS = {"<": "lessThan", "<=": "lessThanEq", ">": "greaterThan", ">=": "greaterThanEq"}
_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_PAIR_LIMIT = 25_000_000
_INTEGER = re.compile(r"-?(?:0|[1-9][0-9]{0,8})")
_DECIMAL = re.compile(r"-?(?:0|[1-9][0-9]*)?\.[0-9]+")


def declare_built_in(
    program: MlnProgram, sign: str, constants: tuple[str | None, ...], types: tuple[str, ...], span: Span
) -> Declaration:
    """The predicate for an operator with these constant operands. An operation's first type is that of its value."""
    for declared in program.predicates.values():
        if (declared.built_in, declared.types) == ((sign, constants), types):
            return declared
    stem = FUNCTION_PREFIX + ARITHMETIC[sign] if sign in ARITHMETIC else COMPARISONS.get(sign, sign)
    name = claim_name(f"{stem}_{len(program.predicates)}", set(program.predicates))
    program.predicates[name.lower()] = Declaration(name, types, span, closed=True, built_in=(sign, constants))
    return program.predicates[name.lower()]


def compute_rows(declared: Declaration, domain: Callable[[str], Sequence[str]]) -> Rows:
    """A value outside the domain of its type makes no row, so the groundings that need it are left out."""
    assert declared.built_in
    sign, constants = declared.built_in
    if sign == VALUE:
        return _values(domain(declared.types[0]), declared)
    types = iter(declared.types[1:] if sign in ARITHMETIC else declared.types)
    operands = [
        _integers(domain(next(types)), declared) if text is None else _constant(text, sign, declared)
        for text in constants
    ]
    if math.prod(map(len, operands)) > _PAIR_LIMIT:
        message = f"{sign} would be computed for more than {_PAIR_LIMIT:,} pairs of numbers"
        raise MostlyError(message, declared.span, "List the pairs that matter as evidence, and use that predicate.")
    left, right = (each.ravel() for each in np.meshgrid(*operands, indexing="ij"))
    columns = [column for column, text in zip((left, right), constants, strict=True) if text is None]
    if sign in COMPARISONS:
        kept = _TESTS[sign](left, right)
    else:
        divisor = np.where(right == 0, 1, right)
        remainder = np.fmod(left, divisor)  # As in C, division rounds towards zero.
        results = {"+": left + right, "-": left - right, "*": left * right, "/": (left - remainder) // divisor}
        columns.insert(0, results.get(sign, remainder))
        kept = (right != 0) | (sign not in "/%")
        if not declared.computes:
            kept &= np.isin(columns[0], _integers(domain(declared.types[0]), declared))
    return Rows(int(kept.sum()), tuple(number_column(each[kept]) for each in columns), None, lambda _: declared.span)


def _values(texts: Sequence[str], declared: Declaration) -> Rows:
    for text in texts:
        if not (re.fullmatch(f"[-+]?{NUMBER}\\.?", text) and abs(float(text)) <= MAGNITUDE_LIMIT):
            message = f"this weight would be {text}, which is not a number between -1e30 and 1e30"
            raise MostlyError(message, declared.span, f"Give the type {declared.types[0]} only numbers as constants.")
    return Rows(len(texts), (text_column(texts),), np.array(list(map(float, texts))), lambda _: declared.span)


def _constant(text: str, sign: str, declared: Declaration) -> np.ndarray:
    decimal = sign in COMPARISONS and _DECIMAL.fullmatch(text)
    return np.array([float(text)]) if decimal else _integers([text], declared)


def _integers(texts: Sequence[str], declared: Declaration) -> np.ndarray:
    for text in texts:
        if not _INTEGER.fullmatch(text):
            message = f"arithmetic and order on constants other than integers, such as {text}, are not supported"
            raise MostlyError(message, declared.span, "Use integers of at most nine digits, or a predicate.")
    return np.array(list(map(int, texts)), np.int64)
