"""Lazy grounding against full grounding."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.command import mostly
from oracles.models import random_model

from mostly import Model, MostlyError
from mostly.api.result import answer_of
from mostly.grounding import separation
from mostly.lazy import rows as lazy
from mostly.solvers.graph import score

TRANSITIVE = "Same(A, B) & Same(B, C) -> Same(A, C)"
MODELS = {
    "squared": ("soft", "^2", f"5: {TRANSITIVE} ^2"),
    "linear": ("soft", "", f"0.4: {TRANSITIVE}"),
    "weight from data": ("soft", "^2", f"5 * Similar(A, B): {TRANSITIVE} ^2"),
    "hard": ("soft", "^2", f"{TRANSITIVE} ."),
    "arithmetic": ("soft", "^2", "Same(A, B) + Same(B, C) - Same(A, C) <= 1 ."),
    "boolean": ("boolean", "", f"1.3: {TRANSITIVE}"),
    "boolean hard": ("boolean", "", f"{TRANSITIVE} ."),
}


def records(name, size=7, seed=0):
    logic, power, rule = MODELS[name]
    random = np.random.default_rng(seed)
    pairs = [pair for pair in itertools.permutations(range(size), 2) if random.random() < 2 / size]
    similar = [(a, b, 1 if logic == "boolean" else random.uniform(0.7, 1)) for a, b in pairs]
    header = f"logic {logic}\ntype N = 0..{size - 1}\npredicate Same(N, N)\ntarget Same(A, B)\n"
    return Model(f"{header}4: Similar(A, B) -> Same(A, B) {power}\n1: !Same(A, B) {power}\n{rule}"), {
        "Similar": similar
    }


def lazily(run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(lazy.VARIABLE, "0")
        return run()


def assert_same_optimum(found, full):
    """The lazy answer's figures are those that the whole program gives its values."""
    assert found.status == full.status == "optimal"
    objective, violation = score(answer_of(full).grounding.program, answer_of(found).values)
    assert (found.objective, found.violation) == pytest.approx((objective, violation), abs=1e-8)
    assert found.objective == pytest.approx(full.objective, rel=2e-4, abs=1e-6)
    assert found.bound <= full.objective + 1e-4 * abs(full.objective) + 1e-9


@settings(max_examples=25)
@pytest.mark.parametrize("logic", ["soft", "boolean"])
@given(st.randoms(use_true_random=True))
def test_random_models(logic, random):
    kinds = ["clause", "clause", "compound", "arithmetic"] + (["formula"] if logic == "boolean" else [])
    with warnings.catch_warnings(action="ignore"):
        try:
            model = Model(random_model(random, logic, kinds, rules=4))
            full = model.infer(threads=1)
        except MostlyError:
            return
        found = lazily(lambda: model.infer(threads=1))
    assert (found.status == "infeasible") == (full.status == "infeasible")
    if found.status == full.status == "optimal":
        assert_same_optimum(found, full)
    elif full.status != "infeasible":
        assert "descent" in (found.method, full.method)
        assert found.objective == pytest.approx(score(answer_of(full).grounding.program, answer_of(found).values)[0])
        assert full.violation > 1e-4 or found.bound <= full.objective + 1e-6


@pytest.mark.parametrize("first_round", [3, 1000])
@pytest.mark.parametrize("name", MODELS)
def test_transitivity(name, first_round, monkeypatch):
    monkeypatch.setattr(lazy, "FIRST_ROUND", first_round)
    model, data = records(name)
    found, full = lazily(lambda: model.infer(data)), model.infer(data)
    assert_same_optimum(found, full)
    assert 0 < found.rules.ground_rules[3] <= full.rules.ground_rules[3]
    assert found.rules.cost.tolist() == pytest.approx(full.rules.cost.tolist(), abs=0.05) or "^2" not in model.text


def test_millions_of_groundings_are_left_out_by_default_and_counted_apart(monkeypatch):
    model, data = records("squared", size=200)
    with warnings.catch_warnings(action="error"):
        rules = model.infer(data).rules
    assert rules.estimated_ground_rules.isna().tolist() == [True, True, False]
    assert rules.estimated_ground_rules[3] == pytest.approx(8e6, rel=0.2)
    assert rules.ground_rules[3] < 50_000 and rules.satisfied[3] > 0.95


def test_a_conflict_is_named(tmp_path):
    model, data = records("hard", size=3)
    model = Model(model.text + "\nSame(0, 1) .\nSame(1, 2) .\n!Same(0, 2) .")
    with pytest.warns(Warning, match=r'Same\("0", "1"\) & Same\("1", "2"\) -> Same\("0", "2"\)'):
        assert lazily(lambda: model.infer(data)).status == "infeasible"
    with pytest.warns(Warning, match="breaks the hard rules least"):
        found, full = lazily(lambda: model.infer(data, least_violation=True)), model.infer(data, least_violation=True)
    assert found.objective == pytest.approx(full.objective, rel=1e-3)


