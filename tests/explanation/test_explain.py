import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles.command import mostly
from oracles.models import random_model
from oracles.semantics import Semantics

from mostly import Model, MostlyError
from mostly.language.printer import format_atom

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
randoms = st.randoms(use_true_random=True)


def world_of(result):
    return {(name, row[:-1]): row[-1] for name in result for row in result[name].itertuples(index=False, name=None)}


def explain_all(result):
    return result._answer.explainer.explain_atoms(range(result._answer.grounding.program.atoms), 1000)


@settings(max_examples=25)
@given(random=randoms)
def test_forces_balance_at_a_convex_optimum_and_match_the_slopes(random):
    text = random_model(random, "soft", ["clause", "clause", "arithmetic"], rules=6)
    result, oracle = Model(text).infer(tolerance=1e-7), Semantics(text)
    assume(result.status == "optimal")
    oracle.rules, world = [rule for rule in oracle.rules if rule.squared and not rule.hard], world_of(result)
    squared_lines = {rule.span.line for rule in oracle.rules}
    for key, explanation in zip(world, explain_all(result), strict=True):
        net = explanation.total_up + explanation.total_down
        assert net < 1e-2 or explanation.value > 0.999, text
        assert net > -1e-2 or explanation.value < 0.001, text
        above, below = (oracle.score(world | {key: world[key] + step})[0] for step in (1e-6, -1e-6))
        forces = [rule.force for rule in explanation.up + explanation.down if rule.line in squared_lines]
        assert sum(forces) == pytest.approx((below - above) / 2e-6, abs=1e-2), text


@settings(max_examples=15)
@given(random=randoms)
def test_boolean_forces_add_up_to_the_cost_of_a_flip(random):
    text = random_model(random, "boolean", ["formula", "clause"], most_targets=5)
    result, oracle = Model(text).infer(), Semantics(text)
    assume(result.status == "optimal")
    world = world_of(result)
    for key, explanation in zip(world, explain_all(result), strict=True):
        (false, broken_false), (true, broken_true) = (oracle.score(world | {key: value}) for value in (0.0, 1.0))
        assert explanation.atom == format_atom(*key)
        assert explanation.total_up + explanation.total_down == pytest.approx(false - true, abs=1e-5), text
        held = any(math.isinf(rule.force) for rule in explanation.up + explanation.down)
        assert held == (max(broken_false, broken_true) > 1e-9), text


def test_the_story_uses_the_users_words_strongest_first():
    text = """fact Knows("a", "b") = 0.7
    target Trusts("a", "b")
    1: Knows(A, B) -> Trusts(A, B) ^2
    3: Knows(A, B) & !Foe(A, B) -> Trusts(A, B) ^2
    4: !Trusts(A, B) ^2
    predicate Foe(T, T)"""
    explanation = Model(text).infer().explain("trusts(a, 'b')", top=1)
    (rule,) = explanation.up
    assert (rule.line, rule.text) == (4, '3: Knows("a", "b") & !Foe("a", "b") -> Trusts("a", "b") ^2')
    assert [(each.value, each.observed) for each in rule.atoms] == [
        (0.7, True),
        (0, True),
        (pytest.approx(0.35), False),
    ]
    assert (rule.force, explanation.total_up, explanation.more_up) == (pytest.approx(2.1), pytest.approx(2.8), 1)
    assert explanation.unique
    assert "The forces balance." in str(explanation)


@pytest.mark.parametrize(("modifier", "ratio", "members"), [("", 1.9 / 2.5, "cbd"), ("observed", 0.9 / 1.5, "bd")])
def test_a_quantifier_shows_its_ratio_thresholds_and_members(modifier, ratio, members):
    text = f"""quantifier Many = ramp(0.2, 1) {modifier}
    target Smokes("a"), Smokes("c")
    Smokes("c") .
    1: Many(X, Friends(A, X), Smokes(X)) -> Smokes(A) ^2
    1: !Smokes("a") ^2"""
    data = {"Friends": [("a", "b", 1), ("a", "c", 1), ("a", "d", 0.5)], "Smokes": [("b", 0.9)]}
    explanation = Model(text).infer(data).explain('Smokes("a")')
    (quantifier,) = explanation.up[0].quantifiers
    assert quantifier.text == 'Many(X, Friends("a", X), Smokes(X))'
    assert (quantifier.ratio, quantifier.low, quantifier.high) == (pytest.approx(ratio), 0.2, 1)
    assert quantifier.value == pytest.approx((ratio - 0.2) / 0.8)
    assert [(m.constant, m.observed) for m in quantifier.members] == [(f'"{name}"', name != "c") for name in members]
    assert explanation.total_up == pytest.approx(-explanation.total_down, rel=1e-3)


