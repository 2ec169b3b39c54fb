"""Densities with a peak that chains from random starts do not find."""

import math

import pytest

from mostly import Model, MostlyWarning

ONE_ATOM = "quantifier Q = ramp({}, {})\nfact K(1)\ntarget P(1)\n{}: !Q(X, K(X), P(X))"


@pytest.mark.parametrize(("method", "large"), [("gibbs", False), ("tempering", False), ("gibbs", True)])
def test_a_boolean_peak_that_only_one_chain_holds_is_no_sample(method, large, monkeypatch):
    if large:
        monkeypatch.setattr("mostly.solvers.boolean.search._BRIEF_ROWS", 0)
    text = """logic boolean
    type T = 1..40
    predicate P(T)
    predicate E(T)
    target P(X)
    40: forall X: P(X) <-> E(X)
    0.001: P(X) & X % Y -> P(Y)"""
    with pytest.warns(MostlyWarning, match="chains disagree"):
        result = Model(text).marginals({"E": [(n,) for n in range(1, 40, 2)]}, method=method, samples=200)
    assert (result.status, result.reason) == ("limit", "chains")
    assert result["P"].error.min() > 0.3


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_peak_of_one_atom_gives_its_own_mean_and_spread(seed):
    row = Model(ONE_ATOM.format(0.0001, 0.0001, 30)).marginals(seed=seed)["P"].iloc[0]
    assert [row.value, row.sd, row.high] == pytest.approx([5e-5, 1e-4 / 12**0.5, 9.75e-5], rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_spread_comes_from_the_draws_of_the_mean(seed):
    result = Model(ONE_ATOM.format(0, 0.001, 30)).marginals(seed=seed)
    row = result["P"].iloc[0]
    assert result.status == "sampled"
    assert [row.value, row.sd] == pytest.approx([1 / 30_000] * 2, rel=0.15)
    assert row.high < 2e-4


@pytest.mark.parametrize("method", ["slice", "importance"])
def test_a_peak_too_narrow_to_find_is_a_limit(method):
    with pytest.warns(MostlyWarning):
        result = Model(ONE_ATOM.format(5e-7, 5e-7, 30)).marginals(method=method, samples=500)
    assert result.status == "limit"


def test_a_peak_without_volume_holds_no_chain():
    result = Model("logic fuzzy\n" + ONE_ATOM.format(1, 1, 12).replace("!", "")).marginals()
    assert result.status == "sampled"
    assert math.isclose(result["P"].value[0], 0.5, abs_tol=0.02)


def test_a_few_heavy_draws_are_no_sample():
    with pytest.warns(MostlyWarning):
        result = Model("target A, B\n1e12: A -> B\n1e12: B -> A").marginals(method="importance", samples=2000)
    assert result.status == "limit"
