"""Rows with multipliers, against programs in which each row is a rule of its own."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.programs import random_program, slow_scores, slow_values

from mostly.program.multipliers import join_rows, with_multipliers
from mostly.program.sparse import SparseRows
from mostly.solvers.boolean.statistics import flip_losses
from mostly.solvers.continuous.conditionals import Conditionals
from mostly.solvers.graph import evaluate, score
from mostly.solvers.losses import losses_by_rule
from mostly.solvers.rule_costs import rule_costs


def multiplied(random, program):
    """Rows drawn from the program's, with random multipliers; and the same rows with a rule each."""
    rows = program.rows.take(np.array(random.choices(range(len(program.rows)), k=9)))
    own, hard = program.penalties, program.penalties.hard[rows.rule]
    count = np.array(random.choices([1.0, 1.0, 2.0, 7.0], k=9))
    factor = np.where(hard, 1.0, random.choices([1.0, 0.25, -3.0], k=9))
    apart = replace(
        program,
        rows=replace(rows, rule=np.arange(9, dtype=np.int32)),
        penalties=type(own)(own.weight[rows.rule] * count * factor, own.squared[rows.rule], own.two_sided[rows.rule]),
    )
    rows, penalties = with_multipliers(rows, own, count, factor)
    assert (penalties.count_of(rows.rule) == count).all()
    assert (penalties.factor_of(rows.rule) == factor).all()
    return replace(program, rows=rows, penalties=penalties), apart


@given(st.randoms(use_true_random=True))
def test_joined_rows_cost_what_their_parts_do_and_follow_their_rules_weights(random):
    program = random_program(random)
    (first, first_apart), (second, second_apart) = multiplied(random, program), multiplied(random, program)
    rows, penalties = join_rows([(first.rows, first.penalties), (second.rows, second.penalties)])
    point = np.array([random.random() for _ in range(program.atoms)])
    expected = slow_scores(first_apart, [point])[0][0] + slow_scores(second_apart, [point])[0][0]
    joined = replace(program, rows=rows, penalties=penalties)
    assert score(joined, point)[0] == pytest.approx(expected)
    doubled = replace(joined, penalties=penalties.reweighed(2 * program.penalties.weight))
    assert score(doubled, point)[0] == pytest.approx(2 * expected)
    totals = penalties.rule_totals(rows.rule, penalties.losses(rows, evaluate(joined, point)))
    assert np.where(program.penalties.hard, 0.0, program.penalties.weight) @ totals == pytest.approx(expected)


def test_multipliers_of_one_leave_no_trace():
    program = random_program(Random(0))
    ones = np.ones(len(program.rows))
    rows, penalties = with_multipliers(program.rows, program.penalties, ones, ones)
    assert penalties.multipliers is None
    assert (rows.rule == program.rows.rule).all()


@given(st.randoms(use_true_random=True))
def test_the_statistics_of_rules_include_their_multipliers(random):
    program = multiplied(random, random_program(random, atoms=4))[0]
    rows, penalties = program.rows, program.penalties
    soft = ~penalties.hard[: penalties.rules]

    def slow_totals(world):
        totals = np.zeros(penalties.rules)
        for penalty, loss in zip(rows.rule, penalties.losses(rows, slow_values(program, world)), strict=True):
            totals[penalties.rule_of(penalty)] += penalties.multiplier_of(penalty) * loss
        return totals

    world = np.array(random.choices([0.0, 1.0], k=4))
    partners = np.array([random.choice([-1, (atom + 1) % 4]) for atom in range(4)])
    assert losses_by_rule(program, world[None].astype(np.uint8))[0] == pytest.approx(slow_totals(world))
    assert rule_costs(program, world, 1e-3)[1][soft] == pytest.approx(
        penalties.weight[: penalties.rules][soft] * slow_totals(world)[soft]
    )
    changes = flip_losses(program, world, partners).toarray()
    along = [
        Conditionals(program, SparseRows.variables(np.arange(4))).changes(world, np.arange(4), value - world).toarray()
        for value in (0.0, 0.3)
    ]
    for atom in range(4):
        flipped = np.where(np.isin(np.arange(4), [atom, partners[atom]]), 1 - world, world)
        assert changes[atom, soft] == pytest.approx((slow_totals(flipped) - slow_totals(world))[soft], abs=1e-8)
        low, high = (slow_totals(np.where(np.arange(4) == atom, value, world)) for value in (0.0, 0.3))
        assert along[1][atom] - along[0][atom] == pytest.approx(high - low, abs=1e-8)
