"""The least-violating world, against hand calculation and enumeration."""

import itertools
import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.command import mostly
from oracles.models import Writer
from oracles.semantics import Semantics

from mostly import Model, MostlyError, MostlyWarning, load

CHAIN = """
logic {logic}
fact Cites(1, 2)
fact Cites(2, 3)
fact Topic(1)
fact Topic(3) = 0
target Topic(2), Other
Cites(A, B) & Topic(A) -> Topic(B) .
!Other .
{weight}: Topic(2) ^2
{heavy}: Other
"""


@pytest.mark.parametrize("logic", ["soft", "boolean", "fuzzy"])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_violation_comes_first_and_the_weighted_rules_second(logic, scale):
    model = Model(CHAIN.format(logic=logic, weight=scale, heavy=50 * scale))
    with pytest.warns(MostlyWarning, match="least_violation=True"):
        assert model.infer().status == "infeasible"
    with pytest.warns(MostlyWarning, match=r"(?s)hard rules least.*Cites\(.2., .3.\)"):
        result = model.infer(least_violation=True)
    assert result.status == "optimal"
    assert result.violation == pytest.approx(1, abs=0.1)
    assert result.objective == pytest.approx(50 * scale, rel=2e-4)
    assert result.bound <= 50 * scale * (1 + 1e-9)
    assert result["Other"].value.item() == pytest.approx(0, abs=1e-4)
    assert result.explain("Other").down


def test_the_weight_of_hard_rules_grows_until_the_violation_is_least():
    text = "target A, B\nB >= 0.6 .\nB <= 0.4 .\n0.01 * A <= 0 .\n1: A\n1: B"
    with pytest.warns(MostlyWarning):
        result = Model(text).infer(least_violation=True)
    assert (result["A"].value.item(), result["B"].value.item()) == pytest.approx((0, 0.6), abs=1e-2)


def test_hard_rules_that_can_hold_give_the_ordinary_answer():
    problem = Model("target A, B\nA + B <= 1 .\n3: A ^2\n1: B ^2").ground()
    assert problem.infer(least_violation=True).objective == problem.infer().objective


@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
@settings(max_examples=20)
@given(random=st.randoms(use_true_random=True))
def test_boolean_worlds_against_enumeration(random):
    writer = Writer(random, "boolean")
    hard = [f"{writer.clause(compound=False)} ." for _ in range(4)]
    weighted = [f"{random.choice([-20, 0.5, 3])}: {writer.clause(compound=False)}" for _ in range(3)]
    text = "\n".join(writer.header(5) + hard + weighted)
    oracle = Semantics(text)

    def rank(world):
        violation = sum(d for rule in oracle.rules if rule.hard for _, d in oracle.distances(rule, world))
        return violation, oracle.score(world)[0]

    result = Model(text).infer(least_violation=True)
    found = {(name, row[:-1]): row[-1] for name in result for row in result[name].itertuples(index=False, name=None)}
    worlds = itertools.product([0.0, 1.0], repeat=len(oracle.targets))
    assert result.status == "optimal", text
    assert rank(found) == pytest.approx(min(rank(dict(zip(oracle.targets, w, strict=True))) for w in worlds)), text


def test_the_remedy_of_the_command_gives_an_answer(tmp_path):
    model = tmp_path / "m.mostly"
    model.write_text(CHAIN.format(logic="boolean", weight=1, heavy=1))
    refused = mostly("infer", str(model))
    assert refused.code == 3 and "--least-violation" in refused.err
    outcome = mostly("infer", str(model), "--least-violation", "--json")
    assert (outcome.code, outcome.json["violation"], outcome.json["atoms"]["Topic"]) == (0, 1, [["2", 1]])


def test_a_checkpoint_is_refused(tmp_path):
    with pytest.raises(MostlyError, match="checkpoint"):
        Model("target A\nA .").infer(least_violation=True, checkpoint=tmp_path)


@pytest.mark.slow
@pytest.mark.skipif("MOSTLY_DATA" not in os.environ, reason="needs the public data")
@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
def test_tuffys_paper_classification_gets_an_answer():
    folder = Path(os.environ["MOSTLY_DATA"], "mln/tuffy-samples/rc1000")
    model = load(folder / "prog.mln", dialect="tuffy", targets=["category"])
    result = model.infer(folder / "evidence.db", least_violation=True, time_limit=30)
    assert result.violation == 1 and len(result["category"])
