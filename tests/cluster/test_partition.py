"""Shares against the whole ground program, and the partition against hashing."""

from collections import Counter
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.models import random_model
from oracles.sharing import SATURATING, UNKNOWN, VOTERS, in_threads, voters

from mostly import Model, MostlyError
from mostly.cluster import division, partition
from mostly.cluster.division import divide, whole_matches
from mostly.cluster.exchange import Exchange
from mostly.cluster.fetching import PartialEvidence, divide_target_lines
from mostly.cluster.labels import SLACK, graph_of, propagate_labels
from mostly.cluster.reading import StretchReader
from mostly.cluster.shares import share_of
from mostly.errors import collected_warnings
from mostly.grounding.grounder import ground, rules_of
from mostly.solvers.graph import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")


def levels(program, values):
    rules = program.penalties.rule_of(program.rows.rule).tolist()
    return Counter(zip(rules, program.rows.levels(evaluate(program, values)).round(9), strict=True))


def shares_of(bound, count):
    """Each worker's division, share and matches."""

    def work(post):
        reader = StretchReader(post)
        with collected_warnings():
            instance = bound.reader()(1, reader, partial(divide_target_lines, reader))
        found = divide(instance, rules_of(instance.schema, instance.evidence), reader)
        with reader.failing_together():
            grounding = ground(found.instance, 1, within=found.within)
        matches = whole_matches(grounding, found.within, reader)
        return found, share_of(grounding, found, post.rank, count), matches

    return in_threads(count, work)


def assert_shares_make_the_whole(bound, count):
    try:
        whole = ground(bound.read(1), 1)
    except MostlyError:
        with pytest.raises(MostlyError):
            shares_of(bound, count)
        return None
    divisions, shares, matches = zip(*shares_of(bound, count), strict=True)
    values = np.random.default_rng(0).random(whole.program.atoms)
    assert sorted(atom for share in shares for atom in share.own) == list(range(whole.program.atoms))
    found = sum((levels(share.program, values[share.names]) for share in shares), Counter())
    assert found == levels(whole.program, values)
    assert set(matches) == {whole.matches}
    return divisions


def deal_out_at_random(graph, weight, exchange):
    return np.random.default_rng(len(weight)).integers(0, exchange.count, len(weight), np.int32)


@settings(max_examples=25)
@given(st.randoms(use_true_random=False), st.integers(2, 4))
def test_the_shares_hold_every_ground_rule_once(random, count):
    try:
        model = Model(random_model(random, "soft", ["clause", "compound", "arithmetic"]))
    except MostlyError:
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partition, "SMALLEST_SPLIT", 0)
        patch.setattr(partition, "propagate_labels", deal_out_at_random)
        assert_shares_make_the_whole(model._bound, count)


LOCAL = [
    SATURATING + UNKNOWN,
    '1: Knows(A, B) & Knows(B, C) & Votes(C, "left") & (A != C) -> Votes(A, "left") ^2',
    "1: Person(A) & Votes(A, P) -> exists X, Y: Knows(A, X) & Knows(X, Y) & Votes(Y, P)",
    "1: Most([X, Y], Knows(A, X) & Knows(X, Y), Votes(Y, P)) & Party(P) -> Votes(A, P)",
    'quantifier Two = count(0, 2)\n1: Two(X, Knows(A, X) & Votes(X, "left")) -> Votes(A, "left") ^2',
    '1: Votes(A, "left") <= Knows(A, +B) / @Max[1, 2] {B: Leans(B, "left")}',
    '1: Votes(A, "left") & Knows(A, B) -> @Mean[Leans] | @Ramp[Leans(B, "left"), 0.2, 0.6]',
    "predicate Likes(P, P) symmetric\ntarget Likes(A, B) where Knows(A, B) | Knows(B, A)\n"
    '1: Likes(A, B) -> Votes(A, "left")',
]


@pytest.mark.parametrize("rules", LOCAL, ids=range(len(LOCAL)))
def test_a_share_of_a_sparse_model_holds_only_the_rows_near_it(rules):
    data = voters(240)
    data["Knows"] = [(f"p{a}", f"p{(a + step) % 240}") for a in range(240) for step in (1, 2, 5) if (a + step) % 7]
    divisions = assert_shares_make_the_whole(Model(VOTERS + rules)._bound.given(data), 3)
    for name in ("Knows", "Votes"):
        held = [len(each.instance.evidence.relations[name]) for each in divisions]
        assert max(held) < 0.7 * {"Knows": len(data["Knows"]), "Votes": 480}[name]


def test_a_table_that_a_rule_reads_whole_is_announced(monkeypatch):
    monkeypatch.setattr(division, "LARGE", 100)
    bound = Model(VOTERS + '1: Most(X, Person(X), Leans(X, "left")) -> Votes(A, "left")')._bound.given(voters())
    notices = assert_shares_make_the_whole(bound, 4)[0].notices
    assert [notice.split(",")[0] for notice in notices if "Person" in notice] == ["Every worker holds Person whole"]
    assert ":9:1 reads all of it" in notices[0] and not any("Knows" in notice for notice in notices)


def test_label_propagation_finds_communities_that_hashing_cuts():
    rng, size = np.random.default_rng(0), 4000
    one = rng.integers(0, size, 8 * size)
    other = np.where(rng.random(len(one)) < 0.95, one // 40 * 40 + rng.integers(0, 40, len(one)), rng.permutation(one))
    names = rng.permutation(size).astype(np.int32)

    def work(post):
        exchange = Exchange(post)
        edges = names[one[post.rank :: 4]], names[other[post.rank :: 4]]
        return propagate_labels(graph_of(size, [edges], exchange), np.ones(size), exchange)

    label, *others = in_threads(4, work)
    assert all(np.array_equal(label, each) for each in others) and np.bincount(label).max() <= SLACK * size / 4
    assert (label[names[one]] != label[names[other]]).mean() < (names[one] % 4 != names[other] % 4).mean() / 8


@given(st.lists(st.integers(0, 20) | st.integers(2**30 - 3, 2**30 + 20), min_size=1))
def test_codes_are_found_among_numbers_and_words_with_gaps(codes):
    codes = np.array(codes, np.int32)
    constants, places = np.unique(codes, return_inverse=True)
    evidence = PartialEvidence(None, {}, {}, {}, {}, frozenset(), every_code=constants)
    assert np.array_equal(evidence.places(codes), places)
