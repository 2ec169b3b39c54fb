"""The `mostly` command. It only parses arguments, calls the library and prints."""

import gc


def run() -> None:
    """The whole process. Its imports make few cycles, so looking for them, then and at exit, is mostly lost time."""
    gc.set_threshold(200_000)
    from mostly.cli.app import main

    try:
        main()
    finally:
        gc.freeze()
