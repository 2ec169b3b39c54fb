import json
import os
import re
from pathlib import Path
from random import Random

import pytest
from oracles.command import mostly
from oracles.peer_files import mutated

from mostly import MostlyError, load
from mostly.formats.javapsl.config import Section, config_from_dict, read_config, read_rule_file
from mostly.formats.javapsl.data_file import read_data_file
from mostly.formats.javapsl.loading import phase_model

RULES = "// The second sign misleads.\n1: Good(X) -> Is(X) ^2\n1: Bad(X) -> Is(X) ^2 1: !Is(X) ^2\nIs(+X) <= 9 .\n"
DATA = """predicates:
  Good/1: closed
  Bad:
    - closed
    - types: [UniqueStringID]
  Is/1: [open, block]
observations:
  Good: tables/good.txt
  bad: [tables/bad.txt]
targets:
  Is : tables/is.txt
truth:
  Is: tables/truth.txt
"""
TABLES = {"good": "a\nb\n", "bad": "c\nd\n", "is": "a\nb\nc\nd\n", "truth": "a\t1\nb\t1\nc\t0\nd\t0\n"}
OLD = ("psl", "--model", "m.psl", "--data", "m.data")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tables").mkdir()
    for name, text in ({f"tables/{n}.txt": t for n, t in TABLES.items()} | {"m.psl": RULES, "m.data": DATA}).items():
        Path(name).write_text(text)


def config(**changes):
    """It learns on a, b, c and d, and infers x and y."""
    predicates = {
        "Good/1": {"observations": {"learn": ["tables/good.txt"], "infer": [["x"]]}},
        "Bad/1": {"observations": {"learn": ["tables/bad.txt"], "infer": [["y"]]}},
        "Is/1": {
            "targets": {"learn": ["tables/is.txt"], "infer": [["x"], ["y"]]},
            "truth": {"learn": ["tables/truth.txt"], "infer": [["x", 1], ["y", 0]]},
            "evaluations": ["DiscreteEvaluator"],
        },
    }
    return {"rules": "m.psl", "predicates": predicates} | changes


def run(described, *flags):
    Path("c.json").write_text(json.dumps(described))
    return mostly("psl", "--config", "c.json", *flags)


def printed(outcome):
    assert outcome.code == 0, outcome.err
    return {name: float(value) for name, value in re.findall(r"^IS\('(\w+)'\) = (\S+)$", outcome.out, re.M)}


def test_the_old_command_line_writes_tables_and_evaluates():
    outcome = mostly(*OLD, "-i", "-o", "out", "--eval", "org.linqs.psl.evaluation.statistics.ContinuousEvaluator")
    rows = [line.split("\t") for line in Path("out/IS.txt").read_text().splitlines()]
    assert {name: float(value) for name, value in rows} == pytest.approx(dict.fromkeys("abcd", 0.5), abs=1e-3)
    figures = r"MAE: 0\.(500|499)\d{3}, MSE: 0\.\d{6}, RMSE: 0\.\d{6}"
    assert re.fullmatch(
        f"Evaluation results: Evaluator: ContinuousEvaluator, Predicate: IS, Results -- {figures}\n", outcome.out
    )


@pytest.mark.parametrize(
    ("learner", "method"),
    [((), "supervised"), (("a.b.MaxLikelihoodMPE",), "perceptron"), (("Energy",), "pseudolikelihood")],
)
def test_learning_writes_the_learned_rule_file(learner, method):
    outcome = mostly(*OLD, "-l", *learner, "-D", "votedperceptron.numsteps=10")
    assert f"method {method}," in outcome.err and "warning" not in outcome.err and not printed(outcome)
    learned = read_rule_file(Path("m-learned.psl"))
    assert [rule.formula for rule in learned] == [rule.formula for rule in read_rule_file(Path("m.psl"))]
    assert learned[0].weight > learned[1].weight and learned[3].hard


def test_inference_uses_the_learned_rules_and_its_own():
    phases = {"learn": {"rules": ["0.1: Is(X) = 0.5 ^2"]}, "infer": {"rules": ["Is('x') <= 0.8 ."]}}
    outcome = run(config(**phases), "-Druntime.learn.output.model.path=l.psl")
    good, bad, prior, _, middle = (rule.weight for rule in read_rule_file(Path("l.psl")))
    assert (good + middle / 2) / (good + prior + middle) > 0.8
    assert printed(outcome) == pytest.approx({"x": 0.8, "y": (bad + middle / 2) / (bad + prior + middle)}, abs=2e-3)
    assert "Predicate: IS, Results -- Accuracy: 1.000000, F1: 1.000000" in outcome.out


