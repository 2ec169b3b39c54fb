"""Markov logic files: each dialect's meaning, checked by enumeration."""

import math
import warnings

import pytest
from oracles.peer_files import atom_names, grounded, probabilities

from mostly import MostlyError, MostlyWarning
from mostly.api.bound import BoundModel
from mostly.api.model import model_of
from mostly.formats.mln import load_databases, load_mln, with_weights
from mostly.formats.mln.results import format_learned, format_results
from mostly.formats.reading import read_model
from mostly.language.parser import parse
from mostly.language.printer import format_rule, format_theory

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
LETTERS = "A(t)\nB(t)\nC(t)\nD(t)\n"
SMOKERS = "Friends(person, person)\nSmokes(person)\nCancer(person)\n"
SMOKING = SMOKERS + "1.5 Smokes(x) => Cancer(x)\n0.4 !Friends(x,y) v !Smokes(x) v Smokes(y)\n"


@pytest.fixture
def load(tmp_path):
    def load(model, evidence="", dialect="alchemy", **options):
        (tmp_path / "m.mln").write_text(model, "utf-8")
        (tmp_path / "e.db").write_text(evidence, "utf-8")
        return load_mln([tmp_path / "m.mln"], [tmp_path / "e.db"], dialect=dialect, **options)

    return load


def rules(loaded):
    return [format_rule(rule) for rule in loaded.theory.rules]


def sigmoid(weight):
    return 1 / (1 + math.exp(-weight))


@pytest.mark.parametrize(
    ("formula", "constants", "evidence", "alchemy", "pracmln"),
    [
        ("A(x) ^ B(x)", "K", "", 0.808, 0.807),
        ("A(x) => B(x) ^ C(x)", "K", "", 0.318, 0.260),
        ("A(x) <=> B(x)", "K", "B(K)", 0.731, 0.881),
        ("A(x) ^ (B(x) v C(x))", "K", "", 0.732, 0.853),
        ("A(x) ^ D(x) ^ (B(x) v C(x))", "K", "", 0.652, 0.773),
        ("EXIST y (A(y) ^ B(y))", "K, L", "", 0.598, 0.658),
    ],
)
def test_probabilities_are_those_that_the_peers_give(load, formula, constants, evidence, alchemy, pracmln):
    """Alchemy's figures were sampled, and pracmln's are exact to three places."""
    text = f"t = {{{constants}}}\n{LETTERS}2 {formula}\n"
    assert probabilities(load(text, evidence, query=["A"]))["A(K)"] == pytest.approx(alchemy, abs=0.004)
    assert probabilities(load(text, evidence, "pracmln", query=["A"]))["A(K)"] == pytest.approx(pracmln, abs=0.0006)


@pytest.mark.parametrize(
    ("dialect", "formula", "expected"),
    [
        ("alchemy", "A(x) v B(x) ^ C(x).", ["A(x) | B(x) .", "A(x) | C(x) ."]),
        ("pracmln", "1 A(x) v B(x) ^ C(x)", ["1: (A(x) | B(x)) & C(x)"]),
        ("prac", "1 A(?x) v B(?x) ^ C(k) ^ ?x =/= k", ['1: A(x) | B(x) & C("k") & (x != "k")']),
        ("alchemy", "2 A(x) => B(x) => C(x)", ["1: A(x) | C(x)", "1: !B(x) | C(x)"]),
        ("alchemy", "4 !(A(x) <=> B(x))", ["1: A(x) | B(x)", "1: !B(x) | !A(x)"]),
        ("alchemy", "2 FORALL x A(x)", ["2: A(x)"]),
        ("alchemy", "2 exist y A(y) v B(x)", ["2: exists y: A(y) | B(x)"]),
        ("pracmln", "2 EXIST y (A(y)) v B(y)", ["2: (exists y: A(y)) | B(y)"]),
        ("alchemy", "-1e-7 A(x) v\n B(x)\n v C(x)", ["-1e-7: A(x) | B(x) | C(x)"]),
        ("alchemy", "10 A(x) /* ... */ // ...", ["10: A(x)"]),
        ("alchemy", "2. A(1)\n+.5 A(x')", ['2: A("1")', "0.5: A(x_)"]),
        ("alchemy", "3 *A(x) v B(x)", ["3: A(x) | B(x)", "3: !A(x) | B(x)"]),
        ("alchemy", "2 [A(x) ^ B(x)]", ["-2: !A(x) | !B(x)"]),
        ("pracmln", "2*log(1) A(x)\nlogx(0) B(x)\n-float('inf') C(x)", ["0: A(x)", "-100: B(x)", "-inf: C(x)"]),
        ("tuffy", "1\nA(x),\nB(y) => C(x) v D(y) 2 A(x)", ["1: A(x) & B(y) -> C(x) | D(y)", "2: A(x)"]),
        ("tuffy", "1 A(x) v B(y), [x != y OR x = K]", ['1: (x != y) | (x == "K") -> A(x) | B(y)']),
        ("tuffy", "EXIST y A(x) => B(y).", ["exists y: A(x) -> B(y) ."]),
    ],
)
def test_each_dialect_groups_and_weighs_in_its_own_way(load, dialect, formula, expected):
    assert rules(load(LETTERS + formula, "D(K)\nD(L)", dialect, query=["A"])) == expected


