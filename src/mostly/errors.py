"""Errors and warnings that point at the user's text."""

import difflib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

_EXCERPT_WIDTH = 110


@dataclass(frozen=True)
class Source:
    """A named text: a model file, or the part of a data file that a message quotes."""

    name: str
    text: str = field(repr=False)
    first_line: int = 1


@dataclass(frozen=True)
class Span:
    """The characters `source.text[start:end]`."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.first_line + self.source.text.count("\n", 0, self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def place(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    def excerpt(self) -> str:
        """The span's first line, cut to a readable width, with carets under the span."""
        at = self.column - 1
        line = self.source.text[self.start - at :].partition("\n")[0].rstrip("\r")
        skip = max(0, at - _EXCERPT_WIDTH // 2) if len(line) > _EXCERPT_WIDTH else 0
        shown = "".join(c if c.isprintable() else " " for c in line[skip : skip + _EXCERPT_WIDTH])
        at -= skip
        return f"{shown}\n{' ' * at}{'^' * max(1, min(self.end - self.start, len(shown) - at))}"


def _render(message: str, span: Span | None, remedy: str | None) -> str:
    lines = [f"{span.place}: {message}", span.excerpt()] if span else [message]
    return "\n".join([*lines, remedy] if remedy else lines)


class MostlyError(Exception):
    """Bad input. `str(error)` gives the place, the offending line with a caret, and a remedy."""

    def __init__(self, message: str, span: Span | None = None, remedy: str | None = None) -> None:
        super().__init__(message, span, remedy)
        self.message, self.span, self.remedy = message, span, remedy

    def __str__(self) -> str:
        return _render(self.message, self.span, self.remedy)


class MostlyWarning(UserWarning):
    """Input that is legal but probably not what was meant."""


def warn(message: str, span: Span | None = None, remedy: str | None = None) -> None:
    warnings.warn(_render(message, span, remedy), MostlyWarning, stacklevel=2)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """`"; did you mean Votes?"` when a known name is close to `name`, else the empty string."""
    spelled = {other.lower(): other for other in known}
    close = difflib.get_close_matches(name.lower(), spelled, n=1)
    return f"; did you mean {spelled[close[0]]}?" if close else ""
