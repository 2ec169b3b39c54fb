"""Reading the tables of a knowledge graph, completing its triples, and scoring that."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from mostly.api.bound import BoundModel
from mostly.data.buffers import text_column
from mostly.data.decoding import as_utf8, read_bytes
from mostly.data.names import table_name
from mostly.data.options import Table
from mostly.data.sources import bind
from mostly.data.table import Rows
from mostly.discovery.triples.explaining import Triple, contributions
from mostly.discovery.triples.knowledge import HEAD, RELATION, TAIL, TRIPLE, TYPES, KnowledgeGraph
from mostly.discovery.triples.ranking import best_answers, rivals_of
from mostly.discovery.triples.reading import PathRules, path_rules
from mostly.errors import MostlyError, collected_warnings, did_you_mean, warn
from mostly.grounding.constants import Constants
from mostly.grounding.engine import Engine
from mostly.grounding.relation import Relation, group_rows
from mostly.language.printer import format_rule
from mostly.language.schema import Predicate
from mostly.language.syntax import PredicateDeclaration
from mostly.learning.metrics import Metrics, rank_metrics
from mostly.program.arrays import Ints, Mask
from mostly.runtime.clock import Stopwatch
from mostly.runtime.stopping import stoppable
from mostly.settings import Settings, require_whole

DECLARATION = PredicateDeclaration(TRIPLE, TYPES)
ASKED = "?"

_HEADERS = {("head", "relation", "tail"), ("subject", "predicate", "object"), ("subject", "relation", "object")}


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
        (binding,) = bind({name: _as_table(source)}, [Predicate(name, 3, TYPES)])
        rows[name] = table = binding.read(3)
        inputs += [binding.path] if binding.path else []
        if not table.size:
            raise MostlyError(
                f"{binding.path or name} holds no triples", remedy="List head, relation and tail in each row."
            )
        if table.values is not None and (table.values != 1).any():
            span = table.locate(int((table.values != 1).argmax()))
            raise MostlyError("a triple is true, and can have no other value", span, "Leave out the last column.")
    constants = Constants()
    with Engine(workers) as engine:
        codes = iter(
            constants.encode(engine, [text_column(named), *(c for each in rows.values() for c in each.arguments)])
        )
    coded = dict(zip(named, next(codes).tolist(), strict=True))
    return TripleTables(
        constants, coded, rows, {name: (next(codes), next(codes), next(codes)) for name in rows}, inputs
    )


def _as_table(source: Any) -> Any:
    """In a file with tabs, which is the custom, every other character belongs to a name."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return source
    path = Path(source)
    if table_name(path) and path.suffix.lower() not in (".txt", ".tsv", ".csv"):
        return source
    first = _first_line(path)
    header = (
        tuple(first.lower().replace("\t", " ").replace(",", " ").replace(";", " ").replace('"', "").split()) in _HEADERS
    )
    table = Table(path, header=header, comments=False, wide=False)
    return replace(table, separator="tab", quotes=False) if first.count("\t") >= 2 else table


def _first_line(path: Path) -> str:
    with collected_warnings():
        return as_utf8(read_bytes(path), str(path))[:100_000].decode(errors="ignore").lstrip().partition("\n")[0]


