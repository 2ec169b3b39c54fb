"""`mostly infer`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mostly.cli import options
from mostly.cli.running import Output
from mostly.cli.shapes import TableShape
from mostly.cli.terminal import reporting
from mostly.errors import MostlyError


def infer(
    source: options.Input,
    run: options.Solving,
    shape: TableShape,
    out: options.OutFolder = None,
    as_json: options.Json = False,
    rounded: Annotated[
        bool, Option("--round", help="Round a relaxed Markov logic network's answer to 0s and 1s.")
    ] = False,
    cluster: options.Cluster = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Save the solve's state in this folder, and go on from what is there.")
    ] = None,
    allow_code: Annotated[
        bool, Option("--allow-code", help="Execute the Python models that a Java PSL configuration names.")
    ] = False,
    quiet: options.Quiet = False,
) -> None:
    """Find the most probable values of the targets."""
    from mostly.api.grounded import infer as solve

    if rounded and cluster is not None:
        raise MostlyError("--round needs all ground rules in one process", remedy="Leave out --round or --cluster.")
    settings = run.settings()
    output = Output(out, as_json, shape)
    with reporting(quiet, settings) as warnings:
        result = None
        if allow_code and source.model:
            from mostly.compat.deep.running import infer_file

            alone = not (source.data or checkpoint or settings.least_violation) and cluster is None
            result = infer_file(source.model, settings, output.check if alone else _refuse_other_options)
        if result is None:
            result = solve(source.open(), settings, cluster, checkpoint, output.check, out=None if shape.flags else out)
        result = result.round(seed=settings.seed) if rounded else result
    output.deliver(result, tolerance=settings.tolerance, unshown=warnings if quiet else [])


def _refuse_other_options(instance: object) -> None:
    message = "deep predicates do not work with --data, --cluster, --checkpoint or --least-violation"
    raise MostlyError(message, remedy="Leave that option out, and name all data in the configuration.")
