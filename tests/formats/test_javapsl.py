import json
import os
import random
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from mostly.errors import MostlyError, MostlyWarning
from mostly.formats.javapsl.config import config_from_dict, read_config
from mostly.formats.javapsl.lenient_json import read_json
from mostly.formats.javapsl.loading import load_phase
from mostly.formats.loaded import Conventions
from mostly.formats.reading import read_model
from mostly.language.parser import parse
from mostly.language.schema import analyse

pytestmark = pytest.mark.filterwarnings("error::mostly.errors.MostlyWarning")

CONFIG = {
    "options": {"runtime.db.intids": True, "runtime.log.level": "DEBUG", "pam.throw": True},
    "rules": ["2: knows(A, '007') & Name(A, N) & A != '+8' & N != '01' -> Trusts(A, A) ^2"],
    "infer": {"rules": ["1: !Trusts(A, B)"], "options": {"pam.throw": "false"}},
    "learn": {"rules": ["Trusts(A, +B) <= 1 ."]},
    "predicates": {
        "Knows/2": {"observations": ["knows.txt", [3, "04", 0.5]]},
        "Name": {"types": ["UniqueIntID", "UniqueStringID"], "force-open": True},
        "Trusts": {
            "arity": 2,
            "targets": {"all": [[1, 2]], "learn": ["learn.txt"]},
            "truth": {"infer": [[1, 2, 1]]},
            "evaluations": ["a.b.AUCEvaluator", {"evaluator": "DiscreteEvaluator", "primary": True}],
        },
    },
}
MODEL = """type Id = integers
type Text
predicate Knows(Id, Id)
predicate Name(Id, Text)
predicate Trusts(Id, Id)
2: knows(A, 7) & Name(A, N) & A != 8 & N != "01" -> Trusts(A, A) ^2
1: !Trusts(A, B)
"""


@pytest.fixture
def write(tmp_path):
    def put(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return put


def listing(binding):
    rows = binding.read(2)
    atoms = list(zip(*(map(str, column.to_pylist()) for column in rows.arguments), strict=True))
    return binding.predicate, binding.role, atoms


@pytest.mark.parametrize(
    ("name", "dump"), [("m.json", json.dumps), ("m.yaml", lambda x: yaml.dump(x, sort_keys=False))]
)
def test_the_infer_phase(write, name, dump):
    data, path = write("knows.txt", "1\t2\n"), write(name, dump(CONFIG))
    loaded = read_model(path)
    assert loaded.theory == parse(MODEL)
    assert loaded.conventions == Conventions(True, True, True, frozenset({"Name", "Trusts"}), True, target_lines=False)
    assert loaded.paths == (str(path), str(data), str(path.with_name("learn.txt")))
    assert [listing(each) for each in loaded.bindings] == [
        ("Knows", "observed", [("1", "2")]),
        ("Knows", "observed", [("3", "4")]),
        ("Name", "observed", []),
        ("Trusts", "targets", [("1", "2")]),
        ("Trusts", "truth", [("1", "2")]),
    ]
    assert list(loaded.bindings[1].read(2).values) == [0.5]


def test_other_phases_and_evaluations_are_kept():
    config = config_from_dict(CONFIG, Path("base"))
    loaded = load_phase(config, "learn")
    assert loaded.theory.rules[1:] == parse("Trusts(A, +B) <= 1 .").rules
    assert not loaded.conventions.drop_unlisted
    assert [each.path for each in loaded.bindings if each.role == "targets"] == [None, str(Path("base/learn.txt"))]
    evaluations = [(each.evaluator, each.primary) for each in config.predicates[2].evaluations]
    assert evaluations == [("AUCEvaluator", False), ("DiscreteEvaluator", True)]


def test_rule_files_and_repeated_rules(write):
    rules = write("m.psl", "1: !A(X) 5: !A(X)\n1: !A(X) ^2 1: !A(Y) !A(X).")
    config = write("m.json", '{"rules": "m.psl", "predicates": {"A/1": {}}}')
    for path in (rules, config):
        with pytest.warns(MostlyWarning, match=r"m.psl:1:10: this rule repeats"):
            loaded = read_model(path)
        assert loaded.theory.rules == parse("1: !A(X)\n1: !A(X) ^2\n1: !A(Y)\n!A(X).").rules
        assert str(rules) in loaded.paths


def test_the_own_language_keeps_its_text(write):
    loaded = read_model(write("m.mostly", MODEL))
    assert (loaded.theory, loaded.text, loaded.conventions) == (parse(MODEL), MODEL, Conventions())


def test_options_without_effect_draw_one_warning():
    options = {"admmreasoner.stepsize": 2, "runtime.learn": False, "eval.includeobs": True, "made.up": "x"}
    with pytest.warns(MostlyWarning, match="here: admmreasoner.stepsize, made.up\n") as caught:
        load_phase(config_from_dict(CONFIG | {"options": options}, Path()))
    assert len(caught) == 1


def test_lenient_json():
    text = """# one\n{'a\\'"': [007, +1.5, "//x", [1, 'y',],], /* two */ "b": null, // three\n}"""
    assert read_json(text, "m.json").data == {"a'\"": [7, 1.5, "//x", [1, "y"]], "b": None}


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
        lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
        max_leaves=10,
    )
)
def test_strict_json_is_read_as_the_standard_library_reads_it(data):
    assert read_json(json.dumps(data), "m.json").data == data


def with_predicate(description):
    return '{"predicates": {\n' + description + "}}"


def with_rule(rule):
    return '{"predicates": {"A/1": {}, "N": {"types": ["Long"]}}, "rules": [\n' + rule + "]}"


