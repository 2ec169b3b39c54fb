"""Configurations that name a Python model, which here is a softmax regression in NumPy."""

import json
import os
import shutil
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from oracles.command import mostly

from mostly import MostlyError
from mostly.compat.pslpython import runtime

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")

NETWORK = """
import json
import pathlib

import numpy as np
import pslpython.deeppsl.model

pathlib.Path("executed").touch()


class Signs(pslpython.deeppsl.model.DeepModel):
    def internal_init_model(self, application, options={}):
        saved = pathlib.Path(options["save-path"])
        self.log = []
        self.weights = np.zeros((2, int(options["class-size"])))
        if application == "inference" and saved.exists():
            self.weights = np.array(json.loads(saved.read_text())["weights"])
        return {}

    def internal_predict(self, data, options={}):
        odds = np.exp(data @ self.weights)
        self.last = odds / odds.sum(axis=1, keepdims=True)
        return self.last.astype(">f4"), {}

    def internal_fit(self, data, gradients, options={}):
        self.log.append(gradients.tolist())
        by_logit = self.last * (gradients - (gradients * self.last).sum(axis=1, keepdims=True))
        self.weights -= float(options["rate"]) * data.T @ by_logit
        return {}

    def internal_eval(self, data, options={}):
        return {"entities": len(data)}

    def internal_save(self, options={}):
        pathlib.Path(options["save-path"]).write_text(json.dumps({"weights": self.weights.tolist(), "log": self.log}))
        return {}
"""
POINTS = np.random.default_rng(0).normal(size=(30, 2)) + np.tile([[2, 0], [-2, 0]], (15, 1))
LEARN, INFER = range(20), range(20, 30)


def atoms(entities):
    return [[str(entity), str(label)] for entity in entities for label in (0, 1)]


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("models").mkdir()
    Path("models/signs.py").write_text(NETWORK)
    lines = [f"{entity}\t{x}\t{y}\n" for entity, (x, y) in enumerate(POINTS.tolist())]
    Path("models/map.txt").write_text("".join(reversed(lines)))
    targets = {"learn": atoms(LEARN), "infer": atoms(INFER)}
    truth = {
        phase: [[*row, str(int(int(row[0]) % 2 == int(row[1])))] for row in rows] for phase, rows in targets.items()
    }
    options = {"model-path": "signs.py::Signs", "entity-data-map-path": "map.txt", "entity-argument-indexes": "0"}
    options |= {"class-size": 2, "save-path": "saved.json", "rate": 0.5}
    return {
        "rules": ["2: Deep(X, C) = Sign(X, C) ^2", "1: Near(X, Y) & Sign(X, C) -> Sign(Y, C) ^2", "Sign(X, +C) = 1 ."],
        "options": {"gradientdescent.numsteps": 8},
        "predicates": {
            "Deep/2": {"type": "DeepPredicate", "options": options, "targets": targets},
            "Near/2": {"observations": {"learn": [["0", "2"], ["1", "2"]], "infer": [["20", "21"]]}},
            "Sign/2": {"targets": targets, "truth": truth, "evaluations": ["CategoricalEvaluator"]},
        },
    }


def written(config):
    Path("models/signs.json").write_text(json.dumps(config))
    return "models/signs.json"


def test_no_code_runs_unless_it_is_allowed(config):
    config["options"]["allow-code"] = True
    for command in (["psl", "--config"], ["infer"], ["learn"], ["check"]):
        outcome = mostly(*command, written(config))
        assert outcome.code and "--allow-code" in outcome.err and "signs.py::Signs" in outcome.err
    with pytest.raises(MostlyError, match="allow_code=True"):
        runtime.run(config, "models")
    assert not Path("executed").exists()


@pytest.mark.parametrize("learner", ["StructuredPerceptron", "Energy", "SquaredError", "BinaryCrossEntropy"])
def test_joint_learning_trains_the_network_that_inference_loads(config, learner):
    outcome = mostly("psl", "--config", written(config), "--allow-code", "--learn", learner, "--output", "out")
    assert outcome.code == 0, outcome.err
    assert "Categorical Accuracy: 1.000000" in outcome.out and "Learned Model" in outcome.out
    assert len(json.loads(Path("saved.json").read_text())["log"]) == 8
    assert len(Path("out/DEEP.txt").read_text().splitlines()) == 20


