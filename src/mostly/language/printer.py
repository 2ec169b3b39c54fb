"""Syntax trees to text that parses back to the same trees."""

from collections.abc import Collection, Sequence
from typing import assert_never

from mostly.language import syntax as s
from mostly.language.spelling import ESCAPES, KEYWORDS
from mostly.language.views import view_of

# How tightly each form binds. An operand that binds less tightly than its place demands is bracketed.
_QUANTIFIED, _IFF, _IMPLIES, _OR, _AND, _NOT = range(6)
_SUM, _PRODUCT, _FACTOR = range(3)
_ESCAPED = {character: f"\\{code}" for code, character in ESCAPES.items() if code != "'"}


def format_number(value: float) -> str:
    """The shortest text that reads back as exactly `value`."""
    mantissa, e, exponent = repr(float(value) + 0.0).partition("e")
    return mantissa.removesuffix(".0") + (f"e{int(exponent)}" if e else "")


def format_constant(text: str) -> str:
    if text.isprintable() and '"' not in text and "\\" not in text:
        return f'"{text}"'
    escaped = (_ESCAPED.get(c) or (c if c.isprintable() or ord(c) > 0xFFFF else f"\\u{ord(c):04x}") for c in text)
    return f'"{"".join(escaped)}"'


def format_atom(predicate: str, constants: Sequence[str]) -> str:
    """A ground atom, such as `Knows("anna", "bob")`."""
    return _applied(predicate, [format_constant(text) for text in constants])


def format_formula(formula: s.Formula | s.Arithmetic) -> str:
    """A formula, or an arithmetic rule without its weight and ending."""
    if isinstance(formula, s.Arithmetic):
        return _relation(formula) + _filters(formula)
    return _formula(formula, _QUANTIFIED)


def format_rule(rule: s.Rule) -> str:
    formula = rule.formula
    body = _relation(formula) if isinstance(formula, s.Arithmetic) else format_formula(formula)
    filters = _filters(formula) if isinstance(formula, s.Arithmetic) else ""
    if rule.weight is None:
        return f"{body} .{filters}"
    factor = f" * {format_formula(rule.weight_atom)}" if rule.weight_atom else ""
    return f"{format_number(rule.weight)}{factor}: {body}{' ^2' if rule.squared else ''}{filters}"


def format_theory(theory: s.Theory) -> str:
    return "".join(f"{line}\n" for line in [f"logic {theory.logic}", *map(format_statement, theory.statements)])


def format_statement(statement: s.Statement) -> str:
    match statement:
        case s.Rule():
            return format_rule(statement)
        case s.Fact(atom, value):
            return f"fact {_atom(atom)}" + ("" if value == 1 else f" = {format_number(value)}")
        case s.Target(atoms, condition):
            where = f" where {format_formula(condition)}" if condition else ""
            return f"target {', '.join(map(_atom, atoms))}{where}"
        case s.TypeDeclaration(name, range() as numbers):
            return f"type {name} = " + (f"{numbers[0]}..{numbers[-1]}" if numbers else "integers")
        case s.TypeDeclaration(name, tuple() as constants):
            return f"type {name}" + (f" = {{{', '.join(map(format_constant, constants))}}}" if constants else "")
        case s.PredicateDeclaration(name, types, properties, names, real):
            parameters = [f"{each}: {sort}" for each, sort in zip(names, types, strict=False)] or types
            return " ".join(["predicate", _call(name, parameters), *(["real"] if real else []), *properties])
        case s.QuantifierDeclaration():
            return _quantifier(statement)
    raise TypeError(f"cannot print {statement!r}")


def _quantifier(declared: s.QuantifierDeclaration) -> str:
    words = [_call(declared.semantics, [format_number(declared.low), format_number(declared.high)])]
    if declared.observed:
        words.append("observed")
    if smoothing := declared.smoothing:
        words.append(_call("smoothed", [format_number(smoothing.strength), format_formula(smoothing.prior)]))
    return f"quantifier {declared.name} = {' '.join(words)}"


def _call(name: str, arguments: Sequence[str], reserved: Collection[str] = ()) -> str:
    """Empty brackets keep a bare name from being read as a keyword, or as one of the `reserved` variables."""
    return f"{name}({', '.join(arguments)})" if arguments or name in KEYWORDS or name in reserved else name


def _term(term: s.Term) -> str:
    if isinstance(term, s.Constant):
        return format_constant(term.text)
    return f"+{term.name}" if isinstance(term, s.SumVariable) else term.name


def _atom(atom: s.Atom, reserved: Collection[str] = ()) -> str:
    return _applied(atom.predicate, [_term(term) for term in atom.arguments], reserved)


