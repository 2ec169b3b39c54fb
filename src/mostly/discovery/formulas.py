"""Conditions as formulas of the rule language, with the quantifiers that they need."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import assert_never

from mostly.discovery.facts import AtomPattern, PathStep
from mostly.discovery.features import SMOOTHING, Body, BodyCondition, Count, Identical, Lookup, Named, Proportion
from mostly.discovery.variables import bound_variable, head_variables, unused_name
from mostly.language import syntax as s
from mostly.language.views import View, ViewKind

_VIEWS: dict[str, ViewKind] = {"true": "@True", "false": "@False", "known": "@Known"}
_SHARE_WORDS = ((0.15, "AFew"), (0.4, "Some"), (0.6, "Half"), (0.85, "Most"), (1.0, "NearlyAll"))


class FormulaWriter:
    def __init__(
        self, head: s.Atom, types: Mapping[str, Sequence[str]], text_of: Callable[[int], str], taken: Iterable[str]
    ) -> None:
        """`text_of` gives a code's constant. No quantifier gets a name in `taken`."""
        self.head = head
        self._types = types
        self._head_types = types[head.predicate]
        self._text_of = text_of
        self._taken = list(taken)
        self._quantifiers: dict[s.QuantifierDeclaration, str] = {}

    @property
    def quantifiers(self) -> list[s.QuantifierDeclaration]:
        """Those used so far."""
        ordered = sorted(self._quantifiers, key=lambda each: (each.semantics, each.high, each.low))
        return [replace(each, name=self._quantifiers[each]) for each in ordered]

    def rule_parts(self, body: Body, head: s.Atom | None = None) -> tuple[list[s.Formula], s.Atom]:
        """The body's literals and the head. An argument that the body fixes is written as its constant."""
        head = head or self.head
        terms = list(head.arguments)
        rest = []
        for condition in body:
            if isinstance(condition.feature, Named) and not condition.negated:
                terms[condition.feature.position] = s.Constant(self._text_of(condition.feature.code))
            else:
                rest.append(condition)
        return [self._literal(condition, terms) for condition in rest], replace(head, arguments=tuple(terms))

    def _literal(self, condition: BodyCondition, terms: Sequence[s.Term]) -> s.Formula:
        formula = self._formula(condition, terms)
        if not condition.negated:
            return formula
        return replace(formula, operator="!=") if isinstance(formula, s.Compare) else s.Not(formula)

    def _formula(self, condition: BodyCondition, terms: Sequence[s.Term]) -> s.Formula:
        match feature := condition.feature:
            case Identical(first, second):
                return s.Compare("==", terms[first], terms[second])
            case Named(position, code):
                return s.Compare("==", terms[position], s.Constant(self._text_of(code)))
            case Lookup(atoms, arguments):
                given = iter(terms[position] for position in arguments)
                return self._atom(replace(atoms, thresholds=(condition.low, condition.high)), lambda _: next(given))
            case Count():
                steps, variables, _ = self._walk(feature, terms)
                if not variables:
                    return steps[0]
                name = self._quantifier(s.QuantifierDeclaration("", condition.low, condition.high, "count"))
                return s.SoftQuantified(name, variables, s.Number(1.0), s.conjunction(steps))
            case Proportion():
                smoothing = s.Smoothing(SMOOTHING, s.Number(0.0))
                name = self._quantifier(s.QuantifierDeclaration("", condition.low, condition.high, smoothing=smoothing))
                members, variables, end = self._walk(feature.members, terms)
                return s.SoftQuantified(name, variables, s.conjunction(members), self._claim(feature, terms, end))
        assert_never(feature)

    def _claim(self, share: Proportion, terms: Sequence[s.Term], end: s.Term) -> s.Formula:
        """The variables of a path are named by their places, so those of the claim are those of the members."""
        if share.claim.target is not None and share.claim.path == share.members.path:
            return s.Compare("==", end, terms[share.claim.target])
        return self._walk(share.claim, terms)[0][-1]

    def _walk(self, count: Count, terms: Sequence[s.Term]) -> tuple[list[s.Formula], tuple[s.Variable, ...], s.Term]:
        """The atoms along the path, the variables that they bring in, and the term at which it ends."""
        atoms: list[s.Formula] = []
        names: list[str] = []
        taken = [term.name for term in self.head.arguments if isinstance(term, s.Variable)]

        def new_variable(type_name: str) -> s.Term:
            names.append(bound_variable(type_name, self._head_types, [*taken, *names]))
            return s.Variable(names[-1])

        here = terms[count.source]
        for number, step in enumerate(count.path, 1):
            types = self._types[step.atoms.predicate]
            ends = {step.source: here}
            if number == len(count.path) and count.target is not None:
                ends[step.target] = terms[count.target]
            elif not step.is_test:
                ends[step.target] = new_variable(types[step.target])
            atoms.append(self._atom(step.atoms, lambda at: ends.get(at) or new_variable(types[at])))  # noqa: B023
            here = ends[step.target]
            if step.atoms.rare:
                other = s.Variable(bound_variable(types[step.source], self._head_types, [*taken, *names]))
                taken.append(other.name)
                atoms.append(self._is_rare(step, here, other))
        return atoms, tuple(map(s.Variable, names)), here

    def _is_rare(self, step: PathStep, end: s.Term, other: s.Variable) -> s.Formula:
        """That few others take the step to the same end."""
        assert step.atoms.rare and step.atoms.rare[0] == step.target
        most = step.atoms.rare[1]
        name = self._quantifier(s.QuantifierDeclaration("", most, most + 1, "count"))
        atom = self._atom(step.atoms, lambda at: end if at == step.target else other)
        return s.Not(s.SoftQuantified(name, (other,), s.Number(1.0), atom))

    def _atom(self, atoms: AtomPattern, term_at: Callable[[int], s.Term]) -> s.Atom:
        constants = {position: s.Constant(self._text_of(code)) for position, code in atoms.constants}
        terms = tuple(constants.get(at) or term_at(at) for at in range(len(self._types[atoms.predicate])))
        if atoms.reading == "value":
            return s.Atom(atoms.predicate, terms)
        if atoms.reading == "ramp":
            return s.Atom(View("@Ramp", atoms.predicate, atoms.thresholds).name, terms)
        return s.Atom(View(_VIEWS[atoms.reading], atoms.predicate).name, terms)

    def _quantifier(self, declared: s.QuantifierDeclaration) -> str:
        if declared not in self._quantifiers:
            self._quantifiers[declared] = unused_name(_name_for(declared), [*self._taken, *self._quantifiers.values()])
        return self._quantifiers[declared]


def _name_for(declared: s.QuantifierDeclaration) -> str:
    """It tells where the quantifier starts to hold and where it holds in full."""
    if declared.semantics == "count":
        low, high = (f"{each:g}".replace(".", "p").replace("+", "") for each in (declared.low, declared.high))
        word = "Several" if declared.high <= 10 else "Many"
        return "Any" if (declared.low, declared.high) == (0, 1) else f"{word}_{low}_{high}".replace("-", "m")
    word = next(word for most, word in _SHARE_WORDS if (declared.low + declared.high) / 2 <= most)
    return f"{word}_{declared.low * 100:.0f}_{declared.high * 100:.0f}"


def general_head(predicate: str, types: Sequence[str]) -> s.Atom:
    return s.Atom(predicate, tuple(map(s.Variable, head_variables(types))))
