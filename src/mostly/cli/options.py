"""The arguments that several commands share.

A command takes a whole group of them as one parameter, whose type is a subclass of `Group`.
"""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mostly.settings import SEED, STANDARD_ERROR, TOLERANCE, Settings

if TYPE_CHECKING:
    from mostly.api.bound import BoundModel

Data = Annotated[
    list[str] | None,
    Option(metavar="DIR | NAME=FILE", help="A folder with a table for each predicate, or one table. May be repeated."),
]
OutFolder = Annotated[Path | None, Option("--out", metavar="DIR", help="Write one table a predicate into this folder.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress, notices or warnings.")]
MethodName = Annotated[str, Option(metavar="NAME", help="The algorithm; auto picks the best that applies.")]
Threads = Annotated[int | None, Option(help="How many threads to use. The default is one a core.")]
Cluster = Annotated[
    str | None,
    Option(metavar="ADDRESS | local:N", help="Run on this Dask scheduler's workers, or on N workers started here."),
]


class Group:
    """A dataclass whose fields are options."""


@dataclass(frozen=True, kw_only=True)
class Input(Group):
    model: Annotated[Path | None, Argument(metavar="MODEL", help="A .mostly file, or another system's model file.")]
    data: Data = None
    dialect: Annotated[
        str | None,
        Option(
            metavar="NAME", help="Of a Markov logic file: alchemy, tuffy, rockit, pracmln or prac. Guessed if absent."
        ),
    ] = None
    target: Annotated[
        list[str] | None, Option(metavar="NAME", help="For a Markov logic file: a predicate to infer. May be repeated.")
    ] = None
    closed: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="For a Markov logic file: a predicate whose unlisted atoms are false. May be repeated."
        ),
    ] = None

    def open(self) -> "BoundModel":
        from mostly.api.bound import BoundModel
        from mostly.data.options import parse_data_options

        data = parse_data_options(self.data or ())
        if self.model is None:
            return BoundModel.empty(data)
        return BoundModel.from_file(self.model, self.dialect, self.target or (), self.closed or ()).given(data)


@dataclass(frozen=True, kw_only=True)
class Budget(Group):
    """Its fields, and those of its subclasses, are fields of `Settings`."""

    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="Stop then, with the best answer so far.")] = (
        None
    )
    threads: Threads = None
    seed: Annotated[int, Option(help="The seed of every random choice.")] = SEED

    def settings(self, **defaults: Any) -> Settings:
        """`defaults` are for the options that were left out and have no default of their own."""
        return Settings(**defaults | {name: value for name, value in asdict(self).items() if value is not None})


@dataclass(frozen=True, kw_only=True)
class Accuracy(Budget):
    rounds: Annotated[
        int | None,
        Option(metavar="K", help="Run K rounds of the PSL^Q paper's algorithm instead of the default search."),
    ] = None
    tolerance: Annotated[float | None, Option(help="How close to the best an answer must be to count as optimal.")] = (
        TOLERANCE
    )


@dataclass(frozen=True, kw_only=True)
class Solving(Accuracy):
    method: MethodName = "auto"
    least_violation: Annotated[
        bool, Option("--least-violation", help="If the hard rules conflict, give the world that breaks them least.")
    ] = False


@dataclass(frozen=True, kw_only=True)
class SolvingOrSampling(Solving):
    tolerance: Annotated[float | None, Option(help="As in infer or marginals, whichever runs.")] = None


@dataclass(frozen=True, kw_only=True)
class Sampling(Budget):
    method: MethodName = "auto"
    tolerance: Annotated[float, Option(help="Sample until every standard error is this small.")] = STANDARD_ERROR
    samples: Annotated[int | None, Option(metavar="N", help="Take exactly N sweeps of each chain instead.")] = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer must see it, with a parameter for each field of its groups."""
    groups: dict[str, type] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, Group):
            groups[name] = parameter.annotation
            flat += inspect.signature(parameter.annotation).parameters.values()
        else:
            flat.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field: given.pop(field) for field in inspect.signature(group).parameters})
        command(**given)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
