"""Weights from data, against nested loops and against the same model with a rule for each weight."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.command import mostly as command
from oracles.models import TYPES, Writer
from oracles.semantics import Semantics
from oracles.worlds import worlds

import mostly
from mostly import Model, MostlyError
from mostly.grounding import merging, planning
from mostly.grounding.grounder import ground
from mostly.solvers.graph import score

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
LOGICS = ["soft", "boolean", "fuzzy"]
SCORES = {("a", "x"): 0.9, ("a", "y"): 0.6, ("b", "x"): 0.7, ("c", "y"): 0.1}
COMMON = """predicate Same(L, R)
type L = {"a", "b", "c"}
type R = {"x", "y"}
target Same(A, B)
Same(A, +B) <= 1 .
Same(+A, B) <= 1 .
0.5: !Same(A, B)
"""


def matching(logic, scores=SCORES, weight=2):
    facts = "".join(f'fact Score("{a}", "{b}") = {value}\n' for (a, b), value in scores.items())
    return f"logic {logic}\n{COMMON}{weight} * Score(A, B): Same(A, B)\n{facts}"


def written_out(logic, scores=SCORES, weight=2):
    rules = "".join(f'{weight * value}: Same("{a}", "{b}")\n' for (a, b), value in scores.items())
    return f"logic {logic}\n{COMMON}{rules}"


def random_weighted_model(random, logic, kinds):
    writer = Writer(random, logic)
    lines = [*writer.header(12), "predicate W(T, U) real"]
    values = [0, 0.3, 1, 2.5] + ([] if logic == "soft" else [-1.5])
    for t, u in itertools.product(*TYPES.values()):
        if random.random() < 0.7:
            lines.append(f'fact W("{t}", "{u}") = {random.choice(values)}')
    for _ in range(3):
        weight, colon, rule = writer.rule(random.choice(kinds)).partition(": ")
        if weight.lstrip("-").replace(".", "").isdigit():
            weight += " * " + random.choice(["W(TA, UA)", 'W(TB, "u")', 'W("a", "007")', "C(TA)"])
        lines.append(weight + colon + rule)
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("logic", "kinds"),
    [
        ("soft", ["clause", "compound", "arithmetic"]),
        ("boolean", ["formula", "clause"]),
        ("fuzzy", ["formula", "arithmetic"]),
    ],
)
@settings(max_examples=25)
@given(random=st.randoms(use_true_random=True))
def test_every_world_scores_as_by_nested_loops(logic, kinds, random):
    text = random_weighted_model(random, logic, kinds)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "MANY_RULES", random.choice([1, 100]))
        patch.setattr(merging, "MERGED_FROM", random.choice([1, 10**9]))
        grounding = ground(Model(text)._bound.read(1), 1, complete=True)
    oracle = Semantics(text)
    for values, world in worlds(grounding, random):
        assert score(grounding.program, values) == pytest.approx(oracle.score(world), abs=1e-6), text


@pytest.mark.parametrize("logic", LOGICS)
def test_answers_and_explanations_are_those_of_one_rule_a_weight(logic):
    found, expected = (Model(text(logic)).infer(tolerance=1e-7) for text in (matching, written_out))
    assert (found.status, found.objective) == ("optimal", pytest.approx(expected.objective, abs=1e-5))
    assert found["Same"].value.tolist() == pytest.approx(expected["Same"].value.tolist(), abs=1e-4)
    assert found.rules.ground_rules.tolist()[-1] == len(SCORES)
    rule = found.explain("Same(a, x)").up[0]
    assert (rule.text, rule.weight) == ('2 * Score("a", "x"): Same("a", "x")', 1.8)
    assert rule.force == pytest.approx(1.8, abs=1e-4)
    assert (rule.atoms[0].atom, rule.atoms[0].value) == ('Score("a", "x")', 0.9)


def test_boolean_marginals_and_the_partition_function_take_negative_weights():
    scores = SCORES | {("b", "y"): -3.0}
    found = Model("predicate Score(L, R) real\n" + matching("boolean", scores)).marginals()
    expected = Model(written_out("boolean", scores)).marginals()
    assert (found.status, found.log_partition) == ("exact", pytest.approx(expected.log_partition))
    assert found["Same"].value.tolist() == pytest.approx(expected["Same"].value.tolist())


@pytest.mark.parametrize("logic", LOGICS)
def test_updates_follow_the_data_and_the_number(logic):
    problem = Model(matching(logic)).ground()
    problem.infer()
    problem.update(facts={"Score": [("c", "x", 1.0), ("a", "y", 0.2)]}, remove={"Score": [("b", "x")]})
    problem.update(weights={4: 3})
    scores = {key: value for key, value in SCORES.items() if key != ("b", "x")} | {("c", "x"): 1.0, ("a", "y"): 0.2}
    expected = Model(written_out(logic, scores, 3)).infer(tolerance=1e-7)
    assert problem.infer(tolerance=1e-7).objective == pytest.approx(expected.objective, abs=1e-5)


def test_learning_fits_the_number_in_front():
    random = np.random.default_rng(0)
    scores = random.normal(size=2000)
    labels = random.random(2000) < 1 / (1 + np.exp(-1.5 * scores))
    model = Model("logic boolean\npredicate S(T) real\npredicate P(T)\ntarget P(X)\n0.2 * S(X): P(X)")
    data = {"S": list(enumerate(scores.tolist())), "P.truth": list(enumerate(labels.astype(float).tolist()))}
    text = str(model.learn(data))
    assert math.isclose(float(text.splitlines()[-1].partition(" * S(X)")[0]), 1.5, abs_tol=0.15)


@pytest.mark.parametrize(("logic", "ending", "companion"), [("soft", "psl", ".json"), ("boolean", "mln", ".mln")])
def test_exports_write_the_weights_out(logic, ending, companion, tmp_path):
    (tmp_path / "m.mostly").write_text(matching(logic))
    assert command("convert", tmp_path / "m.mostly", "--to", ending, "--out", tmp_path / f"out.{ending}").code == 0
    data = ["--data", tmp_path / "out.db"] if ending == "mln" else []
    found = command("infer", tmp_path / f"out{companion}", *data, "--json").json
    expected = Model(matching(logic)).infer()["Same"]
    assert sorted(row[:2] for row in found["atoms"]["Same"] if row[2] > 0.5) == (
        expected[expected.value > 0.5].iloc[:, :2].to_numpy().tolist()
    )


def test_a_function_or_a_ramp_gives_weights():
    model = Model('logic boolean\npredicate P(T)\ntype T = {"a", "bb"}\ntarget P(X)\n1 * Long(X): P(X)\n0.5: !P(X)')
    assert model.infer({"Long": lambda x: len(x) / 2.5})["P"].value.tolist() == [0, 1]
    ramp = 'predicate V(T) real\nfact V("a") = 30\ntarget P("a")\n2 * @Ramp[V(X), 10, 50]: P(X) ^2\n1: !P(X) ^2'
    assert mostly.Model(ramp).infer()["P"].value[0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("2 * W(X): P(X)", r'W\("b"\) is -2, which makes this weight negative'),
        ("2 * W(X): P(X) >= 0.5", "negative"),
        ("2 * P(X): P(X)", "has targets"),
        ("inf * W(X): P(X)", "a finite number"),
        ("W(X): P(X)", "number times one atom"),
        ("2 * W(X) * W(X): P(X)", "number times one atom"),
        ("2 * W(X): exists X: P(X)", "cannot depend on X"),
        ("2 * W(X): P(+X) <= 1", "cannot depend on X"),
        ('1e30 * W("a"): P("a")', "too large"),
    ],
)
def test_what_cannot_be_a_weight_is_refused_in_its_line(rule, message):
    text = f'predicate W(T) real\nfact W("a") = 3\nfact W("b") = -2\ntarget P("a"), P("b")\n{rule}'
    with pytest.raises(MostlyError, match=message) as refusal:
        Model(text).infer()
    assert refusal.value.span.line == 5
