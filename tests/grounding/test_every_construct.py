"""Every construct of the language in every logic, in rules and in queries, against nested loops."""

import itertools
import math
from random import Random
from typing import get_args, get_type_hints

import numpy as np
import pytest
from oracles.models import QUANTIFIERS, Writer
from oracles.semantics import Semantics

from mostly import Model, MostlyError
from mostly.grounding.grounder import ground
from mostly.grounding.queries import ground_query, read_queries, with_constants_of
from mostly.language import syntax as s
from mostly.language.parser import parse, parse_query
from mostly.solvers.graph import evaluate, score

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
LOGICS = get_args(s.Logic)
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]

CONSTRUCTS = [  # $ is a variable in a rule, and a constant in a query
    "P($) | P($)",
    'P($) & Q($, "9") & ($ != "a")',
    'P($) | ($ == "a") | ($ % "9")',
    "P($) & 1 | 0",
    "P($) | 0.3 | @Mean[D]",
    'P($) <-> Q("a", $)',
    *(f"![{family}] P($)" for family in ("lukasiewicz", "godel")),
    *(f'P($) {sign}[{family}] Q($, "10")' for sign in "&|" for family in ("lukasiewicz", "godel", "product")),
    *(f'P($) ->[{family}] Q($, "10")' for family in get_args(s.Family)),
    *(f"{kind} X: Q($, X)" for kind in ("exists", "forall", "forall*")),
    *(f"{kind} X, Y: Q($, X) | R(X, Y)" for kind in ("exists", "forall", "forall*")),
    *(f"{name}(X, Q($, X), P(X))" for name in (*QUANTIFIERS, "Most")),
    *(f"{name}([X, Y], D($, X), R(X, Y))" for name in ("Calm", "Seen", "Ranked", "Several")),
    *(f"{name}(X, Q($, X))" for name in ("Most", "Ranked", "Two")),
    "Most(X, D($, X), Few(Y, !D(X, Y), P(Y)))",
]
FORMULAS = [each for construct in CONSTRUCTS for each in (construct, f"!({construct})")]


def header(logic, seed, most_targets=8):
    return "\n".join(Writer(Random(seed), logic).header(most_targets)) + "\n"


def accepts(logic, read):
    """Fuzzy logic takes everything. The others may refuse, by name."""
    try:
        read()
    except MostlyError as error:
        assert logic != "fuzzy" and f"{logic} logic does not accept" in error.message
        return False
    return True


def worlds(grounding, oracle, random):
    """The targets' values, as an array and by key."""
    by_name = {f"{name}({', '.join(row)})".removesuffix("()"): (name, row) for name, row in oracle.targets}
    keys = [by_name[name.replace('"', "")] for name in grounding.atom_names(range(grounding.program.atoms))]
    for _ in range(4):
        fractions = [] if oracle.logic == "boolean" else [random.random() for _ in range(4)]
        values = np.array([random.choice([0.0, 1.0, *fractions]) for _ in keys])
        yield values, dict(zip(keys, values.tolist(), strict=True))


def accepted_queries(logic, schema):
    texts = [formula.replace("$", '"10"') for formula in FORMULAS]
    return [text for text in texts if accepts(logic, lambda text=text: read_queries(schema, [text]))]


def test_the_list_has_every_construct():
    nodes = [node for text in FORMULAS for node in s.walk(parse(f"1: {text.replace('$', 'A')}").rules[0].formula)]
    assert {type(node) for node in nodes} == set(get_args(s.Formula))
    for kind, field in ((s.Quantified, "kind"), (s.Implies, "family"), (s.Compare, "operator")):
        used = {getattr(node, field) for node in nodes if isinstance(node, kind)}
        assert used == set(get_args(get_type_hints(kind)[field]))
    declared = parse(header("soft", 0)).select(s.QuantifierDeclaration)
    assert {each.semantics for each in declared} == set(get_args(get_type_hints(s.QuantifierDeclaration)["semantics"]))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("logic", LOGICS)
