import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from oracles.command import mostly

MODEL = "target Trusts(A, B) where Knows(A, B)\n1: Knows(A, B) -> Trusts(A, B) ^2\n1: !Trusts(A, B) ^2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "m.mostly").write_text(MODEL)
    (tmp_path / "data/Knows.csv").write_text("from,to,value\nann,bo,0.7\nbo,ann,1\n")
    return tmp_path


def test_json_has_every_key():
    answer = mostly("infer", "m.mostly", "--data", "data", "--json").json
    assert answer["atoms"] == {
        "Trusts": [["ann", "bo", pytest.approx(0.35, abs=1e-3)], ["bo", "ann", pytest.approx(0.5, abs=1e-3)]]
    }
    assert set(answer["seconds"]) == {"load", "ground", "solve"}
    assert [key for key, value in answer.items() if value is None] == ["reason", "log_partition", "metrics", "queries"]


def test_the_summary_shows_the_leading_rows():
    outcome = mostly("infer", "m.mostly", "--data", "Knows=data/Knows.csv")
    assert "optimal" in outcome.out
    assert ["ann", "bo", "0.3500"] in [line.split() for line in outcome.out.splitlines()]


def test_out_writes_a_table_and_leaves_the_atoms_out_of_the_json():
    assert mostly("infer", "m.mostly", "--data", "data", "--out", "out", "--json").json["atoms"] is None
    assert pd.read_csv("out/Trusts.csv").value.round(3).tolist() == [0.35, 0.5]


def test_out_never_overwrites_an_input(folder):
    (folder / "data/Trusts.csv").write_text("ann,bo,1\n")
    outcome = mostly("infer", "m.mostly", "--data", "data", "--out", "data")
    assert (outcome.code, (folder / "data/Trusts.csv").read_text()) == (2, "ann,bo,1\n")


@pytest.mark.parametrize("command", ["infer", "check", "ground"])
@pytest.mark.parametrize(
    ("name", "text", "place", "words"),
    [
        ("m.mostly", MODEL + "1: Knows(A, B) -> -> Trusts(A, B)", "m.mostly:4", ""),
        ("m.mostly", MODEL + "1: Know(A, B) -> Trusts(A, B)", "m.mostly:4", "did you mean Knows?"),
        ("m.mostly", MODEL + "1: Knows(A) -> Trusts(A, A)", "m.mostly:4", "argument"),
        ("m.mostly", MODEL + "quantifier Q = ramp(0.8, 0.2)", "m.mostly:4", "threshold"),
        ("m.mostly", MODEL + "-1: Trusts(A, B)", "m.mostly:4", "negative"),
        ("m.mostly", MODEL + 'fact Knows("ann", "bo") = 0.2', "Knows.csv:2", "conflict"),
        ("data/Knows.csv", "ann,bo,1\nbo,ann,1.5\n", "Knows.csv:2", "1.5"),
        ("data/Knows.csv", "ann,bo,1\nbo,ann,1\nann,bo,0\n", "Knows.csv:3", "Knows.csv:1"),
        ("data/Trusts.csv", "ann,bo,1\nann,bo,?\n", "Trusts.csv:2", "both observed and a target"),
    ],
)
def test_bad_input_is_located(folder, command, name, text, place, words):
    (folder / name).write_text(text)
    outcome = mostly(command, "m.mostly", "--data", "data")
    first, _, caret, *remedy = outcome.err.splitlines()
    assert (outcome.code, outcome.out) == (2, "")
    assert place in first
    assert words in outcome.err
    assert set(caret.strip()) == {"^"}
    assert remedy


def test_rows_may_repeat_when_they_agree(folder):
    (folder / "data/Knows.csv").write_text("ann,bo,1\nbo,ann,1\nann,bo,1\n")
    assert mostly("ground", "m.mostly", "--data", "data", "--json").json["ground_rules"] == 4


def test_an_idle_rule_and_an_untouched_target_draw_warnings(folder):
    (folder / "m.mostly").write_text(MODEL + 'target Idle\n1: Knows("cy", B) -> Trusts("cy", B)\n')
    outcome = mostly("infer", "m.mostly", "--data", "data", "--json")
    assert "m.mostly:5:1: this rule has no groundings" in outcome.err
    assert "no rule touches the target Idle" in outcome.err
    assert (outcome.code, outcome.json["atoms"]["Idle"]) == (0, [[0]])
    assert mostly("infer", "m.mostly", "--data", "data", "--quiet").err == ""


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        (
            'Knows(A, B) -> Trusts(A, B) .\nTrusts("bo", B) <= 0.5 .',
            ['Knows("bo", "ann") -> Trusts("bo", "ann")', ":5:1"],
        ),
        ("Knows(A, B) -> Knows(B, A) .", ["the evidence alone", 'Knows("bo", "ann") -> Knows("ann", "bo")']),
    ],
)
def test_infeasible_rules_are_named_and_nothing_is_written(folder, rules, named):
    (folder / "m.mostly").write_text(MODEL + rules)
    outcome = mostly("infer", "m.mostly", "--data", "data", "--out", "out", "--json", "--quiet")
    assert (outcome.code, outcome.json["status"]) == (3, "infeasible")
    assert all(words in outcome.err for words in named)
    assert not (folder / "out").exists()


