"""What learning needs to know of one program under changing weights. A loss is a cost at weight 1."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mostly.program.arrays import Floats, Offsets, take_segments
from mostly.program.graph import SLACK, Graph
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.distribution import Distribution
from mostly.solvers.boolean.flips import commit, toggle
from mostly.solvers.boolean.network import FlipModel, FlipState, FlipTables
from mostly.solvers.certify import weight_range
from mostly.solvers.chains import for_each_chain
from mostly.solvers.graph import Wiring, extract
from mostly.solvers.losses import losses_by_rule
from mostly.solvers.native import TwoD, native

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

    `settings.method` is one of `distribution.EFFORTS`. Raises `Infeasible`.
    """

    def __init__(self, program: Program, settings: Settings) -> None:
        self._distribution = Distribution(program, settings, _PATIENCE)
        self._settings = settings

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
        mean = program.penalties.rule_totals(program.rows.rule, distribution.exact.expectations()[1])
        if self.exact:
            return RuleLosses(mean, totals.sum(axis=1), distribution.log_mass)
        return RuleLosses(mean + totals[:, 1].mean(axis=(0, 1)), totals.sum(axis=1), None)

    def probabilities(self, weight: Floats, sweeps: int) -> Floats:
        """(atoms,) Each chain takes `sweeps` to warm up, and as many that count."""
        distribution = self._distribution
        distribution.weigh(weight)
        chances = distribution.exact.expectations()[0].copy()
        if sampler := distribution.sampler:

            def measure(chain: int) -> Floats:
                sampler.advance(chain, sweeps)
                return sampler.advance(chain, sweeps).chance / sweeps

            chances[distribution.rest.atoms] = np.mean(for_each_chain(measure, self._settings), axis=0)
        return distribution.substitution.restore(chances)

    def draw(self, weight: Floats, sweeps: int) -> Floats:
        """One world, after so many sweeps of the first chain."""
        self._distribution.weigh(weight)
        return self._distribution.substitution.restore(self._distribution.draw(0, sweeps)[0][-1].astype(np.float64))


def flip_losses(program: Program, world: Floats, partners: Offsets | None = None) -> "csc_array":
    """(atoms, rules) How each rule's total loss changes when one atom of `world` flips, with its partner unless -1.

    For a hard rule only the sign has a meaning: above 0, the flip breaks the rule further.
    """
    from scipy.sparse import csc_array, csr_array

    rules = program.penalties.rules
    apart, copies = _apart_by_rule(program)
    atom, rule = np.divmod(copies, max(rules, 1))
    # Entry (atom, rule) is the number of that copy plus 1. The spare last row is for the partner -1.
    copy_of = csr_array((np.arange(1, len(copies) + 1), (atom, rule)), shape=(program.atoms + 1, rules))
    own = copy_of[:-1]
    other = copy_of[np.full(program.atoms, -1) if partners is None else partners]
    # Two numbers below 2^31 in one entry, so that adding the matrices lines the copies of a flip up by rule.
    both = (own + other * (1 << 32)).tocoo()
    flips = np.column_stack([both.data & 0xFFFF_FFFF, both.data >> 32]) - 1
    network = FlipModel(apart)
    change = np.zeros(len(flips))
    _try_flips(network.wiring(), network.links, network.state(world[atom]), flips, change)
    kept = np.abs(change) > SLACK * weight_range(apart.penalties)[0]
    return csc_array((change[kept], (both.row[kept], both.col[kept])), shape=(program.atoms, rules))


def _apart_by_rule(program: Program) -> tuple[Program, Offsets]:
    """At weight 1, with each rule on its own copy of what it reads; and `atom * rules + rule` of each new atom."""
    rows = program.rows
    graph = program.graph
    penalties = program.penalties
    rules = max(program.penalties.rules, 1)
    read = rows.index.astype(np.int64) * rules + np.repeat(penalties.rule_of(rows.rule), np.diff(rows.start))

    def inputs_of(copies: Offsets) -> tuple[Offsets, Offsets, Offsets, Offsets]:
        value, rule = np.divmod(copies[copies >= program.atoms * rules], rules)
        start, inputs = take_segments(graph.start, value - program.atoms)
        return value - program.atoms, start, inputs, graph.child[inputs] * np.int64(rules) + rule.repeat(np.diff(start))

    copies = frontier = np.unique(read)
    while len(children := inputs_of(frontier)[-1]):
        frontier = np.setdiff1d(children[children >= 0], copies)
        copies = np.union1d(copies, frontier)
    nodes, start, inputs, children = inputs_of(copies)
    child = np.where(children < 0, -1, np.searchsorted(copies, children)).astype(np.int32)
    by_node = graph.expression[nodes], graph.known_ratio[nodes]
    apart = replace(
        program,
        atoms=len(copies) - len(nodes),
        rows=replace(rows, index=np.searchsorted(copies, read).astype(np.int32)),
        penalties=penalties.reweighed(np.where(penalties.hard[: penalties.rules], np.inf, 1.0)),
        graph=Graph(graph.kind[nodes], start, child, graph.scale[inputs], graph.shift[inputs], *by_node),
    )
    return apart, copies[: apart.atoms]


@native
def _try_flips(wiring: Wiring, links: FlipTables, state: FlipState, flips: TwoD[Offsets], change: Floats) -> None:
    for move in range(len(change)):
        for step in range(4):  # the last two put the atoms back
            atom = flips[move, step & 1]
            if atom >= 0:
                cost, violation = toggle(wiring, links, state, atom)
                commit(links, state, atom)
                if step < 2:
                    change[move] += cost + violation
