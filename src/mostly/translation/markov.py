"""Quantified Markov logic as plain Markov logic.

After Gutiérrez-Basulto, Jung and Kuželka, "Quantified Markov Logic Networks" (2018), Sections 5 and 6.
"""

import math
from dataclasses import replace

from mostly.errors import MostlyError
from mostly.language import syntax as s
from mostly.language.clauses import rename_apart
from mostly.language.nodes import rewrite
from mostly.language.prefixes import is_graded, negation, unchain
from mostly.language.schema import Schema
from mostly.language.sorts import infer_sorts
from mostly.language.views import is_ramp
from mostly.solvers.methods import Task
from mostly.translation.extent import Extent, Types, constants_of
from mostly.translation.record import FreshNames, Translation, checked
from mostly.translation.selection import ExtremeSelection, linear_order

_SAME = "Every world keeps its probability."
_SIZES = " The weights hold for these constants only."
_EXTENDED: dict[Task, str] = {
    "map": "With the new predicates left out, the most probable worlds are the original ones. Marginals differ.",
    "marginals": "With the new predicates summed out, every world keeps its probability, and so does every sentence.",
}


def to_markov_logic(schema: Schema, extent: Extent, *, task: Task = "marginals") -> Translation:
    """A Boolean model with only first-order formulas, each hard or with a finite weight and no exponent.

    Hard arithmetic rules, `%` and properties stay as they are: a file's writer knows which of them it can express.
    """
    if schema.theory.logic != "boolean":
        raise MostlyError(f"the logic is {schema.theory.logic}, not boolean", remedy="Convert it to boolean first.")
    translator = _Translator(schema, extent, task)
    statements = [*schema.theory.with_rules(map(translator.rule, schema.theory.rules)).statements, *translator.added]
    kept = [each for each in statements if not isinstance(each, s.QuantifierDeclaration)]
    preserves = (_EXTENDED[task] if translator.added else _SAME) + (_SIZES if translator.rescaled else "")
    return checked("boolean", translator.types.declare(kept), preserves)


class _Translator:
    def __init__(self, schema: Schema, extent: Extent, task: Task) -> None:
        self._extent = extent
        self._task = task
        self._sorts = infer_sorts(schema)
        self._predicates = FreshNames([*schema.predicates, *schema.types, *schema.quantifiers])
        self._orders: dict[str, str] = {}
        self.types = Types(schema, extent)
        self.added: list[s.Statement] = []
        self.rescaled = False

    def rule(self, rule: s.Rule) -> s.Rule:
        _require_expressible(rule)
        if isinstance(formula := rule.formula, s.Arithmetic):
            return rule
        graded = any(map(is_graded, s.walk(formula)))
        if rule.weight == -math.inf:
            formula = negation(formula)
        if not graded:
            return s.Rule(formula, None if rule.hard else rule.weight, weight_atom=rule.weight_atom, span=rule.span)
        if rule.weight_atom:
            message = "`forall*` in a rule with a weight from data has no translation to Markov logic"
            raise MostlyError(message, rule.span, "Write one rule for each weight, or run the model as it is.")
        variables = FreshNames()
        formula = _readable(formula, variables)
        prefix, matrix = _split(formula)
        if rule.weight is None or rule.hard:
            for each in reversed(prefix):
                matrix = replace(each, kind="exists" if each.kind == "exists" else "forall", body=matrix)
            return s.Rule(matrix, span=rule.span)
        if rule.squared:
            raise MostlyError("Markov logic cannot square the distance of a `forall*`", rule.span, "Remove ^2.")

        sorts = self._sorts.of_variables(s.atoms_in(formula))
        names = [*s.free_variables(formula), *(each.variables[0].name for each in prefix)]
        typed = [(s.Variable(name), self.types.name(sorts[name])) for name in names]
        weight = rule.weight
        self.rescaled = True
        for place, each in reversed(list(enumerate(prefix, len(names) - len(prefix)))):
            size = len(constants_of(self._extent, sorts[names[place]], each.span))
            if each.kind == "forall*":
                weight /= size
            else:  # One value is selected, and the others add nothing.
                selection = ExtremeSelection(matrix, typed, place, self._predicates, variables)
                orders = self._orders_for(typed[place:]) if self._task == "marginals" else None
                self.added += selection.statements(largest=each.kind == "exists", orders=orders)
                matrix = s.And((selection.selected, *(matrix.operands if isinstance(matrix, s.And) else [matrix])))
        return s.Rule(matrix, weight, span=rule.span)

    def _orders_for(self, typed: list[tuple[s.Variable, str]]) -> dict[str, str]:
        """The predicate that orders each type. Every world has as many extensions as there are such orders."""
        for _, sort in typed:
            if sort not in self._orders:
                self._orders[sort] = self._predicates.fresh(f"Order{sort}")
                self.added += linear_order(self._orders[sort], [], sort, FreshNames())
        return self._orders


def _require_expressible(rule: s.Rule) -> None:
    if isinstance(rule.formula, s.Arithmetic) and not rule.hard:
        raise MostlyError("Markov logic has no weighted arithmetic rules", rule.span, "Write it as logical rules.")
    for node in s.walk(rule.formula):
        if isinstance(node, s.Atom) and is_ramp(node.predicate):
            message = "Markov logic cannot express @Ramp, since its atoms are true or false"
            raise MostlyError(
                message, node.span, "Give a table of the atoms above a threshold, or run the model as it is."
            )
        if isinstance(node, s.SoftQuantified):
            message = "Markov logic cannot weigh a soft quantifier, whose truth is no sum over groundings"
            raise MostlyError(message, node.span, "Use `forall*`, or run the model as it is.")


def _readable(formula: s.Formula, names: FreshNames) -> s.Formula:
    """With one variable to each quantifier, and no name used twice."""
    formula = unchain(rename_apart(formula))
    used = [*s.free_variables(formula), *(name for node in s.walk(formula) for name in s.bound_variables(node))]
    new = {name: names.fresh(name.partition("#")[0]) for name in used}
    return rewrite(formula, lambda node: replace(node, name=new[node.name]) if isinstance(node, s.Variable) else node)


def _split(formula: s.Formula) -> tuple[list[s.Quantified], s.Formula]:
    """The leading quantifiers up to the last `forall*`, and the first-order formula after them."""
    graded = next(filter(is_graded, s.walk(formula)), None)
    if graded is None:
        return [], formula
    if isinstance(formula, s.Not) and isinstance(formula.operand, s.Not | s.Quantified):
        return _split(negation(formula.operand))
    if not isinstance(formula, s.Quantified):
        remedy = "Put the quantifiers first, as in: exists X forall* Y: Smokes(X) & Knows(X, Y)"
        raise MostlyError("`forall*` inside a connective has no translation to Markov logic", graded.span, remedy)
    prefix, matrix = _split(formula.body)
    return [formula, *prefix], matrix
