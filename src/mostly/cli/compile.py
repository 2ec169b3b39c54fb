"""`mostly compile`."""

from typing import Annotated

from typer import Option

from mostly.cli import options
from mostly.cli.output import print_json
from mostly.cli.terminal import reporting
from mostly.settings import Settings


def compile_kernels(
    portable: Annotated[
        bool, Option("--portable", help="For any processor of this architecture, as an image built elsewhere needs.")
    ] = False,
    threads: options.Threads = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Compile every kernel into the cache, so that no later run has to."""
    from mostly.api.compiling import fill_cache

    with reporting(quiet):
        folder, kernels, compiled = fill_cache(Settings(threads=threads).workers, portable=portable)
    if as_json:
        print_json(folder=str(folder), kernels=kernels, compiled=compiled)
    else:
        processor = "any processor of this architecture" if portable else "this processor"
        print(f"{kernels} kernels for {processor} are in {folder}; {compiled} were compiled now.")
