"""What Markov logic files say, before evidence and a query give it a meaning."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

from mostly.errors import MostlyError, Span
from mostly.language.properties import general_atom
from mostly.language.syntax import Arithmetic, Atom, Formula, Variable

Dialect = Literal["alchemy", "tuffy", "pracmln", "prac", "rockit"]
DIALECTS: tuple[Dialect, ...] = get_args(Dialect)
PRACMLN: tuple[Dialect, ...] = ("pracmln", "prac")
STARRED: tuple[Dialect, ...] = ("tuffy", "rockit")
"""Those that close a predicate with `*`, and take weights from variables."""
NOT_TUFFY: tuple[Dialect, ...] = ("alchemy", *PRACMLN)

FUNCTION_PREFIX = "isReturnValueOf"
"""As in Alchemy, the function `f` is the predicate `isReturnValueOff`, whose first argument is the value."""
VALUE = "valueOf"
"""The built-in operation that gives the number which a constant spells. Its predicate is `real`."""
COMPUTED = "_computed"
"""Begins the name of a type that holds whatever one operation yields."""


_REWRITES = {
    "* before a declaration": "Remove the *, and name the predicate with --closed",
    "sign <=>": "Write one formula with => for each direction",
    "sign ^": "Join the literals before => with commas",
    "comma between literals": "Join the literals with ^",
    "sign !=": "Write !(x = y)",
    "sign =/=": "Write !(x = y)",
    "EXIST without parentheses": "Put parentheses around what it covers",
    "chain of => without parentheses": "Add parentheses",
    "lists of constants": "Remove the list, and name its constants in the evidence",
    "expressions as weights": "Write its value",
    "weights taken from a variable": "Give the formula one number as its weight",
    "--- between databases": "Put each database in a file of its own",
}


class OtherDialect(MostlyError):
    """Text that only other dialects accept."""

    dialects: tuple[Dialect, ...] = ()
    rewrite = "Rewrite it"
    """How to stay within the dialect."""


def require_dialect(dialect: Dialect, allowed: tuple[Dialect, ...], what: str, span: Span | None) -> None:
    if dialect not in allowed:
        error = OtherDialect(f"the {dialect} dialect has no {what}", span)
        error.dialects = allowed
        error.rewrite = _REWRITES.get(what, error.rewrite)
        error.remedy = f"{error.rewrite}."
        raise error


@dataclass(frozen=True)
class Declaration:
    name: str
    types: tuple[str, ...]
    span: Span | None = None
    exclusive: tuple[int, ...] = ()
    """The arguments that take exactly one value for each choice of the others: those marked `!` or `?`."""
    optional: bool = False
    """They are marked `?`, and take at most one."""
    closed: bool = False
    """Starred in Tuffy, or a function."""
    fuzzy: bool = False
    implicit: bool = False
    """The file only uses it, and its types are those of its variables."""
    built_in: tuple[str, tuple[str | None, ...]] | None = None
    """The operator that computes its rows, and the operands: a constant, or None for the next argument."""

    @property
    def atom(self) -> Atom:
        return general_atom(self.name, len(self.types), self.span)

    @property
    def is_function(self) -> bool:
        return self.closed and self.name.startswith(FUNCTION_PREFIX)

    @property
    def computes(self) -> str | None:
        """The type that holds whatever this operation yields, where its value is no predicate's argument."""
        return self.types[0] if self.built_in and self.is_function and self.types[0].startswith(COMPUTED) else None


@dataclass(frozen=True)
class Sentence:
    """A formula as written. An atom that was marked `*` is wrapped in `Starred`."""

    formula: Formula
    text: str
    span: Span
    types: dict[str, str]
    """Of each variable."""
    weight: float | None = None
    """None when it is hard, or has no weight yet."""
    hard: bool = False
    frozen: bool = False
    """Learning leaves its weight alone."""
    per_constant: tuple[str, ...] = ()
    """The variables marked `+`."""
    unordered: tuple[str, ...] = ()
    """Those of them whose constants are combined without regard to order (`#unique`)."""
    weight_atom: Atom | None = None
    """For `w: formula`, the atom whose value is the number `w`. The `text` then begins with `w:`."""
    cardinality: Arithmetic | None = None
    """The rule that a cardinality constraint stands for. The `formula` is its clause, and the `text` is all of it."""


@dataclass
class MlnProgram:
    dialect: Dialect
    predicates: dict[str, Declaration] = field(default_factory=dict)
    """By their names in lower case."""
    domains: dict[str, list[tuple[str, ...] | range]] = field(default_factory=dict)
    """The constants that are listed for a type, or that formulas put in its places."""
    sentences: list[Sentence] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """The model files that were named."""
    paths: list[str] = field(default_factory=list)
    """Every file on disk that was read."""
    unused_variables: list[Variable] = field(default_factory=list)
    """Those that a quantifier names, and its formula lacks."""
    targets: tuple[str, ...] = ()
    """What the file's first line says to infer."""
    abridged: bool = False
    """It holds only one formula of each form: enough to tell whether the dialect accepts them, and how it groups."""

    def find(self, name: str) -> Declaration | None:
        return self.predicates.get(name.lower())

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.predicates.values()]
