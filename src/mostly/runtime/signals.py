"""Ctrl-C, SIGTERM, and workers whose parent is gone."""

import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mostly.runtime.resources import clean_up

INTERRUPTED = 128 + signal.SIGINT


class Terminated(KeyboardInterrupt):
    """SIGTERM came. All that cleans up after Ctrl-C cleans up after this."""


@contextmanager
def orderly_termination() -> Iterator[None]:
    """SIGTERM first unwinds the block, which ends workers and removes temporary files, and then ends the process.

    A handler that the program has set itself is left alone. A second SIGTERM ends the process at once.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    came = False

    def unwind(*_: object) -> None:
        nonlocal came
        came = True
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        raise Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if came:
            clean_up()
            signal.raise_signal(signal.SIGTERM)


@contextmanager
def orderly_interruption() -> Iterator[None]:
    """For a whole process: Ctrl-C unwinds the block and exits with the code INTERRUPTED. A second one exits at once.

    Libraries turn a KeyboardInterrupt into errors of their own, above all while they are imported.
    """
    before = signal.getsignal(signal.SIGINT)
    came = False

    def leave(*_: object) -> None:
        clean_up()
        os._exit(INTERRUPTED)

    def unwind(*_: object) -> None:
        nonlocal came
        came = True
        signal.signal(signal.SIGINT, leave)
        sys.unraisablehook = leave  # a finaliser may swallow the exception
        raise KeyboardInterrupt

    try:
        if before != signal.SIG_IGN:
            signal.signal(signal.SIGINT, unwind)
        yield
    finally:
        if came:
            with suppress(OSError):
                os.write(2, b"Interrupted.\n")
            leave()
        signal.signal(signal.SIGINT, before)


def end_with_parent(parent_id: int, folder: str | None = None) -> threading.Thread:
    """In a worker: leave Ctrl-C to the parent. When that ends, in whatever way, remove `folder` and end too.

    The thread polls, since on Windows one that blocks on a pipe can hang the loading of libraries in the others.
    """

    def watch() -> None:
        import psutil

        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    return watcher
