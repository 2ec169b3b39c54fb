"""A predicate and its data."""

import contextlib
import enum
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from mostly.compat.pslpython.partition import Partition
from mostly.data.decoding import read_text
from mostly.errors import MostlyError


class PredicateError(MostlyError):
    """A predicate whose size, types or data do not fit together."""


def with_numbers(frame: pd.DataFrame, arity: int) -> pd.DataFrame:
    """Turns each column of arguments into numbers, if all of its cells are spelled as those numbers are printed."""
    types = {}
    for label in frame.columns[:arity]:
        cells = frame[label].unique().tolist()
        for kind in (np.float64, np.int64):
            with contextlib.suppress(ValueError, OverflowError):
                if all(str(kind(cell)) == cell and np.isfinite(kind(cell)) for cell in cells):
                    types[label] = kind
    return frame.astype(types)


class Predicate:
    """A predicate and its data. The methods that change it return it.

    Args:
        raw_name: Its name, in any case.
        *arguments: `size`, the number of arguments; `arg_types`, a list of `ArgType`; and `evaluations`. As before
            pslpython 2.4, `closed` may come first.
        **named: The same, by name.
    """

    class ArgType(enum.Enum):
        """The type of an argument."""

        UNIQUE_STRING_ID = "UniqueStringID"
        UNIQUE_INT_ID = "UniqueIntID"
        STRING = "String"
        INT = "Integer"
        LONG = "Long"
        DOUBLE = "Double"

    DEFAULT_ARG_TYPE = ArgType.UNIQUE_STRING_ID
    DEFAULT_FILE_DELIMITER = "\t"
    DEFAULT_TRUTH_VALUE = 1.0
    STRING_TYPES = frozenset({ArgType.UNIQUE_STRING_ID, ArgType.STRING})
    INT_TYPES = frozenset({ArgType.UNIQUE_INT_ID, ArgType.INT, ArgType.LONG})
    FLOAT_TYPES = frozenset({ArgType.DOUBLE})

    def __init__(self, raw_name: str, *arguments: Any, **named: Any) -> None:
        self._name = self.normalize_name(raw_name)
        if arguments and isinstance(arguments[0], bool):
            self._describe(*arguments[1:], closed=arguments[0], **named)
        else:
            self._describe(*arguments, **named)
        self.clear_data()

    def _describe(
        self,
        size: int | None = None,
        arg_types: Sequence[ArgType] | None = None,
        evaluations: Sequence[Any] = (),
        *,
        closed: bool | None = None,
    ) -> None:
        if not arg_types and not (isinstance(size, Integral) and size > 0):
            raise PredicateError(f"{self._name} needs a size of at least 1", remedy="Pass size=, or arg_types=.")
        self._types = list(arg_types or [self.DEFAULT_ARG_TYPE] * (size or 0))
        if size is not None and size != len(self):
            raise PredicateError(f"{self._name} has the size {size}, but {len(self)} types", remedy="Pass one of them.")
        if wrong := [each for each in self._types if not isinstance(each, Predicate.ArgType)]:
            raise PredicateError(f"{wrong[0]!r} is not a type", remedy="Use the members of Predicate.ArgType.")
        self._evaluations = list(evaluations)
        self._closed = closed

    @staticmethod
    def normalize_name(name: str) -> str:
        """A name in upper case.

        Args:
            name: The name as written.
        """
        return name.upper()

    def name(self) -> str:
        """Its name, in upper case."""
        return self._name

    def types(self) -> list[ArgType]:
        """The type of each argument."""
        return self._types

    def __len__(self) -> int:
        return len(self._types)

    def __repr__(self) -> str:
        return f"<Predicate {self._name}/{len(self)}>"

    def closed(self) -> bool:
        """As declared, or else whether it has no targets."""
        return self.data()[Partition.TARGETS].empty if self._closed is None else self._closed

    def clear_data(self) -> Self:
        """Forget all rows."""
        self._frames = {partition: pd.DataFrame(columns=range(len(self) + 1)) for partition in Partition}
        # Rows that are added one at a time wait here, because a frame would be copied for each.
        self._waiting: dict[Partition, list[list[Any]]] = {partition: [] for partition in Partition}
        return self

    def data(self) -> dict[Partition, pd.DataFrame]:
        """A frame for each partition. Columns are numbered from 0, and the last holds the values."""
        for partition, rows in self._waiting.items():
            if rows:
                self._append(partition, pd.DataFrame(rows))
                rows.clear()
        return self._frames

    @property
    def _data(self) -> dict[Partition, pd.DataFrame]:
        """Where pslpython keeps its frames. Wrappers such as kglab read it."""
        return self.data()

    def add_data(self, partition: Partition, data: Any) -> Self:
        """Add rows. Columns count by position, whatever their labels.

        Args:
            partition: Whether the rows are observations, targets or truth.
            data: Rows or a frame, with or without values.
        """
        partition = self._partition(partition)
        if not isinstance(data, pd.DataFrame | pd.Series | np.ndarray | Mapping):
            self._waiting[partition] += [self._with_value(row) for row in data]
        elif len(frame := pd.DataFrame(data)):
            self._check_width(frame.shape[1])
            frame = frame.set_axis(range(frame.shape[1]), axis=1)
            if frame.shape[1] == len(self):
                frame[len(self)] = self.DEFAULT_TRUTH_VALUE
            self.data()
            self._append(partition, frame)
        return self

    def add_observed_data(self, data: Any) -> Self:
        """Add observations.

        Args:
            data: Rows or a frame, with or without values.
        """
        return self.add_data(Partition.OBSERVATIONS, data)

    def add_target_data(self, data: Any) -> Self:
        """Add atoms to infer.

        Args:
            data: Rows or a frame, with or without values.
        """
        return self.add_data(Partition.TARGETS, data)

    def add_truth_data(self, data: Any) -> Self:
        """Add labels, for learning and evaluation.

        Args:
            data: Rows or a frame, with or without values.
        """
        return self.add_data(Partition.TRUTH, data)

    def add_data_row(self, partition: Partition, args: Iterable[Any], truth_value: float = 1.0) -> Self:
        """Add one row.

        Args:
            partition: Whether the rows are observations, targets or truth.
            args: Its arguments.
            truth_value: Its value.
        """
        return self.add_data(partition, [[*args, truth_value]])

    def add_data_file(
        self, partition: Partition, path: str | os.PathLike[str], has_header: bool = False, delim: str = "\t"
    ) -> Self:
        """Add the rows of a file.

        Arguments are text, so that 007 and NA stay what they are. In the old style, plain numbers are numbers.

        Args:
            partition: Whether the rows are observations, targets or truth.
            path: The file.
            has_header: Whether to skip its first line.
            delim: What separates its cells.
        """
        text = io.StringIO(read_text(Path(path)))
        try:
            frame = pd.read_csv(text, sep=delim, header=None, skiprows=int(has_header), dtype=str, na_filter=False)
            if frame.shape[1] == len(self) + 1:
                frame[len(self)] = frame[len(self)].astype(float)
        except pd.errors.EmptyDataError:
            return self
        except ValueError as error:
            remedy = "Give every row the same cells, and check has_header and delim."
            raise PredicateError(f"cannot read {path}: {str(error).strip()}", remedy=remedy) from None
        if frame.shape[1] == len(self) and frame[len(self) - 1].str.fullmatch(r".* (?:0?\.\d+|[01]\.0*)").all():
            remedy = "Put the delimiter before each value, or pass delim=' '."
            raise PredicateError(f"in {path}, a space stands before the values", remedy=remedy)
        return self.add_data(partition, with_numbers(frame, len(self)) if is_old_style(self) else frame)

    def to_dict(self) -> dict[str, Any]:
        """Its entry in a configuration."""
        rows = {part.value: frame.astype(object).to_numpy().tolist() for part, frame in self.data().items()}
        return self._entry() | rows

    def _entry(self) -> dict[str, Any]:
        """The same with frames, which take no Python object for each row."""
        frames = {partition.value: [frame] if len(frame) else [] for partition, frame in self.data().items()}
        if self._closed and frames["targets"]:
            raise PredicateError(f"{self._name} is closed, but has targets", remedy="Pass closed=False.")
        described = {"name": self._name, "arity": len(self), "types": [each.value for each in self._types]}
        opened = {"force-open": True} if self._closed is False else {}
        return described | frames | {"evaluations": self._evaluations} | opened

    def _partition(self, partition: Partition) -> Partition:
        if not isinstance(partition, Partition):
            remedy = "Use a member of mostly.compat.pslpython.partition.Partition."
            raise PredicateError(f"{partition!r} is not a partition", remedy=remedy)
        return partition

    def _append(self, partition: Partition, frame: pd.DataFrame) -> None:
        earlier = self._frames[partition]
        self._frames[partition] = pd.concat([earlier, frame] if len(earlier) else [frame], ignore_index=True)

    def _with_value(self, row: Any) -> list[Any]:
        cells = list(row) if isinstance(row, Iterable) and not isinstance(row, str | bytes) else [row]
        self._check_width(len(cells))
        return cells if len(cells) > len(self) else [*cells, self.DEFAULT_TRUTH_VALUE]

    def _check_width(self, width: int) -> None:
        if width not in (len(self), len(self) + 1):
            message = f"the data of {self._name} has {width} columns, not {len(self)} or {len(self) + 1}"
            raise PredicateError(message, remedy="Give each argument a column, and then the value if there is one.")


def is_old_style(predicate: Predicate) -> bool:
    """Whether it was made with `closed`, which only pslpython 2.3 and earlier take."""
    return predicate._closed is not None  # noqa: SLF001
