"""Standard errors and stopping, on chains whose laws are known."""

import numpy as np
import pytest

from mostly.settings import Settings
from mostly.solvers.chains import CHAINS, estimate


def coins(size, stickiness):
    """Fair coins, each of which is tossed anew with the chance `1 - stickiness` a sweep."""
    randoms = np.random.default_rng(0).spawn(CHAINS)
    faces = [random.random(size) < 0.5 for random in randoms]

    def advance(chain, sweeps):
        total, random = np.zeros(size), randoms[chain]
        for _ in range(sweeps):
            faces[chain] = np.where(random.random(size) < stickiness, faces[chain], random.random(size) < 0.5)
            total += faces[chain]
        return total, total

    return advance


@pytest.mark.parametrize("stickiness", [0, 0.9])
def test_errors_allow_for_correlation(stickiness):
    found = estimate(coins(500, stickiness), Settings(samples=1603), 10**6)
    true_error = 0.5 * np.sqrt((1 + stickiness) / (1 - stickiness) / (CHAINS * 1603))
    assert (found.sweeps, found.finished, found.disputed.any()) == (1603, True, False)
    assert np.std(found.values) == pytest.approx(true_error, rel=0.15)
    assert true_error < found.errors.mean() < 1.25 * true_error


def test_sampling_stops_at_the_tolerance_or_says_that_it_did_not():
    found = estimate(coins(5, 0.5), Settings(tolerance=0.01), 10**6)
    assert found.finished
    assert 0.004 < found.errors.max() <= 0.01
    assert not estimate(coins(5, 0.5), Settings(tolerance=0.001), 500).finished


@pytest.mark.parametrize("samples", [1, 100])
def test_chains_that_are_stuck_apart_are_disputed_and_a_constant_still_has_an_error(samples):
    def advance(chain, sweeps):
        return (np.array([chain % 2, 0.0]) * sweeps,) * 2

    found = estimate(advance, Settings(samples=samples), 10**6)
    assert ((found.disputed > 0).tolist(), found.finished) == ([True, False], False)
    assert found.errors[0] > 0.15
    assert found.errors[1] == pytest.approx(1 / (CHAINS * samples))


def draws(of_chain):
    randoms = np.random.default_rng(0).spawn(CHAINS)

    def advance(chain, sweeps):
        values = of_chain(chain, randoms[chain].random((sweeps, 1)))
        return values.sum(axis=0), (values**2).sum(axis=0)

    return advance


@pytest.mark.parametrize("options", [{"tolerance": 0.05}, {"samples": 20_000}])
def test_one_chain_in_a_nearby_mode_is_not_averaged_away(options):
    found = estimate(draws(lambda chain, u: 1.0 * (u < (0.5 if chain else 0.62))), Settings(**options), 50_000)
    assert not found.finished or found.sweeps < 20_000
    assert abs(found.values[0] - 0.62) < 4 * found.errors[0]


def test_modes_with_one_mean_and_different_spreads_are_disputed():
    advance = draws(lambda chain, u: u if chain else 0.5 + (u - 0.5) / 1000)
    assert estimate(advance, Settings(tolerance=0.005), 20_000).finished
    found = estimate(advance, Settings(tolerance=0.005), 20_000, spreads=1)
    assert found.disputed.all() and not found.finished