def test_check_works_with_and_without_data(folder):
    assert mostly("check", "m.mostly", "--data", "data", "--json").json["ground_rules"] == 4
    assert "Add --data" in mostly("check", "m.mostly").out
    (folder / "m.mostly").write_text(MODEL + "1: Trust(A, B) -> Trusts(B, A)")
    assert "did you mean Trusts?" in mostly("check", "m.mostly").err


def test_the_parquet_export_scores_like_the_solver():
    assert mostly("ground", "m.mostly", "--data", "data", "--out", "ground").code == 0
    rules, rows, atoms = (pd.read_parquet(f"ground/{n}.parquet") for n in ("rules", "ground_rules", "atoms.Trusts"))
    x = atoms.set_index("id").arg1.map({"ann": 0.35, "bo": 0.5})
    distances = [max(0, row.offset + row.coefficients @ x[row.ids]) for row in rows.itertuples()]
    assert rules.weight[rows.rule] @ np.square(distances) == pytest.approx(0.745)


def test_a_java_psl_config_runs_unchanged(folder):
    predicates = {
        "P/1": {"observations": [["o'a", 0.7]]},
        "Q/1": {"targets": [["o'a"]]},
        "R/1": {"targets": [["x", 0.25]]},
    }
    config = {"rules": ["1: P(X) -> Q(X) ^2", "1: !Q(X) ^2", "P(X) <= 0.5 ."], "predicates": predicates}
    (folder / "model.json").write_text(json.dumps(config))
    outcome = mostly("infer", "model.json", "--out", "out")
    assert (outcome.code, "observations alone break" in outcome.err) == (0, True)
    assert (folder / "out/R.txt").read_text() == "x\t0.25\n"
    name, value = (folder / "out/Q.txt").read_text().split("\t")
    assert (name, float(value)) == ("o'a", pytest.approx(0.35, abs=1e-3))


@pytest.mark.parametrize("name", ["trust", "profiling"])
def test_a_copied_example_gives_the_same_answer(name):
    assert name in mostly("example").out
    assert mostly("example", name, "--copy", "mine").code == 0
    bundled = mostly("example", name, "--json").json
    assert mostly("infer", f"mine/{name}.mostly", "--data", "mine/data", "--json").json["atoms"] == bundled["atoms"]
    assert (
        bundled["bound"] <= bundled["objective"] <= mostly("example", name, "--json", "--rounds", 1).json["objective"]
    )
    assert "exists already" in mostly("example", name, "--copy", "mine").err


def test_the_first_example_shows_its_rules_tables_answer_and_reason():
    shown = mostly("example", "friends").out
    values = dict(mostly("example", "friends", "--json").json["atoms"]["Leaves"])
    assert "1: Risk(C) = Leaves(C) ^2" in shown and "jo,ann" in shown and 'Why Leaves("jo") = 0.6' in shown
    assert all(f"{name:<8}  {value:.4f}" in shown for name, value in values.items())


def test_help_imports_nothing_heavy():
    code = "import sys, mostly.cli.app; print(*{'numpy', 'duckdb', 'pyarrow', 'lark', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_solve_and_leaves_no_file(folder):
    people = 60_000
    links = np.random.default_rng(0).integers(people, size=(5 * people, 2))
    np.savetxt("data/Knows.csv", links, "%d", ",")
    np.savetxt("data/Leans.csv", np.c_[:people, np.linspace(0, 1, people)], ["%d", "%f"], ",")
    rules = "target Votes(A), Idle\n0.21: Knows(A, B) & Votes(A) -> Votes(B)\n1: Votes(A) = Leans(A)"
    (folder / "m.mostly").write_text(rules)
    command = [
        sys.executable,
        "-m",
        "mostly",
        "infer",
        "m.mostly",
        "--data",
        "data",
        "--out",
        "out",
        "--tolerance",
        "1e-10",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "Idle" in process.stderr.readline()  # the warning comes between grounding and solving
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
        assert process.wait() == 130
    assert not (folder / "out").exists()
