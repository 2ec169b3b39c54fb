import math

import pytest

from mostly.errors import MostlyError
from mostly.language import syntax as s
from mostly.language.parser import parse, parse_formula
from mostly.language.schema import Predicate, analyse, check_formula


def refusal(text):
    with pytest.raises(MostlyError) as caught:
        analyse(parse(text))
    return caught.value


def test_names_are_spelled_as_first_written():
    text = """1: Trusts(A, B) <- TRUSTS(B, A) & some(X, knows(A, X), Rain) & @Mean[rain]
    predicate KNOWS(Person, Person) symmetric
    quantifier Some = ramp(0, 1) smoothed(1, @Mean[trusts])
    quantifier most = owa(0, 1)
    fact rain"""
    schema = analyse(parse(text))
    for written, spelled in [("TRUSTS", "Trusts"), ("trusts", "Trusts"), ("KNOWS", "knows"), ("rain", "Rain")]:
        text = text.replace(written, spelled)
    assert schema.theory == parse(text.replace("some", "Some"))
    assert list(schema.predicates.values()) == [
        Predicate("Trusts", 2),
        Predicate("knows", 2, ("Person", "Person"), ("symmetric",)),
        Predicate("Rain", 0),
    ]
    assert schema.find("RAIN") is schema.predicates["Rain"] and schema.find("Snow") is None
    assert set(schema.quantifiers) == {"most", "Few", "Some"}
    assert schema.quantifiers["Some"].smoothing.prior == s.Mean("Trusts")
    assert schema.types == {"Person": s.TypeDeclaration("Person")}
    assert schema.theory.rules[0].weight_span.text == "1"


@pytest.mark.parametrize(
    ("text", "culprit", "advice"),
    [
        ("1: A(X) -> a(X, X)", "a(X, X)", "1 argument on line 1, but 2"),
        ("fact A(1)\npredicate A(T, T)", "A(1)", "2 arguments on line 2"),
        ("predicate A(T)\npredicate a(T)", "predicate a(T)", "already declared on line 1"),
        ("type T\ntype T = 1..2", "type T = 1..2", "already declared"),
        ("type Day\npredicate A(day)", "predicate A(day)", "differ only in case"),
        ("type _", "type _", "built in"),
        ("type T = 0..10000000", "type T = 0..10000000", "at most 10,000,000"),
        ("1: Mots(X, A(X), B(X)) -> C", "Mots(X, A(X), B(X))", "did you mean Most?"),
        ("1: @Mean[Trust] -> Trusts(X)", "@Mean[Trust]", "did you mean Trusts?"),
        ("quantifier Q = ramp(0.7, 0.2)", "quantifier Q = ramp(0.7, 0.2)", "out of order"),
        ("quantifier Q = count(-1, 5)", "quantifier Q = count(-1, 5)", "outside [0, 1e15]"),
        ("quantifier Q = count(5, 2)", "quantifier Q = count(5, 2)", "out of order"),
        ("quantifier Q = count(1, 5) smoothed(1, 0)", "smoothed(1, 0)", "only a ramp"),
        ("1: Most([X, X], A(X)) -> C", "X", "quantified twice"),
        ("quantifier Q = ramp(25, 75)", "quantifier Q = ramp(25, 75)", "outside [0, 1]"),
        ("quantifier Q = owa(0, 1) smoothed(1, 0)", "smoothed(1, 0)", "only a ramp"),
        ("quantifier Q = ramp(0, 1) smoothed(-1, 0)", "smoothed(-1, 0)", "at least 0"),
        ("quantifier Q = ramp(0, 1) smoothed(1, 2)", "2", "outside [0, 1]"),
        ("quantifier Q = ramp(0, 1) smoothed(1, A)", "A", "cannot be a prior"),
        ("fact A = 1.5", "fact A = 1.5", "outside [0, 1]"),
        ("fact A(anna)", "anna", 'Write "anna"'),
        ("predicate A(T, U) symmetric", "predicate A(T, U) symmetric", "one type"),
        ("predicate A(T) inverse_functional", "predicate A(T) inverse_functional", "two arguments"),
        ("predicate A functional", "predicate A functional", "with arguments"),
        ("1: A(+X) -> B", "+X", "arithmetic rule"),
        ("A(+X) + B(+X) = 1 .", "+X", "more than once"),
        ("A(+X) + B(X) = 1 .", "+X", "more than once"),
        ("A(X) / |X| = 1 .", "|X|", "no +X"),
        ("A(X) = 1 . {X: B(X)}", "X", "no +X"),
        ("A(+X, +Y) = 1 . {X: B(Y)}", "Y", "no other summation variable"),
        ("A(+X) = 1 . {X: B(X, Z)}", "Z", "occurs in no atom"),
        ("A(+X, Y) + (X != Y) = 1 .", "X", "in a filter"),
        ("A(X) + (X != Y) = 1 .", "Y", "occurs in no atom"),
        ("1: A(X) & X != bob -> B(X)", "bob", '"bob"'),
        ("1: X != Y -> exists X: A(X, Y)", "X", "occurs in no atom"),
        ("target A(X) where X != Y", "Y", "occurs in no atom"),
        ("1: exists x: A(X)", "x", "quantified variable x"),
        ("1: exists X, X: A(X)", "X", "twice"),
        ("1: Most(Y, A(X), B(X)) -> C", "Y", "quantified variable Y"),
        ("1: A & 2 -> B", "2", "outside [0, 1]"),
        ("1 = 1 .", "1 = 1", "at least one atom"),
        ("A / (1 - 1) = 1 .", "1 - 1", "divides by zero"),
        ("A = 1e20 * 1e20 .", "1e20 * 1e20", "too large"),
        ("1e300: A", "1e300", "too large"),
    ],
)
def test_refusals(text, culprit, advice):
    error = refusal(text)
    assert error.span.text == culprit
    assert advice in str(error)


