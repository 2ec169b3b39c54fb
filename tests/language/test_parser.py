import math
import random
import warnings

import pytest

from mostly.errors import MostlyError, MostlyWarning
from mostly.language import syntax as s
from mostly.language.nodes import all_nodes
from mostly.language.parser import Query, locator, parse, parse_formula, parse_java_rules, parse_query
from mostly.language.printer import format_rule, format_theory
from mostly.language.schema import analyse

A, B, C = s.Atom("A"), s.Atom("B"), s.Atom("C")
X, Y = s.Variable("X"), s.Variable("Y")
EVERYTHING = """logic fuzzy  # a comment
type Person = {"anna", 'b\\'ob', 7,}
type Day = -1..30
type Id = integers
predicate Friends(Person, Person) symmetric
predicate Votes(Person, _) functional, inverse_functional
fact Friends("anna", "bob") = 0.8
target Votes(P, Y), Rain where Friends(P, Y) & P != Y
quantifier Some = ramp(0, 0.25) smoothed(2, !@Mean[Votes]) observed
quantifier Ranked = owa(0.1, 1)
2e-1: Some(X, Friends(A, X), Votes(X, P) |[godel] Rain) & @Mean[Votes] -> Votes(A, P) ^2
-inf: exists X forall* Y: Friends(X, Y) <-> !Rain /* another */
Votes(A, +P) / |P| - 2 Friends(A, B) + (A % B) <= @Max[1, (2 - 3) * |P|] . {P: Friends(A, P) | P == "x"}
"""


def java(text):
    return parse_java_rules(text, locator(text, "rules.psl"))


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("!A & B | C", s.Or((s.And((s.Not(A), B)), C))),
        ("A | B & C", s.Or((A, s.And((B, C))))),
        ("A -> B -> C", s.Implies(A, s.Implies(B, C))),
        ("A -> B <-> C", s.Iff(s.Implies(A, B), C)),
        ("A <- B & C", s.Implies(s.And((B, C)), A)),
        ("A | B | C", s.Or((A, B, C))),
        ("(A | B) | C", s.Or((s.Or((A, B)), C))),
        ("A &[godel] B & C", s.And((s.And((A, B), "godel"), C))),
        ("A & exists X, Y: B -> C", s.And((A, s.Quantified("exists", (X, Y), s.Implies(B, C))))),
        ("exists X forall* Y: A <-> B", s.Quantified("exists", (X,), s.Quantified("forall*", (Y,), s.Iff(A, B)))),
        ("!X == Y", s.Not(s.Compare("==", X, Y))),
        ("P(7, '007', -1, x)", s.Atom("P", (*map(s.Constant, ["7", "007", "-1"]), s.Variable("x")))),
        ("Most(X, Y, X)", s.Atom("Most", (X, Y, X))),
        ("Most(X, A, !B)", s.SoftQuantified("Most", (X,), A, s.Not(B))),
        ("Most([X, Y], A, B)", s.SoftQuantified("Most", (X, Y), A, B)),
        ("Most([X], B)", s.SoftQuantified("Most", (X,), s.Number(1.0), B)),
        ("Most(X, !B)", s.SoftQuantified("Most", (X,), s.Number(1.0), s.Not(B))),
    ],
)
def test_grouping(text, tree):
    assert parse_formula(text) == tree


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("1: ~A(X) && B(X) >> C(X) || D(X) ^1", "1: !A(X) & B(X) -> C(X) | D(X)"),
        ("1: C(X) << A(X)", "1: A(X) -> C(X)"),
        ("1: A(X, Y) & X ~= Y & X - Y & X ^ Y & X = Y", "1: A(X, Y) & (X != Y) & (X != Y) & (X % Y) & (X == Y)"),
        ("1: ∀X ∃Y ∀*Z: ¬A ∧ B ∨ X ≠ Y → C ↔ D", "1: forall X: exists Y: forall* Z: !A & B | (X != Y) -> C <-> D"),
        ("Q(X)=1.", "Q(X) = 1 ."),
        ("0.2 + 0.5 * Q(X) ≥ 1 - 0.5 Q(X) .", "0.2 + 0.5 * Q(X) >= 1 - 0.5 * Q(X) ."),
        ("Q(X) / 2 + 0.1 = -Q(X) .", "Q(X) / 2 + 0.1 = -1 * Q(X) ."),
        ("1 - (Q(X) - (R(X))) = 2 * (Q(X) + 3 R(X)) .", "1 - Q(X) + R(X) = 2 * Q(X) + 2 * 3 * R(X) ."),
        ("|Y| Q(+Y) <= @Min(1, 2 + 3 * 4) .", "|Y| * Q(+Y) <= @Min[1, 2 + 3 * 4] ."),
        ("Q(X) + Q(Y) + (X - Y) + X % Y = 1 .", "Q(X) + Q(Y) + (X != Y) + (X % Y) = 1 ."),
        ("Rain - Wet = 0 .", "Rain - Wet = 0 ."),
        ("1: Q(+X) = 1 ^2\n  {X: A(X) || B(X)}", "1: Q(+X) = 1 ^2 {X: A(X) | B(X)}"),
        ("1: A &  // runs on\n\n (B\n | C) ->\n D", "1: A & (B | C) -> D"),
        ("type(X) & target -> exists(X) | where | fact .", "type(X) & target() -> exists(X) | where() | fact() ."),
    ],
)
def test_spellings(text, plain):
    assert [format_rule(rule) for rule in parse(text).rules] == [plain]


