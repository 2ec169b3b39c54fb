import json
import logging

import numpy as np
import pandas as pd
import pytest

from mostly import MostlyError
from mostly.compat.pslpython import runtime
from mostly.compat.pslpython.model import Model, ModelError
from mostly.compat.pslpython.partition import Partition
from mostly.compat.pslpython.predicate import Predicate, PredicateError
from mostly.compat.pslpython.rule import Rule, RuleError

pytestmark = pytest.mark.filterwarnings("error::mostly.MostlyWarning")
Type = Predicate.ArgType


def copying(given, copy):
    """A model in which `copy` takes the values of `given`."""
    arguments = ", ".join("XYZ"[: len(given)])
    rule = Rule(f"1: {copy.name()}({arguments}) = {given.name()}({arguments}) ^2")
    return Model("copy").add_predicate(given).add_predicate(copy).add_rule(rule)


def answers(frame):
    return {tuple(row[:-1]): round(row[-1], 2) for row in frame.itertuples(index=False)}


def signs():
    model = Model()
    model.add_predicate(Predicate("Good", 1).add_observed_data(["a", "b"]))
    model.add_predicate(Predicate("Bad", 1).add_observed_data([["c"], ["d", 1.0]]))
    labels = [["a", 1], ["b", 1], ["c", 0], ["d", 0]]
    model.add_predicate(Predicate("Is", 1).add_target_data(list("abcd")).add_truth_data(labels))
    for text in ("1: Good(X) -> Is(X) ^2", "1: Bad(X) -> Is(X) ^2", "Is(+X) <= 3 .", "1: !Is(X) ^2"):
        model.add_rule(Rule(text))
    return model


def test_results_are_keyed_by_predicate_and_have_the_declared_types(capsys):
    types = [Type.UNIQUE_STRING_ID, Type.UNIQUE_INT_ID]
    given, copy = Predicate("Given", arg_types=types), Predicate("copy", 2, types)
    given.add_data(Partition.OBSERVATIONS, np.array([[1, 2, 0.25]])).add_data_row(
        Partition.OBSERVATIONS, ["b", "03"], 0.5
    )
    model = copying(given, copy.add_target_data([(1, 2), ("b", 3)]))
    results = model.infer("ADMMInference", {"runtime.log.level": "INFO"}, ["-Xmx1g"])
    assert list(results) == [model.get_predicate("Copy")] and list(results[copy].columns) == [0, 1, "truth"]
    assert answers(results[copy]) == {("1", 2): 0.25, ("b", 3): 0.5} and not capsys.readouterr().out


def test_a_file_keeps_its_constants(tmp_path):
    (tmp_path / "f.csv").write_text('who,value\n007,0.25\nNA,0.5\n"a,b",0.75\n')
    given = Predicate("Given", 1).add_data_file(Partition.OBSERVATIONS, tmp_path / "f.csv", has_header=True, delim=",")
    copy = Predicate("Copy", 1).add_target_data(given.data()[Partition.OBSERVATIONS][[0]])
    assert answers(copying(given, copy).infer()[copy]) == {("007",): 0.25, ("NA",): 0.5, ("a,b",): 0.75}


def test_the_old_interface(caplog):
    given = Predicate("Given", closed=True, size=1).add_data(Partition.OBSERVATIONS, [["a", 0.25]])
    copy = Predicate("Copy", False, 1).add_data(Partition.TARGETS, [["a"]]).add_data(Partition.TRUTH, [["a", 0.25]])
    model, flags = copying(given, copy), ["--h2path", "db", "--eval", "a.b.ContinuousEvaluator"]
    assert given.closed() and not copy.closed()
    with caplog.at_level(logging.INFO, "script"):
        runs = [
            model.infer("", flags, {"log4j.threshold": "DEBUG"}, [], logging.getLogger("script"), "tmp", False),
            model.infer(additional_cli_optons=["--postgres", "psl"], psl_config={}, temp_dir="tmp", logger=False),
        ]
    assert [answers(each[copy]) for each in runs] == [{("a",): 0.25}] * 2 and "Predicate: COPY" in caplog.text
    given.add_target_data(["b"])
    with pytest.raises(PredicateError, match="closed, but has targets"):
        model.infer()