def test_a_variable_that_a_clause_only_compares_keeps_its_range(load):
    model = load("t = {K, L}\nA(t)\nE(t, t)\n2 (x = y v A(x)) ^ E(x, y)", query=["A"], closed=["E"])
    assert probabilities(model) == pytest.approx({"A(K)": sigmoid(1), "A(L)": sigmoid(1)})


@pytest.mark.parametrize(
    ("dialect", "declaration", "expected"),
    [
        ("alchemy", "V(p, q!, p)", 1 / 2),
        ("alchemy", "V(q!, q!, p)", 1 / 4),
        ("pracmln", "V(p, p, q?)", 1 / 3),
        ("pracmln", "V(q!, p, p)", 1 / 2),
    ],
)
def test_marked_arguments_take_one_value(load, dialect, declaration, expected):
    found = probabilities(load(f"p = {{K}}\nq = {{1,...,2}}\n{declaration}", dialect=dialect))
    assert list(found.values()) == pytest.approx([expected] * len(found))


def test_functions_take_their_values_from_the_evidence(load):
    text = "Rich(person)\nBusy(person)\nperson bossOf(person)\n1 Rich(bossOf(x))\n2 EXIST y Busy(bossOf(y))"
    found = probabilities(load(text, "Ann = bossOf(Bob)\nAnn = bossOf(Ann)"))
    assert found == pytest.approx(
        {"Rich(Ann)": sigmoid(2), "Rich(Bob)": 0.5, "Busy(Ann)": sigmoid(2), "Busy(Bob)": 0.5}
    )


@pytest.mark.parametrize(
    ("formula", "counts"),
    [
        ("On(t) => A(succ(t))", [0, 1, 0, 0]),
        ("On(t) => A(t * 2 - 6)", [0, 0, 1, 0]),
        ("On(t) ^ u > t => A(u)", [0, 1, 1, 1]),
        ("t < 10 => A(t + 1)", [0, 1, 1, 0]),
        ("u >= 10 => A(u)", [0, 0, 1, 1]),
        ("On(t) ^ u = t + 3 => A(u)", [0, 0, 0, 1]),
    ],
)
def test_integers_have_arithmetic_and_order(load, tmp_path, formula, counts):
    model = load(f"day = {{8,...,11}}\nOn(day)\nA(day)\n1 {formula}", "On(8)")
    expected = {f"A({day})": sigmoid(count) for day, count in enumerate(counts, 8)}
    assert probabilities(model) == pytest.approx(expected)
    assert probabilities(load(format_learned(model, [1]), "On(8)")) == pytest.approx(expected)