def test_forces_pass_through_a_quantifier_to_its_members():
    text = """quantifier Majority = ramp(0.5, 1)
    target Smokes("c")
    1: Majority(X, Friends(A, X), Smokes(X)) -> Smokes(A) ^2
    3: Smokes("c") ^2"""
    result = Model(text).infer({"Friends": [("a", "b"), ("a", "c")], "Smokes": [("a", 0), ("b", 1)]})
    explanation = result.explain("Smokes(c)")
    assert (explanation.total_up, explanation.total_down) == pytest.approx((1.5, -1.5), abs=1e-2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("target P\n1: P >= 0.3 ^2\n2: P <= 0.8", (0.3, 0.8)),
        ("target P, Q\nP + Q = 1 .\n1: Q >= 0.25\n1: !P\n1: !Q", (0, 0.75)),
        ("target P\n1: P\n1: !P", (0, 1)),
        ("target P, Q\nP + Q = 1 .\n1: !P ^2\n1: !Q ^2", None),
        ("target P\n2: P\n1: !P", None),
        ("logic boolean\ntarget P, Q\n2: P <-> Q", (0, 1)),
        ("logic boolean\ntarget P, Q\n2: P <-> Q\n0.1: Q", None),
        ("logic fuzzy\ntarget P\n1: 0.4 ->[godel] P", (0.4, 1)),
    ],
)
def test_a_value_that_is_not_unique_has_its_range(text, expected):
    explanation = Model(text).infer().explain("P")
    assert explanation.unique == (expected is None)
    assert explanation.range == (expected and pytest.approx(expected, abs=1e-3))
    assert ("not unique" in str(explanation)) == bool(expected)


def test_fuzzy_forces_are_the_slopes_of_the_costs():
    explanation = Model("logic fuzzy\ntarget P, Q\nQ .\n3: P &[product] Q ^2\n1: !P ^2").infer().explain("P")
    assert (explanation.total_up, explanation.total_down) == pytest.approx((1.5, -1.5), abs=0.02)


@pytest.mark.parametrize("logic", ["soft", "boolean", "fuzzy"])
def test_a_conflict_is_small_and_shows_its_facts(logic):
    text = f"logic {logic}\ntarget Up(X)\nNext(A, B) & Up(A) -> Up(B) .\nUp(A) -> !Last(A) ."
    data = {"Next": [(0, 1), (1, 2), (0, 5), (5, 6), (6, 7)], "Up": [(0,)], "Last": [(2,)]}
    conflict = Model(text).infer(data).explain().conflict
    assert sorted(rule.text for rule in conflict) == [
        'Next("0", "1") & Up("0") -> Up("1") .',
        'Next("1", "2") & Up("1") -> Up("2") .',
        'Up("2") -> !Last("2") .',
    ]
    facts = {each.atom for rule in conflict for each in rule.atoms if each.observed}
    assert facts == {'Next("0", "1")', 'Next("1", "2")', 'Up("0")', 'Last("2")'}


def test_a_sum_broken_by_the_evidence_lists_its_atoms():
    result = Model("target V(1, 3)\nV(A, +P) <= 1 .").infer({"V": [(1, 1, 0.7), (1, 2, 0.6), (2, 1, 1)]})
    assert 'given V("1", "1") = 0.7, V("1", "2") = 0.6' in str(result.explain())


@pytest.mark.parametrize(
    ("atom", "message"),
    [
        ("Q(2)", "neither observed nor a target"),
        ("Qq(1)", "did you mean Q"),
        ("Q(1) & P(1)", "one atom"),
        (None, "no conflict"),
    ],
)
def test_what_cannot_be_explained_is_refused(atom, message):
    with pytest.raises(MostlyError, match=message):
        Model("fact P(1)\ntarget Q(1)\n1: P(X) -> Q(X)").infer().explain(atom)


