"""`mostly ground`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mostly.cli import options
from mostly.cli.output import print_json, print_table
from mostly.cli.running import ground_model
from mostly.cli.terminal import reporting

if TYPE_CHECKING:
    from mostly.api.problem import Problem


def ground(
    model: options.ModelPath,
    data: options.Data = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the ground problem as Parquet tables.")] = None,
    as_json: options.Json = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Join the rules with the data, and count or export the ground rules."""
    with reporting(quiet):
        problem = ground_model(model, data, threads)
        if out:
            from mostly.exports.parquet import write_parquet

            write_parquet(problem._grounding, out)
    if as_json:
        print_json(**sizes(problem))
    else:
        print_sizes(problem)


def sizes(problem: "Problem") -> dict[str, Any]:
    from mostly.language.printer import format_rule

    grounding = problem._grounding
    counts = (grounding.first_row[1:] - grounding.first_row[:-1]).tolist()
    rules = [
        {"rule": format_rule(rule), "line": rule.span and rule.span.line, "ground_rules": count}
        for rule, count in zip(grounding.rules, counts, strict=True)
    ]
    return {
        "seconds": problem._seconds,
        "targets": problem.targets,
        "ground_rules": problem.ground_rules,
        "rules": rules,
    }


def print_sizes(problem: "Problem") -> None:
    print(f"{problem.targets:,} targets and {problem.ground_rules:,} ground rules that they can break")
    rows = [(rule["line"], rule["ground_rules"], rule["rule"]) for rule in sizes(problem)["rules"]]
    print_table(("line", "ground rules", "rule"), rows)