def test_clearing_the_rules_and_raising_the_log_level():
    outcome = run(config(options={"runtime.inference.clearrules": True}), "--log", "warn")
    assert printed(outcome) == pytest.approx({"x": 0.5, "y": 0.5}, abs=1e-3) and len(outcome.out.splitlines()) == 2


def test_validation_scores_the_learned_rules_on_its_own_data():
    described = config(validation={})
    for name, role, rows in [
        ("Good", "observations", [["v"]]),
        ("Is", "targets", [["v"]]),
        ("Is", "truth", [["v", 0]]),
    ]:
        described["predicates"][f"{name}/1"][role]["validation"] = rows
    assert (
        "Validation results: Evaluator: DiscreteEvaluator, Predicate: IS, Results -- Accuracy: 0.0"
        in run(described).out
    )


@pytest.mark.parametrize(
    ("changes", "phases"),
    [
        ({}, "infer"),
        ({"learn": {}}, "infer"),
        ({"options": {"runtime.learn": True}}, "learn"),
        ({"learn": {"options": {"random.seed": 1}}}, "learn"),
        ({"learn": {"options": {"random.seed": 1}}, "options": {"runtime.inference": "true"}}, "learn infer"),
        ({"predicates": {"A/1": {"truth": {"learn": ["t"], "validation": ["v"]}}}}, "learn validation"),
        (
            {"predicates": {"A/1": {"truth": {"learn": ["t"], "infer": ["i"]}}}, "options": {"runtime.learn": False}},
            "infer",
        ),
    ],
)
def test_which_phases_run(changes, phases):
    parsed = config_from_dict({"predicates": {"A/1": {}}} | changes, Path())
    assert [phase for phase in ("learn", "validation", "infer") if parsed.runs(phase)] == phases.split()


def test_options_without_effect_draw_one_warning_in_all():
    Path("p.properties").write_text("# seeds\nrandom.seed = -4\ngpp.explore: 1\nruntime.learn=false\n")
    described = config(options={"admmreasoner.stepsize": 2}, learn={"options": {"gridsearch.weights": "1:2"}})
    outcome = run(described, "-p", "p.properties", "-D", "made.up=1", "--postgres", "--h2path", "x", "-4j", "y")
    (warning,) = re.findall("warning: .*", outcome.err)
    assert warning.endswith("no effect here: admmreasoner.stepsize, gpp.explore, made.up, gridsearch.weights")
    assert printed(outcome) == pytest.approx({"x": 0.5, "y": 0.5}, abs=1e-3)


def test_the_listings():
    Path("m.psl").write_text("4: Good(X) & !Bad(X) -> Is(X) ^2\nIs(+X) / |X| = 0.25 . {X: Good(X)}\n2: Is('c') = 0.5")
    outcome = mostly(*OLD, "--infer", "--groundrules", "--satisfaction", "s.txt", "--output", "out")
    lines = [
        "Weight\tSquared?\tRule",
        "1.0\ttrue\t( ~( GOOD('a') ) | BAD('a') | IS('a') )",
        "1.0\ttrue\t( ~( GOOD('b') ) | BAD('b') | IS('b') )",
        ".\tfalse\t0.5 * IS('a') + 0.5 * IS('b') = 0.25",
        "0.5\tfalse\t1.0 * IS('c') >= 0.5",
        "0.5\tfalse\t1.0 * IS('c') <= 0.5",
    ]
    assert outcome.out.splitlines() == lines
    texts, figures = zip(*(line.rsplit("\t", 1) for line in Path("s.txt").read_text().splitlines()), strict=True)
    assert list(texts) == lines and figures[0] == "Satisfaction"
    assert list(map(float, figures[1:])) == pytest.approx([1 - 0.75**2] * 2 + [1] * 3, abs=1e-2)


def test_infeasible_rules_exit_with_3_unless_they_are_relaxed():
    Path("m.psl").write_text("Is(X) = 0.2 .\nIs(X) = 0.6 .")
    refused = mostly(*OLD, "-i", "-o", "out")
    assert refused.code == 3 and "inference.relax" in refused.err and not Path("out").exists()
    assert printed(mostly(*OLD, "-i", "-D", "inference.relax"))["a"] == pytest.approx(0.4, abs=1e-2)


