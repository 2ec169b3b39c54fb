"""Boolean models from text to answer, against nested loops and closed forms."""

import itertools
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.command import mostly
from oracles.models import Writer, random_model
from oracles.semantics import Semantics
from oracles.two_variables import distribution

from mostly import Model, MostlyError, MostlyWarning
from mostly.language.parser import parse_query
from mostly.language.syntax import Arithmetic, free_variables

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
randoms = st.randoms(use_true_random=True)

COINS = """logic boolean
type Coin = 1..60
predicate Heads(Coin)
predicate Wins(Coin)
target Heads(C), Wins(C)
-2: Heads(C)
1: Heads(C) -> Wins(C)
"""
HEADS = math.exp(-2) * (1 + math.e) / (math.exp(-2) * (1 + math.e) + 2 * math.e)
CLIQUE = "logic boolean\ntype T = 1..{}\npredicate P(T)\ntarget P(X)\n{}: P(X) <-> P(Y)\n"


def random_sentence(random):
    writer = Writer(random, "boolean")
    text = writer.formula(2)
    for name in free_variables(parse_query(text).formula):
        text = f"{random.choice(['exists', 'forall', 'forall*'])} {name}: ({text})"
    return text


@given(randoms)
@settings(max_examples=15)
def test_atoms_queries_and_the_partition_function_match_nested_loops(random):
    text = random_model(random, "boolean", ["clause", "formula", "formula", "arithmetic"], rules=2, most_targets=4)
    oracle, sentence = Semantics(text), random_sentence(random)
    worlds = [
        dict(zip(oracle.targets, bits, strict=True)) for bits in itertools.product([0, 1], repeat=len(oracle.targets))
    ]
    logical = [rule for rule in oracle.rules if not rule.hard and not isinstance(rule.formula, Arithmetic)]
    whole = sum(rule.weight * len(list(oracle.distances(rule, {}))) for rule in logical)
    scores = np.array([oracle.score(world) for world in worlds])
    logs = np.where(scores[:, 1] > 1e-9, -np.inf, whole - scores[:, 0])
    result = Model(text).marginals(queries=[sentence, f"0.3 <= {sentence} <= 0.9"], method="exact")
    if np.isinf(logs).all():
        assert result.status == "infeasible"
        return
    assert result.log_partition == pytest.approx(np.logaddexp.reduce(logs), abs=1e-8)
    chances = np.exp(logs - np.logaddexp.reduce(logs))
    for name in result:
        for *arguments, value, error in result[name].itertuples(index=False):
            assert (value, error) == pytest.approx((chances @ [world[name, tuple(arguments)] for world in worlds], 0))
    truths = np.array([oracle.truth(parse_query(sentence).formula, {}, world) for world in worlds])
    expected = [chances @ truths, chances @ (np.abs(truths - 0.6) <= 0.3 + 1e-9)]
    assert [answer["value"] for answer in result.queries.values()] == pytest.approx(expected, abs=1e-9)


def test_queries_across_many_components_are_exact():
    counts = np.arange(61)
    law = np.array([math.comb(60, k) * HEADS**k * (1 - HEADS) ** (60 - k) for k in counts])
    expected = {
        "Heads(1) & !Heads(2)": HEADS * (1 - HEADS),
        "forall* C: Heads(C)": HEADS,
        "forall* C: Heads(C) & !Wins(C)": HEADS / (1 + math.e),
        "exists C: Heads(C)": 1 - law[0],
        "forall C: Heads(C) -> Wins(C)": (1 - HEADS / (1 + math.e)) ** 60,
        "0.1 <= forall* C: Heads(C) <= 0.2": law[6:13].sum(),
        "Few(C, Minted(C), Heads(C))": law @ np.clip((counts / 60 - 0.1) / 0.3, 0, 1),
    }
    model = Model(COINS + "predicate Minted(Coin)")
    result = model.marginals({"Minted": [(n,) for n in range(1, 61)]}, queries=list(expected), method="exact")
    assert {text: answer["value"] for text, answer in result.queries.items()} == pytest.approx(expected, abs=1e-9)


def test_a_query_too_wide_for_elimination_is_sampled_and_the_atoms_stay_exact():
    query = "forall* A, B: Heads(A) & Heads(B) & A % B"
    result = Model(COINS).marginals(queries=[query])
    answer = result.queries[query]
    assert (result.status, result["Heads"].error.max()) == ("sampled", 0)
    assert 0 < abs(answer["value"] - HEADS**2 * 59 / 120) < 4 * answer["error"]
    with pytest.raises(MostlyError, match="query 1 links too many targets"):
        Model(COINS).marginals(queries=[query], method="exact")


def test_a_long_chain_is_exact():
    model = Model("logic boolean\ntarget P(X) where Next(Y, X)\nfact P(0)\n2: Next(X, Y) -> (P(X) <-> P(Y))")
    result = model.marginals({"Next": [(n, n + 1) for n in range(3000)]})
    assert result.status == "exact"
    assert result["P"].value.to_numpy() == pytest.approx((1 + math.tanh(1) ** np.arange(1, 3001)) / 2)


def test_gibbs_warns_where_it_is_trapped_and_tempering_gets_out():
    model = Model(CLIQUE.format(30, 0.3) + "0.03: P(X)")
    k = np.arange(31)
    law = np.array([math.comb(30, n) for n in k]) * np.exp(0.03 * k - 0.6 * k * (30 - k))
    with pytest.warns(MostlyWarning, match="chains disagree"):
        model.marginals(method="gibbs", samples=200)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = model.marginals(method="tempering", tolerance=0.02)["P"]
    assert (np.abs(table.value - law @ k / law.sum() / 30) < 4 * table.error).all()


