"""The metric before and after, the default loss, tuning for a metric, and scores that know the labels."""

import contextlib
import json
import os
import re
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from oracles.command import mostly as command
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score
from sklearn.model_selection import cross_val_predict

from mostly import Model, MostlyError, MostlyWarning, examples, progress
from mostly.api.learning import fit, read
from mostly.learning import programs
from mostly.learning.examples import training_examples
from mostly.learning.metrics import all_metrics, named_metric
from mostly.learning.options import METRICS, Options
from mostly.learning.parameters import Parameters
from mostly.learning.scoring import Scorer
from mostly.settings import Settings
from mostly.solvers.graph import score

pytestmark = pytest.mark.filterwarnings("error::mostly.MostlyWarning")

GRAPH = """predicate Kind(Node, Sort) functional
target Kind(A, K)
{}: Prior(A, K) -> Kind(A, K) ^2
{}: Link(A, B) & Kind(A, K) -> Kind(B, K) ^2"""
THRESHOLD = "target Y(X) where Score(X)\n{}: Score(X) -> Y(X) ^2\n{}: !Y(X) ^2"


def long(table):
    return [(node, f"k{kind}", float(value)) for (node, kind), value in np.ndenumerate(table)]


def communities(nodes=240):
    random = np.random.default_rng(0)
    kind = random.integers(3, size=nodes)
    linked = np.triu(random.random((nodes, nodes)) < np.where(kind[:, None] == kind, 0.04, 0.006), 1)
    odds = np.exp(0.8 * np.eye(3)[kind] + random.normal(size=(nodes, 3)))
    data = {"Prior": long(odds / odds.sum(axis=1, keepdims=True)), "Link": np.argwhere(linked | linked.T).tolist()}
    return data, {"Kind": long(np.eye(3)[kind])}


def scored(count=400):
    random = np.random.default_rng(1)
    truth = random.random(count) < 0.3
    scores = np.clip(0.2 + 0.2 * truth + 0.12 * random.normal(size=count), 0.01, 1)
    return {"Score": list(enumerate(scores.tolist()))}, {"Y": list(enumerate(truth.astype(int).tolist()))}


def fitted(text, data, truth, **options):
    return fit(Model(text)._bound.given(data), truth, Options(validation="held out", **options), Settings())


@pytest.mark.parametrize("start", [(30, 0.1), (0.1, 30)])
def test_the_default_for_one_of_k_is_as_good_as_a_grid_search(start):
    data, truth = communities()

    def accuracy(model):
        return model.evaluate(data, truth=truth).metrics["categorical_accuracy"]

    grid = [accuracy(Model(GRAPH.format(1, weight))) for weight in np.logspace(-2, 2, 9)]
    assert accuracy(Model(GRAPH.format(*start)).learn(data, truth)) >= max(grid) - 0.01 > min(grid) + 0.1


@pytest.mark.parametrize("logic", ["soft", "boolean"])
def test_tuning_for_f1_finds_the_best_threshold(logic):
    data, truth = scored()
    scores, labels = (np.array(rows)[:, 1] for rows in (data["Score"], truth["Y"]))
    if logic == "soft":
        text = "target Y(X) where Score(X)\n1: Score(X) -> Y(X) ^2\n1: Y(X) ^2\n9: Y(X) -> Score(X) ^2"
    else:
        scores = np.digitize(scores, [0.25, 0.35])
        data = {"Score": [(n,) for n in range(400)]}
        data |= {name: [(n,) for n in np.flatnonzero(scores > k).tolist()] for k, name in enumerate(["Fair", "High"])}
        text = "logic boolean\ntarget Y(X) where Score(X)\n0: Y(X)\n0: Fair(X) -> Y(X)\n0: High(X) -> Y(X)"
    best = max(f1_score(labels, scores >= cut) for cut in np.unique(scores.round(2)))
    assert Model(text).learn(data, truth, metric="f1").evaluate(data, truth=truth).metrics["f1"] >= best - 0.015


@pytest.mark.parametrize("start", [0.01, 0.11, 0.75, 5])
def test_a_threshold_ends_in_the_middle_of_the_gap_between_the_classes(start):
    scores = [0.05, 0.1, 0.8, 0.9] * 10
    model = Model(f"target Y(X) where Score(X)\n1 * Score(X): Y(X)\n{start}: !Y(X)")
    labels = [(n, int(score > 0.5)) for n, score in enumerate(scores)]
    weights = model.learn({"Score": list(enumerate(scores))}, {"Y": labels}).weights
    assert 0.1 * 1.6 < weights[2] / weights[1] < 0.8 / 1.6


