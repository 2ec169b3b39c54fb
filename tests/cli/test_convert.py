"""`mostly convert`, `Model.export` and `mostly ground --out`, from the command line to the files read back."""

import itertools
import re
from pathlib import Path

import highspy
import pyarrow.parquet as pq
import pytest
from oracles.command import mostly

from mostly import MostlyError, load

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
RULES = "target Smokes(X) where Person(X)\n2.5: Friends(X, Y) & Smokes(X) -> Smokes(Y){0}\n0.75: !Smokes(X){0}\n"
FILES = {
    "soft.mostly": RULES.format(" ^2"),
    "boolean.mostly": "logic boolean\n" + RULES.format(""),
    "most.mostly": "target Smokes(X) where Person(X)\n1: Most(Y, Friends(X, Y), Smokes(Y)) -> Smokes(X)\n",
    "data/Person.csv": "Anna\nBob\nCarl\n",
    "data/Friends.csv": "Anna,Bob\nBob,Carl\n",
    "data/Smokes.csv": "Anna\n",
    "fox.psl": "class P: anna, bob\npredicate [prior = 0.2]: smokes(P)\nrule [2]: smokes(anna) => smokes(bob)\n",
    "rules.psl": "2: Friends(X, Y) & Smokes(X) -> Smokes(Y) ^2 1: !Smokes(X) ^2",
    "rules.data": "predicates: {Friends/2: closed, Smokes/1: open}\n"
    "observations: {Friends: f.txt, Smokes: data/Smokes.csv}\ntargets: {Smokes: t.txt}\n",
    "f.txt": "Anna\tBob\n",
    "t.txt": "Bob\n",
    "town.mln": "Friends(p, p)\nSmokes(p)\n2 Friends(x, y) ^ Smokes(x) => Smokes(y)\n0.5 !Smokes(x)\n",
    "town.db": "Friends(Anna, Bob)\nSmokes(Anna)\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)


def run(line):
    outcome = mostly(*line.split())
    assert outcome.code == 0, outcome.err
    return outcome


def answer(line, command="infer"):
    found = run(f"{command} {line} --json").json["atoms"]
    return {(name.lower(), *row[:-1]): row[-1] for name, rows in found.items() for row in rows}


def objective(model):
    return run(f"infer {model} --data data --tolerance 1e-7 --json").json["objective"]


@pytest.mark.parametrize(
    "source", ["soft.mostly --data data", "fox.psl", "rules.psl --data rules.data", "town.mln --data town.db"]
)
def test_every_format_becomes_one_file_with_the_same_answer(source):
    assert run(f"convert {source} --to mostly --out new.mostly").out == "written to new.mostly\n"
    assert answer("new.mostly") == pytest.approx(answer(source), abs=1e-2)
    assert run(f"convert {source} --to mostly").out == Path("new.mostly").read_text()


def test_a_soft_model_becomes_a_configuration_of_java_psl():
    assert run("convert soft.mostly --data data --to psl --out new.psl --json").json["files"] == ["new.psl", "new.json"]
    assert answer("new.json") == pytest.approx(answer("soft.mostly --data data"), abs=1e-2)
    assert "left out" in run("convert soft.mostly --data data --to psl").err


def test_a_boolean_model_becomes_alchemys_files():
    written = load("boolean.mostly").export("new.mln", "data")
    assert [path.name for path in written] == ["new.mln", "new.db", "new.query.db"]
    expected = answer("boolean.mostly --data data", "marginals")
    assert answer("new.mln --data new.db", "marginals") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("convert most.mostly --to psl --out new.psl", "most.mostly:2:4: Java PSL cannot express a soft quantifier"),
        ("convert boolean.mostly --to psl --out new.psl", "cannot express boolean logic"),
        ("convert soft.mostly --to mln --out new.mln", "cannot express soft logic"),
        ("convert soft.mostly --to pls --out new.psl", "did you mean psl?"),
        ("convert soft.mostly --to psl --out new.json", "is needed for the model's data"),
        ("ground soft.mostly --out new.wcnf", "has soft logic"),
    ],
)
def test_what_cannot_be_written_is_refused_and_leaves_no_file(line, words):
    outcome = mostly(*line.split(), "--data", "data")
    assert outcome.code == 2 and words in outcome.err and not list(Path().glob("new*"))


def test_export_needs_a_known_ending():
    with pytest.raises(MostlyError, match="ending of a model file"):
        load("soft.mostly").export("new.txt")


def test_the_parquet_tables_give_the_objective():
    run("ground soft.mostly --data data --out tables")
    rules, rows, atoms = (
        pq.read_table(f"tables/{x}.parquet").to_pylist() for x in ("rules", "ground_rules", "atoms.Smokes")
    )
    found = answer("soft.mostly --data data --tolerance 1e-7")
    values, total = {atom["id"]: found["smokes", atom["arg1"]] for atom in atoms}, 0
    for row in rows:
        level = row["offset"] + sum(c * values[n] for c, n in zip(row["coefficients"], row["ids"], strict=True))
        total += rules[row["rule"]]["weight"] * max(level, 0) ** (1 + rules[row["rule"]]["squared"])
    assert total == pytest.approx(objective("soft.mostly"), abs=1e-5) and total > 0


@pytest.mark.parametrize("model", ["soft.mostly", "boolean.mostly"])
def test_the_minimum_of_the_mps_file_is_the_objective(model):
    run(f"ground {model} --data data --out new.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel("new.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(objective(model), abs=1e-4)
    assert '* c0 Smokes("Bob")\n' in Path("new.mps").read_text()


def test_the_least_cost_of_the_wcnf_file_is_the_objective():
    run("ground boolean.mostly --data data --out new.wcnf")
    text = Path("new.wcnf").read_text()
    scale, constant = map(float, re.match(r"c objective = cost / (\S+) \+ (\S+)", text).groups())
    header, *lines = (line.split() for line in text.splitlines() if not line.startswith("c"))
    costs = [
        sum(int(weight) for weight, *clause in lines if not set(map(int, clause)) & set(world))
        for world in itertools.product(*((n, -n) for n in range(1, int(header[2]) + 1)))
    ]
    assert min(costs) / scale + constant == pytest.approx(objective("boolean.mostly"))
    assert 'c 1 Smokes("Bob")\n' in text
