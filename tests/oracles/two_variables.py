"""Random two-variable Boolean models on tiny domains, and their distributions by enumeration."""

import itertools
import math

import numpy as np
from oracles.semantics import Semantics

SIGNATURES = {"P": "T", "Q": "T", "C": "T", "V": "U", "R": "TT", "E": "TU", "S": ""}
QUANTIFIERS = {"Half": "ramp(0.5, 0.5)", "Calm": "ramp(0, 1) smoothed(2, 0.25)", "Ranked": "owa(0, 0.7)"}
QUANTIFIERS |= {"Several": "count(0.5, 2.5)"}


def log_weights(semantics):
    """Every world that the hard rules allow, with the sum over all groundings of weight * truth."""
    total = sum(rule.weight * len(list(semantics.distances(rule, {}))) for rule in semantics.rules if not rule.hard)
    for values in itertools.product((0.0, 1.0), repeat=len(semantics.targets)):
        world = dict(zip(semantics.targets, values, strict=True))
        cost, violation = semantics.score(world)
        if violation <= 1e-9:
            yield world, total - cost


def distribution(text):
    """The oracle, the possible worlds, their probabilities, and the logarithm of the partition function."""
    semantics = Semantics(text)
    found = list(log_weights(semantics))
    logs = np.array([log for _, log in found])
    total = np.logaddexp.reduce(logs) if found else -math.inf
    return semantics, [world for world, _ in found], np.exp(logs - total), total


class Writer:
    """Variables are named after their type. `shapes` are the kinds of quantifier to draw from."""

    def __init__(self, random, shapes, *, constants=0.0):
        self.random, self.shapes, self.constants = random, shapes, constants
        self.types = {"T": ["a", "b", "3"][: random.choice([1, 2, 2, 3, 3])], "U": random.choice([["u"], ["u", "a"]])}
        self.names = [random.choice("RRE"), "P", "V", random.choice("QCS")]

    def atom(self, scope, holding=None):
        """An atom over the variables in `scope`, with `holding` among its arguments."""
        sorts = {name[0] for name in scope} | ({"T", "U"} if self.constants or not scope else set())
        names = [n for n in self.names if set(SIGNATURES[n]) <= sorts and (not holding or holding[0] in SIGNATURES[n])]
        name = self.random.choice(names + names[:1] * (len(scope) > 1))
        terms = [self.term(sort, scope) for sort in SIGNATURES[name]]
        if len(scope) == 2 and "".join(v[0] for v in scope) == SIGNATURES[name] and self.random.random() < 0.7:
            terms = list(scope)
        if holding and holding not in terms:
            terms[SIGNATURES[name].index(holding[0])] = holding
        return f"{name}({', '.join(terms)})"

    def term(self, sort, scope):
        variables = [name for name in scope if name[0] == sort]
        if variables and self.random.random() >= self.constants:
            return self.random.choice(variables)
        return f'"{self.random.choice(self.types[sort])}"'

    def formula(self, scope, depth, holding=None):
        draw = self.random.random()
        if not depth or draw < 0.25:
            return self.random.choice(["", "", "!"]) + self.atom(scope, holding)
        first = self.formula(scope, depth - 1, holding)
        if self.shapes and len(scope) < 2 and draw < 0.7:
            second = self.quantified(scope, depth - 1)
        elif draw > 0.9 and holding and holding[0] == "T" and all(name in first for name in scope):
            other = self.term("T", scope)
            second = f"({holding} {self.random.choice(['==', '!='])} {other})"
        else:
            second = self.formula(scope, depth - 1)
        return f"({first} {self.random.choice(['&', '|', '->', '<->'])} {second})"

    def quantified(self, scope, depth):
        variable = self.random.choice("TTTU" if "E" in self.names else "T") + str(self.random.randrange(10**6))
        shape, inner = self.random.choice(self.shapes), [*scope, variable]
        if shape == "soft":
            parts = (self.formula(inner, depth, variable) for _ in "12")
            return f"{self.random.choice([*QUANTIFIERS, 'Most'])}({variable}, {', '.join(parts)})"
        if not scope and self.random.random() < 0.6:
            return f"({shape} {variable}: {self.atom(inner, variable)} | {self.quantified(inner, depth)})"
        return f"({shape} {variable}: {self.formula(inner, depth, variable)})"

    def sentence(self):
        return self.quantified([], 1) if self.shapes else self.formula([], 1)

    def rule(self):
        scope = self.random.choice([[], ["TA"], ["TA"], ["TA", "TB"], ["TA", "UA"]])
        text = self.formula(scope, 2, scope[0]) if scope else self.sentence()
        weight = self.random.choice([0.5, 1.3, 3, -0.7, -2, 0.2, 9, 1, "inf", "-inf"])
        return f"{weight}: {text}{' ^2' * ('inf' not in str(weight) and self.random.random() < 0.1)}"

    def header(self, most_targets):
        lines = ["logic boolean", *(f"quantifier {name} = {ramp}" for name, ramp in QUANTIFIERS.items())]
        lines += [f"type {name} = {{{', '.join(map(repr, constants))}}}" for name, constants in self.types.items()]
        for name in self.names:
            lines.append(f"predicate {name}({', '.join(SIGNATURES[name])})")
            rows = list(itertools.product(*(self.types[sort] for sort in SIGNATURES[name])))
            self.random.shuffle(rows)
            for row in sorted(rows, key=lambda row: -len(set(row))):
                atom = f"{name}({', '.join(map(repr, row))})"
                if most_targets and name != "C" and self.random.random() < (0.8 if len(set(row)) < 2 else 0.95):
                    lines.append(f"target {atom}")
                    most_targets -= 1
                elif self.random.random() < 0.8:
                    lines.append(f"fact {atom} = {self.random.choice([0, 1])}")
        return lines

    def model(self, most_targets=8):
        return "\n".join(self.header(most_targets) + [self.rule() for _ in range(self.random.randint(1, 3))])
