"""`mostly learn`, and the options that `mostly evaluate` shares with it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mostly.cli import options
from mostly.cli.output import print_json, print_table
from mostly.cli.running import open_model
from mostly.cli.terminal import reporting
from mostly.errors import MostlyError
from mostly.learning.options import REGULARISATION, Options
from mostly.settings import SEED, TOLERANCE, Settings

if TYPE_CHECKING:
    from mostly.api.learning import Lesson

Truth = Annotated[
    list[str] | None,
    Option(metavar="DIR | NAME=FILE", help="Labels of targets, if the data has no NAME.truth.csv. May be repeated."),
]
Quantifiers = Annotated[bool, Option("--quantifiers", help="Learn each quantifier expression's thresholds too.")]
Pin = Annotated[
    list[str] | None, Option(metavar="N,...", help="Keep the weights of these rules, counted from 1. May be repeated.")
]
Regularisation = Annotated[float, Option(help="How strongly the weights are drawn to those written; 0 for not at all.")]
Loss = Annotated[str, Option(metavar="NAME", help="For supervised: log or squared; auto is log for labels of 0 and 1.")]
Steps = Annotated[int | None, Option(help="The most steps that the learner takes.")]

_RULE_WIDTH = 90


def learn(
    model: options.ModelPath,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the learned model here, not to the screen.")] = None,
    data: options.Data = None,
    truth: Truth = None,
    predicate: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Learn to predict this one, not all with targets. May be repeated."),
    ] = None,
    method: Annotated[str, Option(metavar="NAME", help="supervised, perceptron or pseudolikelihood.")] = "auto",
    quantifiers: Quantifiers = False,
    pin: Pin = None,
    regularisation: Regularisation = REGULARISATION,
    loss: Loss = "auto",
    steps: Steps = None,
    as_json: options.Json = False,
    rounds: options.Rounds = None,
    tolerance: options.Tolerance = TOLERANCE,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
    seed: options.Seed = SEED,
    dialect: options.Dialect = None,
    target: options.Targets = None,
    closed: options.Closed = None,
    quiet: options.Quiet = False,
) -> None:
    """Learn weights, and quantifier thresholds, from labels or from the observed values."""
    from mostly.api.learning import teach

    settings = Settings(tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds)
    chosen = Options(
        method=method,
        quantifiers=quantifiers,
        predicates=tuple(predicate or ()),
        pin=rule_numbers(pin),
        regularisation=regularisation,
        loss=loss,
        steps=steps,
    )
    with reporting(quiet):
        loaded, tables = open_model(model, data, dialect, target, closed)
        lesson = teach(loaded, tables, labels(truth), chosen, settings, out)
    if out:
        lesson.after.save(out)
    _print_lesson(lesson, as_json=as_json, out=out)


def labels(truth: list[str] | None) -> Any:
    from mostly.data.options import parse_data_options

    return parse_data_options(truth) if truth else None


def rule_numbers(texts: list[str] | None) -> tuple[int, ...]:
    try:
        return tuple(int(number) for text in texts or () for number in text.split(","))
    except ValueError:
        raise MostlyError(f"--pin cannot be {' '.join(texts or ())}", remedy="Number the rules: --pin 1,4") from None


def _print_lesson(lesson: "Lesson", *, as_json: bool, out: Path | None) -> None:
    from mostly.language.printer import format_formula

    learned, before, after = lesson.learned, lesson.before._schema.theory.rules, lesson.after._schema.theory.rules
    if as_json:
        print_json(
            status="local" if learned.finished else "limit",
            method=learned.method,
            seconds=lesson.seconds,
            labels=learned.labels,
            weights=[rule.weight for rule in after],
            thresholds=learned.parameters.thresholds.tolist(),
            model=lesson.after.text,
        )
    elif out:
        print(f"{'method':<14}{learned.method}\n{'labels':<14}{learned.labels:,}")
        print(f"{'seconds':<14}{', '.join(f'{phase} {time:.2f}' for phase, time in lesson.seconds.items())}")
        print(f"{'written to':<14}{out}\n")
        rows = [
            (number, old.weight, new.weight, format_formula(new.formula)[:_RULE_WIDTH])
            for number, (old, new) in enumerate(zip(before, after, strict=True), 1)
            if not new.hard
        ]
        print_table(("rule", "written", "learned", ""), rows)
    else:
        print(lesson.after.text, end="")
