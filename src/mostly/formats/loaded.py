"""What a model file of any format turns into."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from mostly.data.table import Binding
from mostly.language.syntax import Atom, Theory


@dataclass(frozen=True)
class Conventions:
    """Where another system's files mean something else than the same model written in this language."""

    keep_loaded_values: bool = False
    """A target that no rule touches keeps the value on its row, or 1, instead of 0."""
    drops_broken_constraints: bool = False
    """A hard rule that the observations alone break draws a warning instead of making the model infeasible."""
    drop_unlisted: bool = False
    """A grounding that needs an unlisted atom of an open predicate is dropped instead of being an error."""
    open_predicates: frozenset[str] = frozenset()
    """Predicates that are open even without targets."""
    java_output: bool = False
    """Answers are written as `PREDICATE.txt`, the way Java PSL writes them."""
    target_lines: bool = True
    """The model's file can hold `target` lines, so that a remedy may advise one."""
    dialect: str | None = None
    """That of a Markov logic file, in which queries may be written too."""
    asked: tuple[Atom, ...] = ()
    """If any, results hold only the targets that match one of these. The others are summed out."""


class WithData(Protocol):
    def __call__(
        self,
        data: Any,
        *,
        targets: Sequence[str] = (),
        closed: Sequence[str] = (),
        learning: bool = False,
        separate: bool | None = None,
    ) -> "Loaded":
        """The model as it reads with `data`, all of which is in its bindings.

        `targets` are the predicates to infer, or in `learning` to predict. Unlisted atoms of `closed` ones are false.
        In learning, `separate` tells whether each evidence file is an independent database. None leaves it to their
        content: they are if two of them list the same predicate.
        """


@dataclass(frozen=True)
class Loaded:
    theory: Theory
    bindings: tuple[Binding, ...] = ()
    """The data that the file itself names or holds."""
    conventions: Conventions = field(default_factory=Conventions)
    text: str | None = None
    """The text that the theory's spans point into, when it is in this project's own language."""
    paths: tuple[str, ...] = ()
    """The model files that were read, which no output may overwrite."""
    frozen_rules: frozenset[int] = frozenset()
    """The positions, among the theory's rules, of those whose weights learning must leave alone."""
    with_data: WithData | None = None
    """Set where the rules and targets depend on the data. The theory is then only fit to be shown."""
    other_databases: tuple["Loaded", ...] = ()
    """In learning, the same rules over each further independent database."""
