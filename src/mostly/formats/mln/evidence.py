"""Evidence files (`.db`) to tables. A file is matched as a whole, and never line by line in Python."""

import itertools
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from mostly.data.buffers import text_column
from mostly.data.table import Role, Rows
from mostly.errors import MostlyError, Source, Span, and_more, did_you_mean, warn
from mostly.formats.mln.files import file_on_disk, included_file, read_source
from mostly.formats.mln.formulas import is_variable
from mostly.formats.mln.program import FUNCTION_PREFIX, PRACMLN, Declaration, MlnProgram, require_dialect
from mostly.formats.mln.statements import read_domain
from mostly.formats.mln.tokens import QUOTED, statements, unquote
from mostly.formats.trees import NUMBER, Text
from mostly.language.slips import is_one_edit

_USAGE = "Write one atom a line, as in Friends(Anna, Bob) or !Smokes(Bob)."
_ = r"[^\S\n]*+"
_BARE = r"""[^\s,()"=]++"""
_LINE = re.compile(
    rf"""^{_}(?:(-?{NUMBER})[^\S\n]++)?([!?]?){_}(?:({_BARE}|"[^"\n]*"){_}={_})?([^\W\d][\w'-]*+){_}"""
    rf"(?:\((.*)\){_}(-?{NUMBER})?\.?{_})?$|^{_}(.*)$",
    re.MULTILINE,
)
_NUMBER, _SIGN, _VALUE, _NAME, _ARGUMENTS, _TRAILING, _OTHER = range(7)
"""The groups of `_LINE`, which matches every line: `0.8 !Value = name(arguments) 3`, or else any other text."""
_First = Callable[[Sequence[bool] | np.ndarray], Span]
"""Where the first of the chosen lines stands."""
_COMMENT = re.compile(rf"{QUOTED}|(//.*|/\*(?s:.*?)(?:\*/|(\Z)))")
_DOMAIN = re.compile(rf"^{_}[\w'-]++{_}=\s*+\{{[^{{}}]*+\}}", re.MULTILINE)


@dataclass(frozen=True)
class EvidenceTable:
    predicate: str
    role: Role
    rows: Rows

    @property
    def has_unknowns(self) -> bool:
        return self.rows.values is not None and bool(np.isnan(self.rows.values).any())


@dataclass
class MlnDatabase:
    tables: list[EvidenceTable] = field(default_factory=list)
    domains: dict[str, list[tuple[str, ...] | range]] = field(default_factory=dict)
    paths: list[str] = field(default_factory=list)


@dataclass
class _Entries:
    """One predicate's lines, in the order read."""

    atoms: list[tuple[str, ...]] = field(default_factory=list)
    values: list[np.ndarray] = field(default_factory=list)
    places: list[tuple[Source, np.ndarray]] = field(default_factory=list)

    def locate(self, entry: int) -> Span | None:
        for source, lines in self.places:
            if entry < len(lines):
                return _line_span(source, int(lines[entry]))
            entry -= len(lines)
        return None


def read_databases(paths: Sequence[Path], program: MlnProgram, *, separate: bool = False) -> list[MlnDatabase]:
    """The files as one database, or with `separate` one each. In pracmln a line of `---` begins another."""
    reader = _EvidenceReader(program)
    for path in paths:
        reader.read([path])
        if separate:
            reader.finish()
    reader.finish()
    reader.report_left_out()
    return reader.databases or [MlnDatabase(paths=reader.paths)]


def _line_span(source: Source, line: int) -> Span:
    text = source.line_at(line)
    return Span(Source(source.name, text, line + 1), len(text) - len(text.lstrip()), len(text.rstrip()))


def _blank(found: re.Match[str]) -> str:
    """Spaces in its place, so that every line and column stays where it was."""
    return re.sub(r"[^\n]", " ", found[0]) if "\n" in found[0] else " " * len(found[0])


@cache
def _arguments_pattern(arity: int) -> re.Pattern[str]:
    constants = ",".join([rf"""{_}((?!""){QUOTED}|'[^'\n]+'|{_BARE}){_}"""] * arity)
    return re.compile(rf"^{constants or _}()$", re.MULTILINE)


