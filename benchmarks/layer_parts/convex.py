"""One forward and backward pass on connected parts of Cora, beside cvxpylayers with the same ground rules."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import torch
from processes import print_header, print_row
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from layer_parts.cora import CLASSES, SMOOTHNESS, Citations, rules_layer

PASSES = 3
ENOUGH = 1.0  # seconds; quicker passes go on until they have taken this long
MEMORY = 6  # GB that the peer may take

Timing = tuple[float, np.ndarray, np.ndarray]
"""The median seconds, and the values and the gradient of one pass."""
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


def timed(function: Function, papers: int) -> Timing:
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
            compared = values.detach().numpy(), scores.grad.numpy()
    return statistics.median(seconds), *compared


def peer(links: np.ndarray, papers: int) -> Timing:
    torch.set_num_threads(1)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY << 30, MEMORY << 30))
    return timed(with_cvxpylayers(links, papers), papers)


def peer_within_memory(links: np.ndarray, papers: int) -> Timing | None:
    """In a process of its own, since on the whole graph it would take all of the machine's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(peer, links, papers).result()
        except MemoryError as error:
            print(error, file=sys.stderr)
            return None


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
        ours = timed(rules_layer(links, papers), papers)
        theirs = peer_within_memory(links, papers)
        found = [ours, theirs] if theirs else [ours]
        print_row(
            f"{papers:,}",
            f"{1000 * ours[0]:,.0f} ms",
            f"{1000 * theirs[0]:,.0f} ms" if theirs else f"needs over {MEMORY} GB",
            f"{theirs[0] / ours[0]:.0f}x" if theirs else "",
            ", ".join(f"{np.abs(each[1] - values).max():.0e}" for each in found),
            ", ".join(f"{np.linalg.norm(each[2] - gradient) / np.linalg.norm(gradient):.0e}" for each in found),
        )
