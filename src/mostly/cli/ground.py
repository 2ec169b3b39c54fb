"""`mostly ground`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mostly.cli import options
from mostly.cli.output import print_json, print_table
from mostly.cli.running import open_model
from mostly.cli.terminal import reporting
from mostly.settings import Settings

if TYPE_CHECKING:
    from mostly.api.problem import Problem


def ground(
    model: options.ModelPath,
    data: options.Data = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR | FILE", help="Export a folder of Parquet tables, a .mps file or a .wcnf file."),
    ] = None,
    as_json: options.Json = False,
    threads: options.Threads = None,
    dialect: options.Dialect = None,
    target: options.Targets = None,
    closed: options.Closed = None,
    quiet: options.Quiet = False,
) -> None:
    """Count or export the ground rules."""
    with reporting(quiet):
        loaded, tables = open_model(model, data, dialect, target, closed)
        problem = loaded._ground(tables, Settings(threads=threads).workers)
        if out:
            _export(problem, out)
    if as_json:
        print_json(**sizes(problem))
    else:
        print_sizes(problem)


def _export(problem: "Problem", out: Path) -> None:
    if out.suffix.lower() == ".mps":
        from mostly.exports.mps import write_mps

        write_mps(problem._grounding, out)
    elif out.suffix.lower() == ".wcnf":
        from mostly.exports.wcnf import write_wcnf

        write_wcnf(problem._grounding, out)
    else:
        from mostly.exports.parquet import write_parquet

        write_parquet(problem._grounding, out)


def sizes(problem: "Problem") -> dict[str, Any]:
    from mostly.explanation.diagnostics import describe_rules

    counts = {"targets": problem.targets, "ground_rules": problem.ground_rules}
    return {"seconds": problem._seconds, **counts, "rules": describe_rules(problem._grounding)}


def print_sizes(problem: "Problem") -> None:
    from mostly.data.options import counted

    print(f"{counted(problem.targets, 'target')} and {counted(problem.ground_rules, 'breakable ground rule')}")
    rows = [(rule["line"], rule["ground_rules"], rule["rule"]) for rule in sizes(problem)["rules"]]
    print_table(("line", "ground rules", "rule"), rows)