def test_the_command_prints_the_story_or_json(tmp_path):
    (tmp_path / "m.mostly").write_text("fact P(1)\ntarget Q(1)\n3: P(X) -> Q(X) ^2\n1: !Q(X) ^2")
    assert mostly("explain", tmp_path / "m.mostly", "P(1)").out == 'P("1") = 1 (observed)\n'
    explanation = mostly("explain", tmp_path / "m.mostly", "Q(1)", "--json").json["explanation"]
    assert [explanation[way][0]["force"] for way in ("up", "down")] == pytest.approx([1.5, -1.5], abs=1e-3)
    (tmp_path / "m.mostly").write_text("target Q\nQ = 0.2 .\nQ = 0.8 .")
    outcome = mostly("explain", tmp_path / "m.mostly")
    assert (outcome.code, "cannot all hold" in outcome.out) == (3, True)


@settings(max_examples=10)
@given(random=randoms)
def test_the_rules_diagnostics_match_the_ground_rules(random):
    result = Model(random_model(random, "soft", ["clause", "arithmetic"], rules=4)).infer()
    assume(result.status == "optimal")
    program, rules = result._answer.grounding.program, result.rules
    distances = program.penalties.distances(program.rows, result._answer.solution.values)
    for number, rule in enumerate(rules.itertuples()):
        own = distances[program.rows.rule == number]
        assert rule.ground_rules == len(own)
        assert not len(own) or rule.satisfied == pytest.approx(np.mean(own <= 1e-3))
    assert rules.cost.sum() == pytest.approx(result.objective)
    assert (rules.share * result.objective).tolist() == pytest.approx(rules.cost.tolist())


@pytest.mark.parametrize("logic", ["boolean", "soft", "fuzzy"])
@pytest.mark.parametrize(("heavy", "light"), [(1e6, 1), (1e-6, 1e-12), (1e12, 1e6)])
def test_a_light_rule_that_decides_is_listed_and_wins(logic, heavy, light):
    why = Model(f"logic {logic}\ntarget A\n{heavy}: A\n{heavy}: !A\n{light}: A").infer(tolerance=1e-9).explain("A")
    assert [rule.force for rule in why.up] == pytest.approx([heavy, light], rel=1e-3, abs=0)
    assert why.unique
    if logic == "boolean":  # a continuous heavy rule is at its kink, where it may pull just less than its weight
        assert why.net == light
        assert "The push up wins" in str(why)


@pytest.mark.parametrize("logic", ["boolean", "soft"])
@pytest.mark.parametrize(("weight", "other"), [(1e-12, 1e-12), (1e12, 1e12), (1e-3, 1e6)])
def test_ties_do_not_depend_on_the_scale(logic, weight, other):
    text = f"logic {logic}\ntarget A, B\n{other}: A -> B\n{other}: B -> A\n{weight}: A\n{{}}: !B"
    assert Model(text.format(weight)).infer().explain("A").range == pytest.approx((0, 1), abs=1e-6)
    assert Model(text.format(weight / 2)).infer().explain("A").unique


@pytest.mark.parametrize("logic", ["soft", "boolean"])
def test_explaining_and_reporting_do_not_ground_again(logic, monkeypatch, tmp_path):
    result = Model(f'logic {logic}\nfact K("a")\ntarget P("a")\n2: K(X) -> P(X)\n1: !P(X)').infer()
    monkeypatch.setattr("mostly.grounding.grounder.formula_to_ground", None)
    assert result.explain("P(a)").up[0].text == '2: K("a") -> P("a")'
    result.report(tmp_path / "report.html")


@pytest.mark.parametrize("logic", ["soft", "boolean"])
def test_merged_ground_rules_are_explained_one_by_one(logic, monkeypatch):
    words = [f"w{n}" for n in range(12)]
    text = f'logic {logic}\ntarget P("a")\n' + "".join(f"0.{n}1: Has(X, W) -> P(X) ^2\n" for n in range(1, 13))
    text += "80: !P(X) ^2"
    data = {"Has": [("a", word) for word in words]}
    apart = Model(text).infer(data, tolerance=1e-8)
    monkeypatch.setattr("mostly.grounding.merging.MERGED_FROM", 1)
    merged = Model(text).infer(data, tolerance=1e-8)
    assert len(merged._answer.grounding.program.rows) == 13
    assert merged.rules.ground_rules.tolist() == apart.rules.ground_rules.tolist()
    found, expected = (each.explain("P(a)", top=24) for each in (merged, apart))
    assert (found.more_up, found.total_up) == (120, pytest.approx(expected.total_up))
    assert {rule.text for rule in found.up} == {rule.text for rule in expected.up}
    assert [rule.force for rule in found.up] == pytest.approx([rule.force for rule in expected.up])
