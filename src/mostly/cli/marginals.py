"""`mostly marginals`."""

from typing import Annotated

from typer import Option

from mostly.cli import options
from mostly.cli.running import check_out, deliver, open_model
from mostly.cli.terminal import reporting
from mostly.errors import MostlyError
from mostly.settings import SEED, STANDARD_ERROR, TOLERANCE, Settings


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
    dialect: options.Dialect = None,
    target: options.Targets = None,
    closed: options.Closed = None,
    cluster: options.Cluster = None,
    quiet: options.Quiet = False,
) -> None:
    """Find probabilities and expected values, each with its error."""

    from mostly.api.cluster import spreading
    from mostly.api.marginals import marginals as find_marginals

    settings = Settings(
        method=method, tolerance=tolerance, samples=samples, time_limit=time_limit, threads=threads, seed=seed
    )
    with reporting(quiet) as warnings:
        loaded, tables = open_model(model, data, dialect, target, closed)
        if histograms and (not as_json or loaded.logic == "boolean"):
            raise MostlyError(
                "--histograms is for the --json of a soft or fuzzy model", remedy="Leave it out, or add --json."
            )
        instance = loaded._instance(tables, settings.workers)
        check_out(out, instance)
        with spreading(cluster):
            result = find_marginals(instance, query or (), settings)
    deliver(
        result, tolerance=TOLERANCE, as_json=as_json, out=out, unshown=warnings if quiet else [], histograms=histograms
    )
