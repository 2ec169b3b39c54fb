"""Paige and Saunders' MINRES, for a symmetric system whose vectors lie in parts on several peers.

SciPy's takes its inner products over one array, and so serves only a peer that is alone.
"""

import math
from collections.abc import Callable

import numpy as np

from mostly.program.arrays import Floats
from mostly.solvers.peers import Peers


def shared_minres(
    times: Callable[[Floats], Floats], right: Floats, tolerance: float, most: int, peers: Peers
) -> tuple[Floats, bool]:
    """The least-squares solution for a right side of length 1, and whether it converged in `most` iterations.

    Lanczos' vectors make the matrix tridiagonal, and a Givens rotation for each makes that triangular.
    """
    solution, lanczos_before, direction, direction_before = np.zeros((4, len(right)))
    lanczos = right
    beta = below = two_above = squares = sine = 0.0
    cosine = -1.0
    residual = 1.0
    for _ in range(most):
        following = times(lanczos) - beta * lanczos_before
        alpha = float(peers.total(lanczos @ following))
        following -= alpha * lanczos
        next_beta, length = np.sqrt(peers.total(np.array([following @ following, solution @ solution]))).tolist()
        squares += alpha**2 + beta**2 + next_beta**2
        above = cosine * below + sine * alpha
        diagonal = sine * below - cosine * alpha
        below = -cosine * next_beta
        if math.hypot(diagonal, below) <= tolerance * math.sqrt(squares):  # the residual lies in the null space
            return solution, True
        pivot = math.hypot(diagonal, next_beta)
        direction_before, direction = direction, (lanczos - two_above * direction_before - above * direction) / pivot
        two_above = sine * next_beta
        cosine = diagonal / pivot
        sine = next_beta / pivot
        solution = solution + cosine * residual * direction
        residual *= sine
        if residual <= tolerance * math.sqrt(squares) * length or not next_beta:
            return solution, True
        lanczos_before, lanczos = lanczos, following / next_beta
        beta = next_beta
    return solution, False
