"""Where a `real` predicate may stand: in sums, in weights, and in views that do not take it for a truth value."""

from collections.abc import Collection

from mostly.errors import MostlyError
from mostly.language import syntax as s
from mostly.language.printer import format_formula
from mostly.language.views import view_of


def check_real_predicates(statement: s.Statement, real: Collection[str]) -> None:
    if isinstance(statement, s.Rule) and isinstance(statement.formula, s.Arithmetic):
        for each in statement.formula.filters:
            check_truth_values(each.condition, real)
    elif isinstance(statement, s.Rule):
        check_truth_values(statement.formula, real)
    elif isinstance(statement, s.QuantifierDeclaration) and statement.smoothing:
        check_truth_values(statement.smoothing.prior, real)
    elif isinstance(statement, s.Target):
        for atom in (atom for atom in statement.atoms if atom.predicate in real):
            message = f"{atom.predicate} is real, and only truth values can be inferred"
            raise MostlyError(message, atom.span, "Scale its values to [0, 1], and remove the word real.")
        if statement.condition:
            check_truth_values(statement.condition, real)
    if isinstance(statement, s.Rule):
        for part in filter(None, [statement.weight_atom, statement.formula]):
            _check_views(part, real)


def check_truth_values(formula: s.Formula | s.Arithmetic, real: Collection[str]) -> None:
    _check_views(formula, real)
    for node in s.walk(formula):
        if isinstance(node, s.Mean) and node.predicate in real:
            message = f"{node.predicate} is real, so its mean is no truth value"
            raise MostlyError(message, node.span, "Use it as a coefficient in an arithmetic rule.")
        if isinstance(node, s.Atom) and node.predicate in real:
            raise MostlyError(f"{node.predicate} is real, so it is no truth value", node.span, _remedy(node))


def _check_views(formula: s.Formula | s.Arithmetic, real: Collection[str]) -> None:
    for atom in s.atoms_in(formula):
        view = view_of(atom.predicate)
        if view and view.kind in ("@True", "@False") and view.base in real:
            message = f"{view.kind} reads truth values, but {view.base} is real"
            raise MostlyError(message, atom.span, _remedy(s.Atom(view.base, atom.arguments)))


def _remedy(atom: s.Atom) -> str:
    text = format_formula(atom)
    return f"Write @Ramp[{text}, LOW, HIGH] for how high it is, or @Known[{text}] for whether it has a value."
