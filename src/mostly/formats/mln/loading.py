"""Markov logic files to models. What a model means depends on its evidence, and on what is asked of it."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from mostly import progress
from mostly.data.names import table_name
from mostly.data.sources import bind, parts_of
from mostly.errors import MostlyError, warn
from mostly.formats.mln.dialects import (
    first_accepting,
    read_more,
    read_programs,
    warn_if_formulas_differ,
)
from mostly.formats.mln.domains import TypeConstants
from mostly.formats.mln.evidence import EvidenceTable, MlnDatabase, read_databases
from mostly.formats.mln.files import PROJECT_SUFFIX, project_of, resolve_member
from mostly.formats.mln.meaning import MarkovLogic, assemble
from mostly.formats.mln.program import MlnProgram
from mostly.formats.mln.projects import ProjectTask, read_task
from mostly.formats.mln.queries import QUERY_SUFFIX, Question, read_queries, settle, unit_sentences, with_stated_query
from mostly.formats.mln.rules import rules_of
from mostly.language.schema import Predicate

_T = TypeVar("_T")
Paths = Sequence[str | os.PathLike[str]]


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
    task: ProjectTask, programs: list[MlnProgram], dialect: str | None, data: Any, **options: Any
) -> MarkovLogic:
    """What the caller leaves out is taken from the project's configuration."""
    parts = parts_of(data)
    if options.get("learning") and not (options.get("targets") and parts):
        task = read_task(task.project, learning=True)
        programs = read_programs(task.models, dialect or task.dialect)
    task.warn_of_unused()
    progress.notice(f"note: reading {', '.join(map(str, task.models if parts else task.models + task.evidence))}")
    targets = options.pop("targets", ()) or task.targets(programs[0])
    asked = [atom.predicate for atom in read_queries(programs[0], targets)]
    closed = options.pop("closed", ()) or task.closed(programs[0], asked)
    return _with_data(programs, True, parts or task.evidence, targets=targets, closed=closed, **options)


def with_weights(model: MarkovLogic, weights: Sequence[float]) -> MarkovLogic:
    """The model without its evidence, and with a weight for each rule. Each rule is now a formula of its own."""
    pairs = zip(model.origins, weights, strict=False)
    sentences = [each.as_sentence(weight) for each, weight in pairs]
    return _bare([replace(model.program, sentences=sentences)], True)


def _bare(programs: list[MlnProgram], warned: bool) -> MarkovLogic:
    rules = rules_of(programs[0], TypeConstants(programs[0], []), learning=False)
    bare = assemble(programs[0], rules, MlnDatabase(), (), (), Question())
    return replace(bare, with_data=partial(_with_data, programs, warned))


def load_mln(model_paths: Paths, evidence_paths: Paths = (), **options: Any) -> MarkovLogic:
    """The model over the evidence files, merged into one database. The options are those of `load_databases`."""
    return _only(load_databases(model_paths, evidence_paths, **options))


def load_databases(
    model_paths: Paths, evidence_paths: Paths = (), *, dialect: str | None = None, separate: bool = False, **asked: Any
) -> list[MarkovLogic]:
    """One model for each database, all with the same rules. With `separate`, each evidence file is a database.

    `asked` are the fields of `Question`.
    """
    programs = read_programs([Path(path) for path in model_paths], dialect)
    read = partial(read_databases, [Path(path) for path in evidence_paths], separate=separate)
    programs, databases = first_accepting(programs, read)
    return _answer(programs[:1] if warn_if_formulas_differ(programs) else programs, databases, Question(**asked))


