"""`mostly ground`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mostly.cli import options
from mostly.cli.output import print_json, print_table
from mostly.cli.terminal import reporting
from mostly.errors import counted
from mostly.settings import Settings

if TYPE_CHECKING:
    from mostly.api.grounded import GroundModel


def ground(
    source: options.Input,
    out: Annotated[
        Path | None,
        Option(metavar="DIR | FILE", help="Export a folder of Parquet tables, a .mps file or a .wcnf file."),
    ] = None,
    as_json: options.Json = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Count or export the ground rules."""
    from mostly.api.grounded import GroundModel

    with reporting(quiet):
        problem = GroundModel(source.open(), Settings(threads=threads).workers, lazy=False)
        if out:
            _export(problem, out)
    if as_json:
        print_json(**sizes(problem))
    else:
        print_sizes(problem)


def _export(problem: "GroundModel", out: Path) -> None:
    if out.suffix.lower() == ".mps":
        from mostly.exports.mps import write_mps

        write_mps(problem.grounding, out)
    elif out.suffix.lower() == ".wcnf":
        from mostly.exports.wcnf import write_wcnf

        write_wcnf(problem.grounding, out)
    else:
        from mostly.exports.parquet import write_parquet

        write_parquet(problem.grounding, out)


def sizes(problem: "GroundModel") -> dict[str, Any]:
    from mostly.explanation.diagnostics import describe_rules

    rules = describe_rules(problem.grounding)
    counts = {"targets": problem.grounding.program.atoms, "ground_rules": sum(rule["ground_rules"] for rule in rules)}
    return {"seconds": problem.seconds, **counts, "rules": rules}


def print_sizes(problem: "GroundModel") -> None:

    found = sizes(problem)
    print(f"{counted(found['targets'], 'target')} and {counted(found['ground_rules'], 'breakable ground rule')}")
    rows = [(rule["line"], rule["ground_rules"], rule["rule"]) for rule in found["rules"]]
    print_table(("line", "ground rules", "rule"), rows)
    for rule in found["rules"]:
        if estimate := rule["estimated_ground_rules"]:
            print(
                f"Line {rule['line']} has about {estimate:,} ground rules, of which `infer` makes only those it needs."
            )
