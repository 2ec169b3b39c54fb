import json

import numpy as np
import pytest
from oracles.command import mostly as command

import mostly
import mostly.examples
from mostly import MostlyError, MostlyWarning
from mostly.learning.rewriting import rewritten

METHODS = ["supervised", "perceptron", "pseudolikelihood"]
SIGNALS = """target Sick(P) where Person(P)
1: Fever(P) -> Sick(P) ^2
1: Person(P) & !Fever(P) -> !Sick(P) ^2
1: Tall(P) -> Sick(P) ^2
1: Person(P) & !Tall(P) -> !Sick(P) ^2
"""


def patients(count=200):
    """Fever tells, and height does not."""
    random = np.random.default_rng(0)
    sick, tall = random.random((2, count)) < 0.5
    fever = sick ^ (random.random(count) < 0.1)
    data = {"Person": np.ones(count), "Fever": fever, "Tall": tall, "Sick": sick}
    tables = {name: list(enumerate(values.astype(int).tolist())) for name, values in data.items()}
    return tables, {"Sick": tables.pop("Sick")}


def weights(model):
    return [rule.weight for rule in model._bound.schema.theory.rules]


def voters(tipping_point, hidden):
    """People adopt when at least that share of their friends has. Only the first 300 do so, and are labelled."""
    random = np.random.default_rng(3)
    adopted, friends, labels = np.arange(400) % 2, [], []
    for person in range(300):
        count = random.integers(8, 16)
        ones = random.binomial(count, random.random())
        chosen = [*(2 * random.permutation(200)[:ones] + 1), *(2 * random.permutation(200)[: count - ones])]
        friends += [(f"p{person}", f"f{friend}") for friend in chosen]
        labels.append((f"p{person}", int((ones / count >= tipping_point) ^ (random.random() < 0.03))))
    known = [(f"f{friend}", int(value)) for friend, value in enumerate(adopted) if friend >= hidden]
    return {"Friend": friends, "Adopts": known}, {"Adopts": labels}


@pytest.mark.parametrize(("power", "labelled"), [(" ^2", False), ("", True)])
@pytest.mark.parametrize("method", METHODS)
def test_the_rules_that_tell_get_the_weight(method, power, labelled):
    data, truth = patients()
    model = mostly.Model(SIGNALS.replace(" ^2", power))
    learned = weights(model.learn(data, truth, method=method) if labelled else model.learn(data | truth, method=method))
    assert min(learned[:2]) > 1.1 * max(learned[2:]) >= 0


def test_one_label_gives_the_weights_that_predict_it():
    model = mostly.Model("target Rain\n1: Rain ^2\n1: !Rain ^2").learn(
        truth={"Rain": [(0.75,)]}, pin=2, regularisation=0
    )
    assert weights(model) == pytest.approx([3, 1], abs=0.02)