def test_includes_are_read_in_place_and_cannot_loop(load, tmp_path):
    (tmp_path / "part.mln").write_text("t = {K}\nA(t)")
    model = load('#include "part.mln"\n1 A(x)')
    assert probabilities(model) == pytest.approx({"A(K)": sigmoid(1)})
    assert str(tmp_path / "part.mln") in model.paths
    with pytest.raises(MostlyError, match="includes itself"):
        load('#include "m.mln"')


@pytest.mark.parametrize(
    ("dialect", "options", "expected"),
    [
        ("alchemy", {"query": ["Cancer"]}, {"Cancer"}),
        ("alchemy", {"query": ["Cancer(Bob)"], "open": ["smokes"]}, {"Cancer", "Smokes"}),
        ("alchemy", {"query": ["Smokes"]}, {"Cancer", "Smokes"}),
        ("alchemy", {"query": ["Smokes"], "closed": ["Cancer"]}, {"Smokes"}),
        ("alchemy", {}, {"Cancer", "Smokes"}),
        ("pracmln", {"query": ["Cancer"]}, {"Cancer", "Smokes", "Friends"}),
        ("tuffy", {"query": ["Cancer"]}, {"Cancer", "Smokes"}),
    ],
)
def test_which_predicates_are_open(load, dialect, options, expected):
    model = load("*" * (dialect == "tuffy") + SMOKING, "Friends(Ann, Bob)\nSmokes(Ann)", dialect, **options)
    assert grounded(model).evidence.open == expected


def test_what_is_presumed_without_a_query_is_said(load, tmp_path):
    with pytest.warns(MostlyWarning, match="inferring Smokes, Cancer; unlisted atoms of Friends are false"):
        load(SMOKERS + "1 Smokes(x) ^ Friends(x, y) => Cancer(y)", "Friends(A, B)\nSmokes(A)\n!Smokes(C)")
    (tmp_path / "query.db").write_text("Cancer(x)\n//Smokes")
    with pytest.warns(MostlyWarning, match="taking the query from"):
        assert grounded(load(SMOKING, "Friends(A, B)\nSmokes(A)")).evidence.open == {"Cancer"}


@pytest.mark.parametrize(
    ("text", "evidence", "dialect", "warning"),
    [
        ("1 A(x) v B(x)", "", "alchemy", None),
        ("1 A(x) ^ B(x)\nA(x) <=> C(x).", "", "alchemy", None),
        ("1 A(x) <=> B(x)\n1 A(x) <=> C(x)", "C(K)", "alchemy", "shares this formula's weight"),
        ("A(x) ^ B(x) v C(x).", "", "alchemy", "group this formula differently"),
        ("1 A(x) v B(x)", "B(K)", "alchemy", "unlisted atoms of B are false"),
        ("1 A(x) <=> B(x) ^ x != K", "B(K)", "alchemy", None),
        ("log(2) A(x) <=> B(x)", "", "pracmln", None),
        ("1 A(x) <=> B(x)", "t = {K}", "pracmln", None),
        ("1 A(?x) v B(k)", "B(k)", "prac", None),
        ("1 A(x), B(x) => C(x)", "", "tuffy", None),
        ("1 A(x) v B(x)", "0.8 B(K)", "tuffy", None),
    ],
)
def test_the_dialect_is_guessed_with_one_warning_where_it_matters(load, text, evidence, dialect, warning):
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert load(LETTERS + text, evidence, None, query=["A"]).program.dialect == dialect
    said = [str(each.message) for each in caught]
    assert len(said) == bool(warning)
    assert all(warning in each and "--dialect" in each for each in said)


def test_evidence_in_every_form(load):
    evidence = """// P(Gone)
        P( "it's a-b" )  /* two
        lines */
        P(O'Neil-2)
        P("C:\\dir // (x), y")
        P(007)
        !P(7)
        P(Twice)
        !P(Twice)
        ?P(Open)
        Rain
    """
    with pytest.warns(MostlyWarning, match=r"e\.db:9:9: this line contradicts"):
        found = grounded(load("P(t)\nQ(t)\nRain\n1 Rain ^ P(x) => Q(x)", evidence, query=["Q"])).evidence
    rows = found.relations["P"]
    values = {found.constants.text(code): value for code, value in zip(rows.arguments[0], rows.value, strict=True)}
    assert math.isnan(values.pop("Open"))
    assert values == {"it's a-b": 1, "O'Neil-2": 1, "C:\\dir // (x), y": 1, "007": 1, "7": 0, "Twice": 0}
    assert found.relations["Rain"].value.tolist() == [1]


