"""Which dialect a model is written in."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from mostly.errors import MostlyError, Span, collected_warnings, located, unknown_name, warn
from mostly.formats.mln.files import read_source
from mostly.formats.mln.normal_form import is_conjunction, is_one_clause
from mostly.formats.mln.program import DIALECTS, Dialect, MlnProgram, OtherDialect, Sentence
from mostly.formats.mln.statements import ProgramReader
from mostly.language import syntax as s
from mostly.language.slips import warn_of_lone_variables

_T = TypeVar("_T")
_GUESSES: tuple[Dialect, ...] = ("alchemy", "pracmln", "tuffy")
_SIGNS: dict[Dialect, re.Pattern[str]] = {
    "prac": re.compile(r"[(,]\s*\+?\?\w|=/="),
    "rockit": re.compile(r"^[ \t]*\|\s*\w", re.MULTILINE),
}
"""These two would read most texts, with variables and constants confused, so they are tried only on their own signs."""
_UPPER_NAME = re.compile(r"\b(?!(?i:exist|forall|and|or|not)\b)[A-Z]\w*")
_LOWER_NAME = re.compile(r"\b(?!(?i:v|exist|forall|logx?|exp|sqrt|float)\b)[a-z]\w*")
_DIGITS = re.compile("[0-9]+")
_HEADER = re.compile(rf"// mostly: --dialect ({'|'.join(DIALECTS)})(?: --target (\S+))?[ \t]*$", re.MULTILINE)


def header(dialect: Dialect, targets: Sequence[str]) -> str:
    """The first line of a file that is written here. It spares a later reader the guessing."""
    return f"// mostly: --dialect {dialect}" + (f" --target {','.join(targets)}" if targets else "")


def read_programs(paths: Sequence[Path], dialect: str | None) -> list[MlnProgram]:
    """The model in each dialect that accepts it, the preferred one first."""
    if dialect is not None and dialect not in DIALECTS:
        raise unknown_name("dialect", dialect, DIALECTS)
    stated = _HEADER.match(read_source(paths[0]).text)
    if stated and dialect is None:
        dialect = stated[1]
    waiting = [each for each in DIALECTS if each == dialect] or list(_GUESSES)
    programs: list[MlnProgram] = []
    failures = []
    targets = tuple(stated[2].split(",")) if stated and stated[2] else ()
    skipped: list[Span] = []
    for each in waiting:
        if programs and not skipped:
            skipped = _repeated_forms(programs[0])
        reader = ProgramReader(MlnProgram(each, targets=targets, abridged=bool(skipped)), skipped)
        try:
            programs.append(reader.read_all(paths))
        except MostlyError as error:
            failures.append((not isinstance(error, OtherDialect), reader.progress, error))
            if not (dialect or programs) and error.span:
                text = error.span.source.text
                waiting += [name for name, signs in _SIGNS.items() if name not in waiting and signs.search(text)]
        if programs and any(not each.hard and each.weight is None for each in programs[0].sentences):
            break  # Only Alchemy has formulas without a weight.
    if not programs:
        raise _with_advice(_chosen_failure(failures, waiting), paths, lambda _: None)
    _warn_of_slips(programs[0])
    return programs


def _repeated_forms(program: MlnProgram) -> list[Span]:
    """The formulas that repeat an earlier one but for their names and numbers, which no dialect treats otherwise."""
    if any(each.implicit for each in program.predicates.values()):
        return []
    first: dict[str, Sentence] = {}
    spans = []
    for sentence in program.sentences:
        form = _DIGITS.sub("0", _LOWER_NAME.sub("a", _UPPER_NAME.sub("A", sentence.span.text)))
        # A directive applies to the next formula, which must therefore stay.
        if first.setdefault(form, sentence) is not sentence and not (sentence.frozen or sentence.unordered):
            spans.append(sentence.span)
    return spans


def _chosen_failure(failures: list[tuple[bool, int, MostlyError]], tried: list[Dialect]) -> MostlyError:
    """That of a dialect whose signs the text has; else the latest plain fault, or the latest one of dialect."""
    if tried[-1] in _SIGNS and failures[-1][1] >= max(progress for _, progress, _ in failures):
        return failures[-1][2]
    return max(failures, key=lambda failure: failure[:2])[2]


def _with_advice(error: MostlyError, paths: Sequence[Path], read: Callable[[MlnProgram], object]) -> MostlyError:
    """Advises another dialect only if it reads the whole model, and passes `read`."""
    if not isinstance(error, OtherDialect):
        return error
    working = []
    obstacle = ""
    for dialect in error.dialects:
        try:
            with collected_warnings():
                read(ProgramReader(MlnProgram(dialect)).read_all(paths))
            working.append(dialect)
        except MostlyError as other:
            reason = located(other.message, other.span)
            obstacle = obstacle or f"The {dialect} dialect has it, but cannot read the rest ({reason})."
    if working:
        remedy = f"{error.rewrite}, or give --dialect {' or '.join(working)} if that is what the file was written for."
    else:
        remedy = f"{error.rewrite}. {obstacle}"
    return MostlyError(error.message, error.span, remedy)


def _warn_of_slips(program: MlnProgram) -> None:
    for declared in program.predicates.values():
        if declared.implicit:
            written = f"{declared.name}({', '.join(declared.types)})"
            warn(f"{declared.name} is not declared; reading it as {written}", declared.span, "Add that declaration.")
    for variable in program.unused_variables:
        message = f"the quantified variable {variable.name} does not occur in its formula"
        warn(message, variable.span, "Correct it, or remove it.")
    auxiliary = {each.name for each in program.predicates.values() if each.built_in or each.is_function}
    for sentence in program.sentences:
        weights = s.free_variables(sentence.weight_atom) if sentence.weight_atom else ()
        warn_of_lone_variables(sentence.formula, (*sentence.per_constant, *weights), auxiliary)


def read_more(program: MlnProgram, paths: Sequence[Path]) -> MlnProgram:
    """A copy of the program that has read further model files, such as those that only list constants."""
    copy = replace(
        program,
        predicates=dict(program.predicates),
        domains={name: list(parts) for name, parts in program.domains.items()},
        sentences=list(program.sentences),
        files=list(program.files),
        paths=list(program.paths),
        unused_variables=[],
    )
    try:
        ProgramReader(copy).read_all(paths)
    except OtherDialect as error:
        raise _with_advice(error, [*program.files, *paths], lambda _: None) from None
    _warn_of_slips(replace(copy, sentences=copy.sentences[len(program.sentences) :]))
    return copy


def first_accepting(programs: Sequence[MlnProgram], read: Callable[[MlnProgram], _T]) -> tuple[list[MlnProgram], _T]:
    """The programs from the first for which `read` succeeds, and what it gives: evidence may decide the dialect."""
    complaints = []
    for index, program in enumerate(programs):
        try:
            if program.abridged:
                program = ProgramReader(MlnProgram(program.dialect)).read_all(program.files)
            return [program, *programs[index + 1 :]], read(program)
        except OtherDialect as error:
            complaints.append(error)
    raise _with_advice(complaints[0], programs[0].files, read)


def warn_if_formulas_differ(programs: Sequence[MlnProgram]) -> bool:
    chosen = programs[0]
    at_place = {(each.span.source.name, each.span.start): each for each in chosen.sentences}
    for other in programs[1:]:
        for theirs in other.sentences:
            ours = at_place.get((theirs.span.source.name, theirs.span.start))
            if ours is None:
                continue
            if ours.formula != theirs.formula:
                warn_of_guess(programs, f"{other.dialect} would group this formula differently", ours.span)
                return True
            if chosen.dialect == "alchemy" and _is_split(ours):
                reason = f"it shares this formula's weight among its clauses, and {other.dialect} would not"
                warn_of_guess(programs, reason, ours.span)
                return True
    return False


def warn_of_guess(programs: Sequence[MlnProgram], reason: str, span: Span | None) -> None:
    warn(f"reading this file as {programs[0].dialect} does: {reason}", span, dialect_advice(programs))


def dialect_advice(programs: Sequence[MlnProgram]) -> str:
    return f"Say what the file was written for with --dialect {' or '.join(each.dialect for each in programs)}."


def _is_split(sentence: Sentence) -> bool:
    return not (sentence.hard or is_conjunction(sentence.formula) or is_one_clause(sentence.formula))
