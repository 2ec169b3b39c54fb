"""`count` quantifiers and quantifiers over several variables, in each task."""

import itertools
import math

import highspy
import numpy as np
import pytest
from oracles.semantics import Semantics

import mostly
from mostly.exports.mln import to_mln
from mostly.exports.mps import write_mps
from mostly.exports.psl import to_psl
from mostly.exports.wcnf import write_wcnf

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
FACTS = [("a", "b"), ("b", "c"), ("a", "c"), ("c", "a")]


def model_text(logic, facts=FACTS):
    return "\n".join(
        [
            f'logic {logic}\ntype T = {{"a", "b", "c"}}\npredicate Knows(T, T)\npredicate Smokes(T)',
            "quantifier Several = count(0.5, 2)",
            *(f"fact Knows{pair}" for pair in facts),
            'target Smokes("a"), Smokes("b"), Smokes("c")',
            "2: Several([X, Y], Knows(A, X) & Knows(X, Y), Smokes(Y)) -> Smokes(A)",
            "3: !Several(X, Smokes(X)) -> 0",
            '1.2: Most([X, Y], Knows(X, Y), Smokes(X) & Smokes(Y)) -> !Smokes("b")',
            '0.4: !Smokes("a")\n1.1: !Smokes("b")\n0.9: !Smokes("c")',
        ]
    )


def costs(text, levels):
    oracle = Semantics(text)
    worlds = np.array(list(itertools.product(levels, repeat=3)))
    return worlds, np.array([oracle.score(dict(zip(oracle.targets, world, strict=True)))[0] for world in worlds])


@pytest.mark.parametrize("logic", ["soft", "boolean", "fuzzy"])
def test_the_most_probable_world_and_its_mps_file(logic, tmp_path):
    text = model_text(logic)
    result, least = mostly.Model(text).infer(), costs(text, (0, 1) if logic == "boolean" else (0, 0.5, 1))[1].min()
    oracle = Semantics(text)
    world = dict(zip(oracle.targets, result["Smokes"].value, strict=True))
    assert result.status == "optimal" and result.objective <= least + 1e-4
    assert result.objective == pytest.approx(oracle.score(world)[0])
    write_mps(mostly.Model(text).ground()._ground.grounding, tmp_path / "m.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "m.mps"))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(result.objective, rel=1e-3)


def test_boolean_marginals_are_those_of_enumeration():
    worlds, cost = costs(model_text("boolean"), (0, 1))
    found = mostly.Model(model_text("boolean")).marginals(queries=["Several(X, Smokes(X))"])
    assert list(found["Smokes"].value) == pytest.approx(np.average(worlds, 0, np.exp(-cost)))
    truths = ((worlds.sum(axis=1) - 0.5) / 1.5).clip(0, 1)
    assert found.queries["Several(X, Smokes(X))"]["value"] == pytest.approx(np.average(truths, weights=np.exp(-cost)))


def test_lifted_inference_counts_over_one_variable_and_names_what_it_cannot():
    header = "logic boolean\ntype T = 1..200\npredicate P(T)\ntarget P(X)\nquantifier Q = count(90, 120)\n"
    found = mostly.Model(header + "5: Q(X, P(X))").marginals(method="lifted")
    masses = [math.comb(200, k) * math.exp(5 * min(max((k - 90) / 30, 0), 1)) for k in range(201)]
    assert found["P"].value[0] == pytest.approx(np.average(range(201), weights=masses) / 200)
    with pytest.raises(mostly.MostlyError, match="Q binds several variables"):
        mostly.Model(header + "5: Q([X, Y], P(X) & !P(Y))").marginals(method="lifted")


def test_an_update_gives_what_a_fresh_run_does():
    problem = mostly.Model(model_text("soft")).ground()
    problem.infer()
    problem.update(facts={"Knows": [("b", "a")]})
    fresh = mostly.Model(model_text("soft", [*FACTS, ("b", "a")])).infer()
    assert problem.infer().objective == pytest.approx(fresh.objective, rel=1e-3)
    assert fresh.objective != pytest.approx(mostly.Model(model_text("soft")).infer().objective, rel=1e-2)


def test_an_explanation_and_a_report_show_the_count(tmp_path):
    facts = "".join(f"fact Knows{pair}\n" for pair in FACTS)
    rules = "1: Several([X, Y], Knows(A, X) & Knows(X, Y)) -> Known(A) ^2\n1: !Known(A) ^2"
    result = mostly.Model(
        f'quantifier Several = count(1, 5)\n{facts}target Known("a"), Known("b"), Known("c")\n{rules}'
    ).infer()
    explanation = result.explain('Known("a")')
    (shown,) = explanation.up[0].quantifiers
    assert (shown.count, shown.ratio, shown.value) == (2, None, 0.25)
    assert {member.constant for member in shown.members} == {'["b", "c"]', '["c", "a"]'}
    assert "= 0.25 (count 2, thresholds 1 and 5)" in str(explanation)
    result.report(tmp_path / "report.html")
    assert "count(1, 5)" in (tmp_path / "report.html").read_text()


def test_formats_without_counts_refuse_them_at_their_line(tmp_path):
    soft, boolean = (mostly.Model(model_text(logic)).ground()._ground.grounding for logic in ("soft", "boolean"))
    for write in (
        lambda: to_psl(soft.instance),
        lambda: to_mln(boolean.instance),
        lambda: write_wcnf(boolean, tmp_path / "m"),
    ):
        with pytest.raises(mostly.MostlyError, match="soft quantifier|it counts") as refusal:
            write()
        assert refusal.value.span.line == 11
