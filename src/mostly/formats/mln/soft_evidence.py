"""Tuffy's soft evidence: the atom is unknown, and a rule with the log-odds as its weight asks for it."""

import math
from dataclasses import replace

import numpy as np

from mostly.data.buffers import keep, number_column, text_column
from mostly.data.table import Rows
from mostly.formats.mln.evidence import EvidenceTable
from mostly.formats.mln.program import MlnProgram
from mostly.language import syntax as s
from mostly.language.printer import format_number


def with_priors(program: MlnProgram, tables: list[EvidenceTable]) -> tuple[list[s.Statement], list[EvidenceTable]]:
    """A further predicate lists such atoms beside their probability, so that one rule serves all that share one."""
    statements: list[s.Statement] = []
    crisp: list[EvidenceTable] = []
    for table in tables:
        rows = table.rows
        values = table.rows.values
        if table.role != "observed" or values is None or not (soft := (values > 0) & (values < 1)).any():
            crisp.append(table)
            continue
        declared = program.predicates[table.predicate.lower()]
        name = f"priorOf{table.predicate}"
        while program.find(name) or any(each.predicate == name for each in crisp):
            name += "_"
        chances, places = np.unique(values[soft], return_inverse=True)
        texts = list(map(format_number, chances))
        atom = declared.atom
        columns = (*(keep(column, soft) for column in rows.arguments), text_column(texts).take(number_column(places)))
        crisp.append(EvidenceTable(name, "observed", Rows(len(places), columns, None, lambda _: None)))
        crisp.append(replace(table, rows=replace(rows, values=np.where(soft, np.nan, values))))
        statements.append(s.PredicateDeclaration(name, (*declared.types, f"_{name}"), span=declared.span))
        for text, chance in zip(texts, chances.tolist(), strict=True):
            listed = s.Atom(name, (*atom.arguments, s.Constant(text)))
            statements.append(s.Rule(s.Implies(listed, atom), math.log(chance / (1 - chance)), span=declared.span))
    return statements, crisp
