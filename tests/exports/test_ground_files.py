"""MPS and WCNF files, solved by other means, give the optimum of the model."""

import re
from random import Random

import highspy
import numpy as np
import pytest
from oracles.models import random_model
from oracles.peer_files import boolean_worlds, grounded

from mostly import Model, MostlyError
from mostly.exports.mps import write_mps
from mostly.exports.wcnf import write_wcnf
from mostly.solvers.graph import score

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")


def written(write, texts, path):
    """The groundings of those models that the format can hold; the others must be refused at a rule."""
    for text in texts:
        grounding = grounded(Model(text)._bound.loaded)
        try:
            write(grounding, path)
        except MostlyError as error:
            assert "cannot hold this rule" in error.message and error.span, text
        else:
            yield text, grounding


def solver():
    highs = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "threads": 1,
        "mip_rel_gap": 0.0,
        "presolve": "off",
        "mip_feasibility_tolerance": 1e-9,
    }.items():
        highs.setOptionValue(name, value)
    return highs


def solve_mps(path, grounding):
    """The optimum and the values of the atoms, found through the comments; None if it is infeasible."""
    highs = solver()
    highs.readModel(str(path))
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    column = {atom: name for name, atom in re.findall(r"^\* (c\d+) (.*)$", path.read_text(), re.M)}
    value = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    atoms = [value[column[grounding.atom_name(number)]] for number in range(grounding.program.atoms)]
    return highs.getInfo().objective_function_value, np.array(atoms)


def test_mps_of_boolean_models_gives_the_best_world(tmp_path):
    kinds = ["formula", "clause", "arithmetic"]
    texts = [random_model(Random(seed), "boolean", kinds, most_targets=5).replace(" ^2", "") for seed in range(10)]
    count = 0
    for text, grounding in written(write_mps, texts, tmp_path / "m.mps"):
        found, costs, count = solve_mps(tmp_path / "m.mps", grounding), boolean_worlds(grounding)[1], count + 1
        assert (found is None) == (len(costs) == 0), text
        if found:
            assert found[0] == pytest.approx(costs.min(), abs=1e-5), text
            assert score(grounding.program, found[1].round()) == pytest.approx((costs.min(), 0), abs=1e-5), text
    assert count > 6


def test_mps_of_soft_models_has_a_quadratic_objective(tmp_path):
    texts, solved = [random_model(Random(seed), "soft", ["clause", "arithmetic"]) for seed in range(6)], 0
    for text, grounding in written(write_mps, texts, tmp_path / "m.mps"):
        found, result = solve_mps(tmp_path / "m.mps", grounding), Model(text).infer(tolerance=1e-7)
        assert (found is None) == (result.status == "infeasible"), text
        if found:
            solved += "QUADOBJ" in (tmp_path / "m.mps").read_text()
            assert found[0] == pytest.approx(result.objective, abs=1e-4), text
            assert score(grounding.program, found[1]) == pytest.approx((found[0], 0), abs=1e-4), text
    assert solved > 1


def test_mps_holds_a_quantifier_that_is_not_convex(tmp_path):
    text = 'fact F("a")\nfact F("b")\ntarget S(X) where F(X)\ntarget T\n3: Most(X, F(X), S(X)) -> T\n5: !T\n1: S(X)'
    ((_, grounding),) = written(write_mps, [text], tmp_path / "any.name")
    assert solve_mps((tmp_path / "any.name").rename(tmp_path / "m.mps"), grounding)[0] == pytest.approx(1.5)
    assert len(list(tmp_path.iterdir())) == 1


def wcnf_cost(path, world):
    """The objective that the file gives to a world of the first variables, at best; None if it forbids the world."""
    text, highs = path.read_text(), solver()
    scale, constant = map(float, re.search(r"objective = cost / (\S+) \+ (\S+)", text).groups())
    header, *lines = [line.split() for line in text.splitlines() if not line.startswith("c")]
    variables, count, top = map(int, header[2:])
    assert len(lines) == count
    x = [highs.addBinary() for _ in range(variables)]
    for variable, value in zip(x, world, strict=False):
        highs.addConstr(variable == value)
    for weight, *literals, end in (map(int, line) for line in lines):
        assert weight > 0 and end == 0
        broken = highs.addVariable(0, weight < top, weight / scale)
        highs.addConstr(sum((x[n - 1] if n > 0 else 1 - x[-n - 1] for n in literals), 1 * broken) >= 1)
    highs.run()
    infeasible = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    return None if infeasible else highs.getInfo().objective_function_value + constant


def test_wcnf_gives_every_world_its_objective(tmp_path):
    texts = [
        random_model(Random(seed), "boolean", ["formula", "clause"], rules=2, most_targets=8) for seed in range(12)
    ]
    texts += [
        "logic boolean\ntype T = 1..3\npredicate V(T) functional\ntarget V(X)\n0.123456789: V(1)\n-1e-7: V(2) | V(3)",
        "logic boolean\ntarget A, B, C\n-2.5: A <-> B\n1: 2 * A = 2 * C ^2\nA + B + C <= 2 .\n3: (A & B) | (B & !C)",
    ]
    count = 0
    for text, grounding in written(write_wcnf, texts, tmp_path / "m.wcnf"):
        count += 1
        atoms = grounding.program.atoms
        assert f"\nc {atoms} {grounding.atom_name(atoms - 1)}\n" in (tmp_path / "m.wcnf").read_text()
        for world in np.random.default_rng(count).integers(0, 2, (4 if text not in texts[-2:] else 24, atoms)) * 1.0:
            objective, violation = score(grounding.program, world)
            expected = None if violation else pytest.approx(objective, abs=1e-8)
            assert wcnf_cost(tmp_path / "m.wcnf", world) == expected, text
    assert count > 6 and text == texts[-1]


@pytest.mark.parametrize(
    ("write", "text", "message"),
    [
        (write_wcnf, "target A\n1: A", "this model has soft logic"),
        (write_wcnf, "logic boolean\ntarget A, P(1), P(2)\n1: A\n1: A | forall* X: P(X)", ":4:1: WCNF cannot hold"),
        (write_mps, "logic fuzzy\ntarget A, B\n1: A\n1: A &[product] B", ":4:1: MPS cannot hold"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_and_nothing_is_written(write, text, message, tmp_path):
    with pytest.raises(MostlyError, match=message):
        write(grounded(Model(text)._bound.loaded), tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("size", ["1e-11", "1e15", "1e25"])
@pytest.mark.parametrize(("rule", "least"), [("{0} * A + {0} * B >= {0} .", 1), ("{1}: {0} * A + {0} * B >= {0}", 0.5)])
def test_mps_keeps_rows_of_any_size(rule, least, size, tmp_path):
    text = "target A, B\n1: !A\n1: !B\n" + rule.format(size, 0.5 / float(size))
    ((_, grounding),) = written(write_mps, [text], tmp_path / "m.mps")
    assert solve_mps(tmp_path / "m.mps", grounding)[0] == pytest.approx(least)


@pytest.mark.parametrize("rule", ["1e20: A", "1e15: A ^2", "1e-14: A ^2", "1: 1e25 * A >= 1e25"])
def test_mps_refuses_costs_that_would_be_read_as_infinite_or_zero(rule, tmp_path):
    assert not list(written(write_mps, [f"target A\n1: !A\n{rule}"], tmp_path / "m.mps"))
    assert not list(tmp_path.iterdir())
