"""What the files of a ground problem share."""

import numpy as np

from mostly.errors import MostlyError
from mostly.exports.contents import relation_texts
from mostly.formats.atom_text import as_lines
from mostly.grounding.grounder import Grounding
from mostly.program.arrays import Mask, owners_from
from mostly.solvers.graph.structure import dependants


def legend(grounding: Grounding, prefix: str, first: int) -> bytes:
    """A comment for each target: `prefix`, its number counted from `first`, and the atom."""
    evidence = grounding.evidence
    atoms = [relation_texts(evidence, name, rows.targets()) for name, rows in evidence.relations.items()]
    numbers = np.arange(first, first + grounding.program.atoms).astype(str).astype(object)
    return as_lines(prefix + numbers + " " + np.concatenate([np.zeros(0, object), *atoms])).encode()


def refuse_rules(grounding: Grounding, nodes: Mask, rows: Mask, message: str, remedy: str) -> None:
    """Refuses the first rule that has one of `rows`, or that depends on one of `nodes`."""
    program = grounding.program
    refused = np.append(np.zeros(program.atoms, bool), dependants(program, False, nodes))
    found = np.concatenate([np.flatnonzero(rows), owners_from(program.rows.start)[refused[program.rows.index]]])
    if found.size:
        raise MostlyError(message, grounding.span_of(found.min()), remedy)
