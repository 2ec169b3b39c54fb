"""A model: rules, declarations and facts, checked and ready for data."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mostly import progress
from mostly.api.bound import BoundModel
from mostly.api.operation import operation
from mostly.data.writing import write_text
from mostly.errors import MostlyError
from mostly.formats.reading import read_model_text
from mostly.learning.options import REGULARISATION, Options
from mostly.settings import ANSWERS, SEED, STANDARD_ERROR, TOLERANCE, Settings

if TYPE_CHECKING:
    from mostly.api.evaluation import Evaluation
    from mostly.api.problem import Problem
    from mostly.api.result import Result


class Model:
    """An immutable model, from text in the rule language. `load` reads one from a file.

    >>> Model("target Rain\\n3: Rain ^2\\n1: !Rain ^2").infer()["Rain"].value.round(3).item()
    0.75

    Wherever a method takes `data`, that is a folder of tables, or a dict from predicate names to files, frames or rows.
    """

    __slots__ = ("_bound",)

    @operation()
    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise MostlyError(f"a model is made from text, not {type(text).__name__}", remedy="Use load() for a file.")
        self._bound = BoundModel.of(read_model_text(text))

    @property
    def logic(self) -> str:
        """`"soft"`, `"boolean"` or `"fuzzy"`."""
        return self._bound.logic

    @property
    def text(self) -> str:
        """The model in the rule language: as written, or translated when it came from another system's file."""
        return self._bound.text

    @property
    def weights(self) -> dict[int, float]:
        """The weight of each weighted rule, by the rule's number from 1."""
        from mostly.api.weights import weights_of

        return weights_of(self._bound)

    def with_weights(self, weights: Mapping[int, float] | Sequence[float]) -> "Model":
        """A new model with these weights: some by rule number, or all in order. Its text is otherwise this one's."""
        from mostly.api.weights import with_weights

        return model_of(with_weights(self._bound, weights))

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<mostly.Model: logic {self.logic}, {len(self._bound.schema.theory.rules)} rules>"

    def _repr_html_(self) -> str:
        from mostly.report.notebook import show_model

        return show_model(self._bound.schema, self.text)

    def __eq__(self, other: object) -> bool:
        """Models are equal when their statements are, whatever their layout and comments."""
        return isinstance(other, Model) and self._bound.schema.theory == other._bound.schema.theory

    def __hash__(self) -> int:
        return hash(self._bound.schema.theory)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `text` to a file, whole or not at all."""
        write_text(Path(path), self.text, inputs=())

    @operation()
    def ground(self, data: Any = None, *, threads: int | None = None) -> "Problem":
        """Join the rules with the data once, to solve and update as often as needed."""
        from mostly.api.grounded import GroundModel
        from mostly.api.problem import Problem

        return Problem(GroundModel(self._bound.given(data), Settings(threads=threads).workers, changeable=True))

    @operation()
    def infer(
        self,
        data: Any = None,
        *,
        method: str = "auto",
        tolerance: float = TOLERANCE,
        time_limit: float | None = None,
        threads: int | None = None,
        seed: int = SEED,
        rounds: int | None = None,
        least_violation: bool = False,
        cluster: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> "Result":
        """The most probable world. The options are those of `Problem.infer`; the time limit covers grounding too.

        `cluster` is a Dask client, a scheduler's address or `"local:N"`. `checkpoint` is a folder in which the solve's
        state is saved, and from which it goes on.
        """
        from mostly.api.grounded import infer

        settings = Settings(
            method=method,
            tolerance=tolerance,
            time_limit=time_limit,
            threads=threads,
            seed=seed,
            rounds=rounds,
            least_violation=least_violation,
        )
        with settings.enforced():
            return infer(self._bound.given(data), settings, cluster, checkpoint)

    @operation()
    def marginals(
        self,
        data: Any = None,
        *,
        queries: Sequence[str] = (),
        method: str = "auto",
        tolerance: float = STANDARD_ERROR,
        samples: int | None = None,
        time_limit: float | None = None,
        threads: int | None = None,
        seed: int = SEED,
        cluster: Any = None,
    ) -> "Result":
        """The expected value of every target and of each query, with its standard error.

        Sampling goes on until every error is within `tolerance`, or for exactly `samples` sweeps of each chain.
        """
        from mostly.api.marginals import marginals_of

        settings = Settings(
            method=method, tolerance=tolerance, samples=samples, time_limit=time_limit, threads=threads, seed=seed
        )
        return marginals_of(self._bound.given(data), queries, settings, cluster)

    @operation()
    def learn(
        self,
        data: Any = None,
        truth: Any = None,
        *,
        method: str = "auto",
        quantifiers: bool = False,
        predicate: str | Sequence[str] | None = None,
        generative: bool = False,
        statistics: Mapping[int, float] | None = None,
        databases: str = "auto",
        pin: int | Sequence[int] = (),
        regularisation: float = REGULARISATION,
        loss: str = "auto",
        metric: str = "auto",
        steps: int | None = None,
        rounds: int | None = None,
        tolerance: float = TOLERANCE,
        time_limit: float | None = None,
        threads: int | None = None,
        seed: int = SEED,
        cluster: Any = None,
    ) -> "Model":
        """A new model with learned weights and, with `quantifiers`, thresholds. Its text is otherwise this one's.

        `truth` labels targets, in the same forms as `data`. With no labels, parts of the observed values are hidden in
        turn. `pin` numbers, from 1, the rules that keep their weight. `generative` learns the distribution of every
        predicate. `statistics` take the place of labels: they map a rule's number to the mean truth it should have.
        `databases` tells whether a list of folders, dicts or evidence files is `"separate"` worlds, or `"merged"`.
        `metric` names one of `evaluate`'s to tune for. A warning says when the learned weights score worse.
        """
        from mostly.api.learning import fit, listed, statistics_of

        settings = Settings(tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds)
        options = Options(
            method=method,
            quantifiers=quantifiers,
            predicates=listed(predicate),
            pin=listed(pin),
            regularisation=regularisation,
            loss=loss,
            metric=metric,
            validation="held out",
            interruptible=True,
            steps=steps,
            generative=generative,
            statistics=statistics_of(statistics),
        )
        with settings.enforced():
            fitted = fit(self._bound.given(data), truth, options, settings, None, cluster, databases)
        if fitted.learned.metric:
            progress.announce(str(fitted.learned.metric))
        return model_of(fitted.after)

    @operation()
    def evaluate(
        self,
        data: Any = None,
        *,
        predicate: str | None = None,
        folds: int | None = None,
        truth: Any = None,
        learn: bool | str = False,
        compare: "Model | None" = None,
        threshold: float = 0.5,
        quantifiers: bool = False,
        pin: int | Sequence[int] = (),
        regularisation: float = REGULARISATION,
        loss: str = "auto",
        metric: str = "auto",
        steps: int | None = None,
        method: str = "auto",
        rounds: int | None = None,
        tolerance: float = TOLERANCE,
        time_limit: float | None = None,
        threads: int | None = None,
        seed: int = SEED,
        cluster: Any = None,
        discover: bool = False,
        max_rules: int | None = None,
        triples: Any = None,
        test: Any = None,
        known: Any = None,
    ) -> "Evaluation":
        """Score the predictions of a predicate: by hiding its observed values in `folds` parts, or against `truth`.

        `learn`, True or a method's name, learns anew inside each fold, with the options of `Model.learn`. `compare` is
        a second model to test against on the same folds. `method` and `rounds` are those of `infer`.

        `discover` adds rules inside each fold, as `mostly.discover` does; `Model("")` has none to start from. For a
        knowledge graph, give `triples` in place of `data`: the heads and tails of `test` are ranked among all entities
        but those that make a triple of `triples`, `test` or `known`.
        """
        from mostly.api.cluster import spreading
        from mostly.api.evaluation import Protocol, discovery_options, evaluate, evaluate_triples, learning_options
        from mostly.api.learning import listed

        if not isinstance(compare, Model | None):
            raise MostlyError(f"compare takes a model, not {type(compare).__name__}", remedy="Use load() for a file.")
        settings = Settings(
            method=method, tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds
        )
        options = Options(
            quantifiers=quantifiers,
            pin=listed(pin),
            regularisation=regularisation,
            loss=loss,
            metric=metric,
            steps=steps,
        )
        protocol = Protocol(
            predicate=predicate,
            folds=folds,
            learning=learning_options(learn, options),
            threshold=threshold,
            discovery=discovery_options(discover, max_rules),
        )
        other = compare._bound.given(data) if compare else None  # noqa: SLF001
        with settings.enforced(), spreading(cluster):
            if any(each is not None for each in (triples, test, known)):
                protocol.require_plain(data, truth, compare, cluster)
                return evaluate_triples(self._bound, triples, test, known, settings)
            return evaluate(self._bound.given(data), other, truth, protocol, settings)

    @operation()
    def complete(
        self, triples: Any, ask: Any, *, top: int = ANSWERS, explain: bool = False
    ) -> list[list[tuple[Any, ...]]]:
        """Rank the missing heads and tails of a knowledge graph.

        Args:
            triples: The known triples: a file, a table or a list of `(head, relation, tail)`.
            ask: Triples in the same form, each with `"?"` for its head or its tail.
            top: The most answers to each.
            explain: Whether each answer gets a third item, which lists the rules and paths behind it.

        Returns:
            For each row of `ask`, a list of `(entity, probability)`, best first and without the known triples.
        """
        from mostly.api.triples import complete

        return complete(self._bound, triples, ask, top, Settings(), explain=explain)[1]

    @operation()
    def convert(self, to: str, data: Any = None) -> "Model":
        """This model in the logic `to`. The first lines of the new text say what it preserves.

        Some translations need to know the constants, and so the `data`.
        """
        from mostly.api.conversion import in_logic

        return model_of(in_logic(self._bound.given(data), to)[0])

    @operation()
    def export(self, path: str | os.PathLike[str], data: Any = None, *, task: str = "marginals") -> list[Path]:
        """Write the model and `data` for the system that the ending names: `.mostly`, `.psl` or `.mln`.

        Gives the files written. `task`, `"marginals"` or `"map"`, is what a `.mln` keeps of statistical quantifiers.
        """
        from mostly.api.conversion import FORMATS, exported, require_one_of

        file = Path(path)
        require_one_of(file.suffix.lower(), tuple(f".{each}" for each in FORMATS), "the ending of a model file")
        export, inputs = exported(self._bound.given(data), file.suffix.lower()[1:], task)
        for note in export.notes:
            progress.notice(note)
        return export.write(file, inputs=inputs)


@operation()
def load(
    path: str | os.PathLike[str], *, dialect: str | None = None, targets: Sequence[str] = (), closed: Sequence[str] = ()
) -> Model:
    """Read a `.mostly` file or another system's model file.

    The options are for Markov logic files: which system wrote it, the predicates to infer, and those to close.
    """
    return model_of(BoundModel.from_file(Path(path), dialect, targets, closed))


@operation()
def discover(
    data: Any = None,
    truth: Any = None,
    *,
    predicate: str | None = None,
    triples: Any = None,
    start: Model | None = None,
    max_rules: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    seed: int = SEED,
) -> Model:
    """Find weighted rules that predict a predicate from tables, or that complete a knowledge graph.

    Args:
        data: The tables: a folder, a file, or a dict of DataFrames by predicate.
        truth: Labels. By default those of a truth table in the data, or else the observed values, hidden in turn.
        predicate: What to predict. By default the only predicate with a truth table or targets.
        triples: A knowledge graph in place of `data`: a file, a table or a list of `(head, relation, tail)`.
        start: A model to add the rules to. Its own rules stay as they are.
        max_rules: The most rules to find.
        time_limit: Seconds after which the best rules so far are returned.
        threads: How many cores to use; all by default.
        seed: The same data and seed give the same model.

    Returns:
        An ordinary model, whose `text` has a comment above each rule.
    """
    from mostly.api import discovery
    from mostly.discovery.options import DiscoveryOptions

    if not isinstance(start, Model | None):
        raise MostlyError(f"start takes a model, not {type(start).__name__}", remedy="Use load() for a file.")
    settings = Settings(time_limit=time_limit, threads=threads, seed=seed)
    given = start._bound.given(data) if start else BoundModel.empty(data)  # noqa: SLF001
    with settings.enforced():
        options = DiscoveryOptions(max_rules=max_rules)
        return model_of(discovery.discover(given, truth, predicate, triples, options, settings).model)


def model_of(bound: BoundModel) -> Model:
    """The public model with these rules. It keeps no hold on their data."""
    model = Model.__new__(Model)
    model._bound = bound.given(None)  # noqa: SLF001
    return model