class _EvidenceReader:
    def __init__(self, program: MlnProgram) -> None:
        self.databases: list[MlnDatabase] = []
        self.paths: list[str] = []
        self._program = program
        self._dialect = program.dialect
        self._entries: dict[str, _Entries] = {}
        self._left_out: dict[str, Span] = {}
        self._domains: dict[str, list[tuple[str, ...] | range]] = {}

    def read(self, open_files: list[Path]) -> None:
        source = read_source(open_files[-1])
        self.paths.append(file_on_disk(open_files[-1]))
        text = source.text
        if "//" in text or "/*" in text:
            text = _COMMENT.sub(lambda found: self._without_comment(found, source), text)
        lists = _DOMAIN.finditer(text) if "{" in text else ()
        domains = {Span(source, *found.span()).line - 1: found[0] for found in lists}
        cells = np.array(_LINE.findall(_DOMAIN.sub(_blank, text) if domains else text), object)
        start = 0
        for line in sorted([*np.flatnonzero(cells[:, _OTHER] != "").tolist(), *domains]):
            self._add_lines(cells[start:line], start, source)
            start = line + 1
            if line in domains:
                self._add_domain(Source(source.name, domains[line], line + 1))
            if cells[line, _OTHER]:
                self._special_line(cells[line, _OTHER].strip(), _line_span(source, line), open_files)
        self._add_lines(cells[start:], start, source)

    def finish(self) -> None:
        if self._entries or self._domains:
            tables = [EvidenceTable(name, "observed", _rows(entries)) for name, entries in self._entries.items()]
            self.databases.append(MlnDatabase(tables, self._domains, self.paths))
        self._entries = {}
        self._domains = {}

    def _without_comment(self, found: re.Match[str], source: Source) -> str:
        if found[2] is not None:
            raise MostlyError("this comment is never closed", Span(source, found.start(), found.start() + 2), "Add */.")
        return _blank(found) if found[1] else found[0]

    def _add_domain(self, source: Source) -> None:
        text = Text(source, _USAGE)
        for tokens in statements(text, self._dialect):
            require_dialect(self._dialect, PRACMLN, "lists of constants in evidence", text.span(tokens[0]))
            self._domains.setdefault(str(tokens[0]), []).extend(read_domain(tokens, text, self._dialect))

    def _special_line(self, line: str, span: Span, open_files: list[Path]) -> None:
        if re.fullmatch("---+", line):
            require_dialect(self._dialect, PRACMLN, "--- between databases", span)
            self.finish()
        elif found := re.fullmatch(r'#include\s*["<](.+)[">]', line):
            require_dialect(self._dialect, PRACMLN, "#include in evidence", span)
            self.read([*open_files, included_file(span, found[1], open_files)])
        else:
            raise MostlyError("this line is not a ground atom", span, _USAGE)

    def _add_lines(self, cells: np.ndarray, first_line: int, source: Source) -> None:
        names = cells[:, _NAME].tolist()
        numbers = {name: 2 * number for number, name in enumerate(dict.fromkeys(names))}
        # A function and a predicate may share a name.
        codes = np.fromiter(map(numbers.__getitem__, names), np.int32, len(names)) + (cells[:, _VALUE] != "")
        order = np.argsort(codes, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            if chosen.size and (name := names[chosen[0]]):
                self._add_predicate(name, cells[chosen], chosen + first_line, source)

    def _add_predicate(self, name: str, cells: np.ndarray, lines: np.ndarray, source: Source) -> None:
        def first(chosen: Sequence[bool] | np.ndarray) -> Span:
            return _line_span(source, int(lines[np.argmax(chosen)]))

        function = bool(cells[0, _VALUE])
        declared = self._program.find(FUNCTION_PREFIX + name if function else name)
        if declared is None:
            if function or any(is_one_edit(name.lower(), known) for known in self._program.predicates):
                raise self._undeclared("function" if function else "predicate", name, first([True]))
            if name not in self._left_out:
                self._left_out[name] = first([True])
            return
        written = cells[:, _VALUE] + "," + cells[:, _ARGUMENTS] if function else cells[:, _ARGUMENTS]
        entries = self._entries.setdefault(declared.name, _Entries())
        entries.atoms += self._atoms(declared, written.tolist(), first)
        entries.values.append(self._values(declared, cells, first))
        entries.places.append((source, lines))

    def _undeclared(self, what: str, name: str, span: Span) -> MostlyError:
        message = f"the model has no {what} {name}{did_you_mean(name, self._program.names)}"
        return MostlyError(message, span, "Declare it in the model, or remove its lines.")

    def report_left_out(self) -> None:
        """Published databases serve several models. One that shares no predicate with this model is a mistake."""
        if not self._left_out:
            return
        name, span = next(iter(self._left_out.items()))
        if not any(database.tables for database in self.databases):
            raise self._undeclared("predicate", name, span)
        others = and_more(len(self._left_out) - 1)
        message = f"the model has no predicate {name}{others}{did_you_mean(name, self._program.names)}"
        warn(message, span, "Such lines are left out. Declare a predicate in the model to use it.")

    def _atoms(self, declared: Declaration, written: list[str], first: _First) -> list[tuple[str, ...]]:
        name = declared.name.removeprefix(FUNCTION_PREFIX)
        types = declared.types
        pattern = _arguments_pattern(len(types))
        joined = "\n".join(written)
        atoms = pattern.findall(joined) if types else [("",)] * len(pattern.findall(joined))
        if len(atoms) != len(written):
            remedy = f"Write one for each of its types ({', '.join(types)}), in quotes if it holds spaces."
            span = first([not pattern.match(each) for each in written])
            raise MostlyError(f"{name} takes {len(types)} constant(s)", span, remedy)
        constants = set(itertools.chain.from_iterable(atoms)) - {""}
        by_case = self._dialect not in ("prac", "rockit")
        if by_case and (variables := {text for text in constants if is_variable(text, self._dialect)}):
            remedy = "Begin it with a capital or put it in quotes; or give --dialect prac, where it is a constant."
            span = first([not variables.isdisjoint(atom) for atom in atoms])
            raise MostlyError("a name in lower case is a variable, and evidence has none", span, remedy)
        if '"' not in joined and "'" not in joined:
            return atoms
        plain = {text: unquote(text, self._dialect) for text in constants} | {"": ""}
        return list(zip(*(map(plain.__getitem__, column) for column in zip(*atoms, strict=True)), strict=True))

    def _values(self, declared: Declaration, cells: np.ndarray, first: _First) -> np.ndarray:
        values = np.ones(len(cells))
        given = cells[:, _NUMBER] != ""
        unknown = cells[:, _SIGN] == "?"
        values[given] = cells[given, _NUMBER].astype(float)
        if (outside := (values < 0) | (values > 1)).any():
            raise MostlyError("this probability is outside [0, 1]", first(outside), "Write a number such as 0.8.")
        if (soft := (values > 0) & (values < 1)).any():
            if declared.fuzzy:
                remedy = "Write 0 or 1, or state the model in the rule language with `logic fuzzy`."
                raise MostlyError("degrees of truth for #fuzzy predicates are not supported", first(soft), remedy)
            require_dialect(self._dialect, ("tuffy",), "soft evidence", first(soft))
        if (trailing := cells[:, _TRAILING] != "").any():
            warn("a number after an atom is ignored, as in Alchemy and pracmln", first(trailing), "Remove it.")
        if unknown.any():
            require_dialect(self._dialect, ("alchemy",), "? before an atom", first(unknown))
        return np.where(unknown, np.nan, np.where(cells[:, _SIGN] == "!", 1 - values, values))


def _rows(entries: _Entries) -> Rows:
    """Of several lines about one atom, the last counts. Each atom ends with an empty cell that is not an argument."""
    values = np.concatenate(entries.values)
    last = dict(zip(entries.atoms, range(len(values)), strict=True))
    kept = np.fromiter(last.values(), np.int64, len(last))
    if len(kept) < len(values):
        winner = np.fromiter(map(last.__getitem__, entries.atoms), np.int64, len(values))
        overruled = np.nan_to_num(values, nan=-1) != np.nan_to_num(values[winner], nan=-1)
        if overruled.any():
            message = f"this line contradicts an earlier one, and counts ({int(overruled.sum()):,} overruled in all)"
            warn(message, entries.locate(int(winner[overruled.argmax()])), "Remove one of the two.")
    arity = len(entries.atoms[0]) - 1
    columns = tuple(text_column(list(map(operator.itemgetter(place), last))) for place in range(arity))
    return Rows(len(kept), columns, values[kept], lambda row: entries.locate(int(kept[row])))
