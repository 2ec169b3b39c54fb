"""The samplers of soft and fuzzy worlds, against quadrature and known distributions."""

import itertools
from random import Random

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles.programs import Draft, random_program, random_soft_program, slow_scores

import mostly
from mostly.program.arrays import offsets_from, owners_from
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.chains import CHAINS, estimate
from mostly.solvers.continuous.conditionals import Conditionals
from mostly.solvers.continuous.directions import null_space
from mostly.solvers.continuous.marginals import sample_marginals
from mostly.solvers.continuous.region import Unsampleable, region_of
from mostly.solvers.continuous.sampler import SliceSampler
from mostly.solvers.graph import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
seeds = st.integers(0, 2**32).map(Random)
CELLS = {1: 1000, 2: 60, 3: 16}
TILTED = "logic fuzzy\ntarget A, B, C\n2: A\n3: !B ^2\n"


def tilt(a, b):
    return 2 * (1 - a) + 3 * b**2


def sample(program, **options):
    if isinstance(program, str):
        program = mostly.Model(program).ground()._ground.grounding.program
    return sample_marginals(program, [], Settings(**{"tolerance": 0.005} | options))


def moments(points, costs):
    weights = np.exp(-costs) / np.exp(-costs).sum()
    mean = weights @ points
    return mean, np.sqrt(weights @ (points - mean) ** 2)


def midpoints(cells, dimensions):
    """Each axis has one cell more than the last, so that no point lies on a diagonal, where implications jump."""
    axes = [(np.arange(cells + n) + 0.5) / (cells + n) for n in range(dimensions)]
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, dimensions)


def assert_close(found, mean, sd, grid_error=1e-3):
    assert found.status == "sampled"
    assert (np.abs(found.values - mean) <= 4 * found.errors + grid_error).all()
    assert found.spread.sd == pytest.approx(sd, abs=0.015 + grid_error)


@settings(max_examples=16)
@given(seeds, st.sampled_from([random_program, random_soft_program]), st.sampled_from(["auto", "importance"]))
def test_marginals_agree_with_quadrature(random, generate, method):
    program = generate(random, atoms=random.choice([1, 2, 2, 3]))
    points = midpoints(CELLS[program.atoms], program.atoms)
    costs, violation = slow_scores(program, points)
    holds = violation <= 1e-12
    assume(holds.mean() > 0.1)
    found = sample(program, method=method)
    assert_close(found, *moments(points[holds], costs[holds]), grid_error=0.3 / CELLS[program.atoms])
    if method == "importance":
        assert found.log_mass == pytest.approx(np.log((np.exp(-costs) * holds).mean()), abs=0.1)


@pytest.mark.parametrize(
    ("rules", "dimensions", "world"),
    [
        ("A + B + C = 1 .", 2, lambda a, b: (a, b, 1 - a - b)),
        ("0.5 * A + 2 * B - C = 0.7 .", 2, lambda a, b: (a, b, a / 2 + 2 * b - 0.7)),
        ("A <-> C .", 2, lambda a, b: (a, b, a)),
        ("A + B = 1 .\nB + C = 0.8 .", 1, lambda a: (a, 1 - a, a - 0.2)),
        ("A + B + C = 1.5 .\nA = C .\n2 * A + B = 1.5 .", 1, lambda a: (a, 1.5 - 2 * a, a)),
        ("A -> B .\nB -> C .\nC -> A .", 1, lambda a: (a, a, a)),
        ("A + B <= 1 .\nA + B + C >= 2 .", 1, lambda a: (a, 1 - a, 1 + 0 * a)),
        ("!B .\nC -> B .", 1, lambda a: (a, 0 * a, 0 * a)),
        # Thin sets, which are sampled as they are but hardly differ from their limits.
        ("A + B + C <= 1 .\nA + B + C >= 0.9999 .", 2, lambda a, b: (a, b, 1 - a - b)),
        ("A - B <= 0.00001 .\nB - C <= 0.00001 .\nC - A <= 0.00001 .\nA + B >= 0 .", 1, lambda a: (a, a, a)),
        ("10000: A <-> B\n1000000: B <-> !C ^2", 1, lambda a: (a, a, 1 - a)),
    ],
)
def test_equalities_and_thin_sets_agree_with_quadrature(rules, dimensions, world):
    points = np.column_stack(world(*midpoints(400, dimensions).T))
    points = points[((points >= 0) & (points <= 1)).all(axis=1)]
    found = sample(TILTED + rules)
    assert_close(found, *moments(points, tilt(points[:, 0], points[:, 1])), grid_error=2e-3)
    assert found.sweeps <= 20_000


def test_overlapping_sums_reach_every_doubly_stochastic_matrix():
    declaration = "type T = 1..3\npredicate P(T, T) functional\ntarget P(X, Y)\nP(+X, Y) = 1 .\n"
    found = sample(declaration + "4: P(1, 1)\n5: P(2, 3) -> P(3, 1) ^2")
    corner = np.random.default_rng(0).random((400_000, 2, 2))
    rows = np.concatenate([corner, 1 - corner.sum(axis=2, keepdims=True)], axis=2)
    points = np.concatenate([rows, 1 - rows.sum(axis=1, keepdims=True)], axis=1).reshape(-1, 9)
    points = points[(points >= 0).all(axis=1)]
    costs = 4 * (1 - points[:, 0]) + 5 * np.maximum(points[:, 5] - points[:, 6], 0) ** 2
    assert_close(found, *moments(points, costs), grid_error=4e-3)


