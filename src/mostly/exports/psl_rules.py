"""Rules in Java PSL's syntax, in forms that its parser and its grounder read as they are meant."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from mostly.errors import Span
from mostly.exports.contents import not_in_java
from mostly.exports.psl_sums import collected, with_disjoint_filters, without_coinciding_atoms
from mostly.formats.trees import plain_name
from mostly.grounding.instance import Instance
from mostly.language import syntax as s
from mostly.language.clauses import Literal, as_clause, signed_atoms
from mostly.language.nodes import rewrite
from mostly.language.printer import format_number
from mostly.language.properties import wholly_open

NO_ARGUMENT = "it"
"""Every predicate of Java PSL has an argument."""
_ESCAPES = str.maketrans({"\\": "\\\\", "'": "\\'", "\t": "\\t", "\n": "\\n", "\r": "\\r"})


def quoted(constant: str) -> str:
    return f"'{constant.translate(_ESCAPES)}'"


class PslRuleWriter:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self.constant_predicate = plain_name("number", [name.lower() for name in instance.schema.predicates])
        self.constants: dict[str, None] = {}
        """The truth values that stand in formulas, as atoms of `constant_predicate`."""
        self.integer_sorts: set[str] = set()
        """The types whose constants some rule orders as numbers."""
        self._variables: dict[str, str] = {}

    def lines(self, rules: Sequence[s.Rule]) -> list[str]:
        """Rules that differ only in weight are added up, because Java PSL would keep the first."""
        weights: dict[tuple[str, str, str], float] = {}
        for rule in rules:
            self.integer_sorts |= self._integer_sorts(rule.formula, "%", 2)
        for rule in (each for written in rules for each in self._prepared(written)):
            self._variables = {}
            formula = rule.formula
            body, filters = self._sums(formula) if isinstance(formula, s.Arithmetic) else (self._clause(formula), "")
            key = body, " ." if rule.hard else " ^2" if rule.squared else "", filters
            weights[key] = weights.get(key, 0.0) + (rule.weight or 0.0)
        return [
            ("" if key[1] == " ." else f"{format_number(weight)}: ") + "".join(key) for key, weight in weights.items()
        ]

    def _prepared(self, rule: s.Rule) -> Iterator[s.Rule]:
        if self.integer_sorts & self._integer_sorts(rule.formula, "==", 1):
            what = "== with a constant, on a type that % orders as numbers: it never holds there"
            raise not_in_java(what, rule.span, "Put the constant in the variable's place, or use !=.")
        rule = rewrite(rule, self._instance.evidence.mean_as_number)
        if not isinstance(rule.formula, s.Arithmetic):
            literals = tuple(dict.fromkeys(as_clause(rule.formula)))
            if _is_java_clause(literals):
                yield rule
                return
            rule = replace(rule, formula=self._as_sums(literals, rule.span))
        for each in without_coinciding_atoms(rule):
            yield with_disjoint_filters(collected(each))

    def _integer_sorts(self, formula: s.Formula | s.Arithmetic, operator: str, most_variables: int) -> set[str]:
        """The types of integers whose variables meet `operator`, in comparisons of at most that many variables."""
        sorts = self._instance.sorts.of_variables(s.atoms_in(formula))
        types = self._instance.schema.types
        tests = (node for node in s.walk(formula) if isinstance(node, s.Compare) and node.operator == operator)
        names = (name for found in map(s.free_variables, tests) if len(found) <= most_variables for name in found)
        met = {sort for name in names for sort in sorts[name]}
        return {each for each in met if each in types and isinstance(types[each].constants, range)}

    def _as_sums(self, literals: tuple[Literal, ...], span: Span | None) -> s.Arithmetic:
        """The clause as `sum of literals >= 1`. An arithmetic rule needs every atom listed, as targets are."""
        summands = list[s.Summand]()
        comparisons = []
        needed = 1.0
        bound = _bound(literals)
        for literal in literals:
            formula = literal.formula
            sign = 1.0 if literal.positive else -1.0
            if isinstance(formula, s.Compare):
                comparisons.append(_opposite(formula, span) if literal.positive else formula)
                continue
            if not literal.positive:
                needed -= 1
            if isinstance(formula, s.Number):
                needed -= sign * formula.value
            elif isinstance(formula, s.Quantified):
                summands += [s.Summand(s.Number(1.0), atom) for atom in self._summed(formula, len(summands))]
            elif isinstance(formula, s.Atom):
                opened = self._instance.evidence.open
                if literal.positive and (formula.predicate not in opened if opened else _is_bound(formula, bound)):
                    what = f"a rule of this form that concludes {formula.predicate}, which has no targets"
                    remedy = "Bind every variable in the body of the rule, or write it as an arithmetic rule."
                    raise not_in_java(what, formula.span, remedy)
                summands.append(s.Summand(s.Number(sign), formula))
            else:
                raise not_in_java("a soft quantifier", formula.span, "Compute its values, and give them as data.")
        if not summands:
            raise not_in_java("a rule without atoms", span, "Remove it.")
        return s.Arithmetic(tuple(summands), ">=", (s.Summand(s.Number(needed)),), tuple(comparisons))

    def _summed(self, formula: s.Quantified, number: int) -> Iterator[s.Atom]:
        """`exists` is a sum. Java PSL drops a grounding whose sum is empty, so each of its atoms has to be a target."""
        names = s.bound_variables(formula)
        complete = wholly_open(self._instance.schema.theory)
        for index, literal in enumerate(as_clause(formula.body), number):
            atom = literal.formula
            used = [t.name for t in atom.arguments if isinstance(t, s.Variable)] if isinstance(atom, s.Atom) else []
            once = all(used.count(name) == 1 for name in names)
            if not (isinstance(atom, s.Atom) and literal.positive and once and atom.predicate in complete):
                remedy = (
                    "It carries over for plain atoms that hold each of its variables once, and that are all targets."
                )
                raise not_in_java("this exists", formula.span, remedy)
            terms = (
                s.SumVariable(f"{t.name}_{index}'") if isinstance(t, s.Variable) and t.name in names else t
                for t in atom.arguments
            )
            yield replace(atom, arguments=tuple(terms))

    def _variable(self, name: str) -> str:
        if name not in self._variables:
            word = re.sub(r"\W", "", name, flags=re.ASCII)
            self._variables[name] = plain_name(word if word[:1].isalpha() else f"X{word}", self._variables.values())
        return self._variables[name]

    def _term(self, term: s.Term) -> str:
        if isinstance(term, s.Constant):
            return quoted(term.text)
        return ("+" if isinstance(term, s.SumVariable) else "") + self._variable(term.name)

    def _literal(self, formula: s.Formula, positive: bool = True) -> str:
        if isinstance(formula, s.Compare):
            return (
                f"{'' if positive else '!'}({self._term(formula.left)} {formula.operator} {self._term(formula.right)})"
            )
        if isinstance(formula, s.Number):
            self.constants[format_number(formula.value)] = None
            formula = s.Atom(self.constant_predicate, (s.Constant(format_number(formula.value)),))
        assert isinstance(formula, s.Atom)
        terms = formula.arguments or (s.Constant(NO_ARGUMENT),)
        return f"{'' if positive else '!'}{formula.predicate}({', '.join(map(self._term, terms))})"

    def _clause(self, formula: s.Formula) -> str:
        literals = list(dict.fromkeys(as_clause(formula)))
        in_body = list(dict.fromkeys(as_clause(formula.body, False))) if isinstance(formula, s.Implies) else []
        in_body = in_body[: len(literals) - 1]
        body = " & ".join(self._literal(each.formula, not each.positive) for each in in_body)
        head = " | ".join(self._literal(each.formula, each.positive) for each in literals[len(in_body) :])
        return f"{body} -> {head}" if body else head

    def _sums(self, sums: s.Arithmetic) -> tuple[str, str]:
        """Atoms stand on the left and numbers on the right, because a coefficient swallows an addition next to it."""
        words: list[str] = []
        for summand in sums.left:
            assert summand.atom
            coefficient = summand.coefficient
            atom = self._literal(summand.atom)
            if words and isinstance(coefficient, s.Number) and coefficient.value < 0:
                words = [*words, "-"]
                coefficient = s.Number(-coefficient.value)
            elif words:
                words.append("+")
            words.append(atom if coefficient == s.Number(1.0) else f"{self._coefficient(coefficient)} * {atom}")
        words += [f"+ {self._literal(each)}" for each in sums.comparisons]
        filters = "".join(f" {{{self._term(each.variable)}: {self._filter(each.condition)}}}" for each in sums.filters)
        return f"{' '.join(words)} {sums.relation} {self._coefficient(sums.right[0].coefficient)}", filters

    def _filter(self, condition: s.Formula) -> str:
        return " & ".join(self._literal(each.formula, not each.positive) for each in as_clause(condition, False))

    def _coefficient(self, coefficient: s.Coefficient) -> str:
        if isinstance(coefficient, s.Number):
            return format_number(coefficient.value)
        if isinstance(coefficient, s.Cardinality):
            return f"|{self._variable(coefficient.variable)}|"
        assert isinstance(coefficient, s.Operation)
        left, right = map(self._coefficient, (coefficient.left, coefficient.right))
        operator = coefficient.operator
        return f"@{operator.title()}[{left}, {right}]" if operator.isalpha() else f"({left} {operator} {right})"


def _bound(literals: Iterable[Literal]) -> set[str]:
    return {name for atom, positive in signed_atoms(literals) if not positive for name in s.free_variables(atom)}


def _is_bound(formula: s.Formula, bound: set[str]) -> bool:
    return bound.issuperset(s.free_variables(formula))


def _is_java_clause(literals: tuple[Literal, ...]) -> bool:
    """Whether it has variables, each of them in a premise, and only plain literals."""
    bound = _bound(literals)
    plain = (
        isinstance(each.formula, s.Atom | s.Compare | s.Number) and _is_bound(each.formula, bound) for each in literals
    )
    return bool(bound) and all(plain)


def _opposite(comparison: s.Compare, span: Span | None) -> s.Compare:
    if comparison.operator == "%":
        raise not_in_java("% in the head of a rule of this form", comparison.span or span, "Move it to the body.")
    return replace(comparison, operator="!=" if comparison.operator == "==" else "==")
