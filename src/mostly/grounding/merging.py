"""Equal ground rules as one row with a count.

A variable that only closed atoms and comparisons hold changes no target of a ground rule, so it is summed out:
groundings that agree in all other columns are counted, and one of them stands for all. Groups of such variables that
share no atom are counted apart first, so that their product is never listed.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from mostly.grounding.assignments import Assignments, connected, leaves_of
from mostly.grounding.engine import Columns, join_batches
from mostly.grounding.guards import Among, Guard, Listed, Possible, all_of, any_of, variables_of
from mostly.grounding.joins import plan_join
from mostly.grounding.limits import Size, size_of
from mostly.grounding.relation import group_rows
from mostly.grounding.selection import Selection
from mostly.language.syntax import Arithmetic, Atom, Formula, Quantified, SoftQuantified, free_variables, walk
from mostly.program.arrays import Floats, Ints

MERGED_FROM = 50_000  # groundings; below this, equal ones cost less than finding them
_LEAST_SAVING = 2  # groundings for each row
_PROBES = 16  # groundings whose equals are counted, to estimate how many are distinct


def kept_variables(formula: Formula | Arithmetic, opened: Collection[str]) -> set[str]:
    """Those that are never summed out, because an open atom or a quantifier holds them."""
    return {
        name
        for node in walk(formula)
        if isinstance(node, Quantified | SoftQuantified) or (isinstance(node, Atom) and node.predicate in opened)
        for name in free_variables(node)
    }


def _summed(selection: Selection) -> list[str]:
    if not selection.options.merge:
        return []
    kept = kept_variables(selection.formula, selection.joiner.database.undecided)
    kept.update(name for each in selection.options.within for among in each for name in variables_of(among))
    return [name for name in selection.variables if name not in kept]


def _keys(columns: Collection[str], shown: Sequence[str], summed: Sequence[str]) -> list[str]:
    """The columns in which equal groundings agree."""
    free = {f"variable{shown.index(name)}" for name in summed}
    return [name for name in columns if name not in free]


def estimate_size(selection: Selection) -> Size | None:
    """The rows are the groundings times the mean of 1 / m, where a random grounding is one of m equal ones."""
    shown = (*selection.joiner.parameters, *selection.variables)

    def sample(variables: Sequence[str], context: Assignments | None) -> tuple[Columns, Floats] | None:
        return selection.joiner.sample(
            selection.guard, variables, context, lambda join: selection.narrow(join, shown), typed=not selection.soft
        )

    found = sample(selection.variables, None)
    if found is None or (size := size_of(found[1])) is None:
        return None
    summed = _summed(selection)
    if not summed or size.groundings < MERGED_FROM:
        return size
    columns, weight = found
    inverses = []
    for row in np.random.default_rng(0).choice(len(weight), _PROBES, p=weight / size.groundings):
        kept = {name: columns[f"variable{n}"][row : row + 1] for n, name in enumerate(shown) if name not in summed}
        if (others := sample(summed, Assignments(1, kept))) is None:
            return size
        equal = _agree(others[0], columns, row, _keys(columns, shown, summed))
        inverses.append(1 / max(others[1][equal].sum(), 1))
    rows = size.groundings * float(np.mean(inverses))
    return Size(size.groundings, rows) if _LEAST_SAVING * rows <= size.groundings else size


def merged_arrays(selection: Selection, columns: Columns, shown: Sequence[str]) -> Columns:
    """With the column `count`, if merging is worth while."""
    size = len(columns["level"])
    if size < MERGED_FROM or not (summed := _summed(selection)):
        return columns
    keys = (columns[name] for name in _keys(columns, shown, summed) if not name.startswith(("atom", "id")))
    codes: list[Any] = [np.unique(key, return_inverse=True)[1] if key.dtype.kind == "f" else key + 1 for key in keys]
    first, group = group_rows(codes, size)
    if _LEAST_SAVING * len(first) > size:
        return columns
    return {name: column[first] for name, column in columns.items()} | {"count": np.bincount(group).astype(np.float64)}


def merged_batches(selection: Selection, size: Size) -> Iterator[Columns]:
    """The rule's distinct groundings, with all their variables and the column `count`."""
    joiner = selection.joiner
    summed = _summed(selection)
    groups = connected(leaves_of([selection.formula]), summed)
    factors = [factor for leaves in groups if (factor := _representatives(selection, leaves, summed, size))]
    guard = all_of([selection.guard, (tuple(among for among, _ in factors),)])
    joiner.budget.require_work(joiner.estimate(guard, selection.variables, typed=not selection.soft), joiner.span)
    join, columns = selection.plan(guard, selection.variables)
    count = " * ".join(["1::DOUBLE", *(join.figure(among, counts) for among, counts in factors)])
    query = _grouped(join.select(columns | {"count": count}), columns, _keys(columns, selection.variables, summed))
    return joiner.budget.stream(query, joiner.span)


