"""A foxPSL program's statements."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mostly.errors import MostlyError, Source, did_you_mean
from mostly.formats.foxpsl.rules import SETS, RuleReader, is_variable
from mostly.formats.trees import Text, closing, token_pattern
from mostly.language import syntax as s
from mostly.language.pieces import Token

_USAGE = (
    "A statement reads class Person: anna, or predicate: likes(Person, _), or fact [0.8]: young(anna),"
    " or rule [2]: young(P) => !retired(P)."
)
_PATTERN = token_pattern(
    {
        "COMMENT2": "#.*",
        "NAME": r"(?:[\w.-]|(?<=[0-9][eE])\+)+|<\w+://[^\s<>]*>",
        "IMPLIES": "=>",
        "AND": "&&?",
        "OR": r"\|\|?",
        "NOT": "!",
        "EQUALS": "=",
        "COMMA": ",",
        "COLON": ":",
        "OPEN": r"[(\[{]",
        "CLOSE": r"[)\]}]",
    }
)
_COMMENT = re.compile(r"""\s*+(?:(?://|#).*|/\*(?s:.*?)\*/)""")
_OPENING = re.compile(r"\s*+(?:class[^\S\n]+[\w<]|(?:predicate|rule|fact|individuals)\s*[\[:])")
_KEYWORDS = ("class", "individuals", "predicate", "rule", "fact")
_PROPERTIES: dict[str, s.Property] = {
    "symmetric": "symmetric",
    "functional": "functional",
    "partialfunctional": "partial_functional",
    "inversefunctional": "inverse_functional",
    "inversepartialfunctional": "inverse_partial_functional",
}
_MEASURES = {"linear": False, "squared": True, "experimentalsquared": True}
_FoxOptions = list[tuple[str, Token]]


@dataclass
class FoxProgram:
    classes: dict[str, list[str]] = field(default_factory=dict)
    """Individuals without a class are under `_`."""
    predicates: list[s.PredicateDeclaration] = field(default_factory=list)
    priors: dict[str, float] = field(default_factory=dict)
    closed: set[str] = field(default_factory=set)
    rules: list[s.Rule] = field(default_factory=list)
    facts: list[s.Fact] = field(default_factory=list)


def is_foxpsl(text: str) -> bool:
    """Whether the first statement is foxPSL's. None of Java PSL's rules begins that way."""
    position = 0
    while found := _COMMENT.match(text, position):
        position = found.end()
    return bool(_OPENING.match(text, position))


def read_program(text: str, name: str) -> FoxProgram:
    reader = _FoxReader(Text(Source(name, text), _USAGE))
    for tokens in _statements([token for token in reader.text.tokens(_PATTERN) if token.type != "NEWLINE"]):
        reader.statement(tokens)
    return reader.program


def _statements(tokens: list[Token]) -> Iterator[list[Token]]:
    """Line ends mean nothing. A keyword begins a statement where a name could not stand."""
    start = 0
    for index, (token, following) in enumerate(zip(tokens, tokens[1:], strict=False)):
        opens = following.type == "NAME" if token == "class" else token in _KEYWORDS and following in ("[", ":")
        if index and opens and tokens[index - 1] not in (",", "class"):
            yield tokens[start:index]
            start = index
    yield from [tokens[start:]] if tokens else []


class _FoxReader:
    def __init__(self, text: Text) -> None:
        self.text = text
        self.program = FoxProgram()
        self._declared: set[s.PredicateDeclaration] = set()

    def statement(self, tokens: list[Token]) -> None:
        keyword = tokens[0]
        if keyword not in _KEYWORDS or len(tokens) == 1:
            raise self.text.error(f"no statement begins with {keyword}{did_you_mean(keyword, _KEYWORDS)}", keyword)
        if keyword == "class":
            members = self._after_colon(tokens[1:], 1) if tokens[2:] else []
            self.program.classes.setdefault(str(tokens[1]), []).extend(map(str, self._individuals(members)))
            return
        end = closing(tokens, 1) + 1 if tokens[1] == "[" else 1
        options = self._options(tokens[2 : end - 1])
        rest = self._after_colon(tokens, end)
        if keyword == "individuals" and options:
            raise self.text.error("individuals take no options", tokens[1], "Remove the square brackets.")
        if keyword == "individuals":
            self.program.classes.setdefault(s.ANY_TYPE, []).extend(map(str, self._individuals(rest)))
        elif not rest:
            raise self.text.error("expected something after this colon", tokens[end])
        else:
            {"predicate": self._predicate, "rule": self._rule, "fact": self._fact}[keyword](options, rest)

    def _after_colon(self, tokens: list[Token], index: int) -> list[Token]:
        if tokens[index : index + 1] != [":"]:
            raise self.text.error("expected a colon after this", tokens[index - 1])
        return tokens[index + 1 :]

    def _names(self, tokens: list[Token]) -> list[Token]:
        for index, token in enumerate(tokens):
            if token in ("{", "["):
                raise self.text.unsupported(SETS, token, "Give each member an atom of its own.")
            if token.type != ("COMMA" if index % 2 else "NAME") or (index % 2 and index + 1 == len(tokens)):
                raise self.text.error("expected names separated by commas", token)
        return tokens[::2]

    def _individuals(self, tokens: list[Token]) -> list[Token]:
        names = self._names(tokens)
        for name in filter(is_variable, names):
            raise self.text.error(
                f"{name} begins with a capital, and so is a variable", name, "Write it in lower case."
            )
        return names

    def _call(self, tokens: list[Token]) -> tuple[Token, list[Token]]:
        if tokens[0].type != "NAME" or tokens[1:2] != ["("]:
            raise self.text.error("expected a predicate and its arguments", tokens[0])
        if (end := closing(tokens, 1)) + 1 < len(tokens):
            raise self.text.error("expected the next statement", tokens[end + 1])
        return tokens[0], tokens[2:-1]

    def _options(self, tokens: list[Token]) -> _FoxOptions:
        """Each value with its name in lower case, or with the empty string."""
        options = []
        while tokens:
            name = ""
            first = tokens[0]
            if tokens[1:2] == ["="]:
                name = first.lower()
                tokens = tokens[2:]
            if [each.type for each in tokens[:2]] not in (["NAME"], ["NAME", "COMMA"]):
                raise self.text.error("expected a value, or name = value", first)
            options.append((name, tokens[0]))
            tokens = tokens[2:]
        return options

    def _number(self, token: Token, what: str, most: float) -> float:
        if not re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", token) or float(token) > most:
            remedy = "Write a number from 0 to 1." if most == 1 else "Write a number of at least 0."
            raise self.text.error(f"this cannot be {what}", token, remedy)
        return float(token)

    def _unknown(self, value: Token, known: str) -> MostlyError:
        return self.text.error("this option is not known here", value, f"The options are {known}.")

    def _predicate(self, options: _FoxOptions, tokens: list[Token]) -> None:
        name, arguments = self._call(tokens)
        types = tuple(map(str, self._names(arguments)))
        properties = []
        for key, value in options:
            word = value.lower()
            if key == "prior" or not (key or word[0].isalpha()):
                self.program.priors[str(name)] = self._number(value, "a prior", 1)
            elif not key and word in _PROPERTIES:
                properties.append(_PROPERTIES[word])
            elif not key and word == "closedworld":
                self.program.closed.add(str(name))
            elif key or word != "completelygroundedsets":  # That one concerns only arguments that are sets.
                raise self._unknown(value, "prior = 0.1, ClosedWorld, Symmetric, and [Inverse][Partial]Functional")
        span = self.text.span(name, tokens[-1])
        declared = s.PredicateDeclaration(str(name), types, tuple(properties), span=span)
        if declared not in self._declared:
            self._declared.add(declared)
            self.program.predicates.append(declared)

    def _rule(self, options: _FoxOptions, tokens: list[Token]) -> None:
        weight = None
        squared = True
        for key, value in options:
            if key == "weight" or not (key or value[0].isalpha()):
                weight = self._number(value, "a weight", math.inf)
            elif key in ("", "distancemeasure") and value.lower() in _MEASURES:
                squared = _MEASURES[value.lower()]
            else:
                raise self._unknown(value, "weight = 2 and distanceMeasure = linear or squared")
        formula = RuleReader(self.text).read(tokens)
        span = self.text.span(tokens[0], tokens[-1])
        self.program.rules.append(s.Rule(formula, weight, squared and weight is not None, span=span))

    def _fact(self, options: _FoxOptions, tokens: list[Token]) -> None:
        """Two values bound an atom that stays unknown."""
        negated = tokens[0] == "!" and len(tokens) > 1
        name, arguments = self._call(tokens[1:] if negated else tokens)
        span = self.text.span(name, tokens[-1])
        atom = s.Atom(str(name), tuple(s.Constant(str(each)) for each in self._individuals(arguments)), span=span)
        for index, (key, value) in enumerate(options):
            if key not in ("", "truthvalue") or index > 1:
                raise self._unknown(value, "truthValue = 0.8, or two values that bound it")
        values = [self._number(value, "a truth value", 1) for _, value in options] or [1.0]
        values = sorted(round(1 - value, 15) if negated else value for value in values)
        if len(values) == 1:
            self.program.facts.append(s.Fact(atom, values[0], span=span))
            return
        side = (s.Summand(s.Number(1.0), atom),)
        low, high = ((s.Summand(s.Number(each)),) for each in values)
        self.program.rules += [
            s.Rule(s.Arithmetic(side, ">=", low), span=span),
            s.Rule(s.Arithmetic(side, "<=", high), span=span),
        ]
