"""Query atoms, and which predicates are open."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from mostly.errors import MostlyError, Source, Span, unknown_name, warn
from mostly.formats.mln.dialects import dialect_advice, warn_of_guess
from mostly.formats.mln.evidence import EvidenceTable
from mostly.formats.mln.files import read_source
from mostly.formats.mln.formulas import MlnFormulaReader, Starred, is_variable
from mostly.formats.mln.operators import arrange
from mostly.formats.mln.program import Declaration, Dialect, MlnProgram, Sentence
from mostly.formats.mln.rules import literals_of
from mostly.formats.mln.statements import shape_of
from mostly.formats.mln.tokens import statements, unquote
from mostly.formats.trees import Text, plain_name
from mostly.language import syntax as s
from mostly.language.clauses import signed_atoms
from mostly.language.nodes import all_nodes
from mostly.language.parser import Query, checked_bounds
from mostly.language.schema import Schema

QUERY_SUFFIX = ".query.db"
_QUERY = re.compile(r"[!?]?(n)(?:\(((?:[n0s](?:,[n0s])*)?)\))?(?:,|\Z)")


@dataclass(frozen=True)
class Question:
    query: Sequence[str] = ()
    """Predicates or atoms."""
    query_paths: Sequence[str | os.PathLike[str]] = ()
    open: Sequence[str] = ()
    closed: Sequence[str] = ()
    learning: bool = False
    """The query is predicted: its evidence becomes labels, all else is closed, and a missing weight is 0."""
    unit_clauses: bool = False
    """Add a formula for each predicate."""
    latent: bool = False
    """The unlisted atoms of what is predicted have no label, instead of 0."""

    @property
    def closed_names(self) -> list[str]:
        return ",".join(self.closed).replace(",", " ").split()


def unit_sentences(program: MlnProgram) -> Iterator[Sentence]:
    """A formula of one atom for each predicate that has none, as Alchemy's learner adds."""
    atoms = (
        each.formula.operand if type(each.formula) is s.Not else each.formula
        for each in program.sentences
        if not each.hard and not each.per_constant
    )
    covered = {a.predicate for a in atoms if isinstance(a, s.Atom) and a.is_general}
    for declared in program.predicates.values():
        if declared.name not in covered and not declared.closed and declared.span:
            types = {f"a{place + 1}": name for place, name in enumerate(declared.types)}
            text = f"{declared.name}({','.join(types)})" if types else declared.name
            yield Sentence(s.Atom(declared.name, tuple(map(s.Variable, types))), text, declared.span, types)


def find_predicate(program: MlnProgram, name: str, span: Span | None = None) -> Declaration:
    if declared := program.find(name):
        return declared
    remedy = f"The model's predicates are {', '.join(program.names) or 'none'}."
    raise unknown_name("predicate", name, program.names, span, remedy)


def read_queries(
    program: MlnProgram, texts: Iterable[str], paths: Iterable[str | os.PathLike[str]] = ()
) -> list[s.Atom]:
    """Predicates and atoms, with or without variables, separated by commas or line ends."""
    sources = [*(Source("<query>", text) for text in texts), *(read_source(Path(path)) for path in paths)]
    return [atom for source in sources for atom in _atoms(program, source)]


def _atoms(program: MlnProgram, source: Source) -> Iterable[s.Atom]:
    text = Text(source, "Name predicates or atoms, as in Smokes,Friends(Anna,x).")
    for tokens in statements(text, program.dialect):
        shape = "".join(shape_of([token])[0] for token in tokens)
        position = 0
        while position < len(tokens):
            if not (found := _QUERY.match(shape, position)):
                raise text.error("expected a predicate or an atom to infer", tokens[position])
            name = tokens[found.start(1)]
            position = found.end()
            declared = find_predicate(program, name, text.span(name))
            terms = [
                s.Variable(plain_name(each))
                if each.type == "NAME" and is_variable(each, program.dialect)
                else s.Constant(unquote(str(each), program.dialect))
                for each in (tokens[found.start(2) : found.end(2) : 2] if found[2] else ())
            ]
            if terms and len(terms) != len(declared.types):
                raise text.error(f"{declared.name} has {len(declared.types)} argument(s)", name)
            yield s.Atom(declared.name, tuple(terms), span=text.span(name)) if terms else declared.atom


def read_formula_query(text: str, schema: Schema, dialect: str) -> Query:
    """A closed formula in the syntax of a Markov logic file, with or without bounds."""
    declared = {name.lower(): Declaration(name, each.types or ()) for name, each in schema.predicates.items()}
    program = MlnProgram(cast(Dialect, dialect), dict(declared))
    source = Text(Source("<query>", text), "Write a formula as in the model, such as Smokes(Anna) ^ !Smokes(Bob).")
    tokens = [token for statement in statements(source, program.dialect) for token in statement]
    low = high = None
    if re.fullmatch("0<=.+<=0", shape_of(tokens)):
        low, high = checked_bounds(float(tokens[0]), float(tokens[-1]), source.span(tokens[0]))
        tokens = tokens[2:-2]
    if not tokens:
        raise MostlyError("expected a formula", source.locate(0, 0), source.usage)
    formula = MlnFormulaReader(source, program).read(source.tree(arrange(tokens, source, program.dialect)))
    for node in all_nodes(formula):
        if isinstance(node, Starred) or (isinstance(node, s.Atom) and node.predicate.lower() not in declared):
            remedy = "Use the model's predicates, its constants, and = between them."
            raise MostlyError("this cannot be part of a query", node.span, remedy)
        if isinstance(node, s.Variable) and node.name in s.free_variables(formula):
            remedy = "Write a constant in its place, or begin with EXIST and the variable."
            raise MostlyError(
                f"a query has no free variables, but {node.name} is one", node.span or formula.span, remedy
            )
    return Query(formula, low, high)


