"""The options that say which table of each predicate is shown and written."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from mostly.cli.options import Group
from mostly.errors import MostlyError
from mostly.settings import require_whole

if TYPE_CHECKING:
    import pyarrow as pa

    from mostly.api.result import Result
    from mostly.grounding.instance import Instance
    from mostly.language.schema import Predicate


@dataclass(frozen=True, kw_only=True)
class TableShape(Group):
    frame: Annotated[bool, Option("--frame", help="Give the tables the column names of the data.")] = False
    wide: Annotated[bool, Option("--wide", help="Give them a column for each last argument.")] = False
    top: Annotated[int | None, Option(metavar="K", help="Keep the K best last arguments of each group.")] = None
    clusters: Annotated[
        float | None, Option(metavar="THRESHOLD", help="Number the clusters that the pairs from this value on form.")
    ] = None

    @property
    def flags(self) -> list[str]:
        """Those that were given."""
        return [f"--{name}" for name, value in vars(self).items() if value is not None and value is not False]

    def check(self, instance: "Instance", *, as_json: bool, out: Path | None) -> None:
        """Refuse, before any time goes into solving, a shape that no predicate can take."""
        from mostly.api.frames import require_links

        flags = [flag for flag in self.flags if flag != "--frame"] or self.flags
        if len(flags) > 1:
            raise MostlyError(f"{' and '.join(flags)} ask for different tables", remedy="Give one of them.")
        if flags and as_json and not out:
            raise MostlyError(
                f"{flags[0]} shapes tables, and --json lists atoms", remedy="Add --out, or leave one out."
            )
        if self.top is not None:
            require_whole("--top", self.top, 1)
        predicates = [each for name, each in instance.schema.predicates.items() if name in instance.evidence.open]
        fitting = list(filter(self._fits, predicates))
        if self.clusters is not None and predicates:
            require_links((fitting or predicates)[0], self.clusters)
        if predicates and not fitting:
            raise MostlyError(f"{flags[0]} needs a predicate with arguments to infer", remedy="Leave it out.")

    def tables(self, result: "Result") -> dict[str, "pa.Table"]:
        """A predicate that cannot take the shape gets its long table."""
        from mostly.api.frames import PredicateTables
        from mostly.api.result import answer_of

        answer = answer_of(result)
        tables = {}
        for name in result:
            forms = PredicateTables(answer, name)
            fits = self._fits(answer.grounding.instance.schema.predicates[name])
            if fits and self.wide:
                table = forms.wide(marked=True)
            elif fits and self.top is not None:
                table = forms.top(self.top)
            elif fits and self.clusters is not None:
                table = forms.clusters(self.clusters)
            else:
                table = forms.long()
            tables[name] = table.arrow()
        return tables

    def _fits(self, predicate: "Predicate") -> bool:
        from mostly.api.frames import holds_links

        if self.clusters is not None:
            return holds_links(predicate)
        return predicate.arity > 0 or not (self.wide or self.top)
