"""`mostly check`."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import typer

from mostly.cli import options
from mostly.cli.ground import print_sizes, sizes
from mostly.cli.output import print_json, printable
from mostly.cli.terminal import HARD_RULES_BROKEN, reporting
from mostly.errors import and_more, counted, did_you_mean
from mostly.settings import Settings

if TYPE_CHECKING:
    from mostly.api.bound import BoundModel
    from mostly.grounding.evidence import TableSummary

_SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "blanks"}
_SHOWN_COLUMNS = 8


def check(
    source: options.Input,
    as_json: options.Json = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Report errors, warnings, how each table was read and the size, without solving."""
    from mostly.api.grounded import GroundModel
    from mostly.grounding.review import warn_of_broken_evidence

    with reporting(quiet) as warnings:
        model = source.open()
        problem = GroundModel(model, Settings(threads=threads).workers) if source.data or _has_data(model) else None
        broken = problem is not None and warn_of_broken_evidence(problem.grounding)
    tables = [_described(table) for table in problem.grounding.evidence.tables] if problem else []
    if as_json:
        found = sizes(problem) if problem else dict.fromkeys(("targets", "ground_rules", "rules"))
        print_json(status="infeasible" if broken else None, **found, tables=tables, warnings=warnings)
    else:
        print(f"{source.model}: no errors, {counted(len(warnings), 'warning') if warnings else 'no warnings'}")
        if problem:
            for table in tables:
                _print_reading(table)
            if tables:
                print()
            print_sizes(problem)
        else:
            print("Add --data to check the tables too, and to see the size of the grounding.")
    if broken:
        raise typer.Exit(HARD_RULES_BROKEN)


def _described(table: "TableSummary") -> dict[str, Any]:
    """A column goes by its name, or else by its position from 0. A target's value is None."""
    from mostly.data.table import ROW_LABELS

    described = {"predicate": table.predicate, "role": table.role, "source": table.source}
    counts = {"rows": table.size, "targets": table.targets}
    sample = [[*arguments, None if math.isnan(value) else value] for arguments, value in table.sample]
    layout: dict[str, Any] = dict.fromkeys(("separator", "header", "arguments", "values", "ignored", "wide"))
    if reading := table.reading:
        selection = reading.selection
        labels: dict[int, str | int] = {at: (reading.names and reading.names[at]) or at for at in range(reading.width)}
        layout = {
            "separator": reading.separator,
            "header": reading.names,
            "arguments": ["(row label)" if at == ROW_LABELS else labels[at] for at in selection.arguments],
            "values": [labels[at] for at in selection.values],
            "ignored": [label for at, label in labels.items() if at not in selection.positions],
            "wide": bool(selection.labels),
        }
    return described | layout | counts | {"sample": sample}


def _print_reading(table: dict[str, Any]) -> None:
    from mostly.language.printer import format_atom

    name = table["predicate"] if table["role"] == "observed" else f"{table['predicate']}.{table['role']}"
    facts = [counted(table["rows"], "atom" if table["wide"] else "row")]
    if table["targets"]:
        facts.append(f"{table['targets']:,} unknown")
    if table["separator"]:
        facts.append(f"separated by {_SEPARATORS.get(table['separator'], repr(table['separator']))}")
    print(f"\n{name}: {table['source'] or 'in the model file'}, {', '.join(facts)}")
    lines = {}
    if table["arguments"] is not None:
        lines["header"] = _listing(table["header"] or ()) or "none"
        lines["arguments"] = _listing(table["arguments"]) + (", and the value column's name" if table["wide"] else "")
        lines["value"] = _listing(table["values"]) or (
            "none" if table["role"] == "targets" else "none: every row is true"
        )
        lines["ignored"] = _listing(table["ignored"])
    atoms = (
        f"{format_atom(table['predicate'], arguments)} = {'?' if value is None else f'{value:g}'}"
        for *arguments, value in table["sample"]
    )
    for key, text in (lines | {"sample": ", ".join(atoms)}).items():
        if text:
            print(f"  {key:<11}{printable(text)}")


def _listing(columns: Sequence[str | int]) -> str:
    shown = ", ".join(each if isinstance(each, str) else f"column {each}" for each in columns[:_SHOWN_COLUMNS])
    return shown + and_more(len(columns) - _SHOWN_COLUMNS)


def _has_data(model: "BoundModel") -> bool:
    """Whether the model brings facts or tables, or needs none. Without them only plain misspellings can be told."""
    from mostly.grounding.evidence import unknown_predicates
    from mostly.language.syntax import Fact, Target

    schema = model.schema
    if model.is_markov_file:
        return False
    if model.loaded.bindings or schema.theory.select(Fact):
        return True
    unknown = unknown_predicates(schema, ())
    known = [name for name, predicate in schema.base_predicates.items() if predicate not in unknown]
    targeted = {atom.predicate for target in schema.theory.select(Target) for atom in target.atoms}
    return targeted == set(schema.base_predicates) or any(did_you_mean(predicate.name, known) for predicate in unknown)
