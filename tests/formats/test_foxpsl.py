"""foxPSL programs."""

import random

import pytest
from oracles.peer_files import atom_names, grounded, mutated

import mostly
from mostly import MostlyError
from mostly.formats.foxpsl import is_foxpsl, read_foxpsl
from mostly.formats.reading import read_model
from mostly.language.printer import format_rule
from mostly.language.schema import analyse

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
PROGRAM = """/* People, and how they vote. */
class Person: anna, bob-jr
class Party: left,
    right
individuals: <http://example.org/ufo>  # has no class
predicate [Functional]: votes(Person, Party)
predicate [symmetric, prior = 0.2]: knows(Person, Person)
predicate: is-odd(_)
rule [weight = 5]: votes(A-1, P) && knows(A-1, B) => votes(B, P)
rule [3, linear]: is-odd(X) => !votes(X, left)
rule: is-odd(X) => EXISTS [Y] knows(X, Y) || votes(X, right)
fact [truthValue = 0.9]: !votes(anna, left)
fact [0.2, 0.4]: is-odd(anna)
fact: knows(anna, carl)
"""


def infer(folder, text):
    (folder / "fox.psl").write_text(text)
    result = mostly.load(folder / "fox.psl").infer(tolerance=1e-7)
    rows = [(name, *row.values()) for name in result for row in result.to_arrow(name).to_pylist()]
    return {row[:-1]: row[-1] for row in rows}


def test_the_content_tells_it_from_java_psl(tmp_path):
    assert is_foxpsl(PROGRAM)
    for java in ("// class Person: anna\n1: Rule(X) -> Fact(X)", "fact(X) -> rule(X) .", "class (X) -> b(X) ."):
        (tmp_path / "java.psl").write_text(java)
        assert len(read_model(tmp_path / "java.psl").theory.rules) == 1


def test_rules_are_squared_unless_linear_and_hard_without_a_weight():
    assert [format_rule(rule) for rule in read_foxpsl(PROGRAM, "fox").theory.rules[:3]] == [
        "5: votes(A_1, P) & knows(A_1, B) -> votes(B, P) ^2",
        '3: is-odd(X) -> !votes(X, "left")',
        'isPerson(X) -> is-odd(X) -> (exists Y: knows(X, Y)) | votes(X, "right") .',
    ]


def test_every_atom_over_the_classes_is_unknown_unless_it_is_a_fact():
    names = atom_names(grounded(read_foxpsl(PROGRAM, "fox")))
    assert [sum(name.startswith(each) for name in names) for each in ("votes", "knows", "is-odd")] == [5, 8, 6]
    assert {"is-odd(<http://example.org/ufo>)", "votes(carl,left)"} <= set(names)


def test_properties_priors_and_facts_give_the_values(tmp_path):
    found = infer(tmp_path, PROGRAM)
    assert found["votes", "anna", "right"] == pytest.approx(0.9, abs=1e-4)
    assert found["knows", "carl", "anna"] == pytest.approx(1, abs=1e-4)
    assert found["knows", "bob-jr", "bob-jr"] == pytest.approx(0.2, abs=1e-3)
    assert 0.2 - 1e-4 <= found["is-odd", "anna"] <= 0.4 + 1e-4


def test_a_variable_ranges_over_the_individuals_in_all_of_its_classes(tmp_path):
    text = "class Woman: anna\npredicate [prior = 0]: old(_)\npredicate: wise(Woman)\nrule: old(X) => wise(X)\n"
    text += "fact: old(anna)\nfact: old(bob)"
    assert infer(tmp_path, text) == pytest.approx({("wise", "anna"): 1}, abs=1e-4)
    with_table = read_model(tmp_path / "fox.psl").with_data({"wise": [("bob", 0.5)]})
    assert grounded(with_table, complete=True).evidence.relations["isWoman"].value.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predicate: b(A, Set{0,10}[A])", "set-valued arguments are not supported"),
        ("fact: a({x, y})", "set-valued arguments are not supported"),
        ("rule: a(X) => FOREACH [Y in X] a(Y)", "quantifiers over sets are not supported"),
        ("rule: a(X) || a(Y) => a(X)", "expected an atom"),
        ("rule [-1]: a(X)", "cannot be a weight"),
        ("rule [cubic]: a(X)", "not known"),
        ("rule: aa(X)", "did you mean a?"),
        ("rule: a(X, Y)", "has 1 argument"),
        ("fact [2]: a(x)", "cannot be a truth value"),
        ("fact: a(X)", "is a variable"),
        ("fakt: a(x)", "expected the next statement"),
    ],
)
def test_what_cannot_be_read_is_refused_at_its_line(line, message):
    with pytest.raises(MostlyError) as error:
        read_foxpsl(f"predicate: a(_)\n{line}", "fox")
    assert message in error.value.message
    assert error.value.span.line == 2


def test_mutated_text_gives_a_model_or_a_located_error():
    loaded, extra = 0, [*"()[]{}!.,:=&|_-<é\n", "=>", "EXISTS", "class", "rule", "1e999", "/*", "1e-320"]
    for seed in range(300):
        text = mutated(PROGRAM, random.Random(seed), extra)
        try:
            analyse(read_foxpsl(text, "fox").theory)
            loaded += 1
        except MostlyError as error:
            assert error.span, (text, error)
    assert 15 < loaded < 285
