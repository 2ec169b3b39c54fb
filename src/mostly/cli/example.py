"""`mostly example`."""

from dataclasses import replace
from pathlib import Path
from textwrap import indent
from typing import Annotated, cast

from typer import Argument, Option

from mostly import examples
from mostly.cli import options
from mostly.cli.infer import infer
from mostly.cli.marginals import marginals
from mostly.cli.output import print_json, print_table
from mostly.cli.shapes import TableShape
from mostly.cli.terminal import reporting
from mostly.errors import MostlyError
from mostly.report.findings import MEANINGS
from mostly.settings import STANDARD_ERROR


def example(
    run: options.SolvingOrSampling,
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Without a name, list the examples.")] = None,
    copy: Annotated[Path | None, Option(metavar="DIR", help="Copy the model and its data here instead.")] = None,
    data: options.Data = None,
    out: options.OutFolder = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Run a bundled example, list them, or copy one to start from."""
    if name is None:
        if copy:
            raise MostlyError("--copy needs the name of an example", remedy="`mostly example` lists them.")
        _list_examples(as_json)
        return
    found = examples.find(name)
    if copy:
        copied = found.copy_to(copy)
        if as_json:
            print_json(model=str(copied.model), data=str(copied.data))
        else:
            print(f"Copied {found.name}. Run it with:\n  mostly {found.command} {copied.model} --data {copied.data}")
        return
    source = options.Input(model=found.model, data=data or [str(found.data)])
    if found.explained and not (data or out or as_json):
        _tour(found, source, run, quiet)
    elif found.command == "infer":
        infer(source, run, TableShape(), out=out, as_json=as_json, quiet=quiet)
    elif run.rounds is not None:
        raise MostlyError("rounds are a method of soft logic", remedy="Leave the option out.")
    else:
        sampling = cast(options.Sampling, replace(run, tolerance=STANDARD_ERROR) if run.tolerance is None else run)
        marginals(source, sampling, TableShape(), query=found.queries, out=out, as_json=as_json, quiet=quiet)


def _tour(found: examples.Example, source: options.Input, run: options.Solving, quiet: bool) -> None:
    """The rules, the tables, the answer and its reasons, for someone who has seen none of them before."""
    from mostly.api.grounded import infer as solve

    settings = run.settings()
    with reporting(quiet, settings):
        result = solve(source.open(), settings)
        explanations = [result.explain(atom) for atom in found.explained]
    print(found.summary)
    print("\nThe model. A rule starts with its weight: the cost of breaking it. Values run from 0 (no) to 1 (yes).\n")
    print(indent(found.rules, "  "))
    print("\nThe tables:\n")
    for table in sorted(found.data.iterdir()):
        header, *rows = table.read_text(encoding="utf-8").splitlines()
        print(f"  {table.stem} ({header}): {'  '.join(rows)}")
    print(f"\nThe answer ({result.status}: {MEANINGS[result.status]}):")
    for name, answer in TableShape(frame=True).tables(result).items():
        print()
        print_table([*answer.column_names[:-1], name], [list(row.values()) for row in answer.to_pylist()])
    for explanation in explanations:
        print(f"\nWhy {explanation}")
    print(f"\nTo change the rules or the data: mostly example {found.name} --copy mine")


def _list_examples(as_json: bool) -> None:
    summaries = {each.name: each.summary for each in examples.listed()}
    if as_json:
        print_json(examples=summaries)
    else:
        print_table(("example", "what it shows"), list(summaries.items()))
        print("\nRun one with `mostly example NAME`, or start from it with `mostly example NAME --copy DIR`.")
