"""Markov logic files to models. What a model means depends on its evidence, and on what is asked of it."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from mostly import progress
from mostly.data.sources import bind, table_name
from mostly.errors import MostlyError, warn
from mostly.formats.mln.dialects import (
    dialect_advice,
    first_accepting,
    read_more,
    read_programs,
    warn_if_formulas_differ,
    warn_of_guess,
)
from mostly.formats.mln.domains import Domains
from mostly.formats.mln.evidence import Database, Table, read_databases
from mostly.formats.mln.files import PROJECT_SUFFIX, project_of, resolve_member
from mostly.formats.mln.meaning import MarkovLogic, assemble
from mostly.formats.mln.program import Program
from mostly.formats.mln.projects import Task, read_task
from mostly.formats.mln.queries import (
    QUERY_SUFFIX,
    find_predicate,
    general_atom,
    may_be_open,
    open_predicates,
    presumed_outputs,
    presumed_queries,
    read_queries,
    unit_sentences,
    used_predicates,
)
from mostly.formats.mln.rules import rules_of
from mostly.language import syntax as s

_T = TypeVar("_T")
Paths = Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class _Question:
    query: Sequence[str] = ()
    query_paths: Sequence[Path] = ()
    open: Sequence[str] = ()
    closed: Sequence[str] = ()
    learning: bool = False
    unit_clauses: bool = False
    latent: bool = False


def read_mln(path: Path, dialect: str | None = None) -> MarkovLogic:
    """A model without evidence. Its `with_data` gives the model to run."""
    path = resolve_member(path)
    if path.suffix.lower() == PROJECT_SUFFIX:
        task = read_task(path, learning=False)
        programs = read_programs(task.models, dialect or task.dialect)
        return replace(_bare(programs, True), with_data=partial(_with_project_data, task, programs, dialect))
    if dialect is None and (project := project_of(path)):
        dialect = read_task(project, learning=False).dialect
    programs = read_programs([path], dialect)
    return _bare(programs, warn_if_formulas_differ(programs))


def _with_project_data(
    task: Task,
    programs: list[Program],
    dialect: str | None,
    data: Any,
    *,
    targets: Sequence[str] = (),
    closed: Sequence[str] = (),
    learning: bool = False,
    separate: bool | None = None,
) -> MarkovLogic:
    """What the caller leaves out is taken from the project's configuration."""
    if learning and not (targets and list(_flattened(data))):
        task = read_task(task.project, learning=True)
        programs = read_programs(task.models, dialect or task.dialect)
    task.warn_of_unused()
    parts = list(_flattened(data))
    progress.notice(f"note: reading {', '.join(map(str, task.models if parts else task.models + task.evidence))}")
    parts = parts or task.evidence
    targets = targets or task.targets(programs[0])
    if not closed:
        closed = task.closed(programs[0], [atom.predicate for atom in read_queries(programs[0], targets)])
    return _with_data(programs, True, parts, targets=targets, closed=closed, learning=learning, separate=separate)


def with_weights(model: MarkovLogic, weights: Sequence[float]) -> MarkovLogic:
    """The model without its evidence, and with a weight for each rule. Each rule is now a formula of its own."""
    pairs = zip(model.origins, weights, strict=False)
    sentences = [each.part if each.part.hard else replace(each.part, weight=float(weight)) for each, weight in pairs]
    return _bare([replace(model.program, sentences=sentences)], True)


def _bare(programs: list[Program], warned: bool) -> MarkovLogic:
    rules = rules_of(programs[0], Domains(programs[0], []), learning=False)
    bare = assemble(programs[0], rules, Database(), (), (), learning=False)
    return replace(bare, with_data=partial(_with_data, programs, warned))


def load_mln(model_paths: Paths, evidence_paths: Paths = (), **options: Any) -> MarkovLogic:
    """The model over the evidence files, merged into one database. The options are those of `load_databases`."""
    return _only(load_databases(model_paths, evidence_paths, **options))


