"""Passes over every node of a syntax tree: terms, coefficients and declarations as well as formulas."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from mostly.errors import Span
from mostly.language.spelling import NESTING_LIMIT, too_deep
from mostly.language.syntax import Atom, Compare, Constant, Filter, Node, Summand, Variable

_N = TypeVar("_N", bound=Node)


def _inside(node: Node) -> list[Node]:
    found: list[Node] = []
    for value in vars(node).values():
        if isinstance(value, tuple):
            found += [each for each in value if isinstance(each, Node)]
        elif isinstance(value, Node):
            found.append(value)
    return found


def all_nodes(node: Node) -> Iterator[Node]:
    """`node` and everything in it, outermost first and otherwise in the order of its fields."""
    waiting = [node]
    while waiting:
        node = waiting.pop()
        yield node
        waiting += reversed(_inside(node))


def rewrite(node: _N, change: Callable[[Any], Node]) -> _N:
    """Applies `change` to every node, innermost first. What it leaves alone is shared, not copied."""
    changes: dict[str, Any] = {}
    for name, value in vars(node).items():
        if isinstance(value, Node):
            if (new := rewrite(value, change)) is not value:
                changes[name] = new
        elif isinstance(value, tuple) and value and isinstance(value[0], Node):
            items = [rewrite(each, change) for each in value]
            if any(item is not each for item, each in zip(items, value, strict=True)):
                changes[name] = tuple(items)
    changed: Any = change(replace(node, **changes) if changes else node)
    return changed


def shape_of(node: Any) -> Hashable:
    """Equal for nodes that differ only in their constants, as most rules of a learned model do."""
    kind = type(node)
    if kind is Atom:
        return node.predicate, *[term.name if type(term) is Variable else shape_of(term) for term in node.arguments]
    if kind is Constant or kind is Span:
        return None
    if kind is tuple:
        return tuple(map(shape_of, node))
    return (kind, *map(shape_of, vars(node).values())) if isinstance(node, Node) else node


def check_nesting(node: Node) -> None:
    """Refuses a tree that is too deep, without recursing into it."""
    level = [node]
    for _ in range(NESTING_LIMIT + 1):
        # Keyed by identity, because the summands of a scaled sum share their coefficient.
        inner = {id(each): each for outer in level if not isinstance(outer, Atom | Compare) for each in _inside(outer)}
        level = [
            part
            for each in inner.values()
            for part in (_inside(each) if isinstance(each, Summand | Filter) else [each])
        ]
        if not level:
            return
    raise too_deep(node.span)
