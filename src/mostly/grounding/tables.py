"""Ground atoms as tables of the user's own constants."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mostly.data.buffers import number_column
from mostly.formats.atom_text import matching_rows
from mostly.grounding.grounder import Grounding
from mostly.program.arrays import Floats, Ints, Offsets


def target_table(grounding: Grounding, predicate: str, columns: Mapping[str, NDArray[Any]]) -> pa.Table:
    """The predicate's targets as `arg1, arg2, ...`, with their part of each of `columns`, which cover all atoms.

    An argument whose constants are all numbers is a column of integers, which is quicker to write.
    """
    relation = grounding.evidence.relations[predicate]
    codes = [column[relation.target] for column in relation.arguments]
    return _table(grounding, codes, grounding.atoms_of(predicate), columns)


def asked_predicates(grounding: Grounding) -> list[str]:
    """Those that a result holds."""
    evidence = grounding.evidence
    asked = {atom.predicate for atom in grounding.instance.conventions.asked} or evidence.open
    return [name for name in evidence.relations if name in evidence.open and name in asked]


def asked_table(grounding: Grounding, predicate: str, columns: Mapping[str, NDArray[Any]]) -> pa.Table:
    """`target_table`, without the targets that were only summed out."""
    return _table(grounding, *asked_targets(grounding, predicate), columns)


def asked_targets(grounding: Grounding, predicate: str) -> tuple[tuple[Ints, ...], slice | Offsets]:
    """The codes of their arguments, and their place among all atoms."""
    relation = grounding.evidence.relations[predicate]
    atoms = grounding.atoms_of(predicate)
    codes = tuple(column[relation.target] for column in relation.arguments)
    asked = grounding.instance.conventions.asked
    if not asked:
        return codes, atoms
    constants = list(map(grounding.evidence.constants.decode, codes))
    rows = np.flatnonzero(matching_rows(asked, predicate, constants, atoms.stop - atoms.start))
    return tuple(column[rows] for column in codes), atoms.start + rows


def _table(
    grounding: Grounding, codes: Sequence[Ints], atoms: slice | Offsets, columns: Mapping[str, NDArray[Any]]
) -> pa.Table:
    return pa.Table.from_arrays(
        [*map(grounding.evidence.constants.decode, codes), *(number_column(each[atoms]) for each in columns.values())],
        [*(f"arg{position + 1}" for position in range(len(codes))), *columns],
    )


def with_text_arguments(table: pa.Table) -> pa.Table:
    columns = [table[name].cast(pa.string()) if name.startswith("arg") else table[name] for name in table.column_names]
    return pa.Table.from_arrays(columns, table.column_names)


def loaded_values(grounding: Grounding) -> Floats:
    """The value that each target's row came with, or 1."""
    loaded = [relation.value[relation.target] for relation in grounding.evidence.relations.values()]
    return np.nan_to_num(np.concatenate([np.zeros(0), *loaded]), nan=1.0)
