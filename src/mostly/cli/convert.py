"""`mostly convert`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mostly import progress
from mostly.cli import options
from mostly.cli.output import print_json
from mostly.cli.terminal import reporting


def convert(
    source: options.Input,
    to: Annotated[
        str, Option(metavar="FORMAT", help="A language: mostly, psl or mln. Or a logic: soft, boolean or fuzzy.")
    ],
    out: Annotated[Path | None, Option(metavar="FILE", help="Write here, with any data beside it.")] = None,
    task: Annotated[
        str, Option(metavar="NAME", help="What --to mln keeps of statistical quantifiers: marginals or map.")
    ] = "marginals",
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Write a model in another language or another logic."""
    from mostly.api.conversion import exported

    with reporting(quiet):
        export, inputs = exported(source.open(), to, task)
        written = export.write(out, inputs=inputs) if out else []
        for note in () if as_json else export.notes:
            progress.notice(f"note: {note}")
        if export.companions and not out:
            progress.notice("note: the model's data is left out; --out FILE writes it beside the model")
    if as_json:
        print_json(model=export.text, notes=export.notes, files=list(map(str, written)))
    else:
        print("".join(f"written to {path}\n" for path in written) or export.text, end="")