def test_learning_changes_the_weights_in_place_even_of_a_repeated_rule():
    model = signs().add_rule(Rule("5: Good(X) -> Is(X) ^2"))
    with pytest.warns(UserWarning, match="repeats"):
        assert model.learn(psl_options={"gradientdescent.numsteps": 10}) is model
    good, bad, hard, prior, again = (rule.weight() for rule in model.get_rules())
    assert good == again > prior > bad and hard is None


def test_the_configuration_can_be_transformed():
    def transform(config):
        config = json.loads(json.dumps(config))
        assert (
            config["predicates"]["BAD"]["observations"] == [["c", 1], ["d", 1]]
            and config["options"]["random.seed"] == 2
        )
        return config | {"rules": ["1: Is(X) = 0.75"]}

    model = signs()
    model.add_options({"random.seed": 2})
    assert set(answers(model.infer(transform_config=transform)[model.get_predicate("is")]).values()) == {0.75}
    with pytest.raises(ModelError, match="not the model's 4"):
        model.learn(transform_config=transform)


def test_ground_and_run_give_plain_data():
    program = json.loads(json.dumps(signs().ground()))
    first = program["groundRules"][0]
    assert [program["atoms"][str(number)] for number in first.pop("atoms")] == [
        {"predicate": "GOOD", "arguments": ["a"], "value": 1, "observed": True},
        {"predicate": "IS", "arguments": ["a"], "value": 1, "observed": False},
    ]
    assert first == {"ruleIndex": 0, "operator": "|", "weight": 1, "constant": 0, "coefficients": [-1, 1]}
    assert [rule["ruleIndex"] for rule in program["groundRules"]] == [0, 0, 1, 1, 2, 3, 3, 3, 3]

    config = signs()._config({"runtime.learn": True, "runtime.inference": True, "runtime.output.atoms.all": True}, dict)
    config["predicates"]["IS"]["evaluations"] = ["AUCEvaluator"]
    answer = json.loads(json.dumps(runtime.run(config)))
    assert answer["rules"][2] == {"text": "Is(+X) <= 3 .", "weight": None, "squared": False, "ruleIndex": 2}
    assert [atom["observed"] for atom in answer["atoms"]] == [True] * 4 + [False] * 4
    assert answer["evaluations"][0].endswith("Positive Class AUPRC: 1.000000, Negative Class AUPRC: 1.000000")


def test_ties_share_the_credit_and_a_truth_row_without_a_target_is_a_miss():
    rows = {"targets": [["a", "x"], ["a", "y"]], "truth": [["a", "x", 1], ["a", "y", 0], ["b", "x", 1]]}
    described = rows | {"evaluations": ["CategoricalEvaluator", "AUCEvaluator"]}
    lines = runtime.run({"rules": ["1: !C(X, Y)"], "predicates": {"C/2": described}})["evaluations"]
    assert lines[0].endswith("Categorical Accuracy: 0.250000") and "AUROC: 0.500000" in lines[1]


@pytest.mark.parametrize(
    ("rule", "text", "weight", "squared"),
    [
        (Rule("2: A(X) -> B(X) ^2"), "2.000000: A(X) -> B(X) ^2", 2, True),
        (Rule("A(X) -> B(X)", True, 0.5, True), "0.500000: A(X) -> B(X) ^2", 0.5, True),
        (Rule("1e-7:!A(X)^1 # why"), "1e-7: !A(X)", 1e-7, False),
        (Rule("1: A(+X) = 1^2 {X: B(X)}"), "1.000000: A(+X) = 1 ^2 {X: B(X)}", 1, True),
        (Rule("A(+X) = 1. {X: B(X, '{')}"), "A(+X) = 1 . {X: B(X, '{')}", None, False),
        (Rule("A(X) = B(X)", weighted=False), "A(X) = B(X) .", None, False),
        (Rule("1: !A(X) ^2").set_weight(3).set_squared(False), "3.000000: !A(X)", 3, False),
    ],
)
def test_rules(rule, text, weight, squared):
    assert (str(rule), rule.weight(), rule.weighted(), rule.squared()) == (text, weight, weight is not None, squared)


