"""Predicates and rules, to infer with or to learn."""

import logging
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from mostly.api.operation import operation
from mostly.api.result import Result
from mostly.compat import phases
from mostly.compat.flags import parser, with_flags
from mostly.compat.methods import LEARNER, REASONER
from mostly.compat.outputs import RESULTS
from mostly.compat.pslpython import runtime
from mostly.compat.pslpython.predicate import Predicate, PredicateError, is_old_style, with_numbers
from mostly.compat.pslpython.rule import Rule
from mostly.errors import BrokenRules, MostlyError
from mostly.formats.javapsl.config import SWITCHES, config_from_dict

_Transform = Callable[[dict[str, Any]], dict[str, Any]]
_OLD_ARGUMENTS = ("additional_cli_options", "psl_config", "jvm_options", "logger", "temp_dir", "cleanup_temp")


class ModelError(MostlyError):
    """A model that cannot run."""


class Model:
    """Predicates and rules, to infer with or to learn.

    Args:
        name: Any label. The default is a random one.
    """

    TRUTH_COLUMN_NAME = "truth"

    def __init__(self, name: str | None = None) -> None:
        self._name = str(uuid.uuid4()) if name is None else name
        self._predicates: dict[str, Predicate] = {}
        self._rules: list[Rule] = []
        self._options: dict[str, Any] = {}

    def add_predicate(self, predicate: Predicate) -> Self:
        """Add a predicate, and return this model.

        Args:
            predicate: The predicate, with its data.
        """
        if not isinstance(predicate, Predicate):
            raise ModelError(f"{predicate!r} is not a predicate", remedy="Make one with Predicate(name, size=2).")
        if self._predicates.setdefault(predicate.name(), predicate) is not predicate:
            raise PredicateError(f"the model already has a predicate {predicate.name()}", remedy="Rename one of them.")
        return self

    def add_rule(self, rule: Rule) -> Self:
        """Add a rule, and return this model.

        Args:
            rule: The rule.
        """
        self._rules.append(rule)
        return self

    def add_options(self, options: Mapping[str, Any]) -> None:
        """Set options for every later run.

        Args:
            options: Java PSL's options by name, such as `random.seed`.
        """
        self._options |= options

    def clear_options(self) -> None:
        """Forget what `add_options` set."""
        self._options = {}

    def get_name(self) -> str:
        """The model's label."""
        return self._name

    def get_options(self) -> dict[str, Any]:
        """What `add_options` set."""
        return self._options

    def get_rules(self) -> list[Rule]:
        """The rules, in the order in which they were added."""
        return self._rules

    def get_predicates(self) -> dict[str, Predicate]:
        """The predicates, by their names in upper case."""
        return self._predicates

    def get_predicate(self, name: str) -> Predicate:
        """One predicate.

        Args:
            name: Its name, in any case.
        """
        return self._predicates[Predicate.normalize_name(name)]

    @operation()
    def infer(self, method: str = "", *arguments: Any, **named: Any) -> dict[Predicate, pd.DataFrame]:
        """The most probable values of the targets.

        Args:
            method: The name of a Java PSL inference class.
            *arguments: `psl_options`, `jvm_options` and `transform_config`, as in `ground`. Or those of pslpython 2.3:
                `additional_cli_options`, `psl_config`, `jvm_options`, `logger`, `temp_dir` and `cleanup_temp`.
            **named: The same, by name.

        Returns:
            A frame for each predicate with targets. Its columns are the arguments, labelled from 0, and then `truth`.
        """
        phase = {SWITCHES["learn"]: False, SWITCHES["infer"]: True, RESULTS: False, REASONER: method or None}
        result = self._run(phase, arguments, named).result
        return {} if result is None else self._frames(result)

    @operation()
    def learn(self, method: str = "", *arguments: Any, **named: Any) -> Self:
        """Change the weights of the rules in place, and return this model.

        Args:
            method: The name of a Java PSL learner, or of one of `mostly`'s.
            *arguments: Those of `infer`.
            **named: The same, by name.
        """
        phase = {SWITCHES["learn"]: True, SWITCHES["infer"]: False, LEARNER: method or None}
        learned = self._run(phase, arguments, named).learned
        if [rule.weighted() for rule in self._rules] != [not rule.hard for rule in learned]:
            remedy = "Keep the list of rules as it is in transform_config."
            raise ModelError(f"the {len(learned)} learned rules are not the model's {len(self._rules)}", remedy=remedy)
        for rule, found in zip(self._rules, learned, strict=True):
            if found.weight is not None:
                rule.set_weight(found.weight)
        return self

    @operation()
    def ground(
        self,
        psl_options: Mapping[str, Any] | None = None,
        jvm_options: Sequence[str] = (),
        transform_config: _Transform | None = None,
    ) -> dict[str, Any]:
        """The `atoms` and `groundRules` of `runtime.ground`.

        Args:
            psl_options: Java PSL's options, for this call alone.
            jvm_options: Accepted, and not needed.
            transform_config: A function that takes the configuration as a dict, and returns the one to run.
        """
        return runtime.ground(self._config(psl_options or {}, transform_config))

    def _run(self, phase: dict[str, Any], arguments: Sequence[Any], named: dict[str, Any]) -> phases.PhaseResults:
        phase = {name: value for name, value in phase.items() if value is not None}
        if arguments and isinstance(arguments[0], list | tuple):
            return self._run_with(phase, **dict(zip(_OLD_ARGUMENTS, arguments, strict=False)), **named)
        return self._run_with(phase, *arguments, **named)

    def _run_with(
        self,
        phase: dict[str, Any],
        psl_options: Mapping[str, Any] | None = None,
        jvm_options: Sequence[str] | None = None,
        transform_config: _Transform | None = None,
        *,
        additional_cli_options: Sequence[str] | None = None,
        additional_cli_optons: Sequence[str] | None = None,
        psl_config: Mapping[str, Any] | None = None,
        logger: logging.Logger | bool | None = None,
        temp_dir: str | None = None,
        cleanup_temp: bool = True,
    ) -> phases.PhaseResults:
        """There is no JVM and no temporary file, so their arguments are not needed."""
        config = self._config({**(psl_config or {}), **(psl_options or {}), **phase}, transform_config)
        flags = parser().parse_words([str(each) for each in additional_cli_options or additional_cli_optons or ()])
        log: phases.Log = print if logger is None else getattr(logger, "info", lambda line: None)
        try:
            return phases.run(lambda: with_flags(config_from_dict(config, Path()), flags), log)
        except BrokenRules as error:
            raise ModelError(error.message, error.span, error.remedy) from None

    def _config(self, options: Mapping[str, Any], transform: _Transform | None) -> dict[str, Any]:
        if not self._rules:
            raise ModelError("the model has no rules", remedy="Add one with add_rule.")
        describe = Predicate.to_dict if transform else Predicate._entry  # noqa: SLF001
        config = {
            "options": {**self._options, **options},
            "rules": [str(rule) for rule in self._rules],
            "predicates": {name: describe(predicate) for name, predicate in self._predicates.items()},
        }
        return transform(config) if transform else config

    def _frames(self, result: Result) -> dict[Predicate, pd.DataFrame]:
        """Up to 2.3, pslpython read its results with pandas, which takes what looks like a number for one."""
        old_style = any(map(is_old_style, self._predicates.values()))
        frames = {}
        for name, predicate in self._predicates.items():
            if name in result and len(frame := result[name]):
                numeric = {n: "int64" for n, each in enumerate(predicate.types()) if each in Predicate.INT_TYPES}
                numeric |= {n: "float64" for n, each in enumerate(predicate.types()) if each in Predicate.FLOAT_TYPES}
                frame.columns = [*range(len(predicate)), self.TRUTH_COLUMN_NAME]
                frames[predicate] = (with_numbers(frame, len(predicate)) if old_style else frame).astype(numeric)
        return frames
