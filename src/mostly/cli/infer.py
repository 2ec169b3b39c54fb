"""`mostly infer`."""

from typing import Annotated

from typer import Option

from mostly.cli import options
from mostly.cli.running import check_out, deliver, open_model
from mostly.cli.terminal import reporting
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
    quiet: options.Quiet = False,
) -> None:
    """Find the most probable values of the targets."""
    settings = Settings(
        method=method, tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds
    )
    with reporting(quiet) as warnings:
        loaded, tables = open_model(model, data, dialect, target, closed)
        problem = loaded._ground(tables, settings.workers)
        check_out(out, problem._grounding.instance)
        result = problem._infer(settings)
        result = result.round(seed=seed) if rounded else result
    deliver(result, tolerance=tolerance, as_json=as_json, out=out, unshown=warnings if quiet else [])
