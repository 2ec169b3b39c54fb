"""`mostly marginals`."""

from typing import Annotated

from typer import Option

from mostly.cli import options
from mostly.cli.running import Output
from mostly.cli.shapes import TableShape
from mostly.cli.terminal import reporting
from mostly.errors import MostlyError
from mostly.settings import TOLERANCE


def marginals(
    source: options.Input,
    run: options.Sampling,
    shape: TableShape,
    query: Annotated[
        list[str] | None,
        Option(metavar="F", help="A formula without free variables, or `lo <= F <= hi`. May be repeated."),
    ] = None,
    out: options.OutFolder = None,
    as_json: options.Json = False,
    histograms: Annotated[
        bool, Option("--histograms", help="Add each soft or fuzzy target's histogram to --json.")
    ] = False,
    cluster: options.Cluster = None,
    quiet: options.Quiet = False,
) -> None:
    """Find probabilities and expected values, each with its error."""
    from mostly.api.marginals import marginals_of

    settings = run.settings()
    output = Output(out, as_json, shape)
    with reporting(quiet, settings) as warnings:
        model = source.open()
        if histograms and (not as_json or model.logic == "boolean"):
            raise MostlyError(
                "--histograms is for the --json of a soft or fuzzy model", remedy="Leave it out, or add --json."
            )
        result = marginals_of(model, query or (), settings, cluster, output.check)
    output.deliver(result, tolerance=TOLERANCE, unshown=warnings if quiet else [], histograms=histograms)
