"""The `mostly` command. It only parses arguments, calls the library and prints."""

import atexit
import gc
import os
import sys
from contextlib import suppress


def run() -> None:
    """The whole process, spared two things that take a tenth of a short run.

    Its imports make few cycles, so it seldom looks for them; and at the end it does not take its modules apart.
    """
    gc.set_threshold(200_000)
    codes: list[int] = []
    atexit.register(_leave, codes)  # first, so that it runs after every other handler
    from mostly.cli.app import main

    try:
        main()
    except SystemExit as stop:
        if isinstance(stop.code, int):
            codes.append(stop.code)
        raise


def _leave(codes: list[int]) -> None:
    with suppress(OSError):  # the usual exit then reports what could not be written
        sys.stdout.flush()
        sys.stderr.flush()
        if codes:
            os._exit(codes[0])
