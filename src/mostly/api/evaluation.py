"""Scoring a model on values that it has not seen."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from mostly.api.bound import BoundModel
from mostly.api.learning import fit, learning_phase, listed, read
from mostly.data.buffers import number_column
from mostly.data.writing import check_output, write_tables
from mostly.discovery.discover import with_labels_as_targets
from mostly.discovery.options import DiscoveryOptions
from mostly.errors import MostlyError, warn
from mostly.evaluation.folds import Fold, Prediction, has_only_truth, predict, split
from mostly.evaluation.running import map_folds
from mostly.evaluation.summary import means, paired_tests
from mostly.grounding.relation import Relation
from mostly.grounding.tables import with_text_arguments
from mostly.learning.dataset import Dataset
from mostly.learning.labels import truth_labels
from mostly.learning.methods import choose_method
from mostly.learning.metrics import DECIMALS, Metrics, all_metrics
from mostly.learning.options import Options
from mostly.learning.ties import category_positions
from mostly.runtime.clock import Stopwatch
from mostly.settings import Settings, require_whole
from mostly.solvers.methods import check_method

if TYPE_CHECKING:
    import pandas as pd


_MANY_LABELS = 2000  # learning in each fold then takes seconds
FOLDS = 8
_WORST_FIRST = ("infeasible", "limit", "sampled", "local", "optimal", "exact")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evaluation:
    """What `Model.evaluate` found. A metric that is not defined on the data is None."""

    predicate: str
    """The predicate that was scored."""
    status: str
    """The weakest among the folds' statuses."""
    reason: str | None = None
    """Why, if that is `limit`."""
    method: str | None
    """The learning method, if there was learning."""
    metrics: Metrics
    """The means over the folds."""
    folds: list[dict[str, Any]]
    """For each fold its `size`, `status` and `metrics`, and the `weights` and `thresholds` learned in it.

    With discovery, also the text of its `model` and the number of `rules` that were found.
    """
    seconds: dict[str, float] = field(default_factory=dict)
    """The time that each phase took."""
    other: "Evaluation | None" = None
    """The model compared with, on the same folds."""
    tests: dict[str, Metrics] | None = None
    """For each metric, the mean `difference` from the other model, with the `t` and `p` of a paired t test."""
    _table: pa.Table

    @property
    def predictions(self) -> "pd.DataFrame":
        """Every scored atom: `arg1, arg2, ...` as text, then `value`, `truth` and `fold`."""
        return self._table.to_pandas()

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} {value:.4f}" for name, value in self.metrics.items() if value is not None)
        return f"<mostly.Evaluation of {self.predicate}: {shown}>"

    def _repr_html_(self) -> str:
        from mostly.report.notebook import show_evaluation

        sizes = [fold["size"] for fold in self.folds]
        other = self.other.metrics if self.other else None
        return show_evaluation(self.predicate, self.status, sizes, self.metrics, other, self.tests)


@dataclass(frozen=True, kw_only=True)
class Protocol:
    predicate: str | None
    folds: int | None
    """None scores against the truth table if there is one."""
    learning: Options | None
    threshold: float
    discovery: DiscoveryOptions | None = None

    def __post_init__(self) -> None:
        if self.learning and self.discovery:
            raise MostlyError("discovery sets the weights of its rules itself", remedy="Leave out --learn.")
        if self.folds is not None:
            require_whole("the number of folds", self.folds, 2)
        if not isinstance(self.threshold, int | float) or not 0 < self.threshold <= 1:
            raise MostlyError(f"the threshold is {self.threshold!r}", remedy="Use a number above 0 and at most 1.")

    def require_plain(self, *others: Any) -> None:
        """Ranking triples takes none of these options, nor the `others`."""
        if any(each is not None for each in (self.predicate, self.folds, self.learning, self.discovery, *others)):
            remedy = "With --triples, give only the model, --test and --known."
            raise MostlyError("triples are given together with options for tables", remedy=remedy)


def learning_options(learn: bool | str | None, options: Options) -> Options | None:
    """`learn` is a method's name, or tells whether to learn by the default one."""
    if learn or options.quantifiers:
        return replace(options, method=learn) if isinstance(learn, str) else options
    if options != Options():
        raise MostlyError("an option for learning was given, but nothing is learned", remedy="Add --learn.")
    return None


