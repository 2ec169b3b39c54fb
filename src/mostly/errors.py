"""Errors and warnings that point at the user's text."""

import difflib
import os
import re
import sys
import threading
import warnings
from array import array
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

_EXCERPT_WIDTH = 110
_SHOWN = 3  # places named for warnings of one kind
_LIBRARY = ("mostly", "contextlib", "functools", "collections", "torch")  # frames that are not the caller's own


@dataclass(frozen=True)
class Source:
    """A named text: a model file, or the part of a data file that a message quotes."""

    name: str
    text: str = field(repr=False)
    first_line: int = 1

    @cached_property
    def line_starts(self) -> Sequence[int]:
        return array("q", [0, *(found.end() for found in re.finditer("\n", self.text))])

    def line_at(self, index: int) -> str:
        """Counted from 0, and without its end."""
        start = self.line_starts[index]
        end = self.text.find("\n", start)
        return self.text[start : None if end < 0 else end]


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
        return self.source.first_line + bisect_right(self.source.line_starts, self.start) - 1

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self.line - self.source.first_line] + 1

    @property
    def place(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    def excerpt(self) -> str:
        """The span's first line, cut to a readable width, with carets under the span."""
        at = self.column - 1
        line = self.source.line_at(self.line - self.source.first_line).rstrip("\r")
        skip = max(0, at - _EXCERPT_WIDTH // 2) if len(line) > _EXCERPT_WIDTH else 0
        shown = "".join(c if c.isprintable() else " " for c in line[skip : skip + _EXCERPT_WIDTH])
        at -= skip
        return f"{shown}\n{' ' * at}{'^' * max(1, min(self.end - self.start, len(shown) - at))}"


def located(text: str, span: Span | None) -> str:
    return f"{span.place}: {text}" if span else text


def _render(message: str, span: Span | None, remedy: str | None) -> str:
    return "\n".join(filter(None, [located(message, span), span.excerpt() if span else None, remedy]))


class MostlyError(Exception):
    """Bad input. `str(error)` gives the place, the offending line with a caret, and a remedy.

    The arguments are also its attributes.

    Args:
        message: What is wrong.
        span: Where in the user's text, if it has a place.
        remedy: What to do about it.
    """

    def __init__(self, message: str, span: Span | None = None, remedy: str | None = None) -> None:
        super().__init__(message, span, remedy)
        self.message = message
        self.span = span
        self.remedy = remedy

    def __str__(self) -> str:
        return _render(self.message, self.span, self.remedy)

    def _render_traceback_(self) -> list[str]:
        """What IPython and Jupyter show: the user's own line and the message, without the package's frames."""
        import traceback

        package = os.path.dirname(__file__) + os.sep
        outside = takewhile(
            lambda each: not each.filename.startswith(package), traceback.extract_tb(self.__traceback__)
        )
        calls = [each.line for each in outside if each.line and not each.filename.endswith("contextlib.py")]
        cause = traceback.format_exception(self.__cause__) if self.__cause__ else []
        return [*map(str.rstrip, cause), *(f"In {call}" for call in calls[-1:]), f"{type(self).__name__}: {self}"]


class BrokenRules(MostlyError):
    """The hard rules cannot hold, and the work cannot go on without them."""


class OutOfTime(MostlyError):
    """The time limit passed during work that has no partial answer, such as grounding."""


class MostlyWarning(UserWarning):
    """Input that is legal but probably not what was meant."""


@dataclass(frozen=True)
class Diagnostic:
    """One warning, before it is grouped with others of its kind."""

    message: str
    span: Span | None
    remedy: str | None
    kind: str
    summary: str | None


@dataclass
class _Pending:
    """The warnings that wait to be grouped. Only the thread `owner` may issue them."""

    owner: int | None
    diagnostics: list[Diagnostic] = field(default_factory=list)
    issued: set[Diagnostic] = field(default_factory=set)


_pending: ContextVar[_Pending | None] = ContextVar("pending warnings", default=None)


def warn(message: str, span: Span | None = None, remedy: str | None = None, *, summary: str | None = None) -> None:
    """Warnings from one line of source are of one kind, and a run gives one message for each kind.

    `summary`, such as `"{count} rules have no groundings"`, replaces the messages when there are several.
    Without it the first is shown in full, and the next few on a line each.
    """
    caller = sys._getframe(1)
    kind = summary or f"{caller.f_globals['__name__']}:{caller.f_lineno}"
    reissue([Diagnostic(message, span, remedy, kind, summary)])


def reissue(diagnostics: Iterable[Diagnostic]) -> None:
    """Warn of what `collected_warnings` gathered, perhaps in another process."""
    if pending := _pending.get():
        pending.diagnostics.extend(diagnostics)
    else:
        _issue(diagnostics)


@contextmanager
def collected_warnings() -> Iterator[list[Diagnostic]]:
    """Gather the block's warnings in a list, and issue none."""
    pending = _Pending(owner=None)
    token = _pending.set(pending)
    try:
        yield pending.diagnostics
    finally:
        _pending.reset(token)


@contextmanager
def grouped_warnings() -> Iterator[None]:
    """Hold warnings back until the outermost such block ends, or until `flush_warnings`. Also a decorator."""
    if _pending.get():
        yield
        return
    token = _pending.set(_Pending(owner=threading.get_ident()))
    try:
        yield
    finally:
        try:
            flush_warnings()
        finally:
            _pending.reset(token)


def flush_warnings() -> None:
    """Issue the warnings so far, so that the user need not wait for a long step to read them."""
    pending = _pending.get()
    if pending and pending.owner == threading.get_ident():
        count = len(pending.diagnostics)  # other threads may be adding more
        fresh = [each for each in pending.diagnostics[:count] if each not in pending.issued]
        del pending.diagnostics[:count]
        pending.issued.update(fresh)
        _issue(fresh)


def _issue(diagnostics: Iterable[Diagnostic]) -> None:
    kinds: dict[str, list[Diagnostic]] = {}
    for diagnostic in dict.fromkeys(diagnostics):
        kinds.setdefault(diagnostic.kind, []).append(diagnostic)
    for group in kinds.values():
        warnings.warn(_render_group(group), MostlyWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    """The `stacklevel`, as seen by the function that calls this one, of the nearest frame outside the package."""
    frame = sys._getframe(1)
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARY:
        frame = frame.f_back
        level += 1
    return level


def _render_group(group: list[Diagnostic]) -> str:
    first, *others = group
    whole = _render(first.message, first.span, first.remedy)
    if not others:
        return whole
    if first.summary:
        headline = first.summary.replace("{count}", f"{len(group):,}")
        if places := [each.span.place for each in group[:_SHOWN] if each.span]:
            headline += f" (at {', '.join(places)}{and_more(len(group) - len(places))})"
        return _render(headline, None, first.remedy)
    lines = [whole, f"There are {len(group):,} warnings of this kind. The others:"]
    for each in others[:_SHOWN]:
        remedy = f". {each.remedy}" if each.remedy and each.remedy != first.remedy else ""
        lines.append(f"  {located(each.message, each.span)}{remedy}")
    if len(others) > _SHOWN:
        lines.append(f"  and {len(others) - _SHOWN:,} more")
    return "\n".join(lines)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """`"; did you mean Votes?"` when a known name is close to `name`, else the empty string."""
    spelled = {other.lower(): other for other in known}
    close = difflib.get_close_matches(name.lower(), spelled, n=1)
    return f"; did you mean {spelled[close[0]]}?" if close else ""


def unknown_name(
    what: str, name: str, known: Collection[str], span: Span | None = None, remedy: str | None = None
) -> MostlyError:
    """`no logic is called fuzy; did you mean fuzzy?` Without another remedy, it lists the names."""
    message = f"no {what} is called {name}{did_you_mean(name, known)}"
    return MostlyError(message, span, remedy or f"Choose from {', '.join(known)}.")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def and_more(count: int) -> str:
    """The end of a list that leaves out `count` items, if it leaves out any."""
    return f" and {count:,} more" if count > 0 else ""
