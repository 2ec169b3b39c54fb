"""YAML with positions. Scalars stay text, so that constants such as 007 and no are read as written."""

from dataclasses import replace
from typing import Any

import yaml

from mostly.errors import MostlyError, Source, Span
from mostly.formats.javapsl.document import DEPTH_LIMIT, Value, ValuePlace, repeated_key, too_deep

_QUOTE_IT = "Check the indentation, and put each rule in quotes."


def read_yaml(text: str, name: str) -> Value:
    source = Source(name, text)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except RecursionError:
        raise too_deep(Span(source, 0, 1)) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # The last two: an escape that is no character.
        mark = getattr(error, "problem_mark", None)
        at = mark.index if mark else getattr(error, "position", 0)
        problem = getattr(error, "problem", None) or "it holds a character that YAML does not allow"
        raise MostlyError(f"this is not valid YAML: {problem}", Span(source, at, at + 1), _QUOTE_IT) from None
    return Value(*_YamlReader(source).value(root, 0)) if root else Value(None, ValuePlace(Span(source, 0, 0)))


class _YamlReader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.done: dict[yaml.Node, tuple[Any, ValuePlace]] = {}
        """Aliases share their value, so that a short file cannot grow exponentially."""

    def value(self, node: yaml.Node, depth: int) -> tuple[Any, ValuePlace]:
        if node not in self.done:
            self.done[node] = self._read(node, depth)
        return self.done[node]

    def _read(self, node: yaml.Node, depth: int) -> tuple[Any, ValuePlace]:
        span = Span(self.source, node.start_mark.index, node.end_mark.index)
        if depth > DEPTH_LIMIT:
            raise too_deep(span)
        # Read as a tag, the `!` of an unquoted `!Smokes(X) .` would vanish from its rule.
        if isinstance(node, yaml.ScalarNode) and span.text.startswith("!"):
            raise MostlyError("YAML reads this ! as a tag", span, "Put the rule in quotes.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value, ValuePlace(span)
        if isinstance(node, yaml.SequenceNode):
            found = [self.value(each, depth + 1) for each in node.value]
            return [data for data, _ in found], ValuePlace(span, [place for _, place in found])
        data: dict[str, Any] = {}
        places: dict[str, ValuePlace] = {}
        for key_node, value_node in node.value:
            key, key_place = self.value(key_node, depth + 1)
            if not isinstance(key, str):
                raise MostlyError("expected a name as the key", key_place.span, _QUOTE_IT)
            entry, place = self.value(value_node, depth + 1)
            if data.setdefault(key, entry) != entry:
                raise repeated_key(key, key_place.span)
            places[key] = replace(place, key=key_place.span)
        return data, ValuePlace(span, places)