@pytest.mark.parametrize("name", ["squared", "boolean"])
def test_explanations_have_the_rules_that_the_solve_did_not_need(name):
    model, data = records(name, size=6, seed=3)
    found, full = lazily(lambda: model.infer(data, tolerance=1e-8)), model.infer(data, tolerance=1e-8)
    assert answer_of(found).values == pytest.approx(answer_of(full).values, abs=1e-3)
    for a, b in [(0, 1), (1, 3), (2, 0), (3, 2)]:
        one, other = (result.explain(f"Same({a}, {b})") for result in (found, full))
        assert (one.total_up, one.total_down) == pytest.approx((other.total_up, other.total_down), abs=1e-2)
        assert one.unique in (None, other.unique)


def test_a_problem_is_updated_and_gives_marginals():
    model, data = records("boolean", size=4)
    changed = {"Similar": [*data["Similar"], (3, 0, 1), (0, 2, 1)]}

    def run():
        problem = model.ground(data)
        problem.infer()
        problem.update(facts={"Similar": changed["Similar"][-2:]}, weights={3: 2.0})
        return problem.infer(), problem.marginals()

    found, marginals = lazily(run)
    fresh = Model(model.text.replace("1.3:", "2:"))
    assert_same_optimum(found, fresh.infer(changed))
    assert marginals["Same"].value.tolist() == pytest.approx(fresh.marginals(changed)["Same"].value.tolist())


def test_a_rule_whose_weight_turns_negative_is_ground_in_full():
    model, data = records("boolean", size=3)
    problem = lazily(lambda: model.ground(data))
    problem.update(weights={3: -0.5})
    assert_same_optimum(problem.infer(), Model(model.text.replace("1.3:", "-0.5:")).infer(data))


def test_a_checkpoint_passes_between_lazy_and_full_grounding(tmp_path):
    model, data = records("hard", size=12)
    lazily(lambda: model.infer(data, checkpoint=tmp_path, tolerance=1e-2))
    full = model.infer(data, checkpoint=tmp_path)
    assert_same_optimum(lazily(lambda: model.infer(data, checkpoint=tmp_path)), full)


@pytest.mark.parametrize("name", ["squared", "boolean"])
def test_an_answer_at_the_time_limit_has_its_true_objective(name):
    model, data = records(name, size=12)
    problem = lazily(lambda: model.ground(data))
    found, full = problem.infer(time_limit=1e-9), model.infer(data, method="local")
    assert (found.status, found.reason) == ("limit", "time")
    assert found.objective == pytest.approx(score(answer_of(full).grounding.program, answer_of(found).values)[0])
    assert found.bound <= full.objective


def test_a_model_whose_optimum_violates_too_much_is_refused(monkeypatch):
    model = Model("type N = 1..20\npredicate P(N, N)\ntarget P(A, B)\nP(A, B) .\n1: P(A, B) & P(B, C) -> !P(A, C)")
    monkeypatch.setenv("MOSTLY_MAX_GROUND_RULES", "2000")
    with pytest.raises(MostlyError, match="an estimated 8,000 groundings"):
        model.infer()
    monkeypatch.setattr(lazy, "FIRST_ROUND", 10)
    monkeypatch.setattr(separation, "MOST_VIOLATED", 1000)
    monkeypatch.setattr(lazy, "ground_within", None)  # it is refused before any of the rule is ground
    with pytest.raises(MostlyError, match="an estimated 8,000 groundings"):
        model.infer()


def test_the_commands(tmp_path):
    model, data = records("squared")
    path = tmp_path / "m.mostly"
    path.write_text(model.text + "".join(f"\nfact Similar({a}, {b}) = {value}" for a, b, value in data["Similar"]))
    whole = mostly("ground", path, "--json").json["ground_rules"]
    assert lazily(lambda: mostly("ground", path, "--json")).json["ground_rules"] == whole
    assert "only those it needs" in lazily(lambda: mostly("check", path)).out
    lazily(lambda: mostly("report", path, "--out", tmp_path / "page.html"))
    assert "that the search needed" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("logic", ["soft", "boolean"])
@pytest.mark.parametrize("links", ["", "2: Same(1, 2)\n2: Same(2, 3)\n0.5: !Same(1, 3)"], ids=["no rows", "few rows"])
def test_targets_that_no_needed_ground_rule_reads_are_zero(monkeypatch, logic, links):
    monkeypatch.setenv("MOSTLY_LAZY_FROM", "0")
    header = f"logic {logic}\ntype N = 1..9\npredicate Same(N, N)\ntarget Same(A, B)\n"
    result = Model(f"{header}1: Same(A, B) & Same(B, C) -> Same(A, C)\n{links}").infer()
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.5 if links else 0, abs=1e-3))
    true = result["Same"].query("value > 0.01")
    assert list(true.arg1 + true.arg2) == (["12", "13", "23"] if links else [])