def test_in_rules(logic, seed):
    data = header(logic, seed)
    lines = [f"1: C(A) & ({formula.replace('$', 'A')}) -> S\n" for formula in FORMULAS[::2]]
    lines += [f"1: !C(A) | ({formula.replace('$', 'A')})\n" for formula in FORMULAS[::2]]
    declarations = "\n".join(line for line in data.splitlines() if not line.startswith(("fact", "target")))
    lines = [line for line in lines if accepts(logic, lambda line=line: Model(f"{declarations}\n{line}"))]
    assert len(lines) > len(QUANTIFIERS)
    text = data.replace("fact C", "# fact C") + 'fact C("a")\nfact C("10")\nfact C("9")\n' + "".join(lines)
    grounding, oracle = ground(Model(text)._bound.read(1), 1, complete=True), Semantics(text)
    rows, penalties = grounding.program.rows, grounding.program.penalties
    for values, world in worlds(grounding, oracle, Random(seed)):
        found = penalties.rule_totals(rows.rule, penalties.losses(rows, evaluate(grounding.program, values)))
        for line, rule, loss in zip(lines, oracle.rules, found, strict=True):
            assert loss == pytest.approx(sum(distance for _, distance in oracle.distances(rule, world))), line


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("logic", LOGICS)
def test_in_queries(logic, seed):
    text = header(logic, seed)
    instance, oracle = Model(text)._bound.read(1), Semantics(text)
    queries = read_queries(instance.schema, accepted_queries(logic, instance.schema))
    instance = with_constants_of(instance, list(queries.values()))
    assert len(queries) == len(FORMULAS) or logic == "boolean"
    cases = list(worlds(ground(instance, 1), oracle, Random(seed)))
    for written, query in queries.items():
        program = ground_query(instance, query, 1)
        for values, world in cases:
            assert 1 - score(program, values)[0] == pytest.approx(oracle.truth(query.formula, {}, world)), written


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_exact_answers_to_boolean_queries(seed):
    text = header("boolean", seed, 6) + "1.5: Q(A, B) -> P(B)\n-0.5: P(A)"
    model, oracle = Model(text), Semantics(text)
    queries = accepted_queries("boolean", model._bound.schema)
    every = [
        dict(zip(oracle.targets, bits, strict=True)) for bits in itertools.product((0, 1), repeat=len(oracle.targets))
    ]
    masses = [math.exp(-oracle.score(world)[0]) for world in every]
    answers = model.marginals(queries=queries, method="exact").queries
    for written in queries:
        truths = [oracle.truth(parse_query(written).formula, {}, world) for world in every]
        assert answers[written]["value"] == pytest.approx(np.average(truths, weights=masses)), written


def test_a_universal_query_in_soft_logic_is_no_sum():
    model = Model('fact B("a") = 0.875\nfact B("b") = 0.5\ntarget S\n1: S')
    answers = model.marginals(queries=["forall* X: B(X)", "forall X: B(X)", "exists X: B(X)"], samples=100).queries
    assert [each["value"] for each in answers.values()] == pytest.approx([0.6875, 0.5, 1.0])


@pytest.mark.parametrize("tiny", [1e-7, 1e-9, 1e-13, 1e-200])
@pytest.mark.parametrize(
    ("logic", "body", "truth"),
    [
        ("soft", "Most(X, K(X), B(X))", 1.0),
        ("soft", "Share(X, K(X), B(X) & X == 1)", 0.25),
        ("soft", "Seen(X, K(X), B(X))", 1.0),
        ("soft", "Ranked(X, K(X), V(X))", 0.25 * 0.8 + 0.75 * 0.4),
        ("fuzzy", "![godel] K(1)", 0.0),
        ("fuzzy", "(K(2) ->[product] K(1))", 1 / 3),
    ],
)
def test_observations_count_however_small_they_are(logic, body, truth, tiny):
    quantifiers = "quantifier Share = ramp(0, 1)\nquantifier Seen = ramp(0, 1) observed\nquantifier Ranked = owa(0, 1)"
    facts = f"fact K(1) = {tiny}\nfact K(2) = {3 * tiny}\nfact B(1)\nfact B(2)\nfact V(1) = 0.8\nfact V(2) = 0.4"
    program = ground(
        Model(f"logic {logic}\n{quantifiers}\n{facts}\ntarget A\n1: {body} -> A")._bound.read(1), 1
    ).program
    assert score(program, np.zeros(1))[0] == pytest.approx(truth)


def test_a_filter_takes_each_atom_above_zero_as_true():
    facts = 'fact B("a") = 0.25\nfact B("b") = 0\ntarget A("a"), A("b")\n'
    program = ground(Model(facts + "A(+Y) = 1 . {Y: !B(Y)}")._bound.read(1), 1).program
    assert (score(program, np.array([0.5, 1.0]))[1], score(program, np.array([1.0, 0.5]))[1]) == (0, 0.5)
