"""Atoms and ground rules as the lines that Java PSL prints."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mostly.compat.ground_rules import CLAUSE, GroundAtoms, GroundRules
from mostly.exports.psl_rules import quoted
from mostly.formats.atom_text import Texts, as_lines, atom_texts, number_texts
from mostly.grounding.evidence import Evidence
from mostly.grounding.grounder import Grounding
from mostly.grounding.relation import Relation
from mostly.program.arrays import Floats, places_by_key


def result_lines(grounding: Grounding, values: Floats) -> Iterator[str]:
    """A block for each predicate, of lines such as `Q('a') = 0.25`."""
    for name, relation in grounding.evidence.relations.items():
        atoms = _atoms(grounding.evidence, name, relation.targets())
        yield as_lines(atoms + " = " + _numbers(values[grounding.atoms_of(name)]))


def listing(rules: Sequence[GroundRules], evidence: Evidence, scale: float, values: Floats | None) -> Iterator[str]:
    """In blocks, with the weights divided by `scale`. With `values`, each line ends with its satisfaction."""
    yield "Weight\tSquared?\tRule" + ("\n" if values is None else "\tSatisfaction\n")
    for each in rules:
        rule = each.rule
        body = _body(each, evidence)
        weight = "." if rule.hard else _number((rule.weight or 0.0) / scale)
        for operator, chosen in each.sides.items():
            lines = f"{weight}\t{str(rule.squared).lower()}\t" + body
            if operator != CLAUSE:
                lines += f" {operator} " + _numbers(each.constant)
            if values is not None:
                lines += "\t" + _numbers(1 - each.distances(operator, values) ** rule.exponent)
            yield as_lines(lines[chosen])


def _body(rules: GroundRules, evidence: Evidence) -> Texts:
    clause = CLAUSE in rules.sides
    texts = np.concatenate([_term(terms, evidence, clause) for terms in rules.terms])
    owner = np.concatenate([terms.owner for terms in rules.terms])
    start, order = places_by_key(owner, len(rules.rows))
    lists = pa.LargeListArray.from_arrays(start, pa.array(texts[order], pa.large_string()))
    joined = pc.binary_join(lists, pa.scalar(" | " if clause else " + ", pa.large_string()))
    body = joined.to_numpy(zero_copy_only=False)
    return "( " + body + " )" if clause and len(rules.terms) > 1 else body


def _term(terms: GroundAtoms, evidence: Evidence, clause: bool) -> Texts:
    atoms = _atoms(evidence, terms.predicate, terms.atoms)
    if clause:
        return atoms if terms.coefficient[0] > 0 else "~( " + atoms + " )"
    return _numbers(terms.coefficient) + " * " + atoms


def _atoms(evidence: Evidence, predicate: str, rows: Relation) -> Texts:
    columns = [evidence.constants.decode(codes) for codes in rows.arguments]
    return atom_texts(predicate.upper(), columns, len(rows), quoted)


def _numbers(numbers: Floats) -> Texts:
    return number_texts(numbers, _number)


def _number(number: float) -> str:
    """In single precision."""
    return str(np.float32(number + 0.0))
