"""Model files to a program, in one dialect."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from mostly.errors import MostlyError, Source, Span
from mostly.formats.mln.built_ins import declare_built_in
from mostly.formats.mln.cardinality import as_sum, split_cardinality
from mostly.formats.mln.files import file_on_disk, included_file, read_source
from mostly.formats.mln.formulas import MlnFormulaReader, is_variable
from mostly.formats.mln.operators import arrange
from mostly.formats.mln.program import (
    FUNCTION_PREFIX,
    NOT_TUFFY,
    PRACMLN,
    STARRED,
    VALUE,
    Declaration,
    Dialect,
    MlnProgram,
    Sentence,
    require_dialect,
)
from mostly.formats.mln.tokens import statements, unquote
from mostly.formats.mln.weights import split_weight
from mostly.formats.trees import Text, closing, recast
from mostly.language import syntax as s
from mostly.language.declaration_checks import RANGE_LIMIT
from mostly.language.pieces import Token

USAGE = "A declaration reads Friends(person, person), and a formula 1.5 Smokes(x) => Cancer(x)."
_INCLUDE_LIMIT = 1000
"""The most files of one model. Files that each include the next twice would otherwise never end."""

_LETTERS = {"NAME": "n", "NUMBER": "0", "STRING": "s", "RANGE": "r"}
_ARGUMENT = r"n(?:[!?]?n?|n[!?])"
_DECLARATION = re.compile(rf"\*?n(?:\((?:{_ARGUMENT}(?:,{_ARGUMENT})*)?\))?")
_LAYOUT = re.compile(r"/[/*]|  |[^\S ]")
_FUNCTION = re.compile(r"nn\((?:n(?:,n)*)?\)")
_DOMAIN = re.compile(r"n=\{(?:(?:-?0|[nsr])(?:,(?:-?0|[nsr]))*,?)?\}")


def shape_of(tokens: Sequence[Token]) -> str:
    """A letter for each name and literal, and each sign as it is."""
    return "".join([_LETTERS.get(token.type, token) for token in tokens])


def _one_line(tokens: Sequence[Token], text: Text) -> str:
    """The text without its comments and line breaks."""
    whole = text.span(tokens[0], tokens[-1]).text
    if not _LAYOUT.search(whole):
        return whole
    written = [token for token in tokens if token.type != "COLON"]
    gaps = ("" if before.end == token.start else " " for before, token in itertools.pairwise(written))
    return "".join(gap + token for gap, token in zip(["", *gaps], written, strict=True))


def read_domain(tokens: list[Token], text: Text, dialect: Dialect) -> list[tuple[str, ...] | range]:
    """The constants of `type = {A, B}` or `type = {1,...,9}`."""
    require_dialect(dialect, NOT_TUFFY, "lists of constants", text.span(tokens[0]))
    if not _DOMAIN.fullmatch(shape_of(tokens)):
        raise text.error("this is not a list of constants", tokens[2], "Write food = {Rice, Fish}, or day = {1,...,7}.")
    items = []
    for before, token in zip(tokens[2:], tokens[3:-1], strict=False):
        if token.type == "NAME" and is_variable(token, dialect):
            require_dialect(dialect, PRACMLN, "constants that begin in lower case", text.span(token))
        if token.type == "STRING" and len(token) == 2:
            raise text.error("a constant cannot be empty", token, "Remove it.")
        if token.type in _LETTERS:
            items.append((token, ("-" if before == "-" else "") + unquote(token, dialect)))
    dots = [index for index, (token, _) in enumerate(items) if token.type == "RANGE"]
    listed: list[tuple[str, ...] | range] = []
    for index in dots:
        ends = [item for _, item in items[max(0, index - 1) : index + 2 : 2] if re.fullmatch(r"-?[0-9]{1,9}", item)]
        if len(ends) < 2 or not 0 <= int(ends[1]) - int(ends[0]) < RANGE_LIMIT:
            remedy = f"Write day = {{1,...,7}}, with at most {RANGE_LIMIT:,} numbers."
            raise text.error("a range runs from an integer to a larger one", items[index][0], remedy)
        listed.append(range(int(ends[0]), int(ends[1]) + 1))
    in_ranges = {index + step for index in dots for step in (-1, 0, 1)}
    return [*listed, tuple(item for index, (_, item) in enumerate(items) if index not in in_ranges)]


def _type_and_mark(token: Token) -> list[Token]:
    """In PRAC a constant may end in `!`, which in a declaration is a mark."""
    if token.type == "NAME" and token.endswith("!"):
        return [recast(token, "NAME", token[:-1]), recast(token, "NOT", "!")]
    return [token]


def _blanked(source: Source, spans: Sequence[Span]) -> Source:
    """With spaces for those of the spans that lie in it, so that all else keeps its place."""
    parts = []
    position = 0
    for span in spans:
        if span.source.name == source.name and span.start >= position:
            parts += [source.text[position : span.start], " " * (span.end - span.start)]
            position = span.end
    return Source(source.name, "".join(parts) + source.text[position:]) if parts else source


class ProgramReader:
    def __init__(self, program: MlnProgram, skipped: Sequence[Span] = ()) -> None:
        """The `skipped` statements, in the order of their text, are not read."""
        self.program = program
        self._skipped = skipped
        self.progress = 0
        """How many statements were read. Where no dialect fits, the one that got furthest makes the complaint."""
        self._open_files: list[Path] = []
        self._pending: dict[str, list[Token]] = {}

    def read_all(self, paths: Sequence[Path]) -> MlnProgram:
        for path in paths:
            self.program.files.append(path)
            self._read(path)
        return self.program

    def _read(self, path: Path) -> None:
        self.program.paths.append(file_on_disk(path))
        self._open_files.append(path)
        text = Text(_blanked(read_source(path), self._skipped), USAGE)
        for tokens in statements(text, self.program.dialect):
            self._statement(tokens, text)
            self.progress += 1
        self._open_files.pop()

    def _only(self, allowed: tuple[Dialect, ...], what: str, token: Token, text: Text) -> None:
        require_dialect(self.program.dialect, allowed, what, text.span(token))

    def _statement(self, tokens: list[Token], text: Text) -> None:
        shape = shape_of(tokens)
        first = tokens[0]
        if self.program.dialect == "prac" and _DECLARATION.fullmatch(shape):
            tokens = [part for token in tokens for part in _type_and_mark(token)]
        if first.type == "DIRECTIVE":
            self._directive(tokens, text)
        elif shape.startswith("n={"):
            self.program.domains.setdefault(str(first), []).extend(read_domain(tokens, text, self.program.dialect))
        elif _DECLARATION.fullmatch(shape) and not self._is_formula(tokens):
            self._declare_predicate(tokens, text)
        elif _FUNCTION.fullmatch(shape) and not first.startswith("$"):
            self._only(("alchemy",), "functions", tokens[1], text)
            types = tuple(str(token) for token in (first, *tokens[3:-1:2]))
            self._declare(Declaration(FUNCTION_PREFIX + tokens[1], types, text.span(tokens[1]), closed=True))
        elif first == "|":
            self._cardinality(tokens, text)
        elif shape.startswith("n:") and tokens[1] == ":":
            self._weighted_by_variable(tokens, text)
        else:
            self._refuse_unsupported(tokens, text)
            self._sentence(tokens, text)

    def _is_formula(self, tokens: list[Token]) -> bool:
        """`Smokes(x)` declares a predicate the first time, and is a formula without a weight from then on."""
        name = tokens[1 if tokens[0] == "*" else 0]
        declared = self.program.find(name)
        return declared is not None and declared.name == name and not {"!", "?"}.intersection(tokens)

    def _directive(self, tokens: list[Token], text: Text) -> None:
        first = tokens[0]
        word, bracket, member = first[1:].strip().partition("<")
        if word.strip() == "include":
            self._only(PRACMLN if bracket else NOT_TUFFY, "such #include", first, text)
            if shape_of(tokens[1:]) != ("" if bracket else "s"):
                raise text.error("expected one file name after #include", first, 'Write #include "other.mln".')
            if len(self.program.paths) > _INCLUDE_LIMIT:
                raise text.error(f"more than {_INCLUDE_LIMIT:,} files are included", first, "Include each file once.")
            name = member[:-1] if bracket else tokens[1][1:-1]
            self._read(included_file(text.span(first, tokens[-1]), name, self._open_files))
        elif word in ("fixweight", "fuzzy", "unique"):
            self._only(PRACMLN, f"#{word}", first, text)
            if not re.fullmatch(r"\{n(,n)+\}" if word == "unique" else "", shape_of(tokens[1:])):
                raise text.error(f"unexpected text with #{word}", first, "Write #fixweight, #fuzzy or #unique{+x, +y}.")
            self._pending[word] = tokens[2:-1:2]
        else:
            raise text.unsupported(f"{first} lines", first, "Remove it; a comment begins with //.")

    def _declare_predicate(self, tokens: list[Token], text: Text) -> None:
        closed = tokens[0] == "*"
        name, *bracketed = tokens[1:] if closed else tokens
        inner = bracketed[1:-1]
        if closed:
            self._only(STARRED, "* before a declaration", tokens[0], text)
        if not inner:
            self._only(("alchemy",), "predicates without arguments", name, text)
        types: list[str] = []
        marks: dict[int, Token] = {}
        for before, token in zip(bracketed, inner, strict=False):
            if token in ("!", "?"):
                marks[len(types) - 1] = token
            elif before in ("(", ","):
                types.append(str(token))
            elif token.type == "NAME":
                self._only(("tuffy",), "names for arguments", token, text)
        for token in (name, *inner):
            if token.type == "NAME" and (token[0] in "?+" or re.search(r"[:;$~\\!/]", token)):
                raise text.error(f"no predicate is called {name}", name, f"Declare it first, as in {name}(person).")
        optional = "?" in marks.values()
        if optional:
            self._only(PRACMLN, "? after a type", name, text)
        if len(marks) > 1:
            self._only(("alchemy", "tuffy"), "predicates with several marked arguments", name, text)
        fuzzy = self._pending.pop("fuzzy", None) is not None
        span = text.span(name, tokens[-1])
        self._declare(Declaration(str(name), tuple(types), span, tuple(marks), optional, closed, fuzzy))

    def _declare(self, declared: Declaration) -> None:
        first = self.program.predicates.setdefault(declared.name.lower(), declared)
        if first.name != declared.name:
            message = f"predicates that differ only in case, as {first.name} and {declared.name} do, are not supported"
            raise MostlyError(message, declared.span, "Rename one of them.")
        if (first.types, first.exclusive) != (declared.types, declared.exclusive):
            remedy = "Keep one declaration. The marks ! and ? belong there, and not in a formula."
            raise MostlyError(f"{first.name} is already declared", declared.span, remedy)

    def _refuse_unsupported(self, tokens: list[Token], text: Text) -> None:
        first = tokens[0]
        kinds = [token.type for token in tokens]
        if first in ("P", "R", "SE") and tokens[1:2] == ["("] and tokens[closing(tokens, 1) + 1 :][:1] == ["="]:
            raise text.unsupported("probability constraints", first, "Give the formula a weight, or learn one.")
        if "DATALOG" in kinds:
            sign = tokens[kinds.index("DATALOG")]
            construct = "Datalog rules (:-)" if sign == ":-" else "scoping rules (:=)"
            raise text.unsupported(construct, sign, "List the atoms that it derives as evidence.")
        if colon := next((token for token in tokens[:4] if token == ":"), None):
            raise text.unsupported("utilities (weight:utility)", colon, "Give the formula one number as its weight.")
        if first.startswith("$"):
            raise text.unsupported("$ variables", first, "Write the value in its place.")

    def _sentence(self, tokens: list[Token], text: Text) -> None:
        span = text.span(tokens[0], tokens[-1])
        frozen = tokens[0] == "@"
        if frozen:
            self._only(("tuffy",), "@ before a weight", tokens[0], text)
        weight, rest = split_weight(tokens[1:] if frozen else tokens, text, self.program)
        hard = rest[-1:] == ["."]
        if hard and weight is not None:
            raise text.error("a formula has a weight or a period, not both", rest[-1], "Remove one of them.")
        if hard:
            rest = rest[:-1]
        reader, formula = self._formula(rest, tokens[-1], text)
        unordered = []
        for token in self._pending.pop("unique", []):
            unordered.append(reader.names.get(token.removeprefix("+"), ""))
            if unordered[-1] not in reader.per_constant:
                raise MostlyError(f"#unique names {token}, which is not marked + here", span, "Mark it, or remove it.")
        frozen = self._pending.pop("fixweight", None) is not None or frozen
        marked = tuple(reader.per_constant)
        self.program.sentences.append(
            Sentence(formula, _one_line(rest, text), span, reader.types, weight, hard, frozen, marked, tuple(unordered))
        )

    def _formula(self, tokens: list[Token], last: Token, text: Text) -> tuple[MlnFormulaReader, s.Formula]:
        if not tokens:
            raise text.error("expected a formula", last)
        reader = MlnFormulaReader(text, self.program)
        formula = reader.read(text.tree(arrange(tokens, text, self.program.dialect)))
        self.program.unused_variables += reader.unused
        return reader, formula

    def _weighted_by_variable(self, tokens: list[Token], text: Text) -> None:
        """`w: formula` weighs each grounding by the number that `w` stands for there. Learning leaves it alone."""
        self._only(STARRED, "weights taken from a variable", tokens[1], text)
        reader, formula = self._formula(tokens[2:], tokens[-1], text)
        name = reader.names.get(tokens[0])
        if name is None or name not in s.free_variables(formula):
            remedy = "Make it an argument of a starred predicate, as in w: !Score(x, w) v Good(x)."
            raise text.error(f"the weight {tokens[0]} is not a free variable of its formula", tokens[0], remedy)
        span = text.span(tokens[0])
        declared = declare_built_in(self.program, VALUE, (None,), (reader.types[name],), span)
        value = s.Atom(declared.name, (s.Variable(name, span=span),), span=span)
        written = f"{tokens[0]}: {_one_line(tokens[2:], text)}"
        whole = text.span(tokens[0], tokens[-1])
        self.program.sentences.append(
            Sentence(formula, written, whole, reader.types, 1.0, frozen=True, weight_atom=value)
        )

    def _cardinality(self, tokens: list[Token], text: Text) -> None:
        self._only(("rockit",), "cardinality constraints", tokens[0], text)
        names, clause = split_cardinality(tokens, shape_of(tokens), text)
        reader, formula = self._formula(clause, tokens[-1], text)
        counted = [s.Variable(reader.names[str(name)], span=text.span(name)) for name in names]
        total = as_sum(formula, counted, tokens[-2], float(tokens[-1]), self.program)
        whole = text.span(tokens[0], tokens[-1])
        sentence = Sentence(formula, _one_line(tokens, text), whole, reader.types, hard=True, cardinality=total)
        self.program.sentences.append(sentence)
