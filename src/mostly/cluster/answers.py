"""The answer, from the targets that each worker owns: as tables on the client, or as files that the workers write."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from mostly.cluster.exchange import Exchange
from mostly.data.writing import table_writer
from mostly.grounding.grounder import Grounding
from mostly.grounding.relation import Relation, group_rows
from mostly.program.arrays import Floats

Tabulate = Callable[[Grounding, Floats, str], pa.Table]
"""The table to save for one predicate, from the values of a grounding's targets."""


@dataclass(frozen=True)
class Destination:
    folder: Path
    tabulate: Tabulate


def with_values(owned: dict[str, Relation], values: Floats) -> dict[str, Relation]:
    """A share's own rows, with the values of its own atoms on the targets."""
    answered = {}
    first = 0
    for name, relation in owned.items():
        end = first + int(relation.target.sum())
        answered[name] = relation.filled(values[first:end])
        first = end
    return answered


def answered_outline(outline: Grounding, parts: Sequence[dict[str, Relation]]) -> tuple[Grounding, Floats]:
    """The outline with these rows, and the values of their targets."""
    relations = dict(outline.evidence.relations)
    for name in parts[0]:
        rows = Relation.join([part[name] for part in parts], len(relations[name].arguments))
        relations[name] = rows.take(group_rows(rows.arguments, len(rows))[0])
    values = np.concatenate([np.zeros(0), *(each.value[each.target] for each in relations.values())])
    instance = replace(outline.instance, evidence=replace(outline.evidence, relations=relations))
    return replace(outline, instance=instance, program=replace(outline.program, atoms=len(values))), values


def append_answer(
    outline: Grounding, answered: Relation, predicate: str, path: Path, tabulate: Tabulate, exchange: Exchange
) -> bool:
    """Each worker renders one range of the predicate's targets, and they take turns to append those to `path`.

    False, with nothing written, if the file is not there for all of them.
    """
    if not all(exchange.gather(path.exists())):
        return False
    (rows,) = exchange.by_atom([answered.targets()])
    table = tabulate(*answered_outline(outline, [{predicate: rows}]), predicate)
    java = outline.instance.conventions.java_output
    with tempfile.TemporaryDirectory(prefix="mostly-") as folder:
        part = Path(folder, "part")
        with exchange.failing_together():
            table_writer(predicate, table, java=java, header=exchange.rank == 0)(part)
        if exchange.rank:
            exchange.post.receive(exchange.rank - 1)
        with part.open("rb") as source, path.open("ab") as file:
            shutil.copyfileobj(source, file)
        if exchange.rank + 1 < exchange.count:
            exchange.post.send(exchange.rank + 1, None)
    return True
