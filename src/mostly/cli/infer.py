"""`mostly infer`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from mostly.cli import options
from mostly.cli.running import check_out, deliver, open_model
from mostly.cli.terminal import reporting
from mostly.errors import MostlyError
from mostly.settings import SEED, TOLERANCE, Settings


def infer(
    model: options.ModelPath,
    data: options.Data = None,
    out: options.OutFolder = None,
    as_json: options.Json = False,
    method: options.Method = "auto",
    rounds: options.Rounds = None,
    rounded: Annotated[
        bool, Option("--round", help="Round a relaxed Markov logic network's answer to 0s and 1s.")
    ] = False,
    tolerance: options.Tolerance = TOLERANCE,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
    seed: options.Seed = SEED,
    dialect: options.Dialect = None,
    target: options.Targets = None,
    closed: options.Closed = None,
    cluster: options.Cluster = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Save the solve's state in this folder, and go on from what is there.")
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """Find the most probable values of the targets."""
    from mostly.api.cluster import infer as run

    if rounded and cluster is not None:
        raise MostlyError("--round needs all ground rules in one process", remedy="Leave out --round or --cluster.")
    settings = Settings(
        method=method, tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds
    )
    with reporting(quiet) as warnings:
        loaded, tables = open_model(model, data, dialect, target, closed)
        result = run(loaded, tables, settings, cluster, checkpoint, partial(check_out, out))
        result = result.round(seed=seed) if rounded else result
    deliver(result, tolerance=tolerance, as_json=as_json, out=out, unshown=warnings if quiet else [])
