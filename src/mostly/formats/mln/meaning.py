"""A program, its rules, a database and a query, put together as one model."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mostly.data.buffers import keep, number_column, text_column
from mostly.data.table import Binding, Role, Rows
from mostly.errors import MostlyError
from mostly.formats.loaded import Conventions, Loaded
from mostly.formats.mln.built_ins import compute_rows
from mostly.formats.mln.domains import Domains, labels
from mostly.formats.mln.evidence import Database, Table
from mostly.formats.mln.program import PRACMLN, Declaration, Program
from mostly.formats.mln.queries import general_atom, used_predicates
from mostly.formats.mln.rules import Origin
from mostly.language import syntax as s
from mostly.language.printer import format_number


@dataclass(frozen=True, kw_only=True)
class MarkovLogic(Loaded):
    program: Program = field(repr=False)
    origins: tuple[Origin, ...] = field(repr=False)
    """Of the theory's first rules. Those after them stand for `!` marks and for soft evidence."""
    queries: tuple[s.Atom, ...] = ()
    """What was asked for; a variable stands for every constant. Other targets are only summed out."""


def assemble(
    program: Program,
    rules: Sequence[tuple[s.Rule, Origin]],
    database: Database,
    queries: Sequence[s.Atom],
    opened: Collection[str],
    *,
    learning: bool,
) -> MarkovLogic:
    """For learning, the evidence of the `opened` predicates becomes their labels, and all their atoms are targets."""
    domain = Domains(program, [database], queries)
    declared = list(program.predicates.values())
    if opened:  # A predicate that plays no part would only draw a warning that it has no rows.
        needed = {
            *opened,
            *used_predicates([rule for rule, _ in rules]),
            *(table.predicate for table in database.tables),
        }
        declared = [each for each in declared if each.name in needed]
    types = dict.fromkeys([*program.domains, *(name for each in declared for name in each.types)])
    listed = {name: tuple(domain(name)) if learning else domain.listed(name) for name in types}
    statements: list[s.Statement] = [s.TypeDeclaration(name, each) for name, each in listed.items() if each]
    statements += [s.PredicateDeclaration(d.name, d.types, _properties(d), span=d.span) for d in declared]
    statements += [rule for rule, _ in rules]
    statements += [_exclusion(each) for each in declared if each.exclusive and not _properties(each)]
    bindings: list[Binding] = []
    for each in declared:
        tables = [table for table in database.tables if table.predicate == each.name]
        is_open = each.name in opened and not any(table.role == "targets" for table in tables)
        if is_open:
            statements.append(s.Target((general_atom(each),), span=each.span))
        if each.built_in:
            tables = [Table(each.name, "observed", compute_rows(each, domain))]
        if is_open and learning and not any(table.role == "truth" for table in tables):
            tables = [Table(each.name, "truth", labels(each, tables, domain))]
        for table in tables:
            soft = _soft_rows(table) if program.dialect == "tuffy" else None
            if soft is None:
                bindings.append(_binding(table.predicate, table.role, table.rows))
            else:
                statements += _priors(each, table.rows, soft, program, bindings)
    weighted = [statement for statement in statements if isinstance(statement, s.Rule)]
    frozen = [number for number, (_, origin) in enumerate(rules) if origin.sentence.frozen]
    return MarkovLogic(
        s.Theory("boolean", tuple(statements)),
        tuple(bindings),
        Conventions(forgive_evidence=program.dialect not in PRACMLN),
        paths=(*program.paths, *database.paths),
        frozen_rules=frozenset([*frozen, *(n for n in range(len(rules), len(weighted)) if not weighted[n].hard)]),
        program=program,
        origins=tuple(origin for _, origin in rules),
        queries=tuple(queries),
    )


def _binding(predicate: str, role: Role, rows: Rows) -> Binding:
    return Binding(predicate, role, lambda _: rows)


def _properties(declared: Declaration) -> tuple[s.Property, ...]:
    if declared.exclusive == (len(declared.types) - 1,):
        return ("partial_functional" if declared.optional else "functional",)
    if declared.exclusive == (0,):
        return ("inverse_partial_functional" if declared.optional else "inverse_functional",)
    return ()


def _exclusion(declared: Declaration) -> s.Rule:
    """For marks that no property expresses."""
    terms = (
        (s.SumVariable if place in declared.exclusive else s.Variable)(f"X{place + 1}")
        for place in range(len(declared.types))
    )
    total = s.Summand(s.Number(1.0), s.Atom(declared.name, tuple(terms), span=declared.span))
    return s.Rule(
        s.Arithmetic((total,), "<=" if declared.optional else "=", (s.Summand(s.Number(1.0)),)), span=declared.span
    )


def _soft_rows(table: Table) -> np.ndarray | None:
    values = table.rows.values
    if table.role != "observed" or values is None:
        return None
    soft = (values > 0) & (values < 1)
    return soft if soft.any() else None


def _priors(
    declared: Declaration, rows: Rows, soft: np.ndarray, program: Program, bindings: list[Binding]
) -> Iterator[s.Statement]:
    """Tuffy's soft evidence: the atom is unknown, and a rule with the log-odds as its weight asks for it.

    The atoms are listed in a further predicate beside their probability, so one rule serves all that share one.
    """
    assert rows.values is not None
    name, level, atom = f"priorOf{declared.name}", f"_probability{len(bindings)}", general_atom(declared)
    if program.find(name) or any(each.predicate == name for each in bindings):
        raise MostlyError(
            f"soft evidence needs the name {name}", declared.span, "Rename that predicate, or merge the data."
        )
    chances, places = np.unique(rows.values[soft], return_inverse=True)
    texts = [format_number(chance) for chance in chances]
    columns = (*(keep(column, soft) for column in rows.arguments), text_column(texts).take(number_column(places)))
    bindings.append(_binding(name, "observed", Rows(len(places), columns, None, lambda _: declared.span)))
    bindings.append(_binding(declared.name, "observed", replace(rows, values=np.where(soft, np.nan, rows.values))))
    yield s.PredicateDeclaration(name, (*declared.types, level), span=declared.span)
    for text, chance in zip(texts, chances, strict=True):
        listed = s.Atom(name, (*atom.arguments, s.Constant(text)))
        yield s.Rule(s.Implies(listed, atom), float(np.log(chance / (1 - chance))), span=declared.span)
