"""`mostly check`."""

from typing import TYPE_CHECKING

import typer

from mostly.cli import options
from mostly.cli.ground import print_sizes, sizes
from mostly.cli.output import print_json
from mostly.cli.terminal import HARD_RULES_BROKEN, reporting
from mostly.settings import Settings

if TYPE_CHECKING:
    from mostly.api.bound import BoundModel


def check(
    source: options.Input,
    as_json: options.Json = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Report errors, warnings and the size, without solving."""
    from mostly.api.grounded import GroundModel
    from mostly.grounding.review import warn_of_broken_evidence

    with reporting(quiet) as warnings:
        model = source.open()
        problem = GroundModel(model, Settings(threads=threads).workers) if source.data or _has_data(model) else None
        broken = problem is not None and warn_of_broken_evidence(problem.grounding)
    if as_json:
        found = sizes(problem) if problem else dict.fromkeys(("targets", "ground_rules", "rules"))
        print_json(status="infeasible" if broken else None, **found, warnings=warnings)
    else:
        print(f"{source.model}: no errors, {len(warnings) or 'no'} warning{'s' * (len(warnings) != 1)}")
        if problem:
            print_sizes(problem)
        else:
            print("Add --data to check the tables too, and to see the size of the grounding.")
    if broken:
        raise typer.Exit(HARD_RULES_BROKEN)


def _has_data(model: "BoundModel") -> bool:
    """Whether the model brings facts or tables, or needs none. Without them only plain misspellings can be told."""
    from mostly.errors import did_you_mean
    from mostly.grounding.evidence import unknown_predicates
    from mostly.language.syntax import Fact, Target

    schema = model.schema
    if model.is_markov_file:
        return False
    if model.loaded.bindings or schema.theory.select(Fact):
        return True
    unknown = unknown_predicates(schema, ())
    known = [name for name, predicate in schema.predicates.items() if predicate not in unknown]
    targeted = {atom.predicate for target in schema.theory.select(Target) for atom in target.atoms}
    return targeted == set(schema.predicates) or any(did_you_mean(predicate.name, known) for predicate in unknown)
