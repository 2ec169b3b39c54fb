"""The list of commands, and how their failures become exit codes."""

import copy
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import mostly
from mostly.cli import alchemy, check, convert, evaluate, example, explain, ground, infer, learn, marginals, psl, report
from mostly.cli.compile import compile_kernels
from mostly.cli.complete import complete
from mostly.cli.discover import discover
from mostly.cli.options import with_groups
from mostly.cli.terminal import BAD_INPUT, HARD_RULES_BROKEN, complain
from mostly.errors import BrokenRules, MostlyError
from mostly.runtime.resources import available_cores

_SIGNS_OF_NO_MEMORY = (
    "out of memory",
    "cannot allocate memory",
    "bad_alloc",
    "can't start new thread",
    "failed to launch worker thread",
    "failed to map segment",
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
command: Callable[..., None]
for command in (example.example, check.check, infer.infer, marginals.marginals, ground.ground, learn.learn):
    app.command()(with_groups(command))
app.command(cls=evaluate.EvaluateCommand)(with_groups(evaluate.evaluate))
for command in (discover, complete, explain.explain, report.report, convert.convert):
    app.command()(with_groups(command))
app.command("compile")(compile_kernels)
app.command(context_settings=psl.PASS_THROUGH)(psl.psl)
app.add_typer(alchemy.app, name="alchemy")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mostly {mostly.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Infer unknown facts in relational data from weighted rules that can say "most" and "a few".

    Start with `mostly example friends`.
    """


def _app_for(arguments: list[str]) -> typer.Typer:
    """With only the command that is called, since Typer takes as long to inspect them all as a small model to solve."""
    called = [
        each
        for each in app.registered_commands
        if [each.name or getattr(each.callback, "__name__", "")] == arguments[:1]
    ]
    if not called:
        return app
    narrow = copy.copy(app)
    narrow.registered_commands = called
    narrow.registered_groups = []
    return narrow


def main(arguments: list[str] | None = None) -> None:
    # The solvers run their own threads; idle BLAS threads would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OMP_NUM_THREADS", str(available_cores()))  # Arrow overlooks a container's quota
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            _app_for(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="mostly")
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except MostlyError as error:
        complain(f"error: {error}")
        sys.exit(HARD_RULES_BROKEN if isinstance(error, BrokenRules) else BAD_INPUT)
    except Exception as error:
        if _is_out_of_memory(error):
            complain(
                "error: the model does not fit in memory\nTie its rules' variables together, or use fewer targets."
            )
        elif isinstance(error, BrokenPipeError):  # the reader has all that it wants, as with `| head`
            sys.exit(1)
        elif isinstance(error, OSError) and error.strerror:
            complain(f"error: cannot {f'use {error.filename}' if error.filename else 'write'}: {error.strerror}")
        else:
            raise
        sys.exit(BAD_INPUT)


def _is_out_of_memory(error: Exception) -> bool:
    """Where the address space is limited, any library may be the first to fail, each in words of its own."""
    return isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in _SIGNS_OF_NO_MEMORY)
