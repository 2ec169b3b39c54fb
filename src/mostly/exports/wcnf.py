"""The search for the most probable world of a Boolean model as weighted MaxSAT, in the DIMACS format."""

import io
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from mostly.data.buffers import number_column
from mostly.data.writing import write_file
from mostly.errors import MostlyError
from mostly.exports.ground_text import legend, refuse_rules
from mostly.grounding.grounder import Grounding
from mostly.language.printer import format_number
from mostly.program.arrays import Floats, Mask, owners_from
from mostly.program.graph import SLACK, Graph, Kind
from mostly.program.sparse import SparseRows

_MESSAGE = "WCNF cannot hold this rule: it counts or averages, and so is not made of clauses"
_REMEDY = "Export it as MPS or Parquet."
_LARGEST_TOTAL = 2.0**62
_MOST_DECIMALS = 15


class _Clauses:
    """A clause is a row: each entry is a literal, which is positive where its coefficient is. Hard ones weigh inf."""

    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.constant = 0.0
        self.parts: list[SparseRows] = [SparseRows.constants(np.zeros(0))]
        self.weights: list[Floats] = [np.zeros(0)]

    def fresh(self, count: int) -> SparseRows:
        self.variables += count
        return SparseRows.variables(np.arange(self.variables - count, self.variables))

    def add(self, clauses: SparseRows, weight: Floats | float = np.inf) -> None:
        self.parts.append(clauses)
        self.weights.append(np.broadcast_to(weight, len(clauses)))

    def define(self, literal: SparseRows, clauses: SparseRows) -> None:
        """Make each literal equal to its clause."""
        self.add(clauses - literal)
        self.add(literal[owners_from(clauses.start)] - _literals(clauses))

    def add_costs(self, clauses: SparseRows, weight: Floats) -> None:
        """A negative weight is paid in any case, and its size again when the clause holds."""
        width = np.diff(clauses.start)
        hard = np.isinf(weight)
        self.constant += float(weight[(weight < 0) | (~hard & (width == 0))].sum())
        costly = hard | ((weight > 0) & (width > 0))
        self.add(clauses[costly], weight[costly])
        single = (weight < 0) & (width == 1)
        several = (weight < 0) & (width > 1)
        self.add(-clauses[single], -weight[single])
        holds = self.fresh(int(several.sum()))
        self.define(holds, clauses[several])
        self.add(-holds, -weight[several])

    def at_most_one(self, sums: SparseRows) -> None:
        """Sinz's sequential encoding: a further variable says that some literal so far holds."""
        literal = _literals(sums)
        seen = self.fresh(len(literal))
        later = np.setdiff1d(np.arange(len(literal)), sums.start)
        self.add(seen - literal)
        self.add(seen[later] - seen[later - 1])
        self.add(-literal[later] - seen[later - 1])


def write_wcnf(grounding: Grounding, path: Path) -> None:
    """Comments name the atom of each of the first variables, and say how a cost gives the model's objective."""
    program = grounding.program
    logic = grounding.instance.schema.theory.logic
    if logic != "boolean":
        raise MostlyError(f"WCNF holds atoms that are true or false, and this model has {logic} logic", remedy=_REMEDY)
    clauses = _Clauses(program.atoms + len(program.graph))
    fractional = _add_nodes(clauses, program.graph, program.atoms)
    refuse_rules(grounding, fractional, _add_rows(clauses, grounding), _MESSAGE, _REMEDY)
    text = _dimacs(clauses, legend(grounding, "c ", 1))
    write_file(path, partial(Path.write_bytes, data=text), inputs=grounding.instance.inputs)


def _literals(rows: SparseRows) -> SparseRows:
    return SparseRows.variables(rows.index) * rows.coefficient


def _each(rows: SparseRows, entries: Mask) -> Mask:
    """The rows in which all of the entries are chosen."""
    return np.bincount(owners_from(rows.start)[~entries], minlength=len(rows)) == 0


