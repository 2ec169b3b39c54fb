"""Progress reports from long-running steps. The library is silent until a display is installed."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Update = Callable[[float, str], None]
"""Takes the share done, from 0 to 1, and a short note such as the current gap."""


class Display:
    """Where reports go. This one only logs notices; the command line draws bars."""

    def task(self, title: str) -> AbstractContextManager[Update]:
        return nullcontext(lambda share, note: None)

    def notice(self, message: str) -> None:
        logging.getLogger("mostly").info(message)


_displays = [Display()]


@contextmanager
def showing(display: Display) -> Iterator[None]:
    """Send reports to `display`. A plain `Display()` hides the inner steps of a longer task."""
    _displays.append(display)
    try:
        yield
    finally:
        _displays.remove(display)


def task(title: str) -> AbstractContextManager[Update]:
    """Use as `with task("Solving") as update: update(0.5, "gap 1e-2")`."""
    return _displays[-1].task(title)


def notice(message: str) -> None:
    """Tell the user something that is neither a result nor a warning."""
    _displays[min(1, len(_displays) - 1)].notice(message)
