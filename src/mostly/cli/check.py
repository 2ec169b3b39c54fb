"""`mostly check`."""

from typing import TYPE_CHECKING

import typer

from mostly.cli import options
from mostly.cli.ground import print_sizes, sizes
from mostly.cli.output import print_json
from mostly.cli.running import open_model
from mostly.cli.terminal import HARD_RULES_BROKEN, reporting
from mostly.settings import Settings

if TYPE_CHECKING:
    from mostly.api.model import Model


def check(
    model: options.ModelPath,
    data: options.Data = None,
    as_json: options.Json = False,
    threads: options.Threads = None,
    dialect: options.Dialect = None,
    target: options.Targets = None,
    closed: options.Closed = None,
    quiet: options.Quiet = False,
) -> None:
    """Report errors, warnings and the size, without solving."""
    from mostly.grounding.review import warn_of_broken_evidence

    with reporting(quiet) as warnings:
        loaded, tables = open_model(model, data, dialect, target, closed)
        problem = loaded._ground(tables, Settings(threads=threads).workers) if data or _has_data(loaded) else None
        broken = problem is not None and warn_of_broken_evidence(problem._grounding)
    if as_json:
        found = sizes(problem) if problem else dict.fromkeys(("targets", "ground_rules", "rules"))
        print_json(status="infeasible" if broken else None, **found, warnings=warnings)
    else:
        print(f"{model}: no errors, {len(warnings) or 'no'} warning{'s' * (len(warnings) != 1)}")
        if problem:
            print_sizes(problem)
        else:
            print("Add --data to check the tables too, and to see the size of the grounding.")
    if broken:
        raise typer.Exit(HARD_RULES_BROKEN)


def _has_data(model: "Model") -> bool:
    """Whether the model brings facts or tables, or needs none. Without them only plain misspellings can be told."""
    from mostly.errors import did_you_mean
    from mostly.grounding.evidence import unknown_predicates
    from mostly.language.syntax import Fact, Target

    schema = model._schema
    if model._is_markov_file:
        return False
    if model._loaded.bindings or schema.theory.select(Fact):
        return True
    unknown = unknown_predicates(schema, ())
    known = [name for name, predicate in schema.predicates.items() if predicate not in unknown]
    targeted = {atom.predicate for target in schema.theory.select(Target) for atom in target.atoms}
    return targeted == set(schema.predicates) or any(did_you_mean(predicate.name, known) for predicate in unknown)
