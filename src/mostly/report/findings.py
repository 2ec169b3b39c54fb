"""What a report is made from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mostly.explanation.explainer import Explainer
    from mostly.grounding.grounder import Grounding
    from mostly.program.arrays import Floats

REASONS = {
    "time": "the time limit was reached",
    "iterations": "the method's limit on iterations or samples was reached",
    "stall": "the search made no more progress",
    "chains": "the sampler's independent runs disagree",
}
MEANINGS = {
    "optimal": "proven to be the best, within the tolerance",
    "local": "no better answer was found, but none is ruled out",
    "exact": "computed exactly",
    "sampled": "estimated from samples",
    "limit": "stopped before the tolerance was reached",
    "infeasible": "the hard rules cannot all hold",
}


@dataclass(frozen=True, kw_only=True)
class Findings:
    status: str
    method: str
    figures: Mapping[str, float | None]
    """The objective, the bound and the like, by label. None does not apply."""
    seconds: Mapping[str, float]
    queries: Mapping[str, Mapping[str, float]]
    grounding: "Grounding"
    predicates: Sequence[str]
    """Those with values to show: none when the model is infeasible."""
    columns: Mapping[str, "Floats"]
    """`value`, and any further figures, for all atoms."""
    rules: Callable[[], list[dict[str, Any]]]
    """The diagnostics, which take a pass over the ground rules."""
    history: Sequence[tuple[int, float, float, float]]
    explainer: "Explainer | None"
    """None for marginals."""
