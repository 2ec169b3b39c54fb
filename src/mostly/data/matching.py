"""Columns matched to a predicate's named arguments."""

import re
from collections.abc import Sequence

from mostly.data.names import squeeze
from mostly.data.preview import Preview
from mostly.data.vocabulary import VALUE_NAMES, VALUE_WORDS, is_generated
from mostly.errors import MostlyError, did_you_mean, warn


def is_nameless(preview: Preview, position: int) -> bool:
    """Whether the user gave the column no name, though a library may have."""
    name = preview.name(position)
    return is_made_up(name) or re.fullmatch(r"|index|[vx]?\d+", name) is not None


def is_made_up(name: str) -> bool:
    return is_generated(name) or re.fullmatch(r"arg\d+", name) is not None


def match_arguments(preview: Preview, usable: Sequence[int]) -> list[int | None]:
    """The column of each named argument. An index with no name of its own can hold the first."""
    found: list[int | None] = []
    for name in preview.request.names:
        matches = [at for at in usable if preview.label(at) == name]
        matches = matches or [at for at in usable if squeeze(preview.name(at)) == squeeze(name)]
        if len(matches) > 1:
            raise MostlyError(f"several columns are called {name}", preview.span, "Keep one, or rename the others.")
        found.append(matches[0] if matches else None)
    others = [position for position in usable[1:] if position not in found]
    is_index = bool(usable) and is_nameless(preview, usable[0]) and all(map(preview.holds_values, others))
    if found[0] is None and is_index and (others or not preview.holds_integers(usable[0])):
        found[0] = usable[0]
    return found


def mismatch(preview: Preview, usable: Sequence[int], found: Sequence[int | None]) -> MostlyError:
    request = preview.request
    columns = [preview.label(position) for position in usable]
    missing = [name for name, position in zip(request.names, found, strict=True) if position is None]
    spare = [position for position in usable if position not in found]
    message = (
        f"{request.predicate} has the arguments {', '.join(request.names)}, but its table has the columns"
        f" {', '.join(columns)}: there is none called {' or '.join(missing)}"
        f"{did_you_mean(missing[0], map(preview.label, spare))}"
    )
    remedy = "Rename the columns or the arguments."
    if len(spare) >= len(missing):
        guesses = preview.likely_columns(spare, len(missing))
        unused = iter(guesses)
        chosen = [next(unused) if position is None else position for position in found]
        remedy += f" {preview.advice([*chosen, *unused])}"
    return MostlyError(message, preview.span, remedy)


def with_value(preview: Preview, arguments: list[int], others: Sequence[int]) -> list[int]:
    """The arguments and, of the other columns, the one that holds the values."""
    request = preview.request
    own = squeeze(request.predicate)
    for names in (["value"], VALUE_NAMES, [own]):
        if named := [position for position in others if squeeze(preview.name(position)) in names]:
            return [*arguments, named[0]]
    if request.name.endswith(".targets"):
        return arguments
    if len(others) <= 1:
        return [*arguments, *others]
    holders = [at for at in others if any(preview.columns[at]) and preview.holds_values(at)]
    holders = [at for at in holders if preview.is_named(at, VALUE_WORDS)] or holders
    if len(holders) == 1:
        if not preview.is_named(holders[0], VALUE_WORDS):
            remedy = f"Confirm it with {preview.columns_option([*arguments, *holders])}. {preview.advice(arguments)}"
            warn(f"reading {preview.label(holders[0])} as the value of {request.predicate}", preview.span, remedy)
        return [*arguments, *holders]
    listing = ", ".join(map(preview.label, holders or others))
    message = f"it is not clear which column, if any, holds the values of {request.predicate}: {listing}"
    raise MostlyError(message, preview.span, preview.advice([*arguments, *holders[:1]]))
