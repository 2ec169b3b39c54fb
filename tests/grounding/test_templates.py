"""Templates, joins over arrays, merged rows and long rules, against nested loops and against one query a rule."""

import re
from collections import Counter
from random import Random

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from oracles.joining import BY_QUERY, grounded_with
from oracles.models import TYPES, Writer
from oracles.semantics import Semantics
from oracles.worlds import worlds

from mostly import Model, MostlyError
from mostly.grounding import merging, planning
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.grounder import ground
from mostly.language.printer import format_formula
from mostly.program.multipliers import count_ground_rules
from mostly.solvers.graph import score

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
randoms = st.randoms(use_true_random=True)
PREDICATE = re.compile(r"\b[PQRSCDE]\b")
KINDS = [
    ("soft", ["clause", "compound"]),
    ("soft", ["arithmetic"]),
    ("boolean", ["formula", "clause"]),
    ("fuzzy", ["formula", "compound"]),
]


def family(random, logic, kinds):
    """A random model with a second set of predicates, and each rule again with other predicates and constants."""
    writer = Writer(random, logic)
    twins = [PREDICATE.sub(r"\g<0>b", line) for line in writer.header(12) if line.startswith(("pred", "fact", "targ"))]
    others = {f'"{constant}"': constants for constants in TYPES.values() for constant in constants}

    def variant(rule):
        rule = PREDICATE.sub(lambda found: found[0] + random.choice(["", "b"]), rule)
        return re.sub(r'"\w+"', lambda found: f'"{random.choice(others[found[0]])}"', rule).replace("T0", "T99")

    rules = [writer.rule(random.choice(kinds)) for _ in range(2)]
    return "\n".join(writer.header(12) + twins + rules + [variant(rule) for _ in range(3) for rule in rules])


def listing(grounding):
    """Each row's rule and assignment."""
    counts = np.diff(grounding.first_row)
    return Counter(
        (rule, frozenset((name, int(codes[row])) for name, codes in columns.items()))
        for rule, columns in enumerate(grounding.assignments)
        for row in range(counts[rule])
    )


@pytest.mark.parametrize(("logic", "kinds"), KINDS)
@settings(max_examples=12, phases=[Phase.generate])
@given(random=randoms)
def test_templates_give_each_rule_the_rows_of_its_own_query(logic, kinds, random):
    text = family(random, logic, kinds)
    instance, oracle = Model(text)._bound.read(1), Semantics(text)
    small = [(planning, "_SMALL", 5), (planning, "_SMALL_FOR_EACH", 0), (planning, "_MOST_IN_ARRAYS", 12)]
    arrays = [(planning, "MANY_RULES", 1), *(small if random.random() < 0.3 else [])]
    whole = grounded_with(instance, arrays, complete=True)
    for values, world in worlds(whole, random):
        assert score(whole.program, values) == pytest.approx(oracle.score(world), abs=1e-6), text
    together = grounded_with(instance, arrays, assignments=True)
    apart = grounded_with(instance, [(planning, "MANY_RULES", 100), *BY_QUERY], assignments=True)
    assert listing(together) == listing(apart), text
    assert together.matches == apart.matches, text
    assert score(together.program, values) == pytest.approx(score(apart.program, values)), text


def test_rules_of_one_shape_are_one_join(monkeypatch):
    joined = []
    bind = planning.Template.bind
    monkeypatch.setattr(planning.Template, "bind", lambda self, *rest: joined.append(len(self)) or bind(self, *rest))
    data = {f"R{n}": [(n, n + 1)] for n in range(20)}
    rules = [f"{n + 1}: R{n}(X, A) & R{n + 1}(A, Y) -> T(X, Y, {n})" for n in range(19)]
    targets = [f"target T({n}, {n + 2}, {n})" for n in range(19)]
    assert Model("\n".join(rules + targets)).ground(data).ground_rules == 19
    assert joined == [19]


def test_an_error_in_a_template_names_its_own_rule():
    rules = [f"1: Has(P, {n}) -> Topic(P, {n})" for n in range(20)]
    with pytest.raises(MostlyError, match=r'14:18: this rule needs Topic\("a", "13"\)'):
        Model("\n".join([*rules, 'target Topic("a", 0)'])).ground({"Has": [("a", 0), ("a", 13)]})


def repetitive(random, logic):
    """Rules with variables that only closed atoms hold."""
    writer = Writer(random, logic)
    extra = ["C(X)", "C(Y)", "D(X, Y)", "D(X, T0)", "D(T1, Y)", "E(Y, Z)", "E(T0, Z)", "!D(X, X)", "(X != Y)"]
    rules = []
    for _ in range(3):
        body = ["C(X)", "D(Y, Y)" if random.random() < 0.5 else "C(Y)", *random.sample(extra, random.randint(0, 2))]
        head = random.choice(["P(T0)", "Q(T0, T1)", "!P(T0)", "S", "P(T0) | D(T0, X)"])
        formula = (
            f"{' & '.join(body)} {random.choice(['->'] if logic == 'soft' or '|' in head else ['->', '&'])} {head}"
        )
        rules.append(random.choice([f"{formula} .", f"2: {formula}", f"0.5: {formula} ^2"]))
    return "\n".join(writer.header(12) + rules)


