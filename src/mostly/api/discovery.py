"""From tables or triples to a discovered model."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mostly.api.bound import BoundModel
from mostly.api.learning import read
from mostly.api.triple_tables import read_triples
from mostly.api.triples import DECLARATION
from mostly.api.weights import with_text
from mostly.data.survey import survey
from mostly.data.writing import check_file
from mostly.discovery.discover import DiscoveredRules, discover_rules
from mostly.discovery.options import DiscoveryOptions
from mostly.discovery.outline import outline_of, untyped_declarations
from mostly.discovery.triples.discover import discover_triple_rules
from mostly.discovery.writing import comment
from mostly.errors import MostlyError, collected_warnings, warn
from mostly.language.parser import parse
from mostly.language.printer import format_statement
from mostly.language.syntax import Statement, Theory
from mostly.runtime.clock import Stopwatch
from mostly.settings import Settings


@dataclass(frozen=True)
class DiscoveredModel:
    model: BoundModel
    predicate: str
    given_rules: int
    labels: int
    finished: bool
    seconds: dict[str, float]


def discover(
    given: BoundModel,
    truth: Any,
    predicate: str | None,
    triples: Any,
    options: DiscoveryOptions,
    settings: Settings,
    out: Path | None = None,
) -> DiscoveredModel:
    """`given` has the data, and the rules to add to. Refuses an `out` that could not take the answer at the start."""
    if triples is not None:
        if given.text or given.data or truth is not None or predicate:
            remedy = "Leave out --data, --truth, --predicate and --from: all relations are learned from the triples."
            raise MostlyError("triples are given together with options for tables", remedy=remedy)
        return _from_triples(triples, options, settings, out)
    clock = Stopwatch()
    outline, predicate = outlined(given, truth, predicate, settings.workers)
    dataset = read(outline, truth, settings.workers)
    if out:
        check_file(out, inputs=dataset.instance.inputs)
    clock.lap("load")
    return _joined(outline, predicate, discover_rules(dataset, predicate, options, settings), clock)


def _from_triples(source: Any, options: DiscoveryOptions, settings: Settings, out: Path | None) -> DiscoveredModel:
    clock = Stopwatch()
    tables = read_triples({"triples": source}, (), settings.workers)
    if out:
        check_file(out, inputs=tables.inputs)
    clock.lap("load")
    found = discover_triple_rules(tables.relation("triples"), tables.constants, options, settings)
    text = f"{comment('Complete triples with `mostly complete`.')}logic boolean\n{format_statement(DECLARATION)}\n"
    return _joined(with_text(BoundModel.empty(), text), DECLARATION.name, found, clock)


def _joined(outline: BoundModel, predicate: str, found: DiscoveredRules, clock: Stopwatch) -> DiscoveredModel:
    if not found.finished:
        warn("the time limit ended the discovery early", remedy="Allow more time for better rules.")
    model = with_text(outline, outline.text + found.text)
    seconds = clock.lap("discover")
    return DiscoveredModel(model, predicate, len(outline.schema.theory.rules), found.labels, found.finished, seconds)


def outlined(given: BoundModel, truth: Any, predicate: str | None, workers: int) -> tuple[BoundModel, str]:
    """The model with declarations for the tables that it does not know, and the predicate to predict."""
    if given.loaded.with_data is not None or given.loaded.text is None:
        raise MostlyError(
            "rules can be added only to a model in mostly's own language",
            remedy="Convert it first, with `mostly convert --to mostly`.",
        )
    is_empty = not given.schema.theory.statements
    if is_empty and (given.data is None or (isinstance(given.data, list | dict) and not given.data)):
        raise MostlyError("there is no data to discover rules from", remedy="Give --data DIR, or --triples FILE.")
    tables = [each for each in survey(given.data, truth=truth) if not given.schema.find(each.name)]
    theory = Theory(
        "fuzzy" if is_empty else given.schema.theory.logic,
        (*given.schema.theory.statements, *untyped_declarations(tables)),
    )
    with collected_warnings():  # the outline reads the same tables, and knows better what to say of them
        untyped = read(given.changed(theory=theory), truth, workers)
    predicate = untyped.predicate(predicate or untyped.only_candidate("predict"))
    if not untyped.instance.schema.predicates[predicate].arity or predicate in untyped.evidence.functions:
        raise MostlyError(f"rules cannot be discovered for {predicate}", remedy="Choose a table with arguments.")
    outline = outline_of(untyped.instance, predicate, tables, None if is_empty else given.schema)
    lines = _lines(outline.statements)
    if is_empty:
        command = "marginals` gives the probabilities" if outline.logic == "boolean" else "infer` gives the values"
        text = f"{comment(f'Predicts {predicate}: `mostly {command}.')}logic {outline.logic}\n{lines}"
    else:
        text = f"{given.text.rstrip()}\n\n{lines}".rstrip() + "\n"
    return BoundModel.of(replace(given.loaded, theory=parse(text), text=text), given.data), predicate


def _lines(statements: tuple[Statement, ...]) -> str:
    return "".join(f"{format_statement(each)}\n" for each in statements)
