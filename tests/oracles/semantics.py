"""The meaning of a model by nested loops over its syntax tree, with no SQL, no folding and no graph.

It takes models that declare every predicate and type, and whose facts and targets are written out in full.
"""

import itertools
import math

from mostly.language import syntax as s
from mostly.language.parser import parse

SLACK = 1e-9


def ramp(ratio, low, high):
    return float(ratio >= low - SLACK) if low == high else min(1.0, max(0.0, (ratio - low) / (high - low)))


def literals(formula, positive=True):
    if isinstance(formula, s.Not):
        return literals(formula.operand, not positive)
    if isinstance(formula, s.Or if positive else s.And):
        return [each for operand in formula.operands for each in literals(operand, positive)]
    if isinstance(formula, s.Implies) and positive:
        return literals(formula.body, False) + literals(formula.head)
    return [(formula, positive)]


class Semantics:
    """A world is a dict from target keys, `("P", ("a", "b"))`, to values."""

    def __init__(self, text):
        theory = parse(text)
        self.logic, self.rules = theory.logic, theory.rules
        self.types = {each.name: [str(c) for c in each.constants] for each in theory.select(s.TypeDeclaration)}
        self.signatures = {each.name: each.types for each in theory.select(s.PredicateDeclaration)}
        self.quantifiers = {q.name: q for q in s.BUILT_IN_QUANTIFIERS + theory.select(s.QuantifierDeclaration)}
        self.facts = {self.key(fact.atom, {}): fact.value for fact in theory.select(s.Fact)}
        self.targets = [self.key(atom, {}) for target in theory.select(s.Target) for atom in target.atoms]
        self.listed = set(self.facts) | set(self.targets)
        self.open = {name for name, _ in self.targets}

    def key(self, atom, env):
        return atom.predicate, tuple(self.text(term, env) for term in atom.arguments)

    def text(self, term, env):
        return term.text if isinstance(term, s.Constant) else env[term.name]

    def domain(self, variable, formula):
        """The type of the first argument that the variable fills."""
        return next(
            self.types[sort]
            for atom in s.atoms_in(formula)
            for term, sort in zip(atom.arguments, self.signatures[atom.predicate], strict=True)
            if getattr(term, "name", None) == variable
        )

    def extend(self, env, variables, formula):
        for constants in itertools.product(*(self.domain(name, formula) for name in variables)):
            yield env | dict(zip(variables, constants, strict=True))

    def truth(self, formula, env, world):
        def of(child, inner=env):
            return self.truth(child, inner, world)

        match formula:
            case s.Atom():
                key = self.key(formula, env)
                return world.get(key, self.facts.get(key, 0.0))
            case s.Compare():
                left, right = self.text(formula.left, env), self.text(formula.right, env)
                return float({"==": left == right, "!=": left != right, "%": left < right}[formula.operator])
            case s.Number():
                return formula.value
            case s.Mean():
                values = [value for (name, _), value in self.facts.items() if name == formula.predicate]
                return sum(values) / len(values)
            case s.Not():
                return (
                    1 - of(formula.operand) if formula.family == "lukasiewicz" else float(of(formula.operand) <= SLACK)
                )
            case s.And():
                x = [of(operand) for operand in formula.operands]
                return {"lukasiewicz": max(0, sum(x) - len(x) + 1), "godel": min(x), "product": math.prod(x)}[
                    formula.family
                ]
            case s.Or():
                x = [of(operand) for operand in formula.operands]
                product = 1 - math.prod(1 - each for each in x)
                return {"lukasiewicz": min(1, sum(x)), "godel": max(x), "product": product}[formula.family]
            case s.Implies():
                x, y = of(formula.body), of(formula.head)
                if formula.family in ("lukasiewicz", "kleene"):
                    return max(1 - x, y) if formula.family == "kleene" else min(1, 1 - x + y)
                return 1.0 if x <= y + SLACK else y if formula.family == "godel" else y / x
            case s.Iff():
                return 1 - abs(of(formula.left) - of(formula.right))
            case s.Quantified():
                x = [of(formula.body, inner) for inner in self.extend(env, s.bound_variables(formula), formula)]
                if formula.kind == "exists":
                    return min(1, sum(x)) if self.logic == "soft" else max(x)
                return min(x) if formula.kind == "forall" else sum(x) / len(x)
        return self.soft_quantifier(formula, env, world)

    def soft_quantifier(self, formula, env, world):
        quantifier = self.quantifiers[formula.quantifier]
        members = [
            (self.truth(formula.condition, inner, world), self.truth(formula.claim, inner, world))
            for inner in self.extend(env, s.bound_variables(formula), formula)
            if not (quantifier.observed and self.mentions_target(formula, inner))
        ]
        total = sum(condition for condition, _ in members)
        if quantifier.semantics == "owa":
            result = reached = before = 0.0
            for importance, value in sorted(members, key=lambda member: -member[1]):
                if importance > 0 and total > SLACK:
                    reached += importance / total
                    level = ramp(reached, quantifier.low, quantifier.high)
                    result, before = result + (level - before) * value, level
            return result
        both = sum(max(0, condition + claim - 1) for condition, claim in members)
        if quantifier.semantics == "count":
            return ramp(both, quantifier.low, quantifier.high)
        if smoothing := quantifier.smoothing:
            both, total = both + smoothing.strength * self.truth(smoothing.prior, {}, {}), total + smoothing.strength
        return ramp(both / total, quantifier.low, quantifier.high) if total > SLACK else 0.0

    def mentions_target(self, formula, env):
        return any(self.key(atom, env) in self.targets for atom in s.atoms_in(formula))

    def has_row(self, atom, env):
        """Whether a listed atom agrees with `atom` on its constants and on the variables in `env`."""
        fixed = [(n, t) for n, t in enumerate(atom.arguments) if isinstance(t, s.Constant) or t.name in env]
        return any(
            name == atom.predicate and all(row[n] == self.text(term, env) for n, term in fixed)
            for name, row in self.listed
        )

    def distances(self, rule, world):
        """Each grounding's assignment and distance."""
        formula = rule.formula
        whole = s.And((formula, rule.weight_atom)) if rule.weight_atom else formula
        for env in self.extend({}, s.free_variables(whole), whole):
            if not self.factor(rule, env):
                continue
            if isinstance(formula, s.Arithmetic):
                distance = self.arithmetic(formula, env, world)
            elif self.logic == "soft":
                distance = self.clause(formula, env, world, rule.weight_atom)
            else:
                truth = self.truth(formula, env, world)
                distance = truth if rule.weight == -math.inf else 1 - truth
            if distance is not None:
                yield env, distance

    def factor(self, rule, env):
        return self.truth(rule.weight_atom, env, {}) if rule.weight_atom else 1.0

    def clause(self, formula, env, world, weight_atom=None):
        parts = list(dict.fromkeys(literals(formula)))
        atoms = [(each, positive) for each, positive in parts if isinstance(each, s.Atom)]
        binding = [atom for atom, positive in atoms if not positive]
        if not all(self.has_row(atom, env) for atom in binding):
            return None
        for name in set(env) - {name for atom in binding for name in s.free_variables(atom)}:
            holders = [atom for atom, _ in atoms if name in s.free_variables(atom)]
            if not any(atom.predicate in self.open for atom in holders):
                atoms_read = [*s.atoms_in(formula), *filter(None, [weight_atom])]
                holders = [atom for atom in atoms_read if name in s.free_variables(atom)]
            if not any(self.has_row(atom, env) for atom in holders):
                return None
        values = [self.truth(each if positive else s.Not(each), env, world) for each, positive in parts]
        return max(0.0, 1 - sum(values))

    def arithmetic(self, rule, env, world):
        atoms = [summand.atom for summand in rule.left + rule.right if summand.atom]
        if not all(self.has_row(atom, env) for atom in atoms) or not all(
            self.truth(c, env, {}) for c in rule.comparisons
        ):
            return None
        members = {atom: self.members(rule, atom, env) for atom in atoms}
        if not any(key in self.listed for keys in members.values() for key in keys):
            return None

        def number(coefficient):
            if isinstance(coefficient, s.Cardinality):
                return next(len(members[a]) for a in atoms if s.SumVariable(coefficient.variable) in a.arguments)
            if not isinstance(coefficient, s.Operation):
                return self.truth(coefficient, env, world)
            x, y = number(coefficient.left), number(coefficient.right)
            operator = coefficient.operator
            return (
                x / y
                if operator == "/"
                else {"+": x + y, "-": x - y, "*": x * y, "min": min(x, y), "max": max(x, y)}[operator]
            )

        def side(summands):
            return sum(
                number(each.coefficient)
                * (sum(world.get(key, self.facts.get(key, 0.0)) for key in members[each.atom]) if each.atom else 1)
                for each in summands
            )

        level = side(rule.left) - side(rule.right)
        return {"<=": max(0, level), ">=": max(0, -level), "=": abs(level)}[rule.relation]

    def members(self, rule, atom, env):
        summed = [term.name for term in atom.arguments if isinstance(term, s.SumVariable)]
        filters = {each.variable.name: each.condition for each in rule.filters if each.variable.name in summed}
        return [
            self.key(atom, inner)
            for inner in self.extend(env, summed, atom)
            if all(self.passes(condition, inner) for condition in filters.values())
            if (
                self.has_row(atom, inner)
                if atom.predicate in self.open
                else all(self.has_row(atom, {name: inner[name]}) for name in summed)
            )
        ]

    def passes(self, condition, env):
        if isinstance(condition, s.Not):
            return not self.passes(condition.operand, env)
        if isinstance(condition, s.And | s.Or):
            return (all if isinstance(condition, s.And) else any)(self.passes(each, env) for each in condition.operands)
        return self.truth(condition, env, {}) > 0

    def score(self, world):
        """The objective over every grounding, with a target or not, and the largest distance of a hard rule."""
        objective = violation = 0.0
        for rule in self.rules:
            for env, distance in self.distances(rule, world):
                if rule.hard:
                    violation = max(violation, distance)
                else:
                    objective += rule.weight * self.factor(rule, env) * distance ** (2 if rule.squared else 1)
        return objective, violation
