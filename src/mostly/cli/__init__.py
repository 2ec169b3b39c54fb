"""The `mostly` command. It only parses arguments, calls the library and prints."""

import atexit
import gc
import os
import signal


def run() -> None:
    """The whole process, spared two things that take a tenth of a short run.

    Its imports make few cycles, so it seldom looks for them; and at the end it does not take its modules apart.
    """
    # Until a command starts there is nothing to clean up, and an import that is cut short may fail in any way.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(128 + signal.SIGINT))
    gc.set_threshold(200_000)
    codes: list[int] = []
    atexit.register(_leave, codes)  # first, so that it runs after every other handler
    from mostly.cli.app import main
    from mostly.runtime.resources import clean_up, keep_freed_pages
    from mostly.runtime.signals import orderly_interruption, orderly_termination
    from mostly.runtime.stopping import has_abandoned_work

    keep_freed_pages()
    try:
        with orderly_termination(), orderly_interruption():
            main()
    except SystemExit as stop:
        if isinstance(stop.code, int):
            codes.append(stop.code)
        if has_abandoned_work():
            clean_up()
            _leave(codes)
        raise


def _leave(codes: list[int]) -> None:
    """`main` has flushed the output, or said that it could not."""
    if codes:
        os._exit(codes[0])
