"""A result as tables with the user's own column names and types: long, wide, the best of each group, and clusters."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from mostly.api.answer import Answer
from mostly.data.buffers import number_column
from mostly.data.names import valid_name
from mostly.data.origins import as_frame, restored_cells
from mostly.data.table import SourceColumn
from mostly.errors import MostlyError
from mostly.grounding.relation import group_rows
from mostly.grounding.tables import asked_targets
from mostly.grounding.user_columns import UserColumns
from mostly.language.schema import Predicate
from mostly.language.syntax import ANY_TYPE
from mostly.program.arrays import Floats, Ints
from mostly.settings import require_whole

_MOST_CELLS = 200_000_000


@dataclass(frozen=True)
class ResultTable:
    columns: dict[Any, tuple[pa.ChunkedArray, SourceColumn | None]]
    """Constants with their origin, and numbers with none."""
    library: str

    def frame(self) -> Any:
        return as_frame(self.columns, self.library)

    def arrow(self) -> pa.Table:
        """With the constants as they are written."""
        return pa.Table.from_arrays([column for column, _ in self.columns.values()], list(map(str, self.columns)))


class PredicateTables:
    """Makes the tables of one predicate of a result."""

    def __init__(self, answer: Answer, predicate: str) -> None:
        grounding = answer.grounding
        self._instance = grounding.instance
        self._predicate = grounding.instance.schema.predicates[predicate]
        self._relation = grounding.evidence.relations[predicate]
        self._users = UserColumns(grounding.instance)
        self._origins = self._users.of_arguments(predicate)
        self._codes, atoms = asked_targets(grounding, predicate)
        self._figures = {name: column[atoms] for name, column in answer.columns.items()}

    def long(self) -> ResultTable:
        return self._table(self._codes, self._origins, self._figures)

    def wide(self, *, marked: bool = False) -> ResultTable:
        """A cell is NaN where its atom is no target. `marked` names a column `kind=ham`, which shows a file as wide."""
        _require_arguments(self._predicate, "a wide table")
        *keys, last = self._codes
        first, row = group_rows(keys, len(last))
        labels, column = np.unique(last, return_inverse=True)
        if len(first) * len(labels) > _MOST_CELLS:
            message = (
                f"a wide table of {self._predicate.name} would have {len(first):,} rows and {len(labels):,} columns"
            )
            raise MostlyError(message, remedy="Take the long table, or the top of each group.")
        cells = np.full((len(labels), len(first)), np.nan)
        cells[column, row] = self._figures["value"]
        names = restored_cells(self._instance.evidence.constants.decode(labels), self._origins[-1])
        titles = names if isinstance(names, list) else names.to_pylist()
        if marked:
            argument = valid_name(str(self._origins[-1].name))
            titles = [f"{argument}={self._instance.evidence.constants.text(label)}" for label in labels]
        figures = dict(zip(titles, cells, strict=True))
        return self._table([codes[first] for codes in keys], self._origins[:-1], figures)

    def top(self, k: int) -> ResultTable:
        """Where a group has only one true atom and that is observed, the observed one is its best."""
        require_whole("k", k, 1)
        _require_arguments(self._predicate, "the top")
        is_one_of_k = {"functional", "partial_functional"} & set(self._predicate.properties)
        codes, figures = self._with_observed() if is_one_of_k else (self._codes, self._figures)
        values = figures["value"]
        _, group = group_rows(codes[:-1], len(values))
        order = np.lexsort((-values, group))
        order = order[np.isin(group[order], group[: len(self._figures["value"])])]
        rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
        best = order[rank < k]
        return self._table([each[best] for each in codes], self._origins, {n: f[best] for n, f in figures.items()})

    def clusters(self, threshold: float) -> ResultTable:
        """The connected components of the atoms, observed or inferred, whose value is at least the threshold."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        require_links(self._predicate, threshold)
        instance = self._instance
        name = self._predicate.name
        (sources, targets), figures = self._with_observed()
        parts = [*self._relation.arguments]
        for sort in {instance.sorts.of_place[name, 0], instance.sorts.of_place[name, 1]} - {ANY_TYPE}:
            parts.append(instance.domains.of_type(sort))
        constants = np.unique(np.concatenate(parts))
        linked = figures["value"] >= threshold
        ends = np.searchsorted(constants, sources[linked]), np.searchsorted(constants, targets[linked])
        links = coo_array((np.ones(len(ends[0]), bool), ends), shape=(len(constants), len(constants)))
        numbers = connected_components(links, directed=False)[1].astype(np.int64)
        return self._table([constants], [self._users.of_entities(name)], {"cluster": numbers})

    def _with_observed(self) -> tuple[tuple[Ints, ...], dict[str, Floats]]:
        """The targets, and after them the observed atoms that are not 0. Those have no error and no spread."""
        observed = self._relation.take(~self._relation.target & (self._relation.value > 0))
        codes = tuple(np.concatenate(pair) for pair in zip(self._codes, observed.arguments, strict=True))
        figures = {
            name: np.append(column, np.zeros(len(observed)) if name in ("error", "sd") else observed.value)
            for name, column in self._figures.items()
        }
        return codes, figures

    def _table(self, codes: Any, origins: list[SourceColumn], figures: dict[Any, Any]) -> ResultTable:
        constants = self._instance.evidence.constants
        columns: dict[Any, tuple[pa.ChunkedArray, SourceColumn | None]] = {
            origin.name: (constants.decode(each), origin) for each, origin in zip(codes, origins, strict=True)
        }
        for name, figure in figures.items():
            while name in columns or str(name) in columns:
                name = f"{name}_"
            columns[name] = (number_column(figure), None)
        return ResultTable(columns, self._users.library(origins))


def _require_arguments(predicate: Predicate, what: str) -> None:
    if not predicate.arity:
        raise MostlyError(f"{what} needs arguments, and {predicate.name} has none", remedy="Take its long table.")


def holds_links(predicate: Predicate) -> bool:
    """Whether it has two arguments, and they are not declared to be of different types."""
    return predicate.arity == 2 and len(set(predicate.types or ())) < 2


def require_links(predicate: Predicate, threshold: object) -> None:
    if not isinstance(threshold, Real) or not 0 <= float(threshold) <= 1:
        raise MostlyError(f"the threshold cannot be {threshold!r}", remedy="Use a number in [0, 1], such as 0.5.")
    if not holds_links(predicate):
        message = f"clusters need a predicate with two arguments of one type, and {predicate.name} is not one"
        raise MostlyError(message, predicate.span, "For matches between two tables, take the top of each group.")
