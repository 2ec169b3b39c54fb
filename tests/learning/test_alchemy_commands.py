"""Alchemy's command lines, and learning and scoring from Markov logic files."""

from pathlib import Path

import pytest
from oracles.command import mostly
from scipy.special import expit, logit

from mostly import Model, load

DECLARATIONS = "Smokes(person)\nCancer(person)\n"
INFER = "alchemy infer -i m.mln -e e.db -r out -q Cancer"
LEARN = "alchemy learnwts -i bare.mln -t train.db -o out.mln"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Three of four smokers have cancer, and one of five others."""
    monkeypatch.chdir(tmp_path)
    Path("m.mln").write_text(DECLARATIONS + "2 Smokes(x) => Cancer(x)\n-1 Cancer(x)\n")
    Path("bare.mln").write_text(DECLARATIONS + "Smokes(x) => Cancer(x)\n")
    Path("both.mln").write_text(DECLARATIONS + "Smokes(x) => Cancer(x)\nCancer(x)\n")
    Path("e.db").write_text("Smokes(Anna)\n!Smokes(Bob)\n")
    smokers = [f"{'!' * (n > 3)}Smokes(P{n})" for n in range(9)]
    Path("train.db").write_text("\n".join([*smokers, *(f"Cancer(P{n})" for n in (0, 1, 2, 4))]))


def run(line):
    return mostly(*line.split())


def results():
    return {atom: float(value) for atom, value in map(str.split, Path("out").read_text().splitlines())}


def weights(path="out.mln"):
    return [rule.weight for rule in load(path, dialect="alchemy")._bound.schema.theory.rules]


FITTED = [logit(3 / 4) - logit(1 / 5), logit(1 / 5)]


@pytest.mark.parametrize("method", ["", "-ms", "-bp", "-p -maxSteps 50 -seed 3", "-simtp"])
def test_marginals_are_written_as_alchemy_does(method):
    assert run(f"{INFER} {method}").code == 0
    assert results() == pytest.approx({"Cancer(Anna)": expit(1), "Cancer(Bob)": expit(-1)}, abs=0.02)


def test_the_most_probable_world_lists_true_atoms_or_all():
    run(f"{INFER} -m")
    assert Path("out").read_text() == "Cancer(Anna)\n"
    run(f"{INFER} -a")
    assert results() == {"Cancer(Anna)": 1, "Cancer(Bob)": 0}


def test_a_query_may_name_atoms():
    Path("q").write_text("Cancer(Bob)")
    run("alchemy infer -i m.mln -e e.db -r out -f q")
    assert list(results()) == ["Cancer(Bob)"]


def test_idle_flags_draw_one_warning():
    outcome = run(f"{INFER} -lazy -heuristic 2 -lateSa -numChains 3")
    assert (outcome.code, outcome.err.count("warning")) == (0, 1)
    assert "-lazy, -heuristic, -lateSa, -numChains" in outcome.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{INFER} -maxStep 3", "did you mean -maxSteps"),
        (f"{INFER} Smokes", "not one of"),
        (f"{INFER} -decision", "not supported"),
        (f"{INFER} -m -p", "different methods"),
        (f"{INFER} -maxSteps many", "cannot be many"),
        (f"{INFER} -seed -m", "needs a value"),
        (f"{INFER} -q Smokes", "twice"),
        ("alchemy infer -i m.mln -e e.db -r out", "no query"),
        ("alchemy infer -i m.mln -e e.db -q Cancer -r e.db", "overwrite the input"),
        ("alchemy infer -i bare.mln -e e.db -q Cancer -r out", "no weight"),
        (LEARN, "-ne is missing"),
        (f"{LEARN} -g -priorStdDev 0", "-priorStdDev cannot be 0"),
        (f"{LEARN} -g -priorStdDev -1", "-priorStdDev cannot be -1"),
        ("alchemy learnwts -g -i bare.mln -t train.db -o bare.mln", "overwrite the input"),
        ("learn bare.mln --data train.db --out bare.mln", "overwrite the input"),
        ("evaluate bare.mln --data train.db", "no weight"),
    ],
)
def test_bad_command_lines_exit_2_and_write_nothing(line, message):
    before = {path: path.read_text() for path in Path().iterdir()}
    outcome = run(line)
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err
    assert {path: path.read_text() for path in Path().iterdir()} == before


@pytest.mark.parametrize("line", [INFER, f"{INFER} -m", "alchemy learnwts -i m.mln -t train.db -o out -ne Cancer"])
def test_hard_rules_that_cannot_hold_exit_3(line):
    Path("m.mln").write_text(DECLARATIONS + "Smokes(x) => Cancer(x).\n!Cancer(x).\n1 Cancer(x)\n")
    assert run(line).code == 3
    assert not Path("out").exists()


@pytest.mark.parametrize("mode", ["-d -ne Cancer", "-g -ne Cancer", "-g"])
def test_learnwts_adds_unit_clauses_and_fits_the_frequencies(mode):
    assert run(f"{LEARN} {mode} -noPrior").code == 0
    implication, smokes, cancer = weights()
    assert [implication, cancer] == pytest.approx(FITTED, abs=1e-3)
    assert (smokes == 0) == ("-ne" in mode)


def test_databases_are_merged_unless_they_are_said_to_be_several():
    Path("more.db").write_text("Smokes(P3)\nCancer(P3)\nSmokes(P0)\n")
    line = "alchemy learnwts -i bare.mln -t train.db,more.db -o out.mln -ne Cancer -noAddUnitClauses -noPrior"
    run(f"{line} -multipleDatabases")
    assert weights() == pytest.approx([logit(4 / 6)], abs=1e-3)
    run(line)
    assert weights()[0] > 5


def test_with_em_unlisted_atoms_have_no_label():
    Path("train.db").write_text("Smokes(A)\nSmokes(B)\nSmokes(C)\nSmokes(D)\nCancer(A)\nCancer(B)\n!Cancer(C)\n")
    run(f"{LEARN} -ne Cancer -noAddUnitClauses -noPrior -withEM")
    assert weights() == pytest.approx([logit(2 / 3)], abs=1e-3)


def test_a_narrow_prior_holds_the_weights_at_its_mean():
    run(f"{LEARN} -ne Cancer -noAddUnitClauses -priorMean -2 -priorStdDev 0.001")
    assert weights() == pytest.approx([-2], abs=1e-3)


def test_learn_writes_either_form_and_both_infer_alike():
    for out in ("out.mln", "out.mostly"):
        assert run(f"learn both.mln --data train.db --regularisation 0 --out {out}").code == 0
    assert weights() == pytest.approx(FITTED, abs=1e-3)
    ours = Model(Path("out.mostly").read_text()).marginals({"Smokes": [("Anna", 1), ("Bob", 0)]})
    theirs = load("both.mln", targets="Cancer").learn("train.db", regularisation=0).marginals("e.db")
    for result in (ours, theirs):
        assert result["Cancer"].value.tolist() == pytest.approx([3 / 4, 1 / 5], abs=1e-3)


def test_a_frozen_weight_stays():
    Path("t.mln").write_text("*Smokes(person)\nCancer(person)\n@1 !Smokes(x) v Cancer(x)\n1 Cancer(x)\n")
    frozen, free = run("learn t.mln --data train.db --dialect tuffy --json").json["weights"]
    assert frozen == 1 and free < 0


def test_evaluate_scores_the_evidence_of_a_markov_logic_file():
    found = run("evaluate m.mln --data train.db --predicate Cancer --json").json
    assert (found["metrics"]["accuracy"], found["folds"][0]["size"]) == (pytest.approx(7 / 9), 9)
    folds = run("evaluate both.mln --data train.db --predicate Cancer --folds 3 --learn --json").json["folds"]
    assert [fold["size"] for fold in folds] == [3, 3, 3]
    assert len({tuple(fold["weights"]) for fold in folds}) > 1
