"""What learning needs to know of one program under changing weights. A loss is a cost at weight 1."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mostly.program.arrays import Floats, Offsets, offsets_from, sum_by
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.distribution import Distribution
from mostly.solvers.boolean.flips import commit, toggle
from mostly.solvers.boolean.network import Links, Network, State
from mostly.solvers.boolean.tables import losses_by_rule
from mostly.solvers.chains import for_each_chain
from mostly.solvers.graph import Wiring, extract
from mostly.solvers.native import native

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_PATIENCE = 0.03  # exact inference is repeated at every step, so it gets this share of a single run's effort


@dataclass(frozen=True)
class RuleLosses:
    mean: Floats
    """(rules,) Each rule's expected total loss. The share of the exact components has no sampling error."""
    totals: Floats
    """(chains, sweeps, rules) The totals in each world drawn, over all components, for covariances."""
    log_mass: float | None
    """The log of the sum over the worlds of exp(-objective); None unless everything is exact."""


class Expectations:
    """Plans once, and keeps its chains from one call to the next.

    `settings.method` is one of `distribution.EFFORTS`. Raises `feasibility.Infeasible`.
    """

    def __init__(self, program: Program, settings: Settings) -> None:
        self._distribution, self._settings = Distribution(program, settings, _PATIENCE), settings

    @property
    def exact(self) -> bool:
        return self._distribution.sampler is None

    def at(self, weight: Floats, sweeps: int, warm_up: int = 0) -> RuleLosses:
        """Hard rules keep the weight `inf`. `sweeps`, of each chain, may be 0 if everything is exact.

        The chains first take `warm_up` sweeps that do not count.
        """
        distribution = self._distribution
        distribution.weigh(weight)
        program, rest = distribution.program, distribution.rest
        settled = extract(program, np.flatnonzero(distribution.exact.rows))

        def measure(chain: int) -> Floats:
            """(2, sweeps, rules) Of the exact components, and of the others."""
            if distribution.sampler:
                distribution.sampler.advance(chain, warm_up)
            runs = [np.zeros((2, 0, len(weight)))]
            for run in distribution.runs(sweeps):
                worlds = distribution.draw(chain, run)[0]
                runs.append(np.array([losses_by_rule(p.program, worlds[:, p.atoms]) for p in (settled, rest)]))
            return np.concatenate(runs, axis=1)

        totals = np.array(for_each_chain(measure, self._settings))
        mean = sum_by(program.rows.rule, distribution.exact.expectations()[1], len(weight))
        if self.exact:
            return RuleLosses(mean, totals.sum(axis=1), distribution.log_mass)
        return RuleLosses(mean + totals[:, 1].mean(axis=(0, 1)), totals.sum(axis=1), None)

    def draw(self, weight: Floats, sweeps: int) -> Floats:
        """One world, after so many sweeps of the first chain."""
        self._distribution.weigh(weight)
        return self._distribution.substitution.restore(self._distribution.draw(0, sweeps)[0][-1].astype(np.float64))


def flip_losses(program: Program, world: Floats, partners: Offsets | None = None) -> "csc_array":
    """(atoms, rules) How each rule's total loss changes when one atom of `world` flips, with its partner unless -1.

    For a hard rule only the sign has a meaning: above 0, the flip breaks the rule further.
    """
    from scipy.sparse import csc_array

    penalties = replace(program.penalties, weight=np.where(program.penalties.hard, np.inf, 1.0))
    flips = np.column_stack([np.arange(program.atoms), np.full(program.atoms, -1) if partners is None else partners])
    atoms, changes = [np.zeros(0, np.int64)], [np.zeros(0)]
    for rule in range(len(penalties)):
        part = extract(replace(program, penalties=penalties), np.flatnonzero(program.rows.rule == rule))
        number = np.full(program.atoms + 1, -1, np.int64)
        number[part.atoms] = np.arange(len(part.atoms))
        read = np.flatnonzero((number[flips] >= 0).any(axis=1))
        network, change = Network(part.program), np.zeros(len(read))
        _try_flips(network.wiring(), network.links, network.state(world[part.atoms]), number[flips[read]], change)
        atoms.append(read[np.abs(change) > SLACK])
        changes.append(change[np.abs(change) > SLACK])
    start = offsets_from(np.array([len(column) for column in atoms[1:]], np.int64))
    return csc_array((np.concatenate(changes), np.concatenate(atoms), start), shape=(program.atoms, len(penalties)))


@native
def _try_flips(wiring: Wiring, links: Links, state: State, flips: Offsets, change: Floats) -> None:
    for move in range(len(change)):
        for step in range(4):  # the last two put the atoms back
            atom = flips[move, step & 1]
            if atom >= 0:
                cost, breach = toggle(wiring, links, state, atom)
                commit(links, state, atom)
                if step < 2:
                    change[move] += cost + breach
