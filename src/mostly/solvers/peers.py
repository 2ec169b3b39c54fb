"""The processes that share one problem, as one of them sees the others."""

from typing import Any, TypeVar

from numpy.typing import NDArray

from mostly.program.arrays import Mask
from mostly.settings import Settings

_T = TypeVar("_T")


class Peers:
    """Each peer has some of the rows and owns some of the values. This one stands alone; `mostly.cluster` has the many.

    A peer's arrays list its own values first, then its *ghosts*: copies of the other peers' values that its rows read.
    Every peer must make the same calls in the same order, so whatever steers a search has to come through one of them.
    """

    rank = 0
    count = 1
    ghosts = 0

    def gather(self, item: _T) -> list[_T]:
        """Every peer's item, by rank."""
        return [item]

    def collect(self, array: NDArray[Any]) -> None:
        """Move what stands at the ghosts over to their owners, adding it up.

        Values run along the last axis. Of several copies along the first, all give and the first receives.
        """

    def spread(self, array: NDArray[Any]) -> None:
        """Set the ghosts to what their owners have. Of several copies, the first gives and all receive."""

    def total(self, number: Any) -> Any:
        return sum(self.gather(number))

    def largest(self, number: Any) -> Any:
        return max(self.gather(number))

    def any(self, truth: object) -> bool:
        return any(self.gather(bool(truth)))

    def overall(self, objective: float, violation: float) -> tuple[float, float]:
        """The score of the whole problem, from that of this peer's rows."""
        objectives, violations = zip(*self.gather((objective, violation)), strict=True)
        return sum(objectives), max(violations)

    def marked_anywhere(self, marked: Mask) -> Mask:
        """The values that any peer marks."""
        marked = marked.copy()
        self.collect(marked)
        self.spread(marked)
        return marked

    def in_time(self, settings: Settings) -> bool:
        return settings.time_limit is None or not self.any(settings.seconds_left <= 0)


ALONE = Peers()
