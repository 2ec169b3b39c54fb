"""The supervised learner on peers in threads against the same fit on one machine."""

import numpy as np
import pytest
from oracles.sharing import CONVEX, UNKNOWN, VOTERS, in_threads, voters

from mostly import Model
from mostly.api.learning import read
from mostly.cluster.boundary import Boundary
from mostly.cluster.shares import Share
from mostly.cluster.supervised import examples_over_all_atoms, learn_together
from mostly.learning.methods import learn
from mostly.learning.options import Options
from mostly.settings import Settings
from mostly.solvers.convex.minres import shared_minres

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
SQUARED = VOTERS.replace("!Votes(A, P)", "!Votes(A, P) ^2")
CASES = {
    "the search for a metric": (SQUARED, False, {"metric": "mae", "validation": "training"}),
    "linear hinges and hidden values": (VOTERS, True, {"loss": "squared"}),
    "thresholds": (SQUARED + CONVEX, False, {"loss": "log", "quantifiers": True}),
    "an unknown condition": (SQUARED + UNKNOWN, False, {"loss": "squared"}),
}


def learned_together(dataset, options, settings):
    def work(post):
        examples = examples_over_all_atoms(dataset, options, settings, post)
        assert all(len(example.program.rows) for example in examples)
        return learn_together(examples, dataset.instance.schema.theory, options, settings, post)

    first, second = in_threads(2, work)
    assert np.array_equal(first.parameters.weights, second.parameters.weights)
    return first


def dataset_of(text, hidden):
    data = voters(40)
    labels = {"Votes": [(a, p, float(p == party)) for a, party, _ in data["Leans"][:20] for p in ("left", "right")]}
    return read(Model(text)._bound.given(data | labels if hidden else data), None if hidden else labels, 1)


@pytest.mark.parametrize("case", CASES)
def test_peers_learn_the_parameters_of_one_machine(case):
    text, hidden, chosen = CASES[case]
    dataset, options, settings = dataset_of(text, hidden), Options(steps=3, **chosen), Settings(threads=1)
    alone, shared = learn([dataset], options, settings), learned_together(dataset, options, settings)
    assert (shared.method, shared.labels, shared.finished) == ("supervised", alone.labels, True)
    assert shared.parameters.weights == pytest.approx(alone.parameters.weights, rel=2e-2)
    assert shared.parameters.thresholds == pytest.approx(alone.parameters.thresholds, abs=1e-2)
    assert shared.parameters.weights[:3] != pytest.approx([0.5, 0.3, 0.05], rel=0.1)
    if alone.metric:
        assert shared.metric.after == pytest.approx(alone.metric.after, abs=1e-3)


def test_the_time_limit_stops_all_peers_at_the_same_step():
    assert not learned_together(dataset_of(SQUARED, False), Options(), Settings(threads=1, time_limit=1e-3)).finished


@pytest.mark.parametrize("rank", [30, 20])
def test_shared_minres_solves_indefinite_and_singular_systems(rank):
    random = np.random.default_rng(rank)
    basis = np.linalg.qr(random.normal(size=(30, 30)))[0][:, :rank]
    matrix = basis * (random.uniform(0.5, 2, rank) * random.choice([-1, 1], rank)) @ basis.T
    right = basis @ random.normal(size=rank)
    right /= np.linalg.norm(right)

    def work(post):
        peers = Boundary(post, Share(None, np.zeros(0, int), np.zeros(3, int), None, ()))
        own = slice(15 * post.rank, 15 * post.rank + 15)
        return shared_minres(lambda x: matrix[own] @ np.concatenate(peers.gather(x)), right[own], 1e-10, 200, peers)

    parts, converged = zip(*in_threads(2, work), strict=True)
    assert all(converged) and np.concatenate(parts) == pytest.approx(np.linalg.pinv(matrix, 1e-9) @ right, abs=1e-7)
