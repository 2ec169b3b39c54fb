"""The processes that read a model's tables together, as one of them sees the others."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

import pyarrow as pa

from mostly.data.table import Binding, Role, Rows
from mostly.grounding.constants import Constants
from mostly.grounding.engine import Engine
from mostly.grounding.relation import Relation
from mostly.program.arrays import Ints, Offsets

_T = TypeVar("_T")


@dataclass(frozen=True)
class PredicateRows:
    predicate: str
    role: Role
    rows: Rows
    arguments: tuple[Ints, ...] = ()
    """The codes of the rows' constants, once they have some."""


class Holders:
    """Each holds a stretch of every table, in the order of their ranks. This one stands alone, and holds all rows.

    `mostly.cluster` has the many. Every holder must make the same calls in the same order.
    """

    rank = 0
    count = 1

    def gather(self, item: _T) -> list[_T]:
        """Every holder's item, by rank."""
        return [item]

    def failing_together(self) -> AbstractContextManager[None]:
        """If the block raises a `MostlyError` on any holder, all raise the same one."""
        return nullcontext()

    def read(
        self,
        inline: list[PredicateRows],
        bindings: Sequence[Binding],
        read: Callable[[Binding], PredicateRows],
        engine: Engine,
    ) -> list[PredicateRows]:
        """This holder's stretch of the tables in the model's text, and then of each binding's."""
        return inline + engine.map(read, bindings)

    def encode(self, constants: Constants, columns: Sequence[pa.ChunkedArray], engine: Engine) -> list[Ints]:
        """Codes that mean the same to all holders."""
        return constants.encode(engine, columns)

    def by_atom(self, relations: Sequence[Relation]) -> list[Relation]:
        """Move the rows so that each holder has those of one range of atoms, the same range in all the relations."""
        return list(relations)

    def tables_by_atom(self, joined: Relation, sizes: Sequence[int]) -> tuple[Relation, range | Offsets]:
        """`by_atom` for stretches of these sizes, laid end to end. Also gives each row's rising place in the whole."""
        return joined, range(len(joined))


ALONE = Holders()
