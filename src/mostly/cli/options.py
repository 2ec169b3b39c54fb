"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A .mostly file, or another system's model file.")]
Data = Annotated[
    list[str] | None,
    Option(metavar="DIR | NAME=FILE", help="A folder with a table for each predicate, or one table. May be repeated."),
]
OutFolder = Annotated[Path | None, Option("--out", metavar="DIR", help="Write one table a predicate into this folder.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress, notices or warnings.")]
Method = Annotated[str, Option(metavar="NAME", help="The algorithm; auto picks the best that applies.")]
Tolerance = Annotated[float, Option(help="The relative gap and the violation that count as optimal.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Stop then, with the best answer so far.")]
Threads = Annotated[int | None, Option(help="How many threads to use. The default is one a core.")]
Seed = Annotated[int, Option(help="The seed of every random choice.")]
Rounds = Annotated[
    int | None, Option(metavar="K", help="Run K rounds of the PSL^Q paper's algorithm instead of the default search.")
]
Dialect = Annotated[
    str | None,
    Option(metavar="NAME", help="Of a Markov logic file: alchemy, tuffy, pracmln or prac. Guessed if absent."),
]
Targets = Annotated[
    list[str] | None, Option(metavar="NAME", help="For a Markov logic file: a predicate to infer. May be repeated.")
]
Closed = Annotated[
    list[str] | None,
    Option(
        metavar="NAME", help="For a Markov logic file: a predicate whose unlisted atoms are false. May be repeated."
    ),
]
Cluster = Annotated[
    str | None,
    Option(metavar="ADDRESS | local:N", help="Run on this Dask scheduler's workers, or on N workers started here."),
]
