"""`mostly report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mostly.cli import options
from mostly.cli.output import common_fields, print_fields, print_json
from mostly.cli.running import exit_if_broken
from mostly.cli.terminal import reporting
from mostly.errors import MostlyError
from mostly.settings import STANDARD_ERROR, TOLERANCE


def report(
    source: options.Input,
    run: options.SolvingOrSampling,
    out: Annotated[Path, Option("--out", metavar="FILE.html", help="The page to write.")],
    marginals: Annotated[
        bool, Option("--marginals", help="Report expected values instead of the most probable world.")
    ] = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Solve, and write a web page with plots and explanations."""
    from mostly.api.grounded import infer
    from mostly.api.marginals import marginals_of
    from mostly.report.findings import MEANINGS
    from mostly.report.page import check_report

    if marginals and run.rounds is not None:
        raise MostlyError("--rounds is for the most probable world", remedy="Leave out --rounds or --marginals.")
    settings = run.settings(tolerance=STANDARD_ERROR if marginals else TOLERANCE)
    with reporting(quiet):
        with settings.enforced():
            model = source.open()
            check_report(out, model.loaded.paths)  # a slip should not cost a solve
            result = marginals_of(model, (), settings) if marginals else infer(model, settings)
        result.report(out)
    if as_json:
        print_json(**common_fields(result))
    else:
        print_fields(status=f"{result.status} ({MEANINGS[result.status]})", out=out)
    exit_if_broken(result, settings.tolerance)