def _with_data(
    programs: list[MlnProgram], warned: bool, data: Any, *, separate: bool | None = None, **asked: Any
) -> MarkovLogic:
    """A `WithData`."""
    parts = parts_of(data)
    files = [resolve_member(Path(os.path.expanduser(part))) for part in parts if _is_peer_file(part, programs[0])]
    models = [path for path in files if path.suffix.lower() == ".mln"]
    queries = [path for path in files if f".{path.name.lower()}".endswith(QUERY_SUFFIX)]
    if models:
        programs = [read_more(programs[0], models)]
    evidence = [path for path in files if path not in models and path not in queries]
    question = Question(asked.pop("targets", ()), queries, **asked)
    read = partial(_read_evidence, evidence, separate if question.learning else False)
    fitting, databases = first_accepting(programs, read)
    if not question.learning:
        databases = [_only(databases)]
    if warned and fitting[0] is not programs[0]:
        warn(f"the evidence is not {programs[0].dialect}'s, so the model is read as {fitting[0].dialect} does instead")
    if tables := [part for part in parts if not _is_peer_file(part, programs[0])]:
        if len(databases) > 1:
            remedy = "Write their rows into each database, or give --databases merged if the files make up one."
            raise MostlyError(f"tables cannot be shared out among {len(databases)} databases", remedy=remedy)
        _add_tables(databases[0], fitting[0], tables)
    first, *others = _answer(fitting[:1] if warned else fitting, databases, question)
    return replace(first, other_databases=tuple(others))


def _read_evidence(paths: Sequence[Path], separate: bool | None, program: MlnProgram) -> list[MlnDatabase]:
    """Where `separate` is None, files that list the same predicate are independent, and others make up one database."""
    if separate is None and len(paths) > 1:
        databases = read_databases(paths, program, separate=True)
        listed = Counter(table.predicate for database in databases for table in database.tables)
        if shared := [name for name, count in listed.items() if count > 1]:
            message = f"reading the evidence as {len(databases)} independent databases, since several list {shared[0]}"
            warn(message, remedy="Say which is meant with --databases separate or --databases merged.")
            return databases
    return read_databases(paths, program, separate=bool(separate))


def _is_peer_file(part: Any, program: MlnProgram) -> bool:
    """Any file but a table. Evidence often ends in .txt, so such a table needs a predicate's name."""
    if not isinstance(part, str | os.PathLike) or os.path.isdir(os.path.expanduser(part)):
        return False
    name = table_name(Path(part))
    return name is None or (Path(part).suffix.lower() == ".txt" and not program.find(name.partition(".")[0]))


def _add_tables(database: MlnDatabase, program: MlnProgram, data: list[Any]) -> None:
    types = {each.name: each.types for each in program.predicates.values()}
    for binding in bind(data, (Predicate(name, len(each), each) for name, each in types.items())):
        database.tables.append(
            EvidenceTable(binding.predicate, binding.role, binding.read(len(types[binding.predicate])))
        )
        database.paths += [binding.path] if binding.path else []


def _only(found: list[_T]) -> _T:
    if len(found) > 1:
        message = f"the evidence holds {len(found)} databases, separated by ---, but only learning takes several"
        raise MostlyError(message, remedy="Give one of them in a file of its own.")
    return found[0]


def require_weights(program: MlnProgram) -> None:
    for sentence in program.sentences:
        if sentence.weight is None and not sentence.hard:
            remedy = "Put a weight before it, end it with a period to make it hard, or learn the weights first."
            raise MostlyError("this formula has no weight", sentence.span, remedy)


def _answer(programs: Sequence[MlnProgram], databases: list[MlnDatabase], question: Question) -> list[MarkovLogic]:
    """`programs` holds more than one while the user has not heard that the dialect is a guess."""
    program = programs[0]
    if question.unit_clauses:
        program = replace(program, sentences=[*program.sentences, *unit_sentences(program)])
    if not question.learning:
        require_weights(program)
    question = with_stated_query(program, question)
    queries = read_queries(program, question.query, question.query_paths)
    domain = TypeConstants(program, databases, queries)
    rules = rules_of(program, domain, learning=question.learning, fixed_domain=len(databases) == 1)
    tables = [table for database in databases for table in database.tables]
    queries, opened = settle(programs, [rule for rule, _ in rules], tables, queries, question)
    for database in databases:
        database.paths = [*database.paths, *map(str, question.query_paths)]
    return [assemble(program, rules, each, queries, opened, question) for each in databases]
