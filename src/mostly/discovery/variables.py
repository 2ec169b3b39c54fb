"""Names for a rule's variables."""

from collections.abc import Iterable, Sequence
from itertools import count

UNNAMED_TYPE = "Entity"


def unused_name(name: str, taken: Iterable[str]) -> str:
    """`name`, with a number after it if it is taken in any case."""
    lower = {each.lower() for each in taken}
    tries = (f"{name}{number}" if number > 1 else name for number in count(1))
    return next(each for each in tries if each.lower() not in lower)


def head_variables(types: Sequence[str]) -> list[str]:
    """Named after their types where those tell them apart, and otherwise A, B, C."""
    if len(set(types)) == len(types) and not any(name.startswith(UNNAMED_TYPE) for name in types):
        return list(types)
    return [chr(ord("A") + place % 20) + str(place // 20 or "") for place in range(len(types))]


def bound_variable(type_name: str, head_types: Sequence[str], taken: Sequence[str]) -> str:
    """Named after its type, unless the head has that type too: then X, Y, Z."""
    if type_name in head_types or type_name.startswith(UNNAMED_TYPE):
        return next((letter for letter in "XYZWVU" if letter not in taken), unused_name("X", taken))
    return unused_name(type_name, taken)