def test_soft_evidence_is_a_prior_in_tuffy(load):
    model = load("A(t)\n1 A(x)", '0.8 A(K)\n0.8 !A("l m")\n0.8 A(N)\n1 A(O)', "tuffy")
    high, low = sigmoid(1 + math.log(4)), sigmoid(1 - math.log(4))
    assert probabilities(model) == pytest.approx({"A(K)": high, "A(l m)": low, "A(N)": high})
    assert model.frozen_rules == {1, 2}


def test_a_hard_formula_that_the_evidence_breaks_is_forgiven_only_outside_pracmln(load):
    text = LETTERS + "!B(x).\n1 A(x)"
    assert load(text, "B(K)").conventions.drops_broken_constraints
    assert not load(text, "B(K)", "pracmln").conventions.drops_broken_constraints


def test_a_formula_without_a_weight_loads_and_prints_and_can_only_be_learned(load, tmp_path):
    text, evidence = (
        "Has(word, page)\nTopic(class, page)\nHas(+w, p) => Topic(+c, p)",
        "Has(W, P1)\nHas(X, P2)\nTopic(T, P1)",
    )
    with pytest.raises(MostlyError, match=r"m\.mln:3:1: this formula has no weight"):
        load(text, evidence)
    bare = read_model(tmp_path / "m.mln")
    assert parse(format_theory(bare.theory)) == bare.theory
    model = bare.with_data(tmp_path / "e.db", learning=True)
    assert rules(model) == ['0: !Has("W", p) | Topic("T", p)', '0: !Has("X", p) | Topic("T", p)']
    assert [origin.constants for origin in model.origins] == [{"w": "W", "c": "T"}, {"w": "X", "c": "T"}]
    grounding = grounded(model)
    assert sorted(atom_names(grounding)) == ["Topic(T,P1)", "Topic(T,P2)"]
    assert grounding.evidence.truth["Topic"].value.tolist() == [1, 0]
    (tmp_path / "new.db").write_text("Has(X, P3)")
    learned = with_weights(model, [2, -1]).with_data(tmp_path / "new.db")
    assert probabilities(learned) == pytest.approx({"Topic(T,P3)": sigmoid(-1)})


def test_tables_can_stand_beside_evidence_files(load, tmp_path):
    expected = probabilities(load(SMOKING, "Friends(Ann, Bob)\nSmokes(Ann)"))
    (tmp_path / "e.db").write_text("Smokes(Ann)")
    model = read_model(tmp_path / "m.mln").with_data([tmp_path / "e.db", {"Friends": [("Ann", "Bob")]}])
    assert probabilities(model) == pytest.approx(expected)
    (tmp_path / "Friends.txt").write_text("Ann\tBob")
    files = [(tmp_path / "e.db").rename(tmp_path / "facts.txt"), tmp_path / "Friends.txt"]
    model = read_model(tmp_path / "m.mln", "pracmln").with_data(files, closed=["Friends"])
    assert probabilities(model) == pytest.approx(expected)


def test_several_databases_share_their_rules(tmp_path):
    (tmp_path / "m.mln").write_text(
        "A(t)\nB(t, u)\n#unique{+y,+z}\n0 B(x, +y) ^ B(x, +z)\n#fixweight\n2 B(x, y) => A(x)"
    )
    (tmp_path / "e.db").write_text("B(K, U)\nA(K)\n---\nB(L, V)\nt = {M}")
    first, second = load_databases(
        [tmp_path / "m.mln"], [tmp_path / "e.db"], query=["A"], learning=True, unit_clauses=True
    )
    assert first.theory.rules == second.theory.rules
    assert [each.constants for each in first.origins[:3]] == [{"y": y, "z": z} for y, z in ("UU", "UV", "VV")]
    assert rules(first)[3:] == ["2: B(x, y) -> A(x)", "0: A(a1)", "0: B(a1, a2)"]
    assert first.frozen_rules == {3}
    assert [atom_names(grounded(each)) for each in (first, second)] == [["A(K)"], ["A(L)", "A(M)"]]


