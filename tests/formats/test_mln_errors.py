"""Markov logic files that are refused, and how."""

import random

import pytest
from oracles.peer_files import mutated

from mostly import MostlyError
from mostly.formats.mln import load_mln
from mostly.formats.mln.results import format_learned
from mostly.language.schema import analyse

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
HEAD = "A(t)\nB(t, t)\n"


def load(folder, model, evidence="", **options):
    (folder / "m.mln").write_text(model, "utf-8")
    (folder / "e.db").write_text(evidence, "utf-8")
    return load_mln([folder / "m.mln"], [folder / "e.db"], **options)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('#include "functions.cpp"', "C++ functions are not supported"),
        ("A(x) * (B(x, x) = 0.2)", "hybrid (numeric) terms are not supported"),
        ("1 (A(x) = 0.2)", "hybrid (numeric) terms are not supported"),
        ("P(A(x)) = 0.1", "probability constraints are not supported"),
        ("-2:20 A(x)", "utilities (weight:utility) are not supported"),
        ("A(x) :- B(x, x).", "Datalog rules (:-) are not supported"),
        ("A(x) := B(x, x).", "scoping rules (:=) are not supported"),
        ("w: B(x, y) => A(x)", "the weight w is not a free variable"),
        ("w: B(x, w) => A(x)", "this weight would be K0, which is not a number"),
        ("|x| A(x) v B(x, x) <= 1", "cardinality constraints on 2 open atoms are not supported"),
        ("|y| A(x) <= 1", "y is counted, but A lacks it"),
        ("|x| A(x) <= 0.5", "this is not a cardinality constraint"),
        ("1 A(x), +B(x, x) => A(x)", "+ marks before a literal are not supported"),
        ("1 A(concat(x, x))", "built-in string functions are not supported"),
        ("$w = 3", "$ variables are not supported"),
        ("#taxonomy", "#taxonomy lines are not supported"),
        ("a(t)", "differ only in case"),
        ("1 A(x).", "a weight or a period, not both"),
        ("1 Bb(x, x)", "no predicate is called Bb; did you mean B?"),
        ("1 B(x)", "declared with 2 argument(s), but has 1"),
        ("1 A(x) v y = z", "the variable y occurs in no atom"),
        ("1 A(x) A(x)", "expected an operator"),
        ("1 A(x!)", "expected"),
        ("log(0) A(x)", "this weight has no value"),
        ("t = {9,...,1}", "a range runs from an integer to a larger one"),
        ("1 A(x) v x < 3", "other than integers, such as K0"),
        ("1 EXIST y (A(y) ^ B(y, y))", "more than 4,096 clauses"),
        ("1 " + " <=> ".join(["A(x)"] * 40), "more than 4,096 clauses"),
        ("1 " + " v ".join(["*A(x)"] * 40), "copies of this formula"),
        ("1 " + "(" * 500 + "A(x)" + ")" * 500, "nested more than"),
        ("1 " + "!" * 5000 + "A(x)", "nested more than"),
        ("1 " + " => ".join(["A(x)"] * 500), "nested more than"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_model_is_refused_at_its_line(tmp_path, line, message):
    with pytest.raises(MostlyError) as error:
        load(tmp_path, HEAD + line, "".join(f"A(K{number})\n" for number in range(20)), query=["A"])
    assert message in error.value.message
    assert error.value.span.line == 3
    assert error.value.remedy


@pytest.mark.parametrize(
    ("dialect", "line", "message"),
    [
        ("alchemy", "A(anna)", "lower case"),
        ("alchemy", "A(K, L)", "takes 1 constant"),
        ("alchemy", "B(K, )", "takes 2 constant"),
        ("alchemy", "A(K) A(L)", "takes 1 constant"),
        ("alchemy", "Aa(K)", "no predicate Aa; did you mean A?"),
        ("alchemy", "K = A(L)", "no function A"),
        ("alchemy", "0.8 A(L)", "has no soft evidence"),
        ("alchemy", "---", "has no ---"),
        ("alchemy", "A(K) v A(L) v", "not a ground atom"),
        ("alchemy", "/* A(K)", "never closed"),
        ("pracmln", "?A(L)", "has no ?"),
        ("tuffy", "1.5 A(L)", "outside [0, 1]"),
        ("prac", "0.5 F(k)", "#fuzzy predicates are not supported"),
    ],
)
def test_bad_evidence_is_refused_at_its_line(tmp_path, dialect, line, message):
    with pytest.raises(MostlyError) as error:
        load(tmp_path, HEAD + "#fuzzy\nF(t)" * (dialect == "prac"), f"A(K)\n\n{line}\n", dialect=dialect)
    assert message in error.value.message
    assert (error.value.span.line, error.value.span.text[:2]) == (3, line[:2])


SAMPLES = [
    (
        "alchemy",
        't = {1,...,3}\nu = {K, "l m"}\nA(t)\nB(t, u!)\nu f(t)\nRain\n1.5 *A(x) ^ B(x+1, +y) => Rain // note\n'
        "EXIST y (B(x, y) v y != f(x)).\nFORALL x [A(succ(x)) <=> x < 2]\n",
        'A(1)\n!B(2, "l m") /* note */\n?A(3)\nK = f(1)\nRain\n',
    ),
    (
        "prac",
        "t = {k}\nA(t)\n#fuzzy\nB(t, t?)\n#fixweight\nlog(2/3) A(?x) ^ EXIST ?y (B(?x, ?y))\n"
        "#unique{+?x,+?y}\n0 B(+?x, +?y) v ?x =/= k\n",
        "t = {l,\n m}\nA(k)\n1 B(k, l)\n",
    ),
    (
        "tuffy",
        "*A(t name)\nB(t, t!)\n@-2 A(x), [x != 3 AND NOT x > y] => B(x, y)\nEXIST y B(x, y).\n",
        "A(1)\n0.8 B(1, 2)\n",
    ),
]
EXTRA = [*"()[]{}!*+?@#$.,:=^v\"'-\\\n%é", "=>", "...", "/*", "1e999", "EXIST", "#include", "\x0c", "²", "---"]


@pytest.mark.parametrize(("dialect", "model", "evidence"), SAMPLES, ids=[sample[0] for sample in SAMPLES])
def test_mutated_text_gives_a_model_or_a_located_error(tmp_path, dialect, model, evidence):
    loaded = 0
    for seed in range(200):
        chance = random.Random(seed)
        texts = [model, evidence]
        texts[seed % 3 // 2] = mutated(texts[seed % 3 // 2], chance, EXTRA)
        try:
            found = load(tmp_path, *texts, dialect=chance.choice([dialect, None]), learning=True)
            analyse(found.theory)
            format_learned(found, [1.0] * len(found.origins))
            loaded += 1
        except MostlyError as error:
            assert error.span, (texts, error)
    assert 10 < loaded < 190
