"""The steps that the solving commands share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from mostly.cli.output import print_result
from mostly.cli.shapes import TableShape
from mostly.cli.terminal import HARD_RULES_BROKEN
from mostly.errors import BrokenRules, collected_warnings

if TYPE_CHECKING:
    from mostly.api.result import Result
    from mostly.grounding.instance import Instance


@dataclass(frozen=True)
class Output:
    """Where a result goes, and in what form."""

    out: Path | None
    as_json: bool
    shape: TableShape

    def check(self, instance: "Instance") -> None:
        """Refuse what could not take the answer, before any time goes into solving."""
        from mostly.data.writing import check_output

        if self.shape.flags:
            self.shape.check(instance, as_json=self.as_json, out=self.out)
        if self.out:
            java = instance.conventions.java_output and not self.shape.flags
            check_output(self.out, instance.evidence.open, java=java, inputs=instance.inputs)

    def deliver(self, result: "Result", *, tolerance: float, unshown: list[str], histograms: bool = False) -> None:
        """Write and print a result. `unshown` are the warnings that --quiet held back."""
        from mostly.api.result import answer_of
        from mostly.data.writing import write_tables

        feasible = result.status != "infeasible"
        tables = self.shape.tables(result) if feasible and self.shape.flags else None
        if self.out and feasible and not answer_of(result).is_saved:
            with collected_warnings():  # `check` gave them before the solve.
                if tables is None:
                    result.save(self.out)
                else:
                    write_tables(self.out, tables, java=False, inputs=answer_of(result).grounding.instance.inputs)
        print_result(result, as_json=self.as_json, out=self.out, histograms=histograms, tables=tables)
        exit_if_broken(result, tolerance, unshown)


def exit_if_broken(result: "Result", tolerance: float, unshown: Sequence[str] = ()) -> None:
    from mostly.api.result import breaks_hard_rules

    if breaks_hard_rules(result, tolerance):
        raise BrokenRules(unshown[-1]) if unshown else typer.Exit(HARD_RULES_BROKEN)