def test_integer_identifiers():
    predicates = {"Is/1": {"targets": [["007"], [10]]}, "Good/1": {"observations": [[7, 0.3]]}}
    outcome = run({"rules": ["1: Is(X) = Good(X) ^2"], "predicates": predicates}, "-int")
    assert printed(outcome) == pytest.approx({"7": 0.3, "10": 1}, abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--groundrules m.psl", "would overwrite the input"),
        ("--satisfaction tables/../tables/truth.txt", "would overwrite the input"),
        ("-o tables", "would overwrite the input"),
        ("-l -D runtime.learn.output.model.path=m.data", "would overwrite the input"),
        ("-p p.properties --groundrules p.properties", "would overwrite the input"),
        ("--groundrules g.txt --satisfaction ./g.txt", "named for two outputs"),
        ("-l GridSerch", "did you mean GridSearch?"),
        ("-i LazyMPEInference", "LazyMPEInference is not supported"),
        ("-l -e DiscretEvaluator", "did you mean DiscreteEvaluator?"),
        ("-e CategoricalEvaluator -D categoricalevaluator.categoryindexes=1", "not positions"),
        ("-e AUCEvaluator -D aucevaluator.threshold=high", "not a number"),
        ("-D parallel.numthreads=0", "at least 1"),
        ("-D runtime.inference.output.groundrules=perhaps", "true or false"),
        ("--config c.json", "either --config"),
        ("--frobnicate", "unrecognized arguments"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(flags, words):
    Path("p.properties").touch()
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    outcome = mostly(*OLD, "-i", *flags.split())
    assert (outcome.code, outcome.out) == (2, "") and words in outcome.err
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("Good/1: closed", "Good/1: clsed", "2:11", "did you mean closed?"),
        ("Good/1: closed", "Good: closed", "2:3", "needs an arity"),
        ("[open, block]", "[block]", "6:3", "either open or closed"),
        ("[open, block]", "closed", "11:3", "is closed, but has targets"),
        ("types: [UniqueStringID]", "implementation: a.B", "5:23", "function predicate"),
        ("  bad: [", "  bads: [", "9:3", "did you mean Bad?"),
        ("truth:", "truths:", "12:1", "did you mean truth?"),
    ],
)
def test_errors_point_into_the_data_file(old, new, place, words):
    Path("m.data").write_text(DATA.replace(old, new))
    outcome = mostly(*OLD, "-i")
    assert outcome.code == 2 and f"m.data:{place}: " in outcome.err and words in outcome.err


@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
def test_mutated_data_files_are_read_or_refused():
    random, accepted = Random(0), 0
    for _ in range(200):
        Path("m.data").write_text(mutated(DATA, random, [*"{}[],:'\"#&*!-\n", "null", "  "]))
        try:
            phase_model(read_data_file(Path("m.data"), Section((), {})), "infer")
            accepted += 1
        except MostlyError as error:
            assert error.span and error.remedy
    assert 0 < accepted < 200


def test_the_other_commands_take_a_data_file():
    Path("other.csv").write_text("a,0.5\n")
    atoms = mostly("infer", "m.psl", "--data", "m.data", "--data", "Good=other.csv", "--json").json["atoms"]
    assert dict(atoms["Is"]) == pytest.approx({"a": 0.25, "b": 0, "c": 0.5, "d": 0.5}, abs=1e-2)
    assert mostly("infer", "m.psl", "--data", "m.data", "--out", "out").code == 0 and Path("out/IS.txt").exists()


@pytest.mark.parametrize(
    "data",
    [
        "m.data",
        {
            "Good": "tables/good.txt",
            "Bad": "tables/bad.txt",
            "Is.targets": "tables/is.txt",
            "Is.truth": "tables/truth.txt",
        },
    ],
)
def test_a_learned_rule_file_infers_with_its_new_weights(data):
    values = load("m.psl").learn(data).infer(data)["Is"].set_index("arg1").value
    assert values["a"] > 0.7 > 0.3 > values["c"]


def test_help_and_version():
    assert "--groundrules" in mostly("psl", "-h").out == mostly("psl").out
    assert mostly("psl", "-v").out == mostly("--version").out


