"""A model's rules about triples, read as weighted paths."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mostly.discovery.facts import PathStep
from mostly.discovery.features import BodyCondition, Count, Identical, WeightedRule
from mostly.discovery.triples.knowledge import HEAD, TAIL, TRIPLE, atoms_of, other_end
from mostly.errors import MostlyError
from mostly.language import syntax as s
from mostly.language.schema import Schema
from mostly.language.views import View

_UNCAPPED = 2.0**40  # a free variable in the middle of a path gives one grounding, and the whole weight, for each walk
_REMEDY = (
    'Use rules as `mostly discover --triples` writes them, such as 2: Any(X, Triple(A, "parent", X) & '
    'Triple(X, "sister", B)) -> Triple(A, "aunt", B), or run this model with `mostly marginals`.'
)


@dataclass(frozen=True)
class PathRules:
    by_relation: dict[int, list[WeightedRule]]
    numbers: dict[int, list[int]]
    """The place of each among the model's rules, from 0."""


def path_rules(schema: Schema, codes: Mapping[str, int]) -> PathRules:
    """`codes` are those of the constants that the rules name."""
    if schema.theory.logic != "boolean":
        raise MostlyError(f"triples are ranked in logic boolean, not {schema.theory.logic}", remedy=_REMEDY)
    found = PathRules(defaultdict(list), defaultdict(list))
    for number, rule in enumerate(schema.theory.rules):
        try:
            relation, read = _rule(rule, schema, codes)
        except _NoPath as error:
            raise MostlyError(f"this rule cannot rank triples: {error}", rule.span, _REMEDY) from None
        found.by_relation[relation].append(read)
        found.numbers[relation].append(number)
    return found


class _NoPath(Exception):
    pass


def _rule(rule: s.Rule, schema: Schema, codes: Mapping[str, int]) -> tuple[int, WeightedRule]:
    if rule.weight is None or rule.hard or rule.squared or rule.weight_atom:
        raise _NoPath("it needs a plain weight and no exponent")
    body, head = (rule.formula.body, rule.formula.head) if isinstance(rule.formula, s.Implies) else (None, rule.formula)
    weight = -rule.weight if isinstance(head, s.Not) else rule.weight
    first, relation, second = _triple(head.operand if isinstance(head, s.Not) else head)
    ends = {first: HEAD, second: TAIL}
    match body:
        case None:
            return codes[relation], WeightedRule((), weight)
        case s.Compare("==", s.Variable(left), s.Variable(right)) if {left, right} == ends.keys():
            condition = BodyCondition(Identical(HEAD, TAIL))
        case s.SoftQuantified(name, variables, s.Number(1.0), claim):
            declared = schema.quantifiers[name]
            inner = set(s.free_variables(claim)) - ends.keys()
            if declared.semantics != "count" or declared.low == declared.high or inner != {v.name for v in variables}:
                raise _NoPath("its quantifier must be a count with two thresholds, over all the inner variables")
            condition = BodyCondition(_count(claim, ends, codes), declared.low, declared.high)
        case _:
            condition = BodyCondition(_count(body, ends, codes), 0.0, _UNCAPPED)
            weight *= _UNCAPPED
    return codes[relation], WeightedRule((condition,), weight)


def _triple(formula: s.Formula | s.Arithmetic) -> tuple[str, str, str]:
    match formula:
        case s.Atom(predicate, (s.Variable(head), s.Constant(relation), s.Variable(tail))) if head != tail:
            if predicate.lower() in (TRIPLE.lower(), View("@True", TRIPLE).name.lower()):
                return head, relation, tail
    raise _NoPath(f"each part must be a {TRIPLE} with a named relation between two variables")


def _count(formula: s.Formula, ends: Mapping[str, int], codes: Mapping[str, int]) -> Count:
    parts: Sequence[s.Formula] = formula.operands if isinstance(formula, s.And) else (formula,)
    triples = [_triple(each) for each in parts]
    visited = [next((name for name in ends if any(name in each[::2] for each in triples)), "")]
    steps: list[PathStep] = []
    while triples:
        onward = [each for each in triples if visited[-1] in each[::2]]
        if len(onward) != 1 or (steps and visited[-1] in ends):
            raise _NoPath("its body must be one path that starts at an end of its head")
        triples.remove(onward[0])
        source = HEAD if onward[0][HEAD] == visited[-1] else TAIL
        steps.append(PathStep(atoms_of(codes[onward[0][1]]), source, other_end(source)))
        visited.append(onward[0][other_end(source)])
    return Count(ends[visited[0]], tuple(steps), ends.get(visited[-1]))
