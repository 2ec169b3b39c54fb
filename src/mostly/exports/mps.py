"""The search for the most probable world as an MPS file: a linear, quadratic or mixed-integer program."""

import shutil
from pathlib import Path

import numpy as np

from mostly.data.writing import write_file
from mostly.exports.ground_text import legend, refuse_rules
from mostly.grounding.evidence import Evidence
from mostly.grounding.grounder import Grounding
from mostly.language import syntax as s
from mostly.language.prefixes import is_graded
from mostly.program.arrays import Floats, Mask, owners_from
from mostly.program.linear import MARGIN
from mostly.program.program import Program
from mostly.solvers.graph.structure import is_of_kind, unknown_denominators
from mostly.solvers.highs import load, require
from mostly.solvers.mip.model import add_distances, can_cost, feasible_set, weighted_rows

_COSTS = (1e-12, 1e15)  # the sizes that HiGHS can write; readers take 1e20 for infinity


def write_mps(grounding: Grounding, path: Path) -> None:
    """Its minimum is the model's objective. Comments name the atom of each of the first columns."""
    import highspy

    program = grounding.program
    boolean = grounding.instance.schema.theory.logic == "boolean"
    _refuse_curved(grounding, boolean)
    model = feasible_set(program, boolean=boolean)
    weighted = weighted_rows(program)
    distance = add_distances(model, weighted)
    weight = weighted.penalties.weight
    squared = weighted.penalties.squared
    if boolean:
        squared = squared & ~_is_crisp(weighted, model.span(distance)[1])
    _refuse_extreme_costs(grounding, weight, squared)
    highs = load(model, (distance * weight)[~squared])
    if squared.any():
        columns = distance.index[squared]
        count = len(model.lower)
        start = np.searchsorted(columns, np.arange(count + 1)).astype(np.int32)
        shape = count, len(columns), highspy.HessianFormat.kTriangular
        require(highs.passHessian(*shape, start, columns, 2 * weight[squared]), "take the squares")
    header = "* Minimise. The objective is the model's own, with no constant left out.\n"
    if model.has_jumps:
        header += f"* A strict inequality at a step holds by at least {MARGIN:g}.\n"

    def write(target: Path) -> None:
        body = target.with_name(f"{target.name}.mps")  # HiGHS picks the format by the ending.
        try:
            if highs.writeModel(str(body)) == highspy.HighsStatus.kError:
                raise OSError("HiGHS could not write the model")
            with target.open("wb") as file, body.open("rb") as source:
                file.write(header.encode() + legend(grounding, "* c", 0))
                shutil.copyfileobj(source, file)
        finally:
            body.unlink(missing_ok=True)

    write_file(path, write, inputs=grounding.instance.inputs)


def _refuse_extreme_costs(grounding: Grounding, weight: Floats, squared: Mask) -> None:
    """`weight` and `squared` are those of the rows that can cost."""
    size = np.where(squared, 2, 1) * np.abs(weight)
    extreme = np.zeros(len(grounding.program.rows), bool)
    extreme[can_cost(grounding.program)] = (size >= _COSTS[1]) | (squared & (size <= _COSTS[0]))
    message = "MPS cannot hold this rule's costs: solvers read numbers of this size as 0 or as infinite"
    remedy = "Multiply all weights by one factor that brings them near 1, or export the model as Parquet."
    refuse_rules(grounding, np.zeros(len(grounding.program.graph), bool), extreme, message, remedy)


def _refuse_curved(grounding: Grounding, boolean: bool) -> None:
    """These nodes have no exact linear form. A ratio of unknowns has one if all that it counts is 0 or 1."""
    curved = ~is_of_kind(grounding.program, lambda op: op.piecewise_linear)
    if not boolean or any(_counts_fractions(rule, grounding.evidence) for rule in grounding.rules):
        curved |= unknown_denominators(grounding.program)
    message = "MPS cannot hold this rule exactly: it multiplies, divides or sorts unknown values"
    refuse_rules(
        grounding, curved, np.zeros(0, bool), message, "Export it as Parquet, which holds every ground problem."
    )


def _counts_fractions(rule: s.Rule, evidence: Evidence) -> bool:
    conditions = (node.condition for node in s.walk(rule.formula) if isinstance(node, s.SoftQuantified))
    inner = [node for condition in conditions for node in s.walk(condition)]
    relations = (evidence.relations[node.predicate] for node in inner if isinstance(node, s.Atom))
    return any(map(is_graded, inner)) or any((each.value[~each.target] % 1).any() for each in relations)


def _is_crisp(weighted: Program, farthest: Floats) -> Mask:
    """The rows whose distance in a Boolean world is 0 or 1, and so is its own square."""
    rows = weighted.rows
    crisp: Mask = (farthest <= 1) & (rows.offset % 1 == 0)
    crisp[owners_from(rows.start)[(rows.index >= weighted.atoms) | (rows.coefficient % 1 != 0)]] = False
    return crisp