def may_be_open(program: MlnProgram) -> list[str]:
    return [each.name for each in program.predicates.values() if not each.closed and not each.fuzzy]


def _open_predicates(program: MlnProgram, mentioned: Collection[str], asked: Collection[str]) -> set[str]:
    """Those asked for; in Alchemy also those without evidence, and elsewhere all that are not declared closed."""
    unasked = (name for name in may_be_open(program) if program.dialect != "alchemy" or name not in mentioned)
    return {*asked, *unasked}


def _presumed_queries(program: MlnProgram, rules: Sequence[s.Rule], tables: Sequence[EvidenceTable]) -> list[str]:
    """What to infer when nothing is named: the open predicates, and those whose evidence looks partial.

    A complete table has no need to list false atoms. And a rule that concludes a predicate from itself, with nothing
    else open in it, would be idle unless that predicate is inferred.
    """
    asked = {table.predicate for table in tables if _lists_false_atoms(table)} & set(may_be_open(program))
    found = _open_predicates(program, {table.predicate for table in tables}, asked)
    for rule in rules:
        signed = [(atom.predicate, positive) for atom, positive in signed_atoms(literals_of(rule))]
        if not rule.hard and rule.weight and not any(name in found for name, _ in signed):
            asked |= {name for name, positive in signed if (name, not positive) in signed}
    names = [name for name in may_be_open(program) if name in found or name in asked]
    used = used_predicates(rules)
    return [name for name in names if name in used] or names


def used_predicates(rules: Sequence[s.Rule]) -> set[str]:
    weights = {rule.weight_atom.predicate for rule in rules if rule.weight_atom}
    return weights | {atom.predicate for rule in rules for atom in s.atoms_in(rule.formula)}


def _presumed_outputs(program: MlnProgram, rules: Sequence[s.Rule]) -> list[str]:
    """What learning predicts when nothing is named: the predicates that some rule concludes, or else all."""
    signed = (signed_atoms(literals_of(rule)) for rule in rules)
    concluded = {atom.predicate for atoms in signed if len(atoms) > 1 for atom, positive in atoms if positive}
    names = may_be_open(program)
    return [name for name in names if name in concluded] or names


def _lists_false_atoms(table: EvidenceTable) -> bool:
    return table.role == "observed" and table.rows.values is not None and bool(np.any(table.rows.values == 0))


def with_stated_query(program: MlnProgram, question: Question) -> Question:
    """Where none is given: that of a file named after the model, of the model's first line, or of a `query.db`."""
    if question.query or question.query_paths:
        return question
    model = program.files[0]
    own_file = model.with_name(model.stem + QUERY_SUFFIX)
    closed = {name.lower() for name in question.closed_names}
    if stated := [name for name in program.targets if program.find(name) and name.lower() not in closed]:
        return replace(question, query_paths=[own_file]) if own_file.is_file() else replace(question, query=stated)
    for sibling in filter(os.path.isfile, (own_file, model.with_name(QUERY_SUFFIX[1:]))):
        warn(f"taking the query from {sibling}", remedy="Name other predicates with --target.")
        return replace(question, query_paths=[sibling])
    return question


def settle(
    programs: Sequence[MlnProgram],
    rules: list[s.Rule],
    tables: list[EvidenceTable],
    queries: list[s.Atom],
    question: Question,
) -> tuple[list[s.Atom], list[str]]:
    """The query, presumed if none is given, and the open predicates."""
    program = programs[0]
    presumed = not queries
    closed = {find_predicate(program, name).name for name in question.closed_names}
    if presumed:
        names = _presumed_outputs(program, rules) if question.learning else _presumed_queries(program, rules, tables)
        own = [table.predicate for table in tables if table.role != "observed" or table.has_unknowns]
        queries = [find_predicate(program, name).atom for name in names if name not in closed]
        if not queries and not own:
            raise MostlyError("the evidence leaves nothing to infer", remedy="Name the open predicates with --target.")
    asked = {atom.predicate for atom in queries} | {find_predicate(program, name).name for name in question.open}
    if both := sorted(asked & closed):
        raise MostlyError(f"{both[0]} cannot be both open and closed", remedy="Name it only once.")
    mentioned = {table.predicate for table in tables}
    unknown = asked if question.learning else _open_predicates(program, mentioned, asked)
    # Summing out a predicate that no rule uses would change no probability.
    relevant = (asked | used_predicates(rules)) - closed
    opened = [name for name in program.names if name in unknown and name in relevant]
    complete = [name for name in may_be_open(program) if name in relevant and name not in unknown]
    guessed = len(programs) > 1 and not question.learning
    closure = f"unlisted atoms of {', '.join(complete)} are false"
    if presumed and complete:
        doing = "predicting" if question.learning else "inferring"
        remedy = "Choose the predicates with --target." + (f" {dialect_advice(programs)}" if guessed else "")
        warn(f"{doing} {', '.join(opened) or 'the listed targets'}; {closure}", remedy=remedy)
    elif complete and guessed:
        warn_of_guess(programs, f"{closure}, and not unknown", None)
    return queries, opened
