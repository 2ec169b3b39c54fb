"""What the parser and the printer must agree on."""

from mostly.errors import MostlyError, Span

NAME = r"[^\W\d]\w*"
DECLARATIONS = frozenset({"logic", "type", "predicate", "fact", "target", "quantifier"})
KEYWORDS = DECLARATIONS | {"exists", "forall", "where", "inf"}
ESCAPES = {"\\": "\\", '"': '"', "'": "'", "t": "\t", "n": "\n", "r": "\r"}
INTEGERS = range(0)
"""The constants of `type T = integers`: none of its own, and those it gathers are ordered as numbers."""

NESTING_LIMIT = 100
"""Passes over a formula recurse, a few calls to a level, and Python allows about 1,000 calls."""


def too_deep(span: Span | None) -> MostlyError:
    return MostlyError(
        f"this is nested more than {NESTING_LIMIT} levels deep",
        span,
        "Split it into several rules, or flatten it: chains of & and of | may have any length.",
    )
