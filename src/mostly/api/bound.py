"""A model bound to its data: what `Model`, the command line and `compat` all work with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mostly.data.sources import bind
from mostly.data.table import Binding, Role, overridden
from mostly.errors import MostlyError
from mostly.formats.loaded import Loaded
from mostly.formats.reading import read_model
from mostly.language.printer import format_theory
from mostly.language.schema import Schema, analyse
from mostly.language.syntax import Theory
from mostly.runtime.stopping import stoppable

if TYPE_CHECKING:
    from mostly.grounding.instance import Instance


@dataclass(frozen=True, eq=False)
class BoundModel:
    """No table is read until `read`."""

    loaded: Loaded
    schema: Schema
    data: Any = None
    """In any form that the public methods take."""

    @classmethod
    def of(cls, loaded: Loaded, data: Any = None) -> "BoundModel":
        return cls(loaded, analyse(loaded.theory), data)

    @classmethod
    def empty(cls, data: Any = None) -> "BoundModel":
        return cls.of(Loaded(Theory(), text=""), data)

    @classmethod
    @stoppable("reading the model")
    def from_file(cls, path: Path, dialect: str | None, targets: Sequence[str], closed: Sequence[str]) -> "BoundModel":
        loaded = read_model(path, dialect)
        if targets or closed:
            if loaded.with_data is None or loaded.conventions.dialect is None:
                raise MostlyError(
                    f"{path} is not a Markov logic file, so it says itself which predicates are inferred",
                    remedy="Leave out the targets and closed options, and use `target` lines or targets tables.",
                )
            targets, closed = ([names] if isinstance(names, str) else list(names) for names in (targets, closed))
            loaded = replace(loaded, with_data=partial(loaded.with_data, targets=targets, closed=closed))
        return cls.of(loaded)

    def given(self, data: Any) -> "BoundModel":
        """The same rules with other data."""
        return replace(self, data=data)

    def changed(self, **fields: Any) -> "BoundModel":
        """The same data, with these fields of `loaded` replaced."""
        return self.of(replace(self.loaded, **fields), self.data)

    def resolved(self) -> "BoundModel":
        """Some formats take their rules and targets from the data. This is the model as it reads with its own."""
        with_data = self.loaded.with_data
        return self if with_data is None else self.of(stoppable("reading the data")(with_data)(self.data))

    @property
    def logic(self) -> str:
        return self.schema.theory.logic

    @property
    def text(self) -> str:
        return format_theory(self.schema.theory) if self.loaded.text is None else self.loaded.text

    @property
    def is_markov_file(self) -> bool:
        """Rule files of Java PSL and foxPSL read their data first too, but their evidence holds no labels."""
        return self.loaded.with_data is not None and self.logic == "boolean"

    @cached_property
    def bindings(self) -> list[Binding]:
        """Of a resolved model: the tables in `data`, and those of the model's own file that they do not replace."""
        return overridden(self.loaded.bindings, self.tables(self.data, "observed"))

    def tables(self, data: Any, role: Role) -> list[Binding]:
        return bind(data, self.schema.base_predicates.values(), role=role)

    def reader(self) -> Callable[..., "Instance"]:
        """`read`, in a form that can be sent to another process."""
        from mostly.grounding.instance import read_instance

        model = self.resolved()
        return partial(read_instance, model.schema, model.bindings, model.loaded.conventions, model.loaded.paths)

    def read(self, workers: int) -> "Instance":
        return self.reader()(workers)
