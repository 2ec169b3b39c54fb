"""Alchemy's result files and learned models."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa

from mostly.data.buffers import floats
from mostly.formats.atom_text import as_lines, atom_texts, matching_rows, number_texts
from mostly.formats.mln.dialects import header
from mostly.formats.mln.domains import TypeConstants
from mostly.formats.mln.meaning import MarkovLogic
from mostly.formats.mln.printer import FormulaPrinter, format_constant, format_declaration, format_domain, format_weight
from mostly.formats.mln.program import STARRED, MlnProgram
from mostly.formats.mln.rules import Origin
from mostly.language import syntax as s
from mostly.language.printer import format_number


def format_results(
    model: MarkovLogic, tables: Mapping[str, pa.Table], listing: Literal["values", "true"] = "values"
) -> str:
    """Each query atom that the evidence leaves open, once: with its value, or with `"true"` only the true ones.

    A predicate's table has its targets' arguments and then their values, as `Result.to_arrow` gives them.
    """
    lines: list[str] = []
    for name in dict.fromkeys(atom.predicate for atom in model.queries if atom.predicate in tables):
        table = tables[name]
        arity = len(model.program.predicates[name.lower()].types)
        columns = table.columns[:arity]
        values = floats(table.column(arity))
        asked = matching_rows(model.queries, name, columns, len(table))
        atoms = atom_texts(name, columns, len(table), lambda text: format_constant(text, model.program.dialect), ",")
        if listing == "true":
            lines.extend(atoms[asked & (values > 0.5)])
        else:
            lines.extend(atoms[asked] + " " + number_texts(values[asked], "{:.6g}".format))
    return as_lines(lines)


def format_learned(model: MarkovLogic, weights: Sequence[float]) -> str:
    """The declarations, then each formula as a comment with its total weight, and its rules with `weights`.

    `weights` has an entry for each of the theory's rules. The text is in the model's dialect.
    """
    program = model.program
    domain = TypeConstants(program, [])
    listed = {name: domain.listed(name) for name in program.domains if program.dialect not in STARRED}
    lines = [header(program.dialect, list(dict.fromkeys(atom.predicate for atom in model.queries)))]
    if domains := [format_domain(name, constants, program.dialect) for name, constants in listed.items() if constants]:
        lines += [*domains, ""]
    lines += ["//predicate declarations"]
    lines += [format_declaration(each) for each in program.predicates.values() if not each.built_in]
    for _, group in itertools.groupby(zip(model.origins, weights, strict=False), lambda pair: id(pair[0].copy)):
        lines += ["", *_formula_lines(program, list(group))]
    return as_lines(lines)


def _formula_lines(program: MlnProgram, rules: list[tuple[Origin, float]]) -> Iterator[str]:
    def text(formula: s.Formula) -> str:
        return FormulaPrinter(program.dialect, program.predicates).text(formula)

    first = rules[0][0]
    sentence = first.sentence
    if sentence.weight_atom or sentence.cardinality:
        yield sentence.text
        return
    written = sentence.text if first.copy is sentence.formula else text(first.copy)
    total = sum(weight if origin.share > 0 else -weight for origin, weight in rules)
    yield f"// {written}." if sentence.hard else f"// {format_number(total)}  {written}"
    for origin, weight in rules:
        clause = text(origin.formula) if program.dialect == "alchemy" else written
        frozen = {"tuffy": "@", "alchemy": ""}.get(program.dialect, "#fixweight\n") if sentence.frozen else ""
        number = f"float('{weight}')" if np.isinf(weight) else format_weight(weight)
        yield f"{clause}." if sentence.hard else f"{frozen}{number}  {clause}"
