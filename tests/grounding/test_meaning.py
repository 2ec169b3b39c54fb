"""Corners of the language's meaning that the random models do not reach."""

import pytest

from mostly import Model, MostlyError, MostlyWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*(no rule touches|has no rows)")


def values(text, predicate, data=None):
    frame = Model(text).infer(data)[predicate]
    return {" ".join(row[:-1]): round(row[-1], 3) for row in frame.itertuples(index=False)}


def test_constants_are_text_and_never_sql():
    names = ["007", "7", "-7", "+7", " 7", "7.0", "1073741824", "O'Hara", 'a"; DROP TABLE table0; --', "b\\", "é"]
    quoted = [name.replace("\\", "\\\\").replace('"', '\\"') for name in names]
    facts = "\n".join(f'fact P("{name}") = {(n + 1) / 20}' for n, name in enumerate(quoted))
    assert values(f"{facts}\ntarget Q(X)\nQ(X) = P(X) .", "Q") == {name: (n + 1) / 20 for n, name in enumerate(names)}


def test_a_bare_number_is_the_same_constant_as_its_text():
    assert values('target Q(X) where P(X)\nP(7) -> Q("7") .', "Q", {"P": [(7,)]}) == {"7": 1}


@pytest.mark.parametrize(("declaration", "first"), [("9..10", "9 10"), ('{"9", "10"}', "10 9")])
def test_only_integer_types_sort_as_numbers(declaration, first):
    text = f"type T = {declaration}\npredicate Before(T, T)\ntarget Before(A, B) where A % B\n1: Before(A, B)"
    assert list(values(text, "Before")) == [first]


def test_types_gather_constants_from_data_and_rules_and_undeclared_arguments_inherit_them():
    text = """
    type Person = {"ann"}
    predicate Smokes(Person)
    fact Friends("bo", "cy")
    fact Likes("bo", "jazz")
    target Smokes(P)
    1: Friends(A, B) & Likes(A, M) -> Smokes(B)
    1: Friends(A, B) -> Smokes(A)
    1: Smokes("di")
    """
    assert set(values(text, "Smokes")) == {"ann", "bo", "cy", "di"}


def test_a_variable_of_two_types_ranges_over_what_they_share():
    text = """
    type Person = {"ann", "bo"}
    type Woman = {"ann", "cy"}
    predicate Calm(Person)
    predicate Tall(Woman)
    predicate Any(_)
    target Calm(X) where !Tall(X)
    target Any(X)
    """
    assert set(values(text, "Calm")) == {"ann"}
    assert set(values(text, "Any")) == {"ann", "bo", "cy"}


def test_a_target_condition_sees_only_the_evidence():
    text = 'fact P("a") = 0.1\nfact P("b") = 0\ntarget P("c")\ntarget Q(X) where P(X)'
    assert set(values(text, "Q")) == {"a"}


def test_a_closed_symmetric_predicate_is_mirrored():
    text = 'predicate F(T, T) symmetric\nfact F("a", "b") = 0.8\ntarget G(A, B) where F(A, B)\nG(A, B) = F(A, B) .'
    assert values(text, "G") == {"a b": 0.8, "b a": 0.8}
    with pytest.raises(MostlyError, match=r'symmetric, but F\("a", "b"\) is 0.8 and F\("b", "a"\) is 0.2'):
        Model(f'{text}\nfact F("b", "a") = 0.2').infer()


@pytest.mark.parametrize(
    ("name", "pull", "expected"),
    [
        ("functional", "!", 1 / 3),
        ("inverse_functional", "!", 1 / 2),
        ("partial_functional", "!", 0),
        ("partial_functional", "", 1 / 3),
        ("inverse_partial_functional", "", 1 / 2),
    ],
)
def test_properties_are_hard_rules(name, pull, expected):
    text = f"type A = 1..2\ntype B = 1..3\npredicate R(A, B) {name}\ntarget R(X, Y)\n1: {pull}R(X, Y) ^2"
    assert list(values(text, "R").values()) == pytest.approx([expected] * 6, abs=2e-3)


def test_the_mean_covers_observed_values_only():
    text = "fact P(1) = 0.2\nfact P(2) = 0.6\ntarget P(3)\n1: @Mean[P] -> P(X) ^2\n1: P(X) -> @Mean[P] ^2"
    assert values(text, "P") == {"3": 0.4}
    with pytest.raises(MostlyError, match="no observed values"):
        Model("target P(3)\n1: @Mean[P] -> P(X)").infer()


def test_an_unlisted_open_atom_shows_the_line_to_add():
    text = 'fact P("a")\nfact P("b")\ntarget Q("a")\n1: P(X) -> Q(X)'
    with pytest.raises(MostlyError, match=r'(?s)4:12: this rule needs Q\("b"\).*target Q\(X\) where P\(X\)'):
        Model(text).infer()
    assert values(f'{text} | R(X)\nfact R("b")', "Q") == {"a": 1}


def test_a_sum_over_a_closed_predicate_counts_unlisted_atoms():
    text = 'fact W("a", "x") = 0.6\nfact W("b", "y")\ntarget M("a")\nM(A) = W(A, +B) / |B| .'
    assert values(text, "M") == {"a": 0.3}
    assert values(text + " {B: W(A, B)}", "M") == {"a": 0.6}


def test_dividing_by_an_empty_count_is_refused():
    with pytest.raises(MostlyError, match="divides by zero"):
        Model("fact W(1, 1)\nfact Ok(2)\ntarget M(1)\nM(A) = W(A, +B) / |B| . {B: Ok(B)}").infer()


def test_filters_cannot_test_open_predicates():
    with pytest.raises(MostlyError, match="filter cannot test Q"):
        Model("target Q(1), R(1)\nR(+X) = 1 . {X: Q(X)}").infer()


def test_a_quantifier_costs_its_sparse_join(monkeypatch):
    people = 3000
    monkeypatch.setenv("MOSTLY_MAX_GROUND_RULES", str(10 * people))
    data = {"Friends": [(n, (n + 1) % people) for n in range(people)], "Smokes": [(0,)]}
    text = "target Smokes(X)\n1: Most(X, Friends(A, X), !Smokes(X)) -> !Smokes(A)"
    assert Model(text).ground(data).ground_rules == people - 1


def test_a_grounding_past_the_limit_is_refused_with_its_rule(monkeypatch):
    monkeypatch.setenv("MOSTLY_MAX_GROUND_RULES", "5000000")
    text = "type T = 1..10000\npredicate P(T)\ntarget P(X)\n1: P(X) & P(Y) -> P(Z)"
    with pytest.raises(MostlyError, match=r"4:1: this rule has an estimated [\d,]+ groundings.*limit of 5,000,000"):
        Model(text).marginals()


def test_rules_that_always_hold_are_not_called_groundless():
    with pytest.warns(MostlyWarning) as caught:
        Model('fact P("a")\ntarget Q("a")\n1: !Q(X)\n1: Q(X) -> P(X)\n1: P("b") -> Q("a")').ground()
    assert [str(each.message).split(": this")[0] for each in caught] == ["<model>:5:1"]


def test_a_quantifier_repeated_verbatim_counts_once():
    twice = "Most(X, F(X), G(X)) & Most(X, F(X), G(X))"
    assert values(f"fact F(1)\nfact G(1) = 0.5\ntarget H\n9: {twice} -> H\n1: !H", "H") == {"": 0.5}