def load_databases(
    model_paths: Paths,
    evidence_paths: Paths = (),
    *,
    query: Sequence[str] = (),
    query_paths: Paths = (),
    open: Sequence[str] = (),
    closed: Sequence[str] = (),
    dialect: str | None = None,
    learning: bool = False,
    unit_clauses: bool = False,
    latent: bool = False,
    separate: bool = False,
) -> list[MarkovLogic]:
    """One model for each database, all with the same rules. With `separate`, each evidence file is a database.

    `query` holds predicates or atoms. With `learning` those are what is predicted: their evidence becomes labels,
    all else is closed, and a formula without a weight has 0. `unit_clauses` adds a formula for each predicate.
    With `latent`, the unlisted atoms of what is predicted have no label, instead of 0.
    """
    programs = read_programs([Path(path) for path in model_paths], dialect)
    read = partial(read_databases, [Path(path) for path in evidence_paths], separate=separate)
    programs, databases = first_accepting(programs, read)
    question = _Question(query, [Path(path) for path in query_paths], open, closed, learning, unit_clauses, latent)
    return _answer(programs[:1] if warn_if_formulas_differ(programs) else programs, databases, question)


def _with_data(
    programs: list[Program],
    warned: bool,
    data: Any,
    *,
    targets: Sequence[str] = (),
    closed: Sequence[str] = (),
    learning: bool = False,
    separate: bool | None = None,
) -> MarkovLogic:
    parts = list(_flattened(data))
    files = [resolve_member(Path(os.path.expanduser(part))) for part in parts if _is_peer_file(part, programs[0])]
    models = [path for path in files if path.suffix.lower() == ".mln"]
    queries = [path for path in files if f".{path.name.lower()}".endswith(QUERY_SUFFIX)]
    if models:
        programs = [read_more(programs[0], models)]
    evidence = [path for path in files if path not in models and path not in queries]
    fitting, databases = first_accepting(programs, partial(_read_evidence, evidence, separate if learning else False))
    if warned and fitting[0] is not programs[0]:
        warn(f"the evidence is not {programs[0].dialect}'s, so the model is read as {fitting[0].dialect} does instead")
    if tables := [part for part in parts if not _is_peer_file(part, programs[0])]:
        if len(databases) > 1 and learning:
            remedy = "Write their rows into each database, or give --databases merged if the files make up one."
            raise MostlyError(f"tables cannot be shared out among {len(databases)} databases", remedy=remedy)
        _add_tables(databases[0], fitting[0], tables)
    question = _Question(targets, queries, closed=closed, learning=learning)
    first, *others = _answer(
        fitting[:1] if warned else fitting, databases if learning else [_only(databases)], question
    )
    return replace(first, other_databases=tuple(others))


def _read_evidence(paths: Sequence[Path], separate: bool | None, program: Program) -> list[Database]:
    """Where `separate` is None, files that list the same predicate are independent, and others make up one database."""
    if separate is None and len(paths) > 1:
        databases = read_databases(paths, program, separate=True)
        listed = Counter(table.predicate for database in databases for table in database.tables)
        if shared := [name for name, count in listed.items() if count > 1]:
            message = f"reading the evidence as {len(databases)} independent databases, since several list {shared[0]}"
            warn(message, remedy="Say which is meant with --databases separate or --databases merged.")
            return databases
    return read_databases(paths, program, separate=bool(separate))


def _flattened(data: Any) -> Iterator[Any]:
    if isinstance(data, list | tuple):
        yield from (part for item in data for part in _flattened(item))
    elif data is not None:
        yield data


def _is_peer_file(part: Any, program: Program) -> bool:
    """Any file but a table. Evidence often ends in .txt, so such a table needs a predicate's name."""
    if not isinstance(part, str | os.PathLike) or os.path.isdir(os.path.expanduser(part)):
        return False
    name = table_name(Path(part))
    return name is None or (Path(part).suffix.lower() == ".txt" and not program.find(name.partition(".")[0]))


def _add_tables(database: Database, program: Program, data: list[Any]) -> None:
    types = {each.name: each.types for each in program.predicates.values()}
    for binding in bind(data, {name: len(each) for name, each in types.items()}, types=types):
        database.tables.append(Table(binding.predicate, binding.role, binding.read(len(types[binding.predicate]))))
        database.paths += [binding.path] if binding.path else []


