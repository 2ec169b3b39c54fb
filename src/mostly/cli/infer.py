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
    quiet: options.Quiet = False,
) -> None:
    """Find the most probable values of the targets."""
    from mostly.api.grounded import infer as solve

    if rounded and cluster is not None:
        raise MostlyError("--round needs all ground rules in one process", remedy="Leave out --round or --cluster.")
    settings = run.settings()
    output = Output(out, as_json, shape)
    with reporting(quiet, settings) as warnings:
        result = solve(source.open(), settings, cluster, checkpoint, output.check, out=None if shape.flags else out)
        result = result.round(seed=settings.seed) if rounded else result
    output.deliver(result, tolerance=settings.tolerance, unshown=warnings if quiet else [])
