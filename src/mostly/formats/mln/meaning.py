"""A program, its rules, a database and a query, put together as one model."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from mostly.data.table import Binding
from mostly.formats.loaded import Conventions, Loaded
from mostly.formats.mln.built_ins import compute_rows
from mostly.formats.mln.domains import TypeConstants, labels
from mostly.formats.mln.evidence import EvidenceTable, MlnDatabase
from mostly.formats.mln.program import PRACMLN, VALUE, Declaration, MlnProgram
from mostly.formats.mln.queries import Question, used_predicates
from mostly.formats.mln.rules import Origin
from mostly.formats.mln.soft_evidence import with_priors
from mostly.language import syntax as s
from mostly.language.properties import one_value_rule


@dataclass(frozen=True, kw_only=True)
class MarkovLogic(Loaded):
    program: MlnProgram = field(repr=False)
    origins: tuple[Origin, ...] = field(repr=False)
    """Of the theory's first rules. Those after them stand for `!` marks and for soft evidence."""
    queries: tuple[s.Atom, ...] = ()
    """What was asked for; a variable stands for every constant. Other targets are only summed out."""


def assemble(
    program: MlnProgram,
    rules: Sequence[tuple[s.Rule, Origin]],
    database: MlnDatabase,
    queries: Sequence[s.Atom],
    opened: Collection[str],
    question: Question,
) -> MarkovLogic:
    """For learning, the evidence of the `opened` predicates becomes their labels, and all their atoms are targets."""
    learning = question.learning
    opened = set(opened)
    domain = TypeConstants(program, [database], queries)
    written = [rule for rule, _ in rules]
    # Beside a query, a predicate that plays no part would only draw a warning that it has no rows.
    needed = {*opened, *used_predicates(written), *(table.predicate for table in database.tables)} if opened else ()
    declared = [each for each in program.predicates.values() if each.name in needed or not opened]
    statements: list[s.Statement] = [*_declarations(program, declared, domain, learning), *written]
    marked = [each for each in declared if each.exclusive and not _properties(each)]
    statements += [one_value_rule(each.atom, each.exclusive, optional=each.optional) for each in marked]
    tables: list[EvidenceTable] = []
    listed = defaultdict(list)
    for table in database.tables:
        listed[table.predicate].append(table)
    for each in declared:
        own = listed[each.name]
        roles = {table.role for table in own}
        if each.name in opened and "targets" not in roles:
            statements.append(s.Target((each.atom,), span=each.span))
            if learning and "truth" not in roles:
                own = [
                    EvidenceTable(each.name, "truth", labels(each, own, domain, math.nan if question.latent else 0.0))
                ]
        tables += [EvidenceTable(each.name, "observed", compute_rows(each, domain))] if each.built_in else own
    if program.dialect == "tuffy":
        priors, tables = with_priors(program, tables)
        statements += priors
    theory = s.Theory("boolean", tuple(statements))
    frozen = [origin.sentence.frozen for _, origin in rules] + [not rule.hard for rule in theory.rules[len(rules) :]]
    return MarkovLogic(
        theory,
        tuple(map(_binding, tables)),
        Conventions(
            drops_broken_constraints=program.dialect not in PRACMLN,
            target_lines=False,
            dialect=program.dialect,
            asked=() if learning or all(atom.is_general for atom in queries) else tuple(queries),
        ),
        paths=(*program.paths, *database.paths),
        frozen_rules=frozenset(number for number, is_frozen in enumerate(frozen) if is_frozen),
        program=program,
        origins=tuple(origin for _, origin in rules),
        queries=tuple(queries),
    )


def _declarations(
    program: MlnProgram, declared: list[Declaration], domain: TypeConstants, learning: bool
) -> Iterator[s.Statement]:
    """Types do not gather constants from labels, so for learning all of them are listed."""
    for name in dict.fromkeys([*program.domains, *(name for each in declared for name in each.types)]):
        if constants := tuple(domain(name)) if learning else domain.listed(name):
            yield s.TypeDeclaration(name, constants)
    for each in declared:
        real = each.built_in == (VALUE, (None,))
        yield s.PredicateDeclaration(each.name, each.types, _properties(each), real=real, span=each.span)


def _binding(table: EvidenceTable) -> Binding:
    return Binding(table.predicate, table.role, lambda _: table.rows)


def _properties(declared: Declaration) -> tuple[s.Property, ...]:
    if declared.exclusive == (len(declared.types) - 1,):
        return ("partial_functional" if declared.optional else "functional",)
    if declared.exclusive == (0,):
        return ("inverse_partial_functional" if declared.optional else "inverse_functional",)
    return ()
