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
    """Weighted rules, ready for data. A model never changes: `learn` and the like return a new one.

    Args:
        text: The model in the rule language. `load` reads one from a file.

    Examples:
        >>> model = Model("3: Friends(A, B) & Smokes(A) -> Smokes(B) ^2\\n1: !Smokes(A) ^2")
        >>> result = model.infer({"Friends": [("ann", "bob")], "Smokes": {"ann": 1, "bob": "?"}})
        >>> result["Smokes"].round(2).values.tolist()
        [['bob', 0.75]]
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
        """A new model with other weights. Its comments and layout stay.

        Args:
            weights: A dict from rule numbers, counted from 1, to weights; or a list with one for each weighted rule.

        Examples:
            >>> Model("target Rain\\n3: Rain\\n1: !Rain").with_weights({2: 0.5}).weights
            {1: 3.0, 2: 0.5}
        """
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
        """Write `text` to a file, whole or not at all.

        Args:
            path: The file, usually ending in `.mostly`.
        """
        write_text(Path(path), self.text, inputs=())

    @operation()
    def ground(self, data: Any = None, *, threads: int | None = None) -> "Problem":
        """Join the rules with the data once, to solve and update as often as needed.

        Args:
            data: The tables, in any form that `infer` takes.
            threads: How many threads to use. The default is one for each core.
        """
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
        """The most probable values of the targets: those that make the total cost of broken rules least.

        Args:
            data: A dict from predicate names to frames, files, rows or functions; a folder of tables; or a list of
                those. It may be left out if the model holds its own facts.
            method: The algorithm. `"auto"` picks the best that applies; the manual's methods pages list the others.
            tolerance: The relative gap and the violation up to which an answer is `optimal`.
            time_limit: Seconds, reading and grounding included, after which the best answer so far is returned.
            threads: How many threads to use. The default is one for each core.
            seed: The seed of every random choice.
            rounds: For soft quantifiers: run this many rounds of the PSL^Q paper's algorithm instead of the default
                search.
            least_violation: If the hard rules conflict, give the answer that breaks them least, and not `infeasible`.
            cluster: Where to run: a Dask client, a scheduler's address, or `"local:N"` for N workers on this machine.
            checkpoint: A folder in which to save the solve's state, and from which a later call goes on.

        Returns:
            The answer, with its status.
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
        """The probability that each target is true. In `soft` and `fuzzy` logic, its mean value and its spread.

        Args:
            data: The tables, in any form that `infer` takes.
            queries: Formulas without free variables, whose expected truth is wanted too.
            method: The algorithm. `"auto"` is exact where it can be, and samples elsewhere.
            tolerance: Sample until every standard error is this small.
            samples: Take exactly this many sweeps of each chain instead.
            time_limit: Seconds after which the estimates so far are returned.
            threads: How many threads to use. The default is one for each core.
            seed: The seed of every random choice.
            cluster: Where to run the chains, as in `infer`.

        Returns:
            The values, with their standard errors.

        Examples:
            >>> model = Model("logic boolean\\ntarget Rain\\n2: Rain")
            >>> model.marginals()["Rain"].value.round(2).item()
            0.88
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
        """A new model with weights that fit the data. Its text is otherwise this one's.

        A warning says when the learned weights score worse than the written ones.

        Args:
            data: The tables, in any form that `infer` takes.
            truth: The right values of targets, in the same forms. Without any, parts of the observed values are hidden
                in turn, and predicted.
            method: `"supervised"`, `"perceptron"`, `"likelihood"` or `"pseudolikelihood"`. `"auto"` suits the logic.
            quantifiers: Learn the thresholds of soft quantifiers too.
            predicate: The predicate, or predicates, to learn to predict. By default those with labels, or with targets.
            generative: Learn the distribution of every predicate, in `boolean` or `fuzzy` logic.
            statistics: In place of labels: a dict from a rule's number to the mean truth that it should have.
            databases: Whether a list of folders, dicts or evidence files is `"separate"` worlds, or is `"merged"`.
            pin: The numbers, from 1, of rules that keep their weights.
            regularisation: How strongly the weights are pulled towards the written ones.
            loss: For the method `supervised`: `"log"`, `"squared"` or `"categorical"`. `"auto"` suits the labels.
            metric: One of the metrics of `evaluate`, such as `"f1"`, to tune the weights for.
            steps: The most steps of the fit. The default depends on the method.
            rounds: Learn for inference with this many `rounds`.
            tolerance: That of the inferences inside the fit.
            time_limit: Seconds after which the best weights so far are returned.
            threads: How many threads to use. The default is one for each core.
            seed: The seed of every random choice.
            cluster: Where to run, as in `infer`.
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
        """Score a predicate's predictions: by cross-validation over its observed values, or against labels.

        Args:
            data: The tables, in any form that `infer` takes.
            predicate: What to score. By default the only predicate with labels, or with targets.
            folds: Hide the observed values in this many parts. The default is to use labels if there are any.
            truth: The right values of targets, in the same forms as `data`.
            learn: True, or the name of a method, to learn the weights anew inside each fold.
            compare: A second model to test against, on the same folds.
            threshold: Labels and predictions from this value up are positive.
            quantifiers: With `learn`: learn the thresholds of soft quantifiers too.
            pin: With `learn`: the numbers of rules that keep their weights.
            regularisation: With `learn`: how strongly the weights are pulled towards the written ones.
            loss: With `learn`: the loss, as in `Model.learn`.
            metric: With `learn`: the metric to tune the weights for.
            steps: With `learn`: the most steps of a fit.
            method: The algorithm that predicts: that of `infer`, or in `boolean` logic that of `marginals`.
            rounds: As in `infer`.
            tolerance: That of the algorithm that predicts.
            time_limit: Seconds for all the folds together.
            threads: How many threads to use. The default is one for each core.
            seed: The seed of every random choice, the folds included.
            cluster: Where to run the folds, as in `infer`.
            discover: Add rules inside each fold, as `mostly.discover` does. `Model("")` has none to start from.
            max_rules: With `discover`: the most rules to find.
            triples: A knowledge graph, in place of `data`.
            test: With `triples`: the triples whose heads and tails are ranked among all entities.
            known: With `triples`: further true triples. An entity that makes a triple of `triples`, `test` or `known`
                does not count against the right one.

        Returns:
            The metrics, for each fold and on average, and every prediction.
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
        """This model in another logic. The first lines of the new text say what it preserves.

        Args:
            to: `"soft"`, `"boolean"` or `"fuzzy"`.
            data: The tables, for the translations that need to know the constants.
        """
        from mostly.api.conversion import in_logic

        return model_of(in_logic(self._bound.given(data), to)[0])

    @operation()
    def export(self, path: str | os.PathLike[str], data: Any = None, *, task: str = "marginals") -> list[Path]:
        """Write the model and its data for another system.

        Args:
            path: The file. Its ending chooses the format: `.psl` for Java PSL, `.mln` for Alchemy, or `.mostly`.
            data: The tables to bring along, in any form that `infer` takes.
            task: `"marginals"` or `"map"`: which answers a `.mln` file preserves where there are statistical
                quantifiers.

        Returns:
            The files written.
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
    """Read a model from a file.

    Args:
        path: A `.mostly` file, or one of Java PSL, foxPSL, Alchemy, Tuffy, RockIt or pracmln.
        dialect: For a Markov logic file: the system that it was written for. The default is to recognise it.
        targets: For a Markov logic file: the predicates, or atoms, to infer.
        closed: For a Markov logic file: the predicates whose unlisted atoms are false.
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
