"""The steps that the solving commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from mostly.cli.output import print_result
from mostly.cli.terminal import HARD_RULES_BROKEN, complain

if TYPE_CHECKING:
    from mostly.api.model import Model
    from mostly.api.result import Result
    from mostly.grounding.instance import Instance


def open_model(
    path: Path, data: list[str] | None, dialect: str | None, targets: list[str] | None, closed: list[str] | None
) -> tuple["Model", Any]:
    """The model, and the `data` argument that the --data options stand for."""
    from mostly.api.model import load
    from mostly.data.options import parse_data_options

    model = load(path, dialect=dialect, targets=targets or (), closed=closed or ())
    return model, parse_data_options(data or ())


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
        result.save(out)
    print_result(result, as_json=as_json, out=out, histograms=histograms)
    if result._breaks_hard_rules(tolerance):
        for message in unshown[-1:]:
            complain(f"error: {message}")
        raise typer.Exit(HARD_RULES_BROKEN)