def test_auto_goes_over_to_tempering_when_the_chains_disagree():
    result = Model(CLIQUE.format(30, 0.3) + "0.001: P(1) & P(2) & P(3) -> X % Y | P(X) | P(Y)").marginals(
        tolerance=0.05
    )
    assert (result.status, result.method) == ("sampled", "tempering")


def test_results_do_not_depend_on_threads_and_a_problem_gives_the_same():
    model, options = Model(CLIQUE.format(8, 0.1)), {"method": "gibbs", "samples": 50}
    one = model.marginals(threads=1, **options)["P"]
    assert one.equals(model.ground().marginals(threads=2, **options)["P"])
    assert not one.equals(model.marginals(seed=1, **options)["P"])


@pytest.mark.parametrize("ending", ["", " ^2"])
@pytest.mark.parametrize("rule", ["F(X, Y) & S(X)", "F(X, Y) & (S(X) <-> S(Y))", "F(X, Y) & F(Y, Z) & S(Z) & !S(X)"])
def test_a_conjunction_is_grounded_only_where_it_can_hold(rule, ending):
    def text(people):
        lines = ["logic boolean", f"type T = 1..{people}", "predicate F(T, T)", "predicate S(T)", "fact S(1)"]
        lines += [f"fact F({n}, {n + 1})" for n in range(1, people)] + [f"target S({n})" for n in range(3, people + 1)]
        return "\n".join([*lines, f"0.7: {rule}{ending}"])

    assert Model(text(300)).ground().ground_rules <= 300
    oracle, result = Semantics(text(5)), Model(text(5)).infer()
    world = {("S", (person,)): value for person, value in result["S"].itertuples(index=False)}
    (only,) = oracle.rules
    costs = [cost for env, cost in oracle.distances(only, world) if oracle.mentions_target(only.formula, env)]
    assert result.objective == pytest.approx(0.7 * sum(costs))


def test_a_query_sees_all_constants_of_the_undeclared_types_that_it_joins():
    model = Model('logic boolean\nfact Tall("a")\ntarget Fit("a"), Fit("b")\nFit(X) .')
    queries = ["forall* X: Fit(X) -> Tall(X)", 'Tall("b")']
    assert [answer["value"] for answer in model.marginals(queries=queries).queries.values()] == [0.5, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"queries": ["Heads(61)"]}, '<query>:1:7: "61" is not a constant of the type Coin'),
        ({"queries": ["Heads(C)"]}, "no free variables"),
        ({"queries": "Heads(1)"}, "a list of strings"),
        ({"method": "best"}, "Use auto, gibbs, tempering, exact or lifted"),
    ],
)
def test_bad_questions_are_refused(options, message):
    with pytest.raises(MostlyError, match=message):
        Model(COINS).marginals(**options)


def test_methods_that_do_not_apply_say_why():
    model = Model(CLIQUE.format(30, 0.01) + "0.01: P(X) & P(Y) -> P(Z) | X % Y")
    with pytest.raises(MostlyError, match="30 targets are too closely linked"):
        model.marginals(method="exact")
    with pytest.raises(MostlyError, match="cannot be lifted"):
        model.marginals(method="lifted")


@pytest.mark.parametrize("name", ["smokers", "influencers"])
def test_a_bundled_example_runs_its_queries(name):
    answer = mostly("example", name, "--json", "--tolerance", 0.02).json
    assert answer["status"] in ("exact", "sampled")
    assert [0 < each["value"] < 1 for each in answer["queries"].values()] == [True, True]


def test_the_command_gives_errors_locates_partial_evidence_and_names_conflicts(tmp_path):
    model, table = tmp_path / "coins.mostly", tmp_path / "Heads.csv"
    model.write_text(COINS)
    answer = mostly("marginals", model, "--json", "--method", "gibbs", "--samples", 20).json
    assert [row[0] for row in answer["errors"]["Heads"]] == [row[0] for row in answer["atoms"]["Heads"]]
    assert min(error for _, error in answer["errors"]["Heads"]) > 0
    assert mostly("marginals", model, "--out", tmp_path / "out").code == 0
    assert (tmp_path / "out" / "Wins.csv").read_text().startswith("arg1,value,error\n")

    table.write_text("1,1\n2,0.5\n")
    outcome = mostly("marginals", model, "--data", f"Heads={table}")
    assert (outcome.code, "Heads.csv:2" in outcome.err, "0 or 1" in outcome.err) == (2, True, True)

    model.write_text(COINS + "Heads(C) -> Wins(C) .\nexists C: Wins(C) | Heads(C) .\nHeads(3) .\n!Wins(3) .\n")
    for command in ("infer", "marginals"):
        outcome = mostly(command, model, "--json")
        assert (outcome.code, outcome.json["status"]) == (3, "infeasible")
        assert [f"coins.mostly:{line}:" in outcome.err for line in range(8, 12)] == [True, False, True, True]


def test_the_partition_function_where_only_some_rules_have_groundings_without_a_target():
    text = """logic boolean
    type T = {"a", "b", "c"}
    predicate P(T)
    predicate Q(T)
    predicate E(T)
    fact E("a")
    fact Q("b")
    target P("a"), P("b"), P("c"), Q("a")
    1.5: P(X) & E(X)
    -0.7: E(X) & E(Y) & P(X) & Q(Y)
    0.4: E(X) -> Q(X)
    0.3: E(X)
    0.6: exists X: P(X) & E(X)
    0.9: P(X) | E(X) ^2"""
    assert Model(text).marginals(method="exact").log_partition == pytest.approx(distribution(text)[3], abs=1e-9)