@pytest.mark.parametrize("logic", ["soft", "boolean", "fuzzy"])
@pytest.mark.parametrize("many", [1, 100])
@settings(max_examples=8, phases=[Phase.generate])
@given(random=randoms)
def test_merged_rows_keep_the_objective_and_the_counts(logic, many, random):
    text = repetitive(random, logic)
    instance, oracle = Model(text)._bound.read(1), Semantics(text)
    eager = [(merging, "MERGED_FROM", 1), (merging, "_LEAST_SAVING", 0.1), (planning, "MANY_RULES", many)]
    merged, plain = grounded_with(instance, eager, complete=True), ground(instance, 1, complete=True, assignments=True)
    for values, world in worlds(merged, random):
        assert score(merged.program, values) == pytest.approx(oracle.score(world), abs=1e-6), text
    assert list(count_ground_rules(merged.program, merged.first_row)) == list(np.diff(plain.first_row)), text
    counts = merged.program.penalties.count_of(merged.program.rows.rule)
    with Engine(1) as engine:
        database = Database(engine, instance.schema, instance.sorts, instance.evidence)
        for row in np.flatnonzero(counts > 1)[:2]:
            equal = merged.expand(row, 100, database)
            assert len(set(zip(*equal.values(), strict=True))) == counts[row], text


def test_independent_closed_variables_are_counted_without_listing_their_product():
    text = "logic boolean\ntype T = 1..90\npredicate Pick(T)\ntarget Pick(T)\n1: Item(X) & Item(Y) -> Pick(T)"
    problem = Model(text).ground({"Item": [(n,) for n in range(20_000)]})
    assert len(problem._ground.grounding.program.rows) == 90
    assert problem.ground_rules == 90 * 20_000**2


def test_an_update_redoes_merged_rows_whole():
    model = Model("target Pick(1), Pick(2)\n1: Item(X) & Item(Y) -> Pick(T) ^2\n90000: !Pick(T) ^2")
    problem = model.ground({"Item": [(n,) for n in range(300)]})
    assert len(problem._ground.grounding.program.rows) == 4
    problem.update(remove={"Item": [(7,)]})
    assert problem.ground_rules == 2 * 299**2 + 2
    assert problem.infer()["Pick"].value.tolist() == pytest.approx([299**2 / (299**2 + 90000)] * 2, abs=5e-3)


@pytest.mark.parametrize(
    ("logic", "rule"),
    [
        ("soft", "5: {|}"),
        ("soft", "5: {&} -> Q(X, 1)"),
        ("soft", "{+} <= 100 ."),
        ("boolean", "5: {|}"),
        ("boolean", "5: {&}"),
        ("fuzzy", "5: {&} <-> Q(X, 1) ^2"),
    ],
)
def test_long_rules_against_nested_loops(logic, rule):
    size, random = 150, Random(0)
    terms = [f"Q(X, {n})" for n in range(1, size + 1)]
    rule = re.sub(r"\{(.)\}", lambda found: f" {found[1]} ".join(terms), rule)
    value = 0 if "|" in rule else 1
    atoms = [(f"Q({x}, {n})", n % 70 == x) for x in (1, 2) for n in range(1, size + 1)]
    lines = [f"target {atom}" if unknown else f"fact {atom} = {value}" for atom, unknown in atoms]
    text = "\n".join([f"logic {logic}", "type A = 1..2", f"type N = 1..{size}", "predicate Q(A, N)", *lines, rule])
    grounding = ground(Model(text)._bound.read(1), 1, complete=True)
    assert len(grounding.program.rows)
    for values, world in worlds(grounding, random, 6):
        assert score(grounding.program, values) == pytest.approx(Semantics(text).score(world), abs=1e-6)


def test_a_long_sum_is_explained_without_a_query_for_each_term(monkeypatch):
    terms = " + ".join(f"P({n})" for n in range(100))
    result = Model(f"target P(X)\n1: !P(X) ^2\n{terms} >= 1 .").infer()
    queries, stream = [], Engine.stream
    monkeypatch.setattr(Engine, "stream", lambda *given, **tables: queries.append(given) or stream(*given, **tables))
    assert len(result.explain("P(0)").up[0].atoms) == 100
    assert len(queries) < 10


def test_a_long_rule_calls_functions():
    rule = " & ".join(f"Odd({n})" for n in range(1, 200, 2)) + " -> Good"
    problem = Model(f"target Good\n1: {rule}").ground({"Odd": lambda n: int(n) % 2})
    assert format_formula(problem._ground.grounding.ground_formula(0)).endswith("-> Good")
    assert problem.infer()["Good"].value.item() == 1