def discovery_options(discover: bool, max_rules: int | None) -> DiscoveryOptions | None:
    if max_rules is not None and not discover:
        raise MostlyError("a number of rules was given, but none are discovered", remedy="Add --discover.")
    return DiscoveryOptions(max_rules=max_rules) if discover else None


def evaluate_triples(model: BoundModel, triples: Any, test: Any, known: Any, settings: Settings) -> Evaluation:
    """`known` is one file of further true triples, or a list of files."""
    from mostly.api.triples import rank

    if triples is None or test is None:
        remedy = "Give --triples with those that the rules may read, and --test with those to rank."
        raise MostlyError("ranking needs both the given triples and the test triples", remedy=remedy)
    are_files = isinstance(known, list | tuple) and all(isinstance(each, str | Path) for each in known)
    found = rank(model, triples, test, known if are_files else [] if known is None else [known], settings)
    columns = {f"arg{n}": found.constants.decode(codes) for n, codes in enumerate(found.test.arguments, 1)}
    columns |= {"tail_rank": number_column(found.ranks[0]), "head_rank": number_column(found.ranks[1])}
    fold = {"size": len(found.test), "status": "exact", "metrics": found.metrics, "weights": None, "thresholds": None}
    return Evaluation(
        predicate="Triple",
        status="exact",
        method=None,
        metrics=found.metrics,
        folds=[fold],
        seconds=found.seconds,
        _table=with_text_arguments(pa.Table.from_arrays(list(columns.values()), list(columns))),
    )


def evaluate(
    model: BoundModel,
    other: BoundModel | None,
    truth: Any,
    protocol: Protocol,
    settings: Settings,
    out: Path | None = None,
) -> Evaluation:
    """`out` is a folder for the first model's predictions."""
    if truth is not None and protocol.folds is not None:
        raise MostlyError(
            "both folds and a truth table were given",
            remedy="Folds hide observed values, and a truth table labels targets: ask for one of the two.",
        )
    first = _evaluate(model, truth, protocol, settings, out)
    if other is None:
        return first
    second = _evaluate(other, truth, replace(protocol, predicate=first.predicate, discovery=None), settings)
    if not first.predictions.drop(columns="value").equals(second.predictions.drop(columns="value")):
        raise MostlyError(
            f"the two models do not hide the same atoms of {first.predicate}, so their folds cannot be paired",
            remedy="Give them the same facts, targets and predicate properties.",
        )
    tests = paired_tests(*([fold["metrics"] for fold in each.folds] for each in (first, second)))
    return replace(first, other=second, tests=tests)


def _evaluate(
    model: BoundModel, truth: Any, protocol: Protocol, settings: Settings, out: Path | None = None
) -> Evaluation:
    watch = Stopwatch()
    learning = protocol.learning
    method = choose_method(model.logic, learning) if learning else None
    if protocol.discovery:
        from mostly.api.discovery import outlined

        model, predicate = outlined(model, truth, protocol.predicate, settings.workers)
        protocol = replace(protocol, predicate=predicate)
        method = "discover"
    model, hides = _prepared(model, truth, protocol, settings)
    learning = learning and learning.pinning(model.loaded.frozen_rules)
    dataset = read(model, truth, settings.workers, listed(protocol.predicate))
    predicate = dataset.predicate(protocol.predicate or dataset.only_candidate("score"))
    if out:
        check_output(out, [predicate], java=False, inputs=dataset.instance.inputs)
    dataset = dataset.revealed() if hides else dataset
    watch.lap("load")
    discovering = protocol.discovery is not None
    dataset = with_labels_as_targets(dataset, predicate, settings.workers) if discovering else dataset
    needs_folds = protocol.folds is not None or (discovering and has_only_truth(dataset, predicate))
    if predicate in dataset.evidence.truth and not needs_folds:
        if learning and _has_own_training_data(model):
            model = fit(model.given(None), None, learning, settings).after.given(model.data)
            learning = None
            dataset = read(model, truth, settings.workers)
        parts = [truth_labels(dataset.instance, predicate)]
    else:
        parts = split(dataset, predicate, protocol.folds or FOLDS, settings.seed, discovering=discovering)
    long = (
        (learning is not None or discovering)
        and sum(map(len, parts)) >= _MANY_LABELS
        and not dataset.evidence.functions
    )
    jobs = [Fold(dataset, predicate, part, learning, protocol.discovery) for part in parts]
    predictions = map_folds(predict, jobs, settings, long=long)
    predictions = [replace(each, values=each.values.round(DECIMALS)) for each in predictions]
    watch.lap("predict")
    folds = [_scored(dataset, predicate, *pair, protocol.threshold) for pair in zip(parts, predictions, strict=True)]
    for fold, each in zip(folds, predictions, strict=True):
        if each.discovered:
            fold |= {"rules": each.discovered.rules, "model": model.text + each.discovered.text}
    _warn_of_one_class(parts, protocol.threshold)
    table = _table(dataset, parts, predictions)
    if out:
        write_tables(out, {predicate: table}, java=False, inputs=dataset.instance.inputs)
    status = min((each.status for each in predictions), key=_WORST_FIRST.index)
    return Evaluation(
        predicate=predicate,
        status=status,
        reason=next((each.reason for each in predictions if each.status == status), None),
        method=method,
        metrics=means([fold["metrics"] for fold in folds]),
        folds=folds,
        seconds=watch.lap("score"),
        _table=table,
    )


