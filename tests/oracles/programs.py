"""Ground programs built by hand or at random, and their meaning computed with plain loops."""

import itertools
import math

import numpy as np

from mostly.program.arrays import offsets_from
from mostly.program.graph import SLACK, Graph, Kind
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program

RAMPS = [(0, 0.25), (0.25, 0.75), (0.1, 0.4), (0, 1), (0.5, 1), (0.5, 0.5), (0, 0), (1, 1)]


def constant(value):
    return (-1, 0.0, value)


def negated(term):
    child, scale, shift = term
    return (child, -scale, 1 - shift)


class Draft:
    """A program under construction. A term is `(child, scale, shift)`, and each row is a rule of its own."""

    def __init__(self, atoms):
        self.atoms = [(atom, 1.0, 0.0) for atom in range(atoms)]
        self.nodes, self.rows, self.thresholds = [], [], []

    def node(self, kind, inputs, ramp=None, known=math.nan):
        self.nodes.append((kind, inputs, len(self.thresholds) if ramp else -1, known))
        self.thresholds += [ramp] if ramp else []
        return (len(self.atoms) + len(self.nodes) - 1, 1.0, 0.0)

    def sum(self, terms, kind=Kind.SUM, shift=0.0):
        if all(child < 0 for child, _, _ in terms):
            total = shift + sum(term[2] for term in terms)
            return constant(total if kind == Kind.TOTAL else min(1.0, max(0.0, total)))
        return self.node(kind, [*terms, constant(shift)])

    def both(self, left, right):
        return right if left == constant(1) else self.sum([left, right], shift=-1.0)

    def quantifier(self, ramp, members):
        """The members are pairs of a restrictor and a scope."""
        known = [(left[2], right[2]) for left, right in members if left[0] < 0 and right[0] < 0]
        weight = sum(left for left, _ in known)
        ratio = sum(max(0, left + right - 1) for left, right in known) / weight if weight else math.nan
        numerator = self.sum([self.both(*member) for member in members], Kind.TOTAL)
        return self.node(Kind.RATIO, [numerator, self.sum([left for left, _ in members], Kind.TOTAL)], ramp, ratio)

    def rule(self, weight, body, head, squared=False, two_sided=False):
        """The conjunction of `body` implies the disjunction of `head`."""
        terms = [*body, *((child, -scale, -shift) for child, scale, shift in head)]
        entries = [(child, scale) for child, scale, _ in terms if child >= 0]
        self.rows.append((entries, 1.0 - len(body) + sum(term[2] for term in terms), weight, squared, two_sided))

    def program(self):
        def column(records, place, dtype):
            return np.array([record[place] for record in records], dtype)

        entries = [entry for row in self.rows for entry in row[0]]
        inputs = [term for node in self.nodes for term in node[1]]
        rows = Hinges(
            offsets_from([len(row[0]) for row in self.rows]),
            column(entries, 0, np.int32),
            column(entries, 1, float),
            column(self.rows, 1, float),
            np.arange(len(self.rows), dtype=np.int32),
        )
        graph = Graph(
            column(self.nodes, 0, np.int8),
            offsets_from([len(node[1]) for node in self.nodes]),
            column(inputs, 0, np.int32),
            column(inputs, 1, float),
            column(inputs, 2, float),
            column(self.nodes, 2, np.int32),
            column(self.nodes, 3, float),
        )
        penalties = Penalties(column(self.rows, 2, float), column(self.rows, 3, bool), column(self.rows, 4, bool))
        return Program(len(self.atoms), rows, penalties, graph, np.array(self.thresholds, float).reshape(-1, 2))


def _literal(random, terms, constants=0.0):
    if random.random() < constants:
        return constant(random.choice([0.0, 0.3, 0.8, 1.0, 1.0]))
    term = random.choice(terms)
    return negated(term) if random.random() < 0.4 else term


def _add_rules(random, draft, formulas, weights):
    for formula in formulas:
        body = [_literal(random, [formula]), *(_literal(random, formulas) for _ in range(random.random() < 0.3))]
        head = [_literal(random, draft.atoms, 0.3)]
        draft.rule(random.choice(weights), body, head, random.random() < 0.5, random.random() < 0.1)
    for atom in draft.atoms:
        weight, level = random.choice([0.2, 1, 2]), constant(random.random())
        draft.rule(weight, [_literal(random, [atom])], [level], random.random() < 0.5, random.random() < 0.3)


def random_soft_program(random, *, atoms=3, unknown_denominators=True, averages=True, hard=True, ramps=RAMPS):
    """Quantifiers as the grounder writes them: nested, negated, several in a row and in hard rules."""
    draft, quantifiers = Draft(atoms), []

    def member():
        unknown = unknown_denominators and random.random() < 0.3
        restrictor = _literal(random, draft.atoms) if unknown else constant(random.choice([1.0, 1.0, 0.6]))
        scope = _literal(random, draft.atoms + quantifiers[:1], 0.25)
        if random.random() < 0.25:
            scope = draft.sum([scope, _literal(random, draft.atoms)], shift=random.choice([0.0, -1.0]))
        return restrictor, scope

    for _ in range(random.randint(1, 3)):
        members, ramp = [member() for _ in range(random.randint(1, 3))], random.choice(ramps)
        if averages and random.random() < 0.15:
            quantifiers.append(draft.node(Kind.OWA, [term for pair in members for term in pair], ramp))
        else:
            quantifiers.append(draft.quantifier(ramp, members))
    _add_rules(random, draft, quantifiers, [0.5, 1, 3, 10] + [math.inf] * hard)
    return draft.program()


