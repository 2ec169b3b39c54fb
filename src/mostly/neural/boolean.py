"""Boolean logic for a batch of inputs: marginals and the probability of labels, each with its derivatives.

A world's mass is `exp(-cost)` times p for each true input atom and 1 - p for each false one. Those factors are rules
too: every atom gets one that charges for its truth and one for its falsehood, and a label makes one of them infinite.
"""

from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError, warn
from mostly.neural.grounding import InputGrounding
from mostly.neural.sampling import SampledMoments
from mostly.neural.soft import PullBack
from mostly.program.arrays import Floats
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.boolean.circuit import Circuit, Moments
from mostly.solvers.boolean.elimination import EFFORT, Elimination
from mostly.solvers.boolean.feasibility import find_conflict
from mostly.solvers.boolean.presolve import presolve
from mostly.solvers.marginals import Infeasible

_TINY = 1e-100  # stands in for a probability of 0 in derivatives, which are then their limits


class BooleanInference:
    """Labels are (batch, atoms), with NaN for an atom that has none."""

    def __init__(self, ground: InputGrounding, settings: Settings) -> None:
        self._ground = ground
        self._rules = len(ground.program.penalties)
        whole = _with_unit_rules(ground.program)
        program = presolve(whole)[0]
        elimination = Elimination(program, EFFORT)
        exact = elimination.rows.all()
        if not exact and settings.samples is None:
            raise MostlyError(
                f"{np.count_nonzero(~elimination.atoms):,} atoms are too closely linked for exact inference",
                remedy="Describe one small problem and pass many as a batch, or pass samples=1000 for estimates.",
            )
        self._distribution: Circuit | SampledMoments
        try:
            if exact:
                self._distribution = Circuit(program, elimination)
            else:
                self._distribution = SampledMoments(whole, 2 * whole.atoms, settings)
                _ = self._distribution.expectations
        except Infeasible:
            conflict = find_conflict(ground.program, settings)
            remedy = "Correct the data or the rules, or give this rule a weight."
            raise ground.broken_rules("the hard rules cannot all hold, whatever the inputs", conflict, remedy) from None

    def values(self, weights: Floats, inputs: Floats) -> tuple[Floats, PullBack]:
        """(batch, atoms) The probability of each atom."""
        chances = self._chances(inputs)
        found = self._unlabelled(self._costs(weights, inputs, chances))
        atoms = slice(self._rules, self._rules + self._ground.program.atoms)

        def pull_back(derivative: Floats) -> tuple[Floats, Floats]:
            costs = self._costs(weights, inputs, np.maximum(chances, _TINY))
            others = np.zeros(costs.shape)
            others[:, atoms] = derivative
            return self._pull_back(weights, inputs, chances, -self._distribution.moments(costs, others).covariance)

        return found.mean[:, atoms].clip(0.0, 1.0), pull_back

    def log_probability(self, weights: Floats, inputs: Floats, labels: Floats) -> tuple[Floats, PullBack]:
        """(batch,) Of the worlds that agree with the labels."""
        if isinstance(self._distribution, SampledMoments):
            message = "log_probability needs exact inference, and this layer's atoms are too closely linked for that"
            raise MostlyError(message, remedy="Train on a loss of the layer's outputs, such as binary cross-entropy.")
        chances = self._chances(inputs)
        agrees = np.hstack([labels != 0, labels != 1])
        free = self._unlabelled(self._costs(weights, inputs, chances))
        labelled = self._distribution.moments(self._costs(weights, inputs, chances * agrees))
        impossible = np.isinf(labelled.cost)
        if impossible.any():
            warn(
                "some labels have the probability 0, so their log probability is -inf and has no gradient",
                remedy="Check them against the hard rules, and keep the inputs above 0 and below 1.",
            )

        def pull_back(derivative: Floats) -> tuple[Floats, Floats]:
            means = [free.mean, labelled.mean]
            if not chances.all():
                floored = np.maximum(chances, _TINY)
                means = [
                    self._distribution.moments(self._costs(weights, inputs, c)).mean
                    for c in (floored, floored * agrees)
                ]
            by_cost = (means[0] - means[1]) * np.where(impossible, 0.0, derivative)[:, None]
            return self._pull_back(weights, inputs, chances, by_cost)

        return np.minimum(free.cost - labelled.cost, 0.0), pull_back

    def _chances(self, inputs: Floats) -> Floats:
        """(batch, 2 * atoms) The factor for each atom's truth, and then for its falsehood."""
        values = self._ground.atom_values(inputs)
        return np.nan_to_num(np.hstack([values, 1 - values]), nan=1.0)

    def _costs(self, weights: Floats, inputs: Floats, chances: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.hstack([self._ground.penalty_weights(weights, inputs), -np.log(chances)])

    def _unlabelled(self, costs: Floats) -> Moments:
        found = self._distribution.moments(costs)
        if len(members := np.flatnonzero(np.isinf(found.cost))):
            where = f" in batch member {members[0]}" if len(costs) > 1 else ""
            message = f"the inputs that are exactly 0 or 1{where} break the hard rules"
            raise self._ground.broken_rules(message, (), "Keep them inside, as with tensor.clamp(1e-6, 1 - 1e-6).")
        return found

    def _pull_back(self, weights: Floats, inputs: Floats, chances: Floats, by_cost: Floats) -> tuple[Floats, Floats]:
        by_true, by_false = np.hsplit(-by_cost[:, self._rules :] / np.maximum(chances, _TINY), 2)
        return self._ground.pull_back(weights, inputs, by_true - by_false, by_cost[:, : self._rules])


def _with_unit_rules(program: Program) -> Program:
    """After its own penalties, one whose loss is each atom, and then one whose loss is its negation."""
    penalties = program.penalties
    atoms = SparseRows.variables(np.arange(program.atoms))
    added = 2 * program.atoms
    rule = np.append(program.rows.rule, len(penalties) + np.arange(added, dtype=np.int32))
    return replace(
        program,
        rows=Hinges.of(SparseRows.stack(program.rows, atoms, -atoms + 1.0), rule),
        penalties=Penalties(
            np.append(penalties.weight, np.ones(added)),
            np.pad(penalties.squared, (0, added)),
            np.pad(penalties.two_sided, (0, added)),
        ),
    )
