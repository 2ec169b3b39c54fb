import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles.command import mostly as command

import mostly
from mostly import MostlyError, MostlyWarning, examples

TRUST = examples.find("trust")
RULES = """quantifier Share = ramp(0, 1) observed smoothed(1, @Mean[Trusts])
1: Knows(A, C) & Share(X, Knows(X, C), Trusts(X, C)) -> Trusts(A, C) ^2
1: Knows(A, C) & !Share(X, Knows(X, C), Trusts(X, C)) -> !Trusts(A, C) ^2
1: Knows(A, B) & Knows(B, A) & Trusts(B, A) -> Trusts(A, B) ^2
1: Trusts(A, B) = @Mean[Trusts] ^2
"""
TARGET = "target Trusts(A, B) where Knows(A, B)\n"
PRIORS = "1: Trusts(A, B) ^2\n1: !Trusts(A, B) ^2\n"
KINDS = "1: Link(A, B) & Kind(A, K) -> Kind(B, K) ^2\n0.1: Link(A, B) & Option(K) -> Kind(A, K) ^2\n"


def network():
    return {name: pd.read_csv(TRUST.data / f"{name}.csv") for name in ("Knows", "Trusts")}


LIKED = "predicate Liked(_)\ntarget Liked(B) where Trusts(A, B)\n1: !Liked(B) ^2\n5: Liked(B) = Trusts(A, B) ^2\n"


@pytest.mark.parametrize(("header", "learn"), [("", False), (TARGET, True), (TARGET + LIKED, False)])
def test_a_folds_predictions_do_not_depend_on_its_values(header, learn):
    data, model = network(), mostly.Model(header + RULES)
    options = {"predicate": "Trusts", "folds": 2, "threads": 1} | ({"quantifiers": True, "steps": 2} if learn else {})
    before = model.evaluate(data, **options).predictions
    flipped = before.assign(value=np.where(before.fold == 1, 1 - before.truth, before.truth))
    after = model.evaluate(data | {"Trusts": flipped[["arg1", "arg2", "value"]]}, **options).predictions
    assert after.value[after.fold == 1].tolist() == before.value[before.fold == 1].tolist()
    assert after.value[after.fold == 2].tolist() != before.value[before.fold == 2].tolist()


def test_shuffled_labels_cannot_be_predicted():
    data, model = network(), mostly.Model(TARGET + RULES)
    assert model.evaluate(data, folds=2).metrics["auc"] > 0.65
    data["Trusts"]["value"] = np.random.default_rng(0).permutation(data["Trusts"]["value"])
    # With about 200 negatives, an AUC has a standard error near 0.025.
    assert model.evaluate(data, folds=2, learn=True).metrics["auc"] == pytest.approx(0.5, abs=0.07)


def test_a_fold_is_predicted_as_inference_without_it_would():
    data, model = network(), mostly.Model(TARGET + RULES)
    found = model.evaluate(data, folds=3, tolerance=1e-8)
    table = found.predictions
    assert [fold["size"] for fold in found.folds] == [263, 262, 262]
    assert found.metrics["mse"] == pytest.approx(((table.value - table.truth) ** 2).groupby(table.fold).mean().mean())
    rest = table[table.fold != 2][["arg1", "arg2", "truth"]].rename(columns={"truth": "value"})
    both = table[table.fold == 2].merge(
        model.infer(data | {"Trusts": rest}, tolerance=1e-8)["Trusts"], on=["arg1", "arg2"]
    )
    assert both.value_x.tolist() == pytest.approx(both.value_y.tolist(), abs=1e-3)
    assert len(both) == 262


def test_threads_do_not_change_the_answer_but_the_seed_does():
    model = mostly.Model(TARGET + PRIORS)
    runs = ({"threads": 1}, {"threads": 2}, {"seed": 1})
    one, two, other = (model.evaluate(network(), folds=2, learn=True, steps=3, **run).folds for run in runs)
    assert one == two != other


@pytest.mark.parametrize(
    "tie", ["predicate Likes(P, P) symmetric", "Likes(A, B) = Likes(B, A) .", "Likes(A, B) -> Likes(B, A) ."]
)
def test_both_directions_of_a_symmetric_atom_are_hidden_together(tie):
    pairs = [(a, b, (a * b + a) % 2) for a in range(9) for b in range(a)]
    rows = pairs if "predicate" in tie else pairs + [(b, a, value) for a, b, value in pairs]
    found = mostly.Model(f"{tie}\n1: Likes(A, B) = 0.3 ^2").evaluate({"Likes": rows}, predicate="Likes", folds=3)
    assert found.predictions.value.tolist() == pytest.approx([0.3] * 72, abs=0.01)


@pytest.mark.parametrize(
    ("header", "zeros"),
    [
        ("predicate Kind(Paper, Class) functional", False),
        ("predicate Kind(Paper, Class) functional\ntarget Kind(A, K)", False),
        ("Kind(A, +K) = 1 .", True),
    ],
)
def test_a_one_of_k_group_is_hidden_whole(header, zeros):
    rows = [(paper, kind, int(paper % 3 == kind)) for paper in range(30) for kind in range(3)]
    data = {"Kind": [row for row in rows if zeros or row[2]], "Option": [(0,), (1,), (2,)]}
    model = mostly.Model(f"{header}\n{KINDS}")
    alone = model.evaluate(data | {"Link": [(a, a) for a in range(30)]}, predicate="Kind", folds=3, tolerance=1e-9)
    assert alone.predictions.value.tolist() == pytest.approx([1 / 3] * 90, abs=1e-3)
    links = [(a, b) for a in range(30) for b in range(30) if a % 3 == b % 3]
    assert model.evaluate(data | {"Link": links}, predicate="Kind", folds=3).metrics["categorical_accuracy"] == 1


