"""Shares against the whole ground program, and the partition against hashing."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.models import random_model

from mostly import Model, MostlyError
from mostly.cluster import partition as partitions
from mostly.cluster.labels import SLACK, graph_of, propagate_labels
from mostly.cluster.partition import partition
from mostly.cluster.shares import share_of
from mostly.grounding.grounder import ground, rules_of
from mostly.solvers.graph import evaluate


def levels(program, values):
    return Counter(
        zip(program.rows.rule.tolist(), program.rows.levels(evaluate(program, values)).round(9), strict=True)
    )


@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
@settings(max_examples=15)
@given(st.randoms(use_true_random=False), st.integers(2, 3))
def test_the_shares_hold_every_ground_rule_once(random, count):
    try:
        model = Model(random_model(random, "soft", ["clause", "compound", "arithmetic"]))
        instance = model._bound.read(1)
        whole = ground(instance, 1)
    except MostlyError:
        return
    rules, values = rules_of(instance.schema, instance.evidence), np.random.default_rng(0).random(whole.program.atoms)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partitions, "SMALLEST_SPLIT", 0)
        parts = partition(instance.evidence, rules, count)
    groundings = [ground(parts.narrowed(instance, rules, n), 1, within=parts.within(rules, n)) for n in range(count)]
    shares = [share_of(grounding, parts, n, count) for n, grounding in enumerate(groundings)]
    assert sorted(atom for share in shares for atom in share.own) == list(range(whole.program.atoms))
    found = sum((levels(share.program, values[share.names]) for share in shares), Counter())
    assert found == levels(whole.program, values)


def test_label_propagation_finds_communities_that_hashing_cuts():
    rng, size = np.random.default_rng(0), 4000
    one = rng.integers(0, size, 8 * size)
    other = np.where(rng.random(len(one)) < 0.95, one // 40 * 40 + rng.integers(0, 40, len(one)), rng.permutation(one))
    names = rng.permutation(size).astype(np.int32)
    label = propagate_labels(graph_of(size, [(names[one], names[other])]), np.ones(size), 4)
    assert np.bincount(label).max() <= SLACK * size / 4
    assert (label[names[one]] != label[names[other]]).mean() < (names[one] % 4 != names[other] % 4).mean() / 8


@given(st.lists(st.integers(0, 20) | st.integers(2**30 - 3, 2**30 + 20), min_size=1))
def test_codes_are_found_among_numbers_and_words_with_gaps(codes):
    codes = np.array(codes, np.int32)
    constants, places = np.unique(codes, return_inverse=True)
    assert np.array_equal(partitions._places(constants, codes), places)