def random_program(random, *, atoms=3, kinds=tuple(Kind), known_denominators=False, ramps=RAMPS):
    """Nodes of any of the kinds, under weights of either sign."""
    draft, formulas = Draft(atoms), []
    for _ in range(random.randint(1, 5)):
        kind = random.choice([kind for kind in kinds if kind != Kind.TOTAL])
        count = 2 if kind in (Kind.GODEL_IMPLIES, Kind.PRODUCT_IMPLIES) else random.randint(1, 4)
        terms = [_literal(random, draft.atoms + formulas, 0.15) for _ in range(count)]
        weights = [_literal(random, draft.atoms, 1.0 if known_denominators else 0.5) for _ in terms]
        if kind == Kind.RATIO:
            formulas.append(draft.quantifier(random.choice(ramps), list(zip(weights, terms, strict=True))))
        elif kind == Kind.OWA:
            inputs = [term for pair in zip(weights, terms, strict=True) for term in pair]
            formulas.append(draft.node(kind, inputs, random.choice(ramps)))
        else:
            shift = [constant(-random.choice([0.0, 0.5, count - 1.0]))] if kind == Kind.SUM else []
            formulas.append(draft.node(kind, terms + shift))
    _add_rules(random, draft, formulas, [-2, -0.5, 1, 3, 3, math.inf])
    return draft.program()


def _ramp(ratio, low, high):
    return float(ratio >= low - SLACK) if low == high else min(1.0, max(0.0, (ratio - low) / (high - low)))


def _average(inputs, thresholds):
    total, seen, before, average = sum(inputs[::2]), 0.0, 0.0, 0.0
    if total <= SLACK:
        return 0.0
    for value, importance in sorted(zip(inputs[1::2], inputs[::2], strict=True), reverse=True):
        seen += importance
        average += (_ramp(seen / total, *thresholds) - before) * value
        before = _ramp(seen / total, *thresholds)
    return average


_MEANINGS = {
    Kind.SUM: lambda x, _: min(1.0, max(0.0, sum(x))),
    Kind.TOTAL: lambda x, _: sum(x),
    Kind.MINIMUM: lambda x, _: min(x),
    Kind.MAXIMUM: lambda x, _: max(x),
    Kind.PRODUCT: lambda x, _: math.prod(x),
    Kind.GODEL_IMPLIES: lambda x, _: 1.0 if x[0] <= x[1] + SLACK else x[1],
    Kind.PRODUCT_IMPLIES: lambda x, _: 1.0 if x[0] <= x[1] + SLACK else x[1] / x[0],
    Kind.RATIO: lambda x, thresholds: _ramp(x[0] / x[1], *thresholds) if x[1] > SLACK else 0.0,
    Kind.OWA: _average,
}


def slow_values(program, atom_values):
    graph, values = program.graph, [float(value) for value in atom_values]
    terms = list(zip(graph.child.tolist(), graph.scale.tolist(), graph.shift.tolist(), strict=True))
    for node, (first, end) in enumerate(itertools.pairwise(graph.start.tolist())):
        inputs = [shift + (scale * values[child] if child >= 0 else 0.0) for child, scale, shift in terms[first:end]]
        thresholds = program.thresholds[graph.expression[node]].tolist() if graph.expression[node] >= 0 else None
        values.append(_MEANINGS[int(graph.kind[node])](inputs, thresholds))
    return np.array(values)


def slow_scores(program, points):
    """The objective and the violation at each point."""
    rows, penalties = program.rows, program.penalties
    values = np.array([slow_values(program, point) for point in points])
    objective, violation = np.zeros((2, len(values)))
    for row, rule in enumerate(rows.rule):
        entries = slice(rows.start[row], rows.start[row + 1])
        level = rows.offset[row] + values[:, rows.index[entries]] @ rows.coefficient[entries]
        distance = np.abs(level) if penalties.two_sided[rule] else np.maximum(level, 0)
        if math.isinf(penalties.weight[rule]):
            violation = np.maximum(violation, distance)
        else:
            objective += penalties.weight[rule] * distance ** (2 if penalties.squared[rule] else 1)
    return objective, violation


def grid_minimum(program, steps):
    """The least objective over the feasible points of a grid, or infinity. One step gives the Boolean worlds."""
    objective, violation = slow_scores(program, itertools.product(np.linspace(0, 1, steps + 1), repeat=program.atoms))
    return objective[violation <= 1e-12].min(initial=math.inf)
