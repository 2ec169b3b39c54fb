"""The steps that the solving commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from mostly.cli.output import print_result
from mostly.cli.terminal import HARD_RULES_BROKEN, complain
from mostly.errors import collected_warnings

if TYPE_CHECKING:
    from mostly.api.result import Result
    from mostly.grounding.instance import Instance


def check_out(out: Path | None, instance: "Instance") -> None:
    """Refuse a folder that could not take the answer, before any time goes into solving."""
    from mostly.data.writing import check_output

    if out:
        check_output(out, instance.evidence.open, java=instance.conventions.java_output, inputs=instance.inputs)


def deliver(
    result: "Result", *, tolerance: float, as_json: bool, out: Path | None, unshown: list[str], histograms: bool = False
) -> None:
    """Write and print a result. `unshown` are the warnings that --quiet held back."""
    if out and result.status != "infeasible":
        with collected_warnings():  # `check_out` gave them before the solve.
            result.save(out)
    print_result(result, as_json=as_json, out=out, histograms=histograms)
    exit_if_broken(result, tolerance, unshown)


def exit_if_broken(result: "Result", tolerance: float, unshown: Sequence[str] = ()) -> None:
    from mostly.api.result import breaks_hard_rules

    if breaks_hard_rules(result, tolerance):
        for message in unshown[-1:]:
            complain(f"error: {message}")
        raise typer.Exit(HARD_RULES_BROKEN)
