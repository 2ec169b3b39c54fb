"""Rules as Alchemy's formulas. What Alchemy would split into clauses gets a predicate that stands for it."""

import math
from dataclasses import replace

from mostly.errors import MostlyError, Span
from mostly.exports.contents import cannot_express
from mostly.formats.mln.normal_form import is_conjunction, is_one_clause
from mostly.formats.mln.printer import FormulaPrinter, format_weight
from mostly.formats.mln.program import Declaration
from mostly.formats.trees import claim_name
from mostly.grounding.instance import Instance
from mostly.language import syntax as s
from mostly.language.clauses import map_children, rename_apart


class MlnRuleWriter:
    def __init__(self, instance: Instance, types: dict[str, str]) -> None:
        self._instance = instance
        self._type_names = types
        self.declarations = {
            name.lower(): Declaration(name, tuple(types[instance.sorts.of_place[name, n]] for n in range(each.arity)))
            for name, each in instance.schema.predicates.items()
        }
        """By their names in lower case. Writing rules adds predicates, and marks arguments with `!`."""
        self._sorts: dict[str, str] = {}
        self._definitions: list[str] = []
        self._span: Span | None = None

    def lines(self, rule: s.Rule) -> list[str]:
        self._span = rule.span
        self._definitions = []
        formulas = self._constraint(rule, rule.formula) if isinstance(rule.formula, s.Arithmetic) else [rule.formula]
        written = [self._line(rename_apart(formula), rule) for formula in formulas]
        return [*self._definitions, *written]

    def _refusal(self, what: str, node: s.Node, remedy: str) -> MostlyError:
        return cannot_express("Alchemy", what, node.span or self._span, remedy)

    def _line(self, formula: s.Formula, rule: s.Rule) -> str:
        if rule.weight == -math.inf:
            formula = s.Not(formula)
        while rule.hard and isinstance(formula, s.Quantified) and formula.kind != "exists":
            formula = formula.body
        self._check(formula)
        if rule.weight is None or rule.hard:
            return f"{self._text(formula if is_one_clause(formula) else self._flat(formula))}."
        whole = is_one_clause(formula) or is_conjunction(formula)
        return f"{format_weight(rule.weight)} {self._text(formula if whole else self._named(formula))}"

    def _text(self, formula: s.Formula) -> str:
        return FormulaPrinter("alchemy", {}).text(formula)

    def _check(self, formula: s.Formula) -> None:
        self._sorts = {}
        for name, sorts in self._instance.sorts.of_variables(s.atoms_in(formula)).items():
            if len(sorts) > 1:
                what = f"a variable of several types, as {name.partition('#')[0]} is"
                raise self._refusal(what, formula, "Declare its arguments with one type.")
            (self._sorts[name],) = sorts
        for node in s.walk(formula):
            if isinstance(node, s.SoftQuantified) or (isinstance(node, s.Quantified) and node.kind == "forall*"):
                what = "a soft quantifier" if isinstance(node, s.SoftQuantified) else "forall*"
                raise self._refusal(what, node, "Its formulas are true or false: use exists or forall.")
            if isinstance(node, s.Compare) and node.operator == "%" and not self._orders_as_numbers(node):
                raise self._refusal("the order of constants that are not integers", node, "List the pairs as facts.")

    def _orders_as_numbers(self, node: s.Compare) -> bool:
        declared = [self._instance.schema.types.get(self._sorts[name]) for name in s.free_variables(node)]
        return bool(declared) and all(each and isinstance(each.constants, range) for each in declared)

    def _flat(self, formula: s.Formula) -> s.Formula:
        """With a literal under each quantifier, so that writing one out over its constants gives few clauses."""
        if isinstance(formula, s.Number):
            truth = self._declared(())
            self._definitions.append(f"{'' if formula.value else '!'}{self._text(truth)}.")
            return truth
        if isinstance(formula, s.Quantified):
            inner = formula.body.operand if isinstance(formula.body, s.Not) else formula.body
            return formula if isinstance(inner, s.Atom) else replace(formula, body=self._named(formula.body))
        if isinstance(formula, s.Iff):  # Nested equivalences double in size at each level.
            return map_children(formula, lambda side: side if isinstance(side, s.Atom) else self._named(side))
        return map_children(formula, self._flat)

    def _named(self, formula: s.Formula) -> s.Atom:
        """An atom that a hard formula makes equal to `formula`. Each world has exactly one value for it."""
        meaning = self._flat(formula)
        atom = self._declared(s.free_variables(formula))
        self._definitions.append(f"{self._text(s.Iff(atom, meaning))}.")
        return atom

    def _declared(self, variables: tuple[str, ...]) -> s.Atom:
        number = len(self.declarations) - len(self._instance.schema.predicates) + 1
        name = claim_name(f"Part{number}", set(self.declarations))
        self.declarations[name.lower()] = Declaration(name, tuple(self._type_names[self._sorts[v]] for v in variables))
        return s.Atom(name, tuple(map(s.Variable, variables)))

    def _constraint(self, rule: s.Rule, sums: s.Arithmetic) -> list[s.Formula]:
        """Hard rules that make two atoms equal, or that allow one true atom in a sum: what the properties stand for."""
        one = s.Number(1.0)
        (first, *others) = sums.left + sums.right
        second = sums.right[0]
        plain = rule.hard and len(others) == 1 and first.coefficient == second.coefficient == one
        if plain and first.atom and not (sums.filters or sums.comparisons):
            atom = first.atom
            summed = s.bound_variables(sums)
            if second.atom and not summed and sums.relation == "=":
                return [s.Iff(atom, second.atom)]
            if not second.atom and summed:
                return self._counted(atom, summed, sums.relation)
        remedy = "Only a hard rule such as Votes(A, +P) = 1 . carries over; write others as formulas."
        raise self._refusal("this arithmetic rule", sums, remedy)

    def _counted(self, atom: s.Atom, summed: tuple[str, ...], relation: str) -> list[s.Formula]:
        declared = self.declarations[atom.predicate.lower()]
        general = len({term.name for term in atom.arguments if not isinstance(term, s.Constant)}) == len(atom.arguments)
        if relation == "=" and general and not declared.exclusive:
            places = tuple(n for n, term in enumerate(atom.arguments) if isinstance(term, s.SumVariable))
            self.declarations[atom.predicate.lower()] = replace(declared, exclusive=places)
            return []

        def member(mark: str) -> s.Atom:
            terms = (s.Variable(t.name + mark) if isinstance(t, s.SumVariable) else t for t in atom.arguments)
            return replace(atom, arguments=tuple(terms))

        some: s.Formula = s.Quantified("exists", tuple(map(s.Variable, summed)), member(""))
        same = (s.Compare("==", s.Variable(name), s.Variable(f"{name}'")) for name in summed)
        single: list[s.Formula] = [s.Or((s.Not(member("")), s.Not(member("'")), each)) for each in same]
        formulas: dict[str, list[s.Formula]] = {"<=": single, ">=": [some], "=": [*single, some]}
        return formulas[relation]