def _add_nodes(clauses: _Clauses, graph: Graph, atoms: int) -> Mask:
    """Tseitin's definitions of the nodes that are conjunctions or disjunctions. Returns the other nodes."""
    inputs = graph.inputs()
    crisp = np.isin(np.stack(inputs.unit_span()), [0, 1]).all(axis=0)
    extreme = np.isin(graph.kind, [Kind.MINIMUM, Kind.MAXIMUM])
    extreme &= np.bincount(owners_from(graph.start)[~crisp], minlength=len(graph)) == 0
    # Over 0 and 1, the maximum is the sum clipped to [0, 1], and so is the minimum once all but one are taken away.
    total = inputs.totals(graph.start).merged() - np.where(graph.kind == Kind.MINIMUM, np.diff(graph.start) - 1.0, 0.0)
    low, high = total.unit_span()
    summed = extreme | (graph.kind == Kind.SUM)
    node = SparseRows.variables(atoms + np.arange(len(graph)))
    true = summed & (low >= 1 - SLACK)
    false = summed & (high <= SLACK)
    whole = summed & ~true & ~false & _each(total, np.abs(total.coefficient) >= 1 - SLACK)
    some = whole & (np.abs(low) <= SLACK)
    every = whole & ~some & (np.abs(high - 1) <= SLACK)
    clauses.add(node[true])
    clauses.add(-node[false])
    clauses.define(node[some], total[some])
    clauses.define(-node[every], -total[every])
    return ~(true | false | some | every)


def _add_rows(clauses: _Clauses, grounding: Grounding) -> Mask:
    """A row is a clause if its level is above 0 only at its highest. Returns the rows that cannot be written."""
    rows, penalties = grounding.program.rows, grounding.program.penalties
    level = rows.merged()
    both = np.flatnonzero(penalties.two_sided[rows.rule])
    level = SparseRows.stack(level, -level[both])
    row = np.concatenate([np.arange(len(rows)), both])
    weight = penalties.weight[rows.rule[row]]
    low, high = level.unit_span()
    size = np.abs(level.coefficient)
    matters = (high > SLACK) & (weight != 0)
    clause = matters & _each(level, size >= high[owners_from(level.start)] - SLACK)
    clauses.add_costs(-level[clause], weight[clause] * penalties.losses_at(rows.rule[row[clause]], high[clause]))
    counting = matters & ~clause & np.isinf(weight) & _each(level, size == 1)
    none = counting & (low > -1 + SLACK) & (low <= SLACK)
    one = counting & (low > -2 + SLACK) & (low <= -1 + SLACK)
    never = matters & ~clause & np.isinf(weight) & (low > SLACK)
    clauses.add(SparseRows.constants(np.zeros(int(never.any()))))
    clauses.add(-_literals(level[none]))
    clauses.at_most_one(level[one])
    return np.bincount(row[matters & ~(clause | none | one | never)], minlength=len(rows)) > 0


def _whole_weights(weights: Floats) -> tuple[NDArray[np.int64], float]:
    """Scaled by the least power of ten that makes them whole, or the largest that keeps their sum in range."""
    most = min(_MOST_DECIMALS, int(np.floor(np.log10(_LARGEST_TOTAL / max(weights.sum(), 1.0)))))
    distinct = np.unique(weights)
    scales = [10.0**decimals for decimals in range(min(most, 0), most + 1)]
    exact = (each for each in scales if np.allclose(np.rint(distinct * each), distinct * each, rtol=1e-14, atol=0))
    scale = next(exact, scales[-1])
    return np.rint(weights * scale).astype(np.int64), scale


def _dimacs(clauses: _Clauses, names: bytes) -> bytes:
    rows = SparseRows.stack(*clauses.parts)
    weights = np.concatenate(clauses.weights)
    soft = np.isfinite(weights)
    whole = np.zeros(len(weights), np.int64)
    whole[soft], scale = _whole_weights(weights[soft])
    error = np.abs(whole[soft] / scale - weights[soft]).sum()
    top = int(whole.sum()) + 1
    whole[~soft] = top
    rows, whole = rows[whole > 0], whole[whole > 0]
    numbers = np.zeros(2 * len(rows) + len(rows.index), np.int64)
    numbers[rows.start[:-1] + 2 * np.arange(len(rows))] = whole
    places = np.arange(len(rows.index)) + 2 * owners_from(rows.start).astype(np.int64) + 1
    numbers[places] = np.where(rows.coefficient > 0, rows.index + 1, -rows.index - 1)
    body = io.BytesIO()
    pa.csv.write_csv(
        pa.Table.from_arrays([number_column(numbers)], ["n"]), body, pa.csv.WriteOptions(include_header=False)
    )
    header = f"c objective = cost / {format_number(scale)} + {format_number(clauses.constant)}\n"
    header += f"c rounding the weights changes it by at most {error:.3g}\n"
    problem = f"p wcnf {clauses.variables} {len(rows)} {top}\n"
    return header.encode() + names + problem.encode() + body.getvalue().replace(b"\n", b" ").replace(b" 0 ", b" 0\n")
