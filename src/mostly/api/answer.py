"""What stands behind a `Result`: the ground rules, the figures for all atoms, and what follows from them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mostly.errors import MostlyError
from mostly.grounding.grounder import Grounding
from mostly.program.arrays import Floats
from mostly.settings import Settings
from mostly.solvers.solution import Solution

if TYPE_CHECKING:
    from mostly.explanation.explainer import Explainer


@dataclass(frozen=True, eq=False)
class Answer:
    grounding: Grounding
    columns: dict[str, Floats]
    """`value`, and any further figures, for all atoms."""
    solution: Solution | None = None
    """None for marginals."""
    settings: Settings = field(default_factory=Settings)
    shared_rules: list[dict[str, Any]] | None = None
    """What `rules` gives, if the ground rules stayed on a cluster."""
    histograms: Floats | None = None
    """(atoms, bins)"""
    is_saved: bool = False
    """Whether a cluster's workers have written the targets to files. None of them is then held here."""

    @property
    def values(self) -> Floats:
        return self.columns["value"]

    def most_probable(self, done: str) -> Solution:
        """The solution, which is about to be `done`: rounded, say."""
        if self.shared_rules is not None:
            message = f"a result from a cluster cannot be {done}, since its ground rules stay on the workers"
            raise MostlyError(message, remedy="Infer without a cluster.")
        if self.solution is None:
            raise MostlyError(f"marginals cannot be {done}", remedy="Use the most probable world, from infer.")
        return self.solution

    @cached_property
    def rules(self) -> list[dict[str, Any]]:
        from mostly.explanation.diagnostics import describe_rules

        if self.shared_rules is not None:
            return self.shared_rules
        is_world = self.solution is not None and self.solution.status != "infeasible"
        return describe_rules(self.grounding, self.values if is_world else None)

    @cached_property
    def explainer(self) -> "Explainer":
        from mostly.explanation.explainer import Explainer

        return Explainer(self.grounding, self.most_probable("explained"), self.values, self.settings)

    def histograms_of(self, predicate: str) -> Floats:
        if self.histograms is None:
            raise MostlyError("this result has no histograms", remedy="Take the marginals of a soft or fuzzy model.")
        return self.histograms[self.grounding.atoms_of(predicate)]