def test_inference_is_that_on_the_predictions_as_observations(config):
    Path("saved.json").write_text(json.dumps({"weights": [[0.3, -0.3], [0.1, 0]]}))
    config["options"] |= {"runtime.learn": False}
    found = {
        (a["predicate"], *a["arguments"]): a["value"] for a in runtime.run(config, "models", allow_code=True)["atoms"]
    }
    odds = np.exp(POINTS[INFER] @ [[0.3, -0.3], [0.1, 0]])
    predicted = (odds / odds.sum(axis=1, keepdims=True)).ravel().tolist()
    assert [found["DEEP", *row] for row in atoms(INFER)] == pytest.approx(predicted, abs=1e-6)
    objective = mostly("infer", written(config), "--allow-code", "--json").json["objective"]
    config["predicates"]["Deep/2"] = {
        "observations": [[*row, x] for row, x in zip(atoms(INFER), predicted, strict=True)]
    }
    for atom in runtime.run(config)["atoms"]:
        assert found["SIGN", *atom["arguments"]] == pytest.approx(atom["value"], abs=1e-5)
    assert objective == pytest.approx(
        mostly("infer", written(config), "--allow-code", "--json").json["objective"], 1e-4
    )


def test_energy_learns_from_rules_alone_and_pslpython_need_not_be_installed(config, monkeypatch):
    for name in ("pslpython", "pslpython.deeppsl", "pslpython.deeppsl.model"):
        monkeypatch.setitem(sys.modules, name, None)
    config["rules"] = ["1: Deep('0', '0') = 1", "1: Deep('1', '1') = 1", "Deep(X, +C) <= 0.5 ."]
    config["predicates"] = {"Deep/2": config["predicates"]["Deep/2"]}
    config["options"] |= {"runtime.learn.method": "Energy", "runtime.inference": False}
    runtime.run(config, "models", allow_code=True)
    assert ((POINTS @ json.loads(Path("saved.json").read_text())["weights"]).argmax(axis=1)[:2] == [0, 1]).all()
    assert sys.modules["pslpython"].__name__ == "mostly.compat.pslpython"


@pytest.mark.parametrize(
    ("options", "file", "change", "message"),
    [
        ({"class-size": None}, None, None, "lacks the option class-size"),
        ({"class-size": 3}, None, None, "only some of the 3 classes"),
        ({"class-size": 1}, None, None, "gives no value for the target"),
        ({"entity-argument-indexes": "0,1"}, None, None, "all of its arguments but the last"),
        ({"model-path": "none.py::Signs"}, None, None, "there is no file"),
        ({"model-path": "signs.py::Sign"}, None, None, "has no class Sign"),
        ({"model-path": "signs.py"}, None, None, "does not name a class"),
        ({"inference::entity-data-map-path": "test.txt"}, None, None, "test.txt"),
        ({"rate": "fast"}, None, None, "internal_fit of Deep failed with ValueError.*signs.py:28"),
        ({}, "signs.py", ("import json", "import tensorfloe"), "Install tensorfloe"),
        ({}, "signs.py", ('self.last.astype(">f4")', "self.last.T"), r"the shape \(2, 20\), not \(20, 2\)"),
        ({}, "signs.py", ('self.last.astype(">f4")', "self.last * np.nan"), "predicts nan"),
        ({}, "map.txt", ("\n7\t", "\n7\tx"), "map.txt:23:1: a feature is not a number"),
        ({}, "map.txt", ("\n7\t", "\n7\t1\t"), "map.txt:23:1: this row has 4 cells"),
    ],
)
def test_mistakes_are_named(config, options, file, change, message):
    config["predicates"]["Deep/2"]["options"] |= options
    if file:
        Path("models", file).write_text(Path("models", file).read_text().replace(*change))
    with pytest.raises(MostlyError, match=f"(?s){message}"):
        runtime.run(config, "models", allow_code=True)


@pytest.mark.slow
@pytest.mark.skipif(not (find_spec("pslpython") and shutil.which("java")), reason="needs pslpython and Java")
def test_the_network_gets_the_gradients_that_java_psl_gives_it(config):
    """They depend on the rules' weights, so those take the same steps too."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    config["options"] |= {
        "runtime.learn.method": "Energy",
        "runtime.inference": False,
        "gradientdescent.stepsize": 0.01,
    }
    config["options"] |= {"gradientdescent.runfulliterations": True, "predicate.deep.python.port": port}
    config["options"] |= {"predicate.deep.sharedmemory.path": os.path.abspath("shared.bin")}
    runtime.run(config, "models", allow_code=True)
    ours = json.loads(Path("saved.json").read_text())["log"]
    jar = Path(find_spec("pslpython").origin).with_name("psl-runtime.jar")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])  # Java starts `python3`
    command = ["java", "-cp", jar, "org.linqs.psl.runtime.Runtime", os.path.abspath(written(config))]
    subprocess.run(command, env=os.environ | {"PATH": path}, check=True, timeout=100)
    theirs = json.loads(Path("saved.json").read_text())["log"]
    assert len(theirs) > len(ours)
    assert np.array(ours) == pytest.approx(np.array(theirs[: len(ours)]), abs=1e-3)
