"""The optimum of a hinge problem from an interior-point solver, and random problems to ask it about."""

from fractions import Fraction

import clarabel
import numpy as np
import scipy.sparse as sp

from mostly.program.arrays import offsets_from
from mostly.program.hinges import Hinges, Penalties


def matrix_of(rows, size):
    return sp.csr_matrix((rows.coefficient.copy(), rows.index.copy(), rows.start.copy()), (len(rows), size))


def clarabel_optimum(rows, size, penalties):
    """The least objective and values that reach it, or None when the hard rows cannot hold.

    Its own error is about 1e-9 on well-scaled problems, and can be gross on badly scaled ones.
    """
    matrix, weight = matrix_of(rows, size), penalties.weight[rows.rule]
    hard, both, squared = np.isinf(weight), penalties.two_sided[rows.rule], penalties.squared[rows.rule]
    soft = ~hard & (weight > 0)
    slack = sp.identity(len(rows), format="csr")[:, soft]
    box, count = sp.identity(size), int(soft.sum())
    equal, above, below = hard & both, (hard & ~both) | soft, soft & both
    blocks = [
        (matrix[equal], slack[equal], -rows.offset[equal]),
        (matrix[above], -slack[above], -rows.offset[above]),
        (-matrix[below], -slack[below], rows.offset[below]),
        (sp.csr_matrix((count, size)), -sp.identity(count), np.zeros(count)),
        (-box, sp.csr_matrix((size, count)), np.zeros(size)),
        (box, sp.csr_matrix((size, count)), np.ones(size)),
    ]
    left = sp.vstack([sp.hstack(block[:2]) for block in blocks]).tocsc()
    right = np.concatenate([block[2] for block in blocks])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(len(right) - int(equal.sum()))]
    quadratic = sp.diags(np.r_[np.zeros(size), 2 * weight[soft] * squared[soft]]).tocsc()
    linear = np.r_[np.zeros(size), weight[soft] * ~squared[soft]]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    found = clarabel.DefaultSolver(quadratic, linear, left, right, cones, settings).solve()
    if "PrimalInfeasible" in str(found.status):
        return None
    assert "Solved" in str(found.status), found.status
    return found.obj_val, np.clip(found.x[:size], 0, 1)


def exact_bound(rows, size, penalties, multipliers):
    """The lower bound that these multipliers prove, in rational arithmetic. They must be within their rows' limits."""
    total, pull = Fraction(0), [Fraction(0)] * size
    for row, force in enumerate(multipliers):
        rule = rows.rule[row]
        weight, squared = penalties.weight[rule], penalties.squared[rule] and 0 < penalties.weight[rule] < np.inf
        assert force >= 0 or penalties.two_sided[rule]
        assert squared or abs(force) <= weight
        total += Fraction(force) * Fraction(rows.offset[row])
        total -= Fraction(force) ** 2 / (4 * Fraction(weight)) if squared else 0
        for k in range(rows.start[row], rows.start[row + 1]):
            pull[rows.index[k]] += Fraction(force) * Fraction(rows.coefficient[k])
    return float(total + sum(min(part, 0) for part in pull))


def random_problem(rng, *, size=8, count=20, feasible=True, spread=0.0):
    """Rows of every kind. `spread` is how many powers of ten coefficients stray from 1; weights stray twice as far."""
    kinds = np.arange(12)
    weight = np.where(kinds < 8, rng.uniform(0.1, 3, 12) * 10 ** rng.uniform(-2 * spread, 2 * spread, 12), np.inf)
    weight[:8] *= rng.random(8) > 0.1
    penalties = Penalties(weight, kinds % 2 == 1, kinds % 4 >= 2)
    share = np.r_[rng.random(8) + 0.01, rng.random(4) * rng.choice([0, 0.3, 1])]
    rule = rng.choice(12, count, p=share / share.sum()).astype(np.int32)
    start = offsets_from(rng.choice([0, 1, 1, 2, 2, 2, 3, 3, 4, 7], count))
    index = rng.integers(0, size, start[-1]).astype(np.int32)
    coefficient = rng.choice([-1.0, 1.0], start[-1])
    if rng.random() < 0.5:
        coefficient *= rng.uniform(0.2, 2, start[-1]) * 10 ** rng.uniform(-spread, spread, start[-1])
    offset = rng.integers(-4, 5, count) / 4
    if feasible:
        inside = rng.integers(0, 5, size) / 4
        level = Hinges(start, index, coefficient, np.zeros(count), rule).levels(inside)
        room = rng.choice([0, 0.25], count) * ~penalties.two_sided[rule]
        offset = np.where(penalties.hard[rule], -level - room, offset)
    return Hinges(start, index, coefficient, offset, rule), size, penalties
