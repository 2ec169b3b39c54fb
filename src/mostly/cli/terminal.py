"""Standard error: progress bars, notices and warnings."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from mostly import progress
from mostly.errors import MostlyWarning, grouped_warnings

if TYPE_CHECKING:
    from rich.progress import Progress

BAD_INPUT = 2
HARD_RULES_BROKEN = 3


def complain(message: str) -> None:
    if sys.stderr:
        with suppress(OSError):  # there is nowhere left to say so
            print(message, file=sys.stderr, flush=True)


class _Notices(progress.Display):
    def notice(self, message: str) -> None:
        complain(message)


class _Bars(_Notices):
    def __init__(self) -> None:
        from rich import progress as rich
        from rich.console import Console

        text = [rich.TextColumn(field, markup=False) for field in ("{task.description}", "{task.fields[note]}")]
        columns = text[0], rich.BarColumn(), rich.TimeElapsedColumn(), text[1]
        self._bars: Progress = rich.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        )
        self._lock = threading.Lock()

    @contextmanager
    def task(self, title: str) -> Iterator[progress.Update]:
        with self._lock:
            bar = self._bars.add_task(title, total=None, note="")
            self._bars.start()
        try:
            yield lambda share, note: self._bars.update(bar, total=1, completed=share, note=note)
        finally:
            with self._lock:
                self._bars.remove_task(bar)
                if not self._bars.tasks:
                    self._bars.stop()


@contextmanager
def reporting(quiet: bool) -> Iterator[list[str]]:
    """Show progress and warnings while a command runs. Yields the warnings so far, each once."""
    seen: list[str] = []

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            if not quiet:
                complain(f"warning: {message}")

    display = progress.Display() if quiet else _Bars() if sys.stderr and sys.stderr.isatty() else _Notices()
    with warnings.catch_warnings(), progress.showing(display):
        warnings.simplefilter("always", MostlyWarning)
        warnings.showwarning = show
        with grouped_warnings():
            yield seen