def test_rules_from_a_file(tmp_path):
    (tmp_path / "m.psl").write_text("# first\n1.25: A(X)\n  -> B(X) ^2\n\nB(+X) <= 1 . {X: A(X)} /* last */")
    rules = Rule.load_from_file(tmp_path / "m.psl")
    assert [" ".join(rule.to_string(2).split()) for rule in rules] == [
        "1.25: A(X) -> B(X) ^2",
        "B(+X) <= 1 . {X: A(X)}",
    ]


def run_with(given):
    return copying(given, Predicate("Copy", arg_types=given.types()).add_target_data([1])).infer()


@pytest.mark.parametrize(
    ("error", "words", "act"),
    [
        (RuleError, "has no weight", lambda: Rule("!A(X)")),
        (RuleError, "disagree on its weight", lambda: Rule("1: !A(X)", weight=2)),
        (RuleError, "disagree on whether it is squared", lambda: Rule("1: !A(X) ^2", squared=False)),
        (RuleError, "disagree on whether it is weighted", lambda: Rule("!A(X) .", weighted=True)),
        (RuleError, "at least 0", lambda: Rule("-1: !A(X)")),
        (RuleError, "cannot have a weight", lambda: Rule("1: !A(X) .")),
        (RuleError, "cannot have an exponent", lambda: Rule("!A(X) .").set_squared(True)),
        (PredicateError, "needs a size", lambda: Predicate("A")),
        (PredicateError, "size 2, but 1 types", lambda: Predicate("A", 2, [Type.INT])),
        (PredicateError, "3 columns", lambda: Predicate("A", 1).add_truth_data(pd.DataFrame([[1, 2, 3]]))),
        (PredicateError, "already has", lambda: signs().add_predicate(Predicate("good", 1))),
        (KeyError, "NONE", lambda: signs().get_predicate("none")),
        (ModelError, "no rules", lambda: Model().infer()),
        (MostlyError, "did you mean GOOD", lambda: signs().add_rule(Rule("1: !Goood(X)")).infer()),
        (MostlyError, "must be an integer", lambda: run_with(Predicate("A", 1, [Type.INT]).add_observed_data(["x"]))),
        (MostlyError, "is missing", lambda: run_with(Predicate("A", 1).add_observed_data([["x", float("nan")]]))),
    ],
)
def test_bad_input(error, words, act):
    with pytest.raises(error, match=words):
        act()


def test_infeasible_rules_are_an_error():
    with pytest.warns(UserWarning, match="infeasible"), pytest.raises(ModelError, match="inference.relax"):
        signs().add_rule(Rule("Is(X) = 1 .")).infer()


@pytest.mark.parametrize(
    ("identifiers", "old_style", "expected"),
    [
        ([10, 9, -1], True, [-1, 9, 10]),
        (["10", "9"], True, [9, 10]),
        (["1.5", "2.5"], True, [1.5, 2.5]),
        (["007", "7"], True, ["007", "7"]),
        (["nan", "1.5"], True, ["1.5", "nan"]),
        ([10, 9], False, ["10", "9"]),
    ],
)
def test_old_scripts_get_numbers_back(identifiers, old_style, expected):
    given = Predicate("Given", size=1, **({"closed": True} if old_style else {}))
    given.add_observed_data([[each, 0.5] for each in identifiers])
    copy = Predicate("Copy", size=1).add_target_data([[each] for each in identifiers])
    assert sorted(copying(given, copy).infer()[copy][0]) == expected


def test_an_old_scripts_answer_merges_with_the_data_of_its_files(tmp_path):
    (tmp_path / "given.txt").write_text("10\t0.25\n9\t0.75\n")
    (tmp_path / "more.txt").write_text("x\t0.5\n")
    given = Predicate("Given", True, 1).add_data_file(Partition.OBSERVATIONS, tmp_path / "given.txt")
    copy = Predicate("Copy", False, 1).add_target_data([[9], [10]])
    merged = copying(given, copy).infer()[copy].merge(given._data[Partition.OBSERVATIONS], on=0)
    assert len(merged) == 2 and merged["truth"].tolist() == pytest.approx(merged[1].tolist(), abs=0.01)
    given.add_data_file(Partition.OBSERVATIONS, tmp_path / "more.txt")
    copy.add_target_data([["x"]])
    assert answers(copying(given, copy).infer()[copy]) == {("10",): 0.25, ("9",): 0.75, ("x",): 0.5}