def test_the_prior_weighs_against_clusters_and_not_against_their_pairs():
    """Only the first of eight clusters needs a lower threshold, and it has an eighth of 720 pairs."""
    pairs = [(a, b) for a in range(80) for b in range(a) if a // 10 == b // 10 or a % 10 == b % 10 == 0]
    data = {"Score": [(a, b, 0.01 if a // 10 != b // 10 else 0.15 if a < 10 else 0.9) for a, b in pairs]}
    truth = {"Same": [(a, b, int(a // 10 == b // 10)) for a, b in pairs]}
    model = Model(examples.find("duplicates").model.read_text("utf-8"))
    assert 2 * model.learn(data, truth, pin=[1, 4]).weights[2] < 0.15
    assert model.learn(data, truth, pin=[1, 4], regularisation=10).weights[2] == 0.25


def test_a_boolean_model_that_lacks_a_prior_is_told_so():
    text = "logic boolean\ntarget Y(X) where Page(X)\n0: Y(A) & Link(A, B) -> Y(B)\n"
    data = {"Page": [(n,) for n in range(400)], "Link": [(1, 2), (3, 4)]}
    truth = {"Y": [(n, int(n % 10 == 0)) for n in range(400)]}
    with pytest.warns(MostlyWarning) as caught:
        Model(text).learn(data, truth)
    assert any("expects 50% of the labelled atoms to be true, where 10% are" in str(each.message) for each in caught)
    assert Model(text + "0: Y(X)").learn(data, truth).weights[2] == pytest.approx(np.log(1 / 9), abs=0.05)


def test_the_standard_error_of_pairs_counts_their_clusters():
    text = "predicate Same(R, R) symmetric\ntarget Same(A, B) where Pair(A, B)\n1: !Same(A, B) ^2\n"
    text += "1: Pair(A, B) -> Same(A, B) ^2\n1: Same(A, B) & Same(B, C) & A != C -> Same(A, C) ^2"
    pairs = [(a, b) for a in range(20) for b in range(20) if a != b]
    truth = {"Same": [(a, b, int(a % 4 == b % 4)) for a, b in pairs]}
    (example,) = training_examples([read(Model(text)._bound.given({"Pair": pairs}), truth, 1)], Options(), Settings())
    scorer = Scorer("soft", example, None, "f1", Settings())
    assert scorer.standard_error(0.5, scorer.scored) == pytest.approx(0.5 / np.sqrt(4))


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_boolean_scores_follow_the_weights_as_exact_marginals_do(method):
    model = Model("logic boolean\ntarget Y(X)\n0: Y(A) & Link(A, B) -> Y(B)\n0: Y(1)\nY(2) <-> !Y(3) .")
    data = {"Link": [(n, (n + 1) % 6) for n in range(6)]}
    dataset = read(model._bound.given(data), {"Y": [(n, n % 2) for n in range(6)]}, 1)
    (example,) = training_examples([dataset], Options(), Settings())
    scorer = Scorer("boolean", example, None, "auc", Settings(method=method))
    assert scorer.sampled == (method == "gibbs")
    for weights in ([1.0, 2.0], [-0.7, -1.0]):
        found = scorer.predict(Parameters(np.array([*weights, np.inf]), example.program.thresholds))
        exact = model.with_weights(weights).marginals(data, method="exact")["Y"].value.to_numpy()
        assert found == pytest.approx(exact, abs=0.03 if scorer.sampled else 1e-6)


@pytest.mark.parametrize(("page", "name"), [("matching",) * 2, ("duplicates",) * 2, ("labels-on-a-graph", "topics")])
def test_a_recipe_is_short_and_has_the_model_of_its_example(page, name):
    text = (Path(__file__).parents[2] / "docs" / "recipes" / f"{page}.md").read_text("utf-8")
    code = text.partition("## The recipe")[2].split("```")[1].removeprefix("python\n")
    assert len(code.splitlines()) <= 15
    assert Model(code.split('"""')[1]) == Model(examples.find(name).model.read_text("utf-8"))


def test_the_figure_after_is_for_labels_that_were_not_fitted():
    """With a rule for each atom the labels can be learned by heart, and that predicts no other."""
    labels = np.random.default_rng(0).integers(2, size=120).tolist()
    text = "logic boolean\ntarget Y(X) where P(X)\n" + "".join(f"0: Y({n})\n" for n in range(120))
    data = {"P": [(n,) for n in range(120)]}
    change = fitted(text, data, {"Y": list(enumerate(labels))}).learned.metric
    assert (change.name, change.before, change.after, change.labels, change.held_out) == ("auc", 0.5, 0.5, 30, True)
    change = fitted(text, data, {"Y": list(enumerate(labels[:40]))}).learned.metric
    assert (change.after, change.labels, change.held_out) == (1, 40, False)


def test_weights_that_score_worse_draw_a_warning():
    data, truth = communities()
    with pytest.warns(MostlyWarning, match="score worse than the written ones: categorical_accuracy"):
        learned = Model(GRAPH.format(1, 0.5)).learn(data, truth, method="perceptron")
    before, after = (each.evaluate(data, truth=truth).metrics for each in (Model(GRAPH.format(1, 0.5)), learned))
    assert after["categorical_accuracy"] < before["categorical_accuracy"]


def test_the_command_prints_the_metric(tmp_path):
    data, truth = communities()
    for name, rows in (data | {"Kind.truth": truth["Kind"]}).items():
        (tmp_path / f"{name}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    (tmp_path / "m.mostly").write_text(GRAPH.format(30, 0.1))
    line = "learn", tmp_path / "m.mostly", "--data", tmp_path, "--loss", "categorical"
    change = command(*line, "--json").json["metric"]
    assert change["after"] > change["before"] + 0.1
    shown = f"categorical_accuracy {change['before']:.4g} before, {change['after']:.4g} after, on 180 held-out labels"
    assert shown in command(*line).err
    assert shown in command(*line, "--out", tmp_path / "learned.mostly").out


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("in_sample", [True, False])
def test_scores_of_a_classifier_that_saw_the_labels_draw_a_warning(classes, in_sample):
    random = np.random.default_rng(0)
    kind = random.integers(classes, size=300)
    features = random.normal(size=(300, 100)) + np.eye(100)[kind]
    classifier = RandomForestClassifier(20, random_state=0) if classes == 2 else LogisticRegression()
    scores = classifier.fit(features[:100], kind[:100]).predict_proba(features)
    if not in_sample:
        scores[:100] = cross_val_predict(classifier, features[:100], kind[:100], method="predict_proba")
    if classes == 2:
        text, data = THRESHOLD.format(1, 1), {"Score": list(enumerate((0.01 + 0.98 * scores[:, 1]).tolist()))}
        truth = {"Y": list(enumerate(kind[:100].tolist()))}
    else:
        text, data = GRAPH.rpartition("\n")[0].format(1), {"Prior": long(scores)}
        truth = {"Kind": long(np.eye(3)[kind[:100]])}
    dataset = read(Model(text)._bound.given(data), truth, 1)
    if in_sample:
        with pytest.warns(MostlyWarning, match="(?s)predicts the training labels of .* far better.*out-of-fold"):
            training_examples([dataset], Options(), Settings())
    else:
        assert training_examples([dataset], Options(), Settings())[0].labelled.sum() == len(*truth.values())


def test_every_metric_of_evaluate_can_be_tuned_for():
    labels, predicted = np.array([1.0, 0, 0, 1, 0, 0]), np.array([0.9, 0.2, 0.6, 0.3, 0.4, 0.1])
    arguments = np.repeat([0, 1], 3), np.tile([0, 1, 2], 2)
    expected = all_metrics(labels, predicted, arguments, categories=[1])
    assert {name: named_metric(name, labels, predicted, arguments[0]) for name in METRICS} == expected
    with pytest.raises(MostlyError, match="did you mean accuracy"):
        Model(THRESHOLD.format(1, 1)).learn(*scored(), metric="acuracy")


def test_a_search_of_java_psl_tunes_for_its_primary_evaluation(tmp_path):
    data, truth = scored(200)
    evaluations = ["ContinuousEvaluator", {"evaluator": "DiscreteEvaluator", "primary": True}]
    config = {
        "options": {"runtime.learn": True, "runtime.learn.method": "GridSearch"},
        "rules": ["1: Score(X) -> Y(X) ^2", "1: Y(X) ^2", "9: Y(X) -> Score(X) ^2"],
        "predicates": {
            "Score/1": {"observations": data["Score"]},
            "Y/1": {"targets": [[n] for n in range(200)], "truth": truth["Y"], "evaluations": evaluations},
        },
    }
    (tmp_path / "m.json").write_text(json.dumps(config))
    outcome = command("psl", "--config", tmp_path / "m.json")
    assert re.search(r"f1 \S+ before, 0\.[67]\d* after", outcome.err), outcome


def test_thinning_keeps_the_objective_in_the_mean(monkeypatch):
    text = "target Same(A, B) where Pair(A, B)\n1: Same(A, B) & Same(B, C) -> Same(A, C) ^2\n2: !Same(A, B) ^2"
    pairs = [(a, b) for a in range(40) for b in range(40)]
    dataset = read(Model(text)._bound.given({"Pair": pairs}), {"Same": [(0, 0, 1), (0, 1, 0)]}, 1)
    (whole,) = training_examples([dataset], Options(), Settings())
    monkeypatch.setattr(programs, "THINNED_ENTRIES", 1000)
    (thin,) = programs.thinned([whole], 0)
    values = np.random.default_rng(0).random(1600)
    assert len(thin.program.rows) < len(whole.program.rows) / 4
    assert score(thin.program, values)[0] == pytest.approx(score(whole.program, values)[0], rel=0.03)


@pytest.mark.skipif(os.name == "nt", reason="signals differ")
def test_ctrl_c_gives_the_best_weights_so_far():
    class Interrupting(progress.Display):
        def task(self, title):
            return contextlib.nullcontext(update if title == "Learning" else lambda share, note: None)

    def update(share, note):
        notes.append(note)
        if len(notes) == 3:
            os.kill(os.getpid(), signal.SIGINT)
            threading.Event().wait(0.2)

    notes = []
    model = Model(GRAPH.format(10, 1))
    before = signal.getsignal(signal.SIGINT)
    with pytest.warns(MostlyWarning, match="Ctrl-C|no time left"), progress.showing(Interrupting()):
        learned = model.learn(*communities())
    assert len(notes) == 3
    assert learned == model.learn(*communities(), loss="categorical", steps=3) != model
    assert signal.getsignal(signal.SIGINT) is before
