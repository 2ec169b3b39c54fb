"""Warnings of mistyped variables, in every dialect."""

import warnings
from pathlib import Path

import pytest

import mostly

HEAD = "Friends(person, person)\nSmokes(person)\n"
FOX = "predicate: friends(_, _)\npredicate: smokes(_)\n"


def slips(path, text, **options):
    path.write_text(text, "utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mostly.load(path, **options)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("1: F(A, B) & S(A) -> S(b)", "b occurs only once in this rule, and resembles B, which differs only in case"),
        ("1: F(A, Person) & S(Persn) -> S(A)", "Persn occurs only once in this rule, and resembles Person"),
        ("1: F(User1, User2) & S(Uesr1) -> S(User2)", "resembles User1"),
        ("1: !F(A, Item) | !S(A) | S(Items)", "resembles Item"),
        ("1: F(P1, P2) & S(Pl) -> S(P2)", "resembles P1"),
        ("1: F(A, B) & S(A) -> S(C)", "C occurs only in the head"),
        ("1: S(C) <- F(A, B) & S(A)", "C occurs only in the head"),
        ("1: F(A, B) & S(A) -> !S(C)", "C occurs only in the head"),
        ("1: S(A) -> F(A, bob)", "bob occurs only in the head"),
        ("1: Most(X, F(A, X), S(x)) -> S(A)", "resembles X"),
        ("F(Person, +B) <= S(person) .", "differs only in case"),
        ("target F(A, b) where S(A) & S(B)", "differs only in case"),
    ],
)
def test_a_slip_is_named(tmp_path, rule, message):
    (found,) = slips(tmp_path / "m.mostly", f"1: !S(A)\n{rule}\n")
    assert message in found and "m.mostly:2:" in found


@pytest.mark.parametrize(
    "rule",
    [
        "1: F(A, B) -> S(A)",
        "1: !F(Person1, Person2)",
        "1: F(PersonA, PersonB) -> S(PersonA)",
        "1: F(src, dst) -> S(src)",
        "1: F(conf, conf2) -> S(conf)",
        "1: S(A) -> !F(A, B)",
        "1: S(A) -> exists B: F(A, B)",
        "1: S(A) -> F(A, B_)",
        '1: F(A, "b") & F(B, A) -> S(A)',
        "1: Rain -> S(A)",
        "F(A, +B) <= 1 .",
    ],
)
def test_a_lone_variable_that_looks_meant_is_left_alone(tmp_path, rule):
    assert not slips(tmp_path / "m.mostly", rule)


@pytest.mark.parametrize(
    ("name", "dialect", "text", "message"),
    [
        ("m.psl", None, "1: F(A, B) & S(A) -> S(b) ^2", "resembles B"),
        ("m.json", None, '{"rules": ["1: S(A) -> S(a)"], "predicates": {"S/1": {}}}', "resembles A"),
        ("m.psl", None, FOX + "rule [1]: friends(A, B) && smokes(A) => smokes(C)", "C occurs only in the head"),
        ("m.psl", None, FOX + "rule [1]: friends(A, B) && smokes(A) => smokes(b)", "b, which is a constant"),
        ("m.mln", "alchemy", HEAD + "1 Friends(x, y) ^ Smokes(x) => Smokes(z)", "z occurs only in the head"),
        ("m.mln", "alchemy", HEAD + "1 Friends(x, y) ^ Smokes(x) => Smokes(Y)", "Y, which is a constant"),
        ("m.mln", "alchemy", HEAD + "1 EXIST y Friends(x, z)", "quantified variable y does not occur"),
        ("m.mln", "tuffy", HEAD + "1 Friends(x, friend), Smokes(x) => Smokes(freind)", "resembles friend"),
        ("m.mln", "pracmln", HEAD + "1 !Friends(x, pal) v Smokes(pAl)", "resembles pal"),
        ("m.mln", "prac", HEAD + "1 Friends(?x, ?y) ^ Smokes(?x) => Smokes(y)", "y, which is a constant"),
        ("m.mln", "alchemy", HEAD + "1 Smokes(x) => Friends(x, +y)", None),
        ("m.mln", "alchemy", HEAD + "person boss(person)\n1 Smokes(boss(x)) v Smokes(y)", None),
        ("m.mln", "tuffy", HEAD + "1 Smokes(x) v Friends(y, z), [x != y]", None),
    ],
)
def test_every_dialect_is_checked(tmp_path, name, dialect, text, message):
    found = slips(tmp_path / name, text, dialect=dialect)
    assert [message in each for each in found] == ([True] if message else [])


def test_the_slips_of_a_model_in_python_come_as_one_warning():
    with pytest.warns(mostly.MostlyWarning, match="There are 2 warnings of this kind") as caught:
        mostly.Model("1: S(A) -> T(a)\n1: T(B) -> S(b)")
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_the_bundled_examples_have_none():
    paths = list(Path(mostly.__file__).parent.glob("examples/*/*.mostly"))
    assert paths and all(mostly.load(path).text for path in paths)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "text", "ending"),
    [
        ("m.mostly", "logic boolean\ntarget F(A, B), S(A)\n1: S(A) -> F(A, B_)", "mln"),
        ("m.mostly", 'fact S("a")\ntarget F("a", "b")\n1: S(A) -> F(A, B_)', "psl"),
        ("m.mln", f"// mostly: --dialect pracmln\n{HEAD}1 Smokes(x) => Friends(x, +y)", "mostly"),
    ],
)
def test_a_variable_that_is_meant_to_stand_alone_stays_so_in_an_export(tmp_path, name, text, ending):
    assert not slips(tmp_path / name, text)
    with warnings.catch_warnings(action="ignore"):
        mostly.load(tmp_path / name).export(tmp_path / f"out.{ending}")
    assert mostly.load(tmp_path / f"out.{ending}").text
