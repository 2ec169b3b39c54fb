"""Which dialect a model is written in."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from mostly.errors import MostlyError, Span, did_you_mean, warn
from mostly.formats.mln.normal_form import is_conjunction, is_one_clause
from mostly.formats.mln.program import DIALECTS, Dialect, OtherDialect, Program, Sentence
from mostly.formats.mln.statements import ProgramReader

_T = TypeVar("_T")
_GUESSES: tuple[Dialect, ...] = ("alchemy", "pracmln", "tuffy")


def read_programs(paths: Sequence[Path], dialect: str | None) -> list[Program]:
    """The model in each dialect that accepts it, the preferred one first."""
    if dialect is not None and dialect not in DIALECTS:
        message = f"no dialect is called {dialect}{did_you_mean(dialect, DIALECTS)}"
        raise MostlyError(message, remedy=f"The dialects are {', '.join(DIALECTS)}.")
    waiting = [each for each in DIALECTS if each == dialect] or list(_GUESSES)
    programs, failures = [], []
    for each in waiting:
        reader = ProgramReader(Program(each))
        try:
            for path in paths:
                reader.read(path)
            programs.append(reader.program)
        except MostlyError as error:
            failures.append((not isinstance(error, OtherDialect), reader.progress, error))
            # PRAC would read any text, with every variable as a constant, so it is tried only on its own signs.
            if dialect is None and "prac" not in waiting and getattr(error, "dialects", ()) == ("prac",):
                waiting.append("prac")
        if programs and any(not each.hard and each.weight is None for each in programs[0].sentences):
            break  # Only Alchemy has formulas without a weight.
    if not programs:
        raise max(failures, key=lambda failure: failure[:2])[2]
    for declared in programs[0].predicates.values():
        if declared.implicit:
            written = f"{declared.name}({', '.join(declared.types)})"
            warn(f"{declared.name} is not declared; reading it as {written}", declared.span, "Add that declaration.")
    return programs


def read_more(program: Program, paths: Sequence[Path]) -> Program:
    """A copy of the program that has read further model files, such as those that only list constants."""
    domains = {name: list(parts) for name, parts in program.domains.items()}
    reader = ProgramReader(
        Program(program.dialect, dict(program.predicates), domains, [*program.sentences], [*program.paths])
    )
    for path in paths:
        reader.read(path)
    return reader.program


def first_accepting(programs: Sequence[Program], read: Callable[[Program], _T]) -> tuple[list[Program], _T]:
    """The programs from the first for which `read` succeeds, and what it gives: evidence may decide the dialect."""
    complaints = []
    for index, program in enumerate(programs):
        try:
            return list(programs[index:]), read(program)
        except OtherDialect as error:
            complaints.append(error)
    raise complaints[0]


def warn_if_formulas_differ(programs: Sequence[Program]) -> bool:
    chosen = programs[0]
    for other in programs[1:]:
        for ours, theirs in zip(chosen.sentences, other.sentences, strict=False):
            if ours.formula != theirs.formula:
                warn_of_guess(programs, f"{other.dialect} would group this formula differently", ours.span)
                return True
            if chosen.dialect == "alchemy" and _is_split(ours):
                reason = f"it shares this formula's weight among its clauses, and {other.dialect} would not"
                warn_of_guess(programs, reason, ours.span)
                return True
    return False


def warn_of_guess(programs: Sequence[Program], reason: str, span: Span | None) -> None:
    warn(f"reading this file as {programs[0].dialect} does: {reason}", span, dialect_advice(programs))


def dialect_advice(programs: Sequence[Program]) -> str:
    return f"Say what the file was written for with --dialect {' or '.join(each.dialect for each in programs)}."


def _is_split(sentence: Sentence) -> bool:
    return not (sentence.hard or is_conjunction(sentence.formula) or is_one_clause(sentence.formula))
