"""How to read a table: the `Table` class, and the same options as the command line spells them."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path
from typing import Any

from mostly.errors import MostlyError, counted, did_you_mean
from mostly.settings import one_or_many

SPACES = " "
_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": SPACES}
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}
_ROLES = ("observed", "targets", "truth")
_SWITCHES = ("header", "wide", "quotes", "comments")


@dataclass(frozen=True, eq=False)
class Table:
    """A source of rows together with how to read it. Options that are left out are detected.

    Examples:
        Pick three columns of a file, and read -1 as 0:

        >>> edges = Table("edges.csv", columns=["id1", "id2", "sign"], values={-1: 0})
    """

    source: Any
    """A file, a frame, rows, a graph, or any other source that `data` takes."""
    _: KW_ONLY
    columns: Sequence[str | int] | None = None
    """The argument columns and then, if wanted, the value column: by name, or by position from 0."""
    header: bool | None = None
    """Whether the first row of a text file or sheet names the columns."""
    separator: str | None = None
    """One character, or `tab`, `comma`, `semicolon`, `pipe` or `space` (any run of blanks)."""
    encoding: str | None = None
    """Of a text file: any encoding that Python knows."""
    sheet: str | int | None = None
    """The Excel sheet, by name or by position from 0."""
    values: Mapping[Any, float | None] | None = None
    """Replacements in the value column. None marks a target; as a key, it stands for the missing values."""
    wide: bool | None = None
    """Whether there is a column for each value of the last argument, as `predict_proba` gives."""
    quotes: bool | None = None
    """Whether `"` quotes a cell, even across lines, or is an ordinary character."""
    comments: bool | None = None
    """Whether comments and ruled lines are skipped, or read as rows."""
    key: str | Sequence[str | int] | None = None
    """Makes it an entity table, in which these columns identify the entity and each other one is a predicate."""

    def __post_init__(self) -> None:
        for option in ("columns", "key"):
            if getattr(self, option) is not None:
                object.__setattr__(self, option, _checked_columns(getattr(self, option), option))
        if self.separator is not None:
            object.__setattr__(self, "separator", _checked_separator(self.separator))
        if self.values is not None:
            object.__setattr__(self, "values", _checked_values(self.values))
        for switch in _SWITCHES:
            if not isinstance(given := getattr(self, switch), bool | None):
                raise MostlyError(f"{switch} cannot be {given!r}", remedy="Use True or False (--data: yes or no).")
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            remedy = "Use a name such as utf-8, cp1250 or shift_jis."
            raise MostlyError(f"no encoding is called {self.encoding}", remedy=remedy) from None


def _checked_columns(columns: Any, option: str) -> tuple[str | int, ...]:
    listed = one_or_many(columns)
    if not all(isinstance(column, str) or hasattr(column, "__index__") for column in listed):
        raise MostlyError(f"{option} cannot be {columns!r}", remedy="List names, or positions from 0.")
    return listed


def _checked_separator(given: Any) -> str:
    separator = _SEPARATORS.get(str(given).lower(), str(given))
    if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
        remedy = "Use one punctuation character, or tab, comma, semicolon, pipe or space."
        raise MostlyError(f"the separator cannot be {given!r}", remedy=remedy)
    return separator


def _checked_values(values: Any) -> dict[Any, float | None]:
    try:
        checked = {old: None if new in (None, "?") else float(new) for old, new in values.items()}
        if all(new is None or 0 <= new <= 1 for new in checked.values()):
            return checked
    except (AttributeError, TypeError, ValueError):
        pass
    remedy = "Map each old value to a number in [0, 1], as in values={-1: 0} or --data NAME.values=-1:0."
    raise MostlyError(f"values cannot be {values!r}", remedy=remedy)


@dataclass(frozen=True)
class OpenFile:
    """What was read from a file object."""

    name: str
    content: bytes = field(repr=False)
    is_text: bool
    """Whether the file object decoded it, so that it is now UTF-8."""
    was_named: bool = False
    """Whether the user gave its path rather than a file object."""


@dataclass(frozen=True, eq=False)
class EntityColumn:
    """One column of an entity table, as the source of a predicate."""

    name: str
    path: str | None
    grid: Any = field(repr=False)
    keys: tuple[int, ...] = field(repr=False)
    position: int = field(repr=False)


@dataclass(frozen=True)
class Request:
    """One table to read, and what is known about it beforehand."""

    table: Table
    name: str
    """As `--data` spells it: `Knows` or `Trusts.truth`."""
    arity: int
    types: Sequence[str] = ()
    names: Sequence[str] = ()
    """Of the arguments, if they have some."""
    real: bool = False
    _: KW_ONLY
    adjustable: bool = True
    """False where the format is fixed, so that no remedy may offer an option."""
    every_column: bool = False
    """Whether all columns are read as they are, for a table whose predicate is not known."""
    is_entity_table: bool = False

    @property
    def predicate(self) -> str:
        return self.name.partition(".")[0]

    @property
    def expected(self) -> str:
        return (
            f"{self.predicate} takes {counted(self.arity, 'argument')} and {'a' if self.real else 'an optional'} value"
        )

    def option(self, option: str, typed: str, value: object) -> str:
        """An option in both its spellings, for a remedy."""
        python = f"mostly.Table(..., {option}={value!r})"
        source = self.table.source
        is_file = isinstance(source, str | os.PathLike) or (isinstance(source, EntityColumn) and source.path)
        is_file = is_file or (isinstance(source, OpenFile) and source.was_named)
        return f"--data {self.name}.{option}={shell_word(typed)} (in Python, {python})" if is_file else python

    def columns_option(self, columns: Sequence[str | int]) -> str:
        return self.option("columns", ",".join(map(str, columns)), list(columns))

    def missing_option(self, value: float | str) -> str:
        """The option `values` as it stands, extended to say what a missing value means."""
        values = {**(self.table.values or {}), None: value}
        pairs = (f"{'NA' if old is None else old}:{'?' if new is None else new}" for old, new in values.items())
        return self.option("values", ",".join(pairs), values)

    def settle(self, switch: str, assumed: bool = True) -> str:
        """The remedy for an assumption that a yes-or-no option settles."""
        confirm, change = (self.option(switch, "yes" if each else "no", each) for each in (assumed, not assumed))
        return f"Confirm it with {confirm}, or else add {change}."


def shell_word(text: str) -> str:
    """`text` as it is typed in a shell. Double quotes work on Windows too."""
    return text if re.fullmatch(r"[\w,.:/+=@%-]+", text) else f'"{text}"'


@dataclass(frozen=True)
class Amendment:
    """`--data Knows.header=no`: one option for the table most recently bound to a name."""

    name: str
    option: str
    value: Any


def parse_data_options(texts: Sequence[str]) -> list[Any]:
    """The `data` for `bind` from the values of `--data`: `DIR`, `NAME=FILE` and `NAME.OPTION=VALUE`."""
    return [_parse_data_option(text) for text in texts]


def _parse_data_option(text: str) -> Any:
    name, equals, value = text.partition("=")
    if not text or (equals and not value and not os.path.exists(text)):
        raise MostlyError(f"--data {text!r} is incomplete", remedy="Write --data DIR or --data NAME=FILE.")
    if not equals or not re.fullmatch(r"\w[\w.-]*", name) or os.path.exists(text):
        return Path(text)
    table, dot, option = name.rpartition(".")
    if not dot or option.lower() in _ROLES:
        return {name: Path(value)}
    options = [each.name for each in fields(Table)[1:]]
    if option not in options:
        message = f"--data {text}: no role or option is called {option}{did_you_mean(option, [*options, *_ROLES])}"
        raise MostlyError(message, remedy=f"The roles are targets and truth; the options are {', '.join(options)}.")
    return Amendment(table, option, _parse_value(option, value))


def _parse_value(option: str, text: str) -> Any:
    if option in ("columns", "key"):
        return [column.strip() for column in text.split(",")]
    if option == "values":
        return dict(pair.rpartition(":")[::2] for pair in text.split(",")) if ":" in text else text
    return _ANSWERS.get(text.lower(), text) if option in _SWITCHES else text