def _prepared(model: BoundModel, truth: Any, protocol: Protocol, settings: Settings) -> tuple[BoundModel, bool]:
    """A Markov logic file's evidence is its labels. Also tells whether folds are to be dealt from those."""
    check_method("marginals" if model.logic == "boolean" else "map", model.logic, settings)
    if settings.method == "lifted":
        raise MostlyError("the method lifted cannot score a model", remedy="Use auto, exact, gibbs or tempering.")
    if not model.is_markov_file or truth is not None:
        return model.resolved(), False
    from mostly.api.markov_files import for_scoring

    labelled = for_scoring(model, listed(protocol.predicate), weighted=not protocol.learning)
    return labelled, bool(protocol.folds or protocol.learning)


def _has_own_training_data(model: BoundModel) -> bool:
    """Whether a configuration's learning phase has labels, none of them among those to score against."""
    if (phase := learning_phase(model)) is None:
        return False
    trained, tested = ({each.path for each in m.loaded.bindings if each.role == "truth"} for m in (phase, model))
    return bool(trained) and not trained & tested


def _scored(dataset: Dataset, predicate: str, part: Relation, found: Prediction, threshold: float) -> dict[str, Any]:
    schema = dataset.instance.schema
    learned = found.learned
    categories = category_positions(schema, predicate)
    metrics = all_metrics(part.value, found.values, part.arguments, categories=categories, threshold=threshold)
    weights = learned.parameters.weights[: len(schema.theory.rules)].tolist() if learned else None
    return {
        "size": len(part),
        "status": found.status,
        "metrics": dict.fromkeys(metrics) if found.status == "infeasible" else metrics,
        "weights": weights,
        "thresholds": learned.parameters.thresholds.tolist() if learned else None,
    }


def _warn_of_one_class(parts: list[Relation], threshold: float) -> None:
    for lacking, side in (("positives", True), ("negatives", False)):
        if numbers := [str(n) for n, part in enumerate(parts, 1) if not ((part.value >= threshold) == side).any()]:
            where = f"fold {', '.join(numbers)}" if len(parts) > 1 else "the truth table"
            warn(
                f"there are no {lacking} in {where}: with one class, auc, pr_plus and pr_minus are not defined",
                remedy="The means leave that out. Label both classes, or use fewer folds.",
            )


def _table(dataset: Dataset, parts: list[Relation], predictions: list[Prediction]) -> pa.Table:
    labels = Relation.join(parts, len(parts[0].arguments))
    columns = {f"arg{n}": dataset.evidence.constants.decode(codes) for n, codes in enumerate(labels.arguments, 1)}
    columns["value"] = number_column(np.concatenate([each.values for each in predictions]))
    columns["truth"] = number_column(labels.value)
    columns["fold"] = number_column(np.repeat(np.arange(1, len(parts) + 1), [len(part) for part in parts]))
    return with_text_arguments(pa.Table.from_arrays(list(columns.values()), list(columns)))
