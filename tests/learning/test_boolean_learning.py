"""The Boolean learners against enumeration by nested loops, and on planted weights."""

import itertools
import random
import warnings

import numpy as np
import pytest
from oracles.command import mostly
from oracles.models import random_model
from oracles.semantics import Semantics
from scipy.optimize import minimize
from scipy.special import comb, expit, logit, logsumexp

from mostly import Model, MostlyError
from mostly.api.learning import fit, read
from mostly.api.model import model_of
from mostly.learning.boolean.clamped import Clamped
from mostly.learning.boolean.likelihood import Likelihood
from mostly.learning.boolean.pseudolikelihood import choices_in
from mostly.learning.examples import TrainingExample
from mostly.learning.options import Options
from mostly.settings import Settings
from mostly.solvers.boolean.statistics import Expectations


class Enumerated:
    """The feasible worlds of a model in the program's numbering, and each rule's loss in each."""

    def __init__(self, text):
        meaning, grounding = Semantics(text), read(Model(text)._bound, None, 1).ground(1)
        names = grounding.atom_names(range(grounding.program.atoms))
        keys = {
            name + "({})".format(", ".join(f'"{c}"' for c in row)) * bool(row): (name, row)
            for name, row in meaning.targets
        }
        worlds = np.array(list(itertools.product((0.0, 1.0), repeat=len(names))))
        losses = np.array([self._losses(meaning, dict(zip(map(keys.get, names), w, strict=True))) for w in worlds])
        self.program, hard = grounding.program, grounding.program.penalties.hard
        feasible = (losses[:, hard] < 1e-9).all(axis=1)
        self.worlds, self.losses = worlds[feasible], losses[feasible] * ~hard

    @staticmethod
    def _losses(meaning, world):
        return [sum(d ** (1 + rule.squared) for _, d in meaning.distances(rule, world)) for rule in meaning.rules]

    def surprise(self, weights, event, given=slice(None)):
        exponents = -self.losses @ np.where(np.isinf(weights), 0, weights)
        return logsumexp(exponents[given]) - logsumexp(exponents[event])

    def agree(self, world, atoms):
        return (self.worlds[:, atoms] == world[atoms]).all(axis=1)


def assert_same_function(fast, slow, weights):
    value, gradient = fast(weights)
    assert value == pytest.approx(slow(weights), abs=1e-7)
    for rule in np.flatnonzero(np.isfinite(weights)):
        step = 1e-5 * np.eye(len(weights))[rule]
        assert gradient[rule] == pytest.approx((slow(weights + step) - slow(weights - step)) / 2e-5, abs=1e-5)


def weights_of(model):
    return [rule.weight for rule in model._bound.schema.theory.rules]


@pytest.mark.filterwarnings("ignore:.*has no rows")
def test_the_likelihood_of_partial_labels_is_that_of_enumeration():
    checked = 0
    for seed in range(14):
        draw = random.Random(seed)
        found = Enumerated(random_model(draw, "boolean", ["formula", "clause", "arithmetic"], most_targets=5))
        if len(found.worlds) < 2:
            continue
        world = draw.choice(found.worlds)
        labelled = np.array([draw.random() < 0.7 for _ in world])
        data = Clamped(TrainingExample(found.program, np.where(labelled, world, np.nan)), Settings())
        fast, event = (
            Likelihood(Expectations(found.program, Settings()), data, found.program).loss,
            found.agree(world, labelled),
        )
        assert_same_function(fast, lambda w, f=found, e=event: f.surprise(w, e), found.program.penalties.weight)
        checked += 1
    assert checked >= 7