def _only(found: list[_T]) -> _T:
    if len(found) > 1:
        message = f"the evidence holds {len(found)} databases, separated by ---, but only learning takes several"
        raise MostlyError(message, remedy="Give one of them in a file of its own.")
    return found[0]


def require_weights(program: Program) -> None:
    for sentence in program.sentences:
        if sentence.weight is None and not sentence.hard:
            remedy = "Put a weight before it, end it with a period to make it hard, or learn the weights first."
            raise MostlyError("this formula has no weight", sentence.span, remedy)


def _answer(programs: Sequence[Program], databases: list[Database], question: _Question) -> list[MarkovLogic]:
    """`programs` holds more than one while the user has not heard that the dialect is a guess."""
    program, learning = programs[0], question.learning
    if question.unit_clauses:
        program = replace(program, sentences=[*program.sentences, *unit_sentences(program)])
    if not learning:
        require_weights(program)
    if not (question.query or question.query_paths):
        question = _with_stated_query(program, question)
    queries = read_queries(program, question.query, question.query_paths)
    domain = Domains(program, databases, queries)
    rules = rules_of(program, domain, learning=learning, fixed_domain=len(databases) == 1)
    tables = [table for database in databases for table in database.tables]
    queries, opened = _settle(programs, [rule for rule, _ in rules], tables, queries, question)
    for database in databases:
        database.paths = [*database.paths, *map(str, question.query_paths)]
    return [
        assemble(program, rules, each, queries, opened, learning=learning, latent=question.latent) for each in databases
    ]


def _with_stated_query(program: Program, question: _Question) -> _Question:
    """The query of a file named after the model, or else of the model's first line, or else of a `query.db`."""
    model = program.files[0]
    own_file = model.with_name(model.stem + QUERY_SUFFIX)
    closed = {name.lower() for text in question.closed for name in _names_in(text)}
    if stated := [name for name in program.targets if program.find(name) and name.lower() not in closed]:
        return replace(question, query_paths=[own_file]) if own_file.is_file() else replace(question, query=stated)
    for sibling in filter(os.path.isfile, (own_file, model.with_name(QUERY_SUFFIX[1:]))):
        warn(f"taking the query from {sibling}", remedy="Name other predicates with --target.")
        return replace(question, query_paths=[sibling])
    return question


def _settle(
    programs: Sequence[Program], rules: list[s.Rule], tables: list[Table], queries: list[s.Atom], question: _Question
) -> tuple[list[s.Atom], list[str]]:
    """The query, presumed if none is given, and the open predicates."""
    program, presumed = programs[0], not queries
    closed = {find_predicate(program, name).name for text in question.closed for name in _names_in(text)}
    if presumed:
        names = presumed_outputs(program, rules) if question.learning else presumed_queries(program, rules, tables)
        own = [table.predicate for table in tables if table.role != "observed" or table.has_unknowns]
        queries = [general_atom(find_predicate(program, name)) for name in names if name not in closed]
        if not queries and not own:
            raise MostlyError("the evidence leaves nothing to infer", remedy="Name the open predicates with --target.")
    asked = {atom.predicate for atom in queries} | {find_predicate(program, name).name for name in question.open}
    if both := sorted(asked & closed):
        raise MostlyError(f"{both[0]} cannot be both open and closed", remedy="Name it only once.")
    mentioned = {table.predicate for table in tables}
    opened = list(asked) if question.learning else open_predicates(program, mentioned, asked)
    # Summing out a predicate that no rule uses would change no probability.
    relevant = (asked | used_predicates(rules)) - closed
    opened = [name for name in program.names if name in opened and name in relevant]
    complete = [name for name in may_be_open(program) if name in relevant and name not in opened]
    guessed = len(programs) > 1 and not question.learning
    if presumed and complete:
        doing = "predicting" if question.learning else "inferring"
        message = (
            f"{doing} {', '.join(opened) or 'the listed targets'}; unlisted atoms of {', '.join(complete)} are false"
        )
        warn(message, remedy=f"Choose the predicates with --target. {dialect_advice(programs) * guessed}".strip())
    elif complete and guessed:
        warn_of_guess(programs, f"unlisted atoms of {', '.join(complete)} are false, and not unknown", None)
    return queries, opened


def _names_in(text: str) -> list[str]:
    return text.replace(",", " ").split()