def test_a_learned_model_lists_each_formula_and_then_its_clauses(load):
    model = load(
        SMOKERS + "Smokes(x) <=> Cancer(x)\nSmokes(x) ^ Cancer(x)\n!Friends(x, x).", "Smokes(A)", learning=True
    )
    assert format_learned(model, [1, 1e-7, -3, math.inf]).split("\n\n")[1:] == [
        "// 1.0000001  Smokes(x) <=> Cancer(x)\n1  !Smokes(a1) v Cancer(a1)\n1e-7  Smokes(a1) v !Cancer(a1)",
        "// 3  Smokes(x) ^ Cancer(x)\n-3  !Smokes(a1) v !Cancer(a1)",
        "// !Friends(x, x).\n!Friends(a1,a1).\n",
    ]


@pytest.mark.parametrize(
    ("dialect", "text"),
    [
        ("alchemy", "A(t)\nB(t, u!)\nt f(t)\n1 *A(x) <=> B(f(x), +y)\n2 EXIST x (A(x) ^ B(x, U))"),
        ("pracmln", "A(t)\nB(t, u?)\nt = {M}\n#fixweight\n1 A(x) v B(x, +y) ^ !A(K)\n2 EXIST x (A(x)) => A(K)"),
        ("prac", "A(t)\nB(t, u)\n1 *A(?x) ^ B(?x, +?y) ^ ?x =/= k"),
        ("tuffy", "A(t)\n*B(t, u v)\n@1 B(x, y), // why\n [x != K] => A(x)"),
    ],
)
def test_a_learned_model_reads_back_with_the_same_meaning(load, tmp_path, dialect, text):
    evidence = "B(K, U)\nB(L, V)" + "\nK = f(L)" * (dialect == "alchemy")
    model = load(text, evidence, dialect, learning=True, query=["A"])
    weights = [0.3 * number - 1 for number in range(len(model.theory.rules))]
    expected = probabilities(with_weights(model, weights).with_data(tmp_path / "e.db", targets=["A"]))
    again = load(format_learned(model, weights), evidence, dialect, query=["A"])
    assert probabilities(again) == pytest.approx(expected)
    assert again.frozen_rules == model.frozen_rules


def test_a_result_file_lists_each_query_atom_once(load):
    text = SMOKERS + "1 Smokes(x)\n1 !Friends(x, y)\n1 Cancer(x)"
    model = load(text, 'Smokes(A)\n!Friends(A, "b c")', query=["Smokes,Friends(x,x)", 'Friends(A,A),Smokes("b c")'])
    result = model_of(BoundModel.of(model)).infer()
    tables = {name: result.to_arrow(name) for name in result}
    assert sorted(format_results(model, tables).splitlines()) == [
        'Friends("b c","b c") 0',
        "Friends(A,A) 0",
        'Smokes("b c") 1',
    ]
    assert format_results(model, tables, "true") == 'Smokes("b c")\n'


def test_evidence_about_undeclared_predicates_is_left_out_unless_it_looks_like_a_slip(load):
    with pytest.warns(MostlyWarning, match="e.db:2:1: the model has no predicate HasWord and 1 more"):
        loaded = load(SMOKING, "Smokes(K)\nHasWord(L)\nTall(M)", query=["Cancer"], closed=["Friends"])
    assert atom_names(grounded(loaded)) == ["Cancer(K)"]
    for evidence in ("Cancer(K)\nSmoke(K)", "HasWord(L)"):
        with pytest.raises(MostlyError, match="the model has no predicate"):
            load(SMOKING, evidence)
