"""`mostly report`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from mostly.cli import options
from mostly.cli.output import common_fields, print_json
from mostly.cli.running import open_model
from mostly.cli.terminal import HARD_RULES_BROKEN, reporting
from mostly.errors import MostlyError
from mostly.settings import SEED, STANDARD_ERROR, TOLERANCE, Settings


def report(
    model: options.ModelPath,
    out: Annotated[Path, Option("--out", metavar="FILE.html", help="The page to write.")],
    data: options.Data = None,
    marginals: Annotated[
        bool, Option("--marginals", help="Report expected values instead of the most probable world.")
    ] = False,
    as_json: options.Json = False,
    method: options.Method = "auto",
    rounds: options.Rounds = None,
    tolerance: Annotated[
        float | None, Option(help="That of infer or, with --marginals, of marginals. The defaults are theirs.")
    ] = None,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
    seed: options.Seed = SEED,
    dialect: options.Dialect = None,
    target: options.Targets = None,
    closed: options.Closed = None,
    quiet: options.Quiet = False,
) -> None:
    """Solve, and write a web page with plots and explanations."""
    from mostly.api.marginals import marginals as find_marginals
    from mostly.report.findings import MEANINGS
    from mostly.report.page import check_report

    if marginals and rounds is not None:
        raise MostlyError("--rounds is for the most probable world", remedy="Leave out --rounds or --marginals.")
    if tolerance is None:
        tolerance = STANDARD_ERROR if marginals else TOLERANCE
    settings = Settings(
        method=method, tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds
    )
    with reporting(quiet):
        loaded, tables = open_model(model, data, dialect, target, closed)
        check_report(out, loaded._loaded.paths)  # a slip should not cost a solve
        if marginals:
            result = find_marginals(loaded._instance(tables, settings.workers), (), settings)
        else:
            result = loaded._ground(tables, settings.workers)._infer(settings)
        result.report(out)
    if as_json:
        print_json(**common_fields(result))
    else:
        print(f"{'status':<14}{result.status} ({MEANINGS[result.status]})\n{'written to':<14}{out}")
    if result._breaks_hard_rules(tolerance):
        raise Exit(HARD_RULES_BROKEN)