def test_a_step_of_the_perceptron_follows_the_losses_at_the_optimum_and_at_the_labels():
    model = mostly.Model("target Rain\n1: Rain ^2\n1: !Rain ^2")
    learned = model.learn(truth={"Rain": [(0.8,)]}, method="perceptron", steps=1, regularisation=0)
    assert weights(learned) == pytest.approx([1 + 0.25 - 0.04, 1 + 0.25 - 0.64], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_an_unlabelled_target_is_latent_and_not_false(method):
    data, truth = patients()
    few = {"Sick": truth["Sick"][:60]}
    alone = mostly.Model(SIGNALS).learn({name: rows[:60] for name, rows in data.items()}, few, method=method)
    among_others = mostly.Model(SIGNALS).learn(data, few, method=method)
    assert weights(among_others) == pytest.approx(weights(alone), rel=0.02, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_pinned_weights_stay_and_strong_regularisation_holds_the_rest(method):
    data, truth = patients()
    model = mostly.Model(SIGNALS)
    pinned = weights(model.learn(data, truth, method=method, pin=[1, 3]))
    assert pinned[0] == pinned[2] == 1 != pinned[3]
    assert weights(model.learn(data, truth, method=method, regularisation=1e7)) == pytest.approx([1] * 4, abs=0.01)


@pytest.mark.parametrize(("method", "rounds"), [*((method, None) for method in METHODS), ("perceptron", 2)])
def test_learning_goes_through_every_kind_of_quantifier(method, rounds):
    example = mostly.examples.find("trust")
    text = """target Trusts(A, B) where Knows(A, B)
    quantifier Seen = ramp(0, 1) observed
    1: Knows(A, C) & Seen(X, Knows(X, C), Trusts(X, C)) -> Trusts(A, C) ^2
    1: Knows(A, C) & Few(X, Knows(A, X), !Trusts(A, X)) -> !Trusts(A, C) ^2
    1: Knows(A, C) & Few(X, Trusts(A, X), Trusts(X, C)) -> Trusts(A, C) ^2
    1: Trusts(A, C) = @Mean[Trusts] ^2"""
    learned = weights(mostly.Model(text).learn(example.data, method=method, rounds=rounds, steps=3))
    assert all(0 <= weight < np.inf and weight != 1 for weight in learned)


@pytest.mark.parametrize(
    ("shape", "point", "hidden"), [("ramp(0.25, 0.75)", 0.2, 20), ("ramp(0, 0.25)", 0.8, 0), ("owa(0.5, 0.5)", 0.65, 0)]
)
def test_learned_thresholds_find_a_planted_tipping_point(shape, point, hidden):
    text = f"""quantifier Enough = {shape}
    target Adopts(A)
    1: Enough(X, Friend(A, X), Adopts(X)) -> Adopts(A) ^2
    1: !Adopts(A) ^2
    0.1: Adopts(A) ^2"""
    learned = mostly.Model(text).learn(*voters(point, hidden), quantifiers=True)._bound.schema.quantifiers["Enough"]
    assert [learned.low, learned.high] == pytest.approx([point, point], abs=0.1)


def test_another_method_can_take_its_thresholds_from_the_supervised_one():
    model = mostly.Model("target Adopts(A)\n1: Most(X, Friend(A, X), Adopts(X)) -> Adopts(A) ^2\n1: !Adopts(A) ^2")
    found = [model.learn(*voters(0.3, 0), quantifiers=True, steps=3, method=method) for method in METHODS[:2]]
    assert found[0]._bound.schema.quantifiers == found[1]._bound.schema.quantifiers != model._bound.schema.quantifiers
    assert weights(found[0]) != weights(found[1])


def test_rewriting_changes_numbers_and_nothing_else():
    before = (
        "# 1: kept\r\nquantifier Own = owa(0, 1) observed  # mine\r\n  1.50 :  most(X, F(A, X), Own(Y, F(X, Y), S(Y)))"
        " -> S(A) ^2 // why\r\nS(A) -> F(A, A) .\r\n2.0: Most(X, F(A, X), S(X)) -> Most_1(A)"
    )
    after = (
        "# 1: kept\r\nquantifier Own = owa(0.3, 0.4) observed  # mine\r\n  quantifier Most_2 = ramp(0.1, 0.2)\r\n"
        "  1e-7 :  Most_2(X, F(A, X), Own(Y, F(X, Y), S(Y))) -> S(A) ^2 // why\r\nS(A) -> F(A, A) .\r\n"
        "quantifier Most_3 = ramp(0.5, 0.6)\r\n2.0: Most_3(X, F(A, X), S(X)) -> Most_1(A)"
    )
    assert rewritten(before, [1e-7, np.inf, 2], [(0.1, 0.2), (0.3, 0.4), (0.5, 0.6)]) == after
    assert rewritten(after, [1e-7, np.inf, 2], [(0.1, 0.2), (0.3, 0.4), (0.5, 0.6)]) == after


def test_the_command_writes_the_model_that_the_library_learns(tmp_path):
    example, out = mostly.examples.find("trust"), tmp_path / "learned.mostly"
    outcome = command(
        "learn", example.model, "--data", example.data, "--out", out, "--json", "--steps", 3, "--rounds", 1
    )
    learned = mostly.load(example.model).learn(example.data, steps=3, rounds=1)
    assert mostly.load(out) == learned != mostly.load(example.model)
    assert (outcome.json["method"], outcome.json["weights"]) == ("supervised", weights(learned))
    refused = command("learn", out, "--data", example.data, "--out", out)
    assert refused.code == 2
    assert "overwrite" in refused.err


def test_a_configuration_learns_in_its_learning_phase_and_infers_in_its_own(tmp_path):
    config = {
        "rules": ["1: Seen(X) -> Likes(X) ^2"],
        "learn": {"rules": ["1: !Likes(X) ^2"]},
        "infer": {"rules": ["0.001: Likes(X) ^2"]},
        "predicates": {
            "Seen/1": {"observations": {"learn": [["a"], ["b"]], "infer": [["c"]]}},
            "Likes/1": {
                "targets": {"learn": [["a"], ["b"]], "infer": [["c"]]},
                "truth": {"learn": [["a", 0.7], ["b", 0.9]]},
            },
        },
    }
    path, out = tmp_path / "model.json", tmp_path / "learned.mostly"
    path.write_text(json.dumps(config))
    learned = mostly.load(path).learn(regularisation=0)
    assert learned.infer()["Likes"].to_numpy().tolist() == [["c", pytest.approx(0.8, abs=0.01)]]
    assert command("learn", path, "--out", out, "--regularisation", 0).code == 0
    assert mostly.load(out) == learned
    assert weights(learned)[2] == 0.001


@pytest.mark.parametrize(
    ("truth", "options", "message"),
    [
        (None, {}, "no labels"),
        ({}, {}, "no labels"),
        ({"Sick": [(1, 1), (2, 1)]}, {}, "one class only"),
        ({"Sick": [("nobody", 1), ("else", 0)]}, {}, "match no target"),
        ({"Fever": [(1, 1), (2, 0)]}, {}, "match no target"),
        ({"Sick": [(1, 1), (2, 0)]}, {"pin": 5}, "the model has 4 rules"),
        ({"Sick": [(1, 1), (2, 0)]}, {"pin": range(1, 5)}, "nothing to learn"),
        (None, {"method": "perceptrom"}, "did you mean perceptron"),
        (None, {"regularisation": float("nan")}, "regularisation"),
        (None, {"predicate": "Sik"}, "did you mean Sick"),
    ],
)
def test_useless_labels_and_options_are_refused(truth, options, message):
    with pytest.raises(MostlyError, match=message):
        mostly.Model(SIGNALS).learn(patients()[0], truth, **options)


def test_stray_labels_and_a_time_limit_draw_warnings():
    data, truth = patients()
    with pytest.warns(MostlyWarning, match="1 labels of Sick.*nobody"):
        mostly.Model(SIGNALS).learn(data, {"Sick": [*truth["Sick"], ("nobody", 1)]})
    with pytest.warns(MostlyWarning, match="time limit"):
        assert np.isfinite(weights(mostly.Model(SIGNALS).learn(data, truth, time_limit=1e-9))).all()


@pytest.mark.parametrize("method", METHODS)
def test_labels_that_no_rule_reads_are_refused(method):
    model = mostly.Model('target P("a"), P("b"), Q\n1: Q ^2')
    with pytest.raises(MostlyError, match="no rule"):
        model.learn(truth={"P": [("a", 1), ("b", 0)]}, method=method)


def test_a_quantifier_inside_an_observed_one_keeps_its_meaning_and_its_thresholds():
    data, truth = voters(0.5, 0)
    text = """quantifier Seen = ramp(0, 1) observed
    target Adopts(A)
    1: Seen(X, Friend(A, X) & Few(Y, Friend(Y, X), Friend(Y, X)), Adopts(X)) -> Adopts(A) ^2
    1: !Adopts(A) ^2"""
    learned = mostly.Model(text).learn(data, truth, quantifiers=True, steps=5)
    assert "Few_1 = ramp(0.1, 0.4)" in learned.text
    assert "Seen = ramp(0, 1)" not in learned.text
