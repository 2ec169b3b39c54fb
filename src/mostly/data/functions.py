"""Python callables as predicates."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mostly.data.cells import within_rounding
from mostly.errors import MostlyError, Span
from mostly.language.printer import format_atom
from mostly.runtime.stopping import check_cancelled

BATCH_ROWS = 65_536


def call_function(
    predicate: str,
    function: Callable[..., Any],
    arguments: Sequence[pa.ChunkedArray],
    size: int,
    span: Span | None,
    *,
    real: bool = False,
) -> NDArray[np.float64]:
    """The function's value for each row of `arguments`.

    It is given one array of strings an argument. One that cannot take arrays is called for each row instead.
    """
    values = np.empty(size)
    batched = bool(arguments)
    for start in range(0, size, BATCH_ROWS):
        check_cancelled()
        part = values[start : start + BATCH_ROWS]
        columns = [
            np.array(each[start : start + len(part)].cast(pa.string()).to_pylist(), object) for each in arguments
        ]
        refusal = _call_for_batch(function, columns, part) if batched else None
        batched = batched and refusal is None
        for row in range(0 if batched else len(part)):
            check_cancelled()
            texts = [column[row] for column in columns]
            try:
                part[row] = float(function(*texts))
            except Exception as error:
                raise MostlyError(
                    f"the function for {predicate} failed on {format_atom(predicate, texts)}: {error!r}"
                    + (f"; and on a batch: {refusal}" if refusal else ""),
                    span,
                    "It must take an array of strings for each argument and return an array of numbers,"
                    " or take strings and return a number.",
                ) from error
        if (outside := ~np.isfinite(part) if real else within_rounding(part) | np.isnan(part)).any():
            row = int(outside.argmax())
            atom = format_atom(predicate, [column[row] for column in columns])
            remedy = "Return finite numbers." if real else f"Return values in [0, 1], or declare {predicate} real."
            raise MostlyError(f"the function gives {atom} the value {part[row]:g}", span, remedy)
    return values


def _call_for_batch(function: Callable[..., Any], columns: list[NDArray[Any]], out: NDArray[np.float64]) -> str | None:
    """Fill `out`, or say why not."""
    try:
        found = np.asarray(function(*(column.copy() for column in columns)), np.float64)
    except Exception as error:
        return repr(error)
    if found.shape != out.shape:
        return f"{found.size} values for {len(out)} rows"
    out[:] = found
    return None
