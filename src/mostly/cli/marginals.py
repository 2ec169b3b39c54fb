"""`mostly marginals`."""

from typing import Annotated

from typer import Option

from mostly.cli import options
from mostly.cli.running import deliver
from mostly.cli.terminal import reporting
from mostly.errors import MostlyError
from mostly.settings import SEED, STANDARD_ERROR, TOLERANCE


def marginals(
    model: options.ModelPath,
    data: options.Data = None,
    query: Annotated[
        list[str] | None, Option(metavar="F", help="A closed formula, or `lo <= F <= hi`. May be repeated.")
    ] = None,
    out: options.OutFolder = None,
    as_json: options.Json = False,
    histograms: Annotated[
        bool, Option("--histograms", help="Add each soft or fuzzy target's histogram to --json.")
    ] = False,
    method: options.Method = "auto",
    tolerance: Annotated[float, Option(help="Sample until every standard error is this small.")] = STANDARD_ERROR,
    samples: Annotated[int | None, Option(metavar="N", help="Take exactly N sweeps of each chain instead.")] = None,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
    seed: options.Seed = SEED,
    quiet: options.Quiet = False,
) -> None:
    """Find probabilities and expected values, each with its error."""
    from mostly.api.model import load
    from mostly.data.options import parse_data_options

    with reporting(quiet) as warnings:
        if histograms and (not as_json or load(model).logic == "boolean"):
            raise MostlyError(
                "--histograms is for the --json of a soft or fuzzy model", remedy="Leave it out, or add --json."
            )
        result = load(model).marginals(
            parse_data_options(data or ()),
            queries=query or (),
            method=method,
            tolerance=tolerance,
            samples=samples,
            time_limit=time_limit,
            threads=threads,
            seed=seed,
        )
    deliver(
        result, tolerance=TOLERANCE, as_json=as_json, out=out, unshown=warnings if quiet else [], histograms=histograms
    )
