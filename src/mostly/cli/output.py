"""Standard output: JSON objects and short readable summaries."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mostly.errors import counted
from mostly.report.findings import MEANINGS, REASONS

if TYPE_CHECKING:
    import pyarrow as pa

    from mostly.api.answer import Answer
    from mostly.api.result import Result

LEADING_ROWS = 10
_FIGURES = ("method", "objective", "bound", "violation", "log_partition")
_COMMON_KEYS = ("status", "reason", *_FIGURES, "seconds", "metrics", "queries")


def print_json(**fields: Any) -> None:
    """Every command's object has the common keys; those that do not apply are null."""
    tables = {"atoms": None} | {key: fields.pop(key) for key in ("atoms", "errors") if key in fields}
    print(json.dumps(_finite(dict.fromkeys(_COMMON_KEYS) | fields) | tables))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_fields(**fields: Any) -> None:
    """A line for each that is not None, with its name in a column."""
    for name, value in fields.items():
        if name == "seconds":
            value = ", ".join(f"{phase} {time:.2f}" for phase, time in value.items())
        if value is not None:
            label = "written to" if name == "out" else name
            print(f"{label:<14}{value:.8g}" if isinstance(value, float) else f"{label:<14}{value}")


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Numbers are set to the right, and text to the left."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [any(isinstance(row[n], int | float) for row in rows) for n in range(len(header))]
    for row in cells:
        aligned = (c.rjust(w) if right else c.ljust(w) for c, w, right in zip(row, widths, numeric, strict=True))
        print(f"  {'  '.join(aligned)}".rstrip())


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4f}"
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else printable(str(value))


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def common_fields(result: "Result") -> dict[str, Any]:
    return {key: getattr(result, key) for key in _COMMON_KEYS}


def print_result(
    result: "Result",
    *,
    as_json: bool,
    out: Path | None,
    histograms: bool = False,
    tables: Mapping[str, "pa.Table"] | None = None,
) -> None:
    """`tables` are shown in place of the lists of targets."""
    from mostly.api.result import answer_of, saved_table

    if as_json:
        answer = answer_of(result)
        unlisted = out or (result.status == "infeasible" and "error" in answer.columns)
        atoms = None if unlisted else {name: _rows(result, name, "value") for name in result}
        fields = common_fields(result) | {"rules": answer.rules}
        if "error" in answer.columns:
            fields["errors"] = None if unlisted else {name: _rows(result, name, "error") for name in result}
        if "sd" in answer.columns:
            fields["spreads"] = None if out else {name: _rows(result, name, "sd", "low", "high") for name in result}
            fields["effective_samples"] = result.effective_samples
        if histograms and result.status != "infeasible":
            fields["histograms"] = {name: _histogram_rows(result, answer, name) for name in result}
        print_json(**fields, atoms=atoms)
        return
    feasible = result.status != "infeasible"
    print_fields(
        status=f"{result.status} ({MEANINGS[result.status]})",
        reason=result.reason and f"{result.reason} ({REASONS[result.reason]})",
        **{key: getattr(result, key) for key in _FIGURES},
        samples=None if result.effective_samples is None else f"{result.effective_samples:,.0f} effective",
        seconds=result.seconds,
        out=out if feasible else None,
    )
    if not feasible:
        return
    if result.queries:
        print()
        print_table(("query", "value", "error"), [(text, *found.values()) for text, found in result.queries.items()])
    for name in () if out else result:
        table = tables[name] if tables else saved_table(answer_of(result), name)
        more = f", the first {LEADING_ROWS} (--out DIR writes all)" if len(table) > LEADING_ROWS else ""
        print(f"\n{name}: {counted(len(table), 'row' if tables else 'target')}{more}")
        columns = [
            [x if isinstance(x, float) else str(x) for x in each[:LEADING_ROWS].to_pylist()] for each in table.columns
        ]
        print_table(table.column_names, list(zip(*columns, strict=True)))


def _rows(result: "Result", predicate: str, *columns: str) -> list[tuple[Any, ...]]:
    table = result.to_arrow(predicate)
    arguments = table.columns[: table.column_names.index("value")]
    return list(zip(*(each.to_pylist() for each in (*arguments, *table.select(columns).columns)), strict=True))


def _histogram_rows(result: "Result", answer: "Answer", predicate: str) -> list[tuple[Any, ...]]:
    rows = zip(_rows(result, predicate, "value"), answer.histograms_of(predicate).tolist(), strict=True)
    return [(*row[:-1], shares) for row, shares in rows]
