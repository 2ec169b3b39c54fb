"""Progress reports from long-running steps, and the line that shows them."""

import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

Update = Callable[[float, str], None]
"""Takes the share done, from 0 to 1, and a short note such as the current gap."""

DELAY = 2.0
"""The seconds for which a run shows nothing."""

_REFRESH = 0.25  # seconds
_BAR_WIDTH = 20


class Display:
    """Where reports go. This one only logs notices."""

    def task(self, title: str) -> AbstractContextManager[Update]:
        return nullcontext(lambda share, note: None)

    def notice(self, message: str) -> None:
        logging.getLogger("mostly").info(message)


_displays: ContextVar[tuple[Display, ...]] = ContextVar("displays", default=())
_wanted: bool | None = None


@contextmanager
def showing(display: Display) -> Iterator[None]:
    """Send reports to `display`. A plain `Display()` hides the inner steps of a longer task."""
    token = _displays.set((*_displays.get(), display))
    try:
        yield
    finally:
        _displays.reset(token)


def task(title: str, *, hidable: bool = True) -> AbstractContextManager[Update]:
    """Use as `with task("Solving") as update: update(0.5, "gap 1e-2")`."""
    return (_displays.get() or [Display()])[-1 if hidable else 0].task(title)


def notice(message: str) -> None:
    """Tell the user something that is neither a result nor a warning."""
    (_displays.get() or [Display()])[0].notice(message)


def announce(message: str) -> None:
    """A notice that is also printed, wherever progress would be shown."""
    notice(message)
    if _is_wanted():
        print(message, file=sys.stderr)


def show_progress(wanted: bool | None) -> None:
    """Show or hide the line that reports on long work.

    Args:
        wanted: True shows it wherever standard error goes, and False hides it. With None, as at the start, it shows in
            a terminal or a notebook, unless the variable `MOSTLY_PROGRESS` is 0.
    """
    global _wanted
    _wanted = wanted


@contextmanager
def live() -> Iterator[None]:
    """Show progress where the user wants it, unless reports go somewhere already."""
    if _displays.get():
        yield
        return
    with StatusLine() as line, showing(line):
        yield


@dataclass(eq=False)
class _RunningTask:
    title: str
    share: float | None = None
    note: str = ""

    def update(self, share: float, note: str) -> None:
        self.share = share
        self.note = note

    def __str__(self) -> str:
        if self.share is None:
            return self.title
        filled = round(_BAR_WIDTH * min(1.0, max(0.0, self.share)))
        return f"{self.title} [{'#' * filled:-<{_BAR_WIDTH}}] {self.note}".rstrip()


class StatusLine(Display):
    """One line with the time so far and the running tasks. A thread redraws it, so it moves during any long call."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._tasks: list[_RunningTask] = []
        self._shown = ""
        self._cell: Any = None
        self._lock = threading.Lock()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)

    def __enter__(self) -> "StatusLine":
        if _is_wanted():
            self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        if self._thread.ident:
            self._thread.join()
        self.erase()

    @contextmanager
    def task(self, title: str) -> Iterator[Update]:
        self._tasks.append(running := _RunningTask(title))
        try:
            yield running.update
        finally:
            self._tasks.remove(running)
            if not self._tasks:
                self.erase()

    def erase(self) -> None:
        """Make room for other output. The line comes back below it."""
        with self._lock:
            self._draw("")

    def _keep_drawing(self) -> None:
        pause = DELAY
        while not self._ended.wait(pause):
            pause = _REFRESH
            minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
            with self._lock:
                if tasks := dict.fromkeys(map(str, list(self._tasks))):
                    self._draw(f"{minutes}:{seconds:02} {' / '.join(tasks)}")

    def _draw(self, line: str) -> None:
        if line == self._shown:
            return
        if _in_notebook():
            from IPython.display import display

            if self._cell:
                self._cell.update({"text/plain": line}, raw=True)
            else:
                self._cell = display({"text/plain": line}, raw=True, display_id=True)
        elif sys.stderr:
            width = shutil.get_terminal_size().columns - 1
            with suppress(OSError, ValueError):  # a closed stream is no reason to stop the work
                print(f"\r{line.ljust(len(self._shown))[:width]}\r", end="", file=sys.stderr, flush=True)
        self._shown = line


def _is_wanted() -> bool:
    if _wanted is not None:
        return _wanted
    if os.environ.get("MOSTLY_PROGRESS") == "0":
        return False
    try:
        return _in_notebook() or sys.stderr.isatty()
    except (AttributeError, ValueError):  # standard error is missing or closed
        return False


def _in_notebook() -> bool:
    get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return get_ipython is not None and hasattr(get_ipython(), "kernel")
