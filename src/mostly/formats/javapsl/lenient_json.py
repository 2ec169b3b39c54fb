"""JSON as Java PSL reads it: comments, single quotes, trailing commas, and numbers such as 007 and +1."""

import contextlib
import json
import re
from dataclasses import replace
from typing import Any

from mostly.errors import MostlyError, Source, Span
from mostly.formats.javapsl.document import DEPTH_LIMIT, Value, ValuePlace, repeated_key, too_deep

_BLANK = re.compile(r"(?:\s+|(?:#|//).*|/\*(?s:.*?)\*/)*+")
_STRING = re.compile(r""""(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'""")
_NUMBER = re.compile(r"[-+]?[0-9]{1,400}(\.[0-9]+)?([eE][-+]?[0-9]+)?(?![\w.])")
_WORD = re.compile(r"(?:true|false|null)\b")
_FLAT_LIST = re.compile(r"\[[^\[\]{}]*+\]")


def read_json(text: str, name: str) -> Value:
    reader = _JsonReader(Source(name, text))
    data, place = reader.value(0)
    if reader.peek():
        raise reader.error("expected the end of the file", "Remove what follows, or check the brackets before it.")
    return Value(data, place)


class _JsonReader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.text = source.text
        self.at = 0

    def peek(self) -> str:
        """The next character that is neither space nor comment; empty at the end."""
        self._take(_BLANK)
        return self.text[self.at : self.at + 1]

    def error(self, message: str, remedy: str) -> MostlyError:
        at = min(self.at, max(len(self.text.rstrip()) - 1, 0))
        return MostlyError(message, Span(self.source, at, at + 1), remedy)

    def value(self, depth: int, in_list: bool = False) -> tuple[Any, ValuePlace]:
        first = self.peek()
        start = self.at
        if depth > DEPTH_LIMIT:
            raise too_deep(Span(self.source, start, start + 1))
        # Rows of data may be many, and need no place for each cell, so the standard library reads the strict ones.
        if in_list and (row := _FLAT_LIST.match(self.text, start)):
            with contextlib.suppress(ValueError):
                cells = json.loads(row[0])
                self.at = row.end()
                return cells, ValuePlace(self._since(start))
        data, parts = (
            self._map(depth) if first == "{" else self._list(depth) if first == "[" else (self._scalar(), None)
        )
        return data, ValuePlace(self._since(start), parts)

    def _map(self, depth: int) -> tuple[dict[str, Any], dict[str, ValuePlace]]:
        data: dict[str, Any] = {}
        places: dict[str, ValuePlace] = {}
        while self._continues("}", first=not data):
            start = self.at
            key = self._string("a key in quotes")
            key_span = self._since(start)
            if self.peek() != ":":
                raise self.error("expected a colon", "Put one between a key and its value.")
            self.at += 1
            entry, place = self.value(depth + 1)
            if data.setdefault(key, entry) != entry:
                raise repeated_key(key, key_span)
            places[key] = replace(place, key=key_span)
        return data, places

    def _list(self, depth: int) -> tuple[list[Any], list[ValuePlace]]:
        found: list[tuple[Any, ValuePlace]] = []
        while self._continues("]", first=not found):
            found.append(self.value(depth + 1, in_list=True))
        return [data for data, _ in found], [place for _, place in found]

    def _continues(self, closer: str, first: bool) -> bool:
        """Passes the opening bracket or a comma, and then the closing bracket if it is next."""
        if first or self.peek() == ",":
            self.at += 1
        elif self.peek() != closer:
            raise self.error(
                f"expected a comma or {closer}", f"Put commas between entries, and {closer} after the last."
            )
        if self.peek() == closer:
            self.at += 1
            return False
        return True

    def _scalar(self) -> Any:
        if word := self._take(_WORD):
            return json.loads(word[0])
        if number := self._take(_NUMBER):
            return float(number[0]) if number[1] or number[2] else int(number[0])
        return self._string("a value")

    def _string(self, what: str) -> str:
        start = self.at
        found = self._take(_STRING)
        if not found:
            if self.text.startswith(("'", '"'), start):
                raise self.error("this quote is never closed", "Close it on the same line.")
            raise self.error(f"expected {what}", "Put text in quotes, and close every bracket and comment.")
        strict = re.sub(r'\\.|"', lambda part: {"\\'": "'", '"': '\\"'}.get(part[0], part[0]), found[0][1:-1])
        try:
            return json.loads(f'"{strict}"', strict=False)
        except ValueError:
            raise MostlyError(
                "this string has a bad escape", self._since(start), r"Write \\ for a backslash."
            ) from None

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def _since(self, start: int) -> Span:
        return Span(self.source, start, self.at)