@pytest.mark.parametrize("relation", ["=", "<="])
@pytest.mark.parametrize("seed", range(3))
def test_the_pseudolikelihood_takes_blocks_and_tied_atoms_as_one_choice(relation, seed):
    found = Enumerated(f"""logic boolean
        type T = {{"a", "b"}}
        type C = {{"x", "y", "z"}}
        predicate Kind(T, C)
        predicate Link(T, T)
        predicate Good(T)
        target Kind("a", "x"), Kind("a", "y"), Kind("a", "z"), Link("a", "b"), Link("b", "a"), Good("a"), Good("b")
        fact Kind("b", "y")
        Kind(A, +K) {relation} 1 .
        Link(A, B) -> Link(B, A) .
        Kind(A, "z") -> Good(A) .
        1.5: Link(A, B) & Kind(A, K) -> Kind(B, K)
        -2: exists A forall* K: Kind(A, K) <-> Good(A)
        0.7: Kind(A, "x") | Kind(A, "z") -> Most(B, Link(A, B), Good(B))""")
    world = random.Random(seed).choice(found.worlds)
    units = [[0, 1, 2], [3, 4], [5], [6]]

    def slow(weights):
        rests = (found.agree(world, np.delete(np.arange(7), unit)) for unit in units)
        return sum(found.surprise(weights, found.agree(world, np.arange(7)), rest) for rest in rests)

    assert_same_function(
        choices_in(TrainingExample(found.program, world), world).loss, slow, found.program.penalties.weight
    )


PAIRS = """logic boolean
predicate Pair(T, T)
predicate Smokes(T)
predicate Ill(T)
{}0: Pair(A, B) -> (Smokes(A) <-> Smokes(B))
0: Smokes(A) -> Ill(A)
0: Ill(A)
"""
PLANTED = [1.2, 1.5, -0.8]


def planted(pairs):
    """Independent pairs, drawn from their sixteen worlds."""
    worlds = np.array(list(itertools.product((0, 1), repeat=4)))
    smokes, ill = worlds[:, :2], worlds[:, 2:]
    odds = np.exp(np.column_stack([smokes[:, 0] == smokes[:, 1], (ill >= smokes).sum(1), ill.sum(1)]) @ PLANTED)
    drawn = worlds[np.random.default_rng(0).choice(16, pairs, p=odds / odds.sum())]
    tables = {"Smokes": drawn[:, :2].ravel(), "Ill": drawn[:, 2:].ravel()}
    return [(2 * n, 2 * n + 1) for n in range(pairs)], {k: list(enumerate(v.tolist())) for k, v in tables.items()}


@pytest.mark.parametrize("method", ["likelihood", "pseudolikelihood"])
@pytest.mark.parametrize("latent", [False, True])
def test_planted_weights_are_recovered_from_labels(method, latent):
    pairs, truth = planted(2000)
    truth["Smokes"] = [row for row in truth["Smokes"] if not latent or row[0] % 5]
    model = Model(PAIRS.format("target Smokes(A), Ill(A)\n"))
    assert weights_of(model.learn({"Pair": pairs}, truth, method=method)) == pytest.approx(PLANTED, abs=0.2)


@pytest.mark.parametrize("latent", [False, True])
def test_sampled_expectations_lead_to_the_exact_weights(latent):
    pairs, truth = planted(300)
    truth["Smokes"] = [row for row in truth["Smokes"] if not latent or row[0] % 5]
    model, data = Model(PAIRS.format("target Smokes(A), Ill(A)\n")), {"Pair": pairs}
    sampled = model_of(fit(model._bound.given(data), truth, Options(), Settings(method="gibbs")).after)
    assert weights_of(sampled) == pytest.approx(weights_of(model.learn(data, truth)), abs=0.03)


def test_an_observed_world_needs_no_truth_table_and_no_listed_zeros():
    pairs, truth = planted(300)
    world = {"Pair": pairs} | {name: [(n,) for n, value in rows if value] for name, rows in truth.items()}
    labelled = Model(PAIRS.format("target Smokes(A), Ill(A)\n")).learn({"Pair": pairs}, truth)
    observed = Model(PAIRS.format("")).learn(world, predicate=["Smokes", "Ill"])
    assert weights_of(observed) == pytest.approx(weights_of(labelled), abs=1e-3)


COINS = "logic boolean\ntype T = 1..10\npredicate Heads(T)\npredicate Gold(T)\n"
TOSSES = {"Heads": [(1,), (2,), (3,)], "Gold": [(1,), (4,)]}


