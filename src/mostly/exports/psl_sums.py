"""Rewrites of arithmetic rules that keep them clear of Java PSL's defects."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from mostly.exports.contents import not_in_java
from mostly.formats.mln.normal_form import is_conjunction
from mostly.language import syntax as s
from mostly.language.clauses import substitute, substitute_in_sums
from mostly.language.nodes import rewrite
from mostly.language.rule_checks import OPERATIONS

_N = TypeVar("_N", bound=s.Node)
_TEST_LIMIT = 8
"""The most tests in a filter with "or". Each may double the number of sums."""


def _sums(rule: s.Rule) -> s.Arithmetic:
    assert isinstance(rule.formula, s.Arithmetic)
    return rule.formula


def _add(total: s.Coefficient, other: s.Coefficient, sign: float) -> s.Coefficient:
    if isinstance(total, s.Number) and isinstance(other, s.Number):
        return s.Number(total.value + sign * other.value)
    return other if total == s.Number(0.0) and sign > 0 else s.Operation("+" if sign > 0 else "-", total, other)


def _folded(node: s.Node) -> s.Node:
    if isinstance(node, s.Operation) and isinstance(node.left, s.Number) and isinstance(node.right, s.Number):
        right = node.right.value or (1.0 if node.operator == "/" else 0.0)
        return s.Number(OPERATIONS[node.operator](node.left.value, right))
    return node


def _terms(sums: s.Arithmetic) -> tuple[dict[s.Atom, s.Coefficient], s.Coefficient]:
    """Each atom's coefficient on the left, and the number on the right."""
    totals: dict[s.Atom | None, s.Coefficient] = {None: s.Number(0.0)}
    for sign, side in ((1.0, sums.left), (-1.0, sums.right)):
        for each in side:
            total = totals.get(each.atom, s.Number(0.0))
            totals[each.atom] = _add(total, rewrite(each.coefficient, _folded), sign if each.atom else -sign)
    return {atom: total for atom, total in totals.items() if atom}, totals[None]


def collected(rule: s.Rule) -> s.Rule:
    """With each atom once. A lone atom gets the coefficient 1, since Java PSL may discard the rule otherwise."""
    sums = _sums(rule)
    atoms, constant = _terms(sums)
    (atom, factor), *others = atoms.items()
    if not others and isinstance(factor, s.Number) and factor.value not in (0, 1):
        atoms = {atom: s.Number(1.0)}
        constant = rewrite(s.Operation("/", constant, factor), _folded)
        if factor.value < 0 and sums.relation != "=":
            sums = replace(sums, relation="<=" if sums.relation == ">=" else ">=")
        rule = replace(rule, weight=rule.weight and rule.weight * abs(factor.value) ** rule.exponent)
    left = tuple(s.Summand(coefficient, atom) for atom, coefficient in atoms.items())
    return replace(rule, formula=replace(sums, left=left, right=(s.Summand(constant),)))


def without_coinciding_atoms(rule: s.Rule) -> Iterator[s.Rule]:
    """Java PSL discards a weighted grounding in which one atom has both signs, so those get a rule of their own."""
    sums = _sums(rule)
    terms = None if rule.hard else _first_coincidence(sums, rule)
    if terms is None:
        yield rule
        return
    first, second = terms if isinstance(terms[0], s.Variable) else terms[::-1]
    assert isinstance(first, s.Variable)
    apart = replace(sums, comparisons=(*sums.comparisons, s.Compare("!=", first, second)))
    for each in (apart, substitute_in_sums(sums, {first.name: second})):
        if not any(test.left == test.right and test.operator != "==" for test in each.comparisons):
            yield from without_coinciding_atoms(replace(rule, formula=each))


