"""`mostly discover`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mostly.cli import learn, options
from mostly.cli.output import print_fields, print_json
from mostly.cli.terminal import reporting
from mostly.discovery.options import DiscoveryOptions
from mostly.errors import MostlyError

MaxRules = Annotated[
    int | None, Option(metavar="N", help="Discover at most so many rules. By default 100, or 150 for each relation.")
]
Triples = Annotated[Path | None, Option(metavar="FILE", help="A knowledge graph: head, relation and tail in each row.")]


def discover(
    run: options.Budget,
    data: options.Data = None,
    predicate: Annotated[str | None, Option(metavar="NAME", help="The predicate to predict.")] = None,
    truth: learn.Truth = None,
    triples: Triples = None,
    given: Annotated[Path | None, Option("--from", metavar="MODEL", help="Add to this model's rules.")] = None,
    max_rules: MaxRules = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the model here, not to the screen.")] = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Find weighted rules that predict a predicate, or that complete a knowledge graph."""
    from mostly.api import discovery
    from mostly.data.writing import write_text

    settings = run.settings()
    if out and out.suffix.lower() in (".mln", ".psl", ".json", ".yaml", ".yml"):
        raise MostlyError(f"{out} would be read as another system's file", remedy="Let its name end in .mostly.")
    with reporting(quiet, settings):
        found = discovery.discover(
            options.Input(model=given, data=data).open(),
            learn.labels(truth),
            predicate,
            triples,
            DiscoveryOptions(max_rules=max_rules),
            settings,
            out,
        )
    if out:
        write_text(out, found.model.text, inputs=())
    rules = len(found.model.schema.theory.rules) - found.given_rules
    if as_json:
        print_json(
            status="local" if found.finished else "limit",
            reason=None if found.finished else "time",
            seconds=found.seconds,
            predicate=found.predicate,
            logic=found.model.logic,
            labels=found.labels,
            rules=rules,
            model=found.model.text,
        )
    elif out:
        print_fields(predicate=found.predicate, labels=f"{found.labels:,}", rules=rules, seconds=found.seconds, out=out)
    else:
        print(found.model.text, end="")
