"""What every translation returns, and the few things that all of them build."""

from collections.abc import Iterable
from dataclasses import dataclass

from mostly.language import syntax as s
from mostly.language.schema import analyse


@dataclass(frozen=True)
class Translation:
    theory: s.Theory
    preserves: str
    """A sentence or two for the user."""


def checked(logic: s.Logic, statements: Iterable[s.Statement], preserves: str) -> Translation:
    """What the new logic does not accept is refused here, at its position in the original."""
    return Translation(analyse(s.Theory(logic, tuple(statements))).theory, preserves)


class FreshNames:
    """Hands out names that differ, whatever their case, from those taken."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {name.lower() for name in taken}

    def fresh(self, stem: str) -> str:
        name = stem
        number = 1
        while name.lower() in self._taken:
            number += 1
            name = f"{stem}{number}"
        self._taken.add(name.lower())
        return name