def _first_coincidence(sums: s.Arithmetic, rule: s.Rule) -> tuple[s.Term, s.Term] | None:
    """Two terms that must be equal for two atoms of opposite signs to be the same one."""
    atoms, _ = _terms(sums)
    unequal = [{each.left, each.right} for each in sums.comparisons if each.operator != "=="]
    for (one, x), (other, y) in itertools.combinations(atoms.items(), 2):
        if one.predicate != other.predicate:
            continue
        alone = len(atoms) == 2 and not s.bound_variables(sums)  # If they cancel, nothing unknown is left.
        if (
            isinstance(x, s.Number)
            and isinstance(y, s.Number)
            and (x.value * y.value >= 0 or (alone and x.value == -y.value))
        ):
            continue
        pairs = [(a, b) for a, b in zip(one.arguments, other.arguments, strict=True) if a != b]
        if any({a, b} in unequal or (isinstance(a, s.Constant) and isinstance(b, s.Constant)) for a, b in pairs):
            continue
        if any(isinstance(term, s.SumVariable) for pair in pairs for term in pair):
            what = (
                f"a weighted sum in which one atom of {one.predicate} may have both signs: it discards such groundings"
            )
            raise not_in_java(what, rule.span, "Make the rule hard, or sum over a copy of the predicate.")
        return pairs[0]
    return None


def with_disjoint_filters(rule: s.Rule) -> s.Rule:
    """Java PSL makes a rule of each alternative of a filter. Here each becomes a sum of its own, in the one rule."""
    sums = _sums(rule)
    last = {each.variable.name: each for each in sums.filters}
    sums = replace(sums, filters=())
    for name, each in last.items():
        cases = list(_cases(each.condition, each))
        holder = next(part for part in sums.left if part.atom and s.SumVariable(name) in part.atom.arguments)
        assert holder.atom
        if len(cases) != 1 and (not cases or sum(isinstance(t, s.SumVariable) for t in holder.atom.arguments) > 1):
            raise not_in_java("this filter", each.span or rule.span, "Filter on one predicate that lists the members.")
        names = [name + "'" * index for index in range(len(cases))]
        filters = [
            s.Filter(s.Variable(new), substitute(case, {name: s.Variable(new)}))
            for new, case in zip(names, cases, strict=True)
        ]
        copies = [_swapped(holder.atom, s.SumVariable(name), s.SumVariable(new)) for new in names]
        left = [part for part in sums.left if part is not holder] + [replace(holder, atom=atom) for atom in copies]
        count: s.Coefficient = s.Cardinality(name)
        for new in names[1:]:
            count = s.Operation("+", count, s.Cardinality(new))
        sums = _swapped(replace(sums, left=tuple(left), filters=(*sums.filters, *filters)), s.Cardinality(name), count)
    return replace(rule, formula=sums)


def _swapped(root: _N, old: s.Node, new: s.Node) -> _N:
    return rewrite(root, lambda node: new if node == old else node)


def _cases(condition: s.Formula, where: s.Filter) -> Iterator[s.Formula]:
    """Conjunctions of literals that exclude each other, and together hold exactly where the condition does."""
    tests = list(dict.fromkeys(node for node in s.walk(condition) if isinstance(node, s.Atom | s.Compare)))
    if not all(isinstance(node, s.Atom | s.Compare | s.Not | s.And | s.Or) for node in s.walk(condition)):
        raise not_in_java("this filter", where.span, "Use only atoms, comparisons, &, | and ! in it.")
    if is_conjunction(condition):
        yield condition
        return
    if len(tests) > _TEST_LIMIT:
        raise not_in_java("so long a filter with |", where.span, "Filter on one predicate that lists the members.")

    def split(known: dict[s.Formula, bool]) -> Iterator[s.Formula]:
        verdict = _verdict(condition, known)
        if verdict:
            yield s.And(tuple(test if holds else s.Not(test) for test, holds in known.items()))
        elif verdict is None:
            for holds in (True, False):
                yield from split(known | {tests[len(known)]: holds})

    yield from split({})


def _verdict(formula: s.Formula, known: dict[s.Formula, bool]) -> bool | None:
    parts = [_verdict(child, known) for child in s.children(formula)]
    if isinstance(formula, s.Not):
        return None if parts[0] is None else not parts[0]
    if isinstance(formula, s.And | s.Or):
        decisive = isinstance(formula, s.Or)
        return decisive if decisive in parts else None if None in parts else not decisive
    return known.get(formula)