def test_generative_learning_models_the_evidence_too():
    model = Model(COINS + "0: Heads(X)\n0: Gold(X)")
    assert weights_of(model.learn(TOSSES, regularisation=0)) == pytest.approx(logit([0.3, 0.2]), abs=1e-3)
    assert model.learn(TOSSES, generative=True) == model.learn(TOSSES)
    assert weights_of(model.learn(TOSSES, predicate="Heads", regularisation=0)) == pytest.approx(
        [logit(0.3), 0], abs=1e-3
    )


def test_pins_hold_and_the_prior_pulls():
    pinned, weight = weights_of(Model(COINS + "1: Heads(X)\n0.5: Heads(X)").learn(TOSSES, pin=1, regularisation=2))
    assert pinned == 1
    assert 3 - 10 * expit(1 + weight) == pytest.approx(2 * (weight - 0.5), abs=1e-3)


def test_the_prior_does_not_starve_a_statistical_quantifier():
    mean, each = (Model(COINS + rule).learn(TOSSES) for rule in ("0: forall* X: Heads(X)", "0: Heads(X)"))
    assert weights_of(mean)[0] == pytest.approx(10 * weights_of(each)[0], rel=1e-3)


def test_labels_that_break_a_hard_rule_exit_3_and_name_it(tmp_path):
    (tmp_path / "m.mostly").write_text(COINS + "fact Heads(1)\nfact Gold(2)\n0: Heads(X)\nGold(X) -> Heads(X) .")
    outcome = mostly("learn", tmp_path / "m.mostly")
    assert (outcome.code, "rule 2" in outcome.err) == (3, True)


@pytest.mark.parametrize("method", ["likelihood", "pseudolikelihood"])
def test_soft_labels_are_probabilities(method):
    model = Model(COINS + "target Heads(X)\n0: Heads(X)\n0: Gold(X) -> Heads(X)")
    labels = {"Heads": [(1, 0.9), (2, 0.7), (3, 0.25), (4, 0), (5, 0.35)]}
    learned = model.learn({"Gold": [(1,), (2,)]}, labels, method=method, regularisation=0)
    assert weights_of(learned) == pytest.approx([logit(0.2), logit(0.8) - logit(0.2)], abs=0.01)


@pytest.mark.parametrize("method", ["likelihood", "pseudolikelihood"])
def test_soft_labels_of_one_sum_are_a_distribution_over_its_atoms(method):
    model = Model('logic boolean\npredicate Kind(T, K) functional\ntarget Kind(X, K)\n0: Kind(X, "a")\n0: Kind(X, "b")')
    chances = {1: (0.5, 0.3, 0.2), 2: (0.7, 0.3, 0.0)}
    rows = [(thing, kind, each[n]) for thing, each in chances.items() for n, kind in enumerate("abc")]
    learned = model.learn({"Kind.targets": [row[:2] for row in rows]}, {"Kind": rows}, method=method, regularisation=0)
    assert weights_of(learned) == pytest.approx(np.log([6, 3]), abs=0.02)


def test_soft_labels_give_the_expected_likelihood_with_latent_atoms_and_hard_rules():
    text = "logic boolean\ntarget A, B, C\n0: A\n1: A <-> C\n1: C\nB -> A ."
    learned = Model(text).learn(None, {"A": [(0.75,)]}, pin=[2, 3], regularisation=0)
    assert learned.marginals()["A"].value.item() == pytest.approx(0.75, abs=1e-3)
    assert np.isfinite(weights_of(Model(text).learn(None, {"A": [(0.75,)], "B": [(0.5,)]}))[:3]).all()


PEOPLE = "logic boolean\ntype T = 1..3\npredicate Knows(T, T)\npredicate Smokes(T)\ntarget Knows(X, Y), Smokes(X)\n"
SENTENCES = ["exists X forall* Y: Knows(X, Y)", "forall* X, Y: Knows(X, Y) & Smokes(X) -> Smokes(Y)"]


