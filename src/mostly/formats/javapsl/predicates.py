"""The `predicates` section of a configuration."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from mostly.data.table import Role
from mostly.errors import MostlyError, Span, unknown_name, warn
from mostly.formats.javapsl.deep import DeepConfig
from mostly.formats.javapsl.document import Value
from mostly.formats.javapsl.options import JavaOptions, class_name, read_options
from mostly.language.spelling import NAME

Phase = Literal["learn", "validation", "infer"]

ROLES: dict[str, Role] = {"observations": "observed", "targets": "targets", "truth": "truth"}
_KEYS = ("arity", "types", *ROLES, "force-open", "evaluations", "function", "type", "options", "name")
_INTEGER_TYPES = ("UniqueIntID", "Integer", "Long")
_TYPES = ("UniqueStringID", "String", "Double", *_INTEGER_TYPES)
_PRECOMPUTE = "Compute its values beforehand, and list them as observations."


@dataclass(frozen=True)
class EvaluationConfig:
    evaluator: str
    """The last component of the class's name."""
    options: JavaOptions
    primary: bool
    span: Span


@dataclass(frozen=True)
class DataList:
    """One list of files and inline rows."""

    role: Role
    phase: Phase | Literal["all"]
    files: tuple[Path, ...]
    rows: tuple[int, ...]
    """The indices of the rows in `entries`."""
    entries: Value
    frames: tuple[Any, ...] = ()
    """pandas frames, which only a configuration made in Python can list."""

    def __bool__(self) -> bool:
        return bool(self.files or self.rows or self.frames)


@dataclass(frozen=True)
class PredicateConfig:
    name: str
    arity: int
    types: tuple[str, ...] | None
    data: tuple[DataList, ...]
    force_open: bool
    evaluations: tuple[EvaluationConfig, ...]
    span: Span
    deep: DeepConfig | None = None

    def integers(self, by_default: bool) -> tuple[bool, ...]:
        """Which arguments are integers."""
        return tuple(each in _INTEGER_TYPES for each in self.types) if self.types else (by_default,) * self.arity


def read_path(value: Value, folder: Path) -> Path:
    path = value.text("the path of a file")
    if not path or re.search("[\0\ud800-\udfff]", path):
        raise value.error("this is not a path", "Name a file, relative to the configuration's folder.")
    return folder / path


def read_predicate(key: str, value: Value, folder: Path) -> PredicateConfig:
    # Three digits are far more than any table has columns, and a larger arity would only exhaust memory.
    named = re.fullmatch(rf"({NAME})(?:/([0-9]{{1,3}}))?", key)
    if not named:
        remedy = "Write Name/arity, as in Knows/2: letters, digits and underscores, beginning with a letter."
        raise MostlyError(f"{key} is not the name of a predicate", value.key_span, remedy)
    name = named[1]
    entries = value.entries(_KEYS)
    _refuse_computed(name, entries)
    options = read_options(entries.get("options"))
    is_deep = "type" in entries and class_name(entries["type"]) == "DeepPredicate"
    if not is_deep:
        _check_options(name, options)
    types = tuple(map(_type, entries["types"].items("types"))) if "types" in entries else ()
    evaluations = entries["evaluations"].items("evaluators") if "evaluations" in entries else []
    return PredicateConfig(
        name,
        _arity(name, named[2], entries.get("arity"), types, value.key_span),
        types or None,
        tuple(each for key, role in ROLES.items() if key in entries for each in _data(role, entries[key], folder)),
        "force-open" in entries and entries["force-open"].flag(),
        tuple(map(read_evaluation, evaluations)),
        value.key_span,
        DeepConfig(options, folder, entries["type"].span) if is_deep else None,
    )


def _refuse_computed(name: str, entries: dict[str, Value]) -> None:
    if "function" in entries:
        message = f"{name} is a function predicate, which is computed by Java code that cannot run here"
        raise entries["function"].error(message, _PRECOMPUTE)
    if "type" in entries and (kind := class_name(entries["type"])) not in ("StandardPredicate", "DeepPredicate"):
        message = f"{name} is a {kind}, and only standard and deep predicates are supported"
        raise entries["type"].error(message, _PRECOMPUTE)


def _check_options(name: str, options: JavaOptions) -> None:
    for key, value in options.items():
        if key.lower() == "integer" and value.flag():
            message = f"the option Integer of {name} is not supported: in soft logic every atom lies between 0 and 1"
            remedy = "Remove it; or, for values of 0 and 1, state the model in the rule language with `logic boolean`."
            raise MostlyError(message, value.key_span, remedy)
        if key.lower() != "integer":
            warn(f"the option {key} of {name} has no effect here", value.key_span, "Remove it.")


def _type(value: Value) -> str:
    name = value.text("the name of a type")
    if name not in _TYPES:
        raise unknown_name("type", name, _TYPES, value.span)
    if name == "Double":
        warn("arguments of type Double are compared and ordered as text", value.span, "Spell each number one way.")
    return name


def _arity(name: str, in_name: str | None, stated: Value | None, types: tuple[str, ...], span: Span) -> int:
    given = {int(in_name)} if in_name else set()
    if stated:
        if not isinstance(stated.data, int | str) or not re.fullmatch("[0-9]{1,3}", str(stated.data)):
            raise stated.error("an arity is a whole number below 1,000", "Give the number of arguments.")
        given.add(int(stated.data))
    if types:
        given.add(len(types))
    if len(given) > 1:
        message = f"the name, arity and types of {name} disagree: {' or '.join(map(str, sorted(given)))} arguments"
        raise MostlyError(message, span, "State the number of arguments once.")
    if not any(given):
        raise MostlyError(f"{name} needs an arity of at least 1", span, f"Write it as in {name}/2, or list its types.")
    return given.pop()


def _data(role: Role, value: Value, folder: Path) -> list[DataList]:
    phases: tuple[Phase | Literal["all"], ...] = ("all", *get_args(Phase))
    lists = value.entries(phases) if isinstance(value.data, Mapping) else {"all": value}
    return [_data_list(role, phase, lists[phase], folder) for phase in phases if phase in lists]


def _data_list(role: Role, phase: Phase | Literal["all"], value: Value, folder: Path) -> DataList:
    files = []
    rows = []
    frames = []
    for index, entry in enumerate(value.sequence("files and rows")):
        if isinstance(entry, list | tuple):
            rows.append(index)
        elif isinstance(entry, str):
            files.append(read_path(value.part(index), folder))
        elif type(entry).__name__ == "DataFrame":
            frames.append(entry)
        else:
            raise value.part(index).error("expected a file or a row", 'Write "knows.txt", or ["anna", "bob", 0.5].')
    return DataList(role, phase, tuple(files), tuple(rows), value, tuple(frames))


def read_evaluation(value: Value) -> EvaluationConfig:
    entries = (
        {"evaluator": value} if isinstance(value.data, str) else value.entries(("evaluator", "options", "primary"))
    )
    if "evaluator" not in entries:
        raise value.error("this evaluation names no evaluator", 'Add one, as in "evaluator": "DiscreteEvaluator".')
    primary = "primary" in entries and entries["primary"].flag()
    return EvaluationConfig(class_name(entries["evaluator"]), read_options(entries.get("options")), primary, value.span)