def test_two_free_classes_mix_among_many_pinned_ones():
    pins = "".join(f"1000: !P({n})\n" for n in range(1, 13) if n not in (3, 9))
    found = sample(f"type T = 1..12\npredicate P(T)\ntarget P(X)\nP(+X) = 1 .\n{pins}")
    assert found.sweeps <= 10_000
    assert found.values[[2, 8]] == pytest.approx(0.495, abs=0.02)


@given(seeds)
def test_directions_are_a_basis_of_the_null_space(random):
    generator, shape = np.random.default_rng(random.getrandbits(32)), (random.randint(1, 9), random.randint(2, 12))
    matrix = generator.choice([1, 1, -1, 0.3, 20], shape) * (generator.random(shape) < random.choice([0.2, 0.5, 1]))
    matrix = np.vstack([matrix, matrix[0] + matrix[-1]])
    row, column = np.nonzero(matrix)
    start = offsets_from(np.bincount(row, minlength=len(matrix)))
    equalities = SparseRows(start, column.astype(np.int32), matrix[row, column], np.ones(len(matrix)))
    lines = null_space(equalities, generator.random(shape[1]), generator)
    basis = np.zeros((len(lines), shape[1]))
    basis[owners_from(lines.start), lines.index] = lines.coefficient
    assert np.abs(matrix @ basis.T).max(initial=0) < 1e-8
    assert len(basis) == len(set(column)) - np.linalg.matrix_rank(matrix)
    assert not len(basis) or np.linalg.matrix_rank(basis) == len(basis)


def test_errors_have_the_size_of_the_mistakes():
    """Two hundred independent copies of a pair that mixes slowly."""
    found = sample("logic fuzzy\ntype T = 1..200\npredicate P(T)\ntarget P(X), Q(X)\n30: P(X) <-> Q(X) ^2", samples=640)
    assert np.sqrt(np.mean((found.values - 0.5) ** 2) / np.mean(found.errors**2)) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_intervals_and_histograms_follow_the_distribution(method):
    spread = sample("target P\n2: P", method=method, tolerance=0.001).spread
    assert [spread.low[0], spread.high[0]] == pytest.approx(
        np.log1p(np.array([0.025, 0.975]) * np.expm1(2)) / 2, abs=6e-3
    )
    assert spread.histograms[0] == pytest.approx(np.diff(np.exp(np.linspace(0, 2, 21))) / np.expm1(2), abs=5e-3)


@pytest.mark.parametrize("rule", ["A | A -> A .", "C <-> A &[product] B .", "A |[godel] B .", "C <-> A & B ."])
def test_nonlinear_sets_without_volume_are_refused(rule):
    with pytest.raises(Unsampleable) as refusal:
        sample(TILTED + rule)
    assert refusal.value.row == 2


def test_rounded_evidence_is_forgiven_as_in_infer():
    found = sample("target A\nfact B = 0.50001\nfact C = 0.50001\nA + B + C = 1 .")
    assert (found.status, found.values[0], found.violation) == ("sampled", 0, pytest.approx(2e-5))


def test_threads_do_not_change_the_draws_but_the_seed_does():
    one, two, other = (
        sample(TILTED + "A + B + C = 1 .", samples=50, **options).values.tolist()
        for options in ({"threads": 1}, {"threads": 2}, {"seed": 1})
    )
    assert one == two != other


@settings(max_examples=12)
@given(seeds)
def test_conditional_losses_change_as_the_rules_do(random):
    program, generator = random_program(random), np.random.default_rng(random.getrandbits(32))
    world, points = generator.random(3), generator.random((3, 4))
    steps = (points - world[:, None]).ravel()
    losses = (
        Conditionals(program, SparseRows.variables(np.arange(3)))
        .changes(world, np.repeat(np.arange(3), 4), steps)
        .toarray()
        .reshape(3, 4, -1)
    )
    whole = np.zeros_like(losses)
    for atom, point in itertools.product(range(3), range(4)):
        moved = np.where(np.arange(3) == atom, points[atom, point], world)
        whole[atom, point] = program.penalties.losses(program.rows, evaluate(program, moved))  # each row is a rule
    assert losses - losses[:, :1] == pytest.approx(whole - whole[:, :1], abs=1e-9)


def test_the_histograms_hold_just_the_draws_that_the_mean_counts():
    draft = Draft(2)
    draft.rule(2, [], [draft.atoms[0]])
    settings = Settings(tolerance=0.001)
    sampler = SliceSampler(region_of(draft.program(), settings), [], settings, None)
    found = estimate(sampler.advance, settings, sampler.most_sweeps)
    histograms = [part for chain in sampler.histograms for part in chain.after(found.skipped)]
    draws = CHAINS * (found.sweeps - found.skipped)
    assert found.skipped > 0
    assert sum(part.counts.sum(axis=1) for part in histograms).tolist() == [draws] * 2
    assert sum(part.moments[0] for part in histograms) / draws == pytest.approx(found.values, abs=1e-6)
