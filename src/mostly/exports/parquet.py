"""The whole ground program as Parquet tables."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mostly.data.writing import write_files
from mostly.grounding.grounder import Grounding, penalties_of
from mostly.grounding.tables import target_table, with_text_arguments
from mostly.language.printer import format_rule
from mostly.program.graph import Kind


def write_parquet(grounding: Grounding, folder: Path) -> None:
    tables = {"rules": _rules(grounding), "ground_rules": _ground_rules(grounding), "nodes": _nodes(grounding)}
    numbers = {"id": np.arange(grounding.program.atoms, dtype=np.int32)}
    for name in sorted(grounding.evidence.open):
        tables[f"atoms.{name}"] = with_text_arguments(target_table(grounding, name, numbers))
    writers = {folder / f"{name}.parquet": partial(pq.write_table, table) for name, table in tables.items()}
    write_files(folder, writers, inputs=grounding.instance.inputs)


def _rules(grounding: Grounding) -> pa.Table:
    penalties = penalties_of(grounding.rules)
    return pa.table(
        {
            "rule": np.arange(len(penalties), dtype=np.int32),
            "text": pa.array(map(format_rule, grounding.rules), pa.string()),
            "weight": penalties.weight,
            "squared": penalties.squared,
            "two_sided": penalties.two_sided,
        }
    )


def _ground_rules(grounding: Grounding) -> pa.Table:
    rows, penalties = grounding.program.rows, grounding.program.penalties
    ragged = partial(pa.LargeListArray.from_arrays, rows.start)
    return pa.table(
        {
            "rule": penalties.rule_of(rows.rule),
            "offset": rows.offset,
            "ids": ragged(rows.index),
            "coefficients": ragged(rows.coefficient),
            "count": penalties.count_of(rows.rule).astype(np.int64),
            "factor": penalties.factor_of(rows.rule),
        }
    )


def _nodes(grounding: Grounding) -> pa.Table:
    program = grounding.program
    graph = grounding.program.graph
    ragged = partial(pa.LargeListArray.from_arrays, graph.start)
    low, high = np.vstack([program.thresholds, [np.nan, np.nan]])[graph.expression].T
    return pa.table(
        {
            "id": np.arange(len(graph), dtype=np.int32) + program.atoms,
            "kind": pa.array([kind.name.lower() for kind in Kind]).take(graph.kind),
            "ids": ragged(graph.child),
            "scales": ragged(graph.scale),
            "shifts": ragged(graph.shift),
            "low": pa.array(low, from_pandas=True),
            "high": pa.array(high, from_pandas=True),
        }
    )
