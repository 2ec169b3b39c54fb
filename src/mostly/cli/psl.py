"""`mostly psl`."""

import typer

import mostly
from mostly.cli.terminal import reporting

PASS_THROUGH = {"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []}
"""The context settings that hand every argument on as it is."""


def psl(context: typer.Context) -> None:
    """Run a Java PSL command line, with its flags and its output."""
    from mostly.compat.flags import config_of, parser

    flags = parser().parse_words(context.args or ["--help"])
    if flags.help or flags.version:
        print(parser().format_help().rstrip() if flags.help else f"mostly {mostly.__version__}")
        return
    from mostly.compat.phases import run

    with reporting(quiet=False):
        run(lambda: config_of(flags))
