"""Ground atoms as tables of the user's own constants."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mostly.data.buffers import number_column
from mostly.formats.atom_text import matching_rows
from mostly.grounding.grounder import Grounding
from mostly.program.arrays import Floats


def target_table(grounding: Grounding, predicate: str, columns: Mapping[str, NDArray[Any]]) -> pa.Table:
    """The predicate's targets as `arg1, arg2, ...`, with their part of each of `columns`, which cover all atoms.

    An argument whose constants are all numbers is a column of integers, which is quicker to write.
    """
    relation, atoms = grounding.evidence.relations[predicate], grounding.atoms_of(predicate)
    arguments = [grounding.evidence.constants.decode(codes[relation.target]) for codes in relation.arguments]
    return pa.Table.from_arrays(
        [*arguments, *(number_column(column[atoms]) for column in columns.values())],
        [*(f"arg{position + 1}" for position in range(len(arguments))), *columns],
    )


def asked_predicates(grounding: Grounding) -> list[str]:
    """Those that a result holds."""
    evidence = grounding.evidence
    asked = {atom.predicate for atom in grounding.instance.conventions.asked} or evidence.open
    return [name for name in evidence.relations if name in evidence.open and name in asked]


def asked_table(grounding: Grounding, predicate: str, columns: Mapping[str, NDArray[Any]]) -> pa.Table:
    """`target_table`, without the targets that were only summed out."""
    table = target_table(grounding, predicate, columns)
    if asked := grounding.instance.conventions.asked:
        return table.filter(matching_rows(asked, predicate, table.columns[: -len(columns)], len(table)))
    return table


def with_text_arguments(table: pa.Table) -> pa.Table:
    columns = [table[name].cast(pa.string()) if name.startswith("arg") else table[name] for name in table.column_names]
    return pa.Table.from_arrays(columns, table.column_names)


def loaded_values(grounding: Grounding) -> Floats:
    """The value that each target's row came with, or 1."""
    loaded = [relation.value[relation.target] for relation in grounding.evidence.relations.values()]
    return np.nan_to_num(np.concatenate([np.zeros(0), *loaded]), nan=1.0)
