"""Formulas and declarations as the text of a Markov logic file."""

import re
from collections.abc import Iterable, Mapping

from mostly.errors import MostlyError
from mostly.formats.mln.built_ins import COMPARISONS
from mostly.formats.mln.program import FUNCTION_PREFIX, Declaration, Dialect
from mostly.formats.mln.tokens import QUOTED, WORD
from mostly.language import syntax as s
from mostly.language.printer import format_number
from mostly.language.slips import is_marked

_INTEGER = re.compile("0|[1-9][0-9]{0,8}")
_RESERVED = ("v", "exist", "forall")
_HARD_IN_ALCHEMY = 10.0


def is_name(text: str) -> bool:
    return bool(re.fullmatch(WORD, text)) and text.lower() not in _RESERVED[1:] and text != "v"


def format_constant(text: str, dialect: Dialect = "alchemy") -> str:
    """Bare where it would be read back as the same constant, and in quotes elsewhere."""
    bare_name = is_name(text) and dialect != "rockit" and (text[0].isupper() or dialect == "prac")
    if _INTEGER.fullmatch(text) or bare_name or dialect == "pracmln":
        return text
    if dialect != "tuffy" and re.fullmatch(QUOTED, f'"{text}"'):
        return f'"{text}"'
    return '"{}"'.format(text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n"))


def exact_constant(text: str) -> str:
    """For Alchemy, whose reader keeps a backslash as it is, so that no escape can stand for a quote."""
    written = format_constant(text)
    if not text or not text.isprintable() or written not in (text, f'"{text}"'):
        message = f"the constant {text!r} cannot be written in an Alchemy file"
        raise MostlyError(
            message, remedy="Rename it: it needs some text, no double quote, and no backslash at its end."
        )
    return written


def format_weight(weight: float) -> str:
    """Alchemy takes a clause of weight exactly 10 for a hard one."""
    return format_number(weight + 1e-9 if weight == _HARD_IN_ALCHEMY else weight)


def format_domain(name: str, constants: Iterable[str] | range, dialect: Dialect) -> str:
    if isinstance(constants, range) and len(constants) > 2 and dialect == "alchemy":
        return f"{name} = {{{constants[0]},...,{constants[-1]}}}"
    return f"{name} = {{{', '.join(format_constant(str(each), dialect) for each in constants)}}}"


def format_declaration(declared: Declaration) -> str:
    if declared.is_function:
        return f"{declared.types[0]} {declared.name.removeprefix(FUNCTION_PREFIX)}({','.join(declared.types[1:])})"
    mark = "?" if declared.optional else "!"
    types = ",".join(name + mark if place in declared.exclusive else name for place, name in enumerate(declared.types))
    prefix = ("#fuzzy\n" if declared.fuzzy else "") + ("*" if declared.closed else "")
    return prefix + declared.name + (f"({types})" if types else "")


class FormulaPrinter:
    """Writes one formula, with brackets wherever the dialects disagree, and its variables as a1, a2 and so on."""

    def __init__(self, dialect: Dialect, predicates: Mapping[str, Declaration]) -> None:
        self._dialect = dialect
        self._predicates = predicates
        self._names: dict[str, str] = {}

    def text(self, formula: s.Formula) -> str:
        match formula:
            case s.Atom():
                return self._atom(formula)
            case s.Compare("!=", left, right):
                return f"!({self._term(left)} = {self._term(right)})"
            case s.Compare(operator, left, right):
                return f"({self._term(left)} {'=' if operator == '==' else '<'} {self._term(right)})"
            case s.Not(operand):
                return f"!{self._operand(operand)}"
            case s.And(operands) | s.Or(operands):
                return (" ^ " if isinstance(formula, s.And) else " v ").join(map(self._operand, operands))
            case s.Implies(first, second) | s.Iff(first, second):
                return f"{self._operand(first)} {'<=>' if isinstance(formula, s.Iff) else '=>'} {self._operand(second)}"
            case s.Quantified("exists" | "forall" as kind, variables, body):
                names = ",".join(map(self._term, variables))
                return f"{'EXIST' if kind == 'exists' else 'FORALL'} {names} ({self.text(body)})"
        raise TypeError(f"a Markov logic file cannot hold {formula!r}")

    def _operand(self, formula: s.Formula) -> str:
        return self.text(formula) if isinstance(formula, s.Atom | s.Compare | s.Not) else f"({self.text(formula)})"

    def _term(self, term: s.Term) -> str:
        if isinstance(term, s.Constant):
            return format_constant(term.text, self._dialect)
        name = f"{'?' if self._dialect == 'prac' else ''}a{len(self._names) + 1}{'_' if is_marked(term.name) else ''}"
        return self._names.setdefault(term.name, name)

    def _atom(self, atom: s.Atom) -> str:
        terms = list(map(self._term, atom.arguments))
        declared = self._predicates.get(atom.predicate.lower())
        if not (declared and declared.built_in):
            return f"{atom.predicate}({','.join(terms)})" if terms else atom.predicate
        sign, constants = declared.built_in
        variables = iter(terms if sign in COMPARISONS else terms[1:])
        expression = f" {sign} ".join(next(variables) if text is None else text for text in constants)
        if declared.computes and isinstance(value := atom.arguments[0], s.Variable):
            # No atom gives this value a type, so its expression stands for it from here on.
            terms[0] = self._names[value.name] = f"({expression})"
        return f"({expression})" if sign in COMPARISONS else f"({terms[0]} = {expression})"
