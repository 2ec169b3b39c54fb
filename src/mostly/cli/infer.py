"""`mostly infer`."""

from mostly.cli import options
from mostly.cli.running import deliver, ground_model
from mostly.cli.terminal import reporting
from mostly.settings import SEED, TOLERANCE, Settings


def infer(
    model: options.ModelPath,
    data: options.Data = None,
    out: options.OutFolder = None,
    as_json: options.Json = False,
    method: options.Method = "auto",
    rounds: options.Rounds = None,
    tolerance: options.Tolerance = TOLERANCE,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
    seed: options.Seed = SEED,
    quiet: options.Quiet = False,
) -> None:
    """Find the most probable values of the targets."""
    settings = Settings(
        method=method, tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds
    )
    with reporting(quiet) as warnings:
        result = ground_model(model, data, threads, out)._infer(settings)
    deliver(result, tolerance=tolerance, as_json=as_json, out=out, unshown=warnings if quiet else [])
