"""Sums over the paths that match a conjunction of literals, without listing the paths.

On 0 and 1 a conjunction is a product. So a variable that is linked to at most two others is summed out by one product
of sparse matrices (variable elimination). That takes far fewer steps than there are paths.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mostly.grounding.assignments import Assignments, Leaf
from mostly.grounding.guards import ALWAYS, Guard, guard_of, is_sparse
from mostly.grounding.joiner import Joiner
from mostly.language.clauses import as_clause
from mostly.language.syntax import And, Atom, Compare, Formula, Not, Number, free_variables
from mostly.program.arrays import Floats, Offsets, places_in, sum_by
from mostly.runtime.stopping import check_cancelled

FEWEST_ROWS = 2_000
"""Over smaller tables, listing the paths is done sooner than SciPy is imported."""

MOST_ENTRIES = 20_000_000
"""Of one product. Beyond this the context is split."""

_CHUNK = 1_000_000  # entries of rows that are copied at once


class PathLiteral(NamedTuple):
    leaf: Leaf
    positive: bool
    if_open: float = 0.0
    """What the literal counts where its atom is a target."""

    @property
    def formula(self) -> Formula:
        return self.leaf if self.positive else Not(self.leaf)


def factors_of(formula: Formula) -> list[PathLiteral] | None:
    """None unless the formula is a conjunction of literals."""
    factors = []
    for literal in as_clause(formula, False):
        if isinstance(literal.formula, Atom | Compare):
            factors.append(PathLiteral(literal.formula, not literal.positive))
        elif literal.positive or literal.formula != Number(1.0):
            return None
    return factors


def sum_over_paths(
    joiner: Joiner, factors: Sequence[PathLiteral], variables: Sequence[str], context: Assignments
) -> Floats | None:
    """For each row of the context, the sum of the factors' conjunction. None if the paths have to be listed."""
    evidence = joiner.database.evidence
    predicates = [each.leaf.predicate for each in factors if isinstance(each.leaf, Atom)]
    if joiner.instances or any(name in evidence.functions for name in predicates):
        return None
    relations = [evidence.relations[name] for name in predicates]
    if sum(map(len, relations)) < FEWEST_ROWS or any(len(free_variables(each.leaf)) > 2 for each in factors):
        return None
    # A conjunction is still a product if just one of its literals lies between 0 and 1, and none is open.
    fractional = sum(bool((each.value[~each.target] % 1).any()) for each in relations)
    if fractional > (0 if any(each.target.any() for each in relations) else 1):
        return None
    with joiner.budget.lending():
        return _PathSum(joiner, factors, variables, context).run()


