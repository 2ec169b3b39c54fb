"""Refusing a grounding that would not fit, before it fills the memory."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mostly.errors import MostlyError, Span
from mostly.grounding.engine import Columns, Engine, join_batches
from mostly.program.arrays import Floats
from mostly.runtime.resources import available_memory
from mostly.settings import whole_from_environment

MOST_ROWS = 200_000_000
BYTES_A_ROW = 160  # a row of three atoms, its copy in the solver, and the solver's state
BYTES_A_BOOLEAN_ROW = 600  # with its nodes, their lists of readers, and a state for each chain
VARIABLE = "MOSTLY_MAX_GROUND_RULES"
_KEPT_UP_TO = 100_000  # rows
_MARGIN = 1.2  # by this factor an estimate must pass the limit, which allows for the error of sampling
_WORK_FOR_A_ROW = 100  # groundings that may be counted, for each row that may be kept
_LEAST_SAMPLED = 100  # rows, which gives a standard error of a tenth
_WELL_SAMPLED = 1000  # rows, which are wanted where an estimate may decide something
_DECISIVE = 100_000  # groundings; a rough estimate will do for fewer, and nothing is refused on it
_NEGLIGIBLE_WEIGHT = 1000


def row_limit(logic: str) -> int:
    if (limit := whole_from_environment(VARIABLE)) is not None:
        return limit
    size = BYTES_A_BOOLEAN_ROW if logic == "boolean" else BYTES_A_ROW
    return int(min(MOST_ROWS, available_memory() / size))


@dataclass(frozen=True)
class Size:
    """An estimate for one rule. There are fewer rows than groundings where equal ones are to be merged."""

    groundings: float
    rows: float


def is_reliable(weights: Floats) -> bool:
    """Whether a sample's rows, with these weights, are enough to tell a join's size."""
    return len(weights) >= _LEAST_SAMPLED or weights.max(initial=0) <= _NEGLIGIBLE_WEIGHT


def is_precise(weights: Floats, thinning: float) -> bool:
    """Whether a larger sample would be of no use."""
    if len(weights) < _LEAST_SAMPLED:
        return thinning <= _NEGLIGIBLE_WEIGHT
    return bool(weights.sum() < _DECISIVE or len(weights) >= _WELL_SAMPLED or thinning == 1)


def size_of(weights: Floats) -> Size | None:
    return Size(float(weights.sum()), float(weights.sum())) if is_reliable(weights) else None


class RowBudget:
    """How many rows the joins of one grounding may still return: ground rules, members of sums, and targets.

    Estimates refuse what is clearly too large before it is joined. The rows that do come are counted too.
    """

    def __init__(self, engine: Engine, logic: str = "soft", most_rows: int | None = None) -> None:
        self._engine = engine
        self._lock = threading.Lock()
        self._kept: dict[tuple[object, ...], Columns] = {}
        self._limit = row_limit(logic) if most_rows is None else min(most_rows, row_limit(logic))
        self.left = self._limit
        self._expected = 0.0
        self._spent_by_thread = threading.local()

    def expect(self, rows: float | None, span: Span | None, rules: int = 1) -> None:
        """Count the estimated rows of some rules, before any of them is joined."""
        self._expected += rows or 0
        if rows and self._is_beyond(self._expected):
            raise self.refusal(rows, span, rules)

    def require_work(self, groundings: float | None, span: Span | None) -> None:
        """Refuse a join whose groundings, though merged, would take too long to pass through."""
        if groundings and groundings > _WORK_FOR_A_ROW * self._limit:
            raise self.refusal(groundings, span)

    def stream(self, query: str, span: Span | None, **tables: object) -> Iterator[Columns]:
        for batch in self._engine.stream(query, **tables):
            self.spend(len(next(iter(batch.values()))), span)
            yield batch

    def fetch(
        self, query: str, span: Span | None, context: Columns | None, estimate: Callable[[], float | None]
    ) -> Columns:
        """The whole result, which nobody may change: rules often share a quantifier, so small results are kept."""
        tables = {"context": context} if context else {}
        small = not context or len(context["owner"]) <= _KEPT_UP_TO
        key = (query, *(column.tobytes() for column in (context or {}).values())) if small else ()
        if (found := self._kept.get(key)) is None:
            if (rows := estimate()) and self._is_beyond(rows):
                raise self.refusal(rows, span)
            found = join_batches(list(self.stream(query, span, **tables)))
            if small and len(found["owner"]) <= _KEPT_UP_TO:
                self._kept[key] = found
        return found

    def spend(self, rows: int, span: Span | None) -> None:
        with self._lock:
            if rows > self.left:
                raise self.refusal(rows if rows > self._limit else None, span)
            self.left -= rows
        self._spent_by_thread.rows = self._spent_here() + rows

    @contextmanager
    def lending(self) -> Iterator[None]:
        """Rows that this thread joins in the block are let go at its end, so they count only until then."""
        before = self._spent_here()
        try:
            yield
        finally:
            self.spend(before - self._spent_here(), None)

    def _spent_here(self) -> int:
        return getattr(self._spent_by_thread, "rows", 0)

    def _is_beyond(self, estimate: float) -> bool:
        return estimate > max(_MARGIN * self.left, _DECISIVE)

    def refusal(self, estimate: float | None, span: Span | None, rules: int = 1) -> MostlyError:
        who = "this rule has" if rules == 1 else f"this rule and {rules - 1:,} others of its shape have"
        size = "too many" if estimate is None else f"an estimated {float(f'{estimate:.3g}'):,.0f}"
        return MostlyError(
            f"{who} {size} groundings, which takes the model past the limit of {self._limit:,}",
            span,
            "Add an atom that ties its variables together, such as a list of candidate pairs."
            f" If the memory allows more, set {VARIABLE}.",
        )
