"""What users of Alchemy, Tuffy and pracmln type, through the command."""

import json
import math
import zipfile
from pathlib import Path

import pytest
from oracles.command import mostly

from mostly import load

SMOKERS = "person = {Ann, Bob, Cy}\nSmokes(person)\nFriends(person, person)\n1 Friends(x,y) ^ Smokes(x) => Smokes(y)\n"
PRAC = (
    "label(item, text)\nkind(item, sort!)\n1 label(?i, sale!) ^ kind(?i, Food)\n0.5 label(?i, a/b) ^ kind(?i, Tool)\n"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(**files):
    for name, text in files.items():
        Path(name.replace("_", ".")).write_text(text, "utf-8")


def answer(*arguments):
    outcome = mostly(*arguments, "--json")
    assert outcome.code == 0, outcome.err
    return outcome.json


def sigmoid(weight):
    return 1 / (1 + math.exp(-weight))


def test_closed_takes_commas():
    write(m_mln="t = {T}\nRed(t)\nSoft(t)\nRipe(t)\n1 Red(x) ^ Soft(x) => Ripe(x)\n1 Ripe(x)")
    found = answer("marginals", "m.mln", "--target", "Ripe", "--closed", "Red, Soft")
    assert found["atoms"] == {"Ripe": [["T", pytest.approx(sigmoid(1))]]}


def test_only_the_atoms_asked_for_are_given_and_the_others_are_summed_out():
    write(m_mln="user = {Ada, Ben}\ngenre = {Folk, Jazz}\nLikes(user, genre)\nHides(user)\n1 Likes(u, g) => Hides(u)")
    every = answer("marginals", "m.mln", "--target", "Likes")["atoms"]["Likes"]
    asked = answer("marginals", "m.mln", "--target", "Likes(Ada,g)")
    assert asked["atoms"] == {"Likes": [row for row in every if row[0] == "Ada"]}
    assert len(asked["errors"]["Likes"]) == 2
    assert mostly("infer", "m.mln", "--target", "Likes(Ben,Jazz)", "--out", "out").code == 0
    assert [(path.name, len(path.read_text().splitlines())) for path in Path("out").iterdir()] == [("Likes.csv", 2)]


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("Smokes(Ann) ^ Smokes(Bob)", 'Smokes("Ann") & Smokes("Bob")'),
        ("Smokes(Ann)", 'Smokes("Ann")'),
        ("!Smokes(Ann) v Smokes(Cy) => Smokes(Bob)", '!Smokes("Ann") | Smokes("Cy") -> Smokes("Bob")'),
        ("EXIST x Smokes(x) ^ !(x = Cy)", 'exists X: Smokes(X) & X != "Cy"'),
        ("0 <= Smokes(Ann) ^ Smokes(Cy) <= 0.5", '0 <= Smokes("Ann") & Smokes("Cy") <= 0.5'),
    ],
)
def test_a_query_may_be_in_the_files_syntax(theirs, ours):
    write(m_mln=SMOKERS, e_db="Friends(Ann,Bob)")
    found = answer("marginals", "m.mln", "--data", "e.db", "--target", "Smokes", "--query", theirs, "--query", ours)
    assert 0 < found["queries"][theirs]["value"] == pytest.approx(found["queries"][ours]["value"])


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("Smokes(x) ^ Smokes(Ann)", "but x is one"),
        ("Smoks(Ann) ^ Smokes(Bob)", "did you mean Smokes?"),
        ("Smokes(Anne) ^ Smokes(Bob)", "did you mean Ann?"),
        ("*Smokes(Ann)", "cannot be part of a query"),
        ("Smokes(Ann) & Smokes(Bob)", 'Write "Ann" for a constant'),
    ],
)
def test_a_bad_query_is_refused_in_the_syntax_that_it_uses(query, message):
    write(m_mln=SMOKERS, e_db="Friends(Ann,Bob)")
    outcome = mostly("marginals", "m.mln", "--data", "e.db", "--target", "Smokes", "--query", query)
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.parametrize("constant", ["sale!", "ja!_", "a:b;c", "$5", "~x", "1/2", "Voll-_Milch-", "Kellogg's", "2.5l"])
@pytest.mark.parametrize("options", [(), ("--dialect", "prac")])
def test_a_prac_constant_may_hold_signs(constant, options):
    write(m_mln=PRAC.replace("sale!", constant).replace("0.5", "log(1/2)"), e_db=f"label(i1, {constant})")
    query = f"kind(i1, Food) ^ label(i1, {constant})"
    arguments = ("m.mln", "--data", "e.db", "--target", "kind", "--closed", "label", *options)
    found = answer("marginals", *arguments, "--query", query)
    assert found["queries"][query]["value"] == pytest.approx(sigmoid(1))


def test_advice_on_the_dialect_can_be_followed():
    text = "*Near(house, house)\nLit(house)\n0.4 Near(x, y) => (Lit(x) <=> Lit(y))"
    write(m_mln=text, e_db="Near(H1,H2)\nLit(H1)")
    for options in ((), ("--dialect", "alchemy")):
        outcome = mostly("marginals", "m.mln", "--data", "e.db", *options)
        assert outcome.code == 2 and "--dialect" not in outcome.err and "but cannot read the rest" in outcome.err
    assert "Remove the *, and name the predicate with --closed" in outcome.err
    write(m_mln=text[1:])
    found = answer(
        "marginals", "m.mln", "--data", "e.db", "--dialect", "alchemy", "--closed", "Near", "--target", "Lit"
    )
    assert found["atoms"] == {"Lit": [["H2", pytest.approx(sigmoid(0.2))]]}


