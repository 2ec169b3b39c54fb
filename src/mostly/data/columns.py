"""Which columns of a table are the arguments, and which is the value."""

import operator
from collections.abc import Sequence

from mostly.data.options import Request, counted
from mostly.data.sources import fold
from mostly.errors import MostlyError, Span, did_you_mean, warn

_VALUE_NAMES = ("value", "truth", "probability")
_REVERSED = (["to", "from"], ["target", "source"], ["dst", "src"])


def choose_columns(
    names: Sequence[str] | None, usable: Sequence[int], request: Request, span: Span | None
) -> list[int]:
    """The positions of the arguments and then of the value, if any. `columns` may pick one that is not `usable`."""
    arity = request.arity
    if request.table.columns is not None:
        width = len(names) if names else max(usable, default=-1) + 1
        chosen = [_position(column, names, width, request, span) for column in request.table.columns]
        if len(chosen) not in (arity, arity + 1):
            message = f"columns lists {counted(len(chosen), 'column')}, but {request.expected}"
            raise MostlyError(message, span, "List the arguments in order, and then the value if there is one.")
        return chosen
    folded = [fold(names[position]).strip() if names else "" for position in usable]
    if folded[:2] in _REVERSED:
        remedy = f"Confirm or change the order with {request.columns_option(usable)}."
        warn(f"arguments go by position, so {folded[0]} is the first and {folded[1]} the second", span, remedy)
    named_values = [position for position, name in zip(usable, folded, strict=True) if name in _VALUE_NAMES]
    if len(usable) == arity + 1 and len(named_values) == 1 and folded[0] in _VALUE_NAMES:
        return [*usable[1:], usable[0]]
    if len(usable) in (arity, arity + 1):
        return list(usable)
    if folded[arity : arity + 1] == ["value"]:  # A result of ours, with further columns such as an error.
        return list(usable[: arity + 1])
    raise _wrong_width(names, usable, request, span)


def warn_of_missing_argument(span: Span, chosen: Sequence[int], request: Request) -> None:
    message = f"reading the last column as an argument, though it looks like truth values: {request.expected}"
    warn(message, span, f"Add the missing column, or confirm with {request.columns_option(chosen)}.")


def _position(column: str | int, names: Sequence[str] | None, width: int, request: Request, span: Span | None) -> int:
    if isinstance(column, str):
        matches = [index for index, name in enumerate(names or ()) if name == column]
        matches = matches or [index for index, name in enumerate(names or ()) if fold(name).strip() == fold(column)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise MostlyError(f"several columns are called {column}", span, "Choose by position, from 0.")
        if not column.isdecimal():
            remedy = f"The columns are {', '.join(names)}." if names else "There is no header: use positions, from 0."
            message = f"the table of {request.name} has no column called {column}{did_you_mean(column, names or ())}"
            raise MostlyError(message, span, remedy)
    position = int(column) if isinstance(column, str) else operator.index(column)
    if not -width <= position < width:
        message = f"the table of {request.name} has no column {position}"
        raise MostlyError(message, span, f"It has {counted(width, 'column')}, counted from 0.")
    return position % width


def _wrong_width(
    names: Sequence[str] | None, usable: Sequence[int], request: Request, span: Span | None
) -> MostlyError:
    message = f"the table has {counted(len(usable), 'column')}, but {request.expected}"
    if len(usable) > request.arity:
        example = [names[position] if names else position for position in usable[: request.arity + 1]]
        return MostlyError(message, span, f"Choose the columns, as in {request.columns_option(example)}.")
    return MostlyError(message, span, "Give each argument a column of its own, or check how the model uses it.")
