"""Exact marginals of components with a few large one-of-k blocks.

Elimination's tables have a bit for each atom, so two blocks of 21 atoms would take 2^42 entries. As variables with 21
states each they have 441 joint states, and a component is one array with an axis for each variable.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Offsets
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.runtime.stopping import check_cancelled
from mostly.solvers.boolean.blocks import find_blocks
from mostly.solvers.boolean.tables import Tabulator
from mostly.solvers.graph import extract, find_components
from mostly.solvers.marginals import GroundQuery, Infeasible, answers_in

_MOST_STATES = 20_000_000  # of all components together
_WIDEST_ROW = 12  # atoms
_VISITS_A_ROW = 10_000  # what the interpreter's share of a row counts as, in visits to table entries
_LARGEST_COST = 1e8  # beyond it, sums in one double may lose what decides a probability
_MOST_CELLS = 50_000_000  # atoms times worlds, for a query


class TooManyStates(Exception):
    """The program is not one for enumeration."""


class BlockEnumeration:
    """The joint distribution of every component. Raises `TooManyStates` and `Infeasible`.

    A variable is a block, or an atom outside all blocks. Its state is the atom that is true, or -1 if none is.
    """

    def __init__(self, program: Program, effort: float) -> None:
        is_block, self._leader, optional = find_blocks(program)
        rows = np.flatnonzero(~is_block)
        if not is_block.any() or _VISITS_A_ROW * len(rows) > effort:
            raise TooManyStates
        self._states: dict[int, list[int]] = {}
        for atom, leader in enumerate(self._leader.tolist()):
            self._states.setdefault(leader, [-1] if optional[leader] else []).append(atom)
        component = find_components(program).of_atom
        members: dict[int, list[int]] = {}
        for variable in sorted(self._states):
            members.setdefault(component[variable], []).append(variable)
        sizes = {number: math.prod(self._shape(variables)) for number, variables in members.items()}
        tabulator = Tabulator(program, _WIDEST_ROW)
        width = tabulator.width[rows]
        if sum(sizes.values()) > _MOST_STATES or ((width == 0) | (width > _WIDEST_ROW)).any():
            raise TooManyStates

        start, atoms = tabulator.scopes(rows)
        reads = np.split(atoms, start[1:-1])[: len(rows)]
        scopes = [tuple(np.unique(self._leader[each]).tolist()) for each in reads]
        work = sum(math.prod(self._shape(scope)) for scope in scopes) + sum(sizes[component[s[0]]] for s in set(scopes))
        if work > effort:
            raise TooManyStates
        factors: dict[tuple[int, ...], Floats] = {}
        for scope, read, cost in zip(scopes, reads, _cost_tables(program, tabulator, rows), strict=True):
            check_cancelled()
            place = sum(self._is_true(atom, scope).astype(np.int64) << bit for bit, atom in enumerate(read.tolist()))
            factors[scope] = factors.get(scope, 0.0) + cost[place]
        costs = {number: np.zeros(self._shape(variables)) for number, variables in members.items()}
        for scope, factor in factors.items():
            number = component[scope[0]]
            costs[number] += factor.reshape([len(self._states[v]) if v in scope else 1 for v in members[number]])

        self.log_mass = 0.0
        self._joints: list[tuple[list[int], Floats]] = []
        for number, cost in costs.items():
            if (least := cost.min()) == np.inf:
                raise Infeasible
            mass = np.exp(least - cost)
            self.log_mass += math.log(mass.sum()) - least
            self._joints.append((members[number], mass / mass.sum()))

    def chances(self) -> Floats:
        chances = np.zeros(len(self._leader) + 1)  # the spare last place takes the state -1
        for variables, joint in self._joints:
            for variable in variables:
                chances[self._states[variable]] = _marginal(variables, joint, {variable})
        return chances[:-1]

    def draw(self, count: int, random: np.random.Generator) -> NDArray[np.uint8]:
        """(count, atoms) Independent worlds."""
        states = {}
        for variables, joint in self._joints:
            drawn = np.unravel_index(random.choice(joint.size, count, p=joint.ravel()), joint.shape)
            states.update(zip(variables, drawn, strict=True))
        return self._worlds(states, count)

    def answer(self, query: GroundQuery, atoms: Offsets) -> float | None:
        """None if the query reads other atoms or too many states. `atoms` gives this program's in its numbers."""
        read = extract(query.program, np.arange(len(query.program.rows))).atoms
        if not np.isin(read, atoms).all():
            return None
        wanted = set(self._leader[np.searchsorted(atoms, read)].tolist())
        order = [variable for variables, _ in self._joints for variable in variables if variable in wanted]
        count = math.prod(self._shape(order))
        if not order or count * query.program.atoms > _MOST_CELLS:
            return None
        chance = np.ones(1)
        for variables, joint in self._joints:
            chance = np.outer(chance, _marginal(variables, joint, wanted)).ravel()
        worlds = np.zeros((count, query.program.atoms), np.uint8)
        states = np.unravel_index(np.arange(count), self._shape(order))
        worlds[:, atoms] = self._worlds(dict(zip(order, states, strict=True)), count)
        return float(np.clip(chance @ answers_in([query], worlds)[:, 0], 0, 1))

    def _shape(self, variables: list[int] | tuple[int, ...]) -> list[int]:
        return [len(self._states[variable]) for variable in variables]

    def _is_true(self, atom: int, scope: tuple[int, ...]) -> NDArray[np.bool_]:
        """Along the axis of the atom's variable."""
        variable = self._leader[atom]
        return (np.array(self._states[variable]) == atom).reshape([-1 if each == variable else 1 for each in scope])

    def _worlds(self, states: dict[int, NDArray[np.intp]], count: int) -> NDArray[np.uint8]:
        worlds = np.zeros((count, len(self._leader) + 1), np.uint8)
        for variable, state in states.items():
            worlds[np.arange(count), np.array(self._states[variable])[state]] = 1
        return worlds[:, :-1]


def _cost_tables(program: Program, tabulator: Tabulator, rows: Offsets) -> list[Floats]:
    """Each row's cost in every world of its atoms."""
    start, losses = tabulator.losses(rows)
    weight = program.penalties.weight[program.rows.rule[rows]]
    hard = np.isinf(weight)
    if np.abs(weight[~hard]).sum() * losses.max(initial=0) > _LARGEST_COST:
        raise TooManyStates
    costs = np.repeat(np.where(hard, 0.0, weight), np.diff(start)) * losses
    costs[np.repeat(hard, np.diff(start)) & (losses > SLACK)] = np.inf
    return np.split(costs, start[1:-1])[: len(rows)]


def _marginal(variables: list[int], joint: Floats, kept: set[int]) -> Floats:
    return np.asarray(joint.sum(axis=tuple(n for n, variable in enumerate(variables) if variable not in kept)))