class _PathSum:
    def __init__(
        self, joiner: Joiner, factors: Sequence[PathLiteral], variables: Sequence[str], context: Assignments
    ) -> None:
        self._joiner = joiner
        self._factors = factors
        self._variables = variables
        self._context = context
        self._domain = {name: joiner.database.domains.shared_by(joiner.sorts[name]) for name in variables}
        self._place: dict[str, Offsets] = {}
        """For each free variable, where the context's values stand in its domain."""
        for name, codes in context.columns.items():
            self._domain[name], self._place[name] = np.unique(codes, return_inverse=True)
        self._waiting: dict[frozenset[str], list[PathLiteral]] = defaultdict(list)
        """By their variables. Those of a pair wait for a matrix to filter, unless they make a sparse one themselves."""
        for factor in factors:
            names = frozenset(free_variables(factor.leaf))
            self._waiting[frozenset() if names.isdisjoint(variables) else names].append(factor)
        self._matrices: dict[str, dict[str, Any]] = {name: {} for name in self._domain}
        """`[x][y]` has a row for each value of x, and a column for each of y."""

    def run(self) -> Floats | None:
        total = self._at(self._waiting.pop(frozenset(), []), self._context)
        vectors = {name: self._vector(name) for name in self._variables}
        for pair in [pair for pair, factors in self._waiting.items() if is_sparse(self._guard(factors), pair)]:
            self._read_matrix(*sorted(pair))
        while vectors:
            check_cancelled()
            ready = [x for x in vectors if len(self._matrices[x]) <= 2 and not any(x in pair for pair in self._waiting)]
            if not ready:
                return None
            name = min(ready, key=self._work)
            linked = self._matrices[name]
            work = self._work(name)
            free = [other for other in linked if other in self._place]
            entries = min(work, math.prod(len(self._domain[other]) for other in linked))
            if entries > MOST_ENTRIES and len(free) == 1 and len(self._domain[free[0]]) > 1:
                return self._in_halves(free[0])
            vector = vectors.pop(name)
            backwards = [self._matrices[other].pop(name) for other in linked]
            if not linked:
                total *= vector.sum()
            elif len(linked) == 1 and free:
                total *= (backwards[0] @ vector)[self._place[free[0]]]
            elif len(linked) == 1:
                vectors[next(iter(linked))] *= backwards[0] @ vector
            elif len(free) == 2:
                left = backwards[0].multiply(vector).tocsr()
                total *= _products_at(left, backwards[1], self._place[free[0]], self._place[free[1]], work)
            else:
                first, second = linked
                self._multiply_in(first, second, backwards[0].multiply(vector).tocsr() @ linked[second])
        return total

    def _work(self, name: str) -> float:
        """The multiplications that summing the variable out takes."""
        widths = [np.diff(matrix.indptr).astype(np.float64) for matrix in self._matrices[name].values()]
        return float(widths[0] @ widths[1]) if len(widths) == 2 else 0.0

    def _in_halves(self, name: str) -> Floats | None:
        total = np.zeros(self._context.size)
        lower = self._place[name] < len(self._domain[name]) // 2
        self._matrices.clear()
        for half in (lower, ~lower):
            context = Assignments(int(half.sum()), {x: codes[half] for x, codes in self._context.columns.items()})
            if (part := _PathSum(self._joiner, self._factors, self._variables, context).run()) is None:
                return None
            total[half] = part
        return total

    def _guard(self, factors: Sequence[PathLiteral]) -> Guard:
        return guard_of(And(tuple(each.formula for each in factors)), True, self._joiner.database.schema)

    def _find(self, names: Sequence[str]) -> tuple[list[Offsets], Floats]:
        """The places in their domains at which the factors of just these variables are above 0, and their product."""
        factors = self._waiting.pop(frozenset(names))
        given = next((Assignments(len(self._domain[x]), {x: self._domain[x]}) for x in names if x in self._place), None)
        bound = [name for name in names if name not in self._place]
        found = self._joiner.find(self._guard(factors), bound, [each.leaf for each in factors], given)
        return [places_in(self._domain[name], found.columns[name]) for name in names], _product(factors, found)

    def _vector(self, name: str) -> Floats:
        if frozenset([name]) not in self._waiting:
            return np.ones(len(self._domain[name]))
        (places,), values = self._find([name])
        return sum_by(places, values, len(self._domain[name]))

    def _read_matrix(self, first: str, second: str) -> None:
        from scipy.sparse import csr_array

        places, values = self._find([first, second])
        shape = len(self._domain[first]), len(self._domain[second])
        self._multiply_in(first, second, csr_array((values, tuple(places)), shape))

    def _multiply_in(self, first: str, second: str, matrix: Any) -> None:
        if second in self._matrices[first]:
            matrix = matrix.multiply(self._matrices[first][second]).tocsr()
        if factors := self._waiting.pop(frozenset([first, second]), None):
            rows = self._domain[first].repeat(np.diff(matrix.indptr))
            matrix.data *= self._at(
                factors, Assignments(len(rows), {first: rows, second: self._domain[second][matrix.indices]})
            )
        matrix.eliminate_zeros()
        self._matrices[first][second] = matrix
        self._matrices[second][first] = matrix.T.tocsr()

    def _at(self, factors: Sequence[PathLiteral], assignments: Assignments) -> Floats:
        if not factors:
            return np.ones(assignments.size)
        found = self._joiner.find(ALWAYS, (), [each.leaf for each in factors], assignments)
        return sum_by(found.owner, _product(factors, found), assignments.size)


def _product(factors: Sequence[PathLiteral], found: Assignments) -> Floats:
    product = np.ones(found.size)
    for leaf, positive, if_open in factors:
        truths = found.leaves[leaf]
        product *= np.where(truths.known, truths.shift if positive else 1 - truths.shift, if_open)
    return product


def _products_at(left: Any, right: Any, rows: Offsets, columns: Offsets, work: float) -> Floats:
    """Some entries of `left @ right.T`: from the whole product, which takes `work`, or each from its two rows."""
    own, other = (np.diff(each.indptr)[at].astype(np.int64) for each, at in ((left, rows), (right, columns)))
    if own.sum() < other.sum():
        return _products_at(right, left, columns, rows, work)
    dense = left.shape[0] * left.shape[1] <= min(MOST_ENTRIES, own.sum())
    lengths = other if dense else own + other
    if len(rows) and work <= lengths.sum() and min(work, left.shape[0] * right.shape[0]) <= MOST_ENTRIES:
        whole = left @ right.T
        whole.sort_indices()
        return np.asarray(whole[rows, columns], np.float64).ravel()
    table = left.toarray() if dense else None
    parts = []
    for some in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(np.cumsum(lengths) // _CHUNK)) + 1):
        check_cancelled()
        terms = right[columns[some]]
        if table is None:
            terms = terms.multiply(left[rows[some]])
        else:
            terms.data *= table[rows[some].repeat(lengths[some]), terms.indices]
        parts.append(terms.sum(axis=1))
    return np.concatenate(parts)
