"""`mostly explain`."""

from dataclasses import asdict
from typing import Annotated

from typer import Argument, Exit, Option

from mostly.cli import options
from mostly.cli.output import common_fields, print_json
from mostly.cli.running import open_model
from mostly.cli.terminal import HARD_RULES_BROKEN, reporting
from mostly.settings import SEED, TOLERANCE, TOP, Settings


def explain(
    model: options.ModelPath,
    atom: Annotated[
        str | None, Argument(metavar="[ATOM]", help='Such as Trusts("a", "b"). An infeasible model needs none.')
    ] = None,
    data: options.Data = None,
    top: Annotated[int, Option(metavar="N", help="How many ground rules to show for each direction.")] = TOP,
    as_json: options.Json = False,
    method: options.Method = "auto",
    rounds: options.Rounds = None,
    tolerance: options.Tolerance = TOLERANCE,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
    seed: options.Seed = SEED,
    dialect: options.Dialect = None,
    target: options.Targets = None,
    closed: options.Closed = None,
    quiet: options.Quiet = False,
) -> None:
    """Show why an atom has its value, or why a model is infeasible."""
    from mostly.explanation.explainer import read_atom

    settings = Settings(
        method=method, tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds
    )
    with reporting(quiet):
        loaded, tables = open_model(model, data, dialect, target, closed)
        problem = loaded._ground(tables, settings.workers)
        if atom is not None:
            read_atom(problem._grounding.instance, atom)  # a slip should not cost a solve
        result = problem._infer(settings)
        explanation = result.explain(atom, top=top)
    if as_json:
        print_json(**common_fields(result), explanation=asdict(explanation))
    else:
        print(explanation)
    if result._breaks_hard_rules(tolerance):
        raise Exit(HARD_RULES_BROKEN)
