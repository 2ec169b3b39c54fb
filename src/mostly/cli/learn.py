"""`mostly learn`, and the options that `mostly evaluate` shares with it."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from mostly import progress
from mostly.cli import options
from mostly.cli.output import print_fields, print_json, print_table
from mostly.cli.terminal import complain, reporting
from mostly.errors import MostlyError
from mostly.learning.options import REGULARISATION, Options
from mostly.runtime.signals import INTERRUPTED

if TYPE_CHECKING:
    from mostly.api.learning import FittedModel

Truth = Annotated[
    list[str] | None,
    Option(metavar="DIR | NAME=FILE", help="Labels of targets, if the data has no NAME.truth.csv. May be repeated."),
]
_RULE_WIDTH = 90


@dataclass(frozen=True, kw_only=True)
class Fitting(options.Group):
    quantifiers: Annotated[bool, Option("--quantifiers", help="Learn each quantifier expression's thresholds too.")] = (
        False
    )
    pin: Annotated[
        list[str] | None,
        Option(metavar="N,...", help="Keep the weights of these rules, counted from 1. May be repeated."),
    ] = None
    regularisation: Annotated[
        float, Option(help="How strongly the weights are drawn to those written; 0 for not at all.")
    ] = REGULARISATION
    loss: Annotated[
        str, Option(metavar="NAME", help="For supervised: log, squared or categorical; auto suits the labels.")
    ] = "auto"
    metric: Annotated[
        str, Option(metavar="NAME", help="Search for the weights that score best on this metric of evaluate.")
    ] = "auto"
    steps: Annotated[int | None, Option(help="The most steps that the learner takes.")] = None

    def chosen(self, **others: Any) -> Options:
        given = asdict(self) | others
        given["pin"] = _rule_numbers(self.pin)
        return Options(**given)


def learn(
    source: options.Input,
    run: options.Accuracy,
    fitting: Fitting,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the learned model here, not to the screen.")] = None,
    truth: Truth = None,
    predicate: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Learn to predict this one, not all with targets. May be repeated."),
    ] = None,
    method: Annotated[
        str, Option(metavar="NAME", help="supervised or perceptron (soft), likelihood (boolean), or pseudolikelihood.")
    ] = "auto",
    generative: Annotated[
        bool, Option("--generative", help="Learn the distribution of all predicates (boolean and fuzzy).")
    ] = False,
    statistic: Annotated[
        list[str] | None,
        Option(metavar="N=VALUE", help="Instead of labels: the mean truth that rule N should have. May be repeated."),
    ] = None,
    databases: Annotated[
        str, Option(metavar="separate | merged", help="Whether several folders or evidence files are independent.")
    ] = "auto",
    as_json: options.Json = False,
    cluster: options.Cluster = None,
    quiet: options.Quiet = False,
) -> None:
    """Learn weights and quantifier thresholds from the data."""
    from mostly.api.learning import fit
    from mostly.data.writing import write_text

    settings = run.settings()
    statistics = tuple(map(_statistic, statistic or ()))
    chosen = fitting.chosen(
        method=method,
        predicates=tuple(predicate or ()),
        generative=generative,
        statistics=statistics,
        validation="held out",
        interruptible=True,
    )
    markov_out = out is not None and out.suffix.lower() == ".mln"
    with reporting(quiet, settings):
        model = source.open()
        if markov_out and not model.is_markov_file:
            remedy = "Learn into a .mostly file, and then use `mostly convert --to mln`."
            raise MostlyError(
                f"{out} cannot be written, because {source.model} is not a Markov logic file", remedy=remedy
            )
        fitted = fit(model, labels(truth), chosen, settings, out, cluster, databases)
        if fitted.learned.metric and (as_json or not out):
            progress.notice(str(fitted.learned.metric))
    if fitted.learned.interrupted and not fitted.learned.finished and out and out.exists():
        complain(f"{out} is left as it was.")
        out = None
    if out and markov_out:
        from mostly.api.markov_files import learned_text

        write_text(out, learned_text(fitted.before, fitted.learned.parameters.weights.tolist()), inputs=())
    elif out:
        write_text(out, fitted.after.text, inputs=())
    _print_fitted(fitted, as_json=as_json, out=out)
    if fitted.learned.interrupted:
        raise Exit(INTERRUPTED)


def _statistic(text: str) -> tuple[int, float]:
    number, _, value = text.partition("=")
    try:
        return int(number), float(value)
    except ValueError:
        raise MostlyError(f"--statistic cannot be {text}", remedy="Give a rule's number and a value: 2=0.3") from None


def labels(truth: list[str] | None) -> Any:
    from mostly.data.options import parse_data_options

    return parse_data_options(truth) if truth else None


def _rule_numbers(texts: list[str] | None) -> tuple[int, ...]:
    try:
        return tuple(int(number) for text in texts or () for number in text.split(","))
    except ValueError:
        raise MostlyError(f"--pin cannot be {' '.join(texts or ())}", remedy="Number the rules: --pin 1,4") from None


def _print_fitted(fitted: "FittedModel", *, as_json: bool, out: Path | None) -> None:
    from mostly.language.printer import format_formula

    learned = fitted.learned
    before, after = (each.schema.theory.rules for each in (fitted.before, fitted.after))
    if as_json:
        print_json(
            status="local" if learned.finished else "limit",
            reason=None if learned.finished else "time",
            method=learned.method,
            seconds=fitted.seconds,
            labels=learned.labels,
            metric=learned.metric and asdict(learned.metric),
            weights=[rule.weight for rule in after],
            thresholds=learned.parameters.thresholds.tolist(),
            model=fitted.after.text,
        )
    elif out:
        print_fields(
            method=learned.method, labels=f"{learned.labels:,}", metric=learned.metric, seconds=fitted.seconds, out=out
        )
        print()
        rows = [
            (number, old.weight, new.weight, format_formula(new.formula)[:_RULE_WIDTH])
            for number, (old, new) in enumerate(zip(before, after, strict=False), 1)
            if not old.hard
        ]
        print_table(("rule", "written", "learned", ""), rows)
    else:
        print(fitted.after.text, end="")
