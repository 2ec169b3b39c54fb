"""Warnings of variables that were probably mistyped. A mistyped variable is legal, and changes what a rule means."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

from mostly.errors import warn
from mostly.language import syntax as s
from mostly.language.clauses import as_clause, whole_formula

_INDEXED = re.compile(r"(.+?)([0-9_]*|(?<=[a-z_])[A-Z])")
"""A stem and what tells the variables of one stem apart, as in Person1 and PersonB."""
_LOOK_ALIKE = str.maketrans("lO", "10")
_SHORTEST_WORD = 4
"""Shorter names, such as src and dst or bc and bd, often differ in one letter on purpose."""
_MOST_COMPARED = 100
"""Names are compared in pairs. A rule with more variables than this was not typed."""


def warn_of_slips(statements: Iterable[s.Statement]) -> None:
    for statement in statements:
        if isinstance(statement, s.Rule):
            warn_of_lone_variables(whole_formula(statement) if statement.weight_atom else statement.formula)
        elif isinstance(statement, s.Target) and statement.condition:
            warn_of_lone_variables(s.And((*statement.atoms, statement.condition)))


def warn_of_lone_variables(
    formula: s.Formula | s.Arithmetic, deliberate: Collection[str] = (), auxiliary: Collection[str] = ()
) -> None:
    """Of a variable that occurs once, and resembles another name or stands in the head. One warning a formula.

    The `deliberate` variables are exempt. The `auxiliary` predicates were added by a reader, and make no body.
    """
    terms = [term for node in s.walk(formula) if isinstance(node, s.Atom | s.Compare) for term in s.terms_of(node)]
    counts = Counter(term.name for term in terms if isinstance(term, s.Variable))
    if 1 not in counts.values() or len(counts) > _MOST_COMPARED:
        return
    bound = {name for node in s.walk(formula) for name in s.bound_variables(node)}
    lone = [
        term
        for term in terms
        if isinstance(term, s.Variable) and counts[term.name] == 1 and term.span and not is_marked(term.name)
        if term.name not in bound and term.name not in deliberate
    ]
    for variable in reversed(lone):
        if similar := _similar_name(variable.name, [*counts, *sorted(bound)], terms):
            message = f"the variable {variable.name} occurs only once in this rule, and resembles {similar}"
            warn(message, variable.span, f"Correct it, or write {variable.name}_ if it is meant to stand alone.")
            return
    if variable_in_head := _lone_in_head(formula, lone, auxiliary):
        name = variable_in_head.name
        message = f"the variable {name} occurs only in the head, so the rule concludes it of every constant"
        warn(message, variable_in_head.span, f"Correct it, or write {name}_ if that is meant.")


def is_marked(name: str) -> bool:
    """Whether a variable's name says that it is meant to stand alone."""
    return name != name.strip("_")


def _similar_name(name: str, variables: Iterable[str], terms: Iterable[s.Term]) -> str | None:
    for other in variables:
        if other != name and _resembles(name, other):
            return f"{other}, which differs only in case" if other.lower() == name.lower() else other
    # Where constants need no quotes, the wrong case turns a variable into one.
    for term in terms:
        if isinstance(term, s.Constant) and term.span and term.span.text.lower() == name.lower():
            return f"{term.text}, which is a constant"
    return None


def _resembles(first: str, second: str) -> bool:
    if first.lower() == second.lower() or first.translate(_LOOK_ALIKE) == second.translate(_LOOK_ALIKE):
        return True
    stem, index = _stem_and_index(first)
    other_stem, other_index = _stem_and_index(second)
    return index == other_index and max(len(stem), len(other_stem)) >= _SHORTEST_WORD and is_one_edit(stem, other_stem)


def _stem_and_index(name: str) -> tuple[str, str]:
    found = _INDEXED.fullmatch(name)
    assert found
    return found[1].lower(), found[2]


def is_one_edit(first: str, second: str) -> bool:
    """Whether one letter was added, dropped or replaced, or two neighbours were swapped."""
    at = next((n for n, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), min(len(first), len(second)))
    first = first[at:]
    second = second[at:]
    swapped = first[:2][::-1] + first[2:]
    return first[1:] in (second, second[1:]) or second in (swapped, second[:1] + first)


def _lone_in_head(
    formula: s.Formula | s.Arithmetic, lone: list[s.Variable], auxiliary: Collection[str]
) -> s.Variable | None:
    """A negated head, as in `Student(A) -> !Advises(A, B)`, counts only if the body has a lone variable too."""
    premises: list[s.Atom] = []
    while isinstance(formula, s.Implies):
        premises += [atom for atom in s.atoms_in(formula.body) if atom.predicate not in auxiliary]
        formula = formula.head
    if isinstance(formula, s.Arithmetic) or not any(atom.arguments for atom in premises):
        return None
    in_head = s.free_variables(formula)
    candidates = [variable for variable in lone if variable.name in in_head]
    if len(candidates) == len(lone):
        asserted = {name for each in as_clause(formula) if each.positive for name in s.free_variables(each.formula)}
        candidates = [variable for variable in candidates if variable.name in asserted]
    return candidates[0] if candidates else None