def _applied(predicate: str, arguments: Sequence[str], reserved: Collection[str] = ()) -> str:
    view = view_of(predicate)
    return view.applied_to(_call(view.base, arguments, reserved)) if view else _call(predicate, arguments, reserved)


def _sign(sign: str, family: s.Family) -> str:
    return sign if family == "lukasiewicz" else f"{sign}[{family}]"


def _bracketed(text: str, needed: bool) -> str:
    return f"({text})" if needed else text


def _formula(formula: s.Formula, place: int, last: bool = True) -> str:
    """`last` tells that nothing follows before a closing bracket, so that a quantifier may reach to the end."""
    match formula:
        case s.Atom():
            return _atom(formula)
        case s.Compare(operator, left, right):
            return _bracketed(f"{_term(left)} {operator} {_term(right)}", place > _QUANTIFIED)
        case s.Number() | s.Mean():
            return _coefficient(formula, _SUM)
        case s.Not(operand, family):
            return _sign("!", family) + _formula(operand, _NOT, last)
        case s.And(operands, family) | s.Or(operands, family):
            sign, level = ("&", _AND) if isinstance(formula, s.And) else ("|", _OR)
            texts = [_formula(operand, level + 1, last=False) for operand in operands]
            return _bracketed(f" {_sign(sign, family)} ".join(texts), place > level)
        case s.Implies(body, head, family):
            after = _formula(head, _IMPLIES, last or place > _IMPLIES)
            return _bracketed(f"{_formula(body, _OR, last=False)} {_sign('->', family)} {after}", place > _IMPLIES)
        case s.Iff(first, second):
            return _bracketed(f"{_formula(first, _IMPLIES, last=False)} <-> {_formula(second, _IFF)}", place > _IFF)
        case s.Quantified(kind, variables, body):
            return _bracketed(f"{kind} {', '.join(map(_term, variables))}: {_formula(body, _QUANTIFIED)}", not last)
        case s.SoftQuantified(name, variables, condition, claim):
            names = ", ".join(map(_term, variables))
            first, *others = (claim,) if condition == s.Number(1.0) else (condition, claim)
            # With only bare words in its brackets, it would read as an atom.
            bare = all(
                isinstance(each, s.Number | s.Atom) and not s.free_variables(each) for each in (condition, claim)
            )
            texts = [_bracketed(_formula(first, _QUANTIFIED), bare), *(_formula(each, _QUANTIFIED) for each in others)]
            return _call(name, [names if len(variables) == 1 else f"[{names}]", *texts])
        case _:
            assert_never(formula)


def _relation(rule: s.Arithmetic) -> str:
    variables = {t.name for atom in s.atoms_in(rule) for t in atom.arguments if isinstance(t, s.Variable)}
    comparisons = "".join(f" + ({format_formula(each)})" for each in rule.comparisons)
    return f"{_sum(rule.left, variables)}{comparisons} {rule.relation} {_sum(rule.right, variables)}"


def _filters(rule: s.Arithmetic) -> str:
    return "".join(f" {{{each.variable.name}: {format_formula(each.condition)}}}" for each in rule.filters)


def _sum(summands: Sequence[s.Summand], variables: Collection[str]) -> str:
    words: list[str] = []
    for summand in summands:
        coefficient = summand.coefficient
        if words and isinstance(coefficient, s.Number) and coefficient.value < 0:
            words.append("-")
            coefficient = s.Number(-coefficient.value)
        elif words:
            words.append("+")
        words.append(_summand(coefficient, _atom(summand.atom, variables) if summand.atom else None))
    return " ".join(words)


def _summand(coefficient: s.Coefficient, atom: str | None) -> str:
    match coefficient:
        case _ if atom is None:
            return _coefficient(coefficient, _PRODUCT)
        case s.Number(1):
            return atom
        case s.Operation("/", s.Number(1), divisor):
            return f"{atom} / {_coefficient(divisor, _FACTOR)}"
    return f"{_coefficient(coefficient, _PRODUCT)} * {atom}"


def _coefficient(coefficient: s.Coefficient, place: int) -> str:
    match coefficient:
        case s.Number(value):
            return format_number(value)
        case s.Mean(predicate):
            return f"@Mean[{predicate}]"
        case s.Cardinality(variable):
            return f"|{variable}|"
        case s.Operation("min" | "max" as name, left, right):
            return f"@{name.title()}[{_coefficient(left, _SUM)}, {_coefficient(right, _SUM)}]"
    level = _SUM if coefficient.operator in "+-" else _PRODUCT
    first = _coefficient(coefficient.left, level)
    second = _coefficient(coefficient.right, level + 1)
    return _bracketed(f"{first} {coefficient.operator} {second}", place > level)
