"""The convex solver against an interior-point solver."""

import numpy as np
import pytest
from oracles.clarabel_oracle import clarabel_optimum, random_problem

from mostly.settings import Settings
from mostly.solvers.convex import solve_convex


@pytest.mark.parametrize("seed", range(100))
def test_random_problems_reach_the_optimum_or_are_proven_infeasible(seed):
    problem = random_problem(np.random.default_rng(seed), feasible=seed % 3 > 0)
    expected, found = clarabel_optimum(*problem), solve_convex(*problem, Settings())
    if expected is None:
        assert found.status == "infeasible"
    else:
        assert found.status == "optimal"
        assert found.objective == pytest.approx(expected[0], rel=1e-4, abs=1e-7)
        assert found.bound <= expected[0] + 1e-7
