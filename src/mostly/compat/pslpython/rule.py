"""A rule's text, with its weight and exponent held apart."""

import math
import os
from numbers import Real
from pathlib import Path
from typing import Self

from mostly.errors import MostlyError
from mostly.formats.javapsl.config import read_rule_file
from mostly.language.parser import locator
from mostly.language.pieces import Token
from mostly.language.printer import format_number, format_rule
from mostly.language.tokens import Scanner

_PLACES = 6


class RuleError(MostlyError):
    """A rule whose weight or exponent is missing, or is given in two ways that disagree."""


class Rule:
    """A rule. Its weight and exponent come from the text or from the arguments; the rest is checked when a model runs.

    Args:
        rule_string: The rule, in Java PSL's syntax.
        weighted: False for a hard rule.
        weight: A number of at least 0.
        squared: Whether the rule ends in `^2`.
    """

    def __init__(
        self, rule_string: str, weighted: bool | None = None, weight: float | None = None, squared: bool | None = None
    ) -> None:
        self._body, self._filters, written, ending = _split(rule_string)
        in_text = False if ending == "." else True if written is not None else None
        self._weighted = self._agreed("whether it is weighted", in_text, weighted) in (True, None)
        self._weight: float | None = None
        self._squared = False
        if (weight := self._agreed("its weight", written, weight)) is not None:
            self.set_weight(weight)
        elif self._weighted:
            remedy = "Begin it with one, as in 1.0:, or pass weight=. A hard rule ends with a period."
            raise RuleError(f"the rule {self._body} has no weight", remedy=remedy)
        if self._agreed("whether it is squared", {"^2": True, "^1": False}.get(ending), squared):
            self.set_squared(True)

    def weight(self) -> float | None:
        """Its weight, or None for a hard rule."""
        return self._weight

    def weighted(self) -> bool:
        """False for a hard rule."""
        return self._weighted

    def squared(self) -> bool:
        """Whether it ends in `^2`."""
        return self._squared

    def set_weight(self, weight: float) -> Self:
        """Change the weight, and return this rule.

        Args:
            weight: A number of at least 0.
        """
        self._require_weighted("a weight")
        if not isinstance(weight, Real) or not 0 <= weight < math.inf:
            raise RuleError(f"the rule {self._body} has the weight {weight!r}", remedy="Use a number of at least 0.")
        self._weight = weight
        return self

    def set_squared(self, squared: bool) -> Self:
        """Change the exponent, and return this rule.

        Args:
            squared: Whether the rule ends in `^2`.
        """
        if squared:
            self._require_weighted("an exponent")
        self._squared = bool(squared)
        return self

    def to_string(self, weight_places: int | None = None) -> str:
        """The rule as text.

        Args:
            weight_places: The decimals of the weight. By default six, or as many as it needs to read back the same.
        """
        if self._weight is None:
            return f"{self._body} .{self._filters}"
        weight = f"{self._weight:.{_PLACES if weight_places is None else weight_places}f}"
        if weight_places is None and float(weight) != self._weight:
            weight = format_number(self._weight)
        return f"{weight}: {self._body}{' ^2' if self._squared else ''}{self._filters}"

    def __str__(self) -> str:
        return self.to_string()

    __repr__ = __str__

    @staticmethod
    def load_from_file(path: str | os.PathLike[str]) -> list["Rule"]:
        """The rules of a file.

        Args:
            path: Any Java PSL rule file, with its comments and layout.
        """
        return [Rule(rule.span.text if rule.span else format_rule(rule)) for rule in read_rule_file(Path(path))]

    def _require_weighted(self, what: str) -> None:
        if not self._weighted:
            raise RuleError(f"the hard rule {self._body} cannot have {what}", remedy="Make a weighted rule instead.")

    def _agreed(self, what: str, in_text: float | None, given: float | None) -> float | None:
        if in_text is not None and given is not None and not math.isclose(in_text, given):
            raise RuleError(f"the text and the arguments of {self._body} disagree on {what}", remedy="Say it once.")
        return given if in_text is None else in_text


def _split(text: str) -> tuple[str, str, float | None, str]:
    """The body, the filters, the weight, and the period or exponent. Comments around them are left out."""
    statements = Scanner(text, locator(text, "<rule>"), free_layout=True).statements()
    tokens = [token for statement in statements for token in statement]
    weight = None
    if colon := next((n for n, token in enumerate(tokens[:3]) if token.type == "COLON"), 0):
        try:
            weight = float("".join(tokens[:colon]))
            tokens = tokens[colon + 1 :]
        except ValueError:
            raise RuleError(f"the weight of the rule {text} is not a number", remedy="Write one such as 1.0.") from None
    brace = next((n for n, token in enumerate(tokens) if token.type == "OPEN_CURLY"), len(tokens))
    body, filters = tokens[:brace], tokens[brace:]
    ending = str(body.pop()) if body and body[-1] in (".", "^1", "^2") else ""
    if not body:
        raise RuleError(f"the rule {text!r} is empty", remedy="Write one such as 1.0: !Knows(A, B) ^2.")
    return _between(text, body), f" {_between(text, filters)}" if filters else "", weight, ending


def _between(text: str, tokens: list[Token]) -> str:
    return text[tokens[0].start : tokens[-1].end]