@pytest.mark.parametrize(("method", "error"), [("auto", 1e-4), ("gibbs", 0.01)])
def test_the_weights_for_statistics_give_those_statistics(method, error):
    model = Model(
        PEOPLE + "fact Smokes(1)\n" + "".join(f"0: {each}\n" for each in SENTENCES) + "0: Smokes(X)\n1: Knows(X, X)"
    )
    options = Options(statistics=((1, 0.6), (2, 0.95), (3, 0.5)))
    fitted = model_of(fit(model._bound, None, options, Settings(method=method)).after)
    found = fitted.marginals(queries=[*SENTENCES, "forall* X: Smokes(X)"], method="exact").queries
    assert [each["value"] for each in found.values()] == pytest.approx([0.6, 0.95, 0.5], abs=error)
    assert weights_of(fitted)[3] == 1


def test_the_statistics_0_and_1_become_hard_rules(tmp_path):
    (tmp_path / "m.mostly").write_text(PEOPLE + "0: Knows(X, X)\n0: exists X: Smokes(X)\n0: Knows(X, Y)")
    flags = "--statistic", "1=1", "--statistic", "2=0", "--statistic", "3=0.5"
    fitted = Model(mostly("learn", tmp_path / "m.mostly", *flags).out)
    assert weights_of(fitted) == pytest.approx([np.inf, -np.inf, logit(1.5 / 6)], abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "gibbs"])
@pytest.mark.parametrize(
    ("statistics", "named"),
    [
        ({1: 0.3, 2: 0.6, 3: 0.5}, "rule 1 the statistic 0.3 and rule 2 the statistic 0.6$"),
        ({1: 0, 2: 1}, "rule 1 the statistic 0 and rule 2 the statistic 1$"),
        ({3: 0.2, 1: 0.5}, "gives rule 3 the statistic 0.2$"),
    ],
)
def test_unreachable_statistics_are_named(method, statistics, named):
    model = Model(PEOPLE + "fact Knows(1, 1)\n0: Smokes(X)\n0: forall X: Smokes(X)\n0: Knows(X, X)")
    with pytest.raises(MostlyError, match=f"(?m)unreachable.*{named}"):
        fit(model._bound, None, Options(statistics=tuple(statistics.items()), steps=20), Settings(method=method))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistics": {1: 1.5}}, "statistic of rule 1 is 1.5"),
        ({"statistics": {3: 0.5}}, "has 2 rules"),
        ({"statistics": {2: 0.5}}, "because it is hard"),
        ({"statistics": [0.5]}, "the statistics are"),
        ({"statistics": {1: 0.5}, "pin": 1}, "no option"),
        ({"generative": True, "predicate": "Smokes"}, "every predicate"),
        ({"loss": "log"}, "takes a loss"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(MostlyError, match=message):
        Model(PEOPLE + "0: Smokes(X)\nKnows(X, X) .").learn(**options)


def test_evaluation_scores_marginals_and_gains_from_learning():
    pairs, truth = planted(200)
    model, data = Model(PAIRS.format("")), {"Pair": pairs} | truth
    with warnings.catch_warnings(action="error"):
        written, learned = (model.evaluate(data, predicate="Smokes", folds=3, learn=learn) for learn in (False, True))
    assert set(written.predictions.value) == {0.5}
    assert (learned.status, learned.method) == ("exact", "likelihood")
    assert learned.metrics["auc"] > 0.65


def test_sampled_learning_finds_the_optimum_on_a_network_too_dense_for_elimination():
    """On a complete graph the likelihood is a sum over the number of smokers."""
    people, smokers = 30, 12
    model = Model("logic boolean\ntarget Smokes(X) where Person(X)\n0: Smokes(X) <-> Smokes(Y)\n0: Smokes(X)")
    data, truth = {"Person": [(n,) for n in range(people)]}, {"Smokes": [(n, int(n < smokers)) for n in range(people)]}
    model = model.learn(data, truth, regularisation=400)
    counts = np.arange(people + 1)
    losses = np.column_stack([2 * counts * (people - counts), people - counts])

    def surprise(weights):
        return logsumexp(np.log(comb(people, counts)) - (losses - losses[smokers]) @ weights) + 200 * weights @ weights

    assert surprise(np.array(weights_of(model))) < minimize(surprise, np.zeros(2), method="Nelder-Mead").fun + 0.05
