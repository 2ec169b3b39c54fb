"""One forward and backward pass on connected parts of Cora, beside cvxpylayers with the same ground rules."""

import statistics
import time
from collections.abc import Callable

import numpy as np
import torch
from processes import print_header, print_row
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from layer_parts.cora import CLASSES, SMOOTHNESS, Citations, rules_layer

PASSES = 3
ENOUGH = 1.0  # seconds; quicker passes go on until they have taken this long

Function = Callable[[torch.Tensor], torch.Tensor]


def with_cvxpylayers(links: np.ndarray, papers: int) -> Function:
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    values = cp.Variable((papers, CLASSES))
    prior = cp.Parameter((papers, CLASSES))
    broken = cp.pos(values[links[:, 0]] - values[links[:, 1]])
    cost = cp.sum_squares(values - prior) + SMOOTHNESS * cp.sum_squares(broken)
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cost), [values >= 0, values <= 1]), [prior], [values])
    return lambda scores: layer(scores)[0]


def timed(function: Function, papers: int) -> tuple[float, torch.Tensor, torch.Tensor]:
    """Each pass has new random inputs, so the last answer is of no use as a start."""
    torch.manual_seed(0)
    seconds = []
    while len(seconds) < PASSES or sum(seconds) < ENOUGH:
        scores = (2 * torch.randn(papers, CLASSES, dtype=torch.float64)).softmax(dim=1).requires_grad_()
        slopes = torch.randn_like(scores)
        started = time.process_time()
        values = function(scores)
        values.backward(slopes)
        seconds.append(time.process_time() - started)
        if len(seconds) == PASSES:
            compared = values.detach(), scores.grad
    return statistics.median(seconds), *compared


def compare(graph: Citations, sizes: list[int]) -> None:
    adjacency = sparse.csr_array((np.ones(len(graph.links)), tuple(graph.links.T)))
    reached = breadth_first_order(adjacency, int(adjacency.sum(axis=1).argmax()), return_predecessors=False)
    order = np.append(reached, np.setdiff1d(np.arange(len(graph.labels)), reached))
    print_header("Papers", "`mostly`", "cvxpylayers", "Speed-up", "Largest error: values", "Relative error: gradient")
    for papers in sizes:
        links = np.column_stack(adjacency[order[:papers]][:, order[:papers]].nonzero())
        # Links go both ways, so the optimum solves (I + w L) x = prior, and that matrix is symmetric.
        exact = torch.eye(papers, dtype=torch.float64)
        exact[tuple(links.T)] = -SMOOTHNESS
        exact += torch.diag(SMOOTHNESS * torch.tensor(np.bincount(links[:, 0], minlength=papers)))
        factors = torch.linalg.cholesky(exact)
        _, values, gradient = timed(lambda scores, factors=factors: torch.cholesky_solve(scores, factors), papers)
        found = [timed(make(links, papers), papers) for make in (rules_layer, with_cvxpylayers)]
        print_row(
            f"{papers:,}",
            *(f"{1000 * each[0]:,.0f} ms" for each in found),
            f"{found[1][0] / found[0][0]:.0f}x",
            ", ".join(f"{(each[1] - values).abs().max():.0e}" for each in found),
            ", ".join(f"{(each[2] - gradient).norm() / gradient.norm():.0e}" for each in found),
        )
