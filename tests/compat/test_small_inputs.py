"""Small inputs that other systems misread, each from the files to the answer."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
from oracles.command import mostly

from mostly import Model, load
from mostly.compat.pslpython.model import Model as PslModel
from mostly.compat.pslpython.partition import Partition
from mostly.compat.pslpython.predicate import Predicate, PredicateError
from mostly.compat.pslpython.rule import Rule

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
AWKWARD = ["O'Neil", "C:\\new\\", "New York", "a-b", "-x", '5" nail']
COPY = "1: Copy(X) = Given(X) ^2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(**files):
    for name, text in files.items():
        Path(name.replace("_", ".")).write_text(text if isinstance(text, str) else json.dumps(text))


def atoms(*arguments):
    outcome = mostly(*arguments, "--json")
    assert outcome.code == 0, outcome.err
    return {(name, *row[:-1]): row[-1] for name, rows in outcome.json["atoms"].items() for row in rows}


def copying(given, targets, rules=(COPY,)):
    return {"rules": rules, "predicates": {"Given/1": {"observations": given}, "Copy/1": {"targets": targets}}}


def shim(given, targets):
    copy = Predicate("Copy", 1).add_target_data(targets)
    return PslModel().add_predicate(given).add_predicate(copy).add_rule(Rule(COPY)).infer()[copy]


def test_awkward_constants_come_back_exactly():
    write(g_txt="".join(f"{each}\t0.5\n" for each in AWKWARD), c_json=copying(["g.txt"], [[x] for x in AWKWARD]))
    assert mostly("psl", "-c", "c.json", "-o", "out").code == 0
    assert {line.split("\t")[0] for line in Path("out/COPY.txt").read_text().splitlines()} == set(AWKWARD)
    assert set(atoms("infer", "c.json")) == {("Copy", each) for each in AWKWARD}
    assert set(shim(Predicate("Given", 1).add_observed_data(AWKWARD), AWKWARD)[0]) == set(AWKWARD)
    printed = [line.partition(" = ")[0] for line in mostly("psl", "-c", "c.json").out.splitlines()]
    model = Model("".join(f"target {atom}\n" for atom in printed))
    assert set(model.infer()["COPY"].arg1) == set(AWKWARD)


def test_awkward_constants_survive_our_own_tables_and_evidence_files():
    model = Model(f"target Copy(X) where Given(X)\n{COPY}")
    model.infer({"Given": [[each] for each in AWKWARD]}).save("out")
    assert set(model.infer({"Given": "out/Copy.csv"})["Copy"].arg1) == set(AWKWARD)
    write(m_mln="P(t)\nQ(t)\n1 P(x) => Q(x)\n", e_db='P(O\'Neil)\nP(A-b)\nP("New York")\nP("C:\\new")\n')
    assert {name for _, name in atoms("infer", "m.mln", "--data", "e.db")} == {"O'Neil", "A-b", "New York", "C:\\new"}


def test_a_bare_number_is_a_constant():
    write(c_json=copying([["7", 0.25]], [[7], ["07"]], ["1: Copy(7) = Given(7) ^2"]))
    assert atoms("infer", "c.json") == pytest.approx({("Copy", "7"): 0.25, ("Copy", "07"): 1}, abs=1e-3)


def test_a_clause_of_only_positive_literals():
    write(c_json=copying([["a", 0.25]], [["a"], ["b"]], ["9: Copy(X) | Given(X)", "1: !Copy(X)"]))
    assert atoms("infer", "c.json") == pytest.approx({("Copy", "a"): 0.75, ("Copy", "b"): 1}, abs=1e-3)


def test_a_filter_with_or_sums_over_the_union():
    rules = ["Copy(+X) = 1 . {X: Given(X) | (X == 'b')}", "1: !Copy(X) ^2"]
    write(c_json=copying([["a"]], [["a"], ["b"], ["c"]], rules))
    assert list(atoms("infer", "c.json").values()) == pytest.approx([0.5, 0.5, 0], abs=1e-2)


def test_a_space_where_a_tab_was_expected():
    write(g_txt="a 0.5\nb 0.25\n", c_json=copying(["g.txt"], [["a"]]))
    outcome = mostly("psl", "-c", "c.json")
    assert outcome.code == 2 and "g.txt:1:1: a space stands before the value" in outcome.err
    for size in (1, 2):
        with pytest.raises(PredicateError, match="space stands|1 columns"):
            Predicate("Given", size).add_data_file(Partition.OBSERVATIONS, "g.txt")
    found = Model(f'target Copy("a")\n{COPY}').infer({"Given": "g.txt"})
    assert found["Copy"].value.item() == pytest.approx(0.5, abs=1e-3)


def test_a_frame_with_named_columns():
    frame = pd.DataFrame({"who": ["a", "b"], "score": [0.25, 0.5]}, index=["x", "y"])
    found = shim(Predicate("Given", 1).add_observed_data(frame), frame[["who"]])
    assert dict(zip(found[0], found.truth, strict=True)) == pytest.approx({"a": 0.25, "b": 0.5}, abs=1e-3)
    found = Model(f"target Copy(X) where Given(X)\n{COPY}").infer({"Given": frame.reset_index(drop=True)})["Copy"]
    assert list(found.value) == pytest.approx([0.25, 0.5], abs=1e-3) and list(frame.columns) == ["who", "score"]


@pytest.mark.parametrize(("logic", "ending"), [("soft", "mostly"), ("soft", "psl"), ("boolean", "mln")])
def test_a_tiny_weight_survives_saving(logic, ending):
    Model(f'logic {logic}\ntype T = {{"A"}}\npredicate P(T)\ntarget P(X)\n1e-7: !P(X)').export(f"m.{ending}")
    assert "1e-7: " in load(f"m.{ending}").text
    assert Rule(str(Rule("!P(X)", weight=1e-7))).weight() == 1e-7


@pytest.mark.parametrize("dialect", ["alchemy", "pracmln"])
def test_dots_inside_a_comment(dialect):
    write(m_mln="// and so on...\nt = {A, B} // 1,...,9\n/* {1,...,3} */\nP(t)\n1 P(x) // ...\n")
    assert atoms("infer", "m.mln", "--dialect", dialect) == {("P", "A"): 1, ("P", "B"): 1}


def test_a_weight_of_exactly_ten_stays_soft():
    write(m_mln="t = {A}\nP(t)\n10 P(x)\n11 !P(x)\n")
    assert atoms("marginals", "m.mln")["P", "A"] == pytest.approx(1 / (1 + math.e), abs=1e-3)


def test_an_alchemy_formula_without_a_weight_can_be_learned():
    evidence = "".join(f"Smokes(P{n})\n" + f"Cancer(P{n})\n" * (n < 8) for n in range(10))
    write(m_mln="Smokes(person)\nCancer(person)\nSmokes(x) => Cancer(x)\n", e_db=evidence)
    outcome = mostly("learn", "m.mln", "--data", "e.db", "--json")
    assert outcome.code == 0, outcome.err
    assert outcome.json["weights"][0] == pytest.approx(math.log(8 / 2), abs=0.3)


@pytest.mark.parametrize(
    "line",
    [
        "infer c.json --out .",
        "psl -c c.json -o .",
        "psl -c c.json --groundrules c.json",
        "learn c.json --out c.json",
        "convert c.json --to mostly --out c.json",
        "convert c.json --to psl --out c.psl",
        "ground m.mps --out m.mps",
    ],
)
def test_one_path_as_input_and_output_is_refused(line):
    write(COPY_txt="a\n", c_json=copying([["a"]], ["COPY.txt"]), m_mps="target A\n1: A")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = mostly(*line.split())
    assert outcome.code == 2 and "would overwrite the input" in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