@pytest.mark.skipif("MOSTLY_DATA" not in os.environ, reason="MOSTLY_DATA does not name the folder of public data")
def test_the_official_examples():
    """All parse in every phase. Those that come with their data give the same answers by both commands."""
    ran = 0
    for path in sorted(Path(os.environ["MOSTLY_DATA"]).glob("javapsl/*/cli/*.json")):
        parsed = read_config(path)
        assert all(phase_model(parsed, phase).theory.rules for phase in ("learn", "infer"))
        theirs = mostly("psl", "--config", path, "--output", "psl")
        if not all(map(os.path.exists, parsed.files)):
            assert theirs.code == 2 and ".txt" in theirs.err and "no effect" not in theirs.err, theirs.err
            continue
        assert theirs.code == mostly("infer", path, "--out", "infer").code == 0
        if path.with_suffix(".data").exists():
            old = mostly("psl", "-i", "-m", path.with_suffix(".psl"), "-d", path.with_suffix(".data"), "-o", "old")
            assert old.code == 0 and all(
                x.read_text() == Path("psl", x.name).read_text() for x in Path("old").iterdir()
            )
        assert all(each.read_text() == Path("infer", each.name).read_text() for each in Path("psl").iterdir())
        ran += 1
    assert ran == 2


def test_a_long_flag_may_have_one_dash():
    expected = mostly(*OLD, "--infer").out
    assert "IS('a')" in expected
    assert mostly("psl", "-infer", "-model", "m.psl", "-data=m.data").out == expected
    assert mostly("psl", "-inf", "-mod", "m.psl", "-dm.data", "-log", "INFO").out == expected
    assert mostly(*OLD, "-learn", "-infer", "-output", "out").code == 0 and Path("out/IS.txt").exists()
    assert "no flag is called -modle; did you mean --model?" in mostly("psl", "-modle", "m.psl", "-d", "m.data").err


def test_a_key_may_be_repeated_with_the_same_value():
    expected = mostly(*OLD, "-i").out
    Path("m.data").write_text(DATA.replace("  Good/1: closed\n", "  Good/1: closed\n" * 2))
    assert mostly(*OLD, "-i").out == expected
    Path("m.data").write_text(DATA.replace("  Good/1: closed\n", "  Good/1: closed\n  Good/1: open\n"))
    assert "Good/1 is repeated with another value" in mostly(*OLD, "-i").err
    Path("c.json").write_text('{"rules": "m.psl", ' + json.dumps(config())[1:])
    assert mostly("psl", "-c", "c.json").code == 0


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"Integer": "true"}, 2, "option Integer of Is is not supported"),
        ({"Tag": 1}, 0, "option Tag of Is has no effect"),
    ],
)
def test_the_options_of_a_predicate_are_not_ignored_in_silence(options, code, message):
    described = config()
    described["predicates"]["Is/1"]["options"] = options
    outcome = run(described)
    assert outcome.code == code and message in outcome.err


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        (("--postgres",), "--postgres"),
        (("-D", "runtime.db.type=H2"), "runtime.db.type"),
        (("-D", "eval.includobs"), "eval.includobs"),
        (("--log", "LOUD"), "LOUD"),
    ],
)
def test_a_flag_without_effect_is_named(flags, name):
    assert "warning" not in run(config(), "-i").err
    outcome = run(config(), "-i", *flags)
    assert outcome.code == 0 and name in outcome.err


def test_weights_that_are_all_zero_draw_a_warning_unless_the_log_is_off():
    Path("m.psl").write_text("0: Good(X) -> Is(X) ^2\n0: !Is(X) ^2")
    assert "every weight is 0" in mostly(*OLD, "-i").err
    assert "warning" not in mostly(*OLD, "-i", "-D", "log4j.threshold=OFF").err
    Path("m.psl").write_text("Is(+X) = 9 .")
    outcome = mostly(*OLD, "-i", "--log", "OFF")
    assert outcome.code == 3 and "cannot all hold" in outcome.err


def test_the_remedy_for_a_missing_target_can_be_followed():
    Path("tables/is.txt").write_text("a\nc\nd\n")
    error = mostly(*OLD, "-i").err
    assert 'needs Is("b")' in error and "add its row to the targets table of Is" in error and "`target" not in error
    Path("tables/is.txt").write_text("a\nb\nc\nd\n")
    assert mostly(*OLD, "-i").code == 0


def test_a_line_of_the_rule_language_is_refused_as_such():
    Path("m.psl").write_text(RULES + "target Is(X) where Good(X)")
    assert "m.psl:5:1: a Java PSL rule file holds only rules, and no target lines" in mostly(*OLD, "-i").err