def test_a_weight_must_be_a_number():
    with pytest.raises(MostlyError, match="not a number"):
        analyse(s.Theory(statements=(s.Rule(s.Atom("A"), math.nan),)))


@pytest.mark.parametrize(
    ("text", "accepting"),
    [
        ("inf: !(A & B) | (C -> !!D)", "soft boolean"),
        ("1: A & !(B | C) -> D", "soft boolean"),
        ("1: Most(X, A(X) | !B(X), Few(Y, C(X, Y), A(Y))) & !(D | E) -> F", "soft boolean"),
        ("1: !Most(X, A(X), B(X)) | D", "soft boolean"),
        ("1: D -> exists X: A(X) & !exists Y: C(X, Y)", "soft boolean"),
        ("0.5 * A(+X) <= @Mean[A] .", "soft boolean"),
        ("1: @Mean[A] -> A", "soft"),
        ("1: 0.5 -> A", "soft"),
        ("fact A = 0.5", "soft"),
        ("-1: A", "boolean"),
        ("-inf: A", "boolean"),
        ("1: A -> B & C", "boolean"),
        ("1: A | B -> C", "boolean"),
        ("1: (A -> B) -> C", "boolean"),
        ("1: A <-> B", "boolean"),
        ("1: forall* X: A(X)", "boolean"),
        ("1: (exists X: A(X)) -> B", "boolean"),
        ("1: exists X forall Y: C(X, Y)", "boolean"),
        ("1: D -> Most(X, A(X), B(X))", "boolean"),
        ("1: Most(X, A(X), B(X))", "boolean"),
        ("1: Most(X, A(X), A(X) -> B(X)) -> D", "boolean"),
        ("1: A &[godel] B -> C", ""),
        ("1: A <-> 0.5", ""),
        ("1: D & !Most(X, A(X), B(X)) -> E", "soft boolean"),
        ("1: D -> !Most(X, A(X), B(X))", "boolean"),
    ],
)
def test_a_refusal_names_the_logics_that_accept(text, accepting):
    logics = ("soft", "boolean", "fuzzy")
    accepting = {*accepting.split(), "fuzzy"}
    for logic in logics:
        if logic in accepting:
            assert analyse(parse(f"logic {logic}\n{text}")).theory.logic == logic
        else:
            remedy = refusal(f"logic {logic}\n{text}").remedy
            assert {each for each in logics if f"logic {each}" in remedy} == accepting


def test_queries_are_checked_and_respelled():
    schema = analyse(parse("logic boolean\n1: Smokes(X)"))
    assert check_formula(schema, parse_formula("exists X: SMOKES(X)")) == parse_formula("exists X: Smokes(X)")
    for text, advice in [
        ("Smoke(1)", "did you mean Smokes"),
        ("Smokes(1, 2)", "1 argument"),
        ("Smokes(anna)", "free variables"),
        ("Smokes(1) & 0.5", "logic fuzzy"),
    ]:
        with pytest.raises(MostlyError, match=advice):
            check_formula(schema, parse_formula(text))
