"""The search for the most probable world as an MPS file: a linear, quadratic or mixed-integer program."""

import shutil
from pathlib import Path

import numpy as np

from mostly.data.writing import write_file
from mostly.exports.ground_text import legend, refuse_rules
from mostly.grounding.grounder import Grounding
from mostly.language import syntax as s
from mostly.program.arrays import Floats, Ints, Mask, owners_from
from mostly.program.graph import Kind
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.graph.structure import unknown_denominators
from mostly.solvers.mip.builder import MARGIN, Builder
from mostly.solvers.mip.nodes import add_values


class _Model(Builder):
    def write(self, path: Path, costs: SparseRows, squared: Ints, weights: Floats) -> None:
        """The objective is the sum of `costs`, and of the squares of the columns `squared` times their `weights`."""
        import highspy

        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("small_matrix_value", 1e-12)
        self._load(highs, costs)
        if len(squared):
            start = np.searchsorted(squared, np.arange(highs.getNumCol() + 1)).astype(np.int32)
            highs.passHessian(
                highs.getNumCol(), len(squared), highspy.HessianFormat.kTriangular, start, squared, 2 * weights
            )
        if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
            raise OSError("HiGHS could not write the model")


def write_mps(grounding: Grounding, path: Path) -> None:
    """Its minimum is the model's objective. Comments name the atom of each of the first columns."""
    program, boolean = grounding.program, grounding.instance.schema.theory.logic == "boolean"
    _refuse_curved(grounding, boolean)
    model = _Model()
    add_values(model, program, boolean=boolean)
    distance, weight, squared = _add_distances(model, program, boolean)
    header = "* Minimise. The objective is the model's own, with no constant left out.\n"
    header += f"* A strict inequality at a step holds by at least {MARGIN:g}.\n" * model.has_jumps

    def write(target: Path) -> None:
        body = target.with_name(f"{target.name}.mps")  # HiGHS picks the format by the ending.
        try:
            model.write(body, (distance * weight)[~squared], distance.index[squared], weight[squared])
            with target.open("wb") as file, body.open("rb") as source:
                file.write(header.encode() + legend(grounding, "* c", 0))
                shutil.copyfileobj(source, file)
        finally:
            body.unlink(missing_ok=True)

    write_file(path, write, inputs=grounding.instance.inputs)


def _refuse_curved(grounding: Grounding, boolean: bool) -> None:
    """These nodes have no exact linear form. A ratio of unknowns has one if all that it counts is 0 or 1."""
    graph = grounding.program.graph
    curved = np.isin(graph.kind, [Kind.OWA, Kind.PRODUCT, Kind.PRODUCT_IMPLIES])
    if not boolean or any(map(_counts_fractions, grounding.rules)):
        curved |= unknown_denominators(graph)
    message = "MPS cannot hold this rule exactly: it multiplies, divides or sorts unknown values"
    refuse_rules(
        grounding, curved, np.zeros(0, bool), message, "Export it as Parquet, which holds every ground problem."
    )


def _counts_fractions(rule: s.Rule) -> bool:
    conditions = (node.condition for node in s.walk(rule.formula) if isinstance(node, s.SoftQuantified))
    inner = (node for condition in conditions for node in s.walk(condition))
    return any(isinstance(node, s.SoftQuantified) or getattr(node, "kind", "") == "forall*" for node in inner)


def _add_distances(model: Builder, program: Program, boolean: bool) -> tuple[SparseRows, Floats, Mask]:
    """The hard rows as constraints, and a column for the distance of each weighted row, with its weight and power."""
    penalties, rule = program.penalties, program.rows.rule
    level: SparseRows = program.rows
    hard, two_sided = penalties.hard[rule], penalties.two_sided[rule]
    model.at_most(level[hard], 0.0)
    model.at_most(-level[hard & two_sided], 0.0)
    kept = ~hard & (penalties.weight[rule] != 0)
    level, two_sided, weight = level[kept], two_sided[kept], penalties.weight[rule[kept]]
    mirror = level * -two_sided.astype(float)
    farthest = np.maximum(model.span(level)[1], model.span(mirror)[1]).clip(min=0.0)
    distance = model.columns(np.zeros(len(level)), farthest)
    model.at_most(level, distance)
    model.at_most(mirror[two_sided], distance[two_sided])
    rewarded = np.flatnonzero(weight < 0)
    options = SparseRows.stack(level, mirror)[np.column_stack([rewarded, rewarded + len(level)]).ravel()]
    model.at_most_largest(distance[rewarded], options, np.arange(0, len(options) + 1, 2))
    # A distance that can only be 0 or 1 is its own square.
    crisp = boolean & (farthest <= 1) & (level.offset % 1 == 0)
    crisp[owners_from(level.start)[(level.index >= program.atoms) | (level.coefficient % 1 != 0)]] = False
    return distance, weight, penalties.squared[rule[kept]] & ~crisp
