"""Nested data that remembers where each part was written, whether it came from JSON, YAML or a dict."""

import reprlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mostly.errors import MostlyError, Source, Span, did_you_mean
from mostly.language.parser import locator
from mostly.language.pieces import Locate

DEPTH_LIMIT = 50
"""A configuration needs seven levels."""


@dataclass(frozen=True)
class ValuePlace:
    """Where a value stands, and where its parts do, by key or by index."""

    span: Span
    parts: "Mapping[str, ValuePlace] | Sequence[ValuePlace] | None" = None
    key: Span | None = None


def too_deep(span: Span | None) -> MostlyError:
    return MostlyError(f"this is nested more than {DEPTH_LIMIT} levels deep", span, "Check the brackets before it.")


def repeated_key(key: str, span: Span) -> MostlyError:
    return MostlyError(f"the key {key} is repeated with another value", span, "Merge the two entries into one.")


@dataclass(frozen=True)
class Value:
    """Plain data and its place. Data that came from no file has no place, and is known by its `path`."""

    data: Any
    place: ValuePlace | None = None
    path: str = "<config>"

    @property
    def span(self) -> Span:
        if self.place:
            return self.place.span
        text = reprlib.repr(self.data)
        return Span(Source(self.path, text), 0, len(text))

    def error(self, message: str, remedy: str) -> MostlyError:
        return MostlyError(message, self.span, remedy)

    @property
    def key_span(self) -> Span:
        return self.place.key if self.place and self.place.key else self.span

    def part(self, key: Any) -> "Value":
        place = self.place.parts[key] if self.place and self.place.parts else self.place
        return Value(self.data[key], place, f"{self.path}[{key!r}]")

    def entries(self, known: Collection[str] | None = None) -> dict[str, "Value"]:
        """The entries of a map. With `known`, other keys are refused and null entries are left out."""
        if self.data is None:
            return {}
        if not isinstance(self.data, Mapping):
            raise self.error("expected a map", 'Write {"key": value, ...}.')
        found = {str(key): self.part(key) for key in self.data}
        if known is None:
            return found
        for key, value in found.items():
            if key not in known:
                message = f"the key {key} means nothing here{did_you_mean(key, known)}"
                raise MostlyError(message, value.key_span, f"The keys here are {', '.join(known)}.")
        return {key: value for key, value in found.items() if value.data is not None}

    def sequence(self, of_what: str) -> Sequence[Any]:
        if not isinstance(self.data, list | tuple):
            raise self.error(f"expected a list of {of_what}", "Put them between [ and ], even if there is only one.")
        return self.data

    def items(self, of_what: str) -> list["Value"]:
        return [self.part(index) for index in range(len(self.sequence(of_what)))]

    def text(self, what: str) -> str:
        if not isinstance(self.data, str):
            raise self.error(f"expected {what}", "Write it as one quoted string.")
        return self.data

    def flag(self) -> bool:
        word = str(self.data).lower() if isinstance(self.data, bool | str) else None
        if word not in ("true", "false"):
            raise self.error("expected true or false", "Write one of the two.")
        return word == "true"

    def locator(self) -> Locate:
        """Places the pieces of a string in the file, where quotes, escapes and folded lines shift them."""
        if not self.place:
            return locator(self.data, self.path)
        span = self.place.span
        offsets = _offsets(self.data, span.text)
        return lambda start, end: Span(span.source, span.start + offsets[start], span.start + offsets[end])


def _offsets(text: str, written: str) -> list[int]:
    """Where each character of `text`, and its end, stands in the string as `written`."""
    offsets = []
    at = int(written != text)
    for character in text:
        while at < len(written) and written[at] not in (character, "\\") and not character.isspace():
            at += 1
        offsets.append(at)
        if written[at : at + 1] == "\\" and written[0] in "\"'":
            at += (12 if ord(character) > 0xFFFF else 6) if written[at + 1 : at + 2] == "u" else 2
        elif written[at : at + 1].isspace() or not character.isspace():
            at += 1
    return [min(offset, len(written)) for offset in [*offsets, at]]
