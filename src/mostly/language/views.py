"""Views: closed predicates that are computed from another one's evidence, such as `@Ramp[Price(F), 10, 50]`.

In the syntax tree that is the atom `Atom("@Ramp[Price, 10, 50]", (F,))`. To every later stage it is an atom of a closed
predicate like any other, and its predicate's name says all that there is to know about the view.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal, cast

ViewKind = Literal["@Ramp", "@True", "@False", "@Known", "@Listed"]


@dataclass(frozen=True)
class View:
    kind: ViewKind
    base: str
    """The predicate that it reads."""
    thresholds: tuple[float, ...] = ()
    """Of a ramp: the values at which it is 0 and 1."""

    @property
    def name(self) -> str:
        return self.applied_to(self.base)

    def applied_to(self, atom: str) -> str:
        """The view's text around that of an atom of its base."""
        numbers = (repr(each + 0.0).removesuffix(".0") for each in self.thresholds)
        return f"{self.kind}[{', '.join([atom, *numbers])}]"


def view_of(predicate: str) -> View | None:
    return _parse(predicate) if predicate.startswith("@") else None


def base_of(predicate: str) -> str:
    """The predicate whose evidence an atom reads: its own, unless it is a view."""
    view = view_of(predicate)
    return view.base if view else predicate


def is_ramp(predicate: str) -> bool:
    return predicate.startswith("@Ramp[")


@cache
def _parse(name: str) -> View | None:
    kind, bracket, inner = name.removesuffix("]").partition("[")
    base, *thresholds = inner.split(", ")
    return View(cast(ViewKind, kind), base, tuple(map(float, thresholds))) if bracket else None