def test_declarations():
    statements = parse(EVERYTHING).statements
    assert [each.constants for each in statements[:3]] == [("anna", "b'ob", "7"), range(-1, 31), range(0)]
    assert statements[4] == s.PredicateDeclaration("Votes", ("Person", "_"), ("functional", "inverse_functional"))
    assert statements[7] == s.QuantifierDeclaration(
        "Some", 0, 0.25, "ramp", True, s.Smoothing(2, s.Not(s.Mean("Votes")))
    )
    assert statements[10].weight == -math.inf


def test_every_node_has_a_place():
    theory = parse(EVERYTHING)
    assert all(node.span for statement in theory.statements for node in all_nodes(statement))
    rule = theory.rules[0]
    assert (rule.weight_span.text, rule.formula.head.span.text, rule.span.line) == ("2e-1", "Votes(A, P)", 11)


def test_only_the_last_filter_on_a_variable_counts():
    with pytest.warns(MostlyWarning, match="filter is ignored"):
        assert parse("Q(+X) = 1 . {X: A(X)} {X: B(X)}") == parse("Q(+X) = 1 . {X: B(X)}")


@pytest.mark.parametrize("separator", [" ", "\n"])
def test_java_rules_need_no_separator(separator):
    rules = [
        "1: A(X) -> B(X)",
        "-2: Q(X) = 1",
        "Q(X) <= 2 R(X).",
        "3: !A(X) ^2",
        "Q(+X) = 1 . {X: A(X)}",
        "4: A(X) | B(X)",
        "|Y| * Q(+Y) <= 1 .",
        "5: Q(+X) = 1 {X: A(X)}",
        "!A(X) | B(X) .",
    ]
    for first in rules:
        for second in rules:
            assert java(first + separator + second) == parse(f"{first}\n{second}").rules


def test_java_rules_span_lines():
    assert java("1\n:\nA(X)\n& B(X)\n-> C(X)\n^2") == parse("1: A(X) & B(X) -> C(X) ^2").rules
    with pytest.raises(MostlyError, match="both a weight and a period"):
        java("1: A(X) = 2 B(X) .")


def test_queries():
    assert parse_query("A & B") == Query(s.And((A, B)))
    assert parse_query("0.5 <= A & B <= 1") == Query(s.And((A, B)), 0.5, 1)
    for text in ["", "A <= 1", "0.9 <= A <= 0.1", "B <= A <= 1", "1 >= A >= 0"]:
        with pytest.raises(MostlyError):
            parse_query(text)


