"""`mostly evaluate`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

from mostly.cli import learn as learning
from mostly.cli import options
from mostly.cli.discover import MaxRules, Triples
from mostly.cli.output import print_fields, print_json, print_table
from mostly.cli.terminal import HARD_RULES_BROKEN, reporting
from mostly.errors import BrokenRules, MostlyError

if TYPE_CHECKING:
    from mostly.api.evaluation import Evaluation


_FIELDS = "predicate", "status", "reason", "method", "seconds", "metrics", "folds"


class EvaluateCommand(TyperCommand):
    """Typer has no options whose value may be left out, so a bare `--learn` is given one before parsing."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        bare = [not word.isidentifier() for word in [*args[1:], ""]]
        words = [
            "--learn=auto" if word == "--learn" and alone else word for word, alone in zip(args, bare, strict=False)
        ]
        return super().parse_args(ctx, words)


@dataclass(frozen=True, kw_only=True)
class OptionalInput(options.Input):
    model: Annotated[Path | None, Argument(metavar="[MODEL]", help="The model; --discover needs none.")] = None


def evaluate(
    source: OptionalInput,
    run: options.Solving,
    fitting: learning.Fitting,
    predicate: Annotated[str | None, Option(metavar="NAME", help="The predicate to score.")] = None,
    folds: Annotated[
        int | None,
        Option(metavar="K", help="Hide the observed values in K parts. The default is the truth table, or else 8."),
    ] = None,
    truth: learning.Truth = None,
    learn: Annotated[str | None, Option(metavar="[METHOD]", help="Learn the weights anew inside each fold.")] = None,
    compare: Annotated[Path | None, Option(metavar="MODEL", help="Test against this model on the same folds.")] = None,
    threshold: Annotated[float, Option(help="Labels and predictions from here up count as true.")] = 0.5,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write each prediction, with its label and fold.")] = None,
    discover: Annotated[bool, Option("--discover", help="Discover rules anew inside each fold.")] = False,
    max_rules: MaxRules = None,
    triples: Triples = None,
    test: Annotated[Path | None, Option(metavar="FILE", help="With --triples: the triples to rank.")] = None,
    known: Annotated[
        list[Path] | None, Option(metavar="FILE", help="With --triples: further true ones. May be repeated.")
    ] = None,
    as_json: options.Json = False,
    cluster: options.Cluster = None,
    quiet: options.Quiet = False,
) -> None:
    """Score predictions by cross-validation or against labels."""
    from mostly.api.cluster import spreading
    from mostly.api.evaluation import Protocol, discovery_options, evaluate_triples, learning_options
    from mostly.api.evaluation import evaluate as score

    settings = run.settings()
    chosen = fitting.chosen()
    protocol = Protocol(
        predicate=predicate,
        folds=folds,
        learning=learning_options(learn, chosen),
        threshold=threshold,
        discovery=discovery_options(discover, max_rules),
    )
    if source.model is None and not discover:
        raise MostlyError("there is no model to score", remedy="Name a MODEL, or add --discover.")
    with reporting(quiet, settings) as warnings, spreading(cluster):
        model = source.open()
        if triples or test or known:
            protocol.require_plain(source.data, truth, compare, out, cluster)
            found = evaluate_triples(model, triples, test, known, settings)
        else:
            other = replace(source, model=compare).open() if compare else None
            found = score(model, other, learning.labels(truth), protocol, settings, out)
    (_print_json if as_json else _print_summary)(found)
    if "infeasible" in (found.status, found.other and found.other.status):
        raise BrokenRules(warnings[0]) if quiet and warnings else typer.Exit(HARD_RULES_BROKEN)


def _print_json(found: "Evaluation") -> None:
    def fields(each: "Evaluation") -> dict[str, Any]:
        return {key: getattr(each, key) for key in _FIELDS}

    print_json(**fields(found), other=fields(found.other) if found.other else None, tests=found.tests)


def _print_summary(found: "Evaluation") -> None:
    count = len(found.folds)
    labels = sum(fold["size"] for fold in found.folds)
    scored = f"{labels:,} {found.predicate} atoms, {f'in {count} folds' if count > 1 else 'by their truth'}"
    method = found.method or "none"
    print_fields(scored=scored, learning=method, status=found.status, reason=found.reason, seconds=found.seconds)
    print()
    names = [name for name, mean in found.metrics.items() if mean is not None]
    if found.other and found.tests:
        rows = [(n, found.metrics[n], found.other.metrics[n], *found.tests[n].values()) for n in names]
        print_table(("metric", "mean", "other", "difference", "t", "p"), rows)
        return
    shown = found.folds if count > 1 else []
    header = "metric", "mean", *(f"fold {number}" for number in range(1, len(shown) + 1))
    print_table(header, [(name, found.metrics[name], *(fold["metrics"][name] for fold in shown)) for name in names])
