"""Units for weights. A flip changes `forall* X, Y: F` by next to nothing, and a clause about a hub by hundreds."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mostly.learning.context import FitContext
from mostly.learning.parameters import Loss, Parameters, WeightPrior
from mostly.learning.runaway import unbounded
from mostly.program.arrays import Floats, sum_by

STEPS = 300
_ACCURACY = 1e-11


@dataclass(frozen=True)
class WeightScales:
    """Every array has one entry for each free weight."""

    prior: WeightPrior
    flip_size: Floats
    """The root mean square change of the rule's loss, over the flips that change it; 1 if none does."""
    spread: Floats
    """About the standard deviation of the rule's loss, were the atoms fair coins."""

    @staticmethod
    def of(flips: sparse.sparray, prior: WeightPrior, repeats: Floats | None = None) -> "WeightScales":
        """`flips` is (flips, rules), as `flip_losses` gives it. Each stands for `repeats` like it."""
        entries = sparse.coo_array(flips)
        rules = len(prior.free)
        times = np.ones(len(entries.data)) if repeats is None else repeats[entries.row]
        sums = (sum_by(entries.col, times * each, rules) for each in (entries.data != 0, entries.data**2))
        count, squares = (np.where(each > 0, each, 1.0)[prior.free] for each in sums)
        return WeightScales(prior, np.sqrt(squares / count), np.sqrt(squares) / 2)

    @property
    def precision(self) -> Floats:
        """The prior's curvature. A rule that flips hardly move needs a large weight, and is not charged for that."""
        return self.prior.strength * np.minimum(self.flip_size, 1.0) ** 2

    def descend(self, loss: Loss, context: FitContext) -> Parameters:
        """Minimise the prior plus `loss`, which takes and differentiates all rules' weights."""
        penalised = self.prior.added_to(loss, self.precision)
        unit = 1 / np.sqrt(self.spread**2 + self.precision)
        steps = context.options.steps or STEPS
        learned = context.minimise(penalised, self.prior.free_weights, None, steps, _ACCURACY, unit)
        return self.prior.fitted(learned, unbounded(penalised, learned, self.flip_size, context))
