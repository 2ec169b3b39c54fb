"""Sizes that are estimated before joining, against the rows that come."""

import numpy as np
import pytest

from mostly import Model, MostlyError
from mostly.grounding import relation
from mostly.grounding.engine import Engine
from mostly.grounding.grounder import ground

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
TRANSITIVE = "type N = 1..200\npredicate Same(N, N)\ntarget Same(A, B)\n"


def links(size, people):
    """Some people have many more than others."""
    ends = people * np.random.default_rng(0).random((size, 2)) ** 2
    return np.unique(ends.astype(int), axis=0)


@pytest.mark.parametrize(
    ("logic", "rule"),
    [
        ("soft", "1: Knows(A, B) & Knows(C, B) & Smokes(A) -> Smokes(C)"),
        ("soft", "1: Knows(A, B) & Knows(B, C) & Knows(A, C) & Smokes(A) & Smokes(B) -> Smokes(C)"),
        ("soft", "1: Knows(A, B) & A % B -> Smokes(B) | Smokes(A)"),
        ("soft", "1: Knows(A, B) + Smokes(A) <= Smokes(B)"),
        ("boolean", "1: (Knows(A, B) | Knows(B, A)) & Smokes(A) -> Smokes(B)"),
        ("boolean", "1: Knows(A, B) & Knows(B, C) -> Smokes(A)"),
    ],
)
def test_the_estimate_is_near_the_number_of_rows(logic, rule):
    instance = Model(f"logic {logic}\ntarget Smokes(A)\n{rule}")._bound.given({"Knows": links(25_000, 2000)}).read(1)
    deferred = ground(instance, 1, defer=lambda rule, rows: True)
    assert not len(deferred.program.rows)
    assert deferred.deferred[0] == pytest.approx(len(ground(instance, 1).program.rows), rel=0.35)


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ("1: Same(A, B) & Same(B, C) -> Same(A, C)", "this rule has an estimated 8,000,000"),
        ("1: Same(A, B) + Same(B, C) <= 1 + Same(A, C)", "this rule has an estimated 8,000,000"),
        ("\n".join(f"1: Same(A, B) & Same(B, {n}) -> Same(A, {n})" for n in range(1, 201)), "199 others of its shape"),
        ("\n".join(["1: Same(A, B) -> Same(B, A)"] * 11), "this rule has an estimated 40,000"),
    ],
    ids=["clause", "sum", "template", "together"],
)
def test_a_model_that_is_too_large_is_refused_before_any_join(rules, said, monkeypatch):
    instance = Model(TRANSITIVE + rules)._bound.read(1)
    monkeypatch.setattr(Engine, "stream", lambda *given, **tables: pytest.fail("a join was run"))
    with pytest.raises(MostlyError, match=said):
        ground(instance, 1, most_rows=300_000)


def test_an_equality_ties_the_atoms_of_a_sampled_join():
    pairs = [(n, n) for n in range(1, 2001)] + [(n, n + 1) for n in range(1, 2000)]
    text = "type N = 1..2000\npredicate P(N)\ntarget P(A)\n1: Near(A, B) & Near(C, D) & P(A) & P(C) & B == D -> P(B)"
    instance = Model(text + " | P(E)")._bound.given({"Near": pairs}).read(1)
    assert ground(instance, 1, defer=lambda rule, rows: True).deferred[0] == pytest.approx(8000 * 2000, rel=0.5)


def test_a_quantifier_that_is_too_large_is_refused_with_its_size():
    text = f"logic boolean\n{TRANSITIVE}1: exists A, B, C, D: Same(A, B) & Same(C, D)"
    with pytest.raises(MostlyError, match="an estimated 1,600,000,000"):
        Model(text).ground()


@pytest.mark.parametrize("copied_up_to", [0, 10**6])
def test_a_sample_reads_a_large_table_in_place(monkeypatch, copied_up_to):
    monkeypatch.setattr(relation, "_COPIED_UP_TO", copied_up_to)
    codes = np.arange(1000, dtype=np.int32)
    rows = relation.Relation((codes,), codes / 1000, codes % 2 == 1)
    table = relation.IndexedTable(rows, np.where(rows.target, codes // 2, np.int32(-1)))
    values, numbers = table.values_and_numbers(np.array([4, 5, -1]))
    assert (values.tolist(), numbers.tolist()) == ([0.004, 0, 0], [-1, 2, -1])
    assert ("_padded" in vars(table)) == bool(copied_up_to)
