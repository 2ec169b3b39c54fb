"""Many rules and long rules. The work is counted in function calls, which do not depend on the machine."""

import pickle
import sys
import warnings

import pytest

from mostly import MostlyError, MostlyWarning
from mostly.formats.reading import read_model
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.language.schema import analyse
from mostly.language.sorts import infer_sorts

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")


def joined(sign, pattern, size):
    return sign.join(pattern.format(n, n + 1) for n in range(size))


TEXTS = {
    "paths.mostly": lambda n: joined("\n", "1: R{0}(A, B) & R{1}(B, C) -> T(A, C)", n),
    "words.mln": lambda n: "Has(page, word)\nSport(page)\n" + joined("\n", "0.{1} !Has(p, W{0}) v Sport(p)", n),
    "paths.mln": lambda n: joined("", "R{1}(t)\n", n) + joined("\n", "1 R{1}(x) => R1(x)", n),
    "words.psl": lambda n: joined("\n", "1: Has(P, 'w{0}') -> Sport(P) ^2", n),
    "fox.psl": lambda n: "predicate: has(T, U)\n" + joined("\n", "rule [1]: has(P, w{0}) => has(P, w{1})", n),
    "clause.mostly": lambda n: f"1: {joined(' | ', 'P({0})', n)}",
    "body.mostly": lambda n: f"1: {joined(' & ', 'Q(X{0}, X{1})', n)} -> P(X0)",
    "sum.mostly": lambda n: f"{joined(' + ', '2 * Q(Y, +X{0})', n)} <= 3 .",
    "clause.mln": lambda n: f"Q(t, t)\n1 {joined(' v ', 'Q(x{0}, x{1})', n)} v x0 = x1",
    "conjunction.mln": lambda n: f"P(t)\n1 {joined(' ^ ', 'P({0})', n)}",
    "tuffy.mln": lambda n: f"*P(t)\nQ(t)\n1 {joined(', ', 'P({0})', n)} => Q(1)",
    "long-fox.psl": lambda n: f"predicate: p(T)\npredicate: q(U)\nrule [1]: {joined(' && ', 'p(X{0})', n)} => q(X0)",
}


def read(path, text):
    path.write_text(text)
    loaded = read_model(path)
    schema = analyse((loaded.with_data(None) if path.suffix == ".mln" else loaded).theory)
    infer_sorts(schema)
    return schema.theory


def calls(work):
    count = 0

    def counted(*_):
        nonlocal count
        count += 1

    sys.setprofile(counted)
    try:
        work()
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.parametrize("name", TEXTS)
def test_four_times_the_text_takes_four_times_the_work(tmp_path, name):
    read(tmp_path / name, TEXTS[name](2))
    small, large = (calls(lambda size=size: read(tmp_path / name, TEXTS[name](size))) for size in (110, 440))
    assert large < 4.3 * small


@pytest.mark.parametrize("size", [1500, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["clause.mostly", "sum.mostly", "clause.mln"])
def test_a_long_rule_can_be_printed_compared_and_sent(tmp_path, name, size):
    theory = read(tmp_path / name, TEXTS[name](size))
    for copy in (parse(format_theory(theory)), pickle.loads(pickle.dumps(theory))):
        assert copy == theory and hash(copy) == hash(theory)


@pytest.mark.parametrize(
    ("third", "message"),
    [("-1: A(3) -> B(3)", "negative weight"), ("1e31: A(3) -> B(3)", "too large"), ("1: A(3) -> B(3, 3)", "argument")],
)
def test_a_rule_like_earlier_ones_is_still_checked(third, message):
    with pytest.raises(MostlyError, match=message) as caught:
        analyse(parse(f"1: A(1) -> B(1)\n2: A(2) -> B(2)\n{third}"))
    assert caught.value.span.line == 3


def test_every_rule_takes_the_spelling_of_the_first():
    assert analyse(parse("1: Ab(1)\n2: AB(2)\n3: AB(3)")).theory == parse("1: Ab(1)\n2: Ab(2)\n3: Ab(3)")


def test_a_dialect_that_the_evidence_chooses_has_every_formula(tmp_path):
    (tmp_path / "m.mln").write_text("A(t)\n1 A(K)\n2 A(L)\n3 A(K) v A(L)\n4 A(L) v A(M)\n5 A(K) ^ A(L) v A(M)")
    (tmp_path / "e.db").write_text("t = {N}")
    with warnings.catch_warnings(record=True, action="always", category=MostlyWarning) as caught:
        loaded = read_model(tmp_path / "m.mln").with_data(tmp_path / "e.db", targets=["A"])
    assert "m.mln:6:1: reading this file as alchemy does: pracmln would group" in str(caught[0].message)
    assert loaded.program.dialect == "pracmln" and [rule.weight for rule in loaded.theory.rules] == [1, 2, 3, 4, 5]
