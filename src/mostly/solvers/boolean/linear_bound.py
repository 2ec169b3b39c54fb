"""A lower bound from a linear relaxation, which counts the rows over more than two atoms and cliques of exclusions.

The program is first rewritten into one that costs the same in every world, up to a constant, but more between them.
With s of a clique's atoms true, its pairs cost `s (s - 1) / 2`, which is the sum over k >= 1 of `max(0, s - k)`. That
charges for atoms at 1/2, where a relaxation of each pair alone costs nothing.
"""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, lengths_from, offsets_from, owners_from, sum_by
from mostly.program.graph import Kind
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.boolean.cliques import exclusive_pairs, find_cliques
from mostly.solvers.boolean.network import Quadratic, crisp_values, extremes_as_sums
from mostly.solvers.boolean.tables import Tabulator
from mostly.solvers.context import SolveContext
from mostly.solvers.fuzzy.rewards import without_rewards
from mostly.solvers.graph import Components, evaluate, find_components, fold_constants, polarities, value_bounds
from mostly.solvers.graph.parts import with_rows
from mostly.solvers.soft.bounds import relax

_ROUNDING = 2.0**-44  # of the largest costs of a component's rows, which cancel in the quadratic form and the constant
_LEFT_OVER = 1e-9  # of a coupling: less is rounding, and is dropped
_MOST_ENTRIES = 2_000_000
_PRECISE_ENTRIES = 100_000  # a larger relaxation is solved roughly
_ROUGH = 1e-3


def linear_bound(program: Program, parts: Components, settings: Settings) -> tuple[Floats, Floats] | None:
    """A bound for each component, and the relaxation's answer rounded. None where it cannot beat roof duality."""
    convex = _rewritten(program)
    entries = 0 if convex is None else len(convex.rows.index) + len(convex.graph.child)
    if convex is None or entries > _MOST_ENTRIES:
        return None
    if entries > _PRECISE_ENTRIES:
        settings = replace(settings, tolerance=max(settings.tolerance, _ROUGH))
    own = find_components(convex)
    relaxation = relax(convex, own, SolveContext(settings))
    if relaxation.answer.status == "infeasible":
        return None
    rises = relaxation.bounds - own.total(_costs_at_zero(convex))
    first_atom = np.unique(own.of_atom, return_index=True)[1]
    bound = parts.total(_costs_at_zero(program))
    bound += sum_by(parts.of_atom[first_atom], rises[own.of_atom[first_atom]], parts.count)
    farthest = np.abs(program.rows.span(*value_bounds(program))).max(axis=0, initial=1.0)
    largest = np.abs(_soft_weights(program)) * program.penalties.losses_at(program.rows.rule, farthest)
    return bound - _ROUNDING * parts.total(largest), relaxation.answer.values.round()


def _soft_weights(program: Program) -> Floats:
    return np.where(program.hard_rows, 0.0, program.penalties.weight[program.rows.rule])


def _costs_at_zero(program: Program) -> Floats:
    return _soft_weights(program) * program.penalties.losses(program.rows, evaluate(program, np.zeros(program.atoms)))


def _rewritten(program: Program) -> Program | None:
    """Over the same atoms, with weights of at least 0. None if there are neither wide rows nor cliques."""
    atoms = program.atoms
    tabulator = Tabulator(program, 2)
    narrow = (tabulator.width <= 2) & ~program.hard_rows
    form = Quadratic(program, tabulator, np.flatnonzero(narrow))
    repels = form.coupling > 0
    cliques = find_cliques(atoms, form.left[repels], form.right[repels], form.coupling[repels])
    pairs = exclusive_pairs(program)
    exclusive = find_cliques(atoms, pairs[:, 0], pairs[:, 1], np.ones(len(pairs))).members
    if (tabulator.width <= 2).all() and not len(cliques.weight) + len(exclusive):
        return None

    # In every world, x y = max(0, x + y - 1) = x - max(0, x - y).
    coupling = form.coupling.copy()
    coupling[repels] = np.where(cliques.rest > _LEFT_OVER * coupling[repels], cliques.rest, 0.0)
    products = SparseRows.variables(form.left) + SparseRows.variables(form.right) * np.sign(coupling)
    products = products - repels.astype(np.float64)
    bias = form.bias + sum_by(form.left, np.minimum(coupling, 0.0), atoms)
    literals = SparseRows.variables(np.arange(atoms)) * np.sign(bias) + (bias < 0).astype(np.float64)
    start = offsets_from(lengths_from(cliques.members.start) - 1)
    clique = owners_from(start)
    counts = cliques.members[clique] - (1.0 + np.arange(len(clique)) - start[clique])
    weight = np.abs(np.concatenate([coupling, bias, cliques.weight[clique], np.full(len(exclusive), np.inf)]))
    added = SparseRows.stack(products, literals, counts, exclusive - 1.0)[weight > 0]
    weight = weight[weight > 0]

    rest = with_rows(program, np.flatnonzero(~narrow))
    rest = replace(rest, graph=extremes_as_sums(rest))
    rest = _with_convex_connectives(fold_constants(without_rewards(rest)[0]))
    penalties = rest.penalties
    linear = np.zeros(len(weight), bool)
    return replace(
        rest,
        rows=Hinges.join([rest.rows, Hinges.of(added, len(penalties) + np.arange(len(weight)))]),
        penalties=Penalties(
            np.append(penalties.weight, weight),
            np.append(penalties.squared, linear),
            np.append(penalties.two_sided, linear),
        ),
    )


def _with_convex_connectives(program: Program) -> Program:
    """A disjunction that the cost only rises with becomes a maximum, and a conjunction that it falls with a minimum."""
    graph = program.graph
    owner = owners_from(graph.start)
    reads = graph.child >= 0
    others = np.bincount(owner[reads & (np.abs(graph.scale) != 1)], minlength=len(graph))
    plain = (graph.kind == Kind.SUM) & crisp_values(program)[program.atoms : -1] & (others == 0)
    least, most = (sum_by(owner, graph.shift + end(graph.scale, 0.0), len(graph)) for end in (np.minimum, np.maximum))
    rising, falling = (marks[program.atoms :] for marks in polarities(program))
    some = plain & (least == 0) & ~falling
    every = plain & (most == 1) & ~rising & ~some
    shift = np.where((some | every)[owner], np.where(reads, graph.scale < 0, every[owner]), graph.shift)
    kind = np.select([some, every], [Kind.MAXIMUM, Kind.MINIMUM], graph.kind).astype(np.int8)
    return replace(program, graph=replace(graph, kind=kind, shift=shift))
