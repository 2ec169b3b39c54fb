"""Reading the tables of a knowledge graph."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mostly.data.buffers import text_column
from mostly.data.decoding import as_utf8, read_bytes
from mostly.data.names import table_name
from mostly.data.options import Table
from mostly.data.sources import bind
from mostly.data.table import Rows
from mostly.discovery.triples.knowledge import RELATION, TYPES, KnowledgeGraph
from mostly.errors import MostlyError, collected_warnings, warn
from mostly.grounding.constants import Constants
from mostly.grounding.engine import Engine
from mostly.grounding.relation import Relation, group_rows
from mostly.language.schema import Predicate
from mostly.program.arrays import Ints
from mostly.runtime.stopping import stoppable

_TITLES = (
    {"head", "subject", "source", "from", "h", "s"},
    {"relation", "predicate", "relationship", "rel", "type", "r", "p"},
    {"tail", "object", "target", "to", "t", "o"},
)
_MANY_RELATIONS = 10  # times the constants of another column


@dataclass(frozen=True)
class TripleTables:
    constants: Constants
    named: dict[str, int]
    """The codes of the constants that a model names."""
    rows: dict[str, Rows]
    columns: dict[str, tuple[Ints, ...]]
    inputs: list[str]

    def relation(self, *names: str) -> Relation:
        """The distinct triples of these tables."""
        columns = tuple(np.concatenate([self.columns[name][at] for name in names]) for at in range(3))
        size = len(columns[0])
        return Relation(columns, np.ones(size), np.zeros(size, bool)).take(group_rows(columns, size)[0])

    def graph(self, names: Sequence[str], entities: Ints) -> KnowledgeGraph:
        relations = np.concatenate([list(self.named.values()), *(each[RELATION] for each in self.columns.values())])
        return KnowledgeGraph(self.relation(*names), entities, np.unique(relations).astype(np.int32))


@stoppable("reading the triples")
def read_triples(sources: Mapping[str, Any], named: Sequence[str], workers: int) -> TripleTables:
    rows = {}
    inputs = []
    for name, source in sources.items():
        table, order = _as_table(source)
        (binding,) = bind({name: table}, [Predicate(name, 3, TYPES)])
        read = _checked(binding.read(3), binding.path or name)
        rows[name] = replace(read, arguments=tuple(read.arguments[at] for at in order or range(3)))
        inputs += [binding.path] if binding.path else []
    constants = Constants()
    with Engine(workers) as engine:
        codes = iter(
            constants.encode(engine, [text_column(named), *(c for each in rows.values() for c in each.arguments)])
        )
    coded = dict(zip(named, next(codes).tolist(), strict=True))
    columns: dict[str, tuple[Ints, ...]] = {name: (next(codes), next(codes), next(codes)) for name in rows}
    heads, relations, tails = (len(np.unique(column)) for column in columns["triples"])
    if relations > _MANY_RELATIONS * min(heads, tails):
        message = f"the second column is read as the relation, but has {relations:,} different names"
        remedy = "If the columns have another order, name them in a first row: head, tail, relation."
        warn(message, rows["triples"].locate(0), remedy)
    return TripleTables(constants, coded, rows, columns, inputs)


def _checked(table: Rows, name: str) -> Rows:
    if not table.size:
        raise MostlyError(f"{name} holds no triples", remedy="List head, relation and tail in each row.")
    is_empty = table.blank is not None and table.blank.all()
    if table.values is not None and not is_empty and (table.values != 1).any():
        span = table.locate(int((table.values != 1).argmax()))
        raise MostlyError("a triple is true, and can have no other value", span, "Leave out the last column.")
    return table


def _as_table(source: Any) -> tuple[Any, list[int] | None]:
    """What to read, and the places of head, relation and tail if a header names them.

    In a file with tabs, which is the custom, every other character belongs to a name, unless all names are quoted.
    """
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return source, _places(getattr(source, "column_names", getattr(source, "columns", ())))
    path = Path(source)
    if table_name(path) and path.suffix.lower() not in (".txt", ".tsv", ".csv"):
        return source, None
    first = _first_line(path)
    order = _places(re.split(r"[\s,;]+", first.replace('"', "").strip(" \t\r,;")))
    table = Table(path, header=order is not None, comments=False, wide=False)
    if first.count("\t") >= 2:
        table = replace(table, separator="tab", quotes=bool(re.fullmatch(r'"[^\t]*"(\t"[^\t]*"){2}\s*', first)))
    return table, order


def _places(titles: Iterable[Any]) -> list[int] | None:
    lower = [str(title).lower() for title in titles]
    places = [at for usual in _TITLES for at, title in enumerate(lower) if title in usual]
    is_header = len(lower) == 3 and all(len(usual.intersection(lower)) == 1 for usual in _TITLES)
    return places if is_header else None


def _first_line(path: Path) -> str:
    with collected_warnings():
        return as_utf8(read_bytes(path), str(path))[:100_000].decode(errors="ignore").lstrip().partition("\n")[0]
