"""The steps that the solving commands share."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from mostly.cli.output import print_result
from mostly.cli.terminal import HARD_RULES_BROKEN, complain

if TYPE_CHECKING:
    from mostly.api.problem import Problem
    from mostly.api.result import Result


def ground_model(path: Path, data: list[str] | None, threads: int | None, out: Path | None = None) -> "Problem":
    """Also refuses an `out` folder that could not take the answer, before any time goes into solving."""
    from mostly.api.model import load
    from mostly.data.options import parse_data_options
    from mostly.data.writing import check_output

    problem = load(path).ground(parse_data_options(data or ()), threads=threads)
    if out:
        instance = problem._grounding.instance
        check_output(out, instance.evidence.open, java=instance.conventions.java_output, inputs=instance.inputs)
    return problem


def deliver(
    result: "Result", *, tolerance: float, as_json: bool, out: Path | None, unshown: list[str], histograms: bool = False
) -> None:
    """Write and print a result. `unshown` are the warnings that --quiet held back."""
    if out and result.status != "infeasible":
        result.save(out)
    print_result(result, as_json=as_json, out=out, histograms=histograms)
    if result.status == "infeasible" or (result.violation or 0) > tolerance:
        for message in unshown[-1:]:
            complain(f"error: {message}")
        raise typer.Exit(HARD_RULES_BROKEN)