def complete(
    model: BoundModel, triples: Any, ask: Any, top: int, settings: Settings, *, explain: bool
) -> tuple[list[list[str]], list[list[tuple[Any, ...]]]]:
    """The rows asked, and for each the best candidates with their probabilities and, if wanted, their reasons."""
    require_whole("the number of answers", top, 1)
    tables = read_triples({"triples": triples, "ask": ask}, list(model.schema.named_constants), settings.workers)
    rules = path_rules(model.schema, tables.named)
    text = tables.constants.text
    heads, relations, tails = tables.columns["ask"]
    blank = tables.constants.code(ASKED)
    if (wrong := (heads == blank) == (tails == blank)).any():
        message = f"a row must have {ASKED} for either its head or its tail"
        raise MostlyError(message, tables.rows["ask"].locate(int(wrong.argmax())), f"Write head, relation and {ASKED}.")
    given = np.where(tails == blank, heads, tails)
    ends = np.where(tails == blank, HEAD, TAIL)
    knowledge = tables.graph(["triples"], np.union1d(*tables.columns["triples"][::2]))
    usable = _are_known(tables, given, knowledge.entities, "no triple names {}, so it gets no answers")
    usable &= _are_known(tables, relations, np.array(list(rules.by_relation), np.int32), "no rule predicts {}")
    rows = np.flatnonzero(usable)
    found = best_answers(knowledge, rules.by_relation, relations[rows], ends[rows], knowledge.nodes(given[rows]), top)
    answers: list[list[tuple[Any, ...]]] = [[] for _ in heads]
    completed: list[Triple] = []
    for row, (nodes, scores) in zip(rows, found, strict=True):
        codes = knowledge.entities[nodes].tolist()
        answers[row] = list(zip(map(text, codes), expit(scores).tolist(), strict=True))
        completed += [(given[row], relations[row], code)[:: 1 if ends[row] == HEAD else -1] for code in codes]
    if explain:
        reasons = iter(_reasons(model, tables, knowledge, rules, completed))
        answers = [[(*answer, next(reasons)) for answer in each] for each in answers]
    return [list(map(text, row)) for row in zip(heads, relations, tails, strict=True)], answers


def _are_known(tables: TripleTables, codes: Ints, known: Ints, message: str) -> Mask:
    found = np.isin(codes, known)
    for number, row in enumerate(np.flatnonzero(~found).tolist()):
        name = tables.constants.text(codes[row])
        hint = "" if number else did_you_mean(name, map(tables.constants.text, known[:20_000]))
        warn(message.format(name) + hint, tables.rows["ask"].locate(row) if number < 3 else None)
    return found


def _reasons(
    model: BoundModel, tables: TripleTables, knowledge: KnowledgeGraph, rules: PathRules, triples: Sequence[Triple]
) -> list[list[dict[str, Any]]]:
    places = defaultdict(list)
    for place, triple in enumerate(triples):
        places[int(triple[RELATION])].append(place)
    written = model.schema.theory.rules
    reasons: list[list[dict[str, Any]]] = [[] for _ in triples]
    for relation, own in places.items():
        numbers = rules.numbers[relation]
        found = contributions(knowledge, rules.by_relation[relation], [triples[place] for place in own])
        for place, parts in zip(own, found, strict=True):
            reasons[place] = [
                {
                    "rule": numbers[each.rule] + 1,
                    "text": format_rule(written[numbers[each.rule]]),
                    "log_odds": each.log_odds,
                    "count": each.count,
                    "paths": [[list(map(tables.constants.text, triple)) for triple in walk] for walk in each.walks],
                }
                for each in parts
            ]
    return reasons


@dataclass(frozen=True)
class Ranks:
    metrics: Metrics
    test: Relation
    constants: Constants
    ranks: np.ndarray
    """(2, test) The mean rank of each tail and of each head, over the orders of its ties."""
    seconds: dict[str, float]


def rank(model: BoundModel, triples: Any, test: Any, known: Sequence[Any], settings: Settings) -> Ranks:
    """Filtered ranking: each test triple's tail and head among all entities but those of other true triples."""
    clock = Stopwatch()
    sources = {"triples": triples, "test": test} | {f"known{n}": each for n, each in enumerate(known, 1)}
    tables = read_triples(sources, list(model.schema.named_constants), settings.workers)
    rules = path_rules(model.schema, tables.named)
    entities = np.unique(np.concatenate([column for each in tables.columns.values() for column in each[::2]]))
    knowledge = tables.graph(["triples"], entities)
    tested = tables.relation("test")
    if seen := int((knowledge.triples.find(tested) >= 0).sum()):
        warn(
            f"{seen:,} of the test triples are among the given ones", remedy="Remove them, or the scores are too good."
        )
    clock.lap("load")
    above, level = rivals_of(knowledge, rules.by_relation, tested, tables.graph(list(sources), entities))
    seconds = clock.lap("predict")
    return Ranks(
        rank_metrics(above, level + 1), tested, tables.constants, (1 + above + level / 2).reshape(2, -1), seconds
    )
