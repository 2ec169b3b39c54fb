"""Weights from variables and cardinality constraints, against the worlds counted by hand."""

import itertools
import math
import os
import re
from pathlib import Path

import pytest
from oracles.command import mostly
from oracles.peer_files import probabilities

from mostly import load
from mostly.formats.mln import load_mln

pytestmark = pytest.mark.filterwarnings("error::mostly.MostlyWarning")
SCORES = {("a", "X"): 0.9, ("a", "Y"): -1.5, ("b", "X"): 2.0}
EVIDENCE = "".join(f'score("{x}", {y}, {w})\n' for (x, y), w in SCORES.items()) + 'runs(X)\nruns(Y)\nold("b")\n'
MODEL = (
    "* score(Left, Right, float_ )\n* runs(Right)\n* old(Left)\nsame(Left, Right)\nW: !score(L, R, W) v same(L, R)\n"
)
PAIRS = list(itertools.product("ab", "XY"))


def expected(allowed):
    worlds = [set(each) for size in range(5) for each in itertools.combinations(PAIRS, size) if allowed(set(each))]
    masses = [math.exp(sum(SCORES.get(pair, 0) for pair in world)) for world in worlds]
    shares = {pair: sum(m for m, world in zip(masses, worlds, strict=True) if pair in world) for pair in PAIRS}
    return {f"same({x},{y})": share / sum(masses) for (x, y), share in shares.items()}


def files(folder, model, evidence=EVIDENCE):
    (folder / "m.mln").write_text(model)
    (folder / "e.db").write_text(evidence)
    return [folder / "m.mln"], [folder / "e.db"]


@pytest.mark.parametrize(
    ("constraint", "allowed"),
    [
        ("|r| !runs(r) v same(l, r) <= 1", lambda world: len({x for x, _ in world}) == len(world)),
        ("|l| same(l, r) >= 1", lambda world: len({y for _, y in world}) == 2),
        ("|l, r| old(l) v same(l, r) <= 1", lambda world: sum(x == "a" for x, _ in world) <= 1),
        ("|r| !old(l) v same(l, r) >= 2", lambda world: {("b", "X"), ("b", "Y")} <= world),
        ("|l| !score(l, r, w) v same(l, r) <= 1", lambda world: not {("a", "X"), ("b", "X")} <= world),
    ],
)
def test_a_model_of_rockit_has_its_distribution(tmp_path, constraint, allowed):
    assert probabilities(load_mln(*files(tmp_path, MODEL + constraint))) == pytest.approx(expected(allowed))


def test_tuffy_takes_weights_from_variables_too(tmp_path):
    model = "*score(t, float_)\ngood(t)\nw: score(x, w) => good(x)"
    loaded = load_mln(*files(tmp_path, model, "score(K, 2)\nscore(K, -0.5)\nscore(L, -1e0)"), query=["good"])
    assert loaded.program.dialect == "tuffy"
    assert probabilities(loaded) == pytest.approx({"good(K)": 1 / (1 + math.exp(-1.5)), "good(L)": 1 / (1 + math.e)})


@pytest.mark.parametrize("ending", ["mln", "mostly"])
def test_learning_keeps_them(tmp_path, ending):
    model = MODEL + '|r| same(l, r) <= 1\n0 !same(l, "X")'
    (path,), (evidence,) = files(tmp_path, model, EVIDENCE + "same(a, X)\nsame(b, Y)")
    out = tmp_path / f"out.{ending}"
    assert mostly("learn", path, "--data", evidence, "--target", "same", "--out", out).code == 0
    assert load(out).weights[1] == 1 and load(out).weights[3] > 0


@pytest.mark.skipif("MOSTLY_DATA" not in os.environ, reason="MOSTLY_DATA does not name the folder of public data")
def test_the_ontology_matching_example_gives_the_published_matches():
    folder = Path(os.environ["MOSTLY_DATA"], "mln", "rockit-codi")
    result = load(folder / "prog.mln").infer(folder / "evidence.db")
    true = {(name, *row[:2]) for name in result for row in result[name].values.tolist() if row[2] == 1}
    assert result.status == "optimal"
    assert true == set(re.findall(r'(\w+)\("(.*)", "(.*)"\)', (folder / "output.db").read_text()))