@pytest.mark.parametrize(
    ("suffix", "text", "culprit", "advice"),
    [
        ("json", with_rule(r'"1: A(\"\u00e9\ud83d\ude00\\\\\") &\n Aa(X)"'), "Aa(X)", "did you mean A?"),
        ("json", with_rule('"1: A(X) => A(X)"'), "=>", "Write ->"),
        ("json", with_rule('"1: A(X, X)"'), "A(X, X)", "1 argument"),
        ("json", with_rule('"-1: !A(X)"'), "-1", "negative weight"),
        ("json", with_rule("\"1: N('x')\""), "'x'", "integer"),
        ("json", with_rule('"1: A(X) 1: N(X)"'), '"1: A(X) 1: N(X)"', "holds 2 rules"),
        ("json", with_rule('"1: A(X)" "1: N(X)"'), '"', "expected a comma or ]"),
        ("json", '{\n"include": "x"}', '"include"', "means nothing here"),
        ("json", '{"predicates": {"A/1": {}},\n"rules": "none.psl"}', '"none.psl"', "none.psl"),
        ("json", '{"rules": [],\n"rules": ["1: A(X)"]}', '"rules"', "repeated"),
        ("json", "\n" + "[" * 5000, "[", "nested"),
        ("json", with_predicate('"A/1": {"observation": []}'), '"observation"', "did you mean observations?"),
        ("json", with_predicate('"A/1": {"targets": {"eval": []}}'), '"eval"', "all, learn, validation, infer"),
        ("json", with_predicate('"A/1": {"targets": "a.txt"}'), '"a.txt"', "between [ and ]"),
        ("json", with_predicate('"A/1": {"targets": [["a"], ["b", 2]]}'), '["b", 2]', "[0, 1]"),
        ("json", with_predicate('"A/2": {"function": "x.Same"}'), '"x.Same"', "function predicate"),
        ("json", with_predicate('"A/2": {"type": "DeepPredicate"}'), '"DeepPredicate"', "is a DeepPredicate"),
        ("json", with_predicate('"A/2": {"arity": 1}'), '"A/2"', "disagree"),
        ("json", with_predicate('"A": {}'), '"A"', "needs an arity"),
        ("json", with_predicate('"A": {"types": ["UniqueInt"]}'), '"UniqueInt"', "did you mean UniqueIntID?"),
        ("json", with_predicate('"A/1": {}, "a/1": {}'), '"A/1"', "twice"),
        ("yaml", "predicates: {A/1: }\nrules: ['1: A(''x'') => A(X)']", "=>", "Write ->"),
        ("yaml", "predicates: {A/1: }\nrules: [1: A(X)]", "1: A(X)", "one quoted string"),
        ("yaml", "rules:\n- !A(X) | A(X) .", "A", "in quotes"),
        ("yaml", "rules:\n- !A(X) A(X) .", "!A(X) A(X) .", "as a tag"),
        ("yaml", "\nrules: &a [*a]", "&a [*a]", "nested"),
    ],
)
def test_errors_point_into_the_configuration(write, suffix, text, culprit, advice):
    path = write(f"m.{suffix}", text)
    with pytest.raises(MostlyError) as caught:
        loaded = read_model(path)
        analyse(loaded.theory)
        for binding in loaded.bindings:
            binding.read(1)
    span = caught.value.span
    assert (span.source.name, span.line) == (str(path), 2)
    assert span.text.startswith(culprit) and advice in str(caught.value)


def test_a_folded_yaml_rule_is_located(write):
    with pytest.raises(MostlyError) as caught:
        read_model(write("m.yaml", "predicates: {A/1: }\nrules:\n  - >\n    1: A(X) &\n    B(X) -> A(X)\n"))
    assert (caught.value.span.line, caught.value.span.text) == (5, "B(X)")


def test_a_dict_is_located_by_its_keys():
    with pytest.raises(MostlyError, match=r"<config>\['rules'\]\[0\]:1:9"):
        config_from_dict(CONFIG | {"rules": ["1: A(X) => B(X)"]}, Path())


@pytest.mark.parametrize(("name", "dump", "count"), [("m.json", json.dumps, 600), ("m.yaml", yaml.dump, 200)])
def test_mutated_configurations_are_read_or_refused(write, name, dump, count):
    chance, original, accepted = random.Random(0), dump(CONFIG), 0
    for _ in range(count):
        at = chance.randrange(len(original))
        piece = chance.choice([*"{}[],:'\"\\/*#&!-1 \n", "", "null", "\\u"])
        try:
            with warnings.catch_warnings(action="ignore", category=MostlyWarning):
                analyse(read_model(write(name, original[:at] + piece + original[at + chance.randrange(4) :])).theory)
            accepted += 1
        except MostlyError as error:
            assert error.span and error.remedy and "^" in str(error)
    assert 0 < accepted < count


def test_reading_a_configuration_imports_nothing_heavy(write):
    script = "import sys, mostly.formats.reading as r; r.read_model(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, write("m.json", json.dumps(CONFIG))]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "lark" in modules and not {"numpy", "pyarrow", "yaml", "duckdb"} & set(modules)


@pytest.mark.skipif("MOSTLY_DATA" not in os.environ, reason="MOSTLY_DATA does not name the folder of public data")
def test_the_official_examples_load():
    paths = sorted(Path(os.environ["MOSTLY_DATA"]).glob("javapsl/*/cli/*.json"))
    assert paths
    for path in paths:
        assert len(analyse(load_phase(read_config(path)).theory).theory.rules) > 0