def test_evidence_draws_advice_only_for_a_dialect_that_reads_the_model():
    write(m_mln="A(t)\nB(t)\n1 A(x) <=> B(x)", n_mln="A(t)\nB(t)\n1 A(x) => B(x)", e_db="0.8 A(K)")
    assert "--dialect tuffy" not in mostly("marginals", "m.mln", "--data", "e.db", "--dialect", "alchemy").err
    assert "--dialect tuffy" in mostly("marginals", "n.mln", "--data", "e.db", "--dialect", "alchemy").err


def zip_project(query=None, learn=None):
    members = {
        "mlns/declared.mln": "label(item, text)\nkind(item, sort!)\nseen(item)\n",
        "mlns/m.mln": "#include <declared.mln>\n1 label(?i, sale) ^ kind(?i, Food)\n2 label(?i, new) ^ kind(?i, Tool)",
        "mlns/blank.mln": "#include <declared.mln>\n0 label(?i, +?t) ^ kind(?i, +?k)",
        "dbs/test.db": "label(i1, sale)",
        "dbs/train.db": "label(i1, sale)\nkind(i1, Food)\n---\nlabel(i1, new)\nkind(i1, Tool)",
        "query.conf": json.dumps(
            {"mln": "m.mln", "db": "test.db", "grammar": "PRACGrammar", "queries": "kind", "cw": 1} | (query or {})
        ),
        "learn.conf": json.dumps(
            {"mln": "blank.mln", "db": "train.db", "grammar": "PRACGrammar", "method": "DCLL", "qpreds": "kind"}
            | (learn or {})
        ),
    }
    with zipfile.ZipFile("p.pracmln", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)


def food(*arguments):
    return {tuple(row[:2]): row[2] for row in answer("marginals", *arguments)["atoms"]["kind"]}["i1", "Food"]


def test_a_project_runs_as_its_configuration_says():
    zip_project()
    assert food("p.pracmln") == pytest.approx(sigmoid(1))
    assert "warning" not in mostly("marginals", "p.pracmln").err
    write(e_db="label(i1, new)")
    assert food("p.pracmln", "--data", "e.db") == pytest.approx(sigmoid(-2))
    members = ("p.pracmln:m.mln", "--data", "p.pracmln:test.db", "--target", "kind", "--closed", "label")
    assert food(*members) == pytest.approx(sigmoid(1))
    zip_project({"cw": 0})
    assert food("p.pracmln") == pytest.approx(2 * math.e / (2 * math.e + 1 + math.e**2))


def test_a_project_learns_its_own_model_from_its_own_databases():
    zip_project()
    assert mostly("learn", "p.pracmln", "--out", "learned.mln").code == 0
    assert food("learned.mln", "--data", "p.pracmln:test.db", "--closed", "label") > 0.55
    assert "would overwrite the input" in mostly("learn", "p.pracmln", "--out", "p.pracmln").err


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"params": "maxsteps=5"}, 0, "have no effect here: params"),
        ({"logic": "FuzzyLogic"}, 2, "FuzzyLogic are not supported"),
        ({"mln": "n.mln"}, 2, "holds no mlns/n.mln; did you mean mlns/m.mln?"),
        ({"grammar": "Other"}, 2, "no grammar is called Other"),
    ],
)
def test_no_option_of_a_project_is_ignored_in_silence(options, code, message):
    zip_project(options)
    outcome = mostly("marginals", "p.pracmln")
    assert outcome.code == code and message in outcome.err


def test_a_damaged_project_is_refused():
    zip_project()
    whole = Path("p.pracmln").read_bytes()
    for damaged in (b"", whole[:200], whole[:60] + bytes(20) + whole[80:]):
        Path("p.pracmln").write_bytes(damaged)
        outcome = mostly("marginals", "p.pracmln")
        assert outcome.code == 2 and "cannot read the project" in outcome.err


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dialect", ["alchemy", "pracmln", "tuffy"])
@pytest.mark.parametrize("ending", ["mln", "mostly"])
def test_a_file_that_was_learned_or_converted_loads_without_a_warning(dialect, ending):
    both = "Friends(x,y), Smokes(x) => Smokes(y)" if dialect == "tuffy" else "Friends(x,y) => (Smokes(x) <=> Smokes(y))"
    model = f"{'*' * (dialect == 'tuffy')}Friends(person, person)\nSmokes(person)\n1 {both}\n0 Smokes(x)"
    write(m_mln=model, e_db="Friends(Ann,Bob)\nFriends(Bob,Cy)\nFriends(Cy,Di)\nSmokes(Ann)\nSmokes(Bob)")
    write(t_db="Friends(Ann,Bob)\nSmokes(Ann)")
    common = ("m.mln", "--data", "e.db", "--target", "Smokes", "--dialect", dialect)
    assert mostly("learn", *common, "--out", f"learned.{ending}").code == 0
    assert mostly("convert", *common, "--to", ending, "--out", f"converted.{ending}").code == 0
    for name in ("learned", "converted"):
        load(f"{name}.{ending}")
    if ending == "mln":
        for name, evidence in (("learned.mln", "t.db"), ("converted.mln", "converted.db")):
            outcome = mostly("marginals", name, "--data", evidence)
            assert outcome.code == 0 and not outcome.err
