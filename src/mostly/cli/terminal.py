"""Standard error: progress bars, notices and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from mostly import progress
from mostly.errors import MostlyWarning, grouped_warnings
from mostly.settings import Settings

BAD_INPUT = 2
HARD_RULES_BROKEN = 3


def complain(message: str) -> None:
    if sys.stderr:
        with suppress(OSError):  # there is nowhere left to say so
            print(message, file=sys.stderr, flush=True)


class _Terminal(progress.StatusLine):
    def notice(self, message: str) -> None:
        self.erase()
        complain(message)


@contextmanager
def reporting(quiet: bool, settings: Settings | None = None) -> Iterator[list[str]]:
    """Show progress and warnings while a command runs, and enforce its time limit. Yields the warnings, each once."""
    seen: list[str] = []

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            display.notice(f"warning: {message}")

    with (
        nullcontext(progress.Display()) if quiet else _Terminal() as display,
        progress.showing(display),
        warnings.catch_warnings(action="always", category=MostlyWarning),
        grouped_warnings(),
        settings.enforced() if settings else nullcontext(),
    ):
        warnings.showwarning = show
        yield seen