def test_learning_never_sees_the_truth_table_that_it_is_scored_by():
    model, truth = mostly.Model(TARGET + RULES), pd.read_csv(TRUST.data / "Trusts.truth.csv")
    given = model.evaluate(TRUST.data, learn=True, steps=3)
    flipped = model.evaluate(TRUST.data, truth={"Trusts": truth.assign(value=1 - truth.value)}, learn=True, steps=3)
    assert given.folds[0]["size"] == len(truth)
    assert given.folds[0]["weights"] == flipped.folds[0]["weights"]
    assert given.metrics["auc"] == pytest.approx(1 - flipped.metrics["auc"])


def test_a_fold_without_positives_is_reported_and_left_out_of_the_mean():
    with pytest.warns(MostlyWarning, match="no positives in fold"):
        found = mostly.Model("1: P(X) = 0.5").evaluate(
            {"P": [(n, int(n == 0)) for n in range(6)]}, predicate="P", folds=2
        )
    assert sorted(str(fold["metrics"]["auc"]) for fold in found.folds) == ["0.5", "None"]
    assert found.metrics["auc"] == 0.5


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 1, 1], {"folds": 2}, "one class only"),
        ([1, 0, 1], {"folds": 4}, "too few observed values"),
        ([1, 0, 1], {"folds": 1}, "at least 2"),
        ([1, 0, 1], {"predicate": None}, "which predicate"),
        ([1, 0, 1], {"pin": 1}, "Add --learn"),
        ([1, 0, 1], {"truth": {"P": [(0, 1)]}}, "match no target"),
        ([1, 0, 1], {"truth": {"P": [(0, 1)]}, "folds": 2}, "one of the two"),
        ([1, 0, 1, 0], {"folds": 2, "compare": mostly.Model('fact P("new")\n1: !P(X)')}, "cannot be paired"),
    ],
)
@pytest.mark.filterwarnings("ignore:there are no")
def test_impossible_tests_are_refused(values, options, message):
    with pytest.raises(MostlyError, match=message):
        mostly.Model("1: !P(X)").evaluate({"P": list(enumerate(values))}, **{"predicate": "P"} | options)


@pytest.mark.parametrize(
    ("words", "method"),
    [
        (["--json", "--learn"], "supervised"),
        (["--learn", "--json"], "supervised"),
        (["--learn", "perceptron", "--json"], "perceptron"),
        (["--learn=perceptron", "--json"], "perceptron"),
    ],
)
def test_the_learning_method_may_be_left_out(words, method, tmp_path):
    (model := tmp_path / "model.mostly").write_text(TARGET + PRIORS)
    assert command("evaluate", model, "--data", TRUST.data, "--steps", 1, *words).json["method"] == method


def test_the_command_compares_two_models_and_writes_the_predictions(tmp_path):
    (model := tmp_path / "model.mostly").write_text(TARGET + RULES)
    (prior := tmp_path / "prior.mostly").write_text(TARGET + "1: Trusts(A, B) = 0.5 ^2")
    words = "evaluate", model, "--data", TRUST.data, "--predicate", "trusts", "--folds", 4, "--compare", prior
    found = command(*words, "--json", "--out", tmp_path / "out").json
    assert found["other"]["metrics"]["auc"] == 0.5
    assert found["tests"]["auc"]["difference"] == pytest.approx(found["metrics"]["auc"] - 0.5)
    assert found["tests"]["auc"]["p"] < 0.05
    assert list(pd.read_csv(tmp_path / "out" / "Trusts.csv")) == ["arg1", "arg2", "value", "truth", "fold"]
    assert f"{found['tests']['auc']['t']:.4f}" in command(*words).out


def test_hard_rules_that_cannot_hold_end_the_command_with_3(tmp_path):
    (model := tmp_path / "model.mostly").write_text(TARGET + "Trusts(A, B) >= 2 .")
    outcome = command("evaluate", model, "--data", TRUST.data, "--json", "--quiet")
    assert (outcome.code, outcome.json["status"], outcome.json["metrics"]["auc"]) == (3, "infeasible", None)
    assert "hard rules" in outcome.err


@pytest.mark.skipif("MOSTLY_DATA" not in os.environ, reason="MOSTLY_DATA does not name the folder of public data")
def test_the_reputation_model_predicts_epinions():
    signs = pd.read_csv(Path(os.environ["MOSTLY_DATA"], "epinions", "trusts.tsv"), sep="\t", names=["a", "b", "value"])
    found = mostly.load(examples.find("reputation").model).evaluate(
        {"Knows": signs[["a", "b"]], "Trusts": signs}, learn=True
    )
    assert found.metrics["auc"] >= 0.92
    assert found.metrics["pr_minus"] >= 0.65