def _grouped(query: str, columns: Collection[str], keys: Sequence[str]) -> str:
    """A query runs on one thread, so the first values of a group's columns come from one row."""
    listed = ", ".join(name if name in keys else f"first({name}) AS {name}" for name in columns)
    return f"SELECT {listed}, sum(count) AS count FROM ({query}) GROUP BY {', '.join(keys)}"


def _representatives(
    selection: Selection, leaves: Sequence[Formula], summed: Sequence[str], size: Size
) -> tuple[Among, Floats] | None:
    """One assignment of the leaves' variables for each way in which they can be true, and how many it stands for.

    None if listing the assignments would cost about as much as the whole rule's join.
    """
    joiner = selection.joiner
    names = tuple(dict.fromkeys(name for leaf in leaves for name in free_variables(leaf)))
    guard = any_of((tuple(c for c in each if set(variables_of(c)) <= set(names)),) for each in selection.guard)
    if selection.soft and not _binds(guard, names):  # there a variable does not range over its type
        return None
    alone = joiner.estimate(guard, names, typed=not selection.soft)
    if alone is None or 2 * _LEAST_SAVING * alone > size.groundings:
        return None
    joiner.budget.require_work(alone, joiner.span)
    join = plan_join(joiner.database, joiner.sorts, guard, names, typed=not selection.soft)
    columns = {f"variable{n}": join.column[name] for n, name in enumerate(names)}
    for n, leaf in enumerate(leaves_of(leaves)):
        if isinstance(leaf, Atom):
            columns[f"value{n}"] = f"CASE WHEN {join.unlisted(leaf)} THEN 'inf'::DOUBLE ELSE {join.value(leaf)} END"
        else:
            columns[f"value{n}"] = f"{join.test(leaf)}::DOUBLE"
    keys = _keys(columns, names, [name for name in names if name in summed])
    query = _grouped(join.select(columns | {"count": "1::DOUBLE"}), columns, keys)
    found = join_batches(list(joiner.budget.stream(query, joiner.span)))
    return Among(names, tuple(found[f"variable{n}"] for n in range(len(names))), len(found["count"])), found["count"]


def _binds(guard: Guard, names: Sequence[str]) -> bool:
    bound = ({name for c in each if isinstance(c, Listed | Possible) for name in variables_of(c)} for each in guard)
    return all(some >= set(names) for some in bound)


def _agree(columns: Columns, others: Columns, row: int, keys: Sequence[str]) -> np.ndarray:
    return np.all([columns[name] == others[name][row] for name in keys], axis=0)


def equal_groundings(selection: Selection, assignment: dict[str, Ints], most: int) -> dict[str, Ints]:
    """Up to `most` of the groundings that were merged with the one whose variables have these single codes."""
    shown = selection.variables
    summed = _summed(selection)

    def batches(names: Sequence[str]) -> Iterator[Columns]:
        among = Among(tuple(names), tuple(assignment[name] for name in names), 1)
        join, columns = selection.plan(all_of([selection.guard, ((among,),)]), shown)
        return selection.joiner.database.engine.stream(join.select(columns))

    own = join_batches(list(batches(shown)))
    found = []
    count = 0
    for batch in batches([name for name in shown if name not in summed]):
        rows = np.flatnonzero(_agree(batch, own, 0, _keys(own, shown, summed)))[: most - count]
        found.append({name: batch[f"variable{n}"][rows] for n, name in enumerate(shown)})
        if (count := count + len(rows)) >= most:
            break
    return join_batches(found)
