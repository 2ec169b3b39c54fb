"""`mostly explain`."""

from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from mostly.cli import options
from mostly.cli.output import common_fields, print_json
from mostly.cli.running import exit_if_broken
from mostly.cli.terminal import reporting
from mostly.settings import TOP


def explain(
    source: options.Input,
    run: options.Solving,
    atom: Annotated[
        str | None, Argument(metavar="[ATOM]", help='Such as Trusts("a", "b"). An infeasible model needs none.')
    ] = None,
    top: Annotated[int, Option(metavar="N", help="How many ground rules to show for each direction.")] = TOP,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Show why an atom has its value, or why a model is infeasible."""
    from mostly.api.grounded import infer
    from mostly.explanation.explainer import read_atom

    settings = run.settings()
    with reporting(quiet):
        with settings.enforced():  # the atom is read first, so that a slip does not cost a solve
            result = infer(source.open(), settings, check=lambda instance: atom is None or read_atom(instance, atom))
        explanation = result.explain(atom, top=top)
    if as_json:
        print_json(**common_fields(result), explanation=asdict(explanation))
    else:
        print(explanation)
    exit_if_broken(result, settings.tolerance)
