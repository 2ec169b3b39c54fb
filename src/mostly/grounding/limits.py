"""Refusing a grounding that would not fit, before it fills the memory."""

import json
import math
import os
import threading
from collections.abc import Iterator
from typing import Any

from mostly.errors import MostlyError, Span
from mostly.grounding.engine import Columns, Engine, join_batches
from mostly.runtime.resources import available_memory

MOST_ROWS = 200_000_000
BYTES_A_ROW = 160  # a row of three atoms, its copy in the solver, and the solver's state
BYTES_A_BOOLEAN_ROW = 600  # with its nodes, their lists of readers, and a state for each chain
VARIABLE = "MOSTLY_MAX_GROUND_RULES"
_KEPT_UP_TO = 100_000  # rows
_COUNT_FIRST_FROM = 4_000_000  # smaller results are simply fetched: counting them first would double the joins


def row_limit(logic: str) -> int:
    if text := os.environ.get(VARIABLE):
        if not text.isdecimal():
            raise MostlyError(f"{VARIABLE} is {text!r}", remedy="Set it to a whole number, or unset it.")
        return int(text)
    size = BYTES_A_BOOLEAN_ROW if logic == "boolean" else BYTES_A_ROW
    return int(min(MOST_ROWS, available_memory() / size))


class RowBudget:
    """How many rows the joins of one grounding may still return: ground rules, members of sums, and targets."""

    def __init__(self, engine: Engine, logic: str = "soft", most_rows: int | None = None) -> None:
        self._engine, self._lock = engine, threading.Lock()
        self._kept: dict[tuple[object, ...], Columns] = {}
        self._limit = self._left = row_limit(logic) if most_rows is None else min(most_rows, row_limit(logic))

    def stream(self, query: str, span: Span | None, **tables: object) -> Iterator[Columns]:
        """The query's batches. Once a result proves large, it is counted before any more of it is kept."""
        fetched, counted = 0, False
        for batch in self._engine.stream(query, **tables):
            size = len(next(iter(batch.values())))
            fetched += size
            if not counted and fetched > _COUNT_FIRST_FROM:
                counted, room = True, self._left + fetched - size
                ((rows,),) = self._engine.execute(f"SELECT count(*) FROM ({query} LIMIT {room + 1})", **tables)
                if rows > room:
                    raise self._refusal(self._estimate(query, tables), span)
            self.spend(size, span)
            yield batch

    def fetch(self, query: str, span: Span | None, context: Columns | None) -> Columns:
        """The whole result, which nobody may change: rules often share a quantifier, so small results are kept."""
        tables = {"context": context} if context else {}
        small = not context or len(context["owner"]) <= _KEPT_UP_TO
        key = (query, *(column.tobytes() for column in (context or {}).values())) if small else ()
        if (found := self._kept.get(key)) is None:
            found = join_batches(list(self.stream(query, span, **tables)))
            if small and len(found["owner"]) <= _KEPT_UP_TO:
                self._kept[key] = found
        return found

    def spend(self, rows: int, span: Span | None) -> None:
        with self._lock:
            if rows > self._left:
                raise self._refusal(rows, span)
            self._left -= rows

    def _estimate(self, query: str, tables: dict[str, object]) -> int:
        ((_, plan),) = self._engine.execute(f"EXPLAIN (FORMAT JSON) {query}", **tables)
        return _largest_step(json.loads(plan)[0])

    def _refusal(self, estimate: int, span: Span | None) -> MostlyError:
        size = f"an estimated {estimate:,} groundings" if estimate > self._limit else "too many groundings"
        return MostlyError(
            f"this rule has {size}, which takes the model past the limit of {self._limit:,}",
            span,
            "Add an atom that ties its variables together, such as a list of candidate pairs."
            f" If the memory allows more, set {VARIABLE}.",
        )


def _largest_step(plan: dict[str, Any]) -> int:
    """The most rows that DuckDB expects of any step of a query plan. It gives no figure for cross products."""
    below = [_largest_step(child) for child in plan["children"]]
    if plan["name"] == "CROSS_PRODUCT":
        return math.prod(below)
    return max([int(plan["extra_info"].get("Estimated Cardinality", 0)), *below])
