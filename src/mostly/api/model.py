"""A model: rules, declarations and facts, checked and ready for data."""

import importlib
import os
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mostly import progress
from mostly.api.cluster import infer, spreading
from mostly.data.sources import bind
from mostly.data.table import Binding, Role
from mostly.data.writing import write_file
from mostly.errors import MostlyError, grouped_warnings
from mostly.formats.loaded import Loaded
from mostly.formats.reading import read_model
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.language.schema import analyse
from mostly.learning.options import REGULARISATION, Options
from mostly.settings import SEED, STANDARD_ERROR, TOLERANCE, Settings

if TYPE_CHECKING:
    from mostly.api.evaluation import Evaluation
    from mostly.api.problem import Problem
    from mostly.api.result import Result
    from mostly.grounding.evidence import Evidence
    from mostly.grounding.instance import Instance


class Model:
    """An immutable model, from text in the rule language. `load` reads one from a file.

    >>> Model("target Rain\\n3: Rain ^2\\n1: !Rain ^2").infer()["Rain"].value.round(3).item()
    0.75

    Wherever a method takes `data`, that is a folder of tables, or a dict from predicate names to files, frames or rows.
    """

    __slots__ = ("_loaded", "_schema")

    @grouped_warnings()
    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise MostlyError(f"a model is made from text, not {type(text).__name__}", remedy="Use load() for a file.")
        self._adopt(Loaded(parse(text), text=text))

    @classmethod
    def _from(cls, loaded: Loaded) -> "Model":
        model = cls.__new__(cls)
        model._adopt(loaded)
        return model

    def _adopt(self, loaded: Loaded) -> None:
        self._loaded, self._schema = loaded, analyse(loaded.theory)

    @property
    def logic(self) -> str:
        """`"soft"`, `"boolean"` or `"fuzzy"`."""
        return self._schema.theory.logic

    @property
    def text(self) -> str:
        """The model in the rule language: as written, or translated when it came from another system's file."""
        return format_theory(self._schema.theory) if self._loaded.text is None else self._loaded.text

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<mostly.Model: logic {self.logic}, {len(self._schema.theory.rules)} rules>"

    def _repr_html_(self) -> str:
        from mostly.report.notebook import show_model

        return show_model(self._schema, self.text)

    def __eq__(self, other: object) -> bool:
        """Models are equal when their statements are, whatever their layout and comments."""
        return isinstance(other, Model) and self._schema.theory == other._schema.theory

    def __hash__(self) -> int:
        return hash(self._schema.theory)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `text` to a file, whole or not at all."""
        write_file(Path(path), lambda file: _write_text(file, self.text), inputs=())

    @grouped_warnings()
    def ground(self, data: Any = None, *, threads: int | None = None) -> "Problem":
        """Join the rules with the data once, to solve and update as often as needed."""
        return self._ground(data, Settings(threads=threads).workers, changeable=True)

    @grouped_warnings()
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
        cluster: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> "Result":
        """The most probable world. The options are those of `Problem.infer`; the time limit covers grounding too.

        `cluster` is a Dask client, a scheduler's address or `"local:N"`. `checkpoint` is a folder in which the solve's
        state is saved, and from which it goes on.
        """
        settings = Settings(
            method=method, tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds
        )
        return infer(self, data, settings, cluster, checkpoint)

    @grouped_warnings()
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
        from mostly.api.marginals import marginals

        settings = Settings(
            method=method, tolerance=tolerance, samples=samples, time_limit=time_limit, threads=threads, seed=seed
        )
        with spreading(cluster):
            return marginals(self._instance(data, settings.workers), queries, settings)

    @grouped_warnings()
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
        pin: int | Sequence[int] = (),
        regularisation: float = REGULARISATION,
        loss: str = "auto",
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
        """
        from mostly.api.learning import listed, statistics_of, teach

        settings = Settings(tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds)
        options = Options(
            method=method,
            quantifiers=quantifiers,
            predicates=listed(predicate),
            pin=listed(pin),
            regularisation=regularisation,
            loss=loss,
            steps=steps,
            generative=generative,
            statistics=statistics_of(statistics),
        )
        return teach(self, data, truth, options, settings, cluster=cluster).after

    @grouped_warnings()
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
        steps: int | None = None,
        method: str = "auto",
        rounds: int | None = None,
        tolerance: float = TOLERANCE,
        time_limit: float | None = None,
        threads: int | None = None,
        seed: int = SEED,
        cluster: Any = None,
    ) -> "Evaluation":
        """Score the predictions of a predicate: by hiding its observed values in `folds` parts, or against `truth`.

        `learn`, True or a method's name, learns anew inside each fold, with the options of `Model.learn`. `compare` is
        a second model to test against on the same folds. `method` and `rounds` are those of `infer`.
        """
        from mostly.api.evaluation import Protocol, evaluate, learning_options
        from mostly.api.learning import listed

        if not isinstance(compare, Model | None):
            raise MostlyError(f"compare takes a model, not {type(compare).__name__}", remedy="Use load() for a file.")
        settings = Settings(
            method=method, tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds
        )
        options = Options(
            quantifiers=quantifiers, pin=listed(pin), regularisation=regularisation, loss=loss, steps=steps
        )
        protocol = Protocol(
            predicate=predicate, folds=folds, learning=learning_options(learn, options), threshold=threshold
        )
        with spreading(cluster):
            return evaluate(self, compare, data, truth, protocol, settings)

    @grouped_warnings()
    def convert(self, to: str, data: Any = None) -> "Model":
        """This model in the logic `to`. The first lines of the new text say what it preserves.

        Some translations need to know the constants, and so the `data`.
        """
        from mostly.api.conversion import in_logic

        return in_logic(self, to, data)[0]

    @grouped_warnings()
    def export(self, path: str | os.PathLike[str], data: Any = None, *, task: str = "marginals") -> list[Path]:
        """Write the model and `data` for the system that the ending names: `.mostly`, `.psl` or `.mln`.

        Gives the files written. `task`, `"marginals"` or `"map"`, is what a `.mln` keeps of statistical quantifiers.
        """
        from mostly.api.conversion import FORMATS, exported, require_one_of

        file = Path(path)
        require_one_of(file.suffix.lower(), tuple(f".{each}" for each in FORMATS), "the ending of a model file")
        export, inputs = exported(self, file.suffix.lower()[1:], data, task)
        for note in export.notes:
            progress.notice(note)
        return export.write(file, inputs=inputs)

    def _ground(self, data: Any, workers: int, *, changeable: bool = False) -> "Problem":
        from mostly.api.problem import Problem

        started = time.perf_counter()
        model, data = self._given(data)
        instance, listed = model._read_listed(model._bind(data), workers)
        if (
            self.logic == "soft" and workers > 1
        ):  # joins leave the interpreter idle, which can load the solver meanwhile
            threading.Thread(target=importlib.import_module, args=["mostly.solvers.soft"]).start()
        return Problem(instance, workers, {"load": time.perf_counter() - started}, listed if changeable else None)

    def _instance(self, data: Any, workers: int) -> "Instance":
        model, data = self._given(data)
        return model._read(model._bind(data), workers)

    @property
    def _is_markov_file(self) -> bool:
        """Rule files of Java PSL and foxPSL read their data first too, but their evidence holds no labels."""
        return self._loaded.with_data is not None and self.logic == "boolean"

    def _given(self, data: Any, *, learning: bool = False) -> tuple["Model", Any]:
        """The model as it reads with `data`, and the data that it has not taken in. Markov logic files need this."""
        with_data = self._loaded.with_data
        return (self, data) if with_data is None else (Model._from(with_data(data, learning=learning)), None)

    def _bind(self, data: Any) -> list[Binding]:
        """The tables in `data`, and those of the model's own file that they do not replace."""
        given = self._tables(data, "observed")
        replaced = {(binding.predicate.lower(), binding.role) for binding in given}
        return [each for each in self._loaded.bindings if (each.predicate.lower(), each.role) not in replaced] + given

    def _tables(self, data: Any, role: Role) -> list[Binding]:
        predicates = self._schema.predicates.values()
        types = {predicate.name: predicate.types for predicate in predicates if predicate.types}
        return bind(data, {predicate.name: predicate.arity for predicate in predicates}, role=role, types=types)

    def _read(self, bindings: list[Binding], workers: int) -> "Instance":
        return self._read_listed(bindings, workers)[0]

    def _read_listed(self, bindings: list[Binding], workers: int) -> tuple["Instance", "Evidence"]:
        from mostly.grounding.instance import read_listed

        return read_listed(self._schema, bindings, self._loaded.conventions, self._loaded.paths, workers)


@grouped_warnings()
def load(
    path: str | os.PathLike[str], *, dialect: str | None = None, targets: Sequence[str] = (), closed: Sequence[str] = ()
) -> Model:
    """Read a `.mostly` file or another system's model file.

    The options are for Markov logic files: which system wrote it, the predicates to infer, and those to close.
    """
    loaded = read_model(Path(path), dialect)
    if targets or closed:
        if loaded.with_data is None:
            raise MostlyError(
                f"{path} is not a Markov logic file, so it says itself which predicates are inferred",
                remedy="Leave out the targets and closed options, and use `target` lines or targets tables.",
            )
        named = ([names] if isinstance(names, str) else list(names) for names in (targets, closed))
        loaded = replace(loaded, with_data=partial(loaded.with_data, targets=next(named), closed=next(named)))
    return Model._from(loaded)


def _write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", newline="\n")