@pytest.mark.parametrize(
    ("text", "culprit", "advice"),
    [
        ("1: A => B", "=>", "Write ->"),
        ("Q(X) < 1 .", "<", "no strict comparison"),
        ("1: A(X) ^ 2", "^ 2", "no space"),
        ("1: A(X) ^3", "^3", "^1 or ^2"),
        ("A -> B", "A -> B", "neither a weight nor a period"),
        ("1: A -> B .", ".", "both a weight and a period"),
        ("A -> B ^2", "^2", "needs a weight"),
        ("1 A(X) -> B(X)", "A(X)", "colon after the weight"),
        (".5: A", ".", "both sides of its point"),
        ("1: A(X -> B(X)\n1: C", "(", "never closed"),
        ("1: A(X))", ")", "closes nothing"),
        ('fact A("a)', '"', "never closed"),
        ("/* A", "/*", "never closed"),
        ('fact A("\\d")', '"\\d"', "not an escape"),
        ('fact A("\\ud800")', '"\\ud800"', "not valid Unicode"),
        ("fact A(“a”)", "“", "straight quotes"),
        ('fact A("a").', ".", "Remove the period"),
        ('fact !A("a")', "!", "value 0"),
        ("type T = {a}", "a", 'Write "a"'),
        ("type T = 3..1", "..", "smaller number first"),
        ("type T = 1.5..3", "1.5", "whole numbers"),
        ("1: A(X) and B(X) -> C(X)", "and", "Write &"),
        ("1: A(X), B(X) -> C(X)", ",", "Join atoms"),
        ("1: A(X) ^ B(X) -> C(X)", "^", "Write &"),
        ("1: A &\n2: B", ":", "line 1 runs on"),
        ("1: A\n-> B", "->", "end it with the operator"),
        ("1: A ->", "->", "expected a formula"),
        ("targets A(X)", "A(X)", "did you mean target?"),
        ("logic bolean", "bolean", "did you mean boolean?"),
        ("logic soft\nlogic fuzzy", "logic fuzzy", "already chosen"),
        ("predicate P(T, T) symetric", "symetric", "did you mean symmetric?"),
        ("quantifier Q = ramp(1)", "ramp(1)", "two arguments"),
        ("1: Most([X, Y]) -> A", "Most([X, Y])", "one or two formulas"),
        ("1: Most(X, [Y], A(Y)) -> A", "[Y]", "not a formula"),
        ("1: Most([X, 1], A(X)) -> A", "1", "expected a name"),
        ("1: A &[kleene] B", "&[kleene]", "godel, product"),
        ("1: A(_)", "_", "not a variable"),
        ("1: A(new-york)", "new-york", "Quote constants"),
        ("1e999: A", "1e999", "too large"),
        ("Q(X) == 1 .", "==", "Write ="),
        ("Q(X) * R(X) = 1 .", "R(X)", "linear"),
        ("1 / Q(X) = 1 .", "Q(X)", "linear"),
        ("Q(X) = @Max[1, R(X)] .", "R(X)", "expected a coefficient"),
        ("Q(X) + !R(X) = 1 .", "!", "1 - A"),
        ("1: A -> Q(X) = 1", "Q(X) = 1", "arithmetic cannot stand"),
        ("A(X) . {X: B(X)}", "{X: B(X)}", "only an arithmetic rule"),
    ],
)
def test_slips(text, culprit, advice):
    with pytest.raises(MostlyError) as caught:
        parse(text, "m.mostly")
    assert caught.value.span.text == culprit
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    "nest",
    [
        lambda n: "(" * n + "A" + ")" * n,
        lambda n: "!" * n + "A",
        lambda n: "!(" * n + "A" + ")" * n,
        lambda n: "A -> " * n + "A",
        lambda n: "A <-> " * n + "A",
        lambda n: "exists X: A(X) & " * (n // 2) + "B",
        lambda n: "Most(X, A(X), " * (n - 1) + "B" + ")" * (n - 1),
        lambda n: "A &[godel] A & " * (n // 2) + "A",
        lambda n: "1 * " * (n - 1) + "A = 1",
        lambda n: "A = (" + "1 + " * (n - 1) + "1)",
        lambda n: "A = " + "- " * n + "B",
    ],
)
def test_nesting_limit(nest):
    theory = analyse(parse(f"logic fuzzy\n1: {nest(100)}")).theory
    assert parse(format_theory(theory)) == theory
    for depth in (120, 2000):
        with pytest.raises(MostlyError, match="more than 100 levels"):
            parse(f"1: {nest(depth)}")


def test_flat_chains_have_no_limit():
    clause, total = analyse(parse(f"1: {' | '.join('A' * 2000)}\n{' + '.join('A' * 2000)} = 1 .")).theory.rules
    assert len(clause.formula.operands) == len(total.formula.left) == 2000


def test_mutated_text_is_read_or_refused():
    chance = random.Random(0)
    lines = EVERYTHING.splitlines()
    pieces = [*"()[]{}\"'\\|&!-+*/^.,:=<>%@_\n\0 1X∃é", "->", "inf", "exists ", "where ", "..", "|P|", "@Min", "e999"]
    accepted = 0
    for _ in range(2500):
        text = chance.choice(lines)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(text) + 1)
            text = text[:at] + chance.choice(["", chance.choice(pieces)]) + text[at + chance.choice([0, 1, 1, 5]) :]
        for read in (parse, java, parse_query):
            try:
                with warnings.catch_warnings(action="ignore", category=MostlyWarning):
                    result = read(text)
                if read is parse:
                    accepted += 1
                    assert parse(format_theory(result)) == result
                    analyse(result)
            except MostlyError as error:
                assert error.span and error.remedy and "^" in str(error), text
    assert accepted > 200
